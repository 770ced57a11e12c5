"""A hash table from states to rows of Q-values, which grows with the states visited."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Floats, Ints

Words = NDArray[np.uint64]
_MIX = 0x9E3779B97F4A7C15  # 2**64 over the golden ratio


class StateIndex(NamedTuple):
    keys: Words  # (capacity, words): a state packs four numbers into a word
    values: Floats  # (capacity, seats per row, 2), flattened
    slots: NDArray[np.uint32]  # (a power of two,): a row + 1, or 0 where free
    used: Ints  # (1,): rows


def new_index(capacity: int, words: int, width: int) -> StateIndex:
    return StateIndex(
        np.zeros((capacity, words), np.uint64),
        np.zeros(capacity * width * 2),
        np.zeros(2 << capacity.bit_length(), np.uint32),
        np.zeros(1, np.int64),
    )


def row_bytes(words: int, width: int) -> int:
    """Return the memory that one more state takes, including its hash slots."""
    return 8 * words + 16 * width + 16


def row_of(index: StateIndex, key: Words, tag: int) -> Any:
    """Return the row of a state, adding it if it is new. The caller must ensure there is room.

    `tag` holds further bits of the last word. Written to memory, they would stall each lookup.
    """
    mixed = np.uint64(0)
    for word in range(len(key)):
        mixed = (mixed ^ _word(key, word, tag)) * np.uint64(_MIX)
        mixed ^= mixed >> np.uint64(32)
    mixed = (mixed * np.uint64(_MIX)) >> np.uint64(32)
    mask = np.uint64(len(index.slots) - 1)
    while index.slots[mixed & mask]:
        row = np.uint32(index.slots[mixed & mask] - 1)
        difference = np.uint64(0)
        for word in range(len(key)):
            difference |= index.keys[row, word] ^ _word(key, word, tag)
        if not difference:
            return row
        mixed += np.uint64(1)
    row = np.uint32(index.used[0])
    index.used[0] += 1
    index.slots[mixed & mask] = row + 1
    for word in range(len(key)):
        index.keys[row, word] = _word(key, word, tag)
    return row


def _word(key: Words, word: int, tag: int) -> Any:
    return key[word] | np.uint64(tag * (word == len(key) - 1))


def refill(index: StateIndex, keys: Words) -> None:
    """Add states in order, so that each keeps the row that it had in a smaller index."""
    for row in range(len(keys)):
        row_of(index, keys[row], 0)
