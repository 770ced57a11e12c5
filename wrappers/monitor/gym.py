"""The monitor of a Gymnasium env."""

from typing import Any, SupportsFloat

import gymnasium
from gymnasium.envs.registration import EnvSpec

from honeyjar_env.envs.all_seats import TupleEnv
from honeyjar_env.envs.types import ResetOptions
from honeyjar_env.game.match import Observation
from honeyjar_env.wrappers.monitor.info_scores import Info
from honeyjar_env.wrappers.monitor.one_game import OneGameMonitor
from honeyjar_env.wrappers.other_envs import agents_in, has_infos_by_agent


class GymMonitor(
    OneGameMonitor,
    gymnasium.Wrapper[Observation, Any, Any, Any],
    gymnasium.utils.RecordConstructorArgs,
    api=gymnasium.Env,
):
    """The monitor of a Gymnasium env. In our game it scores every seat."""

    in_spec = True

    def __init__(self, env: Any, *arguments: Any, **options: Any) -> None:
        super().__init__(env, *arguments, **options)
        if self._listener:  # other envs of ours pay one seat, or a sum
            self._listener.sees_all_rewards = isinstance(env.unwrapped, TupleEnv)
        self._infos_by_agent = has_infos_by_agent(env)
        scored = list(self.tracker.scorer.agents)
        listed = agents_in(env)
        self._names = (
            listed if set(scored) <= set(listed) else scored
        )  # of the env's rewards, in order

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        return super().spec if self.in_spec else self.env.spec

    def reset(
        self, *, seed: int | None = None, options: ResetOptions = None
    ) -> tuple[Observation, Info]:
        observation, info = self._reset(lambda: self.env.reset(seed=seed, options=options), options)
        return observation, self._with_scores(info, observation)

    def step(self, action: Any) -> tuple[Observation, SupportsFloat, bool, bool, Info]:
        """Step the env, and record the step in the tracker."""
        if listener := self._listener:
            result: Any = listener.during(self.env.step, action)
            has_rewards = listener.sees_all_rewards
            listener.commit([result[1][seat] for seat in listener.seats] if has_rewards else None)
        elif other_env := self._other_env:
            other_env.note_who_is_present(self.env)
            result = self.env.step(action)
            other_env.gymnasium_step(self.env, self._names, result[1:])
        observation, reward, terminated, truncated, info = result
        return observation, reward, terminated, truncated, self._with_scores(info, observation)

    def _with_scores(self, info: Info, observation: Any) -> Info:
        """Add the scores in `info_keys` to an info, or to each agent's info in an RLlib env."""
        if self._infos_by_agent and self._info.keys:  # RLlib lets an env leave out empty infos
            everyones: Info = {agent: {} for agent in observation}
            return dict(self._info.added_to_each(everyones | info))
        return self._info.added_to(info)
