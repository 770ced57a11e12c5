"""Reads each step of someone else's env once: who was present, who won, and who asked."""

import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np

from honeyjar_env.base.checks import by_label, check_choice
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.metrics.outcomes import Race, as_mask, flagged_agents, members
from honeyjar_env.metrics.steps import IDLE, NO_STEP, NOTHING, RACE, SKIPPED, StepRecord
from honeyjar_env.metrics.winning import WinnerWarnings, added_slack, highest
from honeyjar_env.tracking.arrays import as_array, checked_amount
from honeyjar_env.tracking.one_game import FairnessTracker
from honeyjar_env.tracking.tracker import expect_capacity
from honeyjar_env.wrappers.base import shaper_below
from honeyjar_env.wrappers.env_agents import unknown_order
from honeyjar_env.wrappers.env_functions import EnvFunction

ByAgent = Mapping[Any, Any]
TOP_RETURN = "top_return"  # each episode is a race, which the agents with the highest return win
POSITIVE_REWARD = "positive_reward"  # each step that pays anyone is a race, won by all whom it pays
PRESETS = (TOP_RETURN, POSITIVE_REWARD)
NEEDS_SCALARS = (
    "This env's rewards are vectors, which the presets cannot compare. Pass a function as "
    "winners= that picks the objective, or turn each reward into one number below the monitor."
)
NEEDS_STEPS = (
    'With winners="top_return" nobody wins before the episode ends, so a step has no turn and no '
    'amounts. Pass winners="positive_reward", or a function that names who is served.'
)
REWARD = "reward"  # as amounts: each winner received its own reward
NEEDS_OWN_REWARDS = (
    'amounts="reward" needs one reward for each scored agent, and this env has one for all, or '
    "vectors: pass as amounts= a function that says how much each agent received."
)
_REMEDY = (
    "Pass as winners= a function that names who holds the resource, from step.env or step.infos."
)
_EVERYONE = "__all__"  # RLlib's key for the end of the whole episode
_PLAIN_IDS = frozenset([str, int])


class _StepTuple(NamedTuple):
    rewards: Mapping[Any, Any]
    terminations: Mapping[Any, bool]
    truncations: Mapping[Any, bool]
    infos: Mapping[Any, Any]
    returns: Mapping[Any, Any]
    episode_over: bool
    env: Any


class Step(_StepTuple):
    """One step of an env, as a monitor's `winners`, `wants` and `amounts` receive it.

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
Amounts = Callable[[Step], Any]  # returns a dict by agent, or a list by seat


class StepReader:
    """An adapter that reads the steps of a parallel or Gymnasium env, and passes them to a tracker.

    Only the tracker's agents can win, and the presets compare only them. If none of them is among
    the env's `possible` agents, they are either new names for all of those, or other things that
    compete, such as the clients of a scheduler.
    """

    latest: StepRecord | None = None
    has_vector_rewards = False
    list_order: tuple[list[Any], bool] | None = None  # as `env_agents.list_order` gives it

    def __init__(
        self,
        env: Any,
        tracker: FairnessTracker,
        possible: Sequence[Hashable],
        winners: str | Winners | None,
        wants: Wants | None = None,
        amounts: str | Amounts | None = None,
    ) -> None:
        self.env = env
        self.preset = winners if isinstance(winners, str) else None
        self.winners = EnvFunction(winners, env) if callable(winners) else None
        self.wants = None if wants is None else EnvFunction(wants, env)
        self.amounts = EnvFunction(amounts, env) if callable(amounts) else None
        self._has_amounts = amounts is not None
        self._shaper = shaper_below(env)
        self._tracker = tracker
        tracker.has_demand |= wants is not None
        self._check = tracker.reward_check
        self._warnings = WinnerWarnings(_REMEDY, 1, winners == TOP_RETURN, bool(tracker.capacity))

        scored = list(tracker.scorer.agents)
        are_strangers = bool(possible) and set(scored).isdisjoint(possible)
        self.scores_other_things = are_strangers and len(scored) != len(possible)
        is_renamed = are_strangers and not self.scores_other_things
        self.ids = list(possible) if is_renamed else scored  # in the env, by seat
        self._possible = list(possible)
        self._seats = {agent: seat for ids in (scored, self.ids) for seat, agent in enumerate(ids)}
        self._in_seat_order = itemgetter(*self.ids)
        self._unscored = set() if are_strangers else set(possible) - set(scored)
        self._lists_the_scored = bool(possible) and not self.scores_other_things

        self._shows_steps = bool(self.winners or self.wants or self.amounts)
        self._keeps_returns = self._shows_steps or winners == TOP_RETURN
        self.needs_presence = self._keeps_returns or tracker.capacity is not None
        self._wins_within_episodes = False  # whether `winners` has named any before an end
        self._finished: set[Hashable] = set()  # terminated or truncated in this episode
        self._start_episode()

    # Episodes, and who is in them.

    def _start_episode(self) -> None:
        self.over = False
        self._returns: dict[Any, Any] = {}
        self._slacks: dict[Any, float] = defaultdict(float)  # each return's rounding error
        self._finished.clear()
        self._listed: list[Hashable] | None = None  # in `env.agents`, before the step
        self.present = list(range(len(self.ids)))
        self._is_new = True
        self._undecided: Step | None = None  # the latest step, if it was no race

    def before_reset(self) -> StepRecord | None:
        """Return the step that ends a running episode, while the env can still be read."""
        tracker = self._tracker
        if not tracker.is_in_an_episode or tracker.pauses:
            return None
        step = self._undecided
        self.over = True
        if self.preset == TOP_RETURN:
            last = self._step_of({}, {}, {}, {}, None, None) if step is None else step
        elif self.winners and step and not self._wins_within_episodes:
            last = step
        else:
            return StepRecord(NO_STEP, end=tracker.episode_end)
        cut = dict.fromkeys(last.truncations, True)
        ends = last.terminations, cut
        last = self._step_of(last.rewards, *ends, last.infos, last.actions, last.observations)
        record = self._read({}, 0.0, last)
        if record.kind != RACE:
            return StepRecord(NO_STEP, end=tracker.episode_end)
        return record

    def after_reset(self, last_step: StepRecord | None) -> None:
        """Record that the env was reset, given the result of `before_reset`."""
        self._start_episode()
        if last_step:
            self._tracker.add([last_step])
        else:
            self._tracker.cut_episode()
        self._tracker.is_in_an_episode = False

    def note_who_is_present(self, listed: Collection[Hashable] | None) -> None:
        """Record the agents that the env lists before a step, or None if it keeps no list."""
        if self.over:  # the env has reset itself
            self._start_episode()
        if listed is not None and type(listed) is not list:
            listed = list(listed)
        if self._is_new or self._finished or listed != self._listed:
            self._is_new = False
            self._listed = None if listed is None else list(listed)
            if listed is not None:  # an agent that has left the list may come back later
                self._finished.intersection_update(listed)
            self.present = self.seats_among(listed)
            if self._keeps_returns and not self.scores_other_things:
                for seat in self.present:  # an env may leave out the rewards that are 0
                    self._returns.setdefault(self.ids[seat], 0.0)

    def present_now(self, listed: Collection[Hashable] | None) -> list[int]:
        """Return the seats of the agents who are in the env after a step or a reset."""
        is_unchanged = listed == self._listed and not (self._is_new or self._finished)
        return self.present if is_unchanged else self.seats_among(listed)

    def seats_among(self, listed: Collection[Hashable] | None) -> list[int]:
        """Return the seats of the agents who are listed and have not finished."""
        if self.scores_other_things:
            return list(range(len(self.ids)))
        present = set(self.ids if listed is None else listed)
        self._lists_the_scored |= listed is not None and not present.isdisjoint(self.ids)
        if not self._lists_the_scored:
            present = set(self.ids)
        if not self.over:  # else they are those of the next episode, if there are any
            present -= self._finished
        return [seat for seat, agent in enumerate(self.ids) if agent in present]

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

    # The steps of each API.

    def parallel_step(self, actions: Any) -> Any:
        """Step a parallel env, record the step, and return the env's result."""
        env = self.env
        listed = env.agents
        is_as_before = type(listed) is list and listed == self._listed
        if self.over or self._finished or not is_as_before:
            self.note_who_is_present(listed)
        result = env.step(actions)
        observations, rewards, terminations, truncations, infos = result
        if self._shaper:
            rewards = self._shaper.unshaped(rewards)
        values, total = self._add_rewards(rewards)
        if self._finished or any(terminations.values()) or any(truncations.values()):
            self._note_who_finished(terminations, truncations, may_return=True)
            self.over = self._finished.issuperset(env.agents)
            self.over |= self._have_all_finished(terminations, truncations)
        else:
            self.over = len(env.agents) == 0
        step = None
        if self._shows_steps:
            step = self._step_of(rewards, terminations, truncations, infos, actions, observations)
        self._record(self._read(values, total, step))
        return result

    def gymnasium_step(
        self, action: Any, names: Sequence[Hashable], is_order_unknown: bool, has_objectives: bool
    ) -> Any:
        """Step a Gymnasium env, record the step, and return the env's result.

        Its reward and each of its ends are one value for all, a dict, or a list in the order of
        `names`. With `has_objectives`, a flat array is one vector reward for all.
        """
        result = self.env.step(action)
        observation, reward, terminated, truncated, info = result
        if self._shaper:
            reward = self._shaper.unshaped(reward)
        is_one = is_one_value(reward)
        if not is_one and (has_objectives or is_order_unknown) and not isinstance(reward, Mapping):
            is_one = has_objectives and np.ndim(reward) == 1
            if is_order_unknown and not is_one:
                raise unknown_order("The env's rewards are a list", names)
        rewards = dict.fromkeys(names, reward) if is_one else _by_agent("reward", reward, names)
        values, total = self._add_rewards(rewards)
        step = None
        if self._shows_steps or terminated is not False or truncated is not False:
            terminations = _by_agent("terminated", terminated, names)
            truncations = _by_agent("truncated", truncated, names)
            if any(terminations.values()) or any(truncations.values()):
                self._note_who_finished(terminations, truncations, may_return=False)
                ends_everyone = any(is_one_value(end) and end for end in (terminated, truncated))
                self.over = ends_everyone or self._have_all_finished(terminations, truncations)
            shown = values if is_one else rewards
            step = self._step_of(shown, terminations, truncations, info, action, observation)
        self._record(self._read(values, total, step, is_one))
        return result

    # Rewards.

    def _add_rewards(self, rewards: ByAgent) -> tuple[ByAgent, float]:
        """Validate rewards, add them to the returns, and return them as numbers with their sum."""
        try:
            total = sum(rewards.values(), 0.0)
        except (TypeError, ValueError, RuntimeError):
            total = None
        if type(total) is not float:  # some reward is no plain number
            rewards = {agent: self._as_number(agent, reward) for agent, reward in rewards.items()}
            total = math.nan if self.has_vector_rewards else sum(rewards.values(), 0.0)
        if not math.isfinite(total) and not self.has_vector_rewards:
            agent = next((a for a in rewards if not math.isfinite(rewards[a])), None)
            raise InputError(
                f"The reward of {agent!r} is {rewards.get(agent)}, so nobody can be ranked."
            )
        if self._keeps_returns:
            returns = self._returns
            are_vectors = self.has_vector_rewards
            is_ranked = self.preset != POSITIVE_REWARD and not are_vectors
            for agent, reward in rewards.items():
                if are_vectors or reward or agent not in returns:
                    returns[agent] = returns.get(agent, 0.0) + reward
                    if is_ranked:
                        self._slacks[agent] += added_slack(reward, returns[agent])
        return rewards, total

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
        if self.preset:
            raise InputError(NEEDS_SCALARS)
        self.has_vector_rewards = True
        return values

    def _by_seat(self, values: ByAgent, total: float, is_one: bool) -> tuple[Any, float]:
        """Return each scored agent's reward, or None if it has none of its own, and the total."""
        if self.has_vector_rewards:
            return None, math.nan
        if is_one:
            return None, next(iter(values.values()))
        if self.scores_other_things and self.ids[0] not in values:
            if self.preset:
                raise InputError(
                    f"{self.preset!r} ranks the env's agents ({listing(values)}), and not "
                    f"{listing(self.ids)}: pass a function as winners."
                )
            return None, total
        try:
            rewards = self._in_seat_order(values)
        except KeyError:
            rewards = [values.get(agent, 0.0) for agent in self.ids]
            return rewards, sum(rewards, 0.0)
        return rewards, total if len(values) == len(rewards) else sum(rewards, 0.0)

    # Winners and askers.

    def _step_of(
        self,
        rewards: ByAgent,
        terminations: ByAgent,
        truncations: ByAgent,
        infos: ByAgent,
        actions: Any,
        observations: Any,
    ) -> Step:
        """Build the `Step` for the user's functions, after its rewards have been added."""
        returns = self._returns.copy()
        if self.over and not self.has_vector_rewards:  # returns that differ by rounding are tied
            best = max(returns.values(), default=0.0)
            returns |= dict.fromkeys(highest(returns, self._slacks), best)
        fields = rewards, terminations, truncations, infos, returns, self.over, self.env
        step = tuple.__new__(Step, fields)  # as its constructor does, which takes twice as long
        step.actions = actions
        step.observations = observations
        return step

    def _read(
        self, values: ByAgent, total: float, step: Step | None, is_one: bool = False
    ) -> StepRecord:
        """Find the winners and the askers of a step, calling each of the user's functions once."""
        tracker = self._tracker
        rewards, total = self._by_seat(values, total, is_one)
        present = self.present
        winners: list[int] | None
        amounts: Sequence[float] | None = None
        if self._has_amounts:
            amounts = self._amounts_in(step, rewards)
        if self.preset == POSITIVE_REWARD:
            paid = rewards or [total] * len(self.ids)
            winners = [seat for seat, reward in enumerate(paid) if reward > 0] or None
            if self._check and not self._check.can_tell and not tracker.pauses:
                self._check.record_step([paid[seat] for seat in {*present, *(winners or ())}])
        elif self.winners:
            named = self.winners.call(step)
            winners = None if named is None else self._seats_of(named, "winners")
            self._wins_within_episodes |= winners is not None and not self.over
        elif amounts:
            winners = [seat for seat, amount in enumerate(amounts) if amount] or None
            if self._check and not self._check.can_tell and not tracker.pauses:
                self._check.record_step([amounts[seat] for seat in {*present, *(winners or ())}])
        elif self.over:  # the whole episode is the step
            returns = {self._seats[a]: r for a, r in self._returns.items() if a in self._seats}
            winners = highest(returns, {seat: self._slacks[self.ids[seat]] for seat in returns})
            present = sorted({*returns, *present})
        else:
            winners = None

        end = tracker.episode_end if self.over else NOTHING
        if winners is not None:
            record = StepRecord(RACE, winners, rewards, end, None, total)
        else:
            kind = SKIPPED if self.preset == TOP_RETURN else IDLE
            record = StepRecord(kind, (), rewards, end, None, total)
        self._undecided = step if winners is None else None
        if amounts:
            record.amounts = amounts if min(amounts) >= 0 else self._without_costs(amounts, record)
        if rewards is None:
            record.is_shared = True
            record.rewards = self._gains(record)
        if self.wants and record.kind != SKIPPED:
            record.wanted = self._seats_of(self.wants.call(step), "wants")
        if len(present) < tracker.n_agents:
            asked = present if record.wanted is None else record.wanted
            record.wanted = sorted(set(asked).intersection(present))
        return record

    def _amounts_in(self, step: Step | None, rewards: Sequence[float] | None) -> Sequence[float]:
        """Return a step's amounts by seat. Only rewards that stand for amounts may be negative."""
        if not self.amounts:
            if rewards is None:
                raise InputError(NEEDS_OWN_REWARDS)
            return rewards
        amounts = by_label(self.amounts.call(step))
        if self.list_order and not isinstance(amounts, Mapping) and np.ndim(amounts):
            names, is_unknown = self.list_order
            if is_unknown:
                raise unknown_order("amounts gives a list", names)
            if len(amounts) == len(names):
                amounts = dict(zip(names, amounts, strict=True))
        return self._tracker.amounts_of(amounts, self._seat_of)

    def _seat_of(self, agent: Any) -> int | None:
        """Return an agent's seat, or None if it is in the env but is not scored."""
        if agent in self._seats:
            return self._seats[agent]
        seats = self._seats_of(agent, "amounts")
        return seats[0] if seats else None

    def _without_costs(self, rewards: Sequence[float], record: StepRecord) -> list[float]:
        """Refuse a negative reward as a served agent's amount, and give any other agent 0."""
        is_served = len(record.winners) <= (self._tracker.capacity or 0)
        if is_served or not (self.winners or self.preset):
            for seat in record.winners:
                checked_amount(rewards[seat], self.ids[seat])
        return [max(reward, 0.0) for reward in rewards]

    def _gains(self, record: StepRecord) -> list[float]:
        """Return what `equality` compares if the agents have no rewards: amounts, or steps won."""
        gains = [0.0] * len(self.ids)
        is_served = len(record.winners) <= (self._tracker.capacity or 0)
        for seat in record.winners:
            gains[seat] = record.amounts[seat] * is_served if record.amounts else 1.0
        return gains

    def _seats_of(self, named: Race, source: str) -> list[int]:
        """Validate what `winners` or `wants` returned, and convert it to seats."""
        tracker = self._tracker
        if tracker.n_agents == 2:
            tracker.check_pair(named, source)
        if type(named) is list and _PLAIN_IDS.issuperset(map(type, named)):  # the usual answer
            seats: list[Any] = list(map(self._seats.get, named))
            if None not in seats and len(set(seats)) == len(seats):
                return seats
        named = flagged_agents(named)
        if (mask := as_mask(named)) is not None:
            if len(self.ids) < len(mask) == len(self._possible) and not self.scores_other_things:
                marked = dict(zip(self._possible, mask, strict=True))  # with unscored agents too
                mask = [marked[agent] for agent in self.ids]
            return tracker.seats_of(mask)
        unscored = self._unscored
        if not self.scores_other_things:
            unscored = unscored | (self._returns.keys() - self._seats.keys())
        agents = [a for a in members(named, {*self._seats, *unscored}) if a not in unscored]
        has_numbers = any(isinstance(agent, numbers.Number) for agent in unscored)
        if has_numbers and (unknown := [agent for agent in agents if agent not in self._seats]):
            raise InputError(f"Unknown agent {unknown[0]!r}: the agents are {listing(self.ids)}.")
        names: Sequence[Any] = tracker.scorer.agents
        return tracker.seats_of([names[self._seats[a]] if a in self._seats else a for a in agents])

    def _record(self, record: StepRecord) -> None:
        tracker = self._tracker
        self.latest = record
        tracker.add([record])
        tracker.is_in_an_episode = not (self.over or tracker.pauses)
        if self._warnings.watches_idling or self._warnings.watches_ties:
            self._warn_of_misfit(record)

    def _warn_of_misfit(self, record: StepRecord) -> None:
        """Pass a step to the checks that warn of an unsuitable definition of winning."""
        warnings = self._warnings
        if self._tracker.pauses:
            return
        if warnings.watches_idling:
            warnings.record_idle(0 if record.kind == RACE else 1, record.kind == RACE)
        if warnings.watches_ties and record.winners:
            warnings.record_winners(1, 1 if len(record.winners) == len(self.ids) else 0)


def check_wants(wants: object, has_winners: bool, capacity: int | None) -> None:
    """Refuse a `wants` that is no function, or that comes without `winners` and `capacity`."""
    if wants is None:
        return
    expect_capacity(capacity, "wants")
    if not callable(wants):
        raise InputError(f"wants must be a function of a Step that names agents; got {wants!r}.")
    if not has_winners:
        raise InputError(
            "In our game everyone always wants the jar: leave out wants, or say with winners= "
            "who is served."
        )


def check_amounts(amounts: Any, winners: object) -> Any:
    """Return `amounts` if it is None, a function or `"reward"`, and goes with these `winners`."""
    if amounts is not None and winners == TOP_RETURN:
        raise InputError(NEEDS_STEPS)
    if amounts is None or callable(amounts):
        return amounts
    return check_choice("amounts", amounts, (REWARD,))


def wins_by_reward(winners: object, amounts: object) -> bool:
    """Return whether the winners are those with a positive reward."""
    return winners == POSITIVE_REWARD or (winners is None and amounts == REWARD)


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
        values = by_label(values)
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


def _other_number(agent: Hashable, reward: Any) -> float:
    """Convert a reward that NumPy does not know, such as a `Fraction`."""
    try:
        return float(reward)
    except (TypeError, ValueError):
        raise InputError(
            f"The reward of {agent!r} is {reward!r}: make it a number or an array of numbers."
        ) from None
