"""Someone else's env: who plays in it, and its steps on their way to a tracker."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from honeyjar_env.base.checks import InputError, listing
from honeyjar_env.base.moved import with_retired_members
from honeyjar_env.metrics.outcomes import Race
from honeyjar_env.metrics.steps import IDLE, RACE, SKIPPED, GameStep
from honeyjar_env.tracking.counter import expect_capacity
from honeyjar_env.tracking.one_game import FairnessTracker
from honeyjar_env.tracking.winner_warnings import WinnerWarnings
from honeyjar_env.wrappers.winners import ByAgent, Wants, WinnerFinder

_REMEDY = (
    "Pass as winners= a function that names who holds the resource, from step.env or step.infos."
)
_EVERYONE = "__all__"  # RLlib's key for the end of the whole episode


@with_retired_members
class OtherEnv:
    """An adapter that records the winners and rewards of another env's steps in a tracker."""

    _pays_each_agent = True  # if not, `equality` compares the steps won

    def __init__(
        self, finder: WinnerFinder, tracker: FairnessTracker, wants: Wants | None = None
    ) -> None:
        self.finder = finder
        self.wants = wants
        self._pays_each_agent = not finder.scores_other_things
        self._present: set[Hashable] = set()  # who takes part in this step
        self._left: set[Hashable] = set()  # in this episode
        tracker.has_demand |= wants is not None
        self._tracker = tracker
        self._cast = list(tracker.scorer.agents)
        self._warnings = WinnerWarnings(
            _REMEDY, 1, finder.waits_for_the_end, tracker.capacity is not None
        )

    def reset(self) -> None:
        self.finder.restart()
        self._left.clear()
        self._tracker.cut_episode()

    def note_who_is_present(self, env: Any) -> None:
        """Record which agents are in the env before a step, in which they may leave."""
        if self._tracker.capacity is None:
            return
        if self.finder.over:  # the env has restarted itself
            self._left.clear()
        holder = env.unwrapped if isinstance(env, gymnasium.Env) else env
        listed = getattr(holder, "agents", None)
        named = self.finder.renamed(listed) if isinstance(listed, list | tuple | set) else []
        is_listed = any(agent in self._cast for agent in named)
        self._present = set(named if is_listed else self._cast) - self._left

    def parallel_step(
        self,
        env: Any,
        rewards: ByAgent,
        terminations: ByAgent,
        truncations: ByAgent,
        infos: ByAgent,
    ) -> None:
        winners = self.finder.decide(env, rewards, terminations, truncations, infos)
        self._record(winners, rewards)

    def gymnasium_step(self, env: Any, names: Sequence[Hashable], step: Sequence[Any]) -> None:
        """Record a Gymnasium step, given as its reward, terminated, truncated and info."""
        reward, terminated, truncated, info = step
        rewards = _by_agent("reward", reward, names)
        terminations = _by_agent("terminated", terminated, names)
        truncations = _by_agent("truncated", truncated, names)
        if isinstance(reward, Mapping):
            self._pays_each_agent = not self.finder.scores_other_things
        else:
            self._pays_each_agent = np.ndim(reward) > 0
        if _ends_everyone(terminated) or _ends_everyone(truncated):  # as `TimeLimit` does
            over = True
        elif _EVERYONE in terminations or _EVERYONE in truncations:
            over = bool(terminations.get(_EVERYONE) or truncations.get(_EVERYONE))
        else:
            ended = (terminations.get(name) or truncations.get(name) for name in terminations)
            over = bool(terminations) and all(ended)
        if self.finder.over:  # the env has restarted itself
            self.finder.restart()
        self.finder.add(rewards)
        winners = self.finder.ask(env, rewards, terminations, truncations, info, over)
        self._record(winners, rewards)
        if self._tracker.capacity is not None:  # such an env need not list who is left
            ends = (*terminations.items(), *truncations.items())
            self._left.update(self.finder.renamed(name for name, has_ended in ends if has_ended))

    def _record(self, winners: Race, rewards: ByAgent) -> None:
        step = self._step_of(winners, rewards)
        self._tracker.add([step])
        self._warn_of_misfit(step)

    def _step_of(self, winners: Race, rewards: ByAgent) -> GameStep:
        """Build the tracker's step, which is not a race if `winners` is None."""
        no_race = SKIPPED if self.finder.waits_for_the_end else IDLE
        kind = no_race if winners is None else RACE
        seats = self._tracker.seats_of(winners)
        step = self._tracker.step_of(kind, seats, self._amounts(rewards, seats), self.finder.over)
        if self._tracker.capacity is not None:
            step.wanted = self._askers() if kind != SKIPPED else []
        return step

    def _askers(self) -> list[int]:
        """Return the seats of the agents who are present and want the resource."""
        step = self.finder.step
        assert step
        if self.finder.scores_other_things:
            present = set(self._cast)
        elif self.finder.waits_for_the_end:  # the whole episode is the step
            present = set(self.finder.renamed([*self._present, *step.returns]))
        else:
            present = set(self.finder.renamed(self._present))
        askers: Iterable[int] = range(len(self._cast))
        if self.wants:
            askers = self._tracker.seats_of(self.finder.in_the_cast(self.wants(step)))
        return [seat for seat in askers if self._cast[seat] in present]

    def _amounts(self, rewards: ByAgent, winners: Sequence[int] = ()) -> list[float]:
        if not self._pays_each_agent:
            return [float(seat in winners) for seat in range(len(self._cast))]
        if self.finder.new_names:
            rewards = dict(zip(self.finder.renamed(rewards), rewards.values(), strict=True))
        return [float(rewards.get(agent, 0.0)) for agent in self._cast]

    def _warn_of_misfit(self, step: GameStep) -> None:
        kind = step.kind
        seats = step.winners
        if self._tracker.pauses:
            return
        self._warnings.record_idle(0 if kind == RACE else 1, after_a_race=kind == RACE)
        if seats:
            self._warnings.record_winners(1, 1 if len(seats) == len(self._cast) else 0)


def check_wants(wants: object, winners: object, capacity: int | None) -> None:
    if wants is None:
        return
    expect_capacity(capacity, "wants")
    if not callable(wants):
        raise InputError(f"wants must be a function of a Step that names agents; got {wants!r}.")
    if winners is None:
        raise InputError(
            "In our game everyone always wants the jar: leave out wants, or say with winners= "
            "who is served."
        )


def cast_of(env: Any, agents: Sequence[Hashable] | None) -> list[Hashable]:
    """Return the agents to score: the given ones, or by default all of the env's."""
    possible = agents_in(env)
    cast = possible if agents is None else list(agents)
    if not cast:
        raise InputError("Pass agents= with one name for each agent that may ever play.")
    if set(cast) - set(possible) and set(cast) & set(possible):
        strangers = listing(agent for agent in cast if agent not in possible)
        raise InputError(f"agents names {strangers}, but the env has {listing(possible)}.")
    return cast


def agents_in(env: Any) -> list[Hashable]:
    """Return the env's agent ids, or agent_0, agent_1 and so on if it only counts them."""
    core = getattr(env, "unwrapped", env)
    if named := getattr(env, "possible_agents", None) or getattr(core, "possible_agents", None):
        return list(named)
    if has_infos_by_agent(env) and getattr(core, "agents", None):
        return list(core.agents)
    space = getattr(env, "action_space", None)
    if isinstance(space, spaces.Dict):
        return list(space.keys())
    count = len(space) if isinstance(space, spaces.Tuple) else getattr(core, "n_agents", 0)
    return [f"agent_{seat}" for seat in range(count)]


def has_infos_by_agent(env: Any) -> bool:
    """Return whether the env is an RLlib `MultiAgentEnv`, without importing RLlib."""
    core = getattr(env, "unwrapped", env)
    return any(kind.__name__ == "MultiAgentEnv" for kind in type(core).__mro__)


def _ends_everyone(end: Any) -> bool:
    return not isinstance(end, Mapping) and np.ndim(end) == 0 and bool(end)


def _by_agent(what: str, values: Any, names: Sequence[Hashable]) -> dict[Any, Any]:
    if isinstance(values, Mapping):
        return dict(values)
    array = np.asarray(values)
    if array.ndim == 0:
        return dict.fromkeys(names, array.item())
    if array.size != len(names):
        raise InputError(
            f"The env's {what} has {array.size} values, and there are {len(names)} agents: pass "
            "agents= with a name for each."
        )
    return dict(zip(names, array.ravel().tolist(), strict=True))
