"""Reads each step of someone else's env once, and passes the result to a tracker."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from honeyjar_env.base.errors import InputError
from honeyjar_env.metrics.outcomes import Race, as_mask
from honeyjar_env.metrics.steps import IDLE, RACE, SKIPPED, StepRecord
from honeyjar_env.tracking.arrays import as_array
from honeyjar_env.tracking.one_game import FairnessTracker
from honeyjar_env.tracking.tracker import expect_capacity
from honeyjar_env.tracking.winner_warnings import WinnerWarnings
from honeyjar_env.wrappers.winners import ByAgent, Step, Wants, WinnerFinder

_REMEDY = (
    "Pass as winners= a function that names who holds the resource, from step.env or step.infos."
)
_EVERYONE = "__all__"  # RLlib's key for the end of the whole episode
_PLAIN_IDS = frozenset([str, int])


@dataclass(slots=True)
class StepReading:
    """What happened in one step of an env. Agents are given by their seats."""

    kind: int  # RACE, or else IDLE or SKIPPED
    winners: Sequence[int]
    askers: Sequence[int] | None  # who wanted the resource; None if there is no capacity
    present: Sequence[int]  # who was in the env during the step
    rewards: Sequence[float] | None  # by seat; None unless each agent has a number of its own
    total_reward: float  # NaN if the rewards are vectors
    episode_over: bool


class OtherEnv:
    """An adapter that reads the steps of a parallel or Gymnasium env, and records them."""

    latest: StepReading | None = None  # of the latest step

    def __init__(
        self, finder: WinnerFinder, tracker: FairnessTracker, wants: Wants | None = None
    ) -> None:
        self.finder = finder
        self.wants = wants
        tracker.has_demand |= wants is not None
        self._tracker = tracker
        scored = tracker.scorer.agents
        old_names = {new: old for old, new in finder.new_names.items()}
        self.ids = [old_names.get(agent, agent) for agent in scored]  # in the env, by seat
        self._seats = {agent: seat for ids in (scored, self.ids) for seat, agent in enumerate(ids)}
        self._lists_the_scored = bool(finder.possible) and not finder.scores_other_things
        self._listed: Collection[Hashable] | None = None  # in `env.agents`, before the step
        self._finished: set[Hashable] = set()  # terminated or truncated in this episode
        self._present = list(range(len(scored)))
        self.is_running = False  # whether the episode has had a step, but not its last
        self._warnings = WinnerWarnings(
            _REMEDY, 1, finder.waits_for_the_end, tracker.capacity is not None
        )

    def reset(self) -> None:
        """Record that the env was reset."""
        self._start_episode()
        self._tracker.cut_episode()

    def note_who_is_present(self, listed: Collection[Hashable] | None) -> None:
        """Record the agents that the env lists before a step, or None if it keeps no list."""
        if self.finder.over:  # the env has reset itself
            self._start_episode()
        listed = None if listed is None else list(listed)
        if self._finished or listed != self._listed:
            self._listed = listed
            if listed is not None:  # an agent that has left the list may come back later
                self._finished.intersection_update(listed)
            self._present = self.seats_among(listed)

    def seats_among(self, listed: Collection[Hashable] | None) -> list[int]:
        """Return the seats of the agents who are listed and have not finished."""
        if self.finder.scores_other_things:
            return list(range(len(self.ids)))
        present = set(self.ids if listed is None else listed)
        self._lists_the_scored |= listed is not None and not present.isdisjoint(self.ids)
        if not self._lists_the_scored:
            present = set(self.ids)
        present -= self._finished
        return [seat for seat, agent in enumerate(self.ids) if agent in present]

    def parallel_step(
        self,
        env: Any,
        rewards: ByAgent,
        terminations: ByAgent,
        truncations: ByAgent,
        infos: ByAgent,
        actions: Any = None,
        observations: Any = None,
    ) -> None:
        """Read and record a step of a parallel env."""
        if self.finder.over:  # the env has reset itself
            self._start_episode()
        numbers = self.finder.add(rewards)
        if self._finished or any(terminations.values()) or any(truncations.values()):
            self._note_who_finished(terminations, truncations, may_return=True)
            self.finder.over = self._finished.issuperset(env.agents)
            self.finder.over |= self._have_all_finished(terminations, truncations)
        else:
            self.finder.over = len(env.agents) == 0
        shown = numbers if self.finder.is_preset else rewards
        ends = terminations, truncations
        step = self.finder.step_of(env, shown, *ends, infos, actions, observations)
        self._record(self._read(step, numbers))

    def gymnasium_step(
        self,
        env: Any,
        names: Sequence[Hashable],
        step: Sequence[Any],
        action: Any = None,
        observation: Any = None,
        has_one_reward: bool = False,
    ) -> None:
        """Read and record a Gymnasium step, given as its reward, terminated, truncated and info.

        Each of the first three is one value for all, a dict, or a list in the order of `names`.
        With `has_one_reward`, even a vector is one reward for all.
        """
        if self.finder.over:  # the env has reset itself
            self._start_episode()
        reward, terminated, truncated, info = step
        has_one_reward = has_one_reward or is_one_value(reward)
        if has_one_reward:
            rewards = dict.fromkeys(names, reward)
        else:
            rewards = _by_agent("reward", reward, names)
        terminations = _by_agent("terminated", terminated, names)
        truncations = _by_agent("truncated", truncated, names)
        numbers = self.finder.add(rewards)
        if any(terminations.values()) or any(truncations.values()):
            self._note_who_finished(terminations, truncations, may_return=False)
            ends_everyone = any(is_one_value(end) and end for end in (terminated, truncated))
            self.finder.over = ends_everyone or self._have_all_finished(terminations, truncations)
        shown = numbers if self.finder.is_preset or has_one_reward else rewards
        ends = terminations, truncations
        whole_step = self.finder.step_of(env, shown, *ends, info, action, observation)
        self._record(self._read(whole_step, numbers, has_one_reward))

    def _start_episode(self) -> None:
        self.finder.restart()
        self._finished.clear()
        self._listed = None
        self._present = list(range(len(self.ids)))
        self.is_running = False

    def _note_who_finished(
        self, terminations: ByAgent, truncations: ByAgent, may_return: bool
    ) -> None:
        """Update the finished agents. With `may_return`, an agent's false flags bring it back."""
        for agent in {*terminations, *truncations}:
            if terminations.get(agent) or truncations.get(agent):
                self._finished.add(agent)
            elif may_return:
                self._finished.discard(agent)

    def _have_all_finished(self, terminations: ByAgent, truncations: ByAgent) -> bool:
        """Return whether the step ended the episode, even if the env has since reset itself."""
        if _EVERYONE in terminations or _EVERYONE in truncations:
            return _EVERYONE in self._finished
        return self._finished.issuperset([*terminations, *(self._listed or ())])

    def _read(self, step: Step, numbers: ByAgent, has_one_reward: bool = False) -> StepReading:
        """Call `winners` and `wants` once each, and validate what they return."""
        finder = self.finder
        named = finder.winners(step)
        if named is None:
            kind = SKIPPED if finder.waits_for_the_end else IDLE
            winners: Sequence[int] = ()
        else:
            kind = RACE
            winners = self._seats_of(named)
            if self._warnings.watches_masks and not self._tracker.pauses:
                self._warnings.record_answer(named, len(self.ids))
        present = self._present
        if kind == RACE and finder.waits_for_the_end:  # the whole episode is the step
            took_part = {self._seats[agent] for agent in finder.returns if agent in self._seats}
            present = sorted(took_part.union(present))
        askers = self._askers(step, kind, present)
        rewards, total = self._rewards_by_seat(numbers, has_one_reward)
        return StepReading(kind, winners, askers, present, rewards, total, finder.over)

    def _askers(self, step: Step, kind: int, present: Sequence[int]) -> Sequence[int] | None:
        """Return the seats of the agents who are present and want the resource."""
        if self._tracker.capacity is None:
            return None
        if kind == SKIPPED:
            return ()
        if self.wants is None:
            return present
        askers = self._seats_of(self.wants(step))
        return askers if len(present) == len(self.ids) else sorted(set(askers) & set(present))

    def _rewards_by_seat(
        self, numbers: ByAgent, has_one_reward: bool = False
    ) -> tuple[list[float] | None, float]:
        """Return each scored agent's reward if it has one of its own, and the total reward."""
        if self.finder.has_vector_rewards:
            return None, math.nan
        if has_one_reward:
            return None, next(iter(numbers.values()))
        if self.finder.scores_other_things and self.ids[0] not in numbers:
            return None, sum(numbers.values())
        rewards = [numbers.get(agent, 0.0) for agent in self.ids]
        return rewards, sum(rewards)

    def _seats_of(self, named: Race) -> list[int]:
        """Validate what `winners` or `wants` returned, and convert it to seats."""
        if type(named) is list and _PLAIN_IDS.issuperset(map(type, named)):  # the usual answer
            seats: list[Any] = list(map(self._seats.get, named))
            if None not in seats and len(set(seats)) == len(seats):
                return seats
        mask = as_mask(named)
        if mask is None:
            return self._tracker.seats_of(self.finder.only_scored(named))
        possible = self.finder.possible
        if len(self.ids) < len(mask) == len(possible) and not self.finder.scores_other_things:
            marked = dict(zip(possible, mask, strict=True))  # it covers the unscored agents too
            mask = [marked[agent] for agent in self.ids]
        return self._tracker.seats_of(mask)

    def _tracker_step(self, reading: StepReading) -> StepRecord:
        """Convert a reading to the step that the tracker counts."""
        rewards = reading.rewards
        if rewards is None:  # `equality` then compares the steps won
            rewards = [0.0] * len(self.ids)
            for seat in reading.winners:
                rewards[seat] = 1.0
        step = self._tracker.step_of(reading.kind, reading.winners, rewards, reading.episode_over)
        step.wanted = reading.askers
        step.total_reward = reading.total_reward
        return step

    def _record(self, reading: StepReading) -> None:
        self.latest = reading
        self.is_running = not reading.episode_over
        self._tracker.add([self._tracker_step(reading)])
        self._warn_of_misfit(reading.kind, reading.winners)

    def _warn_of_misfit(self, kind: int, winners: Sequence[int]) -> None:
        """Pass a step to the checks that warn of an unsuitable definition of winning."""
        warnings = self._warnings
        if self._tracker.pauses:
            return
        if warnings.watches_idling:
            warnings.record_idle(0 if kind == RACE else 1, after_a_race=kind == RACE)
        if warnings.watches_ties and winners:
            warnings.record_winners(1, 1 if len(winners) == len(self.ids) else 0)


def check_wants(wants: object, winners: object, capacity: int | None) -> None:
    """Refuse a `wants` that is no function, or that comes without `winners` and `capacity`."""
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


def is_one_value(value: Any) -> bool:
    """Return whether a Gymnasium reward or end is one value for all the agents."""
    if isinstance(value, float | int):
        return True
    if isinstance(value, list | tuple):
        return len(value) == 1
    return not isinstance(value, Mapping) and math.prod(np.shape(value)) == 1


def _by_agent(what: str, values: Any, names: Sequence[Hashable]) -> dict[Any, Any]:
    """Convert one value for all, a dict, or a list in the order of `names` to a dict by agent."""
    if type(values) is bool:
        return dict.fromkeys(names, values)
    if not isinstance(values, list | tuple):
        if isinstance(values, Mapping):
            return dict(values)
        array = np.squeeze(as_array(what, values))
        values = list(array) if array.ndim > 1 else array.reshape(-1).tolist()
    if len(values) == 1:
        return dict.fromkeys(names, values[0])
    if len(values) != len(names):
        raise InputError(
            f"The env's {what} has {len(values)} values, and there are {len(names)} agents: pass "
            "agents= with a name for each."
        )
    return dict(zip(names, values))  # noqa: B905
