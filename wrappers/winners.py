"""Finds the winners of a step in an env that does not name them itself."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from numbers import Number
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from honeyjar_env.base.checks import check_choice
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.metrics.outcomes import Race, members
from honeyjar_env.metrics.winning import added_slack, highest, positive
from honeyjar_env.tracking.arrays import as_array

ByAgent = Mapping[Any, Any]
NEEDS_SCALARS = (
    "This env's rewards are vectors, which the presets cannot compare. Pass a function as "
    "winners= that picks the objective, or turn each reward into one number below the monitor."
)
_FLOATS = frozenset([float])


class _StepTuple(NamedTuple):
    rewards: Mapping[Any, Any]
    terminations: Mapping[Any, bool]
    truncations: Mapping[Any, bool]
    infos: Mapping[Any, Any]
    returns: Mapping[Any, Any]
    episode_over: bool
    env: Any


class Step(_StepTuple):
    """One step of an env, as the `winners` and `wants` functions of a monitor receive it.

    It is a named tuple of the first seven arguments. The mappings are by agent.

    Args:
        rewards: the rewards of this step.
        terminations: the terminations of this step.
        truncations: the truncations of this step.
        infos: the infos of this step.
        returns: the returns of this episode so far, including those of agents that have left.
        episode_over: whether this was the episode's last step.
        env: the env under the monitor.
        actions: the actions as that env received them. In an AEC env, the moves of this step.
        observations: the observations as that env returned them. In an AEC env, a mapping that
            calls `observe` when an agent is looked up.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> from honeyjar_env.wrappers import TemporalFairnessMonitor
        >>> def movers(step: Step):
        ...     return [agent for agent, action in step.actions.items() if action == 1] or None
        >>> env = TemporalFairnessMonitor(parallel_env(2, n_positions=2), winners=movers)
        >>> _ = env.reset()
        >>> _ = env.step({"agent_0": 1, "agent_1": 0})
        >>> env.scores().per_agent["agent_0"].wins
        1
    """

    actions: Any = None
    observations: Any = None

    def __new__(
        cls,
        rewards: Mapping[Any, Any],
        terminations: Mapping[Any, bool],
        truncations: Mapping[Any, bool],
        infos: Mapping[Any, Any],
        returns: Mapping[Any, Any],
        episode_over: bool,
        env: Any,
        actions: Any = None,
        observations: Any = None,
    ) -> Self:
        fields = rewards, terminations, truncations, infos, returns, episode_over, env
        step = tuple.__new__(cls, fields)
        step.actions = actions
        step.observations = observations
        return step


# Returns None if no race ended, else an agent or a collection of them: empty if nobody won.
Winners = Callable[[Step], Race]
Wants = Callable[[Step], Race]  # returns the agents who wanted the resource


def top_return(step: Step) -> list[Any] | None:
    """Treat each episode as a race, which the agents with the highest return win."""
    return highest(step.returns) if step.episode_over else None


def positive_reward(step: Step) -> list[Any] | None:
    """Treat each step with a positive reward as a race, which the rewarded agents win."""
    return positive(step.rewards) or None


PRESETS: dict[str, Winners] = {"top_return": top_return, "positive_reward": positive_reward}


class WinnerFinder:
    """The `winners` function of a monitor, with the returns of the running episode.

    `cast` lists the scored agents: only they can win, and the presets compare only them. If none
    of them is among the env's `possible` agents, they are either new names for all of those, or
    other things that compete, such as the clients of a scheduler.
    """

    new_names: Mapping[Hashable, Hashable] = MappingProxyType({})
    scores_other_things = False
    has_vector_rewards = False

    def __init__(
        self,
        winners: str | Winners,
        cast: Collection[Hashable] | None = None,
        possible: Collection[Hashable] = (),
    ) -> None:
        self.winners = (
            winners if callable(winners) else PRESETS[check_choice("winners", winners, PRESETS)]
        )
        self.is_preset = self.winners in PRESETS.values()
        self.possible = list(possible)
        self._scored = None if cast is None else set(cast)
        if cast and possible and set(cast).isdisjoint(possible):
            self._scored = None
            self.scores_other_things = len(cast) != len(possible)
            if not self.scores_other_things:
                self.new_names = dict(zip(possible, cast, strict=True))
        self._unscored = set(possible) - set(cast or possible)
        self.restart()

    @property
    def waits_for_the_end(self) -> bool:
        """Whether a race is known to take a whole episode."""
        return self.winners is top_return

    def restart(self) -> None:
        """Start a new episode."""
        self.returns: dict[Any, Any] = {}
        self._slacks: dict[Any, float] = defaultdict(float)  # each return's rounding error
        self.over = False

    def add(self, rewards: ByAgent) -> ByAgent:
        """Validate a step's rewards, add them to the returns, and return them as numbers."""
        if not _FLOATS.issuperset(map(type, rewards.values())):
            rewards = {agent: self._as_number(agent, reward) for agent, reward in rewards.items()}
        returns = self.returns
        if self.has_vector_rewards:
            for agent, reward in rewards.items():
                returns[agent] = returns.get(agent, 0.0) + reward
            return rewards
        if not math.isfinite(sum(rewards.values())):
            agent = next((a for a in rewards if not math.isfinite(rewards[a])), None)
            raise InputError(
                f"The reward of {agent!r} is {rewards.get(agent)}, so nobody can be ranked."
            )
        ranks_returns = self.winners is not positive_reward
        for agent, reward in rewards.items():
            returns[agent] = returns.get(agent, 0.0) + reward
            if reward and ranks_returns:
                self._slacks[agent] += added_slack(reward, returns[agent])
        return rewards

    def step_of(
        self,
        env: Any,
        rewards: ByAgent,
        terminations: ByAgent,
        truncations: ByAgent,
        infos: ByAgent,
        actions: Any = None,
        observations: Any = None,
    ) -> Step:
        """Build the `Step` for `winners` and `wants`, after its rewards have been added."""
        returns = self.returns.copy()
        scored = self._scored
        if scored is not None and not scored.issuperset(returns):
            self._unscored |= returns.keys() - scored
            if self.is_preset:
                rewards = {agent: rewards[agent] for agent in rewards if agent in scored}
                returns = {agent: returns[agent] for agent in returns if agent in scored}
        if self.over and not self.has_vector_rewards:  # returns that differ by rounding are tied
            best = max(returns.values(), default=0.0)
            returns |= dict.fromkeys(highest(returns, self._slacks), best)
        return Step(
            rewards,
            terminations,
            truncations,
            infos,
            returns,
            self.over,
            env,
            actions,
            observations,
        )

    def only_scored(self, agents: Race) -> Race:
        """Drop the agents that are not scored, and apply any new names."""
        scored = self._scored
        if agents is not None and self.new_names:
            return self.renamed(members(agents, {*self.new_names, *self.new_names.values()}))
        if agents is None or scored is None:
            return agents
        known = scored | self._unscored
        named = members(agents, known)
        has_numbers = any(isinstance(agent, Number) for agent in self._unscored)
        if has_numbers and (unknown := [agent for agent in named if agent not in known]):
            raise InputError(f"Unknown agent {unknown[0]!r}: the agents are {listing(scored)}.")
        return [agent for agent in named if agent not in self._unscored]

    def renamed(self, agents: Iterable[Hashable]) -> list[Any]:
        """Translate the env's agent ids to the names under which they are scored."""
        return [self.new_names.get(agent, agent) for agent in agents]

    def _as_number(self, agent: Hashable, reward: Any) -> Any:
        """Convert a reward to a float, or to an array if it has several objectives."""
        if isinstance(reward, int | float | np.number):
            return float(reward)
        try:
            values = as_array("reward", reward).astype(np.float64)
        except InputError:
            return _other_number(agent, reward)
        if values.size == 1:
            return values.item()
        if self.is_preset:
            raise InputError(NEEDS_SCALARS)
        self.has_vector_rewards = True
        return values


def _other_number(agent: Hashable, reward: Any) -> float:
    """Convert a reward that NumPy does not know, such as a `Fraction`."""
    try:
        return float(reward)
    except (TypeError, ValueError):
        raise InputError(
            f"The reward of {agent!r} is {reward!r}: make it a number or an array of numbers."
        ) from None
