"""The recorders of vector envs that were built on the ledger."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.lock import Lock
from honeyjar_env.envs.compiled.env import CompiledGames
from honeyjar_env.metrics.query import Query
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scores import KEYS, RECENT, Scores, over_games
from honeyjar_env.metrics.series import Series
from honeyjar_env.retired.ledger import Ledger
from honeyjar_env.retired.recorder import Recorder
from honeyjar_env.retired.tracker_members import LogWriterMembers
from honeyjar_env.tracking.logs import MatchLogs

_BUFFER_CELLS = 1 << 25
_LOG_SECONDS = 1.0


class ManyGames:
    """Means over games, which are scored apart."""

    games: Sequence["Recorder | CompiledGame"]

    def table(self, query: Query, games: Ints | slice = slice(None)) -> Floats:
        """(games, keys), with NaN for what is not defined."""
        chosen = np.arange(len(self.games))[games]
        values = [self.games[game].values(query) for game in chosen]
        return np.array(values).reshape(len(chosen), len(query.keys))

    def values(self, query: Query) -> list[float]:
        return list(map(over_games, query.keys, self.table(query).T.tolist()))

    def scores(self) -> Scores:
        return self._means("")

    def recent(self) -> Scores:
        return self._means(RECENT)

    @property
    def series(self) -> Series:
        series = self.games[0].series
        series.scope = f"game 0 of {len(self.games):,}, " * (len(self.games) > 1) + series.scope
        return series

    def changed(self) -> Ints:
        """The games whose scores may have changed since this was last asked."""
        return np.arange(len(self.games))

    def flush(self) -> None:
        """Bring the logs up to date."""

    def _means(self, prefix: str) -> Scores:
        means = dict(zip(KEYS, self.values(Query.of(prefix + key for key in KEYS)), strict=True))
        return Scores(means | {"races": int(means["races"])})


class CompiledRecorder(ManyGames):
    """Listens to compiled games. Races reach the logs about once a second, and when read."""

    def __init__(self, core: CompiledGames, ledger: Ledger, logs: MatchLogs | None) -> None:
        self.config = core.config
        self.ledger = ledger
        self.logs = logs
        self.pauses = 0
        self._changed = np.ones(core.n_games, bool)
        self.games = [CompiledGame(self, game) for game in range(core.n_games)]
        cells = (core.n_agents + 2) * core.n_games
        steps = int(np.clip(_BUFFER_CELLS // cells, 1, 4096)) if logs else 0
        # The rows of a step are the agents, then whether a race ended, and whether a match did.
        self._buffer = np.zeros((steps, core.n_agents + 2, core.n_games), bool)
        self._steps = 0
        self._flushed_at = time.monotonic()
        self._lock = Lock()

    def take_over(self, core: CompiledGames, earlier: list[Races]) -> None:
        """Relive each game's races that are in the logs already."""
        lengths = np.array([len(races.sizes) for races in earlier])
        tables = np.zeros((lengths.max(), core.n_agents, core.n_games), bool)
        for game, races in enumerate(earlier):
            tables[races.race_of_arrival(), races.agents, game] = True
        for race, arrived in enumerate(tables):
            core.replay(arrived, race < lengths)
            self.ledger.record(arrived, race < lengths, np.equal(race + 1, lengths))

    def record(self, arrived: Bools, over: Bools, ended: Bools) -> None:
        if self.pauses:
            if self.config.episodic:  # what was counted of these matches is left unfinished
                self._new_matches(ended, False)
            return
        self.ledger.record(arrived, over, ended)
        self._changed |= over
        if self.logs:
            with self._lock.held:
                step = self._buffer[self._steps]
                step[:-2] = arrived
                step[-2] = over
                step[-1] = ended & self.config.episodic
                self._steps += 1
                due = time.monotonic() > self._flushed_at + _LOG_SECONDS
                if due or self._steps == len(self._buffer):
                    self.flush()

    def clear(self, chosen: Bools, forget: bool) -> None:
        if not self.pauses or self.config.episodic:
            self._new_matches(chosen, forget and not self.pauses)

    def table(self, query: Query, games: Ints | slice = slice(None)) -> Floats:
        return self.ledger.values(query, games)

    def changed(self) -> Ints:
        games = np.flatnonzero(self._changed)
        self._changed[games] = False
        return games

    def scores(self) -> Scores:
        self.flush()
        return super().scores()

    def recent(self) -> Scores:
        self.flush()
        return super().recent()

    def flush(self) -> None:
        with self._lock.held:
            steps = self._buffer[: self._steps]
            self._steps = 0
            self._flushed_at = time.monotonic()
            if not (self.logs and steps[:, -2].any()):
                return
            with self.logs.guarded() as writers:
                for game, writer in enumerate(writers):
                    writer.start()  # in order, so that a file's number is its game's
                    races = steps[steps[:, -2, game], :, game]
                    for index, match in enumerate(
                        np.split(races, np.flatnonzero(races[:, -1]) + 1)
                    ):
                        if index:
                            LogWriterMembers.clear(writer)
                        writer.record_many(Races.of_table(match[:, :-2]))

    def _new_matches(self, chosen: Bools, forget: bool) -> None:
        if self.logs and self.ledger.has_races(chosen):
            self.flush()
            for game in np.flatnonzero(chosen).tolist():
                LogWriterMembers.clear(self.logs.writers[game])
        self.ledger.clear(chosen, forget)
        self._changed |= chosen


class CompiledGame(NamedTuple):
    """One game of a `CompiledRecorder`."""

    recorder: CompiledRecorder
    game: int

    @property
    def log_path(self) -> Path | None:
        self.recorder.flush()
        return self.recorder.logs.writers[self.game].path if self.recorder.logs else None

    @property
    def series(self) -> Series:
        owner = self.recorder
        owner.flush()
        latest, races = owner.ledger.latest(self.game)
        logged = owner.logs and owner.logs.series(self.game, races)
        return logged or Series.of_window(owner.ledger.scorer, latest, races, owner.config)

    def scores(self) -> Scores:
        return self.recorder.ledger.scores(self.game)

    def recent(self) -> Scores:
        return self.recorder.ledger.scores(self.game, recent=True)

    def values(self, query: Query) -> list[float]:
        return list(self.recorder.table(query, slice(self.game, self.game + 1))[0].tolist())
