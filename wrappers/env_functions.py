"""Copies the functions that users give a monitor, so that a copy reads the copied env.

`copy.deepcopy` shares functions, and `pickle` stores only their names. So a function that holds the
env in a closure, a bound method or a global would go on reading the original.
"""

import gc
import io
import pickle
from collections.abc import Callable, Sequence
from enum import Enum
from functools import partial
from itertools import chain
from types import BuiltinFunctionType, CodeType, FrameType, FunctionType, ModuleType
from typing import Any, Self

import numpy as np

from honeyjar_env.base.errors import InputError

Function = Callable[..., Any]
Parts = dict[int, Any]  # the objects that an env is made of, by their ids

_SHARED = (type, ModuleType, FunctionType, BuiltinFunctionType, CodeType, FrameType, Enum, np.dtype)
_VALUES = (str, bytes, int, float, complex, range, np.generic, type(None))


class EnvFunction:
    """A user's function together with the env that it reads. Copy or pickle the two together."""

    def __init__(self, function: Function, env: Any) -> None:
        if isinstance(function, SavedFunction):
            _rebind(function.held, list(map(id, function.held)), env, function.call)
            function = function.call
        self.call: Function = function
        self.env = env

    def __reduce__(self) -> tuple[Any, ...]:
        parts = _parts_of(self.env)
        reached = _reached_from(self.call, parts)
        try:
            code, held = _dump(self.call, parts)
        except (pickle.PicklingError, TypeError, AttributeError, RuntimeError) as error:
            if reached:
                raise _unsafe(self.call, f"cannot be copied ({error})") from None
            return EnvFunction, (self.call, self.env)
        if not reached.keys() <= set(map(id, held)):
            raise _unsafe(self.call, "finds the env through a module or a class")
        # The pickler, or deepcopy, copies what the function holds along with the env.
        origins = [id(part) if id(part) in parts else None for part in held]
        return _load, (self.env, code, held, origins)


class SavedFunction:
    """A user's function in an `EnvSpec`, which remembers the parts of the old env that it holds.

    Gymnasium compares specs, so two that come from the same line of code are equal.
    """

    held: list[Any]

    def __init__(self, function: EnvFunction) -> None:
        self.call = function.call
        self.held = list(_reached_from(function.call, _parts_of(function.env)).values())

    def __call__(self, step: Any) -> Any:
        return self.call(step)

    def __eq__(self, other: object) -> bool:
        return bool(_code_of(self.call) == _code_of(getattr(other, "call", other)))

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __repr__(self) -> str:
        return repr(self.call)


def _code_of(function: Any) -> Any:
    plain = function.func if isinstance(function, partial) else function
    return getattr(plain, "__code__", type(plain))


def _dump(function: Function, parts: Parts) -> tuple[bytes, list[Any]]:
    """Serialise a function without the envs and their parts, which are listed beside it."""
    import cloudpickle

    held: list[Any] = []

    class Writer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, thing: Any) -> int | None:
            if id(thing) not in parts and not hasattr(type(thing), "unwrapped"):
                return None
            held.append(thing)
            return len(held) - 1

        def reducer_override(self, thing: Any) -> Any:
            has_a_name = isinstance(thing, FunctionType) and "<" not in thing.__qualname__
            if has_a_name and _reached_from(thing, parts):  # by name, its globals would stay
                return super().reducer_override(_without_its_name(thing))
            return super().reducer_override(thing)

    buffer = io.BytesIO()
    Writer(buffer).dump(function)
    return buffer.getvalue(), held


def _without_its_name(function: FunctionType) -> FunctionType:
    clone = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    clone.__kwdefaults__ = function.__kwdefaults__
    clone.__qualname__ = f"<copy>.{function.__name__}"
    return clone


def _load(env: Any, code: bytes, held: list[Any], origins: list[int | None]) -> EnvFunction:
    """Rebuild what `EnvFunction.__reduce__` took apart, around the copied env."""
    held = _rebind(held, origins, env, "given as winners, wants or amounts")

    class Reader(pickle.Unpickler):
        def persistent_load(self, index: int) -> Any:
            return held[index]

    return EnvFunction(Reader(io.BytesIO(code)).load(), env)


def _rebind(held: list[Any], origins: Sequence[int | None], env: Any, function: Any) -> list[Any]:
    """Find each part that a function holds in a new env, or refuse the copy.

    A part may be missing because the env copies itself by calling its constructor. One that both
    envs share, such as a constant, is found by the id of the original.
    """
    parts = _parts_of(env) if held else {}
    found = []
    for part, origin in zip(held, origins, strict=True):
        if origin is not None and id(part) not in parts and origin not in parts:
            raise _unsafe(function, "holds a part of the original env")
        found.append(part if origin is None or id(part) in parts else parts[origin])
    return found


def _parts_of(env: Any) -> Parts:
    """Return every object that can change and that the env holds, directly or not."""
    seen: Parts = {}
    ahead = [env]
    while ahead:
        thing = ahead.pop()
        if id(thing) not in seen and not isinstance(thing, _SHARED + _VALUES):
            seen[id(thing)] = thing
            ahead += _held_by(thing)
    return {key: part for key, part in seen.items() if not isinstance(part, tuple | frozenset)}


def _reached_from(function: Any, parts: Parts) -> Parts:
    """Return the parts of an env that a function can reach without its argument."""
    seen: Parts = {}
    ahead = [function]
    while ahead:
        thing = ahead.pop()
        if id(thing) in seen or isinstance(thing, _VALUES):
            continue
        seen[id(thing)] = thing
        if isinstance(thing, FunctionType):
            ahead += _used_by(thing)
        elif id(thing) not in parts and not isinstance(thing, _SHARED):
            ahead += _held_by(thing)
    return {key: part for key, part in seen.items() if key in parts}


def _held_by(thing: Any) -> list[Any]:
    return [thing.base] if isinstance(thing, np.ndarray) else gc.get_referents(thing)


def _used_by(function: FunctionType) -> list[Any]:
    """Return a function's closure, its defaults, and the globals and attributes that it names."""
    names = _names_in(function.__code__)
    named = [function.__globals__.get(name) for name in names]
    scopes = [vars(thing) for thing in named if isinstance(thing, ModuleType | type)]
    attributes = [scope.get(name) for scope in scopes for name in names]
    data = [value for value in attributes if not isinstance(value, _SHARED)]
    return [function.__closure__, function.__defaults__, function.__kwdefaults__, *named, *data]


def _names_in(code: CodeType) -> list[str]:
    inner = (_names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return [*code.co_names, *chain.from_iterable(inner)]


def _unsafe(function: Any, cause: str) -> InputError:
    return InputError(
        f"The function {getattr(function, '__name__', function)} {cause}, so a copy of the monitor "
        "would not read its own env. Let the function read step.env, or make each game anew in "
        "place of copying it."
    )
