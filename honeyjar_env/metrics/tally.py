"""The running counts that every score is read from: O(n) memory, O(arrivals) work a race."""

from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.metrics.formulas import cycle_earnings, ideal_cycles, window_terms
from honeyjar_env.metrics.races import Indices

NEVER = -(1 << 40)  # a race long before any window
# A row of a digest is a race: its size, its winner if that is 1, and the distinct arrivers of the
# last n races.
DIGEST_COLUMNS = 3
SIZE, WINNER, DISTINCT = range(DIGEST_COLUMNS)


class Tally(NamedTuple):
    """Only arrays, so that compiled code can update them in place. Shapes are (n,) unless noted."""

    payouts: Floats  # (n + 1,): by number of arrivals
    shares: Floats
    shortest: Floats  # the ideal cycle, rounded down
    longest: Floats  # and up
    sizes: Ints  # (n + 1,): races so far, by number of arrivals
    paid: Floats
    reaches: Ints
    first_reach: Ints  # 0 if the agent arrived in the first race, else 1: no score needs more
    last_reach: Ints
    wins: Ints
    first_win: Ints
    last_win: Ints
    longest_gap: Ints
    earnings: Floats  # cadence's, from finished cycles
    window_wins: Ints
    # Rings over the latest races, of a power of two above n:
    ring_sizes: Ints
    ring_winners: Ints
    ring_latest: Ints  # how many agents last arrived in that race
    counts: Ints  # (6,): races, then the window's arguments to `window_terms`
    sums: Floats  # (6,): of `window_terms` over all windows


def new_tally(payouts: Floats, shares: Floats) -> Tally:
    n = len(shares)
    ring = 1 << n.bit_length()
    lengths = {"sizes": n + 1, "counts": 6, "sums": 6}
    counters: list[Any] = [
        np.empty(
            ring if name.startswith("ring") else lengths.get(name, n),
            np.float64 if name in ("paid", "earnings", "sums") else np.int64,
        )
        for name in Tally._fields[4:]
    ]
    tally = Tally(payouts, shares, *ideal_cycles(shares), *counters)
    clear(tally)
    return tally


def clear(t: Tally) -> None:
    for counter in (t.sizes, t.reaches, t.wins, t.first_win, t.longest_gap, t.window_wins):
        counter.fill(0)
    for counter in (t.ring_sizes, t.ring_winners, t.ring_latest, t.counts):
        counter.fill(0)
    for total in (t.paid, t.earnings, t.sums):
        total.fill(0.0)
    t.first_reach.fill(1)
    t.last_reach.fill(NEVER)
    t.last_win.fill(NEVER)


def digest_lists(t: Tally, sizes: Indices, agents: Indices, digest: Ints) -> None:
    """Count the arrivals of more races, in O(arrivals), and fill their `digest` for `fold`."""
    n, ring = len(t.shares), len(t.ring_latest) - 1
    race, distinct, end = t.counts[0], t.counts[1], 0
    for index in range(len(sizes)):
        size = int(sizes[index])
        start, end, agent = end, end + size, 0
        distinct -= t.ring_latest[(race - n) & ring] * (race >= n)
        for entry in range(start, end):
            agent = int(agents[entry])
            if t.last_reach[agent] > race - n:
                t.ring_latest[t.last_reach[agent] & ring] -= 1
            else:
                distinct += 1
            if race == 0:
                t.first_reach[agent] = 0
            t.last_reach[agent] = race
            t.reaches[agent] += 1
            t.paid[agent] += t.payouts[size]
        t.ring_latest[race & ring] = size
        digest[index, 0], digest[index, 1], digest[index, 2] = size, agent, distinct
        race += 1


def digest_table(t: Tally, table: Bools, digest: Ints) -> None:
    """The twin of `digest_lists` for a (races, n) table: more steps, but none to mispredict."""
    n, ring, race = len(t.shares), len(t.ring_latest) - 1, t.counts[0]
    for index in range(len(table)):
        size = winner = distinct = 0
        for agent in range(n):
            size += int(table[index, agent])
        payout = t.payouts[np.uint64(size)]
        for agent in range(n):
            arrived = int(table[index, agent])
            last = t.last_reach[agent]
            t.last_reach[agent] = last = last + ((race - last) & -arrived)
            t.reaches[agent] += arrived
            t.paid[agent] += payout * arrived
            distinct += int(last > race - n)
            winner += agent & -arrived
        if race == 0:
            for agent in range(n):
                t.first_reach[agent] = not table[index, agent]
        digest[index, 0], digest[index, 1], digest[index, 2] = size, winner, distinct
        race += 1
    t.ring_latest.fill(0)
    for agent in range(n):
        t.ring_latest[t.last_reach[agent] & ring] += t.last_reach[agent] >= race - n


def fold(t: Tally, digest: Ints) -> None:
    """Count solo wins and windows. Splitting races over several calls changes no bit.

    A row of `digest` is a race: its size, its winner if that is 1, and the distinct arrivers of
    the last n races.
    """
    n, ring = len(t.shares), len(t.ring_sizes) - 1
    race, distinct, arrivals, solos, once, room = t.counts
    falt, qfalt, ealt, qealt, calt, aalt = t.sums
    for index in range(len(digest)):
        size, winner, distinct = digest[index, 0], digest[index, 1], digest[index, 2]
        if race >= n:  # a race leaves the window
            slot = np.uint64((race - n) & ring)  # unsigned indices skip the wrap-around check
            left = t.ring_sizes[slot]
            arrivals -= max(left, 1)
            room -= (n - left) * (left > 0)
            if left == 1:
                solos -= 1
                once += _count_window_win(t, t.ring_winners[slot], -1)

        slot = np.uint64(race & ring)
        t.ring_sizes[slot] = size
        t.sizes[np.uint64(size)] += 1
        arrivals += max(size, 1)
        room += (n - size) * (size > 0)
        if size == 1:
            t.ring_winners[slot] = winner
            solos += 1
            once += _count_window_win(t, winner, 1)
            _count_win(t, winner, race)

        race += 1
        if race >= n:
            new = window_terms(distinct, arrivals, solos, once, room)
            falt, qfalt, ealt = falt + new[0], qfalt + new[1], ealt + new[2]
            qealt, calt, aalt = qealt + new[3], calt + new[4], aalt + new[5]
    t.counts[0], t.counts[1], t.counts[2] = race, distinct, arrivals
    t.counts[3], t.counts[4], t.counts[5] = solos, once, room
    t.sums[0], t.sums[1], t.sums[2] = falt, qfalt, ealt
    t.sums[3], t.sums[4], t.sums[5] = qealt, calt, aalt


def _count_window_win(t: Tally, agent: int, change: int) -> int:
    """Returns the change in the number of agents with exactly one solo win in the window."""
    before = t.window_wins[agent]
    t.window_wins[agent] = before + change
    return int(before + change == 1) - int(before == 1)


def _count_win(t: Tally, agent: int, race: int) -> None:
    if t.wins[agent]:
        length = race - t.last_win[agent]
        t.earnings[agent] += cycle_earnings(float(length), t.shortest[agent], t.longest[agent])
        t.longest_gap[agent] = max(t.longest_gap[agent], length - 1)
    else:
        t.first_win[agent] = t.longest_gap[agent] = race
    t.wins[agent] += 1
    t.last_win[agent] = race
