"""The totals: how the races ended, and what each agent earned. None of them depends on order.

Over ν races, with R an agent's return in jars under the payoff rule and k its solo wins:

    efficiency      = ΣR / ν
    reward_fairness = ΣR / (n max R)
    reward_min_max  = min R / max R
    jain            = (Σk)² / (n Σk²)

>>> from honeyjar_env import score
>>> s = score("AAB{AB}")
>>> s.tie_rate, s.efficiency, s.reward_fairness, s.reward_min_max, s.jain
(0.25, 0.75, 0.75, 0.5, 0.9)
"""

from collections.abc import Sequence

import numpy as np

from honeyjar_env.base.checks import Ints
from honeyjar_env.metrics.counts import (
    Counts,
    ExactSum,
    Family,
    Number,
    RaceRecord,
    Segment,
    add,
    sum_over_agents,
)

family = Family()


# The counts. Beside them is `sizes`, whose entry k is the number of races with k arrivals.


class GameCounts(Segment):
    handovers: int  # chance needs them, where repeats are merged


class AgentCounts:
    arrivals: int
    paid: ExactSum  # in jars


# How a race enters and leaves them.


def count_arrival(agent: AgentCounts, size: int, payout: float, times: int) -> None:
    """Count `times` arrivals of an agent in races of this size. −1 removes one."""
    agent.arrivals += times
    add(agent.paid, payout, times)


def enter(game: GameCounts, agents: Sequence[AgentCounts], sizes: Ints, race: RaceRecord) -> None:
    sizes[race.n_arrivals] += 1
    game.handovers += race.handover


def leave(game: GameCounts, agents: Sequence[AgentCounts], sizes: Ints, race: RaceRecord) -> None:
    sizes[race.n_arrivals] -= 1
    game.handovers -= race.handover


# The formulas.


@family.game_score
def races(counts: Counts) -> Number:
    return counts.races


@family.game_score
def solo_rate(counts: Counts) -> Number:
    return counts.sizes[1] / counts.races


@family.game_score
def tie_rate(counts: Counts) -> Number:
    ties = counts.races - counts.sizes[0] - counts.sizes[1]
    return ties / counts.races


@family.game_score
def empty_rate(counts: Counts) -> Number:
    return counts.sizes[0] / counts.races


@family.game_score
def efficiency(counts: Counts) -> Number:
    return np.minimum(_jars_paid(counts) / counts.races, 1.0)  # n parts of 1/n can round past 1


@family.game_score
def reward_fairness(counts: Counts) -> Number:
    most = counts.paid.max(axis=0)
    least = counts.paid.min(axis=0)
    fairness = np.minimum(_jars_paid(counts) / (counts.n * most), 1.0)
    fairness = np.where(least == most, 1.0, fairness)  # exactly, whatever the rounding
    return np.where(most > 0, fairness, 0.0)


@family.game_score
def reward_min_max(counts: Counts) -> Number:
    most = counts.paid.max(axis=0)
    least = counts.paid.min(axis=0)
    return np.where(most > 0, least / most, 0.0)


@family.game_score
def jain(counts: Counts) -> Number:
    wins = counts.wins.astype(float)
    total = sum_over_agents(wins)
    squares = sum_over_agents(wins**2)
    return np.where(total > 0, total**2 / (counts.n * squares), 0.0)


def _jars_paid(counts: Counts) -> Number:
    jars_by_size = np.arange(counts.n + 1) * counts.payouts
    return np.add.accumulate(counts.sizes * jars_by_size[:, None])[-1]


def equality(pay: Number) -> Number:
    """Return 1 − Gini of the agents' actual returns, which only a monitor or a tracker knows.

    Gini is Σᵢⱼ |Rᵢ − Rⱼ| / (2 n ΣR). It is not defined if a total is negative, or all are 0.

    >>> equality(np.array([[10.0], [1.0], [1.0], [1.0]])).round(2)
    array([0.48])
    """
    n = len(pay)
    ranked = np.sort(pay, axis=0)
    # The step from the i-th poorest agent to the next lies between i (n − i) pairs.
    poorer = np.arange(1, n)[:, None]
    differences = 2 * sum_over_agents(np.diff(ranked, axis=0) * poorer * (n - poorer))
    total = sum_over_agents(ranked)
    is_defined = (ranked[0] >= 0) & (total > 0)
    gini = differences / (2 * n * np.where(is_defined, total, np.nan))
    return 1 - gini
