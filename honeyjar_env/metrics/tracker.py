"""Scores that follow a run as it happens."""

import numbers
from array import array
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from honeyjar_env.base.checks import InputError, Weights, listing, whole
from honeyjar_env.metrics.outcomes import members
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import MAX_AGENTS, Scorer
from honeyjar_env.metrics.scores import Scores

MAX_WINDOW = 10_000_000
_BATCH = 4096  # races are counted in bulk, which costs far less than one by one


class FairnessTracker:
    """Takes races one at a time and gives `score`'s results at any moment.

    An update costs O(arrivals) and a reading O(n). Memory follows n and `window`, not the run.
    Agents are seats from 0, or the names given as `agents`.

    >>> tracker = FairnessTracker(n_agents=2, window=4)
    >>> for race in [0, 0, (0, 1), None, 0, 1, 0, 1]:
    ...     tracker.update(race)
    >>> tracker.scores().races, tracker.recent().cadence
    (8, 1.0)
    """

    def __init__(
        self,
        n_agents: int = 3,
        window: int = 1000,
        payoff: str = "ilf",
        weights: Weights = None,
        alpha: float = 1.0,
        beta: float = 1.0,
        *,
        agents: Sequence[Hashable] | None = None,
    ) -> None:
        self.n_agents = whole("n_agents", n_agents, 2, MAX_AGENTS)
        self.window = whole("window", window, 1, MAX_WINDOW)
        self._seats = {name: seat for seat, name in enumerate(agents or ())}
        if agents is not None and not len(self._seats) == len(agents) == self.n_agents:
            raise InputError(f"agents must be {n_agents} different names; got {listing(agents)}.")
        self.scorer = Scorer(list(self._seats) or range(n_agents), payoff, weights, alpha, beta)
        self.clear()

    def clear(self) -> None:
        """Forget every race."""
        self._tally = self.scorer.tally()
        # The last `window` races that were counted, then those that wait to be.
        self._sizes, self._agents = array("I"), array("I")
        self._counted = self._counted_arrivals = 0

    @property
    def races(self) -> int:
        return int(self._tally.counts[0]) + len(self._sizes) - self._counted

    def update(self, arrivals: Any) -> None:
        """Add a race: an agent, a collection of agents, or None if nobody arrived."""
        self.record(self.seats_of(arrivals))

    def seats_of(self, arrivals: Any) -> list[int]:
        """The checked seats of a race's arrivals."""
        seats = [self._seat(agent) for agent in members(arrivals)]
        if len(set(seats)) < len(seats):
            raise InputError(f"The race {arrivals!r} names an agent twice: name each once.")
        return seats

    def record(self, seats: Sequence[int]) -> None:
        """`update` without its checks, for seats known to be distinct and in range."""
        self._agents.extend(seats)
        self._sizes.append(len(seats))
        if len(self._agents) - self._counted_arrivals + len(self._sizes) - self._counted > _BATCH:
            self._count()

    def record_many(self, races: Races) -> None:
        """`record` for a chunk of races."""
        self._sizes.frombytes(races.sizes.tobytes())
        self._agents.frombytes(races.agents.tobytes())
        self._count()

    def scores(self) -> Scores:
        """The scores of the whole run."""
        self._count()
        return self.scorer.read(self._tally)

    def recent(self) -> Scores:
        """The scores of the last `window` races, as if there were no others."""
        return self.scorer.score([self.recent_races()])

    def recent_races(self) -> Races:
        return self._since(0, 0).last(self.window)

    def size_counts(self) -> list[int]:
        """How many races had 0, 1, ... n arrivals."""
        self._count()
        return list(self._tally.sizes.tolist())

    def _seat(self, agent: Any) -> int:
        if self._seats and agent in self._seats:
            return self._seats[agent]
        if isinstance(agent, int | numbers.Integral) and 0 <= int(agent) < self.n_agents:
            return int(agent)
        names = f" or one of {listing(self._seats)}" if self._seats else ""
        raise InputError(
            f"Unknown agent {agent!r}: expected a seat from 0 to {self.n_agents - 1}{names}."
        )

    def _since(self, race: int, arrival: int) -> Races:
        return Races(
            np.frombuffer(self._sizes[race:], np.uint32),
            np.frombuffer(self._agents[arrival:], np.uint32),
        )

    def _count(self) -> None:
        self.scorer.tally([self._since(self._counted, self._counted_arrivals)], self._tally)
        # Trimming only at twice the window keeps its cost per race constant.
        if len(self._sizes) > 2 * self.window:
            kept = self.recent_races()
            del self._sizes[: len(self._sizes) - len(kept.sizes)]
            del self._agents[: len(self._agents) - len(kept.agents)]
        self._counted, self._counted_arrivals = len(self._sizes), len(self._agents)
