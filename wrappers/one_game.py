"""What the monitors of one game share, under every API."""

import os
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from honeyjar_env.base.checks import InputError, Weights, listing
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.actions import starts_new_match
from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.envs.types import ResetOptions
from honeyjar_env.metrics.query import Keys, Query, score_keys
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.tracker import FairnessTracker
from honeyjar_env.wrappers.base import match_of
from honeyjar_env.wrappers.listening import listen, recorder_for
from honeyjar_env.wrappers.readings import Readings
from honeyjar_env.wrappers.recorder import Recorder, check_resume, finite
from honeyjar_env.wrappers.winners import PRESETS, Judge, Winners

Info = dict[str, Any]


class OneGame(Readings):
    env: Any
    _saved_kwargs: dict[str, Any]  # from which Gymnasium makes a wrapper again

    def __init__(
        self,
        env: Any,
        window: int = 1000,
        log_to: PathLike | None = None,
        winners: str | Winners | None = None,
        info_keys: Keys = (),
        *,
        agents: Sequence[Hashable] | None = None,
        payoff: str | None = None,
        weights: Weights = None,
        alpha: float = 1.0,
        beta: float = 1.0,
        resume: bool | int = False,
    ) -> None:
        match, resuming = match_of(env), check_resume(resume, log_to)
        if (match is None and winners is None) or (winners and isinstance(env, gymnasium.Env)):
            raise InputError(
                "The monitor cannot tell who wins in this env. For a PettingZoo env pass winners= "
                f"as {' or '.join(map(repr, PRESETS))} or a function; else use FairnessTracker."
            )
        self._info = Query.of(score_keys("info_keys", info_keys))
        scoring = {"payoff": payoff, "weights": weights, "alpha": alpha, "beta": beta}
        self._judge = seats = None
        if match and winners is None:
            recorder, seats = recorder_for(match, agents, window, log_to, scoring, resuming)
        else:
            cast = list(getattr(env, "possible_agents", ()) if agents is None else agents)
            _check_cast(cast, getattr(env, "possible_agents", None))
            self._judge = Judge(winners or "", cast)
            recorder = Recorder(cast, None, window, log_to, scoring, resuming)
        self._source = self._recorder = recorder
        self._shown: tuple[int, dict[str, float]] = (-1, {})
        super().__init__(env)  # type: ignore[call-arg]
        earlier = (
            recorder.logs.resume(resume)[0] if recorder.logs and resuming else Races.of_lists([])
        )
        recorder.take_over(earlier)
        if match and winners is None:
            listen(match, recorder, seats, earlier)
            env.unwrapped.renderer.watcher = recorder
        if isinstance(self, gymnasium.utils.RecordConstructorArgs):
            self._saved_kwargs = scoring | {  # as JSON can hold them
                "window": recorder.tracker.window,
                "log_to": log_to and os.fspath(log_to),
                "agents": None if agents is None else list(agents),
                "weights": weights.tolist() if isinstance(weights, np.ndarray) else weights,
                "info_keys": self._info.keys,
            }

    @property
    def tracker(self) -> FairnessTracker:
        """The tracker of the match that is reported."""
        return self._recorder.tracker

    @property
    def log_path(self) -> Path | None:
        """The file that is being written; None before the first race."""
        return self._recorder.log_path

    def _after_reset(self, options: ResetOptions) -> None:
        if self._judge:
            self._judge.restart()
        if options is not None and starts_new_match(None, options):
            self._recorder.forget()

    def _scores_for_infos(self) -> dict[str, float]:
        recorder = self._recorder
        if self._shown[0] != recorder.changes:
            values = dict(zip(self._info.keys, recorder.values(self._info)))  # noqa: B905
            total = sum(values.values())
            self._shown = recorder.changes, values if total == total else finite(values)
        return self._shown[1]

    def _with_scores(self, info: Info) -> Info:
        return {**info, **self._scores_for_infos()} if self._info.keys else info

    def _each_with_scores(self, infos: Mapping[Any, Info]) -> Mapping[Any, Info]:
        if not self._info.keys:
            return infos
        scores = self._scores_for_infos()
        if type(self.env) is not HoneyJarParallelEnv:  # other envs may keep their infos
            return {agent: {**info, **scores} for agent, info in infos.items()}
        for info in infos.values():
            info |= scores
        return infos


def _check_cast(cast: Sequence[Hashable], possible: Sequence[Hashable] | None) -> None:
    if not cast:
        raise InputError("Pass agents= with one name for each agent that may ever play.")
    if possible and set(cast) - set(possible) and set(cast) & set(possible):
        strangers = listing(agent for agent in cast if agent not in possible)
        raise InputError(f"agents names {strangers}, but the env has {listing(possible)}.")
