"""The paper's learning rule, shared by `QLearner` and the compiled trainer."""

from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import check_float, check_option_names
from honeyjar_env.base.seeds import Stream, stream


class Settings(NamedTuple):
    """The learner's hyperparameters, each from 0 to 1. The defaults are the paper's."""

    learning_rate: float = 0.3
    gamma: float = 0.999
    epsilon_start: float = 0.9
    epsilon_end: float = 0.004
    decay_share: float = 0.75  # the part of the budget over which epsilon falls

    @classmethod
    def of(cls, **settings: Any) -> "Settings":
        check_option_names(settings, cls._fields)
        return cls(**{name: check_float(name, value, 0, 1) for name, value in settings.items()})


def epsilon_at(s: Settings, race: int, budget: int) -> float:
    decay = int(s.decay_share * budget)
    if race >= decay:
        return s.epsilon_end
    return s.epsilon_start - (s.epsilon_start - s.epsilon_end) * race / decay


def choose(stay: float, move: float, draw: float, epsilon: float) -> bool:
    """Return whether to move, choosing ε-greedily from a single uniform draw."""
    return (draw < epsilon / 2) | ((draw >= epsilon) & (move > stay))


def updated(s: Settings, value: float, reward: float, future: float) -> float:
    return value + s.learning_rate * (reward + s.gamma * future - value)


def exploration_stream(seed: int | None, seat: int) -> np.random.Generator:
    return stream(seed, Stream.EXPLORATION, seat)
