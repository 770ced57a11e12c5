"""The payoff rules and the observation types, as tables that every form of the game reads.

A payoff rule gives the reward of each arrival. After the n positions, an observation type may show
n flags from earlier races.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Floats

# name: (n, k) -> (each share of a tie among k, each share when all n arrive)
PAYOFFS: dict[str, Callable[[int, Floats], tuple[Floats | float, float]]] = {
    "ilf": lambda n, k: (1 / n, 0.0),
    "iqf": lambda n, k: (1 / n**2, 0.0),
    "rosenthal": lambda n, k: (1 / k, 1 / n),
}


def payout_table(payoff: str, n_agents: int) -> Floats:
    """Return an array whose entry k is the fraction of `r_high` that each of k arrivals gets.

    >>> payout_table("ilf", 4).tolist()
    [0.0, 1.0, 0.25, 0.25, 0.0]
    """
    table = np.zeros(n_agents + 1)
    table[1] = 1.0
    ties = np.arange(2, n_agents, dtype=np.float64)
    table[2:n_agents], table[n_agents] = PAYOFFS[payoff](n_agents, ties)
    return table


class RaceOutcome(NamedTuple):
    """The outcome of a race for one agent."""

    was_flagged: bool
    arrived: bool
    arrivals: int
    n_agents: int


class ObservationType(NamedTuple):
    is_flagged: Callable[[RaceOutcome], bool] | None  # after a race; None shows no flags
    patterns: Callable[[int], int] = lambda n: 2**n  # of n flags, at most: it sizes the Q-tables


OBSERVATION_TYPES = {
    "type_a": ObservationType(None, patterns=lambda n: 1),
    "type_b": ObservationType(
        lambda race: race.arrived and race.arrivals == 1, patterns=lambda n: n + 1
    ),
    "type_b_arrivals": ObservationType(lambda race: race.arrived),
    "last_winner": ObservationType(
        lambda race: race.arrived if race.arrivals == 1 else race.was_flagged,
        patterns=lambda n: n + 1,
    ),
}


def flag_table(observation: str, n_agents: int) -> NDArray[np.uint8]:
    """Build the lookup table of an agent's next flag, by [arrivals, was flagged, arrived].

    Every form of the game uses this table. It is empty if the observation type has no flags.

    >>> flag_table("type_b", 2)[:, 0, 1].tolist()
    [0, 1, 0]
    """
    is_flagged = OBSERVATION_TYPES[observation].is_flagged
    if is_flagged is None:
        return np.zeros((0, 2, 2), np.uint8)
    table = np.zeros((n_agents + 1, 2, 2), np.uint8)
    for arrivals, was_flagged, arrived in np.ndindex(table.shape):
        outcome = RaceOutcome(bool(was_flagged), bool(arrived), arrivals, n_agents)
        table[arrivals, was_flagged, arrived] = is_flagged(outcome)
    return table
