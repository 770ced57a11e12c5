"""All randomness comes from one seed, through streams that never overlap."""

from enum import IntEnum, unique

import numpy as np

from honeyjar_env.base.checks import check_int


@unique
class Stream(IntEnum):
    """The independent random streams under a seed. Changing a number would change results."""

    COINS = 0
    EXPLORATION = 1
    SHUFFLES = 2
    LIBRARIES = 3
    BOOTSTRAP = 4  # this and PERMUTATIONS are unused, but their numbers stay reserved
    COLLISIONS = 5
    ORDERS = 6
    TIMING = 7
    PROTOCOLS = 8
    SAMPLING = 9
    NOISE = 10
    TEAMS = 11
    PERMUTATIONS = 12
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
