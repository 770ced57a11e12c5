"""What can be read off any tracker or monitor."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from honeyjar_env.base.checks import Floats, Ints
from honeyjar_env.metrics.query import CHANCE, Keys, Query, completed, defined
from honeyjar_env.metrics.scores import GAMES, KEYS, LOGGED_KEYS, RECENT, Scores, over_games

Games = Ints | slice  # some of them
ALL_GAMES = slice(None)


class Readable:
    """Gives every reading from two things: a `table` of each game's values, and `chance`."""

    pauses = 0

    def table(self, query: Query, games: Games = ALL_GAMES) -> Floats:
        """(games, keys): the values of `query.measured`, with NaN for what is not defined."""
        raise NotImplementedError

    def chance(self, recent: bool = False, games: Games = ALL_GAMES) -> Scores:
        """What luck would score in place of the whole match, or of its window."""
        raise NotImplementedError

    def check_window(self, query: Query) -> None:
        """Warn, once, if the window is too short for a score that is asked for."""

    def flush(self) -> None:
        """Bring any logs up to date. Every reading does."""

    def scores(self) -> Scores:
        """The scores of the whole match. Over several games they are means, and `races` is a sum.

        Returns:
            Every score, with NaN for one that is not defined yet.
        """
        return self._means(KEYS)

    def recent(self) -> Scores:
        """The scores of the last `window` races, as if there were no others.

        Returns:
            Every score, with NaN for one that is not defined yet.
        """
        return self._means([RECENT + key for key in KEYS])

    def metrics(self, keys: Keys = LOGGED_KEYS, prefix: str = "") -> dict[str, float]:
        """The flat dict of floats that loggers take. Only what is asked for is computed.

        Args:
            keys: `equality`, or names of scores. Before a name may stand `recent_`, and before
                that `chance_`, `coordination_` or `games_`.
            prefix: goes before every key of the result, as `"fairness/"` may.

        Returns:
            The values that are defined.

        Raises:
            InputError: if a key is unknown.
        """
        query = Query.of(keys)
        self.check_window(query)
        self.flush()
        return defined(query, self.values(query), prefix)

    def values(self, query: Query, games: Games = ALL_GAMES) -> list[float]:
        """`metrics` without its checks, and with NaN for what is not defined."""
        parts = {}
        for key, column in zip(query.measured, self.table(query, games).T, strict=True):
            parts[key] = over_games(key, column)
            parts[GAMES + key] = float(np.isfinite(column).sum())
        chances: dict[bool, Scores] = {}
        for key in query.by_chance:
            is_recent = key.startswith(RECENT)
            if is_recent not in chances:
                chances[is_recent] = self.chance(is_recent, games)
            parts[CHANCE + key] = chances[is_recent][key.removeprefix(RECENT)]
        return completed(query, parts)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Races and new matches inside the `with` block reach neither the scores nor the log."""
        self.pauses += 1
        try:
            yield
        finally:
            self.pauses -= 1

    def _means(self, keys: Sequence[str]) -> Scores:
        self.flush()
        means = dict(zip(KEYS, self.values(Query.of(keys)), strict=True))
        return Scores(means | {"races": int(means["races"])})
