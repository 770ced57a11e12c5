"""Rewards that make taking turns pay."""

from honeyjar_env.base.checks import Weights
from honeyjar_env.envs.types import Actions, ParallelGame, StepResult
from honeyjar_env.shaping.settings import Shaping, ShapingLike
from honeyjar_env.shaping.shaper import Shaper
from honeyjar_env.wrappers.base import GameWrapper
from honeyjar_env.wrappers.observations import QueueObservation, WaitObservation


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
