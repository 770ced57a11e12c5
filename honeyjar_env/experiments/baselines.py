"""The baseline tables of the docs: who takes turns, with and without shaping."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from honeyjar_env.agents.independent import train_independent
from honeyjar_env.agents.loop import play
from honeyjar_env.base.errors import require
from honeyjar_env.envs.parallel import parallel_env
from honeyjar_env.experiments.grid import Axes
from honeyjar_env.experiments.paper.published import SIZES
from honeyjar_env.experiments.runner import Progress
from honeyjar_env.experiments.runs import tabular
from honeyjar_env.experiments.sweeps import SweepResult, sweep
from honeyjar_env.shaping.settings import GAIN_KINDS

DEEP_STEPS = 20_000
_SHAPINGS = [None, "queue", "wait"]
_TRIED_FOR_WAIT = [
    {"kind": "wait", "forfeit": False, "restart": "win"},
    {"kind": "wait", "forfeit": False},
    {"kind": "wait", "restart": "win"},
    {"kind": "wait", "view": "all"},
    {"kind": "wait", "fine": 0.0},
]
SHAPING: list[Axes] = [
    {"observation": "type_b", "shaping": [None, *GAIN_KINDS], "n_agents": SIZES},
    {"observation": "type_a", "shaping": [*_SHAPINGS, *_TRIED_FOR_WAIT], "n_agents": SIZES},
]
CROWD: list[Axes] = [
    {"shaping": "queue", "episodes": 20_000, "n_agents": 50},
    {"shaping": [{"kind": "queue", "view": "own"}, "wait"], "episodes": 200_000, "n_agents": 50},
]
PLAYERS: list[Axes] = [
    {"policy": ["random", "round_robin"]},
    {"policy": ["q_learning", "dqn", "ppo"], "shaping": _SHAPINGS},
]


def three_players(seed: int, policy: str, shaping: str | None = None) -> Any:
    """Play three agents of one policy. Deep learners use SB3's defaults and `r_high=1`."""
    if policy in ("random", "q_learning"):
        return tabular(seed, policy=policy, n_agents=3, shaping=shaping)
    env = parallel_env(3, r_high=1.0, shaping=shaping)
    if policy == "round_robin":
        return play(env, policy, 3000)
    require("torch", "sb3").set_num_threads(1)  # sums must not depend on the worker count
    return train_independent(env, policy, DEEP_STEPS, seed).arrivals


def baselines(
    out: Path, seeds: int, deep_seeds: int, workers: int | None, progress: Progress | None
) -> Iterator[tuple[str, SweepResult]]:
    """Yield the name and the result of each table, which is a resumable sweep in its own folder."""
    if deep_seeds:
        require("stable_baselines3", "sb3")
    run = partial(sweep, workers=workers, progress=progress)
    yield "shaping", run(SHAPING, seeds, out / "shaping")
    yield "crowd", run(CROWD, seeds, out / "crowd")
    if deep_seeds:
        yield "players", run(PLAYERS, deep_seeds, out / "players", function=three_players)
