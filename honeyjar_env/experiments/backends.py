"""Where runs happen: on local cores, or on a Ray cluster. Outcomes come as they finish."""

import socket
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any
from urllib.parse import urlsplit

from honeyjar_env.base.checks import InputError, require
from honeyjar_env.experiments.grid import Cell
from honeyjar_env.experiments.runs import Experiment, Outcome, Task, attempt

_RAY_RETRIES = 3


def run_locally(
    function: Experiment, cells: Sequence[Cell], tasks: Sequence[Task], workers: int | None
) -> Iterator[Outcome]:
    import joblib  # here, so that other commands start sooner
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    left = dict.fromkeys(tasks)
    jobs = (joblib.delayed(attempt)(function, task, cells[task.cell]) for task in tasks)
    try:
        for outcome in joblib.Parallel(
            workers or -1, return_as="generator_unordered", batch_size=1
        )(jobs):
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
    """Ray would retry a wrong address for minutes."""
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
        shared, waiting = ray.put(function), iter(tasks)
        running: dict[Any, Task] = {}
        while True:
            room = 4 * int(ray.cluster_resources().get("CPU", 1)) - len(running)
            for task in islice(waiting, max(room, 0)):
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
