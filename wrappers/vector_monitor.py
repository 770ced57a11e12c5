"""The monitor of a Gymnasium vector env."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import Space
from gymnasium.vector import VectorEnv, VectorWrapper
from numpy.typing import ArrayLike

from honeyjar_env.base.checks import InputError, given, known_options
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.compiled import CompiledGames, Seeds, VectorStep
from honeyjar_env.envs.types import ResetOptions
from honeyjar_env.envs.vector_infos import VectorInfos
from honeyjar_env.game.match import Match, Observation
from honeyjar_env.logs.header import Header
from honeyjar_env.metrics.ledger import Ledger
from honeyjar_env.metrics.query import Keys, Query, score_keys
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import SCORING_OPTIONS, Scorer
from honeyjar_env.metrics.scores import Scores
from honeyjar_env.wrappers.base import match_of
from honeyjar_env.wrappers.listening import listen, recorder_for
from honeyjar_env.wrappers.many_games import CompiledRecorder, SeparateGames
from honeyjar_env.wrappers.match_logs import MatchLogs
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor
from honeyjar_env.wrappers.recorder import check_resume

MAX_GAMES = 100_000
_PASSED_ON = ("n_games", "n_agents", "state_space", "single_state_space")


class VectorFairnessMonitor(TemporalFairnessMonitor, VectorWrapper, api=VectorEnv):
    """Scores each game on its own; `scores()`, `recent()` and `metrics()` are means over games.

    It takes the arguments of `TemporalFairnessMonitor`. `games[g]` can be read, explained and
    plotted like the monitor of one game.
    """

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        window: int = 1000,
        log_to: PathLike | None = None,
        winners: None = None,
        info_keys: Keys = (),
        resume: bool | int = False,
        **scoring: Any,
    ) -> None:
        known_options(scoring, SCORING_OPTIONS)
        core = env.unwrapped
        matches = [match for game in getattr(core, "envs", ()) if (match := match_of(game))]
        games = core.n_games if isinstance(core, CompiledGames) else len(matches)
        if winners is not None or not 0 < games <= MAX_GAMES:
            raise InputError(
                f"The vector monitor takes up to {MAX_GAMES:,} Honey-Jar games, compiled or in "
                '"sync" mode. Otherwise monitor each: make_vec(..., '
                "wrappers=[TemporalFairnessMonitor])."
            )
        VectorWrapper.__init__(self, env)
        self._info = Query.of(score_keys("info_keys", info_keys))
        check_resume(resume, log_to)
        self._many = (
            _compiled(core, window, log_to, scoring, resume)
            if isinstance(core, CompiledGames)
            else _separate(matches, window, log_to, scoring, resume)
        )
        self._source, self.games = self._many, self._many.games
        drawn = (
            [core]
            if isinstance(core, CompiledGames)
            else [e.unwrapped for e in getattr(core, "envs", ())]
        )
        for own, game in zip(drawn, self.games, strict=False):
            own.renderer.watcher = game
        self._slots_per_game = env.num_envs // games
        self._table = np.zeros((games, len(self._info.keys)))

    if TYPE_CHECKING:
        n_games: int
        n_agents: int
        state_space: Space[Any]
        single_state_space: Space[Any]
    else:

        def __getattr__(self, name: str) -> Any:
            if name not in _PASSED_ON:
                return object.__getattribute__(self, name)
            return getattr(self.unwrapped, name)

    def reset(
        self, *, seed: Seeds = None, options: ResetOptions = None
    ) -> tuple[Observation, VectorInfos]:
        asked = dict(options) if isinstance(options, dict) else {}  # "sync" takes the mask out
        observations, infos = self.env.reset(seed=seed, options=options)
        if asked.get("new_match") and isinstance(self._many, SeparateGames):
            for game in np.flatnonzero(asked.get("reset_mask", np.ones(len(self.games)))):
                self._many.recorders[game].forget()
        return observations, self._with_columns(infos)

    def step(self, actions: ArrayLike) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        return observations, rewards, terminated, truncated, self._with_columns(infos)

    def state(self) -> Observation:
        """(n_games, size): the state of each game."""
        core: Any = self.unwrapped
        return np.asarray(core.state() if isinstance(core, CompiledGames) else core.call("state"))

    def close(self, **options: Any) -> None:
        self._many.flush()
        super().close(**options)

    def scores_per_game(self) -> list[Scores]:
        """Each game's scores of its whole match."""
        self._many.flush()
        return [game.scores() for game in self.games]

    def _with_columns(self, infos: Any) -> Any:
        keys = self._info.keys
        if not keys:
            return infos
        if len(changed := self._many.changed()):
            self._table[changed] = np.nan_to_num(self._many.table(self._info, changed))
        table = self._table.repeat(self._slots_per_game, axis=0)
        if isinstance(infos, Sequence):  # under DictInfoToList
            rows = (dict(zip(keys, row, strict=True)) for row in table.tolist())
            return [{**info, **row} for info, row in zip(infos, rows, strict=True)]
        for key, column in zip(keys, table.T.copy(), strict=True):
            infos = {**infos, key: column, "_" + key: np.ones(self.num_envs, bool)}
        return infos


def _compiled(
    core: CompiledGames,
    window: int,
    log_to: PathLike | None,
    scoring: dict[str, Any],
    resume: bool | int,
) -> CompiledRecorder:
    game = core.config
    scorer = Scorer(
        game.agents, **given(payoff=game.payoff, weights=core.weights) | given(**scoring)
    )
    ledger = Ledger(scorer, core.n_games, window, game.match_races)
    logs = None
    if log_to is not None:
        logs = MatchLogs(log_to, Header(scorer, game), core.n_games, resume is not False)
    recorder = CompiledRecorder(core, ledger, logs)
    if logs and resume is not False:
        recorder.take_over(core, logs.resume(resume))
    core.listeners.append(recorder)
    return recorder


def _separate(
    matches: list[Match],
    window: int,
    log_to: PathLike | None,
    scoring: dict[str, Any],
    resume: bool | int,
) -> SeparateGames:
    if resume is not False:
        raise InputError(
            'In "sync" mode, resume each game: monitor it with a log_to of its own before it goes '
            "into the vector env."
        )
    recorders = [recorder_for(match, None, window, log_to, scoring, False)[0] for match in matches]
    for match, recorder in zip(matches, recorders, strict=True):
        listen(match, recorder, None, Races.of_lists([]))
    return SeparateGames(recorders)
