"""The part of a monitor that is the same under every scalar API."""

import copy
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from honeyjar_env.base.checks import InputError, given
from honeyjar_env.base.files import PathLike
from honeyjar_env.game.config import GameConfig
from honeyjar_env.logs.header import Header
from honeyjar_env.logs.writer import LogWriter
from honeyjar_env.metrics.outcomes import Race
from honeyjar_env.metrics.query import Query, score_keys
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scores import KEYS, LOGGED_KEYS, RECENT, Scores, mean_scores
from honeyjar_env.metrics.series import Series
from honeyjar_env.metrics.tracker import FairnessTracker
from honeyjar_env.wrappers.match_logs import MatchLogs

__all__ = ["LOGGED_KEYS", "RECENT", "Games", "Recorder", "finite", "flat_scores", "score_keys"]


class Scored(Protocol):
    def scores(self) -> Scores: ...

    def recent(self) -> Scores: ...


def flat_scores(monitor: Scored, keys: Sequence[str]) -> dict[str, float]:
    """Like `metrics`, with NaN for what is not defined."""
    whole = monitor.scores() if any(key in KEYS for key in keys) else Scores({})
    recent = monitor.recent() if any(key not in KEYS for key in keys) else Scores({})
    return {key: whole[key] if key in KEYS else recent[key.removeprefix(RECENT)] for key in keys}


def finite(values: Mapping[str, float]) -> dict[str, float]:
    """Infos survive the libraries only as finite floats, so an undefined score becomes 0."""
    return {key: 0.0 if math.isnan(value) else float(value) for key, value in values.items()}


class Games(NamedTuple):
    """Readings of several games, to be used like one monitor. Their races are never joined."""

    whole: list[Scores]
    latest: list[Scores]

    @classmethod
    def of(cls, monitors: Sequence[Scored]) -> "Games":
        return cls([each.scores() for each in monitors], [each.recent() for each in monitors])

    def scores(self) -> Scores:
        return mean_scores(self.whole)

    def recent(self) -> Scores:
        return mean_scores(self.latest)


def check_resume(resume: bool | int, log_to: PathLike | None) -> bool:
    """Whether to resume."""
    if resume is not False and log_to is None:
        raise InputError("resume goes on from a log: pass the earlier run's log_to as well.")
    return resume is not False


class Recorder:
    """One game's tracker and log. It listens to a match, or is told each race by a judge."""

    def __init__(
        self,
        agents: Sequence[Hashable],
        game: GameConfig | None,
        window: int,
        log_to: PathLike | None,
        scoring: Mapping[str, Any],
        resuming: bool = False,
    ) -> None:
        options = given(**scoring)
        if game is not None:
            options.setdefault("payoff", game.payoff)
        self._running = FairnessTracker(len(agents), window, agents=agents, **options)
        self._shown = self._running
        self._match_races = game.match_races if game else 0
        self.game, header = game, Header(self._running.scorer, game)
        self.logs = None if log_to is None else MatchLogs(log_to, header, 1, resuming)
        self.pauses = 0
        self.changes = 0  # how often the scores have changed
        self._proposal: tuple[list[int], int] | None = None  # a race, and its number
        self.listeners = [self]

    @property
    def tracker(self) -> FairnessTracker:
        """Of the match that is reported."""
        proposal = self._proposal
        return self._shown.including(*proposal) if proposal else self._shown

    @property
    def log_path(self) -> Path | None:
        return self.logs.writers[0].path if self.logs else None

    @property
    def series(self) -> Series:
        tracker = self.tracker
        logged = self.logs and self.logs.series(0, tracker.races)
        return logged or Series.of_window(
            tracker.scorer, tracker.recent_races(), tracker.races, self.game
        )

    def scores(self) -> Scores:
        return self.tracker.scores()

    def recent(self) -> Scores:
        return self.tracker.recent()

    def values(self, query: Query) -> list[float]:
        return self.tracker.values(query)

    def update(self, winners: Race) -> None:
        self.record(self._running.seats_of(winners))

    def record(self, seats: Sequence[int]) -> None:
        if self.logs or self._match_races or self.pauses:
            if not self.pauses:
                self._count(seats)
        else:  # the usual case, without two more calls
            self._running.record(seats)
            self.changes += 1

    def record_many(self, races: Races) -> None:
        if not self.pauses:
            self.take_over(races)
            self._write(lambda writer: writer.record_many(races))

    def take_over(self, races: Races) -> None:
        """Count races that are in the log already."""
        self._running.record_many(races)
        self._counted()

    def propose(self, winners: Race) -> None:
        """Show a race in the scores that the next proposal may still replace."""
        running, counts = self._running, winners is not None and not self.pauses
        self._proposal = (running.seats_of(winners), running.races) if counts else None
        self.changes += 1

    def confirm(self) -> None:
        """Make the last proposal final."""
        if self._proposal:
            self._count(self._proposal[0])
            self._proposal = None

    def clear(self) -> None:
        """A new match starts. Under episodic history, the last finished one stays in view."""
        if self._running.races and (self._match_races or not self.pauses):
            self._running.clear()
            self._write(lambda writer: writer.clear())
            self.changes += 1

    def forget(self) -> None:
        """A new match was asked for."""
        if not self.pauses:
            self.clear()
            self._shown = self._running
            self.changes += 1

    def _count(self, seats: Sequence[int]) -> None:
        self._running.record(seats)
        if self.logs:
            self._write(lambda writer: writer.record(seats))
        self._counted()

    def _counted(self) -> None:
        self.changes += 1
        if self._match_races and self._running.races == self._match_races:
            self._shown, self._running = self._running, copy.copy(self._running)
            self._running.clear()
            self._write(lambda writer: writer.clear())

    def _write(self, action: Callable[[LogWriter], None]) -> None:
        if self.logs:
            with self.logs.guarded() as writers:
                for writer in writers:
                    action(writer)
