"""The families' declarations as NumPy records, which compiled code updates by name."""

import functools
import typing
from typing import Any

import numpy as np

from honeyjar_env.metrics import alternation, cadence, rotation, totals

MAX_BYTES = 20e9  # of the counts and windows of one tracker
Records = Any  # an array of one of the types below
WHOLE, RECENT = range(2)  # the two segments of a match


class Place:
    """The position of a segment in its match's ring buffer of arrivals."""

    first_entry: int  # of the window
    next_entry: int  # of the whole match


def record_type(*declarations: type) -> np.dtype[Any]:
    """Build a record dtype with one field for each annotated name in the declarations."""
    fields: dict[str, Any] = {}
    for declaration in declarations:
        for name, kind in typing.get_type_hints(declaration).items():
            if kind is float:
                raise TypeError(f"Declare {name} as an ExactSum: a sum of floats would drift.")
            if hasattr(np.record, name):
                raise TypeError(f"NumPy's records have a {name} of their own: choose another name.")
            fields[name] = np.int64 if kind is int else record_type(kind)
    return np.dtype((np.record, list(fields.items())))


def _names_in(*declarations: type) -> tuple[str, ...]:
    return record_type(*declarations).names or ()


_GAME_COUNTS = alternation.GameCounts, rotation.GameCounts, totals.GameCounts
_AGENT_COUNTS = cadence.AgentCounts, totals.AgentCounts
GAME = record_type(*_GAME_COUNTS, Place)
AGENT = record_type(*_AGENT_COUNTS, alternation.AgentNotes)
GAME_COUNTS = _names_in(*_GAME_COUNTS)
AGENT_COUNTS = _names_in(*_AGENT_COUNTS)
AGENT_NOTES = _names_in(alternation.AgentNotes)


def narrowest(largest: int) -> type:
    """Return the smallest integer type that can hold `largest`."""
    kinds = np.int8, np.int16, np.int32, np.int64
    return next(kind for kind in kinds if largest <= np.iinfo(kind).max)


def note_integer(n_agents: int, window: int) -> type:
    """Return the smallest integer type for a race's fields, which reach n² or `window`."""
    return narrowest(max(2 * n_agents**2, 2 * window))


@functools.cache
def race_type(integer: type, cycle_integer: type | None = None) -> np.dtype[Any]:
    """Build the dtype of a race's record, with a wider type for `cycle` if one is given."""
    fields = dict.fromkeys(_names_in(alternation.RaceNotes, rotation.RaceNotes), integer)
    fields["cycle"] = cycle_integer or integer
    return np.dtype((np.record, list(fields.items())))


@functools.cache  # Numba compares an equal but new dtype field by field, in every call
def plain_record(declaration: type) -> np.dtype[Any]:
    """Build a record dtype whose fields have the very types that a class declares."""
    return np.dtype((np.record, list(typing.get_type_hints(declaration).items())))
