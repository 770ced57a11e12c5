"""`Tracker`, which counts buffered steps in batches, logs them, and answers queries.

A signal handler, a thread or an exception always finds a whole number of steps:

- A step is added by a single change to the list of pending steps.
- A batch is built from that list without touching the counts, and replaces it in one assignment.
- It is counted by one call that cannot be interrupted, and that records the batch's number. So an
  interrupted batch is finished by the next caller, and no batch is counted twice.
- Threads wait for the lock. A signal handler cannot wait, so it reads a copy.
"""

import contextlib
import copy
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from honeyjar_env.base.checks import Floats, check_bool, check_choice, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike
from honeyjar_env.base.release import SameRelease
from honeyjar_env.game.config import HISTORIES, GameConfig
from honeyjar_env.logs.format import Header
from honeyjar_env.logs.resume import MatchLogs, check_resume
from honeyjar_env.logs.timer import FlushTimer
from honeyjar_env.metrics.chance.exact import game_chance
from honeyjar_env.metrics.chance.lotteries import mean_lottery_baseline
from honeyjar_env.metrics.counts import Counts
from honeyjar_env.metrics.keys import (
    CHANCE,
    FLAT_SERVICE_KEYS,
    Keys,
    Query,
    Reading,
    completed,
    defined,
    group_by_prefix,
    warn_if_too_short,
)
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import (
    BEYOND_DOUBT,
    GAMES,
    KEYS,
    LOGGED_KEYS,
    PAYOFF_KEYS,
    RECENT,
    Scores,
    ServiceScores,
    combine_games,
    logged_keys,
)
from honeyjar_env.metrics.series import Series, ServiceSeries, service_rules, window_scope
from honeyjar_env.metrics.service import VALUE_KEYS, ServiceRules, chance_of
from honeyjar_env.metrics.steps import (
    DROPPED,
    FINISHED,
    IDLE,
    NOTHING,
    RACE,
    TURN,
    StepBatch,
    StepRecord,
)
from honeyjar_env.metrics.storage import records
from honeyjar_env.metrics.storage.matches import Matches, SomeGames
from honeyjar_env.metrics.winning import RewardCheck
from honeyjar_env.tracking import checkpoints
from honeyjar_env.tracking.checkpoints import State


class _DefaultWindow(int):
    """The window that nobody chose, and that therefore grows with the number of agents."""


DEFAULT_WINDOW: int = _DefaultWindow(1000)
MAX_WINDOW = 10_000_000
_MOST_DEFAULT_CELLS = 1 << 30  # with a capacity, a window holds a byte for each step and agent
Result = TypeVar("Result")
ALL_GAMES = slice(None)
_MORE_EPISODES = "The verdict rests on one episode: pass log_to, and it will use all finished ones"


class GameHistory(Protocol):
    """Our game's flags, queue and waits, which are saved and restored with the counts."""

    def snapshot(self) -> Any: ...

    def histories(self, after_last_step: Any, /) -> list[State]: ...

    def prepare_to_load(self, games: Sequence[State], /) -> Callable[[], None]: ...

    def replay(self, earlier: Sequence[Races], /) -> None: ...


class StepSource(NamedTuple):
    """What a monitor tells its tracker about the env. The defaults describe a user's own loop."""

    game: GameConfig | None = None  # set if the races are those of our game, with all its agents
    game_history: GameHistory | None = None
    sees_rewards: bool = False  # a monitor sees every reward, so a step without any gave none
    wins_by_reward: bool = False  # whether the winners are those of `"positive_reward"`
    has_amounts: bool | None = None  # None: the first step decides


OWN_LOOP = StepSource()


class ScoreQueries:
    """The query methods, which any thread may call. Scores of several games are averaged."""

    _tracker: "Tracker"
    _game: int | None = None  # if only one of the tracker's games is read

    def scores(self) -> Scores:
        """Compute the scores of the whole match.

        Returns:
            Every score, with NaN for one that is not defined yet. For one game, `per_agent` has
            each agent's scores.
        """
        return self._tracker.scores_of(self._game)

    def recent(self) -> Scores:
        """Compute the scores of the last `window` races, as if there were no earlier ones.

        Returns:
            Every score, with NaN for one that is not defined yet. For one game, `per_agent` has
            each agent's scores.
        """
        return self._tracker.scores_of(self._game, recent=True)

    def service(self, recent: bool = False) -> ServiceScores:
        """Compute the service scores, which `capacity` turns on.

        Args:
            recent: score only the last `window` steps, as if there were no others.

        Returns:
            The service scores, with NaN for one that is not defined. For one game, `per_agent` has
            each agent's scores.

        Raises:
            InputError: if no `capacity` was given.
        """
        return self._tracker.service_of(self._game, recent)

    @property
    def default_keys(self) -> tuple[str, ...]:
        """The keys that `metrics` returns when none are given."""
        return self._tracker.default_keys

    def metrics(self, keys: Keys = LOGGED_KEYS, prefix: str = "") -> dict[str, float]:
        """Return scores as a flat dict of floats for a logger, computing only the requested keys.

        Args:
            keys: `equality`, or names of scores. Before a name may stand `recent_`, and before
                that `chance_`, `coordination_` or `games_`. With `capacity`, the default
                has the service scores, and RP, cadence and CALT only where they mean something.
            prefix: goes before every key of the result, as `"fairness/"` may.

        Returns:
            The values that are defined.

        Raises:
            InputError: if a key is unknown.
        """
        tracker = self._tracker
        query = Query.of(self.default_keys if keys is LOGGED_KEYS else keys)
        tracker.check_window(query)
        tracker.before_query()
        return defined(query, tracker.values(query, tracker.selection(self._game)), prefix)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Keep the races and new matches of a `with` block out of the scores and the log."""
        self._tracker.pauses += 1
        try:
            yield
        finally:
            self._tracker.pauses -= 1

    def state_dict(self) -> dict[str, Any]:
        """Return everything that is needed to continue from here. A signal handler may call this.

        Returns:
            Plain dicts, lists, numbers and text, which JSON and `torch.save` can hold.
        """
        return self._tracker.state_of(self._game)

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Restore a checkpoint, including our game's flags, queue and waits. Reset the env after.

        The races since the checkpoint stay in the log, but no longer count.

        Args:
            state: a `state_dict()` of a tracker or a monitor with the same options and agents.

        Raises:
            InputError: if the state is damaged, or of other options. Nothing changes then.
        """
        self._tracker.load(state)

    @property
    def series(self) -> Series:
        """The races that `explain` uses: the whole match if it is logged, else the window.

        Of many games, it is that of the game with the worst scores.
        """
        tracker = self._tracker
        if self._game is not None or tracker.n_games == 1:
            return tracker.series_of(self._game or 0)
        games = tracker.games_from_the_worst()
        series = tracker.series_among_many(games[0])
        series.all_games = partial(map, tracker.series_among_many, games)
        return series

    def reading(self, keys: Sequence[str] | None) -> Reading:
        """Return what a callback needs in order to combine this monitor's scores with others'.

        By default, it leaves out the scores that assume our game's payoff on any other env.
        """
        tracker = self._tracker
        if keys is None:
            is_our_game = bool(tracker.game_history or tracker.chance_game)
            unfit = () if is_our_game else PAYOFF_KEYS
            keys = [key for key in self.default_keys if key.removeprefix(RECENT) not in unfit]
        return Reading(tuple(keys), self.metrics(Query.of(keys).parts))

    @property
    def log_path(self) -> Path | None:
        """The log file, of game 0 if there are many games, or None before the first race."""
        return self._tracker.log_path_of(self._game or 0)


class _Lock:
    """A reentrant lock, used as `with lock.held:`. Copying it gives a new, unlocked lock."""

    def __init__(self) -> None:
        self.held = threading.RLock()

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()


@dataclass(slots=True)
class _Batch:
    """A tracker's latest batch of steps. The next batch replaces it in a single assignment."""

    number: int
    snapshot: Any  # of our game's flags, queue and waits, after the steps
    pending: list[Any]  # the steps that have come since
    steps: StepBatch | None = None  # None once they are counted and with the log
    records: Sequence[StepRecord] = ()  # the same steps, if they came as records


class Tracker(ScoreQueries, SameRelease):
    """The counts and logs of `n_games` separate games. A subclass validates and buffers steps."""

    logs: MatchLogs | None = None
    pauses = 0
    is_in_an_episode = False  # whether a monitor has passed on a step of it, but not its last
    changes = 0  # grows whenever the scores may have changed
    idle_changes = 0  # how many of those changes were steps without a race, which ended nothing
    chance_game: GameConfig | None = None  # our game, if its races arrive as plain arrays
    _checked: frozenset[tuple[str, ...]] = frozenset()  # the keys that `check_window` has seen

    def __init__(
        self,
        scorer: Scorer,
        n_games: int,
        window: int,
        history: str,
        merge_repeats: bool,
        log_to: PathLike | None,
        resume: bool | int,
        capacity: int | None,
        source: StepSource,
    ) -> None:
        resuming = check_resume(resume, log_to)
        self.scorer = scorer
        self.n_games = n_games
        self.n_agents = scorer.n_agents
        self._default_window = default_window(scorer.n_agents, n_games if capacity else 0)
        self.window = self._default_window
        if not isinstance(window, _DefaultWindow):
            self.window = check_int("window", window, 1, MAX_WINDOW)
        self.history = check_choice("history", history, HISTORIES)
        self.merge_repeats = check_bool("merge_repeats", merge_repeats)
        self._rules = None
        if capacity is not None:
            has_amounts = bool(source.has_amounts)
            self._rules = service_rules(scorer, capacity, self.merge_repeats, has_amounts)
        self.capacity = self._rules.capacity if self._rules else None
        self.has_demand = False  # whether it was told who wants the resource
        self.source = source
        self.reward_check = RewardCheck() if source.wins_by_reward else None
        self.game = game = source.game
        self.game_history = source.game_history
        self.lock = _Lock()
        self._timer = FlushTimer()
        self._is_busy = False
        self._episodic = self.history == "episode"
        self.episode_end = FINISHED if self._episodic else TURN
        self._episode_cut = DROPPED if self._episodic else TURN
        # What each kind of end becomes in a pause, which still cuts the episode that it falls in.
        self.paused_ends = np.array([NOTHING, TURN, *[self._episode_cut] * 3], np.uint8)
        self.has_rewards: bool | None = source.sees_rewards or None  # else the first step decides
        self._matches = self._empty_counts(self._rules)
        self._batch = _Batch(0, self._snapshot(), [])
        if log_to is not None:
            history = "match" if game else self.history  # our game has its own
            has_rewards = self.capacity is not None  # until an update shows that there are none
            header = Header(
                scorer,
                game,
                history,
                self.merge_repeats,
                self.capacity,
                has_rewards,
                source.wins_by_reward,
                self.has_amounts,
            )
            self.logs = MatchLogs(log_to, header, n_games, resuming)
            if resuming:
                self._resume(self.logs.take_over(resume, source.has_amounts))

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"pauses": 0}  # no `with` block would end a copy's pause

    def __del__(self) -> None:
        if self.logs and not self.logs.is_dry and self._timer.process == os.getpid():
            self.flush()

    def _empty_counts(self, service: ServiceRules | None) -> Matches:
        """Allocate the counts of games that have had no step."""
        match_races = self.game.match_races if self.game else 0
        window = min(self.window, match_races or MAX_WINDOW)
        rules = self._episodic, match_races, self.merge_repeats, service
        return Matches(self.scorer, self.n_games, window, *rules)

    def _snapshot(self) -> Any:
        """Copy our game's history, or return None for any other env."""
        return self.game_history.snapshot() if self.game_history else None

    def _expect(self, rewards: bool, amounts: bool, has_totals: bool = False) -> None:
        """Refuse a mixture of updates with rewards or amounts, and updates without."""
        if self.has_rewards not in (None, rewards) and not self.source.sees_rewards:
            raise InputError(
                "Give rewards with every update or with none: equality cannot add rewards to steps "
                "won."
            )
        if amounts != self._matches.has_amounts:
            self._read(Tracker._change_amounts, amounts)
        if self.has_rewards is None:
            self._settle_log_columns(rewards or has_totals)
            self.has_rewards = rewards

    @property
    def has_amounts(self) -> bool:
        """Whether the steps say how much each winner received."""
        return bool(self._rules and self._rules.has_amounts)

    @property
    def _may_change_amounts(self) -> bool:
        return self.source.has_amounts is None and not (self.logs and self.logs.has_rows)

    def _change_amounts(self, has_amounts: bool) -> None:
        """Start to count amounts, or stop, unless that would mix them with earlier steps."""
        expect_capacity(self.capacity, "amounts")
        if self._matches.has_steps() or not self._may_change_amounts:
            raise InputError(
                "Give amounts with every update or with none, since steps and amounts cannot be "
                f"added up. The earlier steps had {'none' if has_amounts else 'them'}. An agent "
                "that received nothing has the amount 0."
            )
        self._use_amounts(has_amounts)
        if self.logs:
            self.logs.use_amounts(has_amounts)

    def _use_amounts(self, has_amounts: bool) -> None:
        rules = self._rules and self._rules._replace(has_amounts=has_amounts)
        self._matches.start_service(rules, len(self._matches.games))
        self._rules = rules

    def _settle_log_columns(self, given: bool) -> None:
        """Leave the column of rewards out of any log that has yet to start, if there are none."""
        if self.logs and not given and self.has_rewards is None:
            self.logs.leave_out_rewards()

    @property
    def _tracker(self) -> Self:  # type: ignore[override]
        return self

    # From steps to counts.

    def _take_pending(self) -> tuple[StepBatch, Any, Sequence[StepRecord]]:
        """Return the pending steps, the snapshot that came with the last, and any records."""
        raise NotImplementedError

    def _has_proposal(self) -> bool:
        """Return whether the last pending step may still be replaced, and so must wait."""
        return False

    def _count_pending(self) -> None:
        """Add the pending steps to the counts, and queue their rows for the logs."""
        before = self._batch
        if before.steps:
            self._finish_batch()
        if before.pending:
            steps, snapshot, records = self._take_pending()
            self._batch = _Batch(before.number + 1, snapshot, [], steps, records)
            self._finish_batch()

    def _finish_batch(self) -> None:
        """Count and log the current batch, skipping what was done before an interruption."""
        batch = self._batch
        matches = self._matches
        if batch.steps and matches.batches.item() < batch.number:
            matches.add(batch.steps)
        if self.logs and matches.last_steps:
            self.logs.queue(batch.number, matches.last_steps, batch.records)
        batch.steps = None

    def _read(self, read: Callable[..., Result], *arguments: Any) -> Result:
        """Count every pending step, in a copy if necessary, and call `read` on the result."""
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
        """Return a copy in which the pending steps are counted, and which writes no log."""
        clone = object.__new__(type(self))
        vars(clone).update(vars(self))
        clone._matches = self._matches.copy()
        clone._batch = copy.copy(self._batch)
        clone.logs = self.logs and self.logs.dry_copy()
        clone._count_pending()
        return clone

    # The log.

    def flush(self) -> None:
        """Bring any logs up to date, as every query of the scores does."""
        if self.logs:
            self._read(Tracker._write_rows)

    def _write_rows(self) -> None:
        if self.logs and not self.logs.is_dry:
            if self.logs.marks_doubt and self.reward_check and self.reward_check.can_tell:
                self.logs.leave_out_doubt()
            self.logs.flush()
            if self.logs.is_failing and not self.logs.failed:
                self._timer.set(self, self.logs.seconds_to_wait())

    def _write_when_due(self, logs: MatchLogs) -> None:
        """Write the pending steps now if that is due, and else see that they are written then."""
        seconds = logs.seconds_to_wait()
        if seconds > 0:
            self._timer.set(self, seconds)
        else:
            self.flush()

    def log_path_of(self, game: int) -> Path | None:
        """Return the path of one game's log, or None if it has no file yet."""
        self.flush()
        return self.logs.writers[game].path if self.logs else None

    def replay(self, game: int, steps: StepBatch) -> None:
        """Count steps of one game that were read from a log, without logging them again."""
        self._read(Tracker._replay, game, steps)

    def _replay(self, game: int, steps: StepBatch) -> None:
        matches = self._matches
        if steps.amounts is not None and not self.has_amounts:
            self._use_amounts(True)
        if (steps.kinds >= RACE).any():
            matches.forget_totals(game)
        matches.add(steps, slice(game, game + 1), is_logged=True)
        self._batch.number = matches.batches.item()
        self.changes += 1
        self.has_demand |= steps.wanted is not None and not steps.wanted[steps.kinds >= IDLE].all()

    def _resume(self, logged: list[list[StepBatch]]) -> None:
        """Continue each game from the steps of its logged match."""
        for game, chunks in enumerate(logged):
            for steps in chunks:
                self._replay(game, steps)
        self._restore_doubt(self.logs.doubt if self.logs else None)
        if self.game_history and not self._episodic:  # else the next reset starts a new match
            self.game_history.replay([Races.joined(map(StepBatch.races, c)) for c in logged])
            self._batch.snapshot = self._snapshot()

    # The scores. Each query first counts the pending steps.

    @property
    def doubt(self) -> str | None:
        """The reason why the winners are unknown and the scores undefined, if there is one."""
        return self.reward_check.doubt if self.reward_check else None

    def _restore_doubt(self, doubt: str | None) -> None:
        if self.reward_check:
            self.reward_check.restore(doubt, bool(self._matches.agents["arrivals"].any()))

    def before_query(self) -> None:
        """Bring any logs up to date, and say why the scores are undefined if they are in doubt."""
        self.flush()
        if self.reward_check:
            self.reward_check.warn_once()

    @property
    def default_keys(self) -> tuple[str, ...]:
        """The keys that `metrics` returns when none are given."""
        if self.capacity is None:
            return LOGGED_KEYS
        return logged_keys(fits_the_papers_scores=self.capacity == 1 and not self.has_demand)

    def service_of(self, game: int | None, recent: bool = False) -> ServiceScores:
        """Return one game's service scores, or those of all games if `game` is None."""
        expect_capacity(self.capacity, "service()")
        self.before_query()
        if game is None:
            query = Query.of([RECENT + key for key in VALUE_KEYS] if recent else VALUE_KEYS)
            return ServiceScores(dict(zip(VALUE_KEYS, self.values(query), strict=True)))
        return self._read(Tracker._service_scores, game, recent)

    def selection(self, game: int | None) -> slice:
        """Return the slice that selects one game, or all games if `game` is None."""
        return ALL_GAMES if game is None else slice(game, game + 1)

    def scores_of(self, game: int | None, recent: bool = False) -> Scores:
        """Return one game's scores, or the means over all games if `game` is None."""
        self.before_query()
        if game is None:
            query = Query.of([RECENT + key for key in KEYS] if recent else KEYS)
            means = dict(zip(KEYS, self.values(query), strict=True))
            return Scores(means | {"races": int(means["races"])})
        return self._read(Tracker._scores, game, recent)

    def values(self, query: Query, games: SomeGames = ALL_GAMES) -> list[float]:
        """Return the value of each key in a query over some games, with NaN if undefined."""
        return self._read(Tracker._values, query, games)

    def table(self, query: Query, games: SomeGames = ALL_GAMES) -> Floats:
        """Return `query.measured` as a (games, keys) array, with NaN where undefined."""
        return self._read(Tracker._table, query.measured, games)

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
        series = logged or window
        series.doubt = self.doubt
        return series

    def games_from_the_worst(self) -> list[int]:
        """Order the games by their lowest score of turn-taking or of service."""
        keys = ["min_fair_share", "utilization", "in_turn"] if self.capacity else ["cadence"]
        lowest = np.fmin.reduce(self.table(Query.of(keys)), axis=1)
        return list(map(int, np.argsort(lowest, kind="stable")))  # a game without scores comes last

    def series_among_many(self, game: int) -> Series:
        """Return a game's series, marked as one of all the tracker's games."""
        series = self.series_of(game)
        series.scope = f"game {game:,} of {self.n_games:,}, {series.scope}"
        series.n_games = self.n_games
        return series

    def window_of(self, game: int, most: int = MAX_WINDOW) -> Series:
        """Return the races in one game's window, or only the last `most` of them."""
        return self._read(Tracker._window, game, min(most, self.window))

    def _window(self, game: int, most: int) -> Series:
        matches = self._matches
        row = int(matches.reported[game])
        latest, handovers = self._matches.last_races(row, most)
        races = int(self._matches.races(row))
        series = Series.of_window(self.scorer, latest, races, self.game, int(handovers.sum()))
        series.handover_flags = [handovers].copy
        series.held = None if matches.held is None else matches.held[row]
        if matches.service and self._rules:
            steps = matches.service.window_of(row)
            steps = steps.between(max(len(steps.kinds) - most, 0), len(steps.kinds))
            series.service = ServiceSeries(self.scorer.agents, self._rules, [steps].copy)
            series.service.whole_counts = matches.service.of_row(row)
            all_steps = int(matches.service.games["steps"][row])
            series.scope = window_scope(len(steps.kinds), all_steps, "step")
            if self._episodic:
                series.scope = f"a single episode, and of it {series.scope}. {_MORE_EPISODES}"
        return series

    def _service_scores(self, game: int, recent: bool) -> ServiceScores:
        counts, rows = self._matches.service_counts(self._matches.reported[[game]], recent)
        scores = counts.scores(self.scorer.agents, int(rows[0]))
        return scores.in_doubt() if self.doubt else scores

    def _scores(self, game: int, recent: bool) -> Scores:
        scores = self.scorer.scores_of(self._counts([game], recent))
        if self.capacity is not None:
            scores = scores.with_service(self._service_scores(game, recent))
        return scores.in_doubt() if self.doubt else scores

    def _counts(self, games: SomeGames | list[int], recent: bool = False) -> Counts:
        """Return the counts of the given games' reported matches, or of their windows."""
        rows = self._matches.reported[games]
        return self._matches.counts(rows, records.RECENT if recent else records.WHOLE)

    def _values(self, query: Query, games: SomeGames) -> list[float]:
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
            if self.capacity and key.removeprefix(RECENT) in VALUE_KEYS:
                parts[CHANCE + key] = chance_of(key.removeprefix(RECENT))
        return completed(query, parts)

    def _table(self, keys: tuple[str, ...], games: SomeGames) -> Floats:
        table = self._matches.table(keys, games, bool(self.has_rewards))
        if self.reward_check and self.reward_check.doubt:
            table[:, [key.removeprefix(RECENT) not in BEYOND_DOUBT for key in keys]] = np.nan
        return table

    def _chance(self, keys: tuple[str, ...], games: SomeGames, recent: bool) -> Scores:
        if self.game or self.chance_game:
            return self._chance_in_our_game
        counts = self._counts(games, recent)
        return mean_lottery_baseline(counts.sizes.T, counts.handovers, self.scorer, keys)

    @cached_property
    def _chance_in_our_game(self) -> Scores:
        game = self.game or self.chance_game
        assert game
        return game_chance(game, self.scorer)

    # Checkpoints.

    def state_of(self, game: int | None) -> State:
        """Return the `state_dict` of one game, or of all games if `game` is None."""
        return self._read(Tracker._state, self.selection(game))

    def load(self, state: Mapping[str, Any]) -> None:
        """Validate a `state_dict` in full, and only then replace the counts with its own."""
        options = self._options
        if self.window == self._default_window and checkpoints.window_in(state) == DEFAULT_WINDOW:
            options["window"] = DEFAULT_WINDOW  # the longer window fills up from there
        games = checkpoints.games_in(state, options, self.scorer.agents)
        has_amounts = checkpoints.has_amounts_in(state)
        if has_amounts != self.has_amounts and not self._may_change_amounts:
            raise InputError(
                f"This state was saved with{'' if has_amounts else 'out'} amounts, unlike the "
                "steps here: pass amounts= as the earlier run did, to a new monitor or tracker."
            )
        rules = self._rules and self._rules._replace(has_amounts=has_amounts)
        matches = self._empty_counts(rules)
        self.flush()
        with checkpoints.reading():
            has_rewards = self.source.sees_rewards or checkpoints.has_rewards_in(state)
            checkpoints.load_games(games, matches, bool(state["has_rewards"]))
            parts = [self.game_history.prepare_to_load(games)] if self.game_history else []
            parts += [self.logs.prepare_to_load(games, matches)] if self.logs else []

        with self.lock.held:
            if self.logs and has_amounts != self.has_amounts:
                self.logs.use_amounts(has_amounts)
            self._settle_log_columns(has_rewards is not False)
            for load_part in parts:
                load_part()
            batch = _Batch(self._batch.number + 1, self._snapshot(), [])
            matches.batches[0] = batch.number
            vars(self).update(_matches=matches, _batch=batch, has_rewards=has_rewards, _rules=rules)
            self.has_demand |= matches.shows_demand()
            self.is_in_an_episode = False
            self._restore_doubt(games[0].get("doubt"))
            self.changes += 1

    def _state(self, chosen: slice) -> State:
        games = checkpoints.stored_games(self._matches)
        if self.game_history:
            histories = self.game_history.histories(self._batch.snapshot)
            for game, history in zip(games, histories, strict=True):
                game["history"] = history
        if self.doubt:
            for game in games:
                game["doubt"] = self.doubt
        if self.logs:
            for game, bookmark in zip(games, self.logs.bookmarks(), strict=True):
                game["log"] = bookmark
        options = self._options | {"n_games": len(games[chosen])}
        if self.has_amounts:
            options["amounts"] = True
        return checkpoints.new_state(options, self.has_rewards, games[chosen], self.scorer.agents)

    @property
    def _options(self) -> State:
        """The options that a loaded state must share with this tracker."""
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
    """Refuse an option or a key of the service scores if no capacity was given."""
    if capacity is None:
        raise InputError(
            f"{what} belongs to the service scores: pass capacity=, the number of agents who can "
            "be served at once."
        )


def default_window(n_agents: int, service_games: int = 0) -> int:
    """Return 1,000 races, or 10 n if that is more and the steps of these games fit in memory."""
    affordable = _MOST_DEFAULT_CELLS // (service_games * n_agents) if service_games else MAX_WINDOW
    return max(int(DEFAULT_WINDOW), min(10 * n_agents, affordable))
