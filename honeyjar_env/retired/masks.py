"""Races as bit masks, one bit for each agent: the quick twin of `digest_lists`. Compiled only."""

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.retired.exact import Exact, add_halves, halves

MAX_MASKED = 62  # agents
_MASKS, _PAY_HIGH, _PAY_LOW = range(3)


def masks_of(table: Bools) -> tuple[Ints, Ints]:
    """The table's cells as one run of bits, and room for `count_masks` to work in."""
    bits = np.zeros(table.size // 64 + 2, np.int64)
    packed = np.packbits(table, bitorder="little")
    bits.view(np.uint8)[: len(packed)] = packed
    return bits, np.empty((3, len(table) + table.shape[1]), np.int64)


def popcount(mask: int) -> int:
    """Written so that the compiler knows it, and uses the processor's instruction."""
    x = np.uint64(mask)
    x -= (x >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    x = (x & pairs) + ((x >> np.uint64(2)) & pairs)
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int(np.int64((x * np.uint64(0x0101010101010101)) >> np.uint64(56)))


def count_masks(
    bits: Ints, work: Ints, first: int, payouts: Floats, last: Ints, reaches: Ints, paid: Exact
) -> tuple[Ints, Ints]:
    """Add the races from number `first` on to each agent's `last` arrival, `reaches` and `paid`.

    Returns each race's mask, and the union of the n masks up to it.
    """
    n = len(last)
    races = work.shape[1] - n
    padded = work[_MASKS]
    masks = padded[n:]
    high = work[_PAY_HIGH]
    low = work[_PAY_LOW]
    padded[:n].fill(0)
    for agent in range(n):  # of earlier races, only each agent's last matters
        if last[agent] > first - n:
            padded[n + last[agent] - first] |= 1 << agent
    for race in range(races):
        word = np.uint64(race * n >> 6)
        shift = np.uint64(race * n & 63)
        rest = np.uint64(bits[word + np.uint64(1)]) << np.uint64(1) << (np.uint64(63) - shift)
        mask = np.int64(np.uint64(bits[word]) >> shift | rest) & ((1 << n) - 1)
        masks[race] = mask
    if 1 << n <= races:
        _count_by_kind(masks, high[: 1 << n], payouts, reaches, paid)
    else:
        _count_by_agent(masks, high, low, payouts, reaches, paid)
    missing = 0
    for race in range(races):
        missing |= masks[race]
    for race in range(races - 1, -1, -1):
        if not missing:
            break
        if masks[race] & missing:
            for agent in range(n):
                if (masks[race] & missing) >> agent & 1:
                    last[agent] = first + race
            missing &= ~masks[race]
    # Each pass doubles the stretch of races that an entry is the union of.
    source = padded[1:]
    target = high
    spare = low
    span = 1
    while span < n:
        step = min(span, n - span)
        later = source[step:]
        for race in range(races + n - span - step):
            target[race] = source[race] | later[race]
        source = target
        target = spare
        spare = source
        span += step
    return masks, source


def _count_by_kind(masks: Ints, counts: Ints, payouts: Floats, reaches: Ints, paid: Exact) -> None:
    """With few agents there are fewer kinds of race than races."""
    counts.fill(0)
    for race in range(len(masks)):
        counts[np.uint64(masks[race])] += 1
    for mask in range(len(counts)):
        count = counts[mask]
        if count:
            high, low = halves(payouts[popcount(mask)])
            for agent in range(len(reaches)):
                own = count * (mask >> agent & 1)
                reaches[agent] += own
                add_halves(paid, agent, (own * high, own * low))


def _count_by_agent(
    masks: Ints, high: Ints, low: Ints, payouts: Floats, reaches: Ints, paid: Exact
) -> None:
    for race in range(len(masks)):
        high[race], low[race] = halves(payouts[np.uint64(popcount(masks[race]))])
    for agent in range(len(reaches)):
        count = highs = lows = 0
        for race in range(len(masks)):
            arrived = -(masks[race] >> agent & 1)
            count = count - arrived
            highs = highs + (high[race] & arrived)
            lows += low[race] & arrived
        reaches[agent] += count
        add_halves(paid, agent, (highs, lows))
