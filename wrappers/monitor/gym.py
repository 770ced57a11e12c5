"""The monitor of a Gymnasium env."""

from collections.abc import Sequence
from functools import partial
from typing import Any, SupportsFloat

import gymnasium
from gymnasium.envs.registration import EnvSpec

from honeyjar_env.envs.all_seats import TupleEnv
from honeyjar_env.envs.gym import SeatEnv
from honeyjar_env.envs.types import Info, ResetOptions
from honeyjar_env.game.match import Observation
from honeyjar_env.wrappers.base import find_wrapper
from honeyjar_env.wrappers.env_agents import has_infos_by_agent, list_order, listed_agents
from honeyjar_env.wrappers.env_functions import EnvFunction, SavedFunction
from honeyjar_env.wrappers.foreign_steps import StepReader
from honeyjar_env.wrappers.monitor.base import OneGameMonitor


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
        listed, self._is_order_unknown = list_order(env, options.get("agents"))
        if not set(scored) <= set(listed):
            listed = self._reader.ids if self._reader else scored
            self._is_order_unknown = False
        self.names_in_order = listed  # in the order of the env's rewards
        self._has_objectives = _has_one_vector_reward(env)
        self._resets_in_a_step = find_wrapper(env, gymnasium.wrappers.Autoreset) is not None
        self._core = env.unwrapped

    @property
    def _saved_kwargs(self) -> dict[str, Any]:  # type: ignore[override]
        """The arguments from which Gymnasium rebuilds this wrapper."""
        return {
            name: SavedFunction(value) if isinstance(value, EnvFunction) else value
            for name, value in self._arguments.items()
        }

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        return super().spec if self.in_spec else self.env.spec

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cached_spec": None}  # its functions may hold this env

    def reset(
        self, *, seed: int | None = None, options: ResetOptions = None
    ) -> tuple[Observation, Info]:
        observation, info = self._reset(
            lambda: self.env.reset(seed=seed, options=options), seed, options
        )
        return observation, self._with_scores(info, observation)

    def step(self, action: Any) -> tuple[Observation, SupportsFloat, bool, bool, Info]:
        """Step the env, and record the step in the tracker."""
        if listener := self._listener:
            result: Any = listener.during(self.env.step, action)
            if listener.sees_all_rewards:
                rewards = self.own(result[1])
                listener.commit([rewards[seat] for seat in listener.seats])
            else:
                listener.commit()
        elif reader := self._reader:
            result = self._step_other_env(reader, action)
        observation, reward, terminated, truncated, info = result
        if self._info.keys:
            info = self._with_scores(info, observation)
        return observation, reward, terminated, truncated, info

    def _step_other_env(self, reader: StepReader, action: Any) -> Any:
        """Step someone else's env through the adapter that reads it."""
        if self.next_step_only_resets:
            return self._reset(partial(self.env.step, action), None, None)
        has_a_list = reader.needs_presence and hasattr(self._core, "agents")
        reader.note_who_is_present(self.listed_agents() if has_a_list else None)
        names = self.names_in_order
        return reader.gymnasium_step(action, names, self._is_order_unknown, self._has_objectives)

    @property
    def next_step_only_resets(self) -> bool:  # type: ignore[override]
        return self._resets_in_a_step and bool(self._reader and self._reader.over)

    def _scored_rewards(self, rewards: Any) -> Sequence[float] | float:
        listener = self._listener
        assert listener
        if listener.sees_all_rewards:
            return [float(rewards[seat]) for seat in listener.seats]
        if not isinstance(self.env.unwrapped, SeatEnv):
            return float(rewards)  # one controller plays every seat
        races = [step.rewards for step in listener.committed if step.rewards]
        own_id = self.env.unwrapped.agent
        in_the_game = zip(self.env_ids, races[-1] if races else (), strict=False)
        return [float(rewards) if agent == own_id else other for agent, other in in_the_game]

    def listed_agents(self) -> list[Any] | None:
        """Return the agents that the env lists as present, or None if it keeps no such list."""
        return listed_agents(self.env, self.names_in_order)

    def _with_scores(self, info: Info, observation: Any) -> Info:
        """Add the scores in `info_keys` to an info, or to each agent's info in an RLlib env."""
        if self._infos_by_agent and self._info.keys:  # RLlib lets an env leave out empty infos
            everyones: Info = {agent: {} for agent in observation}
            return dict(self._info.added_to_each(everyones | info))
        return self._info.added_to(info)


def _has_one_vector_reward(env: Any) -> bool:
    """Return whether the env declares one reward of several objectives, as MO-Gymnasium's do."""
    return len(getattr(getattr(env.unwrapped, "reward_space", None), "shape", None) or ()) == 1
