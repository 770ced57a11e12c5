"""Rings keep the latest items of an endless series. Their length is a power of two."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item")


def item(ring: Sequence[Item], number: int) -> Item:
    """The item with this number in the series. It must be among the latest."""
    place: Any = np.uint64(number & (len(ring) - 1))  # unsigned, it skips a check for wrap-around
    found: Item = ring[place]
    return found


def ring_length(items: int) -> int:
    """Of the shortest ring that holds so many."""
    return 1 << (items - 1).bit_length()


def grown(rings: NDArray[Any], items: int) -> NDArray[Any]:
    """(rows, length) rings with room for so many. Repeating a ring keeps each item in its place."""
    length = rings.shape[1]
    if items <= length:
        return rings
    raw = rings.view(np.uint8)  # NumPy copies records field by field
    return np.tile(raw, ring_length(items) // length).view(rings.dtype)
