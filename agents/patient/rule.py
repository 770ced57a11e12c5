"""The patient learner's rule. `PatientQLearner` and the compiled trainer both call it."""

from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import check_float, check_option_names
from honeyjar_env.base.seeds import Stream, stream

SIT_OUT, RUN = range(2)
NOBODY = 0  # the state before any solo win; after one, it is 1 + the winner's flag
MATCH_RACES = 200
RACES_PER_AGENT = 50_000


class PatientSettings(NamedTuple):
    gamma: float = 0.98
    rate_up: float = 0.1  # the step size towards a higher target
    rate_down: float = 0.01  # the step size towards a lower target
    epsilon_start: float = 0.1
    epsilon_end: float = 0.01

    @classmethod
    def of(cls, **settings: float) -> "PatientSettings":
        check_option_names(settings, cls._fields)
        lowest = {"epsilon_start": 1e-9, "epsilon_end": 1e-9}  # its fall is geometric
        return cls(**{k: check_float(k, v, lowest.get(k, 0), 1) for k, v in settings.items()})


def exploration_stream(seed: int | None, seat: int) -> np.random.Generator:
    return stream(seed, Stream.PATIENT, seat)


def epsilon_at(settings: PatientSettings, race: int, races: int) -> Any:
    """Return the exploration rate, which decays geometrically and then stays constant."""
    progress = min(race / races, 1.0)
    return settings.epsilon_start * (settings.epsilon_end / settings.epsilon_start) ** progress


def choose(sit_out: float, run: float, draw: float, epsilon: float) -> int:
    """Choose an action ε-greedily from one uniform `draw`, breaking ties at random."""
    if draw < epsilon:
        return int(draw < epsilon / 2)
    if sit_out == run:
        return int(draw < (1 + epsilon) / 2)
    return int(run > sit_out)


def target(
    settings: PatientSettings, cut: bool, arrived: bool, reward: float, best_next: float
) -> float:
    """Return the Q-learning target. With `cut`, the return ends at the agent's own arrival."""
    if cut and arrived:
        return reward
    return reward + settings.gamma * best_next


def updated(settings: PatientSettings, value: float, target: float) -> float:
    """Move a value towards its target, more slowly downwards than upwards.

    A low target may only reflect another agent's exploration.
    """
    rate = settings.rate_up if target > value else settings.rate_down
    return value + rate * (target - value)
