"""`TakeTurns` on a Gymnasium env, with a reward for each agent or with one scheduler."""

from collections.abc import Hashable, Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from honeyjar_env.envs.gym import SeatEnv
from honeyjar_env.envs.types import ResetOptions
from honeyjar_env.wrappers.env_agents import agents_in, has_infos_by_agent
from honeyjar_env.wrappers.monitor import GymMonitor
from honeyjar_env.wrappers.other_envs import is_one_value
from honeyjar_env.wrappers.take_turns.base import TakeTurns
from honeyjar_env.wrappers.take_turns.observations import AgentObservations

_SCHEDULER = object()  # stands for the one who observes everything


class GymTakeTurns(
    TakeTurns,
    gymnasium.Wrapper[Any, Any, Any, Any],
    gymnasium.utils.RecordConstructorArgs,
    api=gymnasium.Env,
):
    """`TakeTurns` on a Gymnasium env."""

    monitor: GymMonitor

    def __init__(
        self, monitor: Any = None, *arguments: Any, env: Any = None, **options: Any
    ) -> None:
        # Gymnasium rebuilds a wrapper from `_saved_kwargs`, and passes the monitor as `env`.
        super().__init__(env if monitor is None else monitor, *arguments, **options)
        rules = self._queue.rules._asdict()
        self._saved_kwargs = {name: rules[name] for name in ("hold", "strength", "slack")}
        self._saved_kwargs |= {"patience": rules["patience"], "rewards": self._fines}

    def _extend_spaces(self) -> None:
        """Find out whether the env has an observation for each agent, and extend each one."""
        core: Any = self.env.unwrapped
        space = self.env.observation_space
        names = self.monitor.names_in_order
        self._sole_observer: Hashable | None = None
        if has_infos_by_agent(core):  # an env of RLlib
            inner = {agent: core.get_observation_space(agent) for agent in agents_in(core) or names}
        elif _is_by_agent(self.env, names):
            inner = dict(space) if isinstance(space, Mapping) else dict(zip(names, space))  # noqa: B905
        else:
            self._sole_observer = core.agent if isinstance(core, SeatEnv) else _SCHEDULER
            inner = {self._sole_observer: space}

        self._observations = AgentObservations(inner, self._seats)
        extended = self._observations.spaces
        if self._sole_observer is not None:
            self.observation_space = extended[self._sole_observer]
        elif isinstance(space, spaces.Tuple | list) and not has_infos_by_agent(core):
            self.observation_space = spaces.Tuple(extended.values())
        else:
            self.observation_space = spaces.Dict(list(extended.items()))

    def reset(self, *, seed: int | None = None, options: ResetOptions = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        self._start_episode(seed, options)
        return self._extended(observation), info

    def step(self, action: Any) -> Any:
        """Step the env, move the queue, and fine the agents who have jumped it."""
        only_resets = self.monitor.next_step_only_resets
        result, readings = self.monitor.step_and_read(action)
        observation, reward, terminated, truncated, info = result
        if only_resets:
            self._start_episode()
        fined = self._move_queue(readings)
        if fined is not None:
            reward = self._with_fines(reward, fined, readings[-1].total_reward)
        return self._extended(observation), reward, terminated, truncated, info

    def _extended(self, observation: Any) -> Any:
        turns = self._turns()
        if self._sole_observer is not None:
            observer = self._sole_observer
            return self._observations.extend({observer: observation}, turns)[observer]
        if isinstance(observation, Mapping):
            return self._observations.extend(observation, turns)
        by_agent = dict(zip(self.monitor.names_in_order, observation, strict=True))
        extended = self._observations.extend(by_agent, turns).values()
        return list(extended) if isinstance(observation, list) else tuple(extended)

    def _with_fines(self, reward: Any, fined: dict[Hashable, float] | float, total: float) -> Any:
        """Return the rewards after the fines, in the form in which the env gave them."""
        if not isinstance(fined, dict):
            fine = total - fined
            if isinstance(reward, Mapping):
                return {agent: own - fine / len(reward) for agent, own in reward.items()}
            if np.ndim(reward) == 0:
                return fined
            return _like(reward, np.ravel(reward) - fine / np.size(reward))
        if isinstance(reward, Mapping):
            return {agent: fined.get(agent, own) for agent, own in reward.items()}
        if is_one_value(reward):  # one seat of our game
            return fined.get(self._sole_observer, reward)
        pairs = zip(self.monitor.names_in_order, np.ravel(reward).tolist(), strict=True)
        return _like(reward, np.array([fined.get(agent, own) for agent, own in pairs]))


def _is_by_agent(env: Any, names: list[Hashable]) -> bool:
    """Return whether the env has an observation for each agent, and is not run by a scheduler."""
    observations = env.observation_space
    if isinstance(observations, Mapping):
        has_one_each = set(observations) == set(names)
    else:
        is_a_list = isinstance(observations, spaces.Tuple | list)
        has_one_each = is_a_list and len(observations) == len(names)
    actions = env.action_space
    has_a_list_of_actions = isinstance(actions, spaces.MultiDiscrete | list)
    return has_one_each and (bool(agents_in(env)) or has_a_list_of_actions)


def _like(original: Any, values: Any) -> Any:
    """Put a flat array of rewards into the container and the shape of the original ones."""
    values = values.reshape(np.shape(original))
    if isinstance(original, list | tuple):
        return tuple(values.tolist()) if isinstance(original, tuple) else values.tolist()
    return values.astype(np.result_type(np.asarray(original).dtype, np.float32))
