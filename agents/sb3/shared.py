"""The recipe behind the shared PPO policies of the leaderboard."""

from collections.abc import Callable
from typing import Any, Unpack

import torch
from stable_baselines3 import PPO

from honeyjar_env.agents.sb3.vec_env import SharedPolicyVecEnv
from honeyjar_env.envs.types import GameOptions
from honeyjar_env.envs.vector import vector_env

STEPS = 400_000
N_GAMES = 16
UPDATES = 20  # a rollout grows with n, and fewer updates leave the policy undertrained
SETTINGS = {"n_steps": 128, "batch_size": 1024, "learning_rate": 1e-3, "gamma": 0.97}


def usual_steps(n_agents: int) -> int:
    return max(STEPS, int(UPDATES * SETTINGS["n_steps"]) * N_GAMES * n_agents)


def train_shared_ppo(
    total_timesteps: int | None = None,
    seed: int = 0,
    settings: dict[str, Any] | None = None,
    wrapper: Callable[[Any], Any] | None = None,
    **options: Unpack[GameOptions],
) -> PPO:
    """Train one standard PPO policy for all seats, on episodes of 10 n races.

    With `shaping=Shaping("wait", view="echo")` the model takes turns when frozen and sampled. It
    leaves PyTorch on one thread, so that a seed gives one model.

    Args:
        total_timesteps: over all seats; by default 400,000, and more beyond nine agents.
        seed: the seed of PPO.
        settings: PPO's other arguments, which replace those of the recipe.
        wrapper: goes around the `vector_env`, such as a reward wrapper of your own.
        **options: the options of the game, as in `parallel_env`.

    Returns:
        The trained model, which `evaluate` takes as it is.

    Examples:
        >>> train_shared_ppo(1, settings={"n_steps": 32}, n_agents=2).num_timesteps
        1024
    """
    torch.set_num_threads(1)
    n = vector_env(1, **options).n_agents
    recipe: GameOptions = {"races_per_episode": 10 * n, "history": "episode", "r_high": 1.0}
    env = vector_env(N_GAMES, **recipe | options)
    games = SharedPolicyVecEnv(wrapper(env) if wrapper else env)
    chosen: dict[str, Any] = {"seed": seed, "device": "cpu", **SETTINGS, **(settings or {})}
    steps = total_timesteps or usual_steps(n)
    return PPO("MlpPolicy", games, **chosen).learn(steps)
