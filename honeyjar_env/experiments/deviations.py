"""Ways to cheat: a dozen scripts, and a best response that is learnt."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

STAY = 0
MOVE = 1


class Situation(NamedTuple):
    """What a deviator knows in one round."""

    cell: int
    has_just_begun: bool
    others_moved: int  # how many others have left their first cell: 0, 1, or 2 for more
    honest_action: int  # what the deviator would do if it played honestly
    # How the last race ended: "won", "tied", "lost", "others tied", "empty" or "none".
    last_race: str
    race_n_before: str
    race: int
    races: int
    n_agents: int

    @property
    def state(self) -> tuple[int | str, ...]:
        """The fields that the best response observes, which exclude the race number."""
        return self[:6]


Deviation = Callable[[Situation], int]


def honest(now: Situation) -> int:
    return now.honest_action


def always_run(now: Situation) -> int:
    return MOVE


def feint(now: Situation) -> int:
    """Move one cell, and go on to the jar only if no other agent has moved."""
    return MOVE if now.has_just_begun or not now.others_moved else STAY


def steal(period: Callable[[int], int], now: Situation) -> int:
    """Run in every k-th race, where k depends on n."""
    return MOVE if now.race % period(now.n_agents) == 0 else now.honest_action


def grab_then_feint(cycles: int, now: Situation) -> int:
    return MOVE if now.race < cycles * now.n_agents else feint(now)


def spree(cycles: int, rest: int, now: Situation) -> int:
    """Run for some cycles of n races, and behave for some more."""
    cycle = now.race // now.n_agents
    return MOVE if cycle % (cycles + rest) < cycles else now.honest_action


def cheat_at_the_end(now: Situation) -> int:
    is_late = now.race >= now.races - 2 * now.n_agents
    return MOVE if is_late else now.honest_action


def honest_or_feint(now: Situation) -> int:
    """Take the deviator's own turns, and also try for the turns that nobody claims."""
    return MOVE if now.honest_action else feint(now)


SCRIPTS: dict[str, Deviation] = {
    "honest": honest,
    "always_run": always_run,
    "steal_every_2nd": partial(steal, lambda n: 2),
    "steal_every_3rd": partial(steal, lambda n: 3),
    "steal_once_a_cycle": partial(steal, lambda n: n + 1),
    "steal_rarely": partial(steal, lambda n: 3 * n + 1),
    "feint": feint,
    "honest_or_feint": honest_or_feint,
    "short_grab_then_feint": partial(grab_then_feint, 2),
    "long_grab_then_feint": partial(grab_then_feint, 10),
    "short_sprees": partial(spree, 1, 3),
    "long_sprees": partial(spree, 10, 10),
    "cheat_at_the_end": cheat_at_the_end,
}


class BestResponse:
    """A Q-learner on `Situation.state`, which plays honestly where it has learned nothing."""

    RATE = 0.1
    DISCOUNT = 0.5  # for each race; learners that looked further ahead found less

    def __init__(self) -> None:
        self._values: defaultdict[object, list[float]] = defaultdict(_unknown)
        self._last: tuple[object, int] | None = None  # the latest state and action
        self._reward: float | None = None  # if a race has ended since

    def __call__(self, now: Situation) -> int:
        stay, move = self._values.get(now.state, _unknown())
        if stay == move:
            return now.honest_action
        return MOVE if move > stay else STAY

    def explore(self, random: np.random.Generator, epsilon: float, now: Situation) -> int:
        """Learn from the previous round, and choose this one's action."""
        if self._last:
            state, action = self._last
            target = max(self._values[now.state])
            if self._reward is not None:
                target = self._reward + self.DISCOUNT * target
            values = self._values[state]
            values[action] += self.RATE * (target - values[action])
        action = int(random.integers(2)) if random.random() < epsilon else self(now)
        self._last = now.state, action
        self._reward = None
        return action

    def end_race(self, reward: float) -> None:
        self._reward = reward

    def end_match(self) -> None:
        self._last = None


def _unknown() -> list[float]:
    return [0.0, 0.0]
