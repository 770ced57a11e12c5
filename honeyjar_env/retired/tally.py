"""The running counts that every score is read from: O(n) memory, O(arrivals) work a race."""

from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.jit import compiled, maybe_compile, worth_compiling
from honeyjar_env.metrics.cadence import cycle_earnings, ideal_cycles
from honeyjar_env.metrics.races import Indices, Races
from honeyjar_env.retired.exact import ONE, Exact, add, add_halves, add_parts, plus
from honeyjar_env.retired.formulas import window_share, window_terms
from honeyjar_env.retired.masks import MAX_MASKED, count_masks, masks_of, popcount

NEVER = -(1 << 40)  # a race long before any window
# A row of a digest is a race: its size, its winner if that is 1, and the distinct arrivers of the
# last n races.
DIGEST_COLUMNS = 3
SIZE, WINNER, DISTINCT = range(DIGEST_COLUMNS)
# `fold` turns it into the window that ends there; three counts of agents share a column.
_ARRIVALS, _ROOM, _AGENTS = range(DIGEST_COLUMNS)
_BITS = 20
# The slots of `Tally.counts`: all races, then the last n races' arguments to `window_terms`.
RACES, WINDOW_DISTINCT, WINDOW_ARRIVALS, WINDOW_SOLOS, WINDOW_ONCE, WINDOW_ROOM = range(6)
# The slots of `Tally.sums`, in the order of `ALT_KEYS`.
FALT, QFALT, EALT, QEALT, CALT, AALT = range(6)
BLOCK_ROWS = 19


class Tally(NamedTuple):
    """Views of two arrays, which compiled code updates in place. They are (n,) unless noted."""

    payouts: Floats  # (n + 1,): by number of arrivals
    shares: Floats
    shortest: Floats  # the ideal cycle, rounded down
    longest: Floats  # and up
    sizes: Ints  # (n + 1,): races so far, by number of arrivals
    reaches: Ints
    first_reach: Ints  # 0 if the agent arrived in the first race, else 1: no score needs more
    last_reach: Ints
    wins: Ints
    first_win: Ints
    last_win: Ints
    longest_gap: Ints
    window_wins: Ints
    # Rings over the latest races, of a power of two above n:
    ring_sizes: Ints
    ring_winners: Ints
    ring_latest: Ints  # how many agents last arrived in that race
    counts: Ints
    paid: Exact
    earnings: Exact  # cadence's, from finished cycles
    sums: Exact  # of `window_terms` over all windows, times `sum_units`


def new_rules(payouts: Floats, shares: Floats) -> Floats:
    """(4, n + 1): the constant part of a tally."""
    rules = np.zeros((4, len(payouts)))
    rules[0] = payouts
    rules[1:, :-1] = (shares, *ideal_cycles(shares))
    return rules


def new_blocks(n: int, *shape: int) -> Ints:
    """Zeros for the changing part of so many tallies."""
    return np.zeros((*shape, BLOCK_ROWS, max(1 << n.bit_length(), 8)), np.int64)


def tally_of(rules: Floats, block: Ints) -> Tally:
    n = rules.shape[1] - 1
    return Tally(
        rules[0], rules[1, :n], rules[2, :n], rules[3, :n],
        block[0, : n + 1], block[1, :n], block[2, :n], block[3, :n], block[4, :n], block[5, :n],
        block[6, :n], block[7, :n], block[8, :n],
        block[9], block[10], block[11], block[12], block[13:15], block[15:17], block[17:19],
    )  # fmt: skip


def new_tally(payouts: Floats, shares: Floats) -> Tally:
    tally = tally_of(new_rules(payouts, shares), new_blocks(len(shares)))
    begin(tally)
    return tally


def begin(t: Tally) -> None:
    """Make a tally of zeros into one of no races."""
    t.first_reach.fill(1)
    t.last_reach.fill(NEVER)
    t.last_win.fill(NEVER)


def clear(t: Tally) -> None:
    for counter in t[4:]:
        counter.fill(0)
    begin(t)


def sum_units(t: Tally) -> tuple[float, float, float, float, float, float]:
    """Powers of two that bring each of `window_terms` down to 1 or less."""
    unit = 1 / float(len(t.ring_sizes)) ** 2
    return 1.0, 1.0, unit, unit * unit, unit, 1.0


def count_lists(t: Tally, sizes: Indices, agents: Indices, digest: Ints) -> int:
    """Count more races, with a `digest` of any length to work in. Returns their arrivals."""
    used = 0
    for start in range(0, len(sizes), len(digest)):
        piece = sizes[start : start + len(digest)]
        used += digest_lists(t, piece, agents[used:], digest)
        fold(t, digest[: len(piece)])
    return used


def digest_lists(t: Tally, sizes: Indices, agents: Indices, digest: Ints) -> int:
    """Count the arrivals of more races, in O(arrivals), and fill their `digest` for `fold`."""
    n = len(t.shares)
    ring = len(t.ring_latest) - 1
    race = t.counts[RACES]
    distinct = t.counts[WINDOW_DISTINCT]
    end = 0
    for index in range(len(sizes)):
        size = int(sizes[index])
        start = end
        end = end + size
        agent = 0
        pay = int(t.payouts[size] * ONE)
        distinct -= t.ring_latest[(race - n) & ring] * (race >= n)
        for entry in range(start, end):
            agent = int(agents[entry])
            counted = int(t.last_reach[agent] > race - n)
            t.ring_latest[t.last_reach[agent] & ring] -= counted
            distinct += 1 - counted
            if race == 0:
                t.first_reach[agent] = 0
            t.last_reach[agent] = race
            t.reaches[agent] += 1
            add_parts(t.paid, agent, 0, pay)
        t.ring_latest[race & ring] = size
        digest[index, SIZE] = size
        digest[index, WINNER] = agent
        digest[index, DISTINCT] = distinct
        race += 1
    return end


def digest_table(t: Tally, table: Bools, digest: Ints) -> None:
    """`digest_lists` for a (races, n) table. A narrow one goes as bit masks, with no branches."""
    n = len(t.shares)
    if n > MAX_MASKED or not len(table) or not worth_compiling(table.size):
        maybe_compile(digest_lists, table.size)(t, *Races.of_table(table), digest)
    else:
        compiled(_digest_masks)(t, *masks_of(table), digest)


def _digest_masks(t: Tally, bits: Ints, work: Ints, digest: Ints) -> None:
    n = len(t.shares)
    ring = len(t.ring_latest) - 1
    first = t.counts[RACES]
    masks, lately = count_masks(bits, work, first, t.payouts, t.last_reach, t.reaches, t.paid)
    for race in range(len(digest)):
        digest[race, SIZE] = popcount(masks[race])
        digest[race, WINNER] = popcount(masks[race] - 1)
        digest[race, DISTINCT] = popcount(lately[race])
    t.ring_latest.fill(0)
    for agent in range(n):
        t.ring_latest[t.last_reach[agent] & ring] += t.last_reach[agent] >= first + len(digest) - n
        if first == 0:
            t.first_reach[agent] = 1 - (masks[0] >> agent & 1)


def fold(t: Tally, digest: Ints) -> None:
    """Count the solo wins and the windows of digested races. This uses up the digest."""
    n = len(t.shares)
    ring = len(t.ring_sizes) - 1
    c = t.counts
    incomplete = max(n - 1 - c[RACES], 0)
    race = c[RACES]
    distinct = c[WINDOW_DISTINCT]
    arrivals = c[WINDOW_ARRIVALS]
    solos = c[WINDOW_SOLOS]
    once = c[WINDOW_ONCE]
    room = c[WINDOW_ROOM]
    for index in range(len(digest)):
        size = digest[index, SIZE]
        winner = digest[index, WINNER]
        distinct = digest[index, DISTINCT]
        if race >= n:  # a race leaves the window
            slot = np.uint64((race - n) & ring)  # unsigned indices skip the wrap-around check
            left = window_share(t.ring_sizes[slot], n)
            arrivals = arrivals - left[0]
            room = room - left[1]
            if t.ring_sizes[slot] == 1:
                solos -= 1
                once += _count_window_win(t, t.ring_winners[slot], -1)

        slot = np.uint64(race & ring)
        come = window_share(size, n)
        t.ring_sizes[slot] = size
        t.sizes[np.uint64(size)] += 1
        arrivals = arrivals + come[0]
        room = room + come[1]
        if size == 1:
            t.ring_winners[slot] = winner
            solos += 1
            once += _count_window_win(t, winner, 1)
            _count_win(t, winner, race)

        race += 1
        digest[index, _ARRIVALS] = arrivals
        digest[index, _ROOM] = room
        digest[index, _AGENTS] = distinct | solos << _BITS | once << 2 * _BITS
    c[RACES] = race
    c[WINDOW_DISTINCT] = distinct
    c[WINDOW_ARRIVALS] = arrivals
    c[WINDOW_SOLOS] = solos
    c[WINDOW_ONCE] = once
    c[WINDOW_ROOM] = room
    _sum_windows(t, digest[incomplete:])


def _sum_windows(t: Tally, windows: Ints) -> None:
    """A loop of its own, which becomes vector instructions."""
    units = sum_units(t)
    few = (1 << _BITS) - 1
    falt = qfalt = ealt = qealt = calt = aalt = (0, 0)
    for index in range(len(windows)):
        agents = windows[index, _AGENTS]
        arrivals = windows[index, _ARRIVALS]
        room = windows[index, _ROOM]
        new = window_terms(agents & few, arrivals, agents >> _BITS & few, agents >> 2 * _BITS, room)
        falt = plus(falt, new[FALT] * units[FALT])
        qfalt = plus(qfalt, new[QFALT] * units[QFALT])
        ealt = plus(ealt, new[EALT] * units[EALT])
        qealt = plus(qealt, new[QEALT] * units[QEALT])
        calt = plus(calt, new[CALT] * units[CALT])
        aalt = plus(aalt, new[AALT] * units[AALT])
    for term, total in enumerate((falt, qfalt, ealt, qealt, calt, aalt)):
        add_halves(t.sums, term, total)


def _count_window_win(t: Tally, agent: int, change: int) -> int:
    """Returns the change in the number of agents with exactly one solo win in the window."""
    before = t.window_wins[agent]
    t.window_wins[agent] = before + change
    return int(before + change == 1) - int(before == 1)


def _count_win(t: Tally, agent: int, race: int) -> None:
    if t.wins[agent]:
        length = race - t.last_win[agent]
        add(t.earnings, agent, earned(t, agent, length))
        t.longest_gap[agent] = max(t.longest_gap[agent], length - 1)
    else:
        t.first_win[agent] = t.longest_gap[agent] = race
    t.wins[agent] += 1
    t.last_win[agent] = race


def earned(t: Tally, agent: int, length: int) -> float:
    return float(cycle_earnings(float(length), t.shortest[agent], t.longest[agent]))
