"""Who won, where only rewards say so: the two rules of the monitor and of the log reader."""

import struct
from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

Name = TypeVar("Name", bound=Hashable)
_SINGLE = 2.0**-22  # a few roundings of a float32
_DOUBLE = 2.0**-44  # many roundings of a float64


def slack(reward: float) -> float:
    """How far rounding may have moved a reward. Whole numbers are exact."""
    if not 0 < reward % 1 < 1:
        return 0.0
    single = struct.unpack("f", struct.pack("f", reward))[0] == reward
    return abs(reward) * (_SINGLE if single else _DOUBLE)


def highest(totals: Mapping[Name, float], slacks: Mapping[Name, float] | None = None) -> list[Name]:
    """All who have the highest total, or miss it by rounding alone."""
    if not totals:
        return []
    doubt = slacks or {name: slack(total) for name, total in totals.items()}
    top = max(totals, key=totals.__getitem__)
    return [name for name in totals if totals[name] >= totals[top] - doubt[top] - doubt[name]]


def positive(rewards: Mapping[Name, float]) -> list[Name]:
    """All who are paid."""
    return [name for name, reward in rewards.items() if reward > 0]


WINNER_RULES: dict[str, Callable[[Mapping[int, float]], list[int]]] = {
    "highest": highest,
    "positive": positive,
}
