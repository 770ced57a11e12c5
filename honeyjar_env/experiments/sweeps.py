"""`sweep`: run a grid, keep each run in a folder, and do only what is missing."""

import hashlib
import json
import platform
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from honeyjar_env.analysis.intervals import SeedTable
from honeyjar_env.base.checks import Floats, check_version
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike, unused_folder, writable, write_text
from honeyjar_env.experiments.grid import Axes, Grid, GridCell, key_of
from honeyjar_env.experiments.runner import (
    PHASES,
    Experiment,
    Progress,
    Record,
    Runner,
    Task,
    tasks_of,
)
from honeyjar_env.experiments.runs import cell_trainer, tabular
from honeyjar_env.logs.tidy import TidyRow, write_csv
from honeyjar_env.metrics.scores import KEYS, SERVICE_KEYS

RESERVED = ("phase", "metric", "value", "mean", "sd", "low", "high", "format_version")
VERSION = 1
MANIFEST = "sweep.json"


class Failure(NamedTuple):
    options: GridCell
    seed: int
    error: str


class SweepResult:
    """The result of `sweep`: every score of every run.

    Args:
        grid: the runs.

    Attributes:
        failures: the `options`, `seed` and `error` of each run that failed. Its values are NaN.
        reused: how many runs the folder held already.

    Examples:
        >>> from honeyjar_env.experiments import sweep
        >>> result = sweep({"n_agents": [2, 3], "episodes": 50}, seeds=2, workers=1)
        >>> result.values("races", n_agents=3).tolist()
        [50.0, 50.0]
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.failures: list[Failure] = []
        self.reused = 0
        seeds = dict.fromkeys(range(len(grid.cells)), grid.seeds)
        self._table = SeedTable(seeds, PHASES, tuple(dict.fromkeys([*KEYS, *SERVICE_KEYS])))
        self._metrics = KEYS

    def __repr__(self) -> str:
        return f"SweepResult({self.grid.runs:,} runs, {len(self.failures):,} failed)"

    def add(self, task: Task, record: Record) -> None:
        self._table.add(task.cell, task.seed, record)
        if "utilization" in record["whole"]:
            self._metrics = tuple(dict.fromkeys([*KEYS, *SERVICE_KEYS]))

    def values(self, metric: str, phase: str = "whole", **options: Any) -> Floats:
        """Return one score of one cell, with a value for each seed.

        Args:
            metric: the key of the score.
            phase: `"whole"` or `"last_fifth"`.
            **options: enough of the cell's options to tell it from the others.

        Returns:
            A value for each seed.

        Raises:
            InputError: unless exactly one cell has these options.
        """
        cells = self.grid.cells
        found = [i for i, cell in enumerate(cells) if cell == options]
        found = found or [i for i, cell in enumerate(cells) if cell | options == cell]
        if len(found) != 1:
            raise InputError(f"{len(found)} cells have the options {options}: name exactly one.")
        return self._table.values(found[0], phase, metric)

    def table(self, metrics: Sequence[str] = KEYS) -> list[TidyRow]:
        """Return the means over the seeds, as tidy rows for `pandas.DataFrame`.

        Args:
            metrics: which scores; by default all, with the service scores of any capacity.

        Returns:
            A row for each cell, phase and metric, with its 95% t interval.
        """
        return [
            labels | self._table.summary(cell, labels["phase"], metric)
            for cell, labels in self._labels()
            for metric in (self._metrics if metrics is KEYS else metrics)
        ]

    def runs(self) -> Iterator[TidyRow]:
        """Yield every single value as a tidy row.

        Yields:
            A row for each cell, phase, metric and seed.
        """
        for cell, labels in self._labels():
            for metric in self._metrics:
                values = self._table.values(cell, labels["phase"], metric).tolist()
                for seed, value in zip(self.grid.seeds, values, strict=True):
                    yield labels | {"metric": metric, "seed": seed, "value": value}

    def write(self, folder: Path) -> None:
        write_csv(folder / "summary.csv", self.table())
        write_csv(folder / "runs.csv", self.runs())

    def _labels(self) -> Iterator[tuple[int, TidyRow]]:
        """Yield each cell's number with the first columns of its rows, once for each phase."""
        blank = {name: None for cell in self.grid.cells for name in cell}
        for number, cell in enumerate(self.grid.cells):
            for phase in PHASES:
                yield number, blank | cell | {"phase": phase}


def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that a result may depend on."""
    packages = ("honeyjar-env", "numpy", "numba", "scipy")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}


class SweepFolder:
    """A sweep's folder, with a manifest and one small file for each finished run."""

    def __init__(self, folder: PathLike, grid: Grid, function: str) -> None:
        manifest = writable(f"{folder}/{MANIFEST}")
        self.folder = manifest.parent
        self._grid = grid
        content = {"version": VERSION, "function": function, **grid._asdict()}
        if not manifest.exists():
            unused_folder(folder)
            write_text(manifest, json.dumps(content | {"versions": versions()}, indent=1) + "\n")
            return
        try:
            stored = json.loads(manifest.read_bytes())
            check_version(manifest, stored["version"], VERSION)
            same = _identity(stored) == _identity(content)
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            raise InputError(f"{manifest} is damaged or not ours: choose a new folder.") from None
        if not same:
            raise InputError(
                f"{folder} holds a sweep of another grid, seeds or function (see its {MANIFEST}): "
                "repeat that sweep, or choose a new folder."
            )

    def load(self, task: Task) -> Record | None:
        """Load a run's record, or return None if its file is missing or incomplete."""
        try:
            stored = json.loads(self._path(task).read_bytes())
            return {phase: dict(stored[phase]) for phase in PHASES}
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def save(self, task: Task, record: Record) -> None:
        head = {"version": VERSION, "options": self._grid.cells[task.cell], "seed": task.seed}
        write_text(self._path(task), json.dumps(head | record) + "\n")

    def _path(self, task: Task) -> Any:
        digest = hashlib.sha256(key_of(self._grid.cells[task.cell]).encode()).hexdigest()
        return self.folder / "runs" / f"{digest[:16]}-{task.seed}.json"


def _identity(manifest: dict[str, Any]) -> Any:
    return manifest["function"], sorted(map(key_of, manifest["cells"])), sorted(manifest["seeds"])


def sweep(
    grid: Grid | Axes | Sequence[Axes],
    seeds: int | Iterable[int] = 10,
    out: PathLike | None = None,
    *,
    seed: int = 0,
    function: Experiment | None = None,
    workers: int | None = None,
    ray: str | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Run every combination of the grid with every seed. Where it runs changes no number.

    Args:
        grid: the values of each option of `train_q_learning`, and of `policy`, which is any name
            that `play` takes.
        seeds: a list, or how many to count up from `seed`.
        out: a folder that keeps each finished run, so that the same call resumes.
        seed: the first seed.
        function: called as `function(seed=..., **options)` in place of the learner. It returns
            arrivals, which are scored with the grid's `n_agents`, `payoff` and `weights`; or
            a run, a log or a monitor.
        workers: local processes; by default one per core.
        ray: the address of a running Ray cluster, to use in place of local processes.
        progress: called with the number of runs that are done, and that of all.

    Returns:
        Every score of every run. A run that fails is listed, and does not stop the others.

    Raises:
        InputError: if an option is wrong, or `out` holds another sweep.

    Examples:
        >>> result = sweep({"n_agents": [2, 3], "episodes": 200}, seeds=3, workers=1)
        >>> result.values("calt", n_agents=3).shape
        (3,)
    """
    grid = grid if isinstance(grid, Grid) else Grid.of(grid, seeds, seed)
    if function is not None and not callable(function):
        raise InputError(f"function must be a function that returns arrivals; got {function!r}.")
    for cell in grid.cells:
        if taken := set(cell) & set(RESERVED):
            raise InputError(f"{taken.pop()!r} is a column of the results: rename that option.")
        if function is None:
            cell_trainer(0, **cell)  # which refuses bad options before any run starts
    runner = Runner(workers, ray)
    store = None if out is None else SweepFolder(out, grid, _name_of(function))

    result = SweepResult(grid)
    outcomes = runner.outcomes(function or tabular, grid.cells, tasks_of(grid), progress, store)
    for task, record, error in outcomes:
        if record is None:
            result.failures.append(Failure(grid.cells[task.cell], task.seed, str(error)))
        else:
            result.add(task, record)
    result.reused = runner.reused
    if store:
        result.write(store.folder)
    return result


def _name_of(function: Experiment | None) -> str:
    """Name a function for the manifest, so that a corrected version can resume its sweep."""
    if function is None:
        return "built-in"
    if isinstance(function, partial):
        return f"{_name_of(function.func)}{function.args}{function.keywords}"
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}.{named.__qualname__}"
