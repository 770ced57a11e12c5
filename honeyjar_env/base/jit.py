"""Compiles plain functions with Numba when they are first needed.

A rule is written once, as an ordinary function, and both the readable and the compiled paths call
it. Such kernels allocate nothing: their callers own every array.
"""

import functools
import logging
import marshal
import zlib
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
log = logging.getLogger("honeyjar_env.jit")

# Without reference counts and division checks, loops vectorise and helpers cost nothing.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# The interpreter does about this many items of work in the time that Numba takes to load.
_PATIENCE = 20_000
_work_done = 0


def quickest(kernel: Kernel, work: int) -> Kernel:
    """The kernel as it is while jobs are small, and compiled once that pays. Results are equal."""
    return compiled(kernel) if _work_done >= _PATIENCE or worth_compiling(work) else kernel


def worth_compiling(work: int) -> bool:
    """Whether this process, with `work` more items, has done enough for Numba to pay."""
    global _work_done
    _work_done += work
    return _work_done >= _PATIENCE


def compiled(kernel: Kernel) -> Kernel:
    """The kernel and all that it calls as machine code, cached on disk where that is possible."""
    return _compile(kernel)  # type: ignore[no-any-return]  # a cast would cost a call


@functools.cache
def _compile(kernel: FunctionType) -> Any:
    import numba

    twin = FunctionType(kernel.__code__, kernel.__globals__)
    # Numba's cache watches the kernel's own file only; this name changes with its helpers too.
    twin.__qualname__ = f"{kernel.__name__}_{_fingerprint(kernel):08x}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(twin)
    except RuntimeError:  # no folder to write a cache to
        dispatcher = numba.njit(**_OPTIONS)(twin)
    _announce_compilation()
    return dispatcher


def _fingerprint(function: FunctionType) -> int:
    """A checksum of the function and its helpers, which are made known to Numba on the way."""
    code = function.__code__
    # Version 2 writes no back-references, so equal values give equal bytes.
    checksum = zlib.crc32(marshal.dumps((code.co_code, code.co_consts, code.co_names), 2))
    for name in code.co_names:
        helper = function.__globals__.get(name)
        if isinstance(helper, FunctionType):
            _register(helper)
            checksum = zlib.crc32(_fingerprint(helper).to_bytes(4), checksum)
        elif isinstance(helper, int | float):  # compiled in as a constant
            checksum = zlib.crc32(repr(helper).encode(), checksum)
    return checksum


@functools.cache
def _register(helper: FunctionType) -> None:
    from numba.extending import register_jitable

    register_jitable(forceinline=True, **_OPTIONS)(helper)


@functools.cache
def _announce_compilation() -> None:
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, started: Any) -> None:
            if not self.said and started.data["dispatcher"].__module__.startswith("honeyjar_env"):
                self.said = True
                log.info("Compiling for this machine: a few seconds, once for each kind of run.")

        def on_end(self, ended: Any) -> None:
            """Nothing to say."""

    event.register("numba:compile", Announcer())
