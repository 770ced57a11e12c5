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
from honeyjar_env.metrics.counts import Counts, Family, Number, Race, Stretch, first_race
from honeyjar_env.metrics.storage.exact import ExactSum, add

family = Family()


# The counts. The wins themselves are counted by `rotation`.


class AgentCounts(rotation.AgentCounts):
    earnings: ExactSum  # of the cycles that lie wholly in the stretch


# How a race enters and leaves them. `ideals` is (2, n): `ideal_cycles` of the shares.


def enter(game: Stretch, agents: Sequence[AgentCounts], ideals: Floats, race: Race) -> None:
    """A cycle enters with the win that ends it. `rotation` has not counted that win yet."""
    if race.n_arrivals != 1:
        return
    seat = race.winner
    agent = agents[seat]
    if agent.wins > 0:
        cycle = float(game.last_race - agent.last_win)
        add(agent.earnings, cycle_earnings(cycle, ideals[0, seat], ideals[1, seat]), 1)


def leave(agents: Sequence[AgentCounts], ideals: Floats, race: rotation.RaceNotes) -> None:
    """A cycle leaves with the win that starts it."""
    if race.n_arrivals == 1:
        seat = race.winner
        cycle = float(race.cycle)
        add(agents[seat].earnings, cycle_earnings(cycle, ideals[0, seat], ideals[1, seat]), -1)


# The formulas.


def exact_cycles(shares: Floats) -> Floats:
    """The races from one win to the next that keep each agent on its share."""
    return np.round(1 / shares, 9)  # 1 / (1 / 49) is not 49


def ideal_cycles(shares: Floats) -> tuple[Floats, Floats]:
    """The shortest and the longest cycle, in whole races, that keep an agent on its share."""
    ideal = exact_cycles(shares)
    return np.floor(ideal), np.ceil(ideal)


def cycle_earnings(length: Number, shortest: Number, longest: Number) -> Number:
    if_too_short = length * length / shortest
    return np.minimum(np.minimum(length, if_too_short), longest)


def end_earnings(before_first: Number, from_last: Number, longest: Number) -> Number:
    """Of the races before an agent's first win, and of those from its last win on."""
    return np.minimum(before_first, longest - 1) + np.minimum(from_last, longest)


@family.agent_score
def cadence(counts: Counts) -> Number:
    _, longest = ideal_cycles(counts.shares)
    before_first = counts.first_win - first_race(counts)
    from_last = counts.last_race - counts.last_win + 1
    earnings = counts.earnings + end_earnings(before_first, from_last, longest)
    return np.where(counts.wins > 0, earnings / counts.races, 0.0)
