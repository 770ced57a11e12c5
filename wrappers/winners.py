"""Who won, in an env that does not say."""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from numbers import Number
from types import MappingProxyType
from typing import Any, NamedTuple

from honeyjar_env.base.checks import InputError, check_choice, listing
from honeyjar_env.base.moved import keep_old_paths
from honeyjar_env.metrics.outcomes import Race, members
from honeyjar_env.metrics.winning import added_slack, highest, positive

ByAgent = Mapping[Any, Any]


class Step(NamedTuple):
    """What a monitor's `winners` function is told after each step. The mappings are by agent.

    Args:
        rewards: of this step.
        terminations: of this step.
        truncations: of this step.
        infos: of this step.
        returns: of this episode so far, also of the agents that have left.
        episode_over: whether this was the episode's last step.
        env: the env under the monitor.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> from honeyjar_env.wrappers import TemporalFairnessMonitor
        >>> def well_paid(step: Step):
        ...     return [agent for agent, reward in step.rewards.items() if reward > 50] or None
        >>> env = TemporalFairnessMonitor(parallel_env(2, n_positions=2), winners=well_paid)
        >>> _ = env.reset()
        >>> _ = env.step({"agent_0": 1, "agent_1": 0})
        >>> env.scores().per_agent["agent_0"].wins
        1
    """

    rewards: Mapping[Any, float]
    terminations: Mapping[Any, bool]
    truncations: Mapping[Any, bool]
    infos: Mapping[Any, Any]
    returns: Mapping[Any, float]
    episode_over: bool
    env: Any


# Returns None if no race ended, else an agent or a collection of them: empty if nobody won.
Winners = Callable[[Step], Race]
Wants = Callable[[Step], Race]  # returns those who wanted the resource


def top_return(step: Step) -> list[Any] | None:
    """Treat each episode as a race, which the agents with the highest return win."""
    return highest(step.returns) if step.episode_over else None


def positive_reward(step: Step) -> list[Any] | None:
    """Treat each step with a positive reward as a race, which the rewarded agents win."""
    return positive(step.rewards) or None


PRESETS: dict[str, Winners] = {"top_return": top_return, "positive_reward": positive_reward}


class WinnerFinder:
    """A helper that tracks an episode's returns, and calls `winners` for each step.

    With a `cast`, only those agents can win, and the presets compare only them. If none of
    them is among the `possible` agents, they are new names for those, or else other things.
    """

    new_names: Mapping[Hashable, Hashable] = MappingProxyType({})
    scores_other_things = False

    def __init__(
        self,
        winners: str | Winners,
        cast: Collection[Hashable] | None = None,
        possible: Collection[Hashable] = (),
    ) -> None:
        self._winners = (
            winners if callable(winners) else PRESETS[check_choice("winners", winners, PRESETS)]
        )
        self._cast = None if cast is None else set(cast)
        if cast and possible and set(cast).isdisjoint(possible):
            self._cast = None
            self.scores_other_things = len(cast) != len(possible)
            if not self.scores_other_things:
                self.new_names = dict(zip(possible, cast, strict=True))
        self._others: set[Hashable] = set()
        self.step: Step | None = None  # the latest that was asked about
        self.restart()

    @property
    def waits_for_the_end(self) -> bool:
        """Whether it is known to find a race only when an episode is over."""
        return self._winners is top_return

    def restart(self) -> None:
        self._returns: dict[Any, float] = {}
        self._slacks: dict[Any, float] = {}
        self.over = False

    def decide(
        self,
        env: Any,
        rewards: ByAgent,
        terminations: ByAgent,
        truncations: ByAgent,
        infos: ByAgent,
    ) -> Race:
        """Return the winners of a parallel env's step, or None if it was not a race."""
        if self.over:  # the env has restarted itself
            self.restart()
        self.add(rewards)
        return self.ask(env, rewards, terminations, truncations, infos)

    def add(self, rewards: ByAgent) -> None:
        for agent, paid in rewards.items():
            if not math.isfinite(reward := float(paid)):
                raise InputError(f"The reward of {agent!r} is {reward}, so nobody can be ranked.")
            total = self._returns.get(agent, 0.0) + reward
            self._returns[agent] = total
            self._slacks[agent] = self._slacks.get(agent, 0.0) + added_slack(reward, total)

    def ask(
        self,
        env: Any,
        rewards: ByAgent,
        terminations: ByAgent,
        truncations: ByAgent,
        infos: ByAgent,
        over: bool | None = None,
    ) -> Race:
        """Call `winners` on a step. `over` says whether the episode ended, if that is known."""
        self.over |= is_over(env, terminations, truncations) if over is None else over
        cast = self._cast
        returns = dict(self._returns)
        if cast is not None:
            self._others |= {*getattr(env, "possible_agents", ()), *returns} - cast
            if self._winners in PRESETS.values():
                rewards = {agent: rewards[agent] for agent in rewards if agent in cast}
                returns = {agent: returns[agent] for agent in returns if agent in cast}
        best = max(returns.values(), default=0.0)
        returns |= dict.fromkeys(highest(returns, self._slacks), best)  # equal but for rounding
        self.step = Step(rewards, terminations, truncations, infos, returns, self.over, env)
        return self.in_the_cast(self._winners(self.step))

    def in_the_cast(self, agents: Race) -> Race:
        """Drop the agents that are not scored, and apply any new names."""
        cast = self._cast
        if agents is not None and self.new_names:
            return self.renamed(members(agents, {*self.new_names, *self.new_names.values()}))
        if agents is None or cast is None:
            return agents
        named = members(agents, cast | self._others)
        numbered = any(isinstance(agent, Number) for agent in self._others)
        if unknown := [a for a in named if numbered and a not in cast and a not in self._others]:
            raise InputError(f"Unknown agent {unknown[0]!r}: the agents are {listing(cast)}.")
        return [agent for agent in named if agent not in self._others]

    def renamed(self, agents: Iterable[Hashable]) -> list[Any]:
        return [self.new_names.get(agent, agent) for agent in agents]


def is_over(env: Any, terminations: ByAgent, truncations: ByAgent) -> bool:
    """Return whether every agent has finished, even if the env has since reset itself."""
    return any(
        all(terminations.get(agent) or truncations.get(agent) for agent in agents)
        for agents in (env.agents, terminations or env.agents)
    )


keep_old_paths(__name__)
