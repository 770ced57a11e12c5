"""Every entry in every scenario, and against a cheat."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from honeyjar_env.analysis.intervals import estimate
from honeyjar_env.base.checks import InputError, require
from honeyjar_env.base.files import write_text
from honeyjar_env.base.seeds import Stream, derive
from honeyjar_env.experiments.backends import run_all
from honeyjar_env.experiments.baselines import DEEP_STEPS
from honeyjar_env.experiments.entries import AGENTS, ENTRIES, Entry, team_of
from honeyjar_env.experiments.evaluation import evaluate
from honeyjar_env.experiments.exploitation import exploitability
from honeyjar_env.experiments.runs import Measured, Record, Task
from honeyjar_env.experiments.scenarios import EXTRAS, SCENARIOS
from honeyjar_env.experiments.sweeps import Progress
from honeyjar_env.logs.tidy import Row, json_ready
from honeyjar_env.metrics.scores import HEADLINE

__all__ = ["AGENTS", "ENTRIES", "Entry", "leaderboard"]
VERSION = 1  # of a run's file
CHEAT = "exploitability"  # stored like a scenario, with the metrics `pay` and `others_pay`


def leaderboard(
    folder: Path,
    seeds: int,
    deep_seeds: int,
    workers: int | None = None,
    progress: Progress | None = None,
    deep_steps: int = DEEP_STEPS,
) -> list[Row]:
    """Run the leaderboard, and return a row for each entry, scenario and metric.

    Each seed trains anew, and finished runs are reused. PPO trains in proportion to `deep_steps`.
    """
    if deep_seeds:
        require("stable_baselines3", "sb3")
    counts = [deep_seeds if entry.is_deep else seeds for entry in ENTRIES]
    tasks = [Task(cell, seed) for cell, count in enumerate(counts) for seed in range(count)]
    runs = {task: _StoredRun(folder, ENTRIES[task.cell], task.seed) for task in tasks}
    missing = [task for task in tasks if not runs[task].is_complete]
    missing.sort(key=lambda task: task.seed)  # so that an unfinished folder has every entry
    cells = [{"entry": entry, "deep_steps": deep_steps} for entry in ENTRIES]
    done = len(tasks) - len(missing)
    for task, record, error in run_all(_measure, cells, missing, workers):
        if record is None:
            raise InputError(f"{runs[task].name} failed: {error} The same command goes on.")
        runs[task].complete(record)
        done += 1
        if progress:
            progress(done, len(tasks))
    rows: list[Row] = []
    for cell, entry in enumerate(ENTRIES):
        rows += _rows(entry, [runs[Task(cell, seed)].record for seed in range(counts[cell])])
    return rows


class _StoredRun:
    """One run's stored results. Its file never changes, so new results go into another file."""

    def __init__(self, folder: Path, entry: Entry, seed: int) -> None:
        self.name = f"{entry.file_name}-{seed}"
        self.record: Record = {}
        self._seed = seed
        self._next_file = folder / f"{self.name}.json"
        while stored := _load(self._next_file):
            self.record = stored | self.record
            self._next_file = self._next_file.with_suffix(".more.json")

    @property
    def is_complete(self) -> bool:
        return self.record.keys() >= {*SCENARIOS, CHEAT}

    def complete(self, record: Record) -> None:
        new = {name: values for name, values in record.items() if name not in self.record}
        stored = json_ready({"version": VERSION, "seed": self._seed, "scenarios": new})
        write_text(self._next_file, json.dumps(stored) + "\n")
        self.record |= new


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
    team = team_of(entry, seed, deep_steps)
    strangers = team_of(entry, derive(seed, Stream.TEAMS), deep_steps)
    options: dict[str, Any] = {"sample": True, "workers": 1}
    options |= {"n_agents": entry.n_agents, "shaping": entry.shaping}

    result = evaluate(team, [seed], strangers=strangers, **options)
    measured = Measured()
    for scenario in result.scenarios:
        keys = (*HEADLINE, *EXTRAS)
        measured[scenario] = {key: float(result.values(key, scenario)[0]) for key in keys}

    found = exploitability(team, [seed], **options)
    measured[CHEAT] = {"pay": found.pay, "others_pay": found.others_pay}
    return measured


def _rows(entry: Entry, records: list[Record]) -> Iterator[Row]:
    labels = {name: getattr(entry, name) for name in ("policy", "n_agents", "told", "rewards")}
    for scenario, scores in records[0].items() if records else ():
        for metric in scores:
            values: Any = [record[scenario][metric] for record in records]
            row = labels | {"scenario": scenario, "metric": metric}
            yield row | estimate(values, metric)._asdict() | {"part": entry.part}
