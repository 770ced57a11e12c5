"""Train with and without `TakeTurns`, and print the table in docs/take-turns.md.

    python examples/take_turns_table.py                  # radio, grid and fading
    python examples/take_turns_table.py foraging sumo    # these need lbforaging and sumo-rl

Needs `pip install ".[sb3]"`. Each policy is frozen, and its actions are sampled in new episodes.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import outside_envs
import shared_resources
import torch
from joblib import Parallel, delayed
from stable_baselines3 import DQN, PPO
from study import PPO_SETTINGS, play_frozen, vector_env

from honeyjar_env.wrappers import TakeTurns

KEYS = ("min_fair_share", "in_turn", "max_delay")

DQN_SETTINGS = {"learning_rate": 1e-3, "gamma": 0.95, "target_update_interval": 1000}


class Study(NamedTuple):
    """An env, and how to train on it. Steps are summed over the agents."""

    make: Callable
    steps: int
    games: int = 4
    test_steps: int = 5000
    wrapper: dict = {}  # noqa: RUF012  # the options of TakeTurns
    variants: tuple = ()  # further rows, each with other options of TakeTurns
    algorithm: type = PPO
    settings: dict = PPO_SETTINGS
    throughput: Callable = lambda monitor: monitor.service().mean_reward


STUDIES = {
    "radio": Study(shared_resources.radio, 100_000),
    "grid": Study(shared_resources.grid, 300_000, variants=({"hold": 1},)),
    "fading": Study(shared_resources.fading, 60_000, games=8, variants=({"slack": 1},)),
    "fading-dqn": Study(shared_resources.fading, 60_000, 8, algorithm=DQN, settings=DQN_SETTINGS),
    "foraging": Study(outside_envs.foraging, 200_000),
    "sparse": Study(outside_envs.sparse_foraging, 200_000),
    "sparse-entropy": Study(
        outside_envs.sparse_foraging, 200_000, settings=PPO_SETTINGS | {"ent_coef": 0.01}
    ),
    "sumo": Study(
        outside_envs.intersection,
        15_000,
        games=1,
        test_steps=1080,
        wrapper={"hold": 3},
        variants=({"hold": 10},),
        settings=PPO_SETTINGS | {"n_steps": 512, "batch_size": 128},
        throughput=lambda monitor: monitor.env.cars / 3,  # the test has three episodes
    ),
}


def train_and_test(study, wrapper, is_trained, seed):
    """Train a policy, with `TakeTurns(**wrapper)` unless that is None, and return its scores."""
    torch.set_num_threads(1)

    def wrapped(monitor):
        return monitor if wrapper is None else TakeTurns(monitor, **wrapper)

    training = vector_env([wrapped(study.make()) for _ in range(study.games)])
    model = study.algorithm("MlpPolicy", training, seed=seed, device="cpu", **study.settings)
    if is_trained:
        model.learn(study.steps)
    training.close()

    monitor = study.make()
    play_frozen(model, wrapped(monitor), seed, study.test_steps)
    return [study.throughput(monitor), *(monitor.service()[key] for key in KEYS)]


def rows_of(study):
    """Yield each row's name, its options of `TakeTurns`, and whether its policy is trained."""
    yield "untrained", study.wrapper, False
    yield "no wrapper", None, True
    yield "queue without fines", study.wrapper | {"rewards": False}, True
    for options in (study.wrapper, *study.variants):
        arguments = ", ".join(f"{name}={value}" for name, value in options.items())
        yield f"`TakeTurns({arguments})`", options, True


def cell(values):
    """Format the mean over the seeds, and their range unless they all agree."""
    digits = 0 if values.max() > 2 else 2 if abs(values).max() > 0.2 else 3
    mean, low, high = (f"{x:.{digits}f}" for x in (values.mean(), values.min(), values.max()))
    return mean if low == high else f"{mean} ({low} to {high})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("envs", nargs="*", default=["radio", "grid", "fading", "fading-dqn"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--steps", type=int, help="train for so many steps in every env")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()

    print("| env | policy | throughput | " + " | ".join(f"`{key}`" for key in KEYS) + " |")
    print("|---" * (3 + len(KEYS)) + "|")
    for name in options.envs:
        study = STUDIES[name]._replace(steps=options.steps or STUDIES[name].steps)
        for row, *policy in rows_of(study):
            runs = (delayed(train_and_test)(study, *policy, seed) for seed in range(options.seeds))
            scores = np.array(Parallel(options.workers)(runs))
            print(f"| {name} | {row} | " + " | ".join(map(cell, scores.T)) + " |", flush=True)


if __name__ == "__main__":
    main()
