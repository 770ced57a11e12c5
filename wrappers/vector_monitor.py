"""The monitor of a Gymnasium vector env."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from honeyjar_env.base.checks import Bools, InputError, known_options
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.vector import HoneyJarVectorEnv
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import SCORING_OPTIONS
from honeyjar_env.metrics.scores import Scores, mean_scores
from honeyjar_env.wrappers.base import match_of
from honeyjar_env.wrappers.recorder import Recorder, finite, flat_scores, score_keys

MAX_GAMES = 100_000
_BUFFER_CELLS = 1 << 25
_LOG_SECONDS = 1.0


class VectorFairnessMonitor(VectorWrapper):
    """Scores each game on its own; `scores()` and `recent()` are means over the games.

    It takes the arguments of `TemporalFairnessMonitor`. Races of the native env are buffered, and
    reach the trackers when they are read and the logs about once a second, and on `close()`.
    """

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        window: int = 1000,
        log_to: PathLike | None = None,
        winners: None = None,
        info_keys: Iterable[str] = (),
        **scoring: Any,
    ) -> None:
        known_options(scoring, SCORING_OPTIONS)
        core = env.unwrapped
        self._native = core if isinstance(core, HoneyJarVectorEnv) else None
        matches = [match for game in getattr(core, "envs", ()) if (match := match_of(game))]
        if winners is not None or not (self._native or matches) or env.num_envs > MAX_GAMES:
            raise InputError(
                f'The vector monitor takes up to {MAX_GAMES:,} Honey-Jar games in native or "sync" '
                "mode. Otherwise monitor each: make_vec(..., wrappers=[TemporalFairnessMonitor])."
            )
        super().__init__(env)
        self._info_keys = score_keys("info_keys", info_keys)
        games = (
            [self._native.config] * env.num_envs if self._native else [m.config for m in matches]
        )
        self.games = [Recorder(game.agents, game, window, log_to, scoring) for game in games]
        self._shown = np.zeros((len(self._info_keys), env.num_envs))
        self._steps, self._logging, self._flushed_at = 0, log_to is not None, time.monotonic()
        for match, recorder in zip(matches, self.games, strict=False):
            match.listeners += recorder.listeners
        if self._native:
            arrived = self._native.batch.arrived
            steps = int(np.clip(_BUFFER_CELLS // arrived.size, 1, 4096))
            self._arrived = np.zeros((steps, *arrived.shape), bool)
            self._over = np.zeros((steps, env.num_envs), bool)
            self._native.on_new_match.append(self._clear)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, infos = self.env.reset(seed=seed, options=options)
        return observations, self._with_scores(infos, np.ones(self.num_envs, bool))

    def step(self, actions: Any) -> Any:
        *rest, infos = self.env.step(actions)
        if self._native:
            self._arrived[self._steps] = self._native.batch.arrived
            self._over[self._steps] = self._native.batch.over
            self._steps += 1
            log_is_due = self._logging and time.monotonic() > self._flushed_at + _LOG_SECONDS
            if log_is_due or self._steps == len(self._over):
                self._flush()
        return *rest, self._with_scores(infos, None)

    def close(self, **options: Any) -> None:
        self._flush()
        super().close(**options)

    def scores_per_game(self) -> list[Scores]:
        self._flush()
        return [game.scores() for game in self.games]

    def scores(self) -> Scores:
        return mean_scores(self.scores_per_game())

    def recent(self) -> Scores:
        self._flush()
        return mean_scores(game.recent() for game in self.games)

    def _flush(self) -> None:
        steps, self._steps = self._steps, 0
        if steps:
            for index in np.flatnonzero(self._over[:steps].any(axis=0)).tolist():
                races = Races.of_table(self._arrived[:steps, :, index][self._over[:steps, index]])
                self.games[index].record_many(races)
        self._flushed_at = time.monotonic()

    def _clear(self, chosen: Bools) -> None:
        self._flush()
        for index in np.flatnonzero(chosen).tolist():
            self.games[index].clear()

    def _with_scores(self, infos: dict[str, Any], changed: Bools | None) -> dict[str, Any]:
        if not self._info_keys:
            return infos
        self._flush()
        if changed is None:  # same-step autoreset moves a race's last info elsewhere
            changed = (infos["race_over"] + infos.get("_final_info", 0)) > 0
        for index in np.flatnonzero(changed).tolist():
            values = finite(flat_scores(self.games[index], self._info_keys))
            self._shown[:, index] = [values[key] for key in self._info_keys]
        for key, row in zip(self._info_keys, self._shown.copy(), strict=True):
            infos = {**infos, key: row, "_" + key: np.ones(self.num_envs, bool)}
        return infos
