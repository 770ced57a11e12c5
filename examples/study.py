"""A whole study: do my agents take turns, how do I make them, and what does that cost?

    python examples/study.py runs/study

Needs `pip install ".[sb3]"`. To study an env of your own, change `monitored_env` and keep the rest.
"""

import argparse
from pathlib import Path

import shared_resources
import torch
from gymnasium import spaces
from matplotlib.figure import Figure
from pettingzoo import ParallelEnv
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from honeyjar_env import explain
from honeyjar_env.agents.sb3 import SharedPolicyVecEnv
from honeyjar_env.experiments import compare
from honeyjar_env.report.comparison import write_comparison
from honeyjar_env.report.tradeoff import plot_tradeoff
from honeyjar_env.wrappers import ShareFairly, TakeTurns, TemporalFairnessMonitor

METHODS = {
    "plain": lambda monitor: monitor,
    "turns": TakeTurns,
    "shares": ShareFairly,
}
PPO_SETTINGS = {"n_steps": 128, "batch_size": 512, "learning_rate": 1e-3, "gamma": 0.95}
GAMES = 8


def monitored_env(log_to=None):
    """Make the env, and say who its agents are, who is served, and how many can be at once."""
    return TemporalFairnessMonitor(
        shared_resources.Fading(),
        agents=range(4),
        winners=lambda step: int(step.actions),
        capacity=1,
        log_to=log_to,
    )


def vector_env(envs):
    """Give SB3 a slot for each agent of a parallel env, or for each copy of a scheduler."""
    if isinstance(envs[0], ParallelEnv):
        return SharedPolicyVecEnv(envs)
    return DummyVecEnv([lambda env=env: env for env in envs])


def train(method, seed, steps):
    envs = vector_env([method(monitored_env()) for _ in range(GAMES)])
    policy = "MultiInputPolicy" if isinstance(envs.observation_space, spaces.Dict) else "MlpPolicy"
    model = PPO(policy, envs, seed=seed, device="cpu", **PPO_SETTINGS).learn(steps)
    envs.close()
    return model


def play_frozen(model, env, seed, steps):
    """Sample the actions of a policy that no longer learns, in new episodes."""
    env = vector_env([env])
    env.seed(1_000_000 + seed)
    observations = env.reset()
    for _ in range(steps):
        actions, _ = model.predict(observations, deterministic=False)
        observations, *_ = env.step(actions)
    env.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, nargs="?", default="runs/study", help="a new folder")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--steps", type=int, default=60_000, help="of training, for each seed")
    parser.add_argument("--test-steps", type=int, default=5000)
    options = parser.parse_args()
    if options.out.exists():
        parser.error(f"{options.out} exists, and its runs would be mixed in: name a new folder.")
    torch.set_num_threads(1)

    for name, method in METHODS.items():
        for seed in range(options.seeds):
            model = train(method, seed, options.steps)
            monitor = monitored_env(log_to=options.out / name / str(seed))
            play_frozen(model, method(monitor), seed, options.test_steps)
            finding = explain(monitor).findings[0]
            print(f"{name}, seed {seed}: {finding.label}: {finding.evidence}", flush=True)

    result = compare([options.out / name for name in METHODS])
    for row in result.table(["mean_reward", "min_fair_share", "in_turn"]):
        if row["phase"] == "whole":
            interval = f"{row['mean']:.2f} [{row['low']:.2f}, {row['high']:.2f}]"
            print(f"{row['metric']:15}{row['method']:18}{interval}, worst seed {row['worst']:.2f}")

    figure = Figure((6, 3.6), layout="constrained")
    plot_tradeoff(result, ax=figure.subplots())
    figure.savefig(options.out / "tradeoff.svg")
    print("Wrote", write_comparison(result, options.out / "report.html"))


if __name__ == "__main__":
    main()
