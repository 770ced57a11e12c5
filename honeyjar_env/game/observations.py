"""The observation types. After the n positions, a type may show n flags from earlier races."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Outcome(NamedTuple):
    """The outcome of a race for one agent."""

    was_flagged: bool
    arrived: bool
    arrivals: int
    n_agents: int


class ObservationType(NamedTuple):
    is_flagged: Callable[[Outcome], bool] | None  # after a race; None shows no flags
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
        outcome = Outcome(bool(was_flagged), bool(arrived), arrivals, n_agents)
        table[arrivals, was_flagged, arrived] = is_flagged(outcome)
    return table
