"""`TakeTurns` on a PettingZoo parallel env."""

from collections.abc import Hashable, Mapping
from typing import Any

from gymnasium import spaces
from pettingzoo import ParallelEnv

from honeyjar_env.envs.types import ResetOptions
from honeyjar_env.wrappers.base import ParallelWrapper
from honeyjar_env.wrappers.env_agents import agents_in
from honeyjar_env.wrappers.take_turns.base import TakeTurns
from honeyjar_env.wrappers.take_turns.observations import AgentObservations


class ParallelTakeTurns(TakeTurns, ParallelWrapper, api=ParallelEnv):
    """`TakeTurns` on a `ParallelEnv`."""

    def _extend_spaces(self) -> None:
        agents = agents_in(self.env) or list(self._seats)
        inner = {agent: self.env.observation_space(agent) for agent in agents}
        self._observations = AgentObservations(inner, self._seats)
        self.observation_spaces = self._observations.spaces

    def observation_space(self, agent: Hashable) -> spaces.Space[Any]:
        if agent not in self.observation_spaces:  # the env names it, or has made it up since
            return self.env.observation_space(agent)  # type: ignore[no-any-return]
        return self.observation_spaces[agent]  # type: ignore[no-any-return]

    def reset(self, seed: int | None = None, options: ResetOptions = None) -> Any:
        observations, infos = self.env.reset(seed=seed, options=options)
        self._start_episode(seed, options)
        return self._observations.extend(observations, self._turns()), infos

    def step(self, actions: Mapping[Any, Any]) -> Any:
        """Step the env, move the queue, and fine the agents who have jumped it."""
        result, readings = self.monitor.step_and_read(actions)
        observations, rewards, terminations, truncations, infos = result
        fined = self._move_queue(readings)
        if isinstance(fined, dict):
            rewards = {agent: fined.get(agent, reward) for agent, reward in rewards.items()}
        elif fined is not None:  # the env's agents are schedulers, and they share the fine
            fine = (readings[-1].total_reward - fined) / len(rewards)
            rewards = {agent: reward - fine for agent, reward in rewards.items()}
        observations = self._observations.extend(observations, self._turns())
        return observations, rewards, terminations, truncations, infos
