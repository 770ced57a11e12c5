"""`StepCounter`, the part of a tracker that counts buffered steps in batches and logs them.

A signal handler, a thread or an exception always finds a whole number of steps:

- A step is added by a single change to the list of pending steps.
- A batch is worked out without touching the counts, and replaces that list in one assignment.
- It is counted by one call that cannot be interrupted, and that records the batch's number. So an
  interrupted batch is finished by the next caller, and no batch is counted twice.
- Threads wait for the lock. A signal handler cannot wait, so it reads a copy.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from honeyjar_env.base.checks import check_bool, check_choice, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike
from honeyjar_env.base.pickles import Lock, SameRelease
from honeyjar_env.game.config import HISTORIES, GameConfig
from honeyjar_env.logs.header import Header
from honeyjar_env.logs.writer import LogRow
from honeyjar_env.metrics.races import Indices, Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.service_series import service_rules
from honeyjar_env.metrics.steps import (
    DROPPED,
    FINISHED,
    NO_STEP,
    NOTHING,
    TURN,
    GameStep,
    Steps,
    carry_rewards,
    merge_turns,
)
from honeyjar_env.metrics.storage.matches import Matches
from honeyjar_env.metrics.storage.service_counts import PackedSteps, ServiceCounts
from honeyjar_env.tracking.batch import (
    Batch,
    Bookkeeping,
    Earlier,
    drop_incomplete,
    plan,
    plan_take_over,
    shows_demand,
)
from honeyjar_env.tracking.checkpoints import State
from honeyjar_env.tracking.logs import MatchLogs, check_resume
from honeyjar_env.tracking.step_rows import log_rows

MAX_WINDOW = 10_000_000
Result = TypeVar("Result")


class GameHistory(Protocol):
    """Our game's flags, queue and waits, which are saved and restored with the counts."""

    def snapshot(self) -> Any: ...

    def histories(self, after_last_step: Any, /) -> list[State]: ...

    def prepare_to_load(self, games: Sequence[State], /) -> Callable[[], None]: ...

    def replay(self, earlier: Sequence[Earlier], /) -> None: ...


class StepSource(NamedTuple):
    """What a monitor tells its tracker about the env. The defaults describe a user's own loop."""

    game: GameConfig | None = None  # set if the races are those of our game, with all its agents
    game_history: GameHistory | None = None
    sees_rewards: bool = False  # a monitor sees every reward, so a step without any gave none
    pause_game: Callable[[int], AbstractContextManager[None]] | None = None  # one of many


OWN_LOOP = StepSource()


class StepCounter(SameRelease):
    """The counts of `n_games` separate games. A subclass buffers the pending steps."""

    logs: MatchLogs | None = None
    pauses = 0
    changes = 0  # grows whenever the scores may have changed
    idle_changes = 0  # how many of those changes were steps without a race, which ended nothing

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
        source: StepSource = OWN_LOOP,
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
        self.source = source
        self.game = game
        self.game_history = source.game_history
        self.lock = Lock()
        self._is_busy = False
        self._episodic = self.history == "episode"
        self._episode_end = FINISHED if self._episodic else TURN
        self._episode_cut = DROPPED if self._episodic else TURN
        # What each kind of end becomes in a pause, which still cuts the episode that it falls in.
        self.paused_ends = np.array([NOTHING, TURN, *[self._episode_cut] * 3], np.uint8)
        self.has_rewards: bool | None = source.sees_rewards or None  # else the first step decides
        self._matches, bookkeeping = self._empty_counts()
        self._batch = Batch(0, bookkeeping, self._snapshot(), [])
        if log_to is not None:
            history = "match" if game else self.history  # our game has its own
            has_rewards = self.capacity is not None  # until an update shows that there are none
            header = Header(scorer, game, history, self.merge_repeats, self.capacity, has_rewards)
            self.logs = MatchLogs(log_to, header, n_games, resuming)
            if resuming:
                self._resume(self.logs.take_over(resume))

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"pauses": 0}  # no `with` block would end a copy's pause

    def _empty_counts(self) -> tuple[Matches, Bookkeeping]:
        """Allocate the counts and the bookkeeping of games that have had no step."""
        rows_per_game = 2 if self._episodic else 1
        longest = self.game.match_races if self.game else 0
        window = min(self.window, longest or MAX_WINDOW)
        matches = Matches(self.scorer, self.n_games * rows_per_game, window)
        bookkeeping = Bookkeeping.at_the_start(self.n_games, self.n_agents, rows_per_game)
        if self.merge_repeats:
            bookkeeping = bookkeeping._replace(held=np.zeros_like(bookkeeping.returns))
        if self._rules:
            service = ServiceCounts.empty(len(bookkeeping.returns), self._rules, window)
            bookkeeping = bookkeeping._replace(service=service, carried=np.zeros(self.n_games))
        return matches, bookkeeping

    def _snapshot(self) -> Any:
        """Copy our game's history, or return None for any other env."""
        return self.game_history.snapshot() if self.game_history else None

    def _expect_rewards(self, given: bool) -> None:
        """Refuse a mixture of updates with rewards and updates without."""
        if self.source.sees_rewards:
            return
        if self.has_rewards is not None and given != self.has_rewards:
            raise InputError(
                "Give rewards with every update or with none: equality cannot add rewards to steps "
                "won."
            )
        self.has_rewards = given

    def _settle_log_columns(self, given: bool) -> None:
        """Leave the column of rewards out of any log that has yet to start, if there are none."""
        if self.logs and not given and self.has_rewards is None:
            self.logs.leave_out_rewards()

    def paused_step(self, step: GameStep) -> GameStep:
        """Reduce a step that falls in a pause to the end of the turn or episode that it cuts."""
        return GameStep(NO_STEP, end=int(self.paused_ends[step.end]))

    # From steps to counts.

    def _pending_steps(self) -> tuple[Steps, Any]:
        """Return the pending steps, and the snapshot that came with the last of them."""
        raise NotImplementedError

    def _has_proposal(self) -> bool:
        """Return whether the last pending step may still be replaced, and so must wait."""
        return False

    def _count_pending(self) -> None:
        """Add the pending steps to the counts, and queue their rows for the logs."""
        before = self._batch
        if before.update or before.log_rows:
            self._finish_batch()
        if before.pending:
            self._batch = self._next_batch(before)
            self._finish_batch()

    def _next_batch(self, before: Batch) -> Batch:
        """Work out what the pending steps do, without changing anything."""
        steps, snapshot = self._pending_steps()
        bookkeeping = before.bookkeeping
        if self.merge_repeats:
            steps, holders = merge_turns(steps, bookkeeping.holders)
            bookkeeping = bookkeeping._replace(holders=holders)
        if self.game and self._episodic:
            running_races = self._matches.races(bookkeeping.running)
            steps = drop_incomplete(steps, running_races, self.game.match_races)
        if bookkeeping.carried is not None and steps.total_rewards is not None:
            steps, carried = carry_rewards(steps, bookkeeping.carried)
            bookkeeping = bookkeeping._replace(carried=carried)
        update, bookkeeping = plan(steps, bookkeeping, self._rules)
        return Batch(before.number + 1, bookkeeping, snapshot, [], update, self._log_rows(steps))

    def _log_rows(self, steps: Steps) -> dict[int, list[LogRow]] | None:
        """Return the rows that a batch adds to each game's log."""
        return log_rows(steps, self.capacity is not None, self.merge_repeats) if self.logs else None

    def _finish_batch(self) -> None:
        """Count and log the current batch, skipping what was done before an interruption."""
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
        if service := self._batch.bookkeeping.service:
            service = service.with_its_own_window()
            clone._batch.bookkeeping = self._batch.bookkeeping._replace(service=service)
        clone.logs = self.logs and self.logs.dry_copy()
        clone._count_pending()
        return clone

    # The log.

    def flush(self) -> None:
        """Bring any logs up to date, as every query of the scores does."""
        if self.logs:
            self._read(lambda tracker: tracker.logs.flush() if tracker.logs else None)

    def log_path_of(self, game: int) -> Path | None:
        """Return the path of one game's log, or None if it has no file yet."""
        self.flush()
        return self.logs.writers[game].path if self.logs else None

    def take_over(
        self,
        game: int,
        races: Races,
        handovers: Indices,
        finish: bool,
        steps: PackedSteps | None = None,
    ) -> None:
        """Count races that were read from a log, without logging them again."""
        self._read(StepCounter._take_over, {game: Earlier(races, handovers, finish, steps)})

    def _resume(self, earlier: list[Earlier]) -> None:
        """Continue each game from its logged match."""
        self._take_over(dict(enumerate(earlier)))
        if self.game_history and not self._episodic:  # else the next reset starts a new match
            self.game_history.replay(earlier)
            self._batch.snapshot = self._snapshot()

    def _take_over(self, earlier: Mapping[int, Earlier]) -> None:
        before = self._batch
        update, bookkeeping = plan_take_over(earlier, before.bookkeeping, self._rules)
        self._batch = Batch(before.number + 1, bookkeeping, before.snapshot, [], update)
        self._finish_batch()
        self.has_demand |= shows_demand(bookkeeping)
        self.changes += 1


def expect_capacity(capacity: int | None, what: str) -> None:
    """Refuse an option or a key of the service scores if no capacity was given."""
    if capacity is None:
        raise InputError(
            f"{what} belongs to the service scores: pass capacity=, the number of agents who can "
            "be served at once."
        )
