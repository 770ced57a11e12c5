"""Scores that follow a run as it happens."""

import copy
import numbers
from collections.abc import Hashable, Sequence
from typing import Self

from honeyjar_env.base.checks import InputError, Weights, listing, whole
from honeyjar_env.base.lock import Lock
from honeyjar_env.metrics.book import Book
from honeyjar_env.metrics.outcomes import Race, members
from honeyjar_env.metrics.query import Keys, Query, defined
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import MAX_AGENTS, Scorer
from honeyjar_env.metrics.scores import LOGGED_KEYS, Scores
from honeyjar_env.metrics.series import Series

MAX_WINDOW = 10_000_000
_BATCH = 4096  # races are counted in bulk, which costs far less than one by one


class FairnessTracker:
    """Takes races one at a time and gives `score`'s results at any moment.

    An update costs O(arrivals), and a reading O(n) whatever the window is. Memory follows n and
    `window`, not the run. Any thread may read.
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
        self._seats = {name: seat for seat, name in enumerate(() if agents is None else agents)}
        self._numbered = any(isinstance(name, numbers.Number) for name in self._seats)
        if agents is not None and not len(self._seats) == len(agents) == self.n_agents:
            raise InputError(f"agents must be {n_agents} different names; got {listing(agents)}.")
        self.scorer = Scorer(list(self._seats) or range(n_agents), payoff, weights, alpha, beta)
        self._lock = Lock()
        self.clear()

    def clear(self) -> None:
        """Forget every race."""
        self._book = Book(self.scorer, self.window)

    @property
    def races(self) -> int:
        return self._book.races

    def update(self, arrivals: Race) -> None:
        """Add a race: an agent, a collection of agents, or None if nobody arrived."""
        self.record(self.seats_of(arrivals))

    def seats_of(self, arrivals: Race) -> list[int]:
        """The checked seats of a race's arrivals."""
        seats = [self._seat(agent) for agent in members(arrivals, self._seats)]
        if len(set(seats)) < len(seats):
            raise InputError(f"The race {arrivals!r} names an agent twice: name each once.")
        return seats

    def record(self, seats: Sequence[int]) -> None:
        """`update` without its checks, for seats known to be distinct and in range."""
        with self._lock.held:
            book = self._book
            book.add(seats)
            if book.waiting > _BATCH:
                book.count()

    def record_many(self, races: Races) -> None:
        """`record` for a chunk of races."""
        with self._lock.held:
            self._book.add_many(races)
            if self._book.waiting > _BATCH:
                self._book.count()

    def including(self, seats: Sequence[int], race: int) -> Self:
        """A copy that has race number `race` too, unless this tracker has it by now."""
        with self._lock.held:
            twin = copy.deepcopy(self)
        if twin.races == race:
            twin.record(seats)
        return twin

    def scores(self) -> Scores:
        """The scores of the whole run."""
        with self._lock.held:
            return self.scorer.read(self._book.whole())

    def recent(self) -> Scores:
        """The scores of the last `window` races, as if there were no others."""
        with self._lock.held:
            return self._book.recent()

    def metrics(self, keys: Keys = LOGGED_KEYS, prefix: str = "") -> dict[str, float]:
        """The scores that are defined, as the flat dict of floats that loggers take.

        A key is a score's name, or `recent_` and one. Only what is asked for is computed.
        """
        query = Query.of(keys)
        return defined(query, self.values(query), prefix)

    def values(self, query: Query) -> list[float]:
        """`metrics` without its checks, and with NaN for what is not defined."""
        with self._lock.held:
            return self._book.values(query)

    def recent_races(self) -> Races:
        with self._lock.held:
            return self._book.latest()

    def size_counts(self) -> list[int]:
        """How many races had 0, 1, ... n arrivals."""
        with self._lock.held:
            return list(self._book.whole().sizes.tolist())

    @property
    def series(self) -> Series:
        """The window's races, for `explain` and the plots."""
        return Series.of_window(self.scorer, self.recent_races(), self.races)

    def _seat(self, agent: Hashable) -> int:
        if agent in self._seats:
            return self._seats[agent]
        if self._numbered:  # where names are numbers, another number is no seat
            raise InputError(f"Unknown agent {agent!r}: the agents are {listing(self._seats)}.")
        if isinstance(agent, int | numbers.Integral) and 0 <= int(agent) < self.n_agents:
            return int(agent)
        names = f" or one of {listing(self._seats)}" if self._seats else ""
        raise InputError(
            f"Unknown agent {agent!r}: expected a seat from 0 to {self.n_agents - 1}{names}."
        )
