"""Wrappers that show an agent its rank in the queue, or its own wait."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from honeyjar_env.base.checks import InputError, Ints, Weights
from honeyjar_env.shaping.referee import Referee
from honeyjar_env.shaping.settings import Shaping
from honeyjar_env.shaping.turns import Turns
from honeyjar_env.wrappers.base import GameWrapper


class _PlaceObservation(GameWrapper):
    kind: ClassVar[str]

    def __init__(
        self, env: Any, weights: Weights = None, *, shaping: Shaping | None = None
    ) -> None:
        super().__init__(env)
        shaping = Shaping.of(shaping or self.kind)
        if shaping.kind != self.kind:
            raise InputError(f"{type(self).__name__} needs Shaping({self.kind!r}, ...).")
        self._referee = Referee.joining(self.match, shaping, weights)
        self._own = shaping.view == "own"
        self.observation_spaces = {}
        for agent in self.possible_agents:
            seen = self.match.config.goal if self._own else env.observation_space(agent).high
            high = np.append(seen, self._turns.limits.max()).astype(np.float32)
            self.observation_spaces[agent] = spaces.Box(0, high, dtype=np.float32)

    @property
    def places(self) -> Ints:
        """What each seat is shown now."""
        return self._turns.places.copy()

    @property
    def _turns(self) -> Turns:
        assert self._referee.turns
        return self._referee.turns

    def observation_space(self, agent: str) -> spaces.Box:
        self.env.observation_space(agent)  # names an unknown agent
        return self.observation_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._extended(observations), infos

    def step(self, actions: Any) -> Any:
        observations, *rest = self.env.step(actions)
        return self._extended(observations), *rest

    def _extended(self, observations: Any) -> Any:
        agents = self.match.config.agents
        seen = self.match.positions if self._own else [observations[agent] for agent in agents]
        rows = np.column_stack([np.array(seen), self._turns.places]).astype(np.float32)
        return dict(zip(agents, rows, strict=True))


class QueueObservation(_PlaceObservation):
    """Appends the agent's rank in a queue, which a solo winner rejoins at the back.

    Rank 0 tells an agent that it is its turn: this is a coordination protocol.
    """

    kind = "queue"


class WaitObservation(_PlaceObservation):
    """Shows an agent only its own position and the races since it last arrived, up to n − 1."""

    kind = "wait"
