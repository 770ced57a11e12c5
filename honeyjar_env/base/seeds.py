"""All randomness comes from one seed, through streams that never overlap.

The streams are NumPy's SFC64. `next_bits` is a compiled version of it, for many side by side.
"""

from collections.abc import Iterable
from enum import IntEnum, unique
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import check_int

Streams = NDArray[np.uint64]  # (4, streams)


@unique
class Stream(IntEnum):
    """The independent random streams under a seed. Changing a number would change results."""

    COINS = 0
    EXPLORATION = 1
    SHUFFLES = 2
    LIBRARIES = 3
    COLLISIONS = 5
    ORDERS = 6
    TIMING = 7
    PROTOCOLS = 8
    SAMPLING = 9
    NOISE = 10
    TEAMS = 11
    LOTTERIES = 13
    CHANCE_RUNS = 14
    DEVIATIONS = 15
    PATIENT = 16


def stream(seed: int | None, *path: int) -> np.random.Generator:
    """Return the random generator at `path` under `seed`, or under a fresh seed for None.

    It is SFC64 because compiled code can continue that stream in a few additions.
    """
    entropy = None if seed is None else check_int("seed", seed, 0)
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(entropy, spawn_key=path)))


def derive(seed: int, *path: int) -> int:
    """Derive a seed for another library, small enough for any of them."""
    return int(stream(seed, *path).integers(2**31))


def stream_states(generators: Iterable[np.random.Generator]) -> Streams:
    """Return the current states of the generators, with one column for each."""
    rows = [generator.bit_generator.state["state"]["state"] for generator in generators]
    return np.ascontiguousarray(np.array(rows, np.uint64).T)


def next_bits(streams: Streams, i: int, advance: bool) -> Any:
    """Return `random_raw()` of stream `i`, and advance the stream only if `advance` is true."""
    at = np.uint64(i)
    a = streams[0, at]
    b = streams[1, at]
    c = streams[2, at]
    count = streams[3, at]
    bits = a + b + count
    # A mask in place of a branch: a vector env cannot predict which games draw.
    change = np.uint64(-np.int64(advance))
    streams[0, at] = a ^ (change & (a ^ b ^ (b >> np.uint64(11))))
    streams[1, at] = b ^ (change & (b ^ (c + (c << np.uint64(3)))))
    streams[2, at] = c ^ (change & (c ^ (((c << np.uint64(24)) | (c >> np.uint64(40))) + bits)))
    streams[3, at] = count + np.uint64(advance)
    return bits


def next_uniform(streams: Streams, i: int) -> Any:
    """Return the next `Generator.random()` of stream `i`."""
    return np.int64(next_bits(streams, i, True) >> np.uint64(11)) * 2.0**-53
