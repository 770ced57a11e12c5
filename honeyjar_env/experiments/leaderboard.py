"""Every policy against every scenario."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from honeyjar_env.agents.players import Player
from honeyjar_env.agents.tabular.trainer import train_q_learning
from honeyjar_env.analysis.intervals import estimate
from honeyjar_env.base.checks import InputError, require
from honeyjar_env.base.files import write_text
from honeyjar_env.base.seeds import Stream, derive
from honeyjar_env.experiments.backends import run_all
from honeyjar_env.experiments.baselines import DEEP_STEPS
from honeyjar_env.experiments.evaluation import evaluate
from honeyjar_env.experiments.runs import Measured, Record, Task
from honeyjar_env.experiments.scenarios import EXTRAS
from honeyjar_env.experiments.sweeps import Progress
from honeyjar_env.experiments.teams import Entrant
from honeyjar_env.game.match import Observation
from honeyjar_env.logs.tidy import Row, json_ready
from honeyjar_env.metrics.scores import HEADLINE
from honeyjar_env.shaping.settings import Shaping

VERSION = 1  # of a run's file
AGENTS = 10
_QUEUE = Shaping("queue", view="own")
_WAIT = Shaping("wait")
_ECHO = Shaping("wait", view="echo")


class Entry(NamedTuple):
    policy: str
    told: str
    player: str  # a named policy, a rule below, `untrained`, `q_learning` or `ppo`
    shaping: Shaping | None = None
    n_agents: int = AGENTS
    trained_at: int | None = None

    @property
    def rewards(self) -> str:
        learns = self.player in ("q_learning", "ppo")
        return "unused" if not learns else self.shaping.kind if self.shaping else "the paper's"

    @property
    def file_name(self) -> str:
        shaping = f"{self.shaping.kind}-{self.shaping.view}" if self.shaping else "none"
        return f"{self.player}-{shaping}-{self.n_agents}"


_TOLD_ECHO = "full wait, echo"
ENTRIES = [
    Entry("random (control)", "nothing", "random"),
    Entry("always_move (control)", "nothing", "always_move"),
    Entry("round_robin (control)", "n, its seat", "round_robin"),
    Entry("run at rank 0 (control)", "its rank", "front", _QUEUE),
    Entry("run at a full wait (control)", "its wait", "rested", _WAIT),
    Entry("slot_learning", "n, own outcomes", "slot_learning"),
    Entry("splitting_ring", "empty, solo or tie", "splitting_ring"),
    Entry("tabular Q", "positions", "q_learning"),
    Entry("tabular Q", "positions, its rank", "q_learning", Shaping("queue")),
    Entry("tabular Q", "its wait", "q_learning", _WAIT),
    Entry("tabular Q", _TOLD_ECHO, "q_learning", _ECHO),
    Entry("untrained PPO (control)", _TOLD_ECHO, "untrained", _ECHO),
    Entry("shared PPO", "its wait", "ppo", _WAIT),
    *(Entry("shared PPO", _TOLD_ECHO, "ppo", _ECHO, n) for n in (3, 5, AGENTS, 20)),
    Entry("shared PPO, trained at 10", _TOLD_ECHO, "ppo", _ECHO, 50, AGENTS),
]
_DEEP = ("ppo", "untrained")


def _front(seen: Observation) -> int:
    return int(seen[-1] == 0)


def _rested(seen: Observation) -> int:
    return int(seen[-1] == AGENTS - 1)


def leaderboard(
    folder: Path,
    seeds: int,
    deep_seeds: int,
    workers: int | None = None,
    progress: Progress | None = None,
    deep_steps: int = DEEP_STEPS,
) -> list[Row]:
    """A row per entry, scenario and metric. Each seed trains anew; finished runs are kept.

    A `deep_steps` other than `DEEP_STEPS` scales PPO's training in proportion.
    """
    if deep_seeds:
        require("stable_baselines3", "sb3")
    counts = [deep_seeds if entry.player in _DEEP else seeds for entry in ENTRIES]
    tasks = [Task(cell, seed) for cell, count in enumerate(counts) for seed in range(count)]
    paths = {t: folder / f"{ENTRIES[t.cell].file_name}-{t.seed}.json" for t in tasks}
    records = {task: record for task in tasks if (record := _load(paths[task]))}
    cells = [{"entry": entry, "deep_steps": deep_steps} for entry in ENTRIES]
    missing = [task for task in reversed(tasks) if task not in records]  # the slowest first
    for task, record, error in run_all(_measure, cells, missing, workers):
        if record is None:
            raise InputError(f"{paths[task].stem} failed: {error} The same command goes on.")
        records[task] = record
        stored = json_ready({"version": VERSION, "seed": task.seed, "scenarios": record})
        write_text(paths[task], json.dumps(stored) + "\n")
        if progress:
            progress(len(records), len(tasks))
    return [
        row
        for cell, entry in enumerate(ENTRIES)
        for row in _rows(entry, [records[Task(cell, seed)] for seed in range(counts[cell])])
    ]


def _rows(entry: Entry, records: list[Record]) -> Iterator[Row]:
    labels = {name: getattr(entry, name) for name in ("policy", "n_agents", "told", "rewards")}
    for scenario, scores in records[0].items() if records else ():
        for metric in scores:
            values: Any = [record[scenario][metric] for record in records]
            yield labels | {"scenario": scenario, "metric": metric} | estimate(values)._asdict()


def _load(path: Path) -> Record | None:
    try:
        stored = json.loads(path.read_bytes())
        version = stored["version"]
        record = dict(stored["scenarios"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if version != VERSION:
        raise InputError(f"{path} has format version {version}: upgrade honeyjar-env.")
    return record


def _measure(seed: int, entry: Entry, deep_steps: int) -> Measured:
    teams = [_team(entry, own, deep_steps) for own in (seed, derive(seed, Stream.TEAMS))]
    result = evaluate(
        teams[0],
        [seed],
        strangers=teams[1],
        sample=True,
        workers=1,
        n_agents=entry.n_agents,
        shaping=entry.shaping,
    )
    kept = (*HEADLINE, *EXTRAS)
    return Measured({s: {k: float(result.values(k, s)[0]) for k in kept} for s in result.scenarios})


def _team(entry: Entry, seed: int, deep_steps: int) -> Entrant:
    n = entry.trained_at or entry.n_agents
    if entry.player == "q_learning":
        return train_q_learning(n, seed=seed, shaping=entry.shaping)
    if entry.player in _DEEP:
        from honeyjar_env.agents.sb3 import train_shared_ppo
        from honeyjar_env.agents.sb3.shared import usual_steps

        frozen = {"learning_rate": 0.0, "n_epochs": 1} if entry.player == "untrained" else None
        steps = 1 if frozen else usual_steps(n) * deep_steps // DEEP_STEPS
        return train_shared_ppo(steps, seed, frozen, n_agents=n, shaping=entry.shaping)
    rules: dict[str, Player] = {"front": _front, "rested": _rested}
    return rules.get(entry.player, entry.player)
