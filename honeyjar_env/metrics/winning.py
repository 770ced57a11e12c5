"""The two rules that find winners from rewards alone, for the monitor and the log reader."""

import math
import struct
from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np

from honeyjar_env.base.checks import Floats

Name = TypeVar("Name", bound=Hashable)
# Why a positive reward may mark no winner. Checkpoints store these words.
SAME_REWARDS = "all agents have had the same reward"
NO_POSITIVE_REWARD = "nobody has had a positive reward"

_SINGLE = 2.0**-22  # a few roundings of a float32
_DOUBLE = 2.0**-44  # many roundings of a float64


def slack(reward: float) -> float:
    """Return the largest rounding error that a reward may have. Whole numbers have none."""
    if not 0 < reward % 1 < 1:
        return 0.0
    single = struct.unpack("f", struct.pack("f", reward))[0] == reward
    return abs(reward) * (_SINGLE if single else _DOUBLE)


def added_slack(reward: float, total: float) -> float:
    """Return the rounding error that a return gains when `reward` brings it to `total`."""
    is_exact = not (reward % 1 or total % 1) or not reward
    return 0.0 if is_exact else slack(reward) + math.ulp(total)


def slacks(rewards: Floats) -> Floats:
    """Compute `slack` for an array. A test checks that the two agree."""
    with np.errstate(invalid="ignore"):
        is_fraction = (rewards % 1 > 0) & (rewards % 1 < 1)
    fractions = np.where(is_fraction, rewards, 0)
    return np.abs(fractions) * np.where(fractions.astype(np.float32) == rewards, _SINGLE, _DOUBLE)


def added_slacks(rewards: Floats, totals: Floats) -> Floats:
    """Compute `added_slack` for arrays."""
    is_exact = ((rewards % 1 == 0) & (totals % 1 == 0)) | (rewards == 0)
    return np.where(is_exact, 0.0, slacks(rewards) + np.spacing(np.abs(totals)))


def highest(totals: Mapping[Name, float], errors: Mapping[Name, float]) -> list[Name]:
    """Return the agents with the highest total, counting differences of rounding as ties."""
    if not totals:
        return []
    top = max(totals, key=totals.__getitem__)
    return [name for name in totals if totals[name] >= totals[top] - errors[top] - errors[name]]


def cannot_tell(doubt: str) -> str:
    """Return the message for an env in which a positive reward does not mark the winners."""
    return (
        f'So far {doubt}, so "positive_reward" cannot tell who wins. Pass as winners= a function '
        "that names who holds the resource."
    )
