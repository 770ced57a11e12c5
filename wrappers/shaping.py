"""Wrappers that shape our game: rewards that make taking turns pay, and what agents see."""

from typing import ClassVar, cast

import numpy as np
from gymnasium import spaces

from honeyjar_env.base.checks import Weights
from honeyjar_env.base.errors import InputError
from honeyjar_env.envs.parallel import box
from honeyjar_env.envs.types import (
    Actions,
    Infos,
    Observations,
    ParallelGame,
    ResetOptions,
    StepResult,
)
from honeyjar_env.shaping.settings import Shaping, ShapingLike
from honeyjar_env.shaping.shaper import Shaper
from honeyjar_env.shaping.turns import Views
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


class TurnTakingReward(GameWrapper):
    """A wrapper that changes the rewards at the end of each race to favour taking turns.

    Scores still use the game's own payoffs. Under `queue` add `QueueObservation`, and under
    `wait` add `WaitObservation`, or the agents cannot see what they are fined for.

    Args:
        env: a `parallel_env`, under any wrappers.
        shaping: a `Shaping`, or the name of its kind.
        weights: as in `parallel_env`; by default the env's own.

    Raises:
        InputError: if the env is not our game, or the kind is unknown.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> env = TurnTakingReward(parallel_env(2, n_positions=2))
        >>> _ = env.reset()
        >>> env.step({"agent_0": 0, "agent_1": 1})[1]  # it was agent_0's turn
        {'agent_0': 0.0, 'agent_1': -20.0}
    """

    def __init__(
        self, env: ParallelGame, shaping: ShapingLike = "queue", weights: Weights = None
    ) -> None:
        shaping = Shaping.of(shaping)
        super().__init__(env, shaping.kind)
        self.shaping = shaping
        self._shaper = Shaper.joining(self.match, shaping, weights)

    def step(self, actions: Actions) -> StepResult:
        races = self.match.races
        result = self.env.step(actions)
        if self.match.races == races:
            return result
        changes = self._shaper.kept, self._shaper.added
        seats = zip(self.match.config.agents, *changes, strict=True)
        rewards = {agent: result[1][agent] * kept + added for agent, kept, added in seats}
        return result[0], rewards, *result[2:]


def shape(env: ParallelGame, shaping: ShapingLike | None, weights: Weights = None) -> ParallelGame:
    """Give an env the rewards and observations of `parallel_env(shaping=...)`, as wrappers.

    Args:
        env: as in `TurnTakingReward`.
        shaping: as in `TurnTakingReward`, or None for no change.
        weights: as in `TurnTakingReward`.

    Returns:
        The env under `TurnTakingReward` and the observation wrapper that goes with it.

    Raises:
        InputError: if the env is not our game, or the kind is unknown.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> shape(parallel_env(10), "wait").observation_space("agent_0").shape
        (2,)
    """
    if (rule := Shaping.optional(shaping)) is None:
        return env
    env = TurnTakingReward(env, rule, weights)
    observation = {"queue": QueueObservation, "wait": WaitObservation}.get(rule.kind)
    return observation(env, shaping=rule) if observation else env
