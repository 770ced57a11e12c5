"""The monitor of a PettingZoo AEC env."""

from collections.abc import Mapping
from typing import Any

from pettingzoo import AECEnv
from pettingzoo.utils import BaseWrapper

from honeyjar_env.envs.types import Info, ResetOptions
from honeyjar_env.wrappers.aec_steps import AECSteps
from honeyjar_env.wrappers.monitor.one_game import PettingZooMonitor


class AECMonitor(PettingZooMonitor, BaseWrapper, api=AECEnv):
    """The monitor of an `AECEnv`."""

    def __init__(self, env: Any, *arguments: Any, **options: Any) -> None:
        super().__init__(env, *arguments, **options)
        self._steps: AECSteps | None = None
        if self._other_env:
            in_cycles = bool(getattr(env, "metadata", {}).get("is_parallelizable"))
            self._steps = AECSteps(
                self._other_env.finder, self._tracker, in_cycles, self._other_env.wants
            )
            self._other_env = self._steps

    @property
    def infos(self) -> Mapping[Any, Info]:
        return self._info.added_to_each(self.env.infos)

    def reset(self, seed: int | None = None, options: ResetOptions = None) -> None:
        self._reset(lambda: self.env.reset(seed=seed, options=options), options)

    def step(self, action: object) -> None:
        """Make one agent's move, and record a step in the tracker if the move completes one."""
        if listener := self._listener:
            listener.during(self.env.step, action)
            rewards = self.env.rewards
            is_paid = listener.buffered or any(rewards.values())
            listener.commit(self._in_scored_order(rewards) if is_paid else None)
        elif self._steps and self.env.agents:
            self._steps.step(self.env, action)
        else:
            self.env.step(action)

    def last(self, observe: bool = True) -> tuple[Any, ...]:
        *rest, info = self.env.last(observe)
        return *rest, self._info.added_to(info)

    def close(self) -> None:
        self._tracker.confirm()
        self.env.close()
