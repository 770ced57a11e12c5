"""Who won, in an env that does not say."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from honeyjar_env.base.checks import choice


class Step(NamedTuple):
    """What a `winners=` function is told after each step. The mappings are by agent."""

    rewards: Mapping[Any, float]
    terminations: Mapping[Any, bool]
    truncations: Mapping[Any, bool]
    infos: Mapping[Any, Any]
    returns: Mapping[Any, float]  # of this episode so far, with the agents that left
    episode_over: bool
    env: Any


# Returns None if no race ended, else an agent or a collection of them: empty if nobody won.
Winners = Callable[[Step], Any]


def top_return(step: Step) -> list[Any] | None:
    """Each episode is a race, won by all who have the highest return."""
    if not step.episode_over:
        return None
    best = max(step.returns.values(), default=0.0)
    return [agent for agent, total in step.returns.items() if total == best]


def positive_reward(step: Step) -> list[Any] | None:
    """Each step that pays anyone is a race, won by all whom it pays."""
    return [agent for agent, reward in step.rewards.items() if reward > 0] or None


PRESETS: dict[str, Winners] = {"top_return": top_return, "positive_reward": positive_reward}


class Judge:
    """Follows the episodes of an env, and asks `winners` about each step."""

    def __init__(self, winners: str | Winners) -> None:
        self._winners = (
            winners if callable(winners) else PRESETS[choice("winners", winners, PRESETS)]
        )
        self.restart()

    def restart(self) -> None:
        self._returns: dict[Any, float] = {}
        self._over = False

    def decide(
        self, env: Any, rewards: Any, terminations: Any, truncations: Any, infos: Any
    ) -> Any:
        if self._over:  # the closing steps of an AEC episode
            return None
        for agent, reward in rewards.items():
            self._returns[agent] = self._returns.get(agent, 0.0) + float(reward)
        self._over = all(terminations.get(a) or truncations.get(a) for a in env.agents)
        returns = dict(self._returns)
        return self._winners(
            Step(rewards, terminations, truncations, infos, returns, self._over, env)
        )
