"""A compiled version of NumPy's SFC64 generator, for many streams side by side."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Streams = NDArray[np.uint64]  # (4, streams)


def states(generators: Iterable[np.random.Generator]) -> Streams:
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
