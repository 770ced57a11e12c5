"""The monitor of a Gymnasium env."""

from collections.abc import Mapping, Sequence
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from honeyjar_env.base.errors import listing, warn_user
from honeyjar_env.envs.all_seats import TupleEnv
from honeyjar_env.envs.gym import SeatEnv
from honeyjar_env.envs.types import Info, ResetOptions
from honeyjar_env.game.match import Observation
from honeyjar_env.wrappers.base import find_wrapper
from honeyjar_env.wrappers.env_agents import has_infos_by_agent, list_order, listed_agents
from honeyjar_env.wrappers.monitor.one_game import OneGameMonitor
from honeyjar_env.wrappers.other_envs import OtherEnv, is_one_value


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
        listed, self._order_is_a_guess = list_order(env, options.get("agents"))
        if not set(scored) <= set(listed):
            listed = self._other_env.ids if self._other_env else scored
            self._order_is_a_guess = False
        self.names_in_order = listed  # in the order of the env's rewards
        self._has_reward_vector = hasattr(env.unwrapped, "reward_space")  # as in MO-Gymnasium
        self._resets_in_a_step = find_wrapper(env, gymnasium.wrappers.Autoreset) is not None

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
            result = self._step_other_env(other_env, action)
        observation, reward, terminated, truncated, info = result
        return observation, reward, terminated, truncated, self._with_scores(info, observation)

    def _step_other_env(self, other_env: OtherEnv, action: Any) -> Any:
        """Step someone else's env, and pass the result to the adapter that reads it."""
        env = self.env
        if self.next_step_only_resets:
            other_env.reset()
            return env.step(action)
        if self._tracker.capacity is not None:
            other_env.note_who_is_present(self.listed_agents())
        result = env.step(action)
        observation, reward, *_ = result
        is_by_agent = isinstance(reward, Mapping)
        has_one_reward = self._has_reward_vector and not is_by_agent and np.ndim(reward) == 1
        if self._order_is_a_guess and not (is_by_agent or has_one_reward or is_one_value(reward)):
            self._warn_of_the_order()
        other_env.gymnasium_step(
            env, self.names_in_order, result[1:], action, observation, has_one_reward
        )
        return result

    @property
    def next_step_only_resets(self) -> bool:
        """Whether the episode is over, and an `Autoreset` below will start the next one."""
        return self._resets_in_a_step and bool(self._other_env and self._other_env.finder.over)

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

    def _warn_of_the_order(self) -> None:
        self._order_is_a_guess = False
        warn_user(
            "The env's rewards are a list, but its Dict space has sorted the agents' names, so "
            f"their order is unknown. It is taken to be {listing(self.names_in_order)}: pass "
            "agents= with all the names in the order of the rewards."
        )

    def _with_scores(self, info: Info, observation: Any) -> Info:
        """Add the scores in `info_keys` to an info, or to each agent's info in an RLlib env."""
        if self._infos_by_agent and self._info.keys:  # RLlib lets an env leave out empty infos
            everyones: Info = {agent: {} for agent in observation}
            return dict(self._info.added_to_each(everyones | info))
        return self._info.added_to(info)
