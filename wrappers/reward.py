"""Rewards that make taking turns pay."""

from typing import Any

from honeyjar_env.base.checks import Weights
from honeyjar_env.shaping.referee import Referee
from honeyjar_env.shaping.settings import Shaping
from honeyjar_env.wrappers.base import GameWrapper
from honeyjar_env.wrappers.observations import QueueObservation, WaitObservation


class TurnTakingReward(GameWrapper):
    """Changes the rewards at the end of each race. Scores still use the game's own payoffs.

    - `queue`: arriving out of turn pays −20 in place of the jar. Add `QueueObservation`.
    - `wait`: so does arriving within n − 1 races of one's last arrival, and ties pay nothing.
      Add `WaitObservation`.
    - `rp`, `calt`, `cadence`: everyone also gets the gain in that score over recent races.
    """

    def __init__(self, env: Any, shaping: str | Shaping = "queue", weights: Weights = None) -> None:
        super().__init__(env)
        self.shaping = Shaping.of(shaping)
        self._referee = Referee.joining(self.match, self.shaping, weights)

    def step(self, actions: Any) -> Any:
        races = self.match.races
        observations, rewards, *rest = self.env.step(actions)
        if self.match.races > races:
            changes = self._referee.kept.tolist(), self._referee.added.tolist()
            seats = zip(self.match.config.agents, *changes, strict=True)
            rewards = {agent: rewards[agent] * kept + added for agent, kept, added in seats}
        return observations, rewards, *rest


def shape(env: Any, shaping: str | Shaping | None, weights: Weights = None) -> Any:
    """`env` with the reward and the observation that `train_q_learning(shaping=...)` uses."""
    if shaping is None:
        return env
    env = TurnTakingReward(env, shaping, weights)
    observation = {"queue": QueueObservation, "wait": WaitObservation}.get(env.shaping.kind)
    return observation(env, shaping=env.shaping) if observation else env
