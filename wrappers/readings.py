"""What can be read off any monitor."""

import contextlib
from collections.abc import Iterator
from typing import Protocol

from honeyjar_env.metrics.query import Keys, Query, defined
from honeyjar_env.metrics.scores import LOGGED_KEYS, Scores
from honeyjar_env.metrics.series import Series


class Source(Protocol):
    """The recorder of one game, or of many."""

    pauses: int

    @property
    def series(self) -> Series: ...

    def scores(self) -> Scores: ...

    def recent(self) -> Scores: ...

    def values(self, query: Query) -> list[float]: ...


class Readings:
    """Any thread may read. Over several games, scores are means and `races` is the total."""

    _source: Source

    def scores(self) -> Scores:
        """The scores of the whole match."""
        return self._source.scores()

    def recent(self) -> Scores:
        """The scores of the last `window` races."""
        return self._source.recent()

    def metrics(self, keys: Keys = LOGGED_KEYS, prefix: str = "") -> dict[str, float]:
        """The scores that are defined, as the flat dict of floats that loggers take.

        A key is a score's name, or `recent_` and one. Only what is asked for is computed.
        """
        query = Query.of(keys)
        return defined(query, self._source.values(query), prefix)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Races and new matches inside the `with` block reach neither the scores nor the log."""
        self._source.pauses += 1
        try:
            yield
        finally:
            self._source.pauses -= 1

    @property
    def series(self) -> Series:
        """For `explain`, the plots and reports: the match if it is logged, else the window."""
        return self._source.series
