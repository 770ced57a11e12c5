"""The part of a monitor that is the same under every API."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from honeyjar_env.base.checks import InputError, choice, given
from honeyjar_env.base.files import PathLike
from honeyjar_env.game.config import GameConfig
from honeyjar_env.logs.header import Header
from honeyjar_env.logs.writer import LogWriter
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scores import HEADLINE, KEYS, Scores, mean_scores
from honeyjar_env.metrics.tracker import FairnessTracker

RECENT = "recent_"
LOGGED_KEYS = ("races", *HEADLINE, *(RECENT + key for key in HEADLINE))


def score_keys(name: str, keys: str | Iterable[str]) -> tuple[str, ...]:
    """Checked names of scores, each plain or with `recent_` before it."""
    allowed = [*KEYS, *(RECENT + key for key in KEYS)]
    if not isinstance(keys, Iterable):
        raise InputError(f'{name} must be names of scores, as in ("rp", "recent_calt").')
    return tuple(choice(name, key, allowed) for key in ([keys] if isinstance(keys, str) else keys))


def flat_scores(monitor: Any, keys: Sequence[str]) -> dict[str, float]:
    """The named scores of a monitor or a tracker, reading only the kinds that are asked for."""
    whole = monitor.scores() if any(key in KEYS for key in keys) else {}
    recent = monitor.recent() if any(key not in KEYS for key in keys) else {}
    return {key: whole[key] if key in KEYS else recent[key.removeprefix(RECENT)] for key in keys}


def finite(values: Mapping[str, float]) -> dict[str, float]:
    """Infos survive the libraries only as finite floats, so an undefined score becomes 0."""
    return {key: 0.0 if math.isnan(value) else float(value) for key, value in values.items()}


class Games(NamedTuple):
    """Readings of several games, to be used like one monitor. Their races are never joined."""

    whole: list[Scores]
    latest: list[Scores]

    @classmethod
    def of(cls, monitors: Sequence[Any]) -> "Games":
        return cls([each.scores() for each in monitors], [each.recent() for each in monitors])

    def scores(self) -> Scores:
        return mean_scores(self.whole)

    def recent(self) -> Scores:
        return mean_scores(self.latest)


class Recorder:
    """One game's tracker and log."""

    def __init__(
        self,
        agents: Sequence[Hashable],
        game: GameConfig | None,
        window: int,
        log_to: PathLike | None,
        scoring: Mapping[str, Any],
    ) -> None:
        options = given(**scoring)
        if game is not None:
            options.setdefault("payoff", game.payoff)
        self.tracker = FairnessTracker(len(agents), window, agents=agents, **options)
        self.log = None if log_to is None else LogWriter(log_to, Header(self.tracker.scorer, game))
        self.listeners: list[FairnessTracker | LogWriter] = [self.tracker]
        self.listeners += [self.log] if self.log else []

    @property
    def log_path(self) -> Path | None:
        return self.log.path if self.log else None

    def scores(self) -> Scores:
        return self.tracker.scores()

    def recent(self) -> Scores:
        return self.tracker.recent()

    def update(self, winners: Any) -> None:
        seats = self.tracker.seats_of(winners)
        for listener in self.listeners:
            listener.record(seats)

    def record_many(self, races: Races) -> None:
        for listener in self.listeners:
            listener.record_many(races)

    def clear(self) -> None:
        for listener in self.listeners:
            listener.clear()
