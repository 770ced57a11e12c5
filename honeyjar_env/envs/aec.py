"""The game in PettingZoo's turn-based API."""

from collections.abc import Iterable
from typing import Any, SupportsIndex, Unpack, cast

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv

from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.envs.parallel import HoneyJarParallelEnv, checked_move, not_running, parallel_env
from honeyjar_env.envs.types import Frame, GameOptions, Observations, ResetOptions
from honeyjar_env.game.match import Observation

Last = tuple[Observation | None, float, bool, bool, dict[str, float]]


class HoneyJarAECEnv(AECEnv):
    """The game as an AEC env. Agents choose secretly in turn, and then all move at once.

    PettingZoo's own converter would notice a bad action only at the end of the round, too late to
    leave the state as it was.
    """

    metadata = HoneyJarParallelEnv.metadata

    def __init__(self, game: HoneyJarParallelEnv) -> None:
        super().__init__()
        self.game = game
        self.match = game.match
        self.config = game.config
        self.shaping = game.shaping
        self.possible_agents = game.possible_agents
        self.render_mode = game.render_mode
        self.observation_spaces = game.observation_spaces
        self.action_spaces = game.action_spaces
        self.state_space = game.state_space
        self.agents: list[str] = []
        self._observations: Observations = {}

    @property
    def np_random(self) -> np.random.Generator:
        return self.game.np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self.game.np_random = generator

    def observation_space(self, agent: str) -> spaces.Box:
        return self.game.observation_space(agent)

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.game.action_space(agent)

    def reset(self, seed: int | None = None, options: ResetOptions = None) -> None:
        self._observations, self.infos = self.game.reset(seed, options)
        self.agents = self.possible_agents[:]
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = dict.fromkeys(self.agents, False)
        self._chosen: dict[str, int] = {}
        self._skip_agent_selection = None
        self.agent_selection = self.agents[0]

    def step(self, action: SupportsIndex | None) -> None:
        if not self.agents:
            raise not_running()
        agent = self.agent_selection
        if self.terminations[agent] or self.truncations[agent]:
            if action is not None:
                raise InputError(f"The episode is over, so {agent} can only step with None.")
            self._was_dead_step(None)
            return
        self._chosen[agent] = checked_move(action, agent)
        self._cumulative_rewards[agent] = 0.0
        if len(self._chosen) < len(self.agents):
            self._clear_rewards()
        else:
            result = self.game.step(self._chosen)
            self._observations, self.rewards, self.terminations, self.truncations = result[:4]
            self.infos = result[4]
            self._chosen = {}
            self._accumulate_rewards()
        self.agent_selection = self.agents[len(self._chosen)]

    def observe(self, agent: str) -> Observation:
        if not self._observations:
            raise not_running()
        if agent not in self._observations:
            raise InputError(f"Unknown agent {agent!r}: agents are {listing(self._observations)}.")
        return self._observations[agent].copy()

    def last(self, observe: bool = True) -> Last:
        if not self.agents:
            raise not_running()
        return cast(Last, super().last(observe))

    def agent_iter(self, max_iter: int = 2**63) -> Iterable[str]:
        if not self._observations:
            raise not_running()
        return cast(Iterable[str], super().agent_iter(max_iter))

    def state(self) -> Observation:
        return self.game.state()

    def render(self, *_: object) -> Frame:
        return self.game.render()

    def close(self) -> None:
        self.game.close()


def env(*arguments: Any, **options: Unpack[GameOptions]) -> HoneyJarAECEnv:
    """Create the game as a PettingZoo `AECEnv`, in which the agents choose one after another.

    Args:
        *arguments: as in `parallel_env`.
        **options: as in `parallel_env`.

    Returns:
        The env. A round is played once every agent has chosen.

    Raises:
        InputError: if an option is unknown or out of range.

    Examples:
        >>> game = env(n_agents=2, n_positions=2)
        >>> game.reset()
        >>> game.step(1)
        >>> game.step(0)
        >>> game.rewards
        {'agent_0': 100.0, 'agent_1': 0.0}
    """
    return HoneyJarAECEnv(parallel_env(*arguments, **options))
