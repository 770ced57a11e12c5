"""The monitors of PettingZoo's parallel and AEC envs."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils import BaseWrapper

from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.envs.types import Info, ResetOptions
from honeyjar_env.wrappers.aec_steps import AECReader
from honeyjar_env.wrappers.base import ParallelWrapper
from honeyjar_env.wrappers.monitor.base import OneGameMonitor


class PettingZooMonitor(OneGameMonitor):
    """The base class of the parallel and AEC monitors, which forwards the env's attributes."""

    if TYPE_CHECKING:
        possible_agents: list[str]

        def __getattr__(self, name: str) -> Any: ...


class ParallelMonitor(PettingZooMonitor, ParallelWrapper, api=ParallelEnv):
    """The monitor of a `ParallelEnv`."""

    def reset(self, seed: int | None = None, options: ResetOptions = None) -> Any:
        if options is None and self._resets_quietly:
            result = self.env.reset(seed=seed, options=None)  # the match goes on: nothing to record
            self.latest_reset = seed, False
        else:
            result = self._reset(partial(self.env.reset, seed=seed, options=options), seed, options)
        if self._info.keys:
            return result[0], self._with_scores(result[1])
        return result

    def step(self, actions: Mapping[Any, Any]) -> Any:
        """Step the env, and record the step in the tracker."""
        if listener := self._listener:
            result = listener.parallel_step(self.env, actions)
        elif reader := self._reader:
            result = reader.parallel_step(actions)
        if self._info.keys:
            return *result[:4], self._with_scores(result[4])
        return result

    def _with_scores(self, infos: Mapping[Any, Info]) -> Mapping[Any, Info]:
        is_new = type(self.env) is HoneyJarParallelEnv  # other envs may keep their infos
        return self._info.added_to_each(infos, in_place=is_new)


class AECMonitor(PettingZooMonitor, BaseWrapper, api=AECEnv):
    """The monitor of an `AECEnv`."""

    _reader_class = AECReader
    _reader: AECReader | None

    @property
    def infos(self) -> Mapping[Any, Info]:
        return self._info.added_to_each(self.env.infos)

    def reset(self, seed: int | None = None, options: ResetOptions = None) -> None:
        self._reset(lambda: self.env.reset(seed=seed, options=options), seed, options)

    def step(self, action: object) -> None:
        """Make one agent's move, and record a step in the tracker if the move completes one."""
        if listener := self._listener:
            listener.during(self.env.step, action)
            rewards = self.env.rewards
            is_paid = listener.buffered or any(rewards.values())
            listener.commit(listener.in_scored_order(rewards) if is_paid else None)
        elif self._reader and self.env.agents:
            self._reader.step(self.env, action)
        else:
            self.env.step(action)

    def last(self, observe: bool = True) -> tuple[Any, ...]:
        *rest, info = self.env.last(observe)
        return *rest, self._info.added_to(info)
