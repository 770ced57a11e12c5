"""`sweep`: run a grid, keep each run, and do only what is missing."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from honeyjar_env.base.checks import InputError
from honeyjar_env.base.files import PathLike
from honeyjar_env.experiments.backends import check_place, run_all
from honeyjar_env.experiments.grid import Axes, Grid
from honeyjar_env.experiments.results import RESERVED, Failure, SweepResult
from honeyjar_env.experiments.runs import Experiment, Task, check_cell, tabular
from honeyjar_env.experiments.store import Store

Progress = Callable[[int, int], None]  # runs done, runs in all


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
            arrivals, which are scored with the grid's `n_agents`, `payoff` and `weights`.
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
            check_cell(**cell)
    check_place(workers, ray)
    store = None if out is None else Store(out, grid, _name_of(function))

    result = SweepResult(grid)
    missing = []
    for task in (
        Task(cell, run_seed) for cell in range(len(grid.cells)) for run_seed in grid.seeds
    ):
        if store and (record := store.load(task)):
            result.add(task, record)
        else:
            missing.append(task)
    result.reused = grid.runs - len(missing)
    report = progress or (lambda done, total: None)
    report(result.reused, grid.runs)
    outcomes = run_all(function or tabular, grid.cells, missing, workers, ray)
    for done, (task, record, error) in enumerate(outcomes, result.reused + 1):
        if record is None:
            result.failures.append(Failure(grid.cells[task.cell], task.seed, str(error)))
        else:
            result.add(task, record)
            if store:
                store.save(task, record)
        report(done, grid.runs)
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
