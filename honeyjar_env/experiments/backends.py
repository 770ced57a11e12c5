"""Where runs happen: on local cores, or on a Ray cluster. Outcomes come as they finish."""

import os
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any
from urllib.parse import urlsplit

from honeyjar_env.base.checks import InputError, check_int, require
from honeyjar_env.experiments.grid import Cell
from honeyjar_env.experiments.runs import Experiment, Outcome, Task, attempt

_RAY_RETRIES = 3


def check_place(workers: int | None, ray: str | None) -> None:
    if workers is not None:
        check_int("workers", workers, 1, 1024)
    if ray is not None:
        check_ray(ray)


def run_all(
    function: Experiment,
    cells: Sequence[Cell],
    tasks: Sequence[Task],
    workers: int | None,
    ray: str | None = None,
) -> Iterator[Outcome]:
    job = function, cells, tasks
    return run_locally(*job, workers) if ray is None else run_on_ray(*job, ray)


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
    function: Experiment, cells: Sequence[Cell], tasks: Sequence[Task], workers: int | None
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
    function: Experiment, cells: Sequence[Cell], tasks: Sequence[Task], address: str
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
