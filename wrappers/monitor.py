"""Live turn-taking scores inside a training loop."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils import BaseWrapper

from honeyjar_env.base.checks import InputError, Weights
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.actions import starts_new_match
from honeyjar_env.metrics.scores import Scores
from honeyjar_env.metrics.tracker import FairnessTracker
from honeyjar_env.wrappers.base import ParallelWrapper, find_wrapper, match_of
from honeyjar_env.wrappers.recorder import Recorder, finite, flat_scores, score_keys
from honeyjar_env.wrappers.vector_monitor import VectorFairnessMonitor
from honeyjar_env.wrappers.winners import PRESETS, Judge, Winners


class TemporalFairnessMonitor:
    """Streams each finished race into a tracker, and changes nothing that the learner sees.

    The result is an env of the same API as `env`: parallel, AEC, Gymnasium or vector.

    Args:
        window: how many races `recent()` covers.
        log_to: a CSV file, or a folder for one, that the winners are appended to.
        winners: for someone else's PettingZoo env, `"top_return"`, `"positive_reward"` or a
            function of a `Step`.
        info_keys: scores to put into the infos, such as `"rp"` or `"recent_calt"`.
        agents: everyone who may ever play, if the env has no `possible_agents`.
        payoff, weights, alpha, beta: as in `score`. The payoff defaults to the game's own.

    >>> from honeyjar_env import parallel_env
    >>> env = TemporalFairnessMonitor(parallel_env(n_agents=2, n_positions=2))
    >>> for turn in (0, 1, 0, 1):
    ...     _ = env.reset()
    ...     _ = env.step({"agent_0": turn, "agent_1": 1 - turn})
    >>> env.scores().cadence
    1.0
    """

    env: Any
    _saved_kwargs: dict[str, Any]  # from which Gymnasium makes a wrapper again

    def __new__(cls, env: Any = None, *args: Any, **options: Any) -> Any:
        if cls is not TemporalFairnessMonitor:
            return super().__new__(cls)
        if isinstance(env, gymnasium.vector.VectorEnv):
            return VectorFairnessMonitor(env, *args, **options)
        for api, monitor in _MONITORS.items():
            if isinstance(env, api):
                return super().__new__(monitor)
        raise InputError(
            f"TemporalFairnessMonitor wraps a PettingZoo or Gymnasium env; got {env!r}. Wrap each "
            "game before it goes into another library's vector env."
        )

    def __init__(
        self,
        env: Any,
        window: int = 1000,
        log_to: PathLike | None = None,
        winners: str | Winners | None = None,
        info_keys: Iterable[str] = (),
        *,
        agents: Sequence[Hashable] | None = None,
        payoff: str | None = None,
        weights: Weights = None,
        alpha: float = 1.0,
        beta: float = 1.0,
    ) -> None:
        match = match_of(env) if winners is None else None
        if match is None and (winners is None or isinstance(env, gymnasium.Env)):
            raise InputError(
                "The monitor cannot tell who wins in this env. For a PettingZoo env pass winners= "
                f"as {' or '.join(map(repr, PRESETS))} or a function; else use FairnessTracker."
            )
        cast = agents or (match.config.agents if match else getattr(env, "possible_agents", None))
        if not cast or (match and len(cast) != match.config.n_agents):
            raise InputError("Pass agents= with one name for each agent that may ever play.")
        self._judge = None if winners is None else Judge(winners)
        self._info_keys = score_keys("info_keys", info_keys)
        scoring = {"payoff": payoff, "weights": weights, "alpha": alpha, "beta": beta}
        game = match.config if match else None
        scoring["weights"] = match.weights if match and weights is None else weights
        self._recorder = Recorder(list(cast), game, window, log_to, scoring)
        self._shown: tuple[int, dict[str, float]] = (-1, {})
        super().__init__(env)  # type: ignore[call-arg]
        if match:
            match.listeners += self._recorder.listeners
        if isinstance(self, gymnasium.utils.RecordConstructorArgs):
            self._saved_kwargs = scoring | {"window": window, "log_to": log_to, "agents": agents}
            self._saved_kwargs["info_keys"] = self._info_keys

    __new__.__wrapped__ = __init__  # type: ignore[attr-defined]  # for help() and editors

    def scores(self) -> Scores:
        """The scores of the whole match."""
        return self._recorder.scores()

    def recent(self) -> Scores:
        """The scores of the last `window` races."""
        return self._recorder.recent()

    @property
    def tracker(self) -> FairnessTracker:
        return self._recorder.tracker

    @property
    def log_path(self) -> Path | None:
        """The file that is being written; None before the first race."""
        return self._recorder.log_path

    def _after_reset(self, options: Any) -> None:
        if self._judge:
            self._judge.restart()
        if options is not None and starts_new_match(None, options):
            self._recorder.clear()
            self._shown = (-1, {})

    def _judge_step(self, *outcome: Any) -> None:
        winners = self._judge.decide(self.env, *outcome) if self._judge else None
        if winners is not None:
            self._recorder.update(winners)

    def _with_scores(self, info: Mapping[str, Any]) -> Mapping[str, Any]:
        if not self._info_keys:
            return info
        if self._shown[0] != self.tracker.races:
            self._shown = self.tracker.races, finite(flat_scores(self, self._info_keys))
        return {**info, **self._shown[1]}

    def _each_with_scores(self, infos: Any) -> Any:
        if not self._info_keys:
            return infos
        return {agent: self._with_scores(info) for agent, info in infos.items()}


class ParallelMonitor(TemporalFairnessMonitor, ParallelWrapper):
    """The monitor of a `ParallelEnv`."""

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observations, infos = self.env.reset(seed=seed, options=options)
        self._after_reset(options)
        return observations, self._each_with_scores(infos)

    def step(self, actions: Any) -> Any:
        result = self.env.step(actions)
        if self._judge or self._info_keys:
            self._judge_step(*result[1:])
            return *result[:4], self._each_with_scores(result[4])
        return result


class AECMonitor(TemporalFairnessMonitor, BaseWrapper):
    """The monitor of an `AECEnv`."""

    @property
    def infos(self) -> Any:
        return self._each_with_scores(self.env.infos)

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        self.env.reset(seed=seed, options=options)
        self._after_reset(options)

    def step(self, action: Any) -> None:
        env = self.env
        env.step(action)
        if action is not None:  # None only retires an agent that has finished
            self._judge_step(env.rewards, env.terminations, env.truncations, env.infos)

    def last(self, observe: bool = True) -> Any:
        *rest, info = self.env.last(observe)
        return *rest, self._with_scores(info)


class GymMonitor(
    TemporalFairnessMonitor,
    gymnasium.Wrapper[Any, Any, Any, Any],
    gymnasium.utils.RecordConstructorArgs,
):
    """The monitor of `HoneyJar-v0` or `HoneyJarJoint-v0`. It scores every seat."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        self._after_reset(options)
        return observation, self._with_scores(info)

    def step(self, action: Any) -> Any:
        *rest, info = self.env.step(action)
        return *rest, self._with_scores(info)


_MONITORS: dict[type, type[TemporalFairnessMonitor]] = {
    ParallelEnv: ParallelMonitor,
    AECEnv: AECMonitor,
    gymnasium.Env: GymMonitor,
}


def monitors_of(games: Iterable[Any]) -> list[TemporalFairnessMonitor]:
    """The monitor of each game that has one."""
    found = (find_wrapper(game, TemporalFairnessMonitor) for game in games)
    return [monitor for monitor in found if monitor is not None]
