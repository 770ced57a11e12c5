"""Wrappers that show an agent its rank in the queue, or its own wait."""

from typing import ClassVar, cast

import numpy as np
from gymnasium import spaces

from honeyjar_env.base.checks import InputError, Ints, Weights
from honeyjar_env.envs.parallel import box
from honeyjar_env.envs.types import (
    Actions,
    Infos,
    Observations,
    ParallelGame,
    ResetOptions,
    StepResult,
)
from honeyjar_env.shaping.settings import Shaping
from honeyjar_env.shaping.shaper import Shaper
from honeyjar_env.shaping.views import Views
from honeyjar_env.wrappers.base import GameWrapper


class _PlaceObservation(GameWrapper):
    kind: ClassVar[str]

    def __init__(
        self, env: ParallelGame, weights: Weights = None, *, shaping: Shaping | None = None
    ) -> None:
        super().__init__(env, self.kind)
        shaping = Shaping.of(shaping or self.kind)
        if shaping.kind != self.kind:
            raise InputError(f"{type(self).__name__} needs Shaping({self.kind!r}, ...).")
        self._shaper = Shaper.joining(self.match, shaping, weights, pays=False)
        game = self.match.config
        high, seen = Views.of(game, shaping, self._shaper.turns)
        # With the full view, inner wrappers' changes to the observation are kept.
        self._extends = shaping.view == "all"
        self._views = seen[:, -1:] if self._extends else seen
        self.observation_spaces = {}
        for agent, agent_high in zip(game.agents, high[self._views], strict=True):
            inner = (
                cast(spaces.Box, env.observation_space(agent)).high
                if self._extends
                else agent_high[:0]
            )
            self.observation_spaces[agent] = box(np.append(inner, agent_high).astype(np.float32))

    @property
    def places(self) -> Ints:
        """Each seat's rank or wait."""
        return np.array(self._shaper.shown[: self.match.config.n_agents])

    def observation_space(self, agent: str) -> spaces.Box:
        self.env.observation_space(agent)  # names an unknown agent
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: ResetOptions = None
    ) -> tuple[Observations, Infos]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._shaped(observations), infos

    def step(self, actions: Actions) -> StepResult:
        result = self.env.step(actions)
        return self._shaped(result[0]), *result[1:]

    def _shaped(self, observations: Observations) -> Observations:
        match = self.match
        agents = self.match.config.agents
        rows = np.take(match.positions + match.flags + self._shaper.shown, self._views)
        if self._extends:
            rows = np.column_stack([[observations[agent] for agent in agents], rows])
        return dict(zip(agents, rows.astype(np.float32), strict=True))


class QueueObservation(_PlaceObservation):
    """A wrapper that appends the agent's rank in a queue. A solo winner goes to the back.

    Rank 0 tells an agent that it is its turn, so this is a coordination protocol.

    Args:
        env: a `parallel_env`, under any wrappers.
        weights: as in `parallel_env`; by default the env's own.
        shaping: the settings, if they are not the defaults of `Shaping("queue")`.

    Raises:
        InputError: if the env is not our game, or the settings are of another kind.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> QueueObservation(parallel_env(2)).reset()[0]["agent_1"].tolist()
        [0.0, 0.0, 1.0]
    """

    kind = "queue"


class WaitObservation(_PlaceObservation):
    """A wrapper that shows an agent only its position and the races since it last arrived.

    The number of races is capped at n − 1.

    Args:
        env: a `parallel_env`, under any wrappers.
        weights: as in `parallel_env`; by default the env's own.
        shaping: the settings, if they are not the defaults of `Shaping("wait")`.

    Raises:
        InputError: if the env is not our game, or the settings are of another kind.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> WaitObservation(parallel_env(5)).reset()[0]["agent_1"].tolist()
        [0.0, 4.0]
    """

    kind = "wait"
