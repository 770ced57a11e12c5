"""Compiles plain functions with Numba when they are first needed.

A rule is written once, as an ordinary function, and both the readable and the compiled paths call
it. Such kernels allocate nothing: their callers own every array.
"""

import functools
import logging
import traceback
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
log = logging.getLogger("honeyjar_env.jit")

# Without reference counts and division checks, loops vectorise and helpers cost nothing.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# The interpreter does about this many items of work in the time that Numba takes to load.
_PATIENCE = 20_000
_work_done = 0


def maybe_compile(kernel: Kernel, work: int) -> Kernel:
    """Return the compiled kernel once compiling is worth its time, and the plain one before."""
    return compiled(kernel) if worth_compiling(work) else kernel


def worth_compiling(work: int) -> bool:
    """Add `work` to this process's total, and return whether compiling is now worth it."""
    global _work_done
    _work_done += work
    return _work_done >= _PATIENCE and _is_enabled()


@functools.cache
def _is_enabled() -> bool:
    """Return False if `NUMBA_DISABLE_JIT` is set, as it is for debuggers and coverage."""
    import numba

    return not numba.config.DISABLE_JIT


def compiled(kernel: Kernel) -> Kernel:
    """Compile a kernel and the functions that it calls, caching the result on disk if possible."""
    return _compile(kernel)  # type: ignore[no-any-return]  # a cast would cost a call


def calls_kernels(function: Kernel) -> Kernel:
    """Mark a function that compiles its own parts, so that `compiled` returns it unchanged."""
    vars(function)["calls_kernels"] = True
    return function


@functools.cache
def _compile(kernel: FunctionType) -> Any:
    if hasattr(kernel, "calls_kernels"):
        return kernel
    if not _is_enabled():
        return np.errstate(all="ignore")(kernel)  # as in compiled code, integers wrap around
    import numba

    used = list(_used_by(kernel))
    for helper in used:
        if isinstance(helper, FunctionType):
            _register(helper)
    uncached = numba.njit(**_OPTIONS)(kernel)
    try:
        dispatcher = _cached(kernel, _checksum([kernel, *used]))
    except (OSError, RuntimeError):  # no source file, or no folder to write a cache to
        _announce()
        return uncached

    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        try:
            return dispatcher(*arguments)
        except Exception as error:
            if not _is_from_the_cache(error):
                raise
            log.info(f"Numba's cache cannot be used ({error!r}), so this run goes on without it.")
        dispatcher = uncached
        return dispatcher(*arguments)

    return call


def _cached(kernel: FunctionType, checksum: int) -> Any:
    """Compile a kernel with a disk cache whose name includes the checksum.

    Numba's cache watches only the kernel's own file, and would miss changes to its helpers.
    """
    import numba

    renamed = FunctionType(kernel.__code__, kernel.__globals__, None, kernel.__defaults__)
    renamed.__qualname__ = f"{kernel.__name__}_{checksum:08x}"
    dispatcher = numba.njit(cache=True, **_OPTIONS)(renamed)
    if not any(Path(dispatcher.stats.cache_path).glob(f"*{renamed.__qualname__}*")):
        _announce()
    return dispatcher


def _checksum(used: list[object]) -> int:
    """Return a checksum of the functions' source files and of the constants that they use."""
    files = {Path(thing.__code__.co_filename) for thing in used if isinstance(thing, FunctionType)}
    constants = [thing for thing in used if isinstance(thing, int | float)]
    sources = b"".join(file.read_bytes() for file in sorted(files))
    return zlib.crc32(sources + repr(constants).encode())


def _used_by(function: FunctionType) -> Iterator[object]:
    """Yield every global that a function uses, recursively and through our modules."""
    names = function.__code__.co_names
    for name in names:
        named = [function.__globals__.get(name)]
        if isinstance(named[0], ModuleType) and named[0].__name__.startswith("honeyjar_env"):
            named = [vars(named[0]).get(member) for member in names]
        for thing in named:
            yield thing
            if isinstance(thing, FunctionType) and thing is not function:
                yield from _used_by(thing)


@functools.cache
def _register(helper: FunctionType) -> None:
    from numba.extending import register_jitable

    register_jitable(forceinline=True, **_OPTIONS)(helper)


def _is_from_the_cache(error: Exception) -> bool:
    """Return whether an error came from Numba's cache, and so before the kernel ran.

    The traceback is inspected, because a damaged cache file can raise any type of error.
    """
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__") == "numba.core.caching" for frame, _ in frames)


@functools.cache
def _announce() -> None:
    log.info("Compiling for this machine: a few seconds, once for each kind of run.")
