"""The monitor of a vector env of our game."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import Space
from gymnasium.vector import VectorEnv, VectorWrapper
from numpy.typing import ArrayLike

from honeyjar_env.base.checks import check_option_names, drop_none
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.compiled.env import CompiledGames, Seeds, VectorInfos, VectorStep
from honeyjar_env.envs.types import ResetOptions
from honeyjar_env.game.match import Observation
from honeyjar_env.metrics.keys import Keys
from honeyjar_env.metrics.scorer import SCORING_OPTIONS
from honeyjar_env.metrics.scores import Scores
from honeyjar_env.tracking.many_games import TrackedGame, VectorFairnessTracker
from honeyjar_env.tracking.tracker import DEFAULT_WINDOW
from honeyjar_env.wrappers.base import core_of, shaper_below
from honeyjar_env.wrappers.foreign_steps import check_wants
from honeyjar_env.wrappers.honeyjar_steps import CompiledListener, SyncListener, track
from honeyjar_env.wrappers.monitor.base import (
    USE_A_TRACKER,
    TemporalFairnessMonitor,
    check_game_options,
)
from honeyjar_env.wrappers.monitor.info_scores import VectorInfoScores, check_info_keys


class VectorFairnessMonitor(TemporalFairnessMonitor, VectorWrapper, api=VectorEnv):
    """The monitor that `TemporalFairnessMonitor` returns for a vector env of our game.

    It scores each game on its own. Its scores are means over the games, and `games[g]` can be
    read, explained and plotted like the monitor of one game.

    Args:
        env: `vector_env`, or `make_vec("HoneyJar-v0")` in native or `"sync"` mode.
        window: as in `TemporalFairnessMonitor`.
        log_to: as in `TemporalFairnessMonitor`. Each game gets a file.
        winners: must be None. For other vector envs there is `VectorFairnessTracker`.
        info_keys: as in `TemporalFairnessMonitor`.
        resume: as in `TemporalFairnessMonitor`.
        **scoring: `payoff`, `weights`, `alpha` and `beta`, as in `score`; and `capacity`.

    Raises:
        InputError: if the games are not ours, or their windows cannot fit in memory.

    Examples:
        >>> from honeyjar_env import vector_env
        >>> games = VectorFairnessMonitor(vector_env(2, n_agents=2, n_positions=2))
        >>> _ = games.reset()
        >>> _ = games.step([1, 0, 1, 1])
        >>> games.metrics("solo_rate"), games.games[1].metrics("tie_rate")
        ({'solo_rate': 0.5}, {'tie_rate': 1.0})
    """

    _tracker: VectorFairnessTracker

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        window: int = DEFAULT_WINDOW,
        log_to: PathLike | None = None,
        winners: None = None,
        info_keys: Keys = (),
        resume: bool | int = False,
        **scoring: Any,
    ) -> None:
        core: Any = env.unwrapped
        cores = [found for game in getattr(core, "envs", ()) if (found := core_of(game))]
        if winners is not None or not (cores or isinstance(core, CompiledGames)):
            raise InputError(
                'The vector monitor takes Honey-Jar games, compiled or in "sync" mode. In "async" '
                "mode monitor each: make_vec(..., wrappers=[TemporalFairnessMonitor]). For other "
                f"games, {USE_A_TRACKER}."
            )
        game = cores[0].config if cores else core.config
        check_game_options(game, scoring.pop("history", None), scoring.pop("merge_repeats", False))
        check_wants(scoring.pop("wants", None), False, scoring.get("capacity"))
        if scoring.pop("amounts", None) is not None:
            raise InputError(
                f"In our game every win is a whole jar: leave out amounts, or {USE_A_TRACKER}."
            )
        check_option_names(scoring, (*SCORING_OPTIONS, "capacity"))
        info_keys = check_info_keys(info_keys, scoring.get("capacity"))
        VectorWrapper.__init__(self, env)
        self._shaper = shaper_below(env)
        self._listener = SyncListener(cores) if cores else CompiledListener(core)
        options = drop_none(window=window, log_to=log_to, resume=resume, **scoring)
        self._tracker = track(self._listener, options)
        self._info = VectorInfoScores(info_keys, env.num_envs, self._tracker)

    if TYPE_CHECKING:
        n_games: int
        n_agents: int
        state_space: Space[Any]
        single_state_space: Space[Any]
    else:

        def __getattr__(self, name: str) -> Any:
            if name not in ("n_games", "n_agents", "state_space", "single_state_space"):
                return object.__getattribute__(self, name)
            return getattr(self.unwrapped, name)

    @property
    def tracker(self) -> VectorFairnessTracker:
        """The tracker that computes this monitor's scores."""
        return self._tracker

    @property
    def games(self) -> Sequence[TrackedGame]:
        """A view of each game, which can be scored, explained and plotted like a monitor."""
        return self._tracker.games

    def reset(
        self, *, seed: Seeds = None, options: ResetOptions = None
    ) -> tuple[Observation, VectorInfos]:
        asked = dict(options) if isinstance(options, dict) else {}  # "sync" takes the mask out
        listener = self._listener
        observations, infos = listener.during(lambda: self.env.reset(seed=seed, options=options))
        if asked.get("new_match") and isinstance(listener, SyncListener):
            for game in np.flatnonzero(asked.get("reset_mask", np.ones(len(self.games)))):
                listener.games[game].forget()
        listener.commit()
        return observations, self._info.added_to(infos, self._tracker)

    def step(self, actions: ArrayLike) -> VectorStep:
        result = self._listener.during(self.env.step, actions)
        observations, rewards, terminated, truncated, infos = result
        self._listener.commit(self._shaper.unshaped(rewards) if self._shaper else rewards)
        infos = self._info.added_to(infos, self._tracker)
        return observations, rewards, terminated, truncated, infos

    def state(self) -> Observation:
        """Return the state of each game, for a centralised critic.

        Returns:
            An array of the shape (n_games, size).
        """
        core: Any = self.unwrapped
        return np.asarray(core.state() if isinstance(core, CompiledGames) else core.call("state"))

    def close(self, **options: Any) -> None:
        if hasattr(self, "_tracker"):  # Gymnasium also closes one whose constructor has failed
            self._tracker.flush()
        super().close(**options)

    def scores_per_game(self) -> list[Scores]:
        """Compute the scores of each game's whole match.

        Returns:
            A `Scores` for each game, with each agent's own.
        """
        return self._tracker.scores_per_game()
