"""A faster version of `count_race` for long tables of few agents. Tests check that the two agree.

A race is a bit mask of its arrivals. There are few kinds of them, so the arrivals are counted once
for each kind, and a span's distinct arrivers are the bits in the union of its masks.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.jit import compiled
from honeyjar_env.metrics import alternation, cadence, rotation, totals
from honeyjar_env.metrics.counts import item
from honeyjar_env.metrics.storage.records import Records

_MOST_AGENTS = 12
_MAX_RACES = 1_000_000  # as often as an exact sum takes one value at once
_BITS_SET = np.bitwise_count(np.arange(2**_MOST_AGENTS))
Masks = NDArray[np.uint16]


def is_worthwhile(table: Bools) -> bool:
    """Return whether a table is narrow and long enough to be counted as bit masks."""
    races, n = table.shape
    return bool(n <= _MOST_AGENTS and 2**n + 2 * n <= races <= _MAX_RACES)


def count_table(
    game: Records,
    agents: Records,
    sizes: Ints,
    latest: Records,
    payouts: Floats,
    ideals: Floats,
    table: Bools,
) -> None:
    """Count a table whose first n races are counted already, into a match with no window."""
    races, n = table.shape
    cells = np.append(np.packbits(table, bitorder="little"), np.zeros(2, np.uint8))
    masks = np.empty(races, np.uint16)
    kinds = np.zeros(2**n, np.int64)
    compiled(_count_arrivals)(agents, payouts, cells, masks, kinds, _BITS_SET)
    unions = masks.copy()
    for back in range(1, n):
        unions[back:] |= masks[:-back]
    compiled(_count_races)(game, agents, sizes, latest, ideals, masks, unions, _BITS_SET)


def _count_arrivals(
    agents: Records,
    payouts: Floats,
    cells: NDArray[np.uint8],
    masks: Masks,
    kinds: Ints,
    bits_set: NDArray[np.uint8],
) -> None:
    """Unpack `cells` into `masks`, and count the arrivals once for each distinct mask."""
    n = len(agents)
    for race in range(len(masks)):
        byte = np.uint32(race * n >> 3)  # unsigned, it skips the check for wrap-around
        nearby = cells[byte] | cells[byte + 1] << 8 | cells[byte + 2] << 16
        masks[race] = (nearby >> (race * n & 7)) & (len(kinds) - 1)
        if race >= n:
            kinds[masks[race]] += 1
    for mask in range(len(kinds)):
        size: Any = np.int64(bits_set[mask])
        for seat in range(n):
            if mask >> seat & 1:
                totals.count_arrival(agents[seat], size, payouts[size], kinds[mask])


def _count_races(
    game: Records,
    agents: Records,
    sizes: Ints,
    latest: Records,
    ideals: Floats,
    masks: Masks,
    unions: Masks,
    bits_set: NDArray[np.uint8],
) -> None:
    n = len(agents)
    for index in range(np.uint64(n), np.uint64(len(masks))):
        number = game.last_race + 1
        race = item(latest, number)
        race.n_arrivals = bits_set[masks[index]]
        if race.n_arrivals == 1:
            race.winner = bits_set[masks[index] - 1]  # as many bits lie below it as its place
        race.handover = 0
        alternation.note_race(agents, latest, game, 0)
        race.distinct = bits_set[unions[index]]
        game.races += 1
        game.last_race = number
        totals.enter(game, agents, sizes, race)
        cadence.enter(game, agents, ideals, race)
        rotation.enter(game, agents, race)
        alternation.enter(game, race, n)

    # Later races need the notes on who arrived last when.
    for back in range(n - 1, -1, -1):
        for seat in range(n):
            if masks[len(masks) - 1 - back] >> seat & 1:
                alternation.note_arrival(agents[seat], latest, game.last_race - back, n)
