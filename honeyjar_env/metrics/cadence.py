"""Cadence: whether each agent's wins come at their due distance. It is this project's own.

An agent with target share w has an ideal cycle of c = 1/w races. Over ν races, it earns:

    from one solo win to the next, L races later    L · min(1, L / ⌊c⌋, ⌈c⌉ / L)
    before its first win, at index a                min(a, ⌈c⌉ − 1)
    from its last win, at index b                   min(ν − b, ⌈c⌉)

Its cadence is the earnings over ν, and 0 with no win. With equal shares, the mean over the agents
is 1 if and only if the series is Perfect Alternation.

>>> from honeyjar_env import score
>>> score("ABABABAB").cadence, score("AAAABBBB").cadence
(1.0, 0.4375)
"""

from collections.abc import Sequence

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.metrics import rotation
from honeyjar_env.metrics.counts import (
    Counts,
    ExactSum,
    Family,
    Number,
    RaceRecord,
    Segment,
    add,
    first_race,
)

family = Family()


# The counts. The wins themselves are counted by `rotation`.


class AgentCounts(rotation.AgentCounts):
    earnings: ExactSum  # from the cycles that lie wholly inside the segment


# How a race enters and leaves them. `ideals` is (2, n): `ideal_cycles` of the shares.


def enter(game: Segment, agents: Sequence[AgentCounts], ideals: Floats, race: RaceRecord) -> None:
    """Add the cycle that this win ends. It must be called before `rotation` counts the win."""
    if race.n_arrivals != 1:
        return
    seat = race.winner
    agent = agents[seat]
    if agent.wins > 0:
        cycle = float(game.last_race - agent.last_win)
        add(agent.earnings, cycle_earnings(cycle, ideals[0, seat], ideals[1, seat]), 1)


def leave(agents: Sequence[AgentCounts], ideals: Floats, race: rotation.RaceNotes) -> None:
    """Remove the cycle that this win starts."""
    if race.n_arrivals == 1:
        seat = race.winner
        cycle = float(race.cycle)
        add(agents[seat].earnings, cycle_earnings(cycle, ideals[0, seat], ideals[1, seat]), -1)


# The formulas.


def exact_cycles(shares: Floats) -> Floats:
    """Return each agent's ideal number of races from one win to the next."""
    return np.round(1 / shares, 9)  # 1 / (1 / 49) is not 49


def ideal_cycles(shares: Floats) -> tuple[Floats, Floats]:
    """Return each agent's ideal cycle rounded down and rounded up to whole races."""
    ideal = exact_cycles(shares)
    return np.floor(ideal), np.ceil(ideal)


def cycle_earnings(length: Number, shortest: Number, longest: Number) -> Number:
    """Return what an agent earns for a cycle of `length` races between two wins."""
    if_too_short = length * length / shortest
    return np.minimum(np.minimum(length, if_too_short), longest)


def end_earnings(before_first: Number, from_last: Number, longest: Number) -> Number:
    """Return what an agent earns for the races before its first win and after its last."""
    return np.minimum(before_first, longest - 1) + np.minimum(from_last, longest)


@family.agent_score
def cadence(counts: Counts) -> Number:
    _, longest = ideal_cycles(counts.shares)
    before_first = counts.first_win - first_race(counts)
    from_last = counts.last_race - counts.last_win + 1
    earnings = counts.earnings + end_earnings(before_first, from_last, longest)
    return np.where(counts.wins > 0, earnings / counts.races, 0.0)
