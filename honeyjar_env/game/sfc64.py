"""The compiled twin of NumPy's SFC64 generator, for many streams side by side."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Streams = NDArray[np.uint64]  # (4, streams)


def states(generators: Iterable[np.random.Generator]) -> Streams:
    """Where the generators stand now."""
    rows = [generator.bit_generator.state["state"]["state"] for generator in generators]
    return np.ascontiguousarray(np.array(rows, np.uint64).T)


def next_bits(streams: Streams, i: int) -> Any:
    """`bit_generator.random_raw()` of stream i."""
    a, b, c, count = streams[0, i], streams[1, i], streams[2, i], streams[3, i]
    bits = a + b + count
    streams[0, i] = b ^ (b >> np.uint64(11))
    streams[1, i] = c + (c << np.uint64(3))
    streams[2, i] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    streams[3, i] = count + np.uint64(1)
    return bits


def next_uniform(streams: Streams, i: int) -> Any:
    """`Generator.random()` of stream i."""
    return np.int64(next_bits(streams, i) >> np.uint64(11)) * 2.0**-53
