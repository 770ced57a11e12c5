"""Sequences of known make-up, as (races, n) tables."""

import numpy as np

from honeyjar_env.base.checks import Bools, Ints


def table_of(winners: Ints, n: int) -> Bools:
    return np.eye(n, dtype=bool)[winners]


def rotation(n: int, races: int, active: int | None = None) -> Bools:
    """Build Perfect Alternation among the first `active` agents."""
    return table_of(np.arange(races) % (active or n), n)


def stuck(n: int, races: int, agents: int, share: float) -> Bools:
    """Build a rotation that `agents` agents leave for the last `share` of the races."""
    before = round(races * (1 - share))
    return np.vstack([rotation(n, before), rotation(n, races - before, n - agents)])


def collisions(n: int, races: int, rate: float, random: np.random.Generator) -> Bools:
    """Build a rotation in which a second agent ties with the winner at the given rate."""
    table = rotation(n, races)
    hit = np.flatnonzero(random.random(races) < rate)
    table[hit, (hit + random.integers(1, n, len(hit))) % n] = True
    return table


def unequal(races: int, percent: int) -> Bools:
    """Build races of two agents, in which the first takes `percent` of the wins evenly."""
    return table_of(np.diff(np.arange(races + 1) * (100 - percent) // 100), 2)


def blocks(n: int, races: int, length: int) -> Bools:
    """Build a rotation in which each agent wins `length` races in a row."""
    return table_of(np.arange(races) // length % n, n)


def shuffled(n: int, races: int, cycles: int, random: np.random.Generator) -> Bools:
    """Build a rotation that is shuffled within each segment of `cycles` cycles."""
    stretches = (np.arange(races) % n).reshape(-1, cycles * n)
    return table_of(random.permuted(stretches, axis=1).ravel(), n)


def noisy(n: int, races: int, rate: float, random: np.random.Generator) -> Bools:
    """Build a rotation in which a fraction `rate` of the races swap winners at random."""
    winners = np.arange(races) % n
    moved = np.flatnonzero(random.random(races) < rate)
    winners[moved] = random.permutation(winners[moved])
    return table_of(winners, n)
