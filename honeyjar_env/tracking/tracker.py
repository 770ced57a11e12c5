"""What the two trackers share: they count their steps in batches, and read, log and save them.

A signal handler, a thread or an exception always finds a whole number of steps:

- A step is taken in by one change to the list of pending steps.
- A batch is worked out beside the counts, and takes that list's place by one assignment.
- It is counted by one call that cannot be interrupted, and that notes the batch's number. So an
  interrupted batch is finished by whoever comes next, and none is counted twice.
- Threads wait for the lock. A signal handler cannot, so it reads a copy.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from honeyjar_env.base.checks import Floats, InputError, check_bool, check_choice, check_int
from honeyjar_env.base.files import PathLike
from honeyjar_env.base.lock import Lock
from honeyjar_env.base.moved import keep_old_paths
from honeyjar_env.base.pickles import SameRelease
from honeyjar_env.game.config import HISTORIES, GameConfig
from honeyjar_env.logs.header import Header
from honeyjar_env.metrics.chance.exact import game_chance
from honeyjar_env.metrics.chance.lotteries import mean_lottery_baseline
from honeyjar_env.metrics.counts import Counts
from honeyjar_env.metrics.query import (
    CHANCE,
    FLAT_SERVICE_KEYS,
    Query,
    by_stretch,
    completed,
)
from honeyjar_env.metrics.races import Indices, Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import (
    GAMES,
    KEYS,
    LOGGED_KEYS,
    RECENT,
    SERVICE_KEYS,
    Scores,
    ServiceScores,
    logged_keys,
    over_games,
)
from honeyjar_env.metrics.series import Series, window_scope
from honeyjar_env.metrics.service import chance_of
from honeyjar_env.metrics.service_series import ServiceSeries, service_rules, service_scores
from honeyjar_env.metrics.steps import DROPPED, FINISHED, NOTHING, TURN, Steps, merge_turns
from honeyjar_env.metrics.storage import records
from honeyjar_env.metrics.storage.matches import Matches
from honeyjar_env.metrics.storage.service_counts import Packed, ServiceCounts
from honeyjar_env.metrics.windows import warn_if_too_short
from honeyjar_env.tracking import checkpoints
from honeyjar_env.tracking.batch import (
    Batch,
    Earlier,
    Standing,
    drop_incomplete,
    plan,
    plan_take_over,
    shows_demand,
)
from honeyjar_env.tracking.checkpoints import State
from honeyjar_env.tracking.logs import MatchLogs, check_resume, log_rows
from honeyjar_env.tracking.readings import Readings
from honeyjar_env.tracking.tables import Games as Games
from honeyjar_env.tracking.tables import table_of

MAX_WINDOW = 10_000_000
ALL_GAMES = slice(None)
Result = TypeVar("Result")


class GameHistory(Protocol):
    """Our game's flags, queue and waits, which are saved and restored with the counts."""

    def snapshot(self) -> Any: ...

    def histories(self, after_last_step: Any, /) -> list[State]: ...

    def prepare_to_load(self, games: Sequence[State], /) -> Callable[[], None]: ...

    def replay(self, earlier: Sequence[Earlier], /) -> None: ...


class Tracker(Readings, SameRelease):
    """Scores each of `n_games` games on its own. A subclass keeps the pending steps."""

    game: GameConfig | None = None  # if the races are those of our game, with all its agents
    game_history: GameHistory | None = None
    logs: MatchLogs | None = None
    _is_always_paid = False
    heard_game: GameConfig | None = None  # our game, if its races come as arrays; it sets chance
    pauses = 0
    changes = 0  # grows whenever the scores may have changed

    def __init__(
        self,
        scorer: Scorer,
        n_games: int,
        window: int,
        history: str,
        merge_repeats: bool,
        game: GameConfig | None = None,
        log_to: PathLike | None = None,
        resume: bool | int = False,
        capacity: int | None = None,
    ) -> None:
        resuming = check_resume(resume, log_to)
        self.scorer = scorer
        self.n_games = n_games
        self.n_agents = scorer.n_agents
        self.window = check_int("window", window, 1, MAX_WINDOW)
        self.history = check_choice("history", history, HISTORIES)
        self.merge_repeats = check_bool("merge_repeats", merge_repeats)
        self._rules = None
        if capacity is not None:
            self._rules = service_rules(scorer, capacity, self.merge_repeats)
        self.capacity = self._rules.capacity if self._rules else None
        self.has_demand = False  # whether it was told who wants the resource
        self.game = game
        self.lock = Lock()
        self._is_busy = False
        self._checked: set[tuple[str, ...]] = set()  # the keys that were compared with the window
        self._episodic = self.history == "episode"
        self._episode_end = FINISHED if self._episodic else TURN
        self._episode_cut = DROPPED if self._episodic else TURN
        # What each end becomes in a pause, which still cuts the episode that it falls in.
        self._paused_ends = np.array([NOTHING, TURN, *[self._episode_cut] * 3], np.uint8)
        self.has_rewards: bool | None = self._is_always_paid or None  # else the first step shows
        self._matches, standing = self._empty_counts()
        self._batch = Batch(0, standing, self._snapshot(), [])
        if log_to is not None:
            history = "match" if game else self.history  # our game has its own
            header = Header(scorer, game, history, self.merge_repeats, self.capacity)
            self.logs = MatchLogs(log_to, header, n_games, resuming)
            if resuming:
                self._resume(self.logs.take_over(resume))

    @classmethod
    def for_monitor(
        cls, game: GameConfig | None, history: GameHistory | None, /, *args: Any, **options: Any
    ) -> Self:
        """As the constructor. A monitor sees every reward, and may be around our own game."""
        tracker = cls.__new__(cls)
        tracker.game = game
        tracker.game_history = history
        tracker._is_always_paid = True
        cls.__init__(tracker, *args, **options)
        return tracker

    @property
    def _tracker(self) -> Self:  # type: ignore[override]
        return self

    # From steps to counts.

    def _pending_steps(self) -> tuple[Steps, Any]:
        """All that is pending, and the snapshot that came with the last of it."""
        raise NotImplementedError

    def _has_proposal(self) -> bool:
        """Whether the last pending step may still be replaced, and so must not be counted."""
        return False

    def _count_pending(self) -> None:
        before = self._batch
        if before.update or before.log_rows:
            self._finish_batch()
        if before.pending:
            self._batch = self._next_batch(before)
            self._finish_batch()

    def _next_batch(self, before: Batch) -> Batch:
        steps, snapshot = self._pending_steps()
        standing = before.standing
        if self.merge_repeats:
            steps, holders = merge_turns(steps, standing.holders)
            standing = standing._replace(holders=holders)
        if self.game and self._episodic:
            running_races = self._matches.races(standing.running)
            steps = drop_incomplete(steps, running_races, self.game.match_races)
        update, standing = plan(steps, standing, self._rules)
        rows = log_rows(steps, self.capacity is not None) if self.logs else None
        return Batch(before.number + 1, standing, snapshot, [], update, rows)

    def _finish_batch(self) -> None:
        """Each part is skipped if it was done before an interruption."""
        batch = self._batch
        if batch.update and self._matches.batches.item() < batch.number:
            cleared, rows, races, handovers = batch.update
            if cleared is not None:
                self._matches.clear(cleared)
            self._matches.add(rows, races, handovers)
        batch.update = None
        if self.logs and batch.log_rows:
            self.logs.queue(batch.number, batch.log_rows)
            batch.log_rows = None

    def _read(self, read: Callable[..., Result], *arguments: Any) -> Result:
        """Call `read` with a tracker that has counted every step: this one, or else a copy."""
        with self.lock.held:
            if self._is_busy or self._has_proposal():
                return read(self._counted_copy(), *arguments)
            try:
                self._is_busy = True
                self._count_pending()
                return read(self, *arguments)
            finally:
                self._is_busy = False

    def _counted_copy(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._matches = self._matches.copy()
        twin._batch = copy.copy(self._batch)
        if service := self._batch.standing.service:
            service = service._replace(latest=service.latest.copy())
            twin._batch.standing = self._batch.standing._replace(service=service)
        twin.logs = self.logs and self.logs.dry_copy()
        twin._count_pending()
        return twin

    def _expect_rewards(self, given: bool) -> None:
        if self._is_always_paid:  # races that are added by hand pay nothing
            return
        if self.has_rewards is not None and given != self.has_rewards:
            raise InputError(
                "Give rewards with every update or with none: equality cannot add rewards to steps "
                "won."
            )
        self.has_rewards = given

    # Readings.

    @property
    def default_keys(self) -> tuple[str, ...]:
        if self.capacity is None:
            return LOGGED_KEYS
        return logged_keys(fits_the_papers_scores=self.capacity == 1 and not self.has_demand)

    def service_of(self, game: int | None, recent: bool = False) -> ServiceScores:
        """As `scores_of`."""
        expect_capacity(self.capacity, "service()")
        self.flush()
        if game is None:
            query = Query.of([RECENT + key for key in SERVICE_KEYS] if recent else SERVICE_KEYS)
            return ServiceScores(dict(zip(SERVICE_KEYS, self.values(query), strict=True)))
        return self._read(Tracker._service_scores, game, recent)

    def selection(self, game: int | None) -> slice:
        return ALL_GAMES if game is None else slice(game, game + 1)

    def scores_of(self, game: int | None, recent: bool = False) -> Scores:
        """One game's scores, with each agent's own; or for None, the means over the games."""
        self.flush()
        if game is None:
            query = Query.of([RECENT + key for key in KEYS] if recent else KEYS)
            means = dict(zip(KEYS, self.values(query), strict=True))
            return Scores(means | {"races": int(means["races"])})
        return self._read(lambda tracker: self.scorer.scores_of(tracker._counts([game], recent)))

    def values(self, query: Query, games: Games = ALL_GAMES) -> list[float]:
        """`metrics` without its checks, and with NaN for what is not defined."""
        return self._read(Tracker._values, query, games)

    def table(self, query: Query, games: Games = ALL_GAMES) -> Floats:
        """(games, keys): the values of `query.measured`, with NaN for what is not defined."""
        return self._read(Tracker._table, query.measured, games)

    def chance(self, recent: bool = False, games: Games = ALL_GAMES) -> Scores:
        """What luck would score in place of the whole match, or of its window."""
        return self._read(Tracker._chance, KEYS, games, recent)

    def check_window(self, query: Query) -> None:
        """Warn, once, if the window is too short for a score that is asked for."""
        if query.parts not in self._checked:
            for key in (*query.measured, *query.by_chance):
                if key in FLAT_SERVICE_KEYS:
                    expect_capacity(self.capacity, key)
            self._checked |= {query.parts}
            warn_if_too_short(self.window, query.measured, self.scorer.shares)

    def races_of(self, game: int) -> int:
        """How many races the reported match of a game has."""
        return self._read(lambda tracker: int(tracker._counts([game]).races[0]))

    def series_of(self, game: int) -> Series:
        """The game's match if it is logged, and else its window."""
        self.flush()
        window = self.window_of(game)
        logged = self.logs and self.logs.series(game, self.races_of(game))
        if logged:
            logged.held = window.held
        return logged or window

    def window_of(self, game: int, most: int = MAX_WINDOW) -> Series:
        """The races in one game's window, or the last of them."""
        return self._read(Tracker._window, game, min(most, self.window))

    def _window(self, game: int, most: int) -> Series:
        standing = self._batch.standing
        row = int(standing.reported[game])
        latest, handovers = self._matches.last_races(row, most)
        races = int(self._matches.races(row))
        series = Series.of_window(self.scorer, latest, races, self.game, int(handovers.sum()))
        series.held = None if standing.held is None else standing.held[row]
        if standing.service and self._rules:
            steps = standing.service.window_of(row)[-most:]
            series.service = ServiceSeries(self.scorer.agents, self._rules, [steps].copy)
            series.scope = window_scope(
                len(steps), int(standing.service.games["steps"][row]), "step"
            )
        return series

    def _service_scores(self, game: int, recent: bool) -> ServiceScores:
        counts = self._batch.standing.service
        assert counts
        assert self._rules
        rows = self._batch.standing.reported[[game]]
        if recent:
            return service_scores(counts.recounted(rows, self._rules), 0, self.scorer.agents)
        return service_scores(counts, int(rows[0]), self.scorer.agents)

    def _counts(self, games: Games | list[int], recent: bool = False) -> Counts:
        rows = self._batch.standing.reported[games]
        return self._matches.counts(rows, records.RECENT if recent else records.WHOLE)

    def _values(self, query: Query, games: Games) -> list[float]:
        table = self._table(query.measured, games)
        if len(table) == 1 and query.keys == query.measured:
            return table[0].tolist()  # type: ignore[no-any-return]
        parts = {}
        for key, column in zip(query.measured, table.T, strict=True):
            parts[key] = over_games(key, column)
            parts[GAMES + key] = float(np.isfinite(column).sum())
        for prefix, keys in by_stretch(query.by_chance).items():
            chance = self._chance(keys, games, prefix == RECENT)
            parts |= {CHANCE + prefix + key: chance[key] for key in keys}
        for key in query.by_chance:
            if key in FLAT_SERVICE_KEYS:
                parts[CHANCE + key] = chance_of(key.removeprefix(RECENT))
        return completed(query, parts)

    def _table(self, keys: tuple[str, ...], games: Games) -> Floats:
        standing = self._batch.standing
        return table_of(self._matches, standing, keys, games, bool(self.has_rewards), self._rules)

    def _chance(self, keys: tuple[str, ...], games: Games, recent: bool) -> Scores:
        if self.game or self.heard_game:
            return self._chance_in_our_game
        counts = self._counts(games, recent)
        return mean_lottery_baseline(counts.sizes.T, counts.handovers, self.scorer, keys)

    @cached_property
    def _chance_in_our_game(self) -> Scores:
        game = self.game or self.heard_game
        assert game
        return game_chance(game, self.scorer)

    # The log.

    def flush(self) -> None:
        """Bring any logs up to date. Every reading does."""
        if self.logs:
            self._read(lambda tracker: tracker.logs.flush() if tracker.logs else None)

    def log_path_of(self, game: int) -> Path | None:
        self.flush()
        return self.logs.writers[game].path if self.logs else None

    def take_over(
        self, game: int, races: Races, handovers: Indices, finish: bool, steps: Packed | None = None
    ) -> None:
        """Count races that are in a log already. What the agents were paid is not in it."""
        self._read(Tracker._take_over, {game: Earlier(races, handovers, finish, steps)})

    def _resume(self, earlier: list[Earlier]) -> None:
        self._take_over(dict(enumerate(earlier)))
        if self.game_history and not self._episodic:  # else the next reset starts a new match
            self.game_history.replay(earlier)
            self._batch.snapshot = self._snapshot()

    def _take_over(self, earlier: Mapping[int, Earlier]) -> None:
        before = self._batch
        update, standing = plan_take_over(earlier, before.standing, self._rules)
        self._batch = Batch(before.number + 1, standing, before.snapshot, [], update)
        self._finish_batch()
        self.has_demand |= shows_demand(standing)
        self.changes += 1

    # Checkpoints.

    def state_of(self, game: int | None) -> State:
        """The `state_dict` of one game, or for None of all."""
        return self._read(Tracker._state, self.selection(game))

    def prepare_to_load(
        self, state: Mapping[str, Any], game: int | None = None
    ) -> Callable[[], None]:
        """Check a state of one game or of all, and return the function that loads it."""
        options = self._options if game is None else self._options | {"n_games": 1}
        games = checkpoints.games_in(state, options, self.scorer.agents)
        if game is not None:
            others = self.state_of(None)["games"]
            games = [*others[:game], *games, *others[game + 1 :]]
        matches, standing = self._empty_counts()
        self.flush()
        with checkpoints.reading():
            has_rewards = self._is_always_paid or checkpoints.has_rewards_in(state)
            checkpoints.load_games(games, matches, standing, bool(state["has_rewards"]))
            parts = [part.prepare_to_load(games) for part in (self.game_history, self.logs) if part]

        def load() -> None:
            with self.lock.held:
                for load_part in parts:
                    load_part()
                batch = Batch(self._batch.number + 1, standing, self._snapshot(), [])
                matches.batches[0] = batch.number
                vars(self).update(_matches=matches, _batch=batch, has_rewards=has_rewards)
                self.has_demand |= shows_demand(standing)
                self.changes += 1

        return load

    def _state(self, chosen: slice) -> State:
        games = checkpoints.stored_games(self._matches, self._batch.standing)
        if self.game_history:
            histories = self.game_history.histories(self._batch.snapshot)
            for game, history in zip(games, histories, strict=True):
                game["history"] = history
        if self.logs:
            for game, bookmark in zip(games, self.logs.bookmarks(), strict=True):
                game["log"] = bookmark
        options = self._options | {"n_games": len(games[chosen])}
        return checkpoints.new_state(options, self.has_rewards, games[chosen], self.scorer.agents)

    def _empty_counts(self) -> tuple[Matches, Standing]:
        rows_per_game = 2 if self._episodic else 1
        longest = self.game.match_races if self.game else 0
        window = min(self.window, longest or MAX_WINDOW)
        matches = Matches(self.scorer, self.n_games * rows_per_game, window)
        standing = Standing.at_the_start(self.n_games, self.n_agents, rows_per_game)
        if self.merge_repeats:
            standing = standing._replace(held=np.zeros_like(standing.pay))
        if self._rules:
            service = ServiceCounts.empty(len(standing.pay), self.n_agents, window)
            standing = standing._replace(service=service)
        return matches, standing

    def _snapshot(self) -> Any:
        return self.game_history.snapshot() if self.game_history else None

    @property
    def _options(self) -> State:
        return {
            "n_games": self.n_games,
            "n_agents": self.n_agents,
            **self.scorer.options,
            "window": self.window,
            "history": self.history,
            "merge_repeats": self.merge_repeats,
            "capacity": self.capacity,
        }


def expect_capacity(capacity: int | None, what: str) -> None:
    if capacity is None:
        raise InputError(
            f"{what} belongs to the service scores: pass capacity=, the number of agents who can "
            "be served at once."
        )


keep_old_paths(__name__)
