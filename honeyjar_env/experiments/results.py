"""The scores of a sweep, and its tidy tables."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.analysis.intervals import estimate
from honeyjar_env.base.checks import Floats, InputError, check_choice
from honeyjar_env.experiments.grid import Cell, Grid
from honeyjar_env.experiments.runs import PHASES, Record, Task
from honeyjar_env.logs.tidy import Row, write_csv
from honeyjar_env.metrics.scores import KEYS

RESERVED = ("phase", "metric", "value", "mean", "sd", "low", "high", "format_version")


class Failure(NamedTuple):
    options: Cell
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
        self._values = np.full((len(grid.cells), len(grid.seeds), len(PHASES), len(KEYS)), np.nan)
        self._places = {seed: place for place, seed in enumerate(grid.seeds)}

    def __repr__(self) -> str:
        return f"SweepResult({self.grid.runs:,} runs, {len(self.failures):,} failed)"

    def add(self, task: Task, record: Record) -> None:
        rows = [[record[phase].get(key) for key in KEYS] for phase in PHASES]
        self._values[task.cell, self._places[task.seed]] = np.array(rows, np.float64)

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
        place = PHASES.index(check_choice("phase", phase, PHASES))
        return self._values[found[0], :, place, KEYS.index(check_choice("metric", metric, KEYS))]

    def table(self, metrics: Sequence[str] = KEYS) -> list[Row]:
        """Return the means over the seeds, as tidy rows for `pandas.DataFrame`.

        Args:
            metrics: which scores; by default all.

        Returns:
            A row for each cell, phase and metric, with its 95% t interval.
        """
        samples = self._samples(metrics)
        return [row | estimate(values, row["metric"])._asdict() for row, values in samples]

    def runs(self) -> Iterator[Row]:
        """Yield every single value as a tidy row.

        Yields:
            A row for each cell, phase, metric and seed.
        """
        for row, values in self._samples(KEYS):
            for seed, value in zip(self.grid.seeds, values.tolist(), strict=True):
                yield row | {"seed": seed, "value": value}

    def write(self, folder: Path) -> None:
        write_csv(folder / "summary.csv", self.table())
        write_csv(folder / "runs.csv", self.runs())

    def _samples(self, metrics: Sequence[str]) -> Iterator[tuple[Row, Floats]]:
        blank = {name: None for cell in self.grid.cells for name in cell}
        places = [KEYS.index(check_choice("metric", metric, KEYS)) for metric in metrics]
        for cell, values in zip(self.grid.cells, self._values, strict=True):
            for index, phase in enumerate(PHASES):
                for place in places:
                    row = blank | cell | {"phase": phase, "metric": KEYS[place]}
                    yield row, values[:, index, place]
