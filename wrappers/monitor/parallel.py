"""The monitor of a PettingZoo parallel env."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from pettingzoo import ParallelEnv

from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.envs.types import Info, ResetOptions
from honeyjar_env.wrappers.base import ParallelWrapper
from honeyjar_env.wrappers.monitor.one_game import PettingZooMonitor


class ParallelMonitor(PettingZooMonitor, ParallelWrapper, api=ParallelEnv):
    """The monitor of a `ParallelEnv`."""

    def reset(self, seed: int | None = None, options: ResetOptions = None) -> Any:
        if options is None and self._resets_quietly:
            result = self.env.reset(seed=seed, options=None)
        else:
            result = self._reset(partial(self.env.reset, seed=seed, options=options), options)
        if self._info.keys:
            return result[0], self._with_scores(result[1])
        return result

    def step(self, actions: Mapping[Any, Any]) -> Any:
        """Step the env, and record the step in the tracker."""
        if listener := self._listener:
            result = listener.during(self.env.step, actions)
            rewards = result[1]
            if listener.buffered or any(rewards.values()):
                listener.commit(self._in_scored_order(rewards))
            else:
                listener.buffered = None
        elif other_env := self._other_env:
            env = self.env
            other_env.note_who_is_present(env.agents)
            result = env.step(actions)
            observations, rewards, terminations, truncations, infos = result
            other_env.parallel_step(
                env, rewards, terminations, truncations, infos, actions, observations
            )
        if self._info.keys:
            return *result[:4], self._with_scores(result[4])
        return result

    def _with_scores(self, infos: Mapping[Any, Info]) -> Mapping[Any, Info]:
        is_new = type(self.env) is HoneyJarParallelEnv  # other envs may keep their infos
        return self._info.added_to_each(infos, in_place=is_new)
