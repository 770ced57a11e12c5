"""Live turn-taking scores inside a training loop."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, SupportsFloat, TypedDict, Unpack, overload

import gymnasium
from gymnasium.envs.registration import EnvSpec
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils import BaseWrapper

from honeyjar_env.base.checks import InputError, Weights
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.types import PettingZooEnv, ResetOptions
from honeyjar_env.game.match import Observation
from honeyjar_env.metrics.query import Keys
from honeyjar_env.wrappers.aec_judge import AECJudge
from honeyjar_env.wrappers.base import ParallelWrapper, find_wrapper
from honeyjar_env.wrappers.one_game import Info, OneGame
from honeyjar_env.wrappers.winners import Winners

if TYPE_CHECKING:
    from honeyjar_env.wrappers.vector_monitor import VectorFairnessMonitor


class MonitorOptions(TypedDict, total=False):
    agents: Sequence[Hashable] | None
    payoff: str | None
    weights: Weights
    alpha: float
    beta: float
    resume: bool | int


class TemporalFairnessMonitor(OneGame):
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

    __new__.__wrapped__ = OneGame.__init__  # type: ignore[attr-defined]  # for help()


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
