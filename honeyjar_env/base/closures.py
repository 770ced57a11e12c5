"""Copies a user's function together with an env, so that the copy reads the copied env."""

import io
import pickle
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

from honeyjar_env.base.errors import warn_user

CopyMemo = dict[int, Any]  # as in `copy.deepcopy`: the copy of each object, by the original's id


def copy_function(function: Callable[..., Any], memo: CopyMemo) -> Callable[..., Any]:
    """Copy a function with its closure, replacing every object in `memo` by its copy.

    `copy.deepcopy` shares functions, so a lambda would go on reading the original env.
    """
    try:
        copied: Callable[..., Any] = _copy_through_cloudpickle(function, memo)
    except (pickle.PicklingError, TypeError, AttributeError, RuntimeError) as error:
        _warn_of_sharing(function, f"cannot be copied ({error})")
        return function
    if copied is function and isinstance(function, FunctionType):  # it is imported by its name
        used = (function.__globals__.get(name) for name in function.__code__.co_names)
        if any(id(value) in memo for value in used):
            _warn_of_sharing(function, "reads the env through a global variable")
    return copied


def _copy_through_cloudpickle(value: Any, memo: CopyMemo) -> Any:
    """Copy a value within this process. Classes and modules are shared, and stay unchanged."""
    import cloudpickle

    kept: list[Any] = []

    class Writer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, part: Any) -> int | None:
            if id(part) not in memo and not isinstance(part, type | ModuleType):
                return None
            kept.append(memo.get(id(part), part))
            return len(kept) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, index: int) -> Any:
            return kept[index]

    buffer = io.BytesIO()
    Writer(buffer).dump(value)
    buffer.seek(0)
    return Reader(buffer).load()


def _warn_of_sharing(function: Callable[..., Any], cause: str) -> None:
    warn_user(
        f"The function {getattr(function, '__name__', function)} {cause}, so in a copy of the "
        "monitor it may go on reading the original env. Let it read step.env, or make each game "
        "with a function in place of copying it."
    )
