"""Ring buffers, whose length is a power of two, and which keep the latest items of a series."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item")


def item(ring: Sequence[Item], number: int) -> Item:
    """Return the item with this number in the series, which must still be in the buffer."""
    place: Any = np.uint64(number & (len(ring) - 1))  # unsigned, it skips a check for wrap-around
    found: Item = ring[place]
    return found


def ring_length(items: int) -> int:
    """Return the length of the shortest ring buffer that can hold `items` entries."""
    return 1 << (items - 1).bit_length()


def grow_rings(rings: NDArray[Any], items: int) -> NDArray[Any]:
    """Enlarge the ring buffers so that each can hold `items` entries.

    Repeating a buffer keeps every item at the index that its number maps to.
    """
    length = rings.shape[1]
    if items <= length:
        return rings
    raw = rings.view(np.uint8)  # NumPy copies records field by field
    return np.tile(raw, ring_length(items) // length).view(rings.dtype)
