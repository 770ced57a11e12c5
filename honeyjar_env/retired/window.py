"""The counts of the latest races, kept as races enter and leave.

A book is three blocks: the tally of the whole run, a second tally that lags behind it, and a
`Window`. The latest races are the first less the others, exactly, so a reading costs O(n).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Floats, Ints
from honeyjar_env.metrics.races import Indices
from honeyjar_env.retired.exact import ONE, Exact, add, add_parts, subtract
from honeyjar_env.retired.readout import read_tally
from honeyjar_env.retired.tally import AALT, NEVER, RACES, Tally, begin, earned, tally_of

Links = NDArray[np.int32]  # (2, a power of two of at least the window's length)
BOOK_BLOCKS = 3
WHOLE, LAGGING, WINDOW = range(BOOK_BLOCKS)
_OLDEST, _ENTERED = range(2)


class Window(NamedTuple):
    """Arrays are (n,) unless noted, and races are numbered from the start of the run."""

    ends: Ints  # its oldest race, and the first that has not entered yet
    # Of the races that have left:
    sizes: Ints  # (n + 1,)
    reaches: Ints
    paid: Exact
    # Of the races inside:
    opened: Ints  # 1 more than the oldest race, if the agent arrived in it
    wins: Ints
    first_win: Ints
    last_win: Ints
    earnings: Exact
    # An agent's wins whose cycle is longer than all its later ones form a chain.
    widest: Ints  # the first of them, which starts the longest cycle
    narrowest: Ints  # and the last
    cycles: Links  # ring, by race: the distance from a solo win to that agent's next, or 0
    chain: Links  # ring, by race: the distance back along the chain, or 0 if not in it


def window_of(book: Ints, links: Links) -> Window:
    block = book[WINDOW]
    return Window(
        block[0], block[1], block[2], block[3:5], block[5], block[6], block[7], block[8],
        block[9:11], block[11], block[12], links[0], links[1],
    )  # fmt: skip


def new_links(length: int, *shape: int) -> Links:
    return np.zeros((*shape, 2, 1 << (length - 1).bit_length()), np.int32)


def open_book(rules: Floats, book: Ints) -> None:
    """Make a book of zeros into one of no races."""
    for block in (WHOLE, LAGGING):
        begin(tally_of(rules, book[block]))


def oldest_race(book: Ints) -> int:
    return int(book[WINDOW, 0, _OLDEST])


def lag_target(races: int, length: int, n: int) -> int:
    """How far the lagging tally must count: all n-race windows that start before the latest."""
    return min(max(races - length, 0) + n - 1, races)


def slide(
    t: Tally, w: Window, length: int, new: tuple[Indices, Indices], old: tuple[Indices, Indices]
) -> int:
    """Let the `new` races enter. `old` starts with the oldest race; returns its arrivals gone.

    Both are the sizes and the agents of races. `t` gives the rules only.
    """
    left = gone = entry = 0
    for size in new[0]:
        if w.ends[_ENTERED] - w.ends[_OLDEST] == length:
            _leave(t, w, old[1][gone : gone + old[0][left]])
            gone += int(old[0][left])
            left += 1
        if size == 1:
            _enter_win(t, w, int(new[1][entry]))
        entry += int(size)
        w.ends[_ENTERED] += 1
    for agent in old[1][gone : gone + old[0][left]]:
        w.opened[agent] = w.ends[_OLDEST] + 1
    return gone


def _enter_win(t: Tally, w: Window, agent: int) -> None:
    ring = len(w.cycles) - 1
    race = w.ends[_ENTERED]
    oldest = w.ends[_OLDEST]
    w.cycles[race & ring] = w.chain[race & ring] = 0
    if w.wins[agent]:
        last = w.last_win[agent]
        before = w.narrowest[agent]
        w.cycles[last & ring] = race - last
        add(w.earnings, agent, earned(t, agent, race - last))
        while before >= oldest and w.cycles[before & ring] <= race - last:
            step = w.chain[before & ring]
            w.chain[before & ring] = 0
            before -= step
        if before < oldest:
            w.widest[agent] = last
            before = oldest - 1
        w.chain[last & ring] = last - before
        w.narrowest[agent] = last
    else:
        w.first_win[agent] = race
        w.widest[agent] = race
        w.narrowest[agent] = NEVER
    w.wins[agent] += 1
    w.last_win[agent] = race


def _leave(t: Tally, w: Window, agents: Indices) -> None:
    ring = len(w.cycles) - 1
    race = w.ends[_OLDEST]
    pay = int(t.payouts[len(agents)] * ONE)
    w.ends[_OLDEST] += 1
    w.sizes[len(agents)] += 1
    for agent in agents:
        w.reaches[agent] += 1
        add_parts(w.paid, agent, 0, pay)
    if len(agents) == 1:
        agent = agents[0]
        cycle = int(w.cycles[race & ring])
        w.wins[agent] -= 1
        add(w.earnings, agent, -earned(t, agent, cycle))
        w.first_win[agent] = widest = race + cycle
        if w.widest[agent] == race:
            while w.cycles[widest & ring] and not w.chain[widest & ring]:
                widest += w.cycles[widest & ring]
            w.widest[agent] = widest


def copy_recent(rules: Floats, book: Ints, links: Links, block: Ints) -> None:
    """Write into `block` as much of the latest races' own tally as `read_tally` needs."""
    t = tally_of(rules, book[WHOLE])
    lag = tally_of(rules, book[LAGGING])
    w = window_of(book, links)
    out = tally_of(rules, block)
    oldest = w.ends[_OLDEST]
    out.counts[RACES] = t.counts[RACES] - oldest
    for size in range(len(t.sizes)):
        out.sizes[size] = t.sizes[size] - w.sizes[size]
    for term in range(AALT + 1):
        subtract(t.sums, lag.sums, term, out.sums)
    for i in range(len(t.shares)):
        out.reaches[i] = t.reaches[i] - w.reaches[i]
        out.wins[i] = w.wins[i]
        out.first_reach[i] = w.opened[i] != oldest + 1
        out.last_reach[i] = t.last_reach[i] - oldest
        subtract(t.paid, w.paid, i, out.paid)
        out.earnings[0, i] = w.earnings[0, i]
        out.earnings[1, i] = w.earnings[1, i]
        out.first_win[i] = 0
        out.last_win[i] = NEVER
        out.longest_gap[i] = 0
        if w.wins[i]:
            out.first_win[i] = w.first_win[i] - oldest
            out.last_win[i] = w.last_win[i] - oldest
            cycle = w.cycles[w.widest[i] & (len(w.cycles) - 1)]
            out.longest_gap[i] = max(out.first_win[i], cycle - 1)


def read_book(
    rules: Floats,
    book: Ints,
    links: Links,
    block: Ints,
    weights: tuple[float, float],
    families: tuple[int, int],
    values: Floats,
    columns: Floats,
) -> None:
    """Fill `values` with the whole run's `KEYS`, then the latest races'.

    `weights` are RP's α and β.
    """
    if families[1]:
        copy_recent(rules, book, links, block)
    for part in range(2):
        t = tally_of(rules, block if part else book[WHOLE])
        own = values[part * len(values) // 2 : (part + 1) * len(values) // 2]
        read_tally(t, weights[0], weights[1], families[part], own, columns)
