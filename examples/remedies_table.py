"""Train under each remedy and each published reward, and print the results as a table.

    python examples/remedies_table.py radio fading --out runs/remedies
    python examples/remedies_table.py foraging sumo    # these need lbforaging and sumo-rl

Needs `pip install ".[sb3]"`. Each policy is frozen, and its actions are sampled in new episodes.
With `--out`, every run's scores go to a CSV file, and `slack` also draws its trade-off.
"""

import argparse
import csv
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import fair_rewards
import numpy as np
import outside_envs
import shared_resources
import torch
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from pettingzoo import ParallelEnv
from stable_baselines3 import DQN, PPO
from study import PPO_SETTINGS, play_frozen, vector_env

from honeyjar_env.wrappers import ShareFairly, TakeTurns

KEYS = ("reward", "min_fair_share", "in_turn", "max_delay")
DQN_SETTINGS = {"learning_rate": 1e-3, "gamma": 0.95, "target_update_interval": 1000}
SEARCH_SEED = 100  # none of the seeds in the table
FAIR = 0.9
SEARCHES = {
    "inequity aversion": (fair_rewards.InequityAversion, (0.02, 0.05, 0.2)),
    "fair-efficient reward": (fair_rewards.FairEfficient, (0.03, 0.1, 0.3)),
    "generalised Gini": (fair_rewards.GeneralisedGini, (0.25, 0.5, 0.75)),
}


def bare(monitor):
    return monitor


def published(kind, parameter, monitor):
    is_parallel = isinstance(monitor, ParallelEnv)
    wrapper = fair_rewards.ForAgents if is_parallel else fair_rewards.ForScheduler
    return wrapper(monitor, kind(monitor.tracker.n_agents, parameter))


def ledger_for_each_charger(env):
    for charger in range(3):
        env = ShareFairly(shared_resources.one_charger(env, charger))
    return env


REMEDIES = {"no wrapper": bare, "TakeTurns": TakeTurns, "ShareFairly": ShareFairly}
SLACKS = {f"ShareFairly(slack={k})": partial(ShareFairly, slack=k) for k in (1, 2, 4, 8, 16)}


class Study(NamedTuple):
    """An env, and how to train on it. Steps are summed over the agents."""

    make: Callable
    steps: int
    games: int = 4
    methods: dict = REMEDIES
    has_rivals: bool = False  # whether the published rewards run too
    test_steps: int = 5000
    algorithm: type = PPO
    settings: dict = PPO_SETTINGS
    reward: Callable = lambda monitor: monitor.service().mean_reward


STUDIES = {
    "radio": Study(shared_resources.radio, 100_000, has_rivals=True),
    "fading": Study(shared_resources.fading, 60_000, 8, has_rivals=True),
    "bids": Study(shared_resources.bids, 100_000, has_rivals=True),
    "grid": Study(shared_resources.grid, 300_000, has_rivals=True),
    "fading-dqn": Study(shared_resources.fading, 60_000, 8, algorithm=DQN, settings=DQN_SETTINGS),
    "fading-amounts": Study(shared_resources.fading_by_amount, 60_000, 8),
    "slack": Study(shared_resources.fading, 60_000, 8, SLACKS),
    "chargers": Study(
        shared_resources.chargers,
        100_000,
        methods={
            "no wrapper": bare,
            "ShareFairly": ShareFairly,
            "one for each charger": ledger_for_each_charger,
        },
    ),
    "foraging": Study(outside_envs.foraging, 200_000),
    "sumo": Study(
        outside_envs.intersection,
        15_000,
        games=1,
        methods=REMEDIES | {"TakeTurns": partial(TakeTurns, hold=3)},
        test_steps=1080,
        settings=PPO_SETTINGS | {"n_steps": 512, "batch_size": 128},
        reward=lambda monitor: monitor.env.cars / 3,  # the test has three episodes
    ),
}


def train_and_test(study, method, is_trained, seed):
    """Train a policy under the wrapper `method`, and return the scores of the frozen policy."""
    torch.set_num_threads(1)
    training = vector_env([method(study.make()) for _ in range(study.games)])
    model = study.algorithm("MlpPolicy", training, seed=seed, device="cpu", **study.settings)
    if is_trained:
        model.learn(study.steps)
    training.close()
    return test(study, method, model, seed)


def test(study, method, model, seed):
    monitor = study.make()
    play_frozen(model, method(monitor), seed, study.test_steps)
    return [study.reward(monitor), *(monitor.service()[key] for key in KEYS[1:])]


def best_rival(study, name, run):
    """Try a reward's parameters. The best earns most among the fair, or else is the fairest."""
    kind, values = SEARCHES[name]
    methods = [partial(published, kind, value) for value in values]
    scores = run(delayed(train_and_test)(study, method, True, SEARCH_SEED) for method in methods)
    merits = [(min(np.nan_to_num(share), FAIR), reward) for reward, share, *_ in scores]
    best = merits.index(max(merits))
    return f"{name} ({values[best]})", methods[best]


def rows_of(study, seeds, run):
    """Yield each row's name, and the scores of its seeds."""
    methods = {"untrained": ShareFairly, **study.methods}
    if study.has_rivals:
        methods |= dict(best_rival(study, name, run) for name in SEARCHES)
    for name, method in methods.items():
        yield (
            name,
            run(delayed(train_and_test)(study, method, name != "untrained", s) for s in seeds),
        )
    if study.has_rivals and study.make is shared_resources.fading:
        scheduler = partial(fair_rewards.ProportionalFair, shared_resources.N_AGENTS)
        yield "proportional fair", [test(study, bare, scheduler(), seed) for seed in seeds]


def cell(values):
    """Format the mean over the seeds, and their range unless they all agree."""
    digits = 0 if values.max() > 2 else 2
    mean, low, high = (f"{x:.{digits}f}" for x in (values.mean(), values.min(), values.max()))
    return mean if low == high else f"{mean} ({low} to {high})"


def draw_slacks(results, path):
    """Draw reward against the longest wait: a dot for each seed, and a line through the means."""
    figure = Figure((5.5, 3.2), layout="constrained")
    ax = figure.subplots()
    rewards, *_, waits = np.moveaxis([results[name] for name in SLACKS], 2, 0)
    ax.plot(waits, rewards, ".", color="0.7")
    ax.plot(waits.mean(axis=1), rewards.mean(axis=1), "o-", color="#0072B2")
    for name, wait, reward in zip(SLACKS, waits.mean(axis=1), rewards.mean(axis=1), strict=True):
        label = name.removeprefix("ShareFairly(").removesuffix(")")
        ax.annotate(label, (wait, reward), (6, -14), textcoords="offset points")
    ax.set(xlabel="longest wait, in steps", ylabel="reward per step", xlim=(0, 1.15 * waits.max()))
    ax.margins(y=0.15)
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("envs", nargs="*", default=list(STUDIES)[:-2], metavar="ENV")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--steps", type=int, help="train for so many steps in every env")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, help="a new folder")
    options = parser.parse_args()
    if unknown := set(options.envs) - set(STUDIES):
        parser.error(f"There is no env {min(unknown)}: choose from {', '.join(STUDIES)}.")
    if options.out and options.out.exists():
        parser.error(f"{options.out} exists, and is not overwritten: name a new folder.")
    if options.out:
        options.out.mkdir(parents=True)
        (options.out / "remedies.csv").write_text(",".join(["env", "method", "seed", *KEYS]) + "\n")

    print("| env | method | " + " | ".join(KEYS) + " |")
    print("|---" * (2 + len(KEYS)) + "|")
    for name in options.envs:
        study = STUDIES[name]._replace(steps=options.steps or STUDIES[name].steps)
        results = {}
        for row, scores in rows_of(study, range(options.seeds), Parallel(options.workers)):
            results[row] = np.array(scores)
            print(f"| {name} | {row} | " + " | ".join(map(cell, results[row].T)) + " |", flush=True)
            if options.out:
                with (options.out / "remedies.csv").open("a", newline="") as file:
                    runs = enumerate(results[row].round(4).tolist())
                    csv.writer(file, lineterminator="\n").writerows(
                        [name, row, seed, *run] for seed, run in runs
                    )
        if options.out and name == "slack":
            draw_slacks(results, options.out / "slack.png")


if __name__ == "__main__":
    main()
