"""Rewards that make taking turns pay."""

from honeyjar_env.base.checks import Weights
from honeyjar_env.envs.types import Actions, ParallelGame, StepResult
from honeyjar_env.shaping.settings import Shaping, ShapingLike
from honeyjar_env.shaping.shaper import Shaper
from honeyjar_env.wrappers.base import GameWrapper
from honeyjar_env.wrappers.observations import QueueObservation, WaitObservation


class TurnTakingReward(GameWrapper):
    """Changes the rewards at the end of each race. Scores still use the game's own payoffs.

    - `queue`: arriving out of turn pays −20 in place of the jar. Add `QueueObservation`.
    - `wait`: so does arriving within n − 1 races of one's last arrival, and ties pay nothing.
      Add `WaitObservation`.
    - `rp`, `calt`, `cadence`: everyone also gets the gain in that score over recent races.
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
    """`env` with the rewards and observations of `parallel_env(shaping=...)`, as wrappers."""
    if (rule := Shaping.optional(shaping)) is None:
        return env
    env = TurnTakingReward(env, rule, weights)
    observation = {"queue": QueueObservation, "wait": WaitObservation}.get(rule.kind)
    return observation(env, shaping=rule) if observation else env
