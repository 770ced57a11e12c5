"""What the compiled games are worth inside a training library."""

import importlib.util
import statistics
from functools import partial

import torch
from measure import compare, seconds

from honeyjar_env import mean_scores, parallel_env, vector_env
from honeyjar_env.wrappers import TemporalFairnessMonitor

GAME = {"n_agents": 5, "shaping": "queue", "egocentric": True, "r_high": 1.0}
GAMES = 64
BATCH = 1024


def ppo_until_turns(compiled: bool, seed: int) -> int:
    """Stock PPO, until the recent CALT is 0.99. Returns the steps."""
    from stable_baselines3 import PPO

    from honeyjar_env.agents.sb3 import SharedPolicyVecEnv

    game = vector_env(GAMES, **GAME) if compiled else parallel_env(**GAME)
    games = SharedPolicyVecEnv(TemporalFairnessMonitor(game, window=25), GAMES)
    model = PPO(
        "MlpPolicy", games, 3e-3, n_steps=32, batch_size=2048, n_epochs=4, gamma=0.9, seed=seed
    )
    while not mean_scores(monitor.recent() for monitor in games.monitors).calt >= 0.99:
        if model.num_timesteps > 3_000_000:
            raise SystemExit(f"PPO did not get there with seed {seed}.")
        model.learn(1, reset_num_timesteps=False)
    return model.num_timesteps


def ppo() -> None:
    ppo_until_turns(True, 0)  # which compiles
    times = [[seconds(partial(ppo_until_turns, own, s)) for own in (True, False)] for s in range(3)]
    quick, slow = (statistics.median(own) for own in zip(*times, strict=True))
    ratio = statistics.median(b / a for a, b in times)
    print(
        f"PPO to CALT 0.99: dicts over compiled: {ratio:.2f}x ({slow:.1f} s against {quick:.1f} s)"
    )


def torchrl() -> None:
    """Our env always has a monitor, so the other side is scored too."""
    from torchrl.envs import VmasEnv

    from honeyjar_env.agents.torchrl import BatchMonitor, torchrl_env

    def rollout(env):
        return env.rollout(100, break_when_any_done=False)

    quiet = torchrl_env(vector_env(BATCH, **GAME), info_keys=())
    live = torchrl_env(vector_env(BATCH, **GAME))

    def ours() -> None:
        rollout(quiet)
        quiet.metrics()

    label = f"TorchRL, {BATCH:,} games: scores in every info over one reading"
    compare(label, ours, partial(rollout, live))
    if not importlib.util.find_spec("vmas"):
        return
    actions = {"continuous_actions": False, "categorical_actions": True}
    spread = VmasEnv("simple_spread", num_envs=BATCH, n_agents=5, **actions)
    monitor = BatchMonitor(spread, leftmost)

    def scored_spread() -> None:
        monitor(rollout(spread))
        monitor.metrics()

    compare("VMAS's simple_spread, scored, over ours", ours, scored_spread)
    compare("The same: unscored over scored", scored_spread, partial(rollout, spread))


def leftmost(step):
    """VMAS's agents share their rewards, so this picks a winner from their observations."""
    places = step["agents", "observation"][..., 2]
    return places == places.min(dim=-1, keepdim=True).values


torch.set_num_threads(1)
for library, job in (("stable_baselines3", ppo), ("torchrl", torchrl)):
    if importlib.util.find_spec(library):
        job()
    else:
        print(f"{library} is not installed, so it is left out.")
