"""Finds winners from rewards alone, and checks that the chosen meaning of "won" fits an env."""

import math
import struct
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from honeyjar_env.base.checks import Bools, Floats
from honeyjar_env.base.errors import warn_user

Name = TypeVar("Name", bound=Hashable)
# Why a positive reward may mark no winner. Checkpoints store these words.
SAME_REWARDS = "all agents have had the same reward"
NO_POSITIVE_REWARD = "nobody has had a positive reward"

_SINGLE = 2.0**-22  # a few roundings of a float32
_DOUBLE = 2.0**-44  # many roundings of a float64
_TIES = 20  # steps with winners, from the start
_IDLE_STEPS = 200
_IDLE_GAME_STEPS = 1000
_STEPS_IN_DOUBT = 20  # before a query says why it has no scores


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


class WinnerWarnings:
    """Checks on the winners of each step, each of which warns at most once."""

    def __init__(
        self,
        remedy: str,
        games: int = 1,
        idling_is_normal: bool = False,
        has_capacity: bool = False,
    ) -> None:
        self._remedy = remedy
        self._most_idle = max(_IDLE_STEPS, _IDLE_GAME_STEPS // games)
        self._idle = 0
        self._ties = 0
        # The service scores count ties and idle steps, and say what they are.
        self.watches_ties = not has_capacity
        self.watches_idling = not (idling_is_normal or has_capacity)

    def record_winners(self, steps: int, ties_of_all: int) -> None:
        """Record that `steps` steps had winners, and that all agents won in `ties_of_all`."""
        if ties_of_all < steps:
            self.watches_ties = False
        self._ties += ties_of_all
        if self.watches_ties and self._ties >= _TIES:
            self.watches_ties = False
            warn_user(
                f"All {self._ties:,} races so far are ties of everyone, so the scores say nothing. "
                f"A reward that the team shares looks like this. {self._remedy}"
            )

    def record_idle(self, steps: int, after_a_race: bool) -> None:
        """Record that no game has had a race in the latest `steps` steps."""
        self._idle = steps if after_a_race else self._idle + steps
        if self.watches_idling and self._idle >= self._most_idle:
            self.watches_idling = False
            warn_user(
                f"There has been no race in {self._idle:,} steps, so the scores stand still. "
                f"Rewards that are only costs look like this. {self._remedy}"
            )


class RewardCheck:
    """Whether `"positive_reward"` can tell a winner yet. Until it can, the scores are undefined."""

    def __init__(self) -> None:
        self.can_tell = False
        self._steps = 0
        self._has_paid = False
        self._has_paid_in_company = False
        self._has_differed = False
        self._has_warned = False

    @property
    def doubt(self) -> str | None:
        """The reason why the scores are undefined, or None if there is none."""
        if self.can_tell or not self._steps:
            return None
        return SAME_REWARDS if self._has_paid else NO_POSITIVE_REWARD

    def record(self, rewards: Floats, present: Bools) -> None:
        """Record (steps, games, agents) rewards, of which only those of present agents count."""
        most = rewards.max(axis=-1, initial=-np.inf, where=present)
        least = rewards.min(axis=-1, initial=np.inf, where=present)
        is_paid = most > 0
        has_company = is_paid & (present.sum(axis=-1) > 1)
        self._note(len(rewards), is_paid.any(), has_company.any(), (most > least).any())

    def record_step(self, rewards: Sequence[float]) -> None:
        """Record one step of one game, given the rewards of the agents who are present."""
        most = max(rewards, default=0.0)
        has_company = most > 0 and len(rewards) > 1
        self._note(1, most > 0, has_company, most > min(rewards, default=0.0))

    def _note(self, steps: int, has_paid: Any, has_company: Any, has_differed: Any) -> None:
        self._steps += steps
        self._has_paid |= bool(has_paid)
        self._has_paid_in_company |= bool(has_company)  # an agent who is alone has clearly won
        self._has_differed |= bool(has_differed)
        self.can_tell = self._has_paid and (self._has_differed or not self._has_paid_in_company)

    def restore(self, doubt: str | None, has_winners: bool) -> None:
        """Go on from a checkpoint that was saved with this `doubt`, or from a log."""
        self._steps = 0 if doubt is None else 1
        self._has_paid = has_winners
        self._has_paid_in_company = doubt == SAME_REWARDS
        self._has_differed = False
        self.can_tell = has_winners and doubt is None

    def warn_once(self) -> None:
        """Say why the scores are undefined, unless there have been only a few steps."""
        if self.doubt and self._steps >= _STEPS_IN_DOUBT and not self._has_warned:
            self._has_warned = True
            warn_user(f"The scores are undefined. {cannot_tell(self.doubt)}")
