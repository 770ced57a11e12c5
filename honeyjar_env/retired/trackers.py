"""The parts into which the trackers were once cut. Each leads to today's one tracker."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints, check_stored_options, drop_none
from honeyjar_env.base.files import PathLike
from honeyjar_env.base.pickles import SameRelease
from honeyjar_env.envs.compiled.env import CompiledGames
from honeyjar_env.game.config import GameConfig
from honeyjar_env.logs.writer import LogRow
from honeyjar_env.metrics import steps as today
from honeyjar_env.metrics.query import Query
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import LOGGED_KEYS, Scores
from honeyjar_env.metrics.series import Series
from honeyjar_env.metrics.steps import any_per_row as anybody
from honeyjar_env.metrics.storage.matches import Matches
from honeyjar_env.tracking import checkpoints
from honeyjar_env.tracking.batch import Bookkeeping, plan
from honeyjar_env.tracking.checkpoints import State
from honeyjar_env.tracking.counter import StepSource
from honeyjar_env.tracking.logs import MatchLogs
from honeyjar_env.tracking.many_games import MAX_GAMES, VectorFairnessTracker
from honeyjar_env.tracking.readings import Readings
from honeyjar_env.tracking.scoring import ALL_GAMES
from honeyjar_env.tracking.step_rows import log_rows
from honeyjar_env.tracking.tables import Games
from honeyjar_env.tracking.tracker import Tracker
from honeyjar_env.wrappers.our_games import CompiledListener, SyncListener, track

__all__ = ["ALL_GAMES", "MAX_GAMES", "Games", "anybody", "check_options"]
check_options = check_stored_options


class Readable(Readings):
    """Gives every reading from a subclass's `table` and `chance`."""

    pauses = 0
    default_keys = LOGGED_KEYS
    selection = Tracker.selection
    scores_of = Tracker.scores_of

    @property
    def _tracker(self) -> Any:  # type: ignore[override]
        return self

    def table(self, query: Query, games: Games = ALL_GAMES) -> Floats:
        raise NotImplementedError

    def chance(self, recent: bool = False, games: Games = ALL_GAMES) -> Scores:
        raise NotImplementedError

    def check_window(self, query: Query) -> None:
        """There is no window to check."""

    def flush(self) -> None:
        """There is no log to write."""

    def values(self, query: Query, games: Games = ALL_GAMES) -> list[float]:
        return Tracker._values(self, query, games)  # type: ignore[arg-type]

    def _table(self, keys: tuple[str, ...], games: Games) -> Floats:
        return self.table(Query.of(keys), games)

    def _chance(self, keys: tuple[str, ...], games: Games, recent: bool) -> Scores:
        return self.chance(recent, games)


class VectorTracker(VectorFairnessTracker):
    def __init__(
        self,
        scorer: Scorer,
        n_games: int,
        window: int,
        history: str,
        merge_repeats: bool,
        game: GameConfig | None = None,
    ) -> None:
        options: dict[str, Any] = scorer.options | {"_source": StepSource(game)}
        super().__init__(n_games, scorer.n_agents, window, history, merge_repeats, **options)
        self.scorer = scorer


class CompiledTracker(VectorFairnessTracker):
    """Makes the tracker that a monitor of these games has."""

    def __new__(
        cls,
        core: CompiledGames | None = None,
        window: int = 1000,
        log_to: PathLike | None = None,
        scoring: Mapping[str, Any] | None = None,
        resume: bool | int = False,
    ) -> Any:
        if core is None:  # for a pickle, which is then refused
            return super().__new__(cls)
        options = drop_none(**scoring or {}, window=window, log_to=log_to, resume=resume)
        return track(CompiledListener(core), options)


class SeparateGames(Readable, SameRelease):
    """Reads the trackers of several games as one."""

    def __init__(self, recorders: list[Any]) -> None:
        self.games = self.recorders = recorders

    @property
    def pauses(self) -> int:
        return int(self.recorders[0].pauses)

    @pauses.setter
    def pauses(self, pauses: int) -> None:
        for recorder in self.recorders:
            recorder.pauses = pauses

    @property
    def n_games(self) -> int:
        return len(self.recorders)

    def series_of(self, game: int) -> Any:
        return self.recorders[game].series

    def log_path_of(self, game: int) -> Any:
        return self.recorders[game].log_path

    def table(self, query: Query, games: Games = ALL_GAMES) -> Floats:
        return np.vstack([recorder.table(query) for recorder in self.recorders])[games]

    def chance(self, recent: bool = False, games: Games = ALL_GAMES) -> Any:
        return self.recorders[0].chance(recent)

    def scores_per_game(self) -> list[Scores]:
        return [recorder.scores() for recorder in self.recorders]

    def state_dict(self) -> State:
        return joined([recorder.state_dict() for recorder in self.recorders])

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        pairs = zip(self.recorders, split(state, self.n_games), strict=True)
        in_turn([recorder.prepare_to_load(part) for recorder, part in pairs])()


def separate_games(
    envs: Sequence[Any],
    window: int,
    log_to: PathLike | None,
    scoring: Mapping[str, Any],
    resume: bool | int,
) -> VectorFairnessTracker:
    options = drop_none(**scoring, window=window, log_to=log_to, resume=resume)
    return track(SyncListener([env.unwrapped.core for env in envs]), options)


def first_of_many(series: Series, games: int) -> Series:
    if games > 1:
        series.scope = f"game 0 of {games:,}, {series.scope}"
    return series


class Steps(NamedTuple):
    won: Bools
    races: Bools
    handovers: Bools
    ends: Bools

    def between(self, start: int, stop: int) -> "Steps":
        return Steps(*(part[start:stop] for part in self))

    def picked(self, chosen: Bools) -> tuple[Races, Ints, Ints]:
        game, step = np.nonzero(chosen.T)
        return self.as_today().races(chosen)[0], game, step

    def as_today(self) -> today.Steps:
        kinds: Any = self.races * np.where(self.handovers, today.HANDOVER, today.RACE).astype(
            np.uint8
        )
        return today.Steps(self.won, kinds, self.ends * np.uint8(today.FINISHED))


class StepLog(SameRelease):
    """Writes at once."""

    def __init__(self, logs: MatchLogs) -> None:
        self.logs = logs

    def add(self, owner: object, steps: Steps) -> None:
        for game, rows in log_rows(steps.as_today()).items():
            self.logs.writers[game].queue(rows)
        self.flush()

    def restart(self, games: Bools) -> None:
        for game in np.flatnonzero(games).tolist():
            self.logs.writers[game].queue([LogRow(today.NO_STEP, end=today.DROPPED)])

    def flush(self) -> None:
        self.logs.flush()


class Pay:
    def __init__(self, games: int, n_agents: int) -> None:
        self.running = np.zeros((games, n_agents))
        self.finished = np.zeros((games, n_agents))

    def finish(self, games: Bools | int) -> None:
        self.finished[games] = self.running[games]
        self.running[games] = 0

    def add_steps(self, amounts: Floats | Bools, ends: Bools | None) -> None:
        before = Bookkeeping.at_the_start(len(self.running), self.running.shape[1], 2)
        before.returns[0::2] = self.running
        before.returns[1::2] = self.finished
        before.reported[:] += 1
        kinds = np.zeros(amounts.shape[:2], np.uint8)
        codes = None if ends is None else ends * np.uint8(today.FINISHED)
        steps = today.Steps(np.zeros(amounts.shape, bool), kinds, codes, amounts.astype(float))
        after = plan(steps, before)[1]
        self.running = after.returns[after.running]
        self.finished = after.returns[after.reported]


def ends_from(ends: Bools) -> NDArray[np.int32]:
    return np.cumsum(ends[::-1], axis=0, dtype=np.int32)[::-1]


def joined(states: Sequence[State]) -> State:
    return _with_games(states[0], [game for state in states for game in state["games"]])


def split(state: Mapping[str, Any], n_games: int) -> list[State]:
    games = checkpoints.games_in(state, {"n_games": n_games}, state.get("agents") or ())
    return [_with_games(state, [game]) for game in games]


def _with_games(state: Mapping[str, Any], games: list[State]) -> State:
    options = {**state["options"], "n_games": len(games)}
    return checkpoints.new_state(options, state["has_rewards"], games, state.get("agents") or ())


def in_turn(steps: Sequence[Callable[[], None]]) -> Callable[[], None]:
    def load() -> None:
        for step in steps:
            step()

    return load


def load_match(state: State, matches: Matches, row: int) -> Floats:
    pay: Floats = checkpoints.load_matches({row: state}, matches)[0]
    return pay
