"""Live turn-taking scores inside a training loop."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, SupportsFloat, TypedDict, Unpack, overload

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils import BaseWrapper

from honeyjar_env.base.checks import InputError, Weights, listing
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.actions import starts_new_match
from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.envs.types import PettingZooEnv, ResetOptions
from honeyjar_env.game.match import Observation
from honeyjar_env.metrics.query import Keys, Query, score_keys
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.tracker import FairnessTracker
from honeyjar_env.wrappers.aec_judge import AECJudge
from honeyjar_env.wrappers.base import ParallelWrapper, find_wrapper, match_of
from honeyjar_env.wrappers.listening import listen, recorder_for
from honeyjar_env.wrappers.readings import Readings
from honeyjar_env.wrappers.recorder import Recorder, check_resume, finite
from honeyjar_env.wrappers.winners import PRESETS, Judge, Winners

if TYPE_CHECKING:
    from honeyjar_env.wrappers.vector_monitor import VectorFairnessMonitor

Info = dict[str, Any]


class MonitorOptions(TypedDict, total=False):
    agents: Sequence[Hashable] | None
    payoff: str | None
    weights: Weights
    alpha: float
    beta: float
    resume: bool | int


class _OneGame(Readings):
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
        earlier = recorder.logs.resume(resume)[0] if recorder.logs and resuming else _NO_RACES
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


_NO_RACES = Races.of_lists([])


def _check_cast(cast: Sequence[Hashable], possible: Sequence[Hashable] | None) -> None:
    if not cast:
        raise InputError("Pass agents= with one name for each agent that may ever play.")
    if possible and set(cast) - set(possible) and set(cast) & set(possible):
        strangers = listing(agent for agent in cast if agent not in possible)
        raise InputError(f"agents names {strangers}, but the env has {listing(possible)}.")


class TemporalFairnessMonitor(_OneGame):
    """Streams each finished race into a tracker, and changes nothing that the learner sees.

    The result is an env of the same API as `env`: parallel, AEC, Gymnasium or vector.

    Args:
        window: how many races `recent()` covers.
        log_to: a CSV file, or a folder for one, that the winners are appended to.
        winners: for someone else's PettingZoo env, `"top_return"`, `"positive_reward"` or a
            function of a `Step`.
        info_keys: scores to put into the infos, such as `"rp"` or `"recent_calt"`.
        agents: whom to score; by default the env's `possible_agents`.
        payoff, weights, alpha, beta: as in `score`. Payoff and weights default to the game's own.
        resume: go on from the log at `log_to`: True for all its races, or how many to keep.

    >>> from honeyjar_env import parallel_env
    >>> env = TemporalFairnessMonitor(parallel_env(n_agents=2, n_positions=2))
    >>> for turn in (0, 1, 0, 1):
    ...     _ = env.reset()
    ...     _ = env.step({"agent_0": turn, "agent_1": 1 - turn})
    >>> env.scores().cadence
    1.0
    """

    by_api: ClassVar[dict[type, type["TemporalFairnessMonitor"]]] = {}

    def __init_subclass__(cls, api: type | None = None) -> None:
        super().__init_subclass__()
        if api:
            cls.by_api[api] = cls

    @overload
    def __new__(
        cls,
        env: PettingZooEnv,
        window: int = ...,
        log_to: PathLike | None = ...,
        winners: str | Winners | None = ...,
        info_keys: Keys = ...,
        **options: Unpack[MonitorOptions],
    ) -> "PettingZooMonitor": ...

    @overload
    def __new__(
        cls,
        env: gymnasium.vector.VectorEnv[Any, Any, Any],
        window: int = ...,
        log_to: PathLike | None = ...,
        winners: None = ...,
        info_keys: Keys = ...,
        **options: Unpack[MonitorOptions],
    ) -> "VectorFairnessMonitor": ...

    @overload
    def __new__(
        cls,
        env: gymnasium.Env[Any, Any],
        window: int = ...,
        log_to: PathLike | None = ...,
        winners: None = ...,
        info_keys: Keys = ...,
        **options: Unpack[MonitorOptions],
    ) -> "GymMonitor": ...

    def __new__(cls, env: object = None, *args: Any, **options: Any) -> Any:
        if cls is not TemporalFairnessMonitor:
            return super().__new__(cls)
        for api, monitor in cls.by_api.items():
            if isinstance(env, api):
                return super().__new__(monitor)
        raise InputError(
            f"TemporalFairnessMonitor wraps a PettingZoo or Gymnasium env; got {env!r}. Wrap each "
            "game before it goes into another library's vector env."
        )

    __new__.__wrapped__ = _OneGame.__init__  # type: ignore[attr-defined]  # for help()


class PettingZooMonitor(TemporalFairnessMonitor):
    """The monitor of a parallel or an AEC env, whose attributes it passes on."""

    if TYPE_CHECKING:
        possible_agents: list[str]

        def __getattr__(self, name: str) -> Any: ...


class ParallelMonitor(PettingZooMonitor, ParallelWrapper, api=ParallelEnv):
    """The monitor of a `ParallelEnv`."""

    def reset(self, seed: int | None = None, options: ResetOptions = None) -> Any:
        result = self.env.reset(seed=seed, options=options)
        if self._judge or options is not None:
            self._after_reset(options)
        return (result[0], self._each_with_scores(result[1])) if self._info.keys else result

    def step(self, actions: Mapping[Any, Any]) -> Any:
        result = self.env.step(actions)
        if self._judge and (winners := self._judge.decide(self.env, *result[1:])) is not None:
            self._recorder.update(winners)
        if self._info.keys and (infos := self._each_with_scores(result[4])) is not result[4]:
            return *result[:4], infos
        return result


class AECMonitor(PettingZooMonitor, BaseWrapper, api=AECEnv):
    """The monitor of an `AECEnv`."""

    def __init__(self, env: Any, *arguments: Any, **options: Any) -> None:
        super().__init__(env, *arguments, **options)
        in_cycles = bool(getattr(env, "metadata", {}).get("is_parallelizable"))
        self._moves = AECJudge(self._judge, self._recorder, in_cycles) if self._judge else None

    @property
    def infos(self) -> Mapping[Any, Info]:
        return self._each_with_scores(self.env.infos)

    def reset(self, seed: int | None = None, options: ResetOptions = None) -> None:
        self.env.reset(seed=seed, options=options)
        if self._moves:
            self._moves.restart()
        self._after_reset(options)

    def step(self, action: object) -> None:
        if self._moves and self.env.agents:
            self._moves.step(self.env, action)
        else:
            self.env.step(action)

    def last(self, observe: bool = True) -> tuple[Any, ...]:
        *rest, info = self.env.last(observe)
        return *rest, self._with_scores(info)

    def close(self) -> None:
        self._recorder.confirm()
        self.env.close()


class GymMonitor(
    TemporalFairnessMonitor,
    gymnasium.Wrapper[Observation, Any, Any, Any],
    gymnasium.utils.RecordConstructorArgs,
    api=gymnasium.Env,
):
    """The monitor of our Gymnasium envs. It scores every seat."""

    in_spec = True

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        return super().spec if self.in_spec else self.env.spec

    def reset(
        self, *, seed: int | None = None, options: ResetOptions = None
    ) -> tuple[Observation, Info]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._after_reset(options)
        return observation, self._with_scores(info)

    def step(self, action: Any) -> tuple[Observation, SupportsFloat, bool, bool, Info]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, self._with_scores(info)


def monitors_of(games: Iterable[object]) -> list[TemporalFairnessMonitor]:
    """The monitor of each game that has one."""
    found = (find_wrapper(game, TemporalFairnessMonitor) for game in games)
    return [monitor for monitor in found if monitor is not None]
