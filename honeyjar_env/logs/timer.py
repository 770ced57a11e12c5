"""Writes rows that would otherwise wait for a further step: after a delay, and at exit."""

import contextlib
import multiprocessing.util
import os
import threading
import weakref
from typing import Protocol, Self

_WRITING = threading.Lock()  # a fork waits for it, or the child would inherit locks that are held
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_WRITING.acquire,
        after_in_parent=_WRITING.release,
        after_in_child=_WRITING.release,
    )


class Flushable(Protocol):
    def flush(self) -> None: ...


class FlushTimer:
    """The pending flush of one tracker. A copy, whether pickled or forked, starts without one."""

    def __init__(self) -> None:
        self.process: int | None = None  # the one that flushes the tracker when it exits
        self._is_set = False

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()

    def set(self, tracker: Flushable, seconds: float) -> None:
        """Flush the tracker after so many seconds, unless an earlier flush is due anyway."""
        if self._is_set and self.process == os.getpid():
            return
        reference = weakref.ref(tracker)
        if self.process != os.getpid():
            # Unlike atexit, this also runs in the workers of multiprocessing.
            multiprocessing.util.Finalize(tracker, self._flush, [reference], exitpriority=0)
            self.process = os.getpid()
        timer = threading.Timer(seconds, self._flush, [reference])
        timer.daemon = True
        self._is_set = True
        with contextlib.suppress(RuntimeError):  # the interpreter is shutting down
            timer.start()

    def _flush(self, reference: weakref.ref[Flushable]) -> None:
        self._is_set = False
        if tracker := reference():  # else the garbage collector is calling, and must never wait
            with _WRITING:
                tracker.flush()
