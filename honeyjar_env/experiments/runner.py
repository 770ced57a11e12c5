"""Runs an experiment for cells and seeds, on local cores or on a Ray cluster."""

import os
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, Protocol
from urllib.parse import urlsplit

from honeyjar_env.base.checks import check_int, options_among
from honeyjar_env.base.errors import InputError, require
from honeyjar_env.experiments.grid import Grid, GridCell
from honeyjar_env.metrics.scorer import SCORING_OPTIONS
from honeyjar_env.metrics.scores import Values, zero_if_collapsed
from honeyjar_env.metrics.series import Series

_RAY_RETRIES = 3
_SCORING = ("n_agents", *SCORING_OPTIONS)
PHASES = ("whole", "last_fifth")
Progress = Callable[[int, int], None]  # runs done, runs in all
Experiment = Callable[..., Any]  # (seed=..., **options) -> what `score` takes, or a Run
Record = dict[str, dict[str, float | None]]  # phase: scores


class Task(NamedTuple):
    cell: int
    seed: int


class Outcome(NamedTuple):
    task: Task
    record: Record | None
    error: str | None = None


class Measured(dict[str, Any]):
    """A record that an experiment has scored itself, and which needs no further scoring."""


class RunStore(Protocol):
    """A folder that keeps each finished run, so that only the missing ones are run."""

    def load(self, task: Task) -> Record | None: ...

    def save(self, task: Task, record: Record) -> None: ...


class Runner:
    """The place where runs happen: `workers` local processes, or the Ray cluster at `ray`."""

    def __init__(self, workers: int | None, ray: str | None = None) -> None:
        self._workers = None if workers is None else check_int("workers", workers, 1, 1024)
        self._ray = ray
        self.reused = 0  # how many runs of the latest call were in its store
        if ray is not None:
            check_ray(ray)

    def outcomes(
        self,
        function: Experiment,
        cells: Sequence[GridCell],
        tasks: Sequence[Task],
        progress: Progress | None = None,
        store: RunStore | None = None,
    ) -> Iterator[Outcome]:
        """Yield the outcome of each task: the stored ones first, and the rest as they finish."""
        missing = []
        for task in tasks:
            if store and (record := store.load(task)):
                yield Outcome(task, record)
            else:
                missing.append(task)
        self.reused = len(tasks) - len(missing)
        if progress:
            progress(self.reused, len(tasks))

        if self._ray is None:
            finished = run_locally(function, cells, missing, self._workers)
        else:
            finished = run_on_ray(function, cells, missing, self._ray)
        for done, outcome in enumerate(finished, self.reused + 1):
            if store and outcome.record is not None:
                store.save(outcome.task, outcome.record)
            yield outcome
            if progress:
                progress(done, len(tasks))


def records_of(outcomes: Iterable[Outcome], names: Sequence[str]) -> Iterator[tuple[Task, Record]]:
    """Yield each task with its record, and stop at the first failure. `names` are the cells'."""
    for task, record, error in outcomes:
        if record is None:
            raise InputError(f"{names[task.cell]}, seed {task.seed}, failed: {error}")
        yield task, record


def tasks_of(grid: Grid) -> list[Task]:
    """Return a task for each cell of a grid with each of its seeds."""
    return [Task(cell, seed) for cell in range(len(grid.cells)) for seed in grid.seeds]


def attempt(function: Experiment, task: Task, options: GridCell) -> Outcome:
    """Run one task in a worker, and score its result there, so that only scores travel back."""
    try:
        result = function(seed=task.seed, **options)
        if isinstance(result, Measured):
            return Outcome(task, dict(result))
        scored = isinstance(result, Series) or hasattr(result, "series")
        scoring = {} if scored else options_among(options, _SCORING)
        series = Series.of(result, **scoring)
        if series.all_games or series.is_a_window:
            raise InputError(
                "Return the monitor of one game, with log_to or a window for all its steps."
            )
        length = (series.service or series).length
        phases = series, series.part(length * 4 // 5, length)
        scores = (Values(zero_if_collapsed(part.all_scores)).to_json() for part in phases)
        return Outcome(task, dict(zip(PHASES, scores, strict=True)))
    except (Exception, SystemExit) as error:  # one run must not end the others
        return Outcome(task, None, f"{type(error).__name__}: {error}")


def local_pool(workers: int | None, **options: Any) -> Any:
    """Create a joblib `Parallel` whose workers exit with this process, even after `kill -9`."""
    import joblib  # here, so that other commands start sooner

    leaving = {"initializer": _leave_with, "initargs": (os.getpid(),)}
    return joblib.Parallel(workers or -1, batch_size=1, **leaving, **options)


def _leave_with(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def run_locally(
    function: Experiment, cells: Sequence[GridCell], tasks: Sequence[Task], workers: int | None
) -> Iterator[Outcome]:
    if workers == 1:  # this avoids importing joblib
        yield from (attempt(function, task, cells[task.cell]) for task in tasks)
        return
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    left = dict.fromkeys(tasks)
    jobs = (joblib.delayed(attempt)(function, task, cells[task.cell]) for task in tasks)
    try:
        for outcome in local_pool(workers, return_as="generator_unordered")(jobs):
            del left[outcome.task]
            yield outcome
    except TerminatedWorkerError:
        # A dead worker takes the pool with it, and nothing says which run did it: halve the rest.
        rest = list(left)
        if len(tasks) == 1:
            yield Outcome(tasks[0], None, "The worker process died, perhaps out of memory.")
            return
        for half in filter(None, (rest[: len(rest) // 2], rest[len(rest) // 2 :])):
            yield from run_locally(function, cells, half, workers)


def check_ray(address: str) -> None:
    """Check that a Ray cluster answers, because Ray itself retries a bad address for minutes."""
    if require("ray", "ray").is_initialized() or address == "auto":
        return
    try:
        parts = urlsplit(address if "//" in address else f"//{address}")
        if not (parts.hostname and parts.port):
            raise ValueError("expected HOST:PORT")
        socket.create_connection((parts.hostname, parts.port), timeout=5).close()
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Ray cluster answers at {address!r} ({error}). Start one with `ray start --head`, "
            "and pass the address that it prints."
        ) from None


def run_on_ray(
    function: Experiment, cells: Sequence[GridCell], tasks: Sequence[Task], address: str
) -> Iterator[Outcome]:
    ray = require("ray", "ray")
    ours = not ray.is_initialized()
    if ours:
        ray.init(address=address, log_to_driver=False, logging_level="ERROR")
    try:
        remote = ray.remote(max_retries=_RAY_RETRIES)(attempt)
        shared = ray.put(function)
        waiting = iter(tasks)
        running: dict[Any, Task] = {}
        while True:
            free = 4 * int(ray.cluster_resources().get("CPU", 1)) - len(running)
            for task in islice(waiting, max(free, 0)):
                running[remote.remote(shared, task, cells[task.cell])] = task
            if not running:
                return
            (finished,), _ = ray.wait(list(running))
            task = running.pop(finished)
            try:
                yield ray.get(finished)
            except ray.exceptions.RayError as error:
                yield Outcome(task, None, f"{type(error).__name__}: {error}")
    finally:
        if ours:
            ray.shutdown()
