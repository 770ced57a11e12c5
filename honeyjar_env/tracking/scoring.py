"""`ScoreQueries`, the part of a tracker that computes scores from its counts."""

from functools import cached_property

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.game.config import GameConfig
from honeyjar_env.metrics.chance.exact import game_chance
from honeyjar_env.metrics.chance.lotteries import mean_lottery_baseline
from honeyjar_env.metrics.counts import Counts
from honeyjar_env.metrics.query import (
    CHANCE,
    FLAT_SERVICE_KEYS,
    Query,
    completed,
    group_by_prefix,
)
from honeyjar_env.metrics.scores import (
    GAMES,
    KEYS,
    LOGGED_KEYS,
    RECENT,
    Scores,
    ServiceScores,
    combine_games,
    logged_keys,
)
from honeyjar_env.metrics.series import Series, window_scope
from honeyjar_env.metrics.service import FORMULAS, chance_of
from honeyjar_env.metrics.service_series import ServiceSeries, service_scores
from honeyjar_env.metrics.storage import records
from honeyjar_env.metrics.windows import warn_if_too_short
from honeyjar_env.tracking.counter import MAX_WINDOW, StepCounter, expect_capacity
from honeyjar_env.tracking.tables import Games, table_of

ALL_GAMES = slice(None)
_MORE_EPISODES = "The verdict rests on one episode: pass log_to, and it will use all finished ones"


class ScoreQueries(StepCounter):
    """A counter whose scores can be queried. Each query first counts the pending steps."""

    chance_game: GameConfig | None = None  # our game, if its races arrive as plain arrays
    _checked: frozenset[tuple[str, ...]] = frozenset()  # the keys that `check_window` has seen

    @property
    def default_keys(self) -> tuple[str, ...]:
        """The keys that `metrics` returns when none are given."""
        if self.capacity is None:
            return LOGGED_KEYS
        return logged_keys(fits_the_papers_scores=self.capacity == 1 and not self.has_demand)

    def service_of(self, game: int | None, recent: bool = False) -> ServiceScores:
        """Return one game's service scores, or those of all games if `game` is None."""
        expect_capacity(self.capacity, "service()")
        self.flush()
        if game is None:
            query = Query.of([RECENT + key for key in FORMULAS] if recent else FORMULAS)
            return ServiceScores(dict(zip(FORMULAS, self.values(query), strict=True)))
        return self._read(ScoreQueries._service_scores, game, recent)

    def selection(self, game: int | None) -> slice:
        """Return the slice that selects one game, or all games if `game` is None."""
        return ALL_GAMES if game is None else slice(game, game + 1)

    def scores_of(self, game: int | None, recent: bool = False) -> Scores:
        """Return one game's scores, or the means over all games if `game` is None."""
        self.flush()
        if game is None:
            query = Query.of([RECENT + key for key in KEYS] if recent else KEYS)
            means = dict(zip(KEYS, self.values(query), strict=True))
            return Scores(means | {"races": int(means["races"])})
        return self._read(lambda tracker: self.scorer.scores_of(tracker._counts([game], recent)))

    def values(self, query: Query, games: Games = ALL_GAMES) -> list[float]:
        """Return the value of each key in a query over some games, with NaN if undefined."""
        return self._read(ScoreQueries._values, query, games)

    def table(self, query: Query, games: Games = ALL_GAMES) -> Floats:
        """Return `query.measured` as a (games, keys) array, with NaN where undefined."""
        return self._read(ScoreQueries._table, query.measured, games)

    def chance(self, recent: bool = False, games: Games = ALL_GAMES) -> Scores:
        """Return the scores that chance would get in the whole match, or in its window."""
        return self._read(ScoreQueries._chance, KEYS, games, recent)

    def check_window(self, query: Query) -> None:
        """Warn once if the window is too short for a score in the query."""
        if query.parts not in self._checked:
            for key in (*query.measured, *query.by_chance):
                if key in FLAT_SERVICE_KEYS:
                    expect_capacity(self.capacity, key)
            self._checked |= {query.parts}
            warn_if_too_short(self.window, query.measured, self.scorer.shares)

    def races_of(self, game: int) -> int:
        """Return the number of races in a game's reported match."""
        return self._read(lambda tracker: int(tracker._counts([game]).races[0]))

    def series_of(self, game: int) -> Series:
        """Return a game's whole match if it is logged, and else its window."""
        self.flush()
        window = self.window_of(game)
        logged = self.logs and self.logs.series(game, self.races_of(game))
        if logged:
            logged.held = window.held
        return logged or window

    def window_of(self, game: int, most: int = MAX_WINDOW) -> Series:
        """Return the races in one game's window, or only the last `most` of them."""
        return self._read(ScoreQueries._window, game, min(most, self.window))

    def _window(self, game: int, most: int) -> Series:
        bookkeeping = self._batch.bookkeeping
        row = int(bookkeeping.reported[game])
        latest, handovers = self._matches.last_races(row, most)
        races = int(self._matches.races(row))
        series = Series.of_window(self.scorer, latest, races, self.game, int(handovers.sum()))
        series.handover_flags = [handovers].copy
        series.held = None if bookkeeping.held is None else bookkeeping.held[row]
        if bookkeeping.service and self._rules:
            steps = bookkeeping.service.window_of(row)[-most:]
            series.service = ServiceSeries(self.scorer.agents, self._rules, [steps].copy)
            series.service.whole_counts = bookkeeping.service.of_row(row)
            series.scope = window_scope(
                len(steps), int(bookkeeping.service.games["steps"][row]), "step"
            )
            if self._episodic:
                series.scope = f"a single episode, and of it {series.scope}. {_MORE_EPISODES}"
        return series

    def _service_scores(self, game: int, recent: bool) -> ServiceScores:
        counts = self._batch.bookkeeping.service
        assert counts
        assert self._rules
        rows = self._batch.bookkeeping.reported[[game]]
        if recent:
            return service_scores(counts.recounted(rows, self._rules), 0, self.scorer.agents)
        return service_scores(counts, int(rows[0]), self.scorer.agents)

    def _counts(self, games: Games | list[int], recent: bool = False) -> Counts:
        """Return the counts of the given games' reported matches, or of their windows."""
        rows = self._batch.bookkeeping.reported[games]
        return self._matches.counts(rows, records.RECENT if recent else records.WHOLE)

    def _values(self, query: Query, games: Games) -> list[float]:
        """Compute each game's scores, combine them over the games, and add the chance levels."""
        measured = query.measured if self.n_games == 1 else query.with_weights
        table = self._table(measured, games)
        if len(table) == 1 and query.keys == measured:
            return table[0].tolist()  # type: ignore[no-any-return]
        columns = dict(zip(measured, table.T, strict=True))
        parts = combine_games(columns)
        for key, column in columns.items():
            parts[GAMES + key] = float(np.isfinite(column).sum())
        for prefix, keys in group_by_prefix(query.by_chance).items():
            chance = self._chance(keys, games, prefix == RECENT)
            parts |= {CHANCE + prefix + key: chance[key] for key in keys}
        for key in query.by_chance:
            if key in FLAT_SERVICE_KEYS:
                parts[CHANCE + key] = chance_of(key.removeprefix(RECENT))
        return completed(query, parts)

    def _table(self, keys: tuple[str, ...], games: Games) -> Floats:
        bookkeeping = self._batch.bookkeeping
        return table_of(
            self._matches, bookkeeping, keys, games, bool(self.has_rewards), self._rules
        )

    def _chance(self, keys: tuple[str, ...], games: Games, recent: bool) -> Scores:
        if self.game or self.chance_game:
            return self._chance_in_our_game
        counts = self._counts(games, recent)
        return mean_lottery_baseline(counts.sizes.T, counts.handovers, self.scorer, keys)

    @cached_property
    def _chance_in_our_game(self) -> Scores:
        game = self.game or self.chance_game
        assert game
        return game_chance(game, self.scorer)
