"""Rotational Periodicity: whether each agent wins as often as is its due.

An agent with target share w wins k of ν races alone. Its waiting periods are the gaps between its
wins, and the segments before its first and after its last where those are longer than 0. With r̄
their mean, and r* = 1/w − 1 the ideal wait:

    rs  = min(r̄, r*) / max(r̄, r*)
    wpe = max(0, 1 − |k − wν| / (wν))
    awe = max(0, 1 − |r̄ − r*| / r*)
    rp  = (α rs + β wpe) / (α + β)

The `_reach` scores count every arrival as a win. The periods always sum to ν − k, so r̄ needs only
their number, and RP cannot see the order of the wins.

>>> from honeyjar_env import score
>>> s = score("ABBAABBA")
>>> s.rs, s.wpe, s.rp
(0.775, 1.0, 0.8875)
"""

from collections.abc import Sequence

import numpy as np

from honeyjar_env.metrics.counts import (
    Counts,
    Family,
    Number,
    RaceRecord,
    Segment,
    first_race,
    item,
)

family = Family()


# The counts. A cycle runs from an agent's solo win to its next. Race 0 stands for none.


class GameCounts(Segment):
    """RP needs no count for the game beyond the number of races."""


class AgentCounts:
    wins: int
    first_win: int
    last_win: int
    longest_cycle: int
    longest_cycle_start: int
    arrived_first: int  # 1 if the agent arrived in the segment's first race


class RaceNotes(RaceRecord):
    cycle: int  # the length of the cycle that this win starts; 0 until it ends


# How a race enters and leaves them.


def note_arrival(agent: AgentCounts, match: Segment) -> None:
    """Record that the agent arrived, if this is the first race of the match."""
    if match.races == 0:
        agent.arrived_first = 1


def note_race(agents: Sequence[AgentCounts], latest: Sequence[RaceNotes], number: int) -> None:
    """Store a finished cycle in the race that started it, to leave the window with it."""
    race = item(latest, number)
    race.cycle = 0
    if race.n_arrivals == 1:
        start = agents[race.winner].last_win
        if start > 0 and number - start < len(latest):
            item(latest, start).cycle = number - start


def enter(game: Segment, agents: Sequence[AgentCounts], race: RaceRecord) -> None:
    """Count a solo win, and the cycle that it ends."""
    if race.n_arrivals != 1:
        return
    agent = agents[race.winner]
    cycle = game.last_race - agent.last_win
    if agent.wins == 0:
        agent.first_win = game.last_race
    elif cycle >= agent.longest_cycle:
        agent.longest_cycle = cycle
        agent.longest_cycle_start = agent.last_win
    agent.wins += 1
    agent.last_win = game.last_race


def leave(agents: Sequence[AgentCounts], latest: Sequence[RaceNotes], race: RaceNotes) -> None:
    """Remove the window's oldest race from the counts of its winner."""
    if race.n_arrivals != 1:
        return
    agent = agents[race.winner]
    longest_leaves = agent.longest_cycle_start == agent.first_win
    agent.wins -= 1
    agent.first_win += race.cycle
    if agent.wins == 0:
        agent.first_win = 0
        agent.last_win = 0
    if longest_leaves:  # about once in a window, so the search costs O(1) a race
        agent.longest_cycle = 0
        agent.longest_cycle_start = 0
        start = agent.first_win
        while start < agent.last_win:
            cycle = item(latest, start).cycle
            if cycle <= 0:  # only after a damaged checkpoint that had no checksum
                break
            if cycle >= agent.longest_cycle:
                agent.longest_cycle = cycle
                agent.longest_cycle_start = start
            start += cycle


# The formulas, for any wins.


def ideal_wait(share: Number) -> Number:
    return 1 / share - 1


def mean_wait(wins: Number, won_first: Number, won_last: Number, races: Number) -> Number:
    """Return the mean waiting period, given the wins and whether they lie at either end.

    There is a period before each win and after the last, except for a win in the first or last
    race.
    """
    periods = wins + 1 - won_first - won_last
    return (races - wins) / np.maximum(periods, 1)


def rotational_score(wait: Number, share: Number) -> Number:
    ideal = ideal_wait(share)
    return np.minimum(wait, ideal) / np.maximum(wait, ideal)


def closeness(value: Number, ideal: Number) -> Number:
    """Return 1 if `value` is ideal, falling linearly to 0 at zero and at twice the ideal."""
    return np.maximum(0.0, 1 - np.abs(value - ideal) / ideal)


def rotational_periodicity(rs: Number, wpe: Number, alpha: float, beta: float) -> Number:
    return (alpha * rs + beta * wpe) / (alpha + beta)


# The scores of solo wins.


def current_wait(counts: Counts) -> Number:
    return np.where(counts.wins > 0, counts.last_race - counts.last_win, counts.races)


def longest_wait(counts: Counts) -> Number:
    before_first = np.where(counts.wins > 0, counts.first_win - first_race(counts), 0)
    between = counts.longest_cycle - 1
    return np.maximum.reduce([before_first, between, current_wait(counts)])


@family.game_score
def max_wait(counts: Counts) -> Number:
    return longest_wait(counts).max(axis=0)


@family.agent_score
def rs(counts: Counts) -> Number:
    return rotational_score(avg_wait(counts), counts.shares)


@family.agent_score
def wpe(counts: Counts) -> Number:
    return closeness(counts.wins / counts.races, counts.shares)


@family.agent_score
def awe(counts: Counts) -> Number:
    return closeness(avg_wait(counts), ideal_wait(counts.shares))


@family.agent_score
def avg_wait(counts: Counts) -> Number:
    won_first = counts.first_win == first_race(counts)
    won_last = counts.last_win == counts.last_race
    return mean_wait(counts.wins, won_first, won_last, counts.races)


@family.agent_score
def rp(counts: Counts) -> Number:
    return rotational_periodicity(rs(counts), wpe(counts), counts.alpha, counts.beta)


# The same, with every arrival counted as a win.


@family.agent_score
def rs_reach(counts: Counts) -> Number:
    return rotational_score(avg_wait_reach(counts), counts.shares)


@family.agent_score
def wpe_reach(counts: Counts) -> Number:
    return closeness(counts.arrivals / counts.races, counts.shares)


@family.agent_score
def awe_reach(counts: Counts) -> Number:
    return closeness(avg_wait_reach(counts), ideal_wait(counts.shares))


@family.agent_score
def avg_wait_reach(counts: Counts) -> Number:
    arrived_last = counts.last_arrival == counts.last_race
    return mean_wait(counts.arrivals, counts.arrived_first, arrived_last, counts.races)


@family.agent_score
def rp_reach(counts: Counts) -> Number:
    return rotational_periodicity(rs_reach(counts), wpe_reach(counts), counts.alpha, counts.beta)


# The paper's two mixtures.


@family.agent_score
def rp_mxae(counts: Counts) -> Number:
    return rotational_periodicity(rs_reach(counts), wpe(counts), counts.alpha, counts.beta)


@family.agent_score
def rp_mxax(counts: Counts) -> Number:
    return rotational_periodicity(rs(counts), wpe_reach(counts), counts.alpha, counts.beta)
