"""The service scores: fair turns at a resource with a capacity, a demand and holding times.

Time is counted in steps. The winners of a step are served if they are no more than the capacity;
otherwise they collide, and nobody is. An agent waits from the first step in which it wants the
resource and is not served, until it is served or stops wanting. Each step served is a turn, or
under `merge_repeats` each run of them.

    utilization    = steps served / Σ min(capacity, agents who want it)
    fair_share     = min(1, served / due), averaged over the agents who were due anything
    min_fair_share = the lowest of the agents' fair shares
    jain           = Jain's index of served / due, over the agents who were due anything
    in_turn        = contests won by the agent who was passed over / all contests
    delay          = steps waited / requests, averaged over the agents who made any
    max_delay      = the longest wait of anyone
    mean_reward    = the total reward / steps

What a step serves is due to those who want it, by their weights and at most 1 to each. With
amounts, the fair shares and `jain` compare those, and what is due has no upper limit.

Agent i has been passed over by agent j once j has started ⌈w_j / w_i⌉ turns since i began to wait.
A contest is between one who starts a turn and one who is left waiting, if either has been passed
over by the other. It counts 1 / (n w), where w is the share of the one who starts the turn. So the
`in_turn` of a lottery is 0.5, whatever the demand and the weights are.

>>> from honeyjar_env import FairnessTracker
>>> tracker = FairnessTracker(n_agents=3, capacity=2)
>>> for winners in [(0, 1), (0, 2), (0, 1), (0, 2)]:  # agent 0 is served in every step
...     tracker.update(winners)
>>> tracker.metrics(["utilization", "min_fair_share", "in_turn", "max_delay"])
{'utilization': 1.0, 'min_fair_share': 0.75, 'in_turn': 1.0, 'max_delay': 1.0}
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats, Ints

Flags = Any  # for each agent, WON and WANTED or neither
WON = 1
WANTED = 2  # a winner always did
MAX_WEIGHT_RATIO = 1000  # past it, `in_turn` is not defined
MAX_AMOUNT = 1e100  # so that sums of their squares stay finite
_ROUNDING = 1e-9


class ServiceRules(NamedTuple):
    """The options on which the service counts depend."""

    capacity: int
    weights: Floats
    merge_repeats: bool
    contest_weights: Floats  # what a contest counts, by the agent who starts the turn
    starts_kept: int  # for each agent; 0 if the weights are too unequal for contests
    has_amounts: bool

    @classmethod
    def of(
        cls, capacity: int, shares: Floats, merge_repeats: bool, has_amounts: bool = False
    ) -> "ServiceRules":
        """Build the rules for weights that add up to 1."""
        ratio = shares.max() / shares.min() - _ROUNDING
        starts_kept = math.ceil(ratio) if ratio <= MAX_WEIGHT_RATIO else 0
        are_equal = starts_kept == 1
        contest_weights = np.ones(len(shares)) if are_equal else 1 / (len(shares) * shares)
        return cls(capacity, shares, merge_repeats, contest_weights, starts_kept, has_amounts)


# The counts. Steps are numbered from 1, and 0 stands for none.


class GameCounts:
    steps: int
    usable: int  # Σ min(capacity, agents who want it)
    in_turn: float  # contests, each with its weight
    out_of_turn: float
    collisions: int  # steps
    reward: float  # NaN if that of any step is unknown


class AgentCounts:
    wanted: int  # steps
    served: int
    due: float
    requests: int
    waited: int
    longest_wait: int
    waiting_since: int
    last_turn: int  # the step in which its latest turn began
    is_holder: int  # 1 while a turn of its own may go on, under merge_repeats


class TurnCounts:
    """An agent's merged turns. No score needs these, but a verdict does, to rule out luck."""

    turns: int
    due_turns: float  # how many a lottery would have given it
    draws: int  # the steps in which it asked for a new turn, and somebody started one
    steps: int  # in its turns
    squared_lengths: int
    longest_turn: int


class AmountCounts:
    """An agent's amounts. Where there are any, its share is judged by them and not by its steps."""

    served: float  # what it received
    due: float
    # Sums over the steps, by which a verdict rules out luck.
    squares: float
    square_roots: float
    fourth_roots: float


class MatchCounts(NamedTuple):
    """All the service counts of one match."""

    game: GameCounts
    agents: Sequence[AgentCounts]
    starts: Ints  # (n, starts_kept): the steps in which each agent's turns began, newest first
    turns: Sequence[TurnCounts]  # empty unless repeats are merged


# How a step enters them.


def count_step(counts: MatchCounts, step: Flags, reward: float, rules: ServiceRules) -> None:
    """Add one step to the counts of a game and its agents."""
    game, agents, starts, _ = counts
    capacity = rules.capacity
    winners = 0
    askers = 0
    for seat in range(len(agents)):
        winners += has(step[seat], WON)
        askers += has(step[seat], WANTED)
    served = winners if winners <= capacity else 0
    game.steps += 1
    game.usable += min(capacity, askers)
    game.collisions += winners > capacity
    game.reward += reward

    if served > 0:
        rate = due_per_weight(served, step, rules.weights)
        for seat in range(len(agents)):
            agents[seat].due += has(step[seat], WANTED) * min(rules.weights[seat] * rate, 1.0)
        if rules.starts_kept > 0:
            count_contests(counts, step, rules)
        if rules.merge_repeats:
            count_merged_turns(counts, step, rules.weights)
    for seat in range(len(agents)):
        is_served = has(step[seat], WON) * (served > 0)
        if rules.starts_kept > 1 and is_served and not agents[seat].is_holder:
            remember_start(starts[seat], game.steps)
        count_wait(agents[seat], has(step[seat], WANTED), is_served, game.steps)
        count_turn(agents[seat], is_served, game.steps, rules.merge_repeats)


def count_amounts(
    agents: Sequence[AmountCounts], step: Flags, amounts: Floats, rules: ServiceRules
) -> None:
    """Add a step's amounts to what the winners received, and to what the askers were due."""
    winners = 0
    total = 0.0
    weight_of_askers = 0.0
    for seat in range(len(agents)):
        winners += has(step[seat], WON)
        total += has(step[seat], WON) * amounts[seat]
        weight_of_askers += has(step[seat], WANTED) * rules.weights[seat]
    if 0 < winners <= rules.capacity:
        for seat in range(len(agents)):
            received = has(step[seat], WON) * amounts[seat]
            agents[seat].served += received
            agents[seat].squares += received**2
            agents[seat].square_roots += math.sqrt(received)
            agents[seat].fourth_roots += math.sqrt(math.sqrt(received))
            due = total * rules.weights[seat] / weight_of_askers
            agents[seat].due += has(step[seat], WANTED) * due


def due_per_weight(served: int, step: Flags, weights: Floats | Sequence[float]) -> float:
    """Return what each asker is due per unit of weight, given that nobody is due over 1."""
    rate = 0.0
    full = 0  # how many are due the maximum of 1
    while True:
        now_full = 0
        weight_of_rest = 0.0
        for seat in range(len(weights)):
            is_full = weights[seat] * rate > 1
            now_full += has(step[seat], WANTED) * is_full
            weight_of_rest += has(step[seat], WANTED) * (not is_full) * weights[seat]
        if (rate > 0 and now_full <= full) or weight_of_rest == 0:
            return rate
        full = now_full
        rate = (served - full) / weight_of_rest
        if served == 1:  # then nobody can be due more than 1
            return rate


def count_contests(counts: MatchCounts, step: Flags, rules: ServiceRules) -> None:
    """Count the contests between agents who start a turn and agents who are left waiting."""
    game, agents, _, _ = counts
    for winner in range(len(agents)):
        if has(step[winner], WON) and not agents[winner].is_holder:
            in_turn = 0
            out_of_turn = 0
            for other in range(len(agents)):
                is_left_waiting = has(step[other], WANTED) - has(step[other], WON)
                takes_part = is_left_waiting * (1 - agents[other].is_holder)
                in_turn += takes_part * was_passed_over(counts, winner, other, rules)
                out_of_turn += takes_part * was_passed_over(counts, other, winner, rules)
            game.in_turn += in_turn * rules.contest_weights[winner]
            game.out_of_turn += out_of_turn * rules.contest_weights[winner]


def was_passed_over(counts: MatchCounts, seat: int, by: int, rules: ServiceRules) -> bool:
    """Return whether the agent in seat `by` has started enough turns while the other waited."""
    waiting_since = counts.agents[seat].waiting_since
    start = counts.agents[by].last_turn
    if rules.starts_kept > 1:  # the weights differ, so one turn may not be enough
        enough = math.ceil(rules.weights[by] / rules.weights[seat] - _ROUNDING)
        start = counts.starts[by, enough - 1]
    return (waiting_since > 0) & (start >= waiting_since)


def remember_start(starts: Ints, now: int) -> None:
    """Record the step in which an agent's turn began, and forget the oldest such step."""
    for place in range(len(starts) - 1, 0, -1):
        starts[place] = starts[place - 1]
    starts[0] = now


def count_merged_turns(counts: MatchCounts, step: Flags, weights: Floats) -> None:
    """Count the lengths of the turns, and each agent's due part of the turns that start."""
    game, agents, _, turns = counts
    starters = 0
    weight_of_rivals = 0.0
    for seat in range(len(agents)):
        is_holder = agents[seat].is_holder
        weight_of_rivals += has(step[seat], WANTED) * (1 - is_holder) * weights[seat]
        if has(step[seat], WON):
            length = game.steps - agents[seat].last_turn + 1 if is_holder else 1
            starters += 1 - is_holder
            turns[seat].turns += 1 - is_holder
            turns[seat].steps += 1
            turns[seat].squared_lengths += 2 * length - 1
            turns[seat].longest_turn = max(turns[seat].longest_turn, length)
    for seat in range(len(agents)):
        if starters > 0 and has(step[seat], WANTED) and not agents[seat].is_holder:
            turns[seat].draws += 1
            turns[seat].due_turns += min(starters * weights[seat] / weight_of_rivals, 1.0)


def count_wait(agent: AgentCounts, wants: int, is_served: int, now: int) -> None:
    """Update an agent's requests and waiting time with one step.

    Products replace branches here, because the processor cannot predict them.
    """
    goes_on = (agent.waiting_since > 0) | (agent.is_holder * is_served > 0)
    waits = wants - is_served
    agent.wanted += wants
    agent.requests += wants * (not goes_on)
    agent.waited += waits
    agent.waiting_since = waits * (agent.waiting_since if agent.waiting_since > 0 else now)
    agent.longest_wait = max(agent.longest_wait, waits * (now - agent.waiting_since + 1))


def count_turn(agent: AgentCounts, is_served: int, now: int, merge_repeats: bool) -> None:
    """Update an agent's service and current turn with one step."""
    starts_a_turn = is_served * (1 - agent.is_holder)
    agent.served += is_served
    agent.last_turn = max(agent.last_turn, starts_a_turn * now)
    agent.is_holder = is_served * merge_repeats


def end_turns(agents: Sequence[AgentCounts]) -> None:
    """End every agent's turn at the end of an episode. Waits go on."""
    for seat in range(len(agents)):
        agents[seat].is_holder = 0


def has(flags: int, flag: int) -> int:
    """Return 1 if `flag` is set in `flags`, and 0 otherwise."""
    return int(flags & flag > 0)


# The formulas.


class ServiceValues(NamedTuple):
    """The scores of one match, and the two counts by which several matches are weighted."""

    utilization: float
    fair_share: float
    min_fair_share: float
    jain: float
    in_turn: float
    delay: float
    max_delay: float
    mean_reward: float
    contests: float
    steps: float


VALUE_KEYS = ServiceValues._fields
WEIGHT_KEYS = ("contests", "steps")


def score_match(
    game: GameCounts, agents: Sequence[AgentCounts], shares: Sequence[AgentCounts | AmountCounts]
) -> ServiceValues:
    """Compute a match's scores. `shares` has the agents' amounts, or else their steps again."""
    served = longest_wait = owed = askers = 0
    fair_shares = levels = squared_levels = delays = 0.0
    lowest = math.inf
    for seat in range(len(agents)):
        agent = agents[seat]
        served += agent.served
        longest_wait = max(longest_wait, agent.longest_wait)
        if shares[seat].due > 0:
            level = shares[seat].served / shares[seat].due
            owed += 1
            fair_shares += min(level, 1.0)
            lowest = min(lowest, level, 1.0)
            levels += level
            squared_levels += level * level
        if agent.requests > 0:
            askers += 1
            delays += agent.waited / agent.requests
    mean_level = _ratio(levels, owed)
    contests = game.in_turn + game.out_of_turn
    return ServiceValues(
        utilization=_ratio(served, game.usable),
        fair_share=_ratio(fair_shares, owed),
        min_fair_share=lowest if owed > 0 else math.nan,
        jain=_ratio(mean_level * mean_level, _ratio(squared_levels, owed)),
        in_turn=_ratio(game.in_turn, contests),
        delay=_ratio(delays, askers),
        max_delay=float(longest_wait) if game.steps > 0 else math.nan,
        mean_reward=_ratio(game.reward, game.steps),
        contests=contests,
        steps=float(game.steps),
    )


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else math.nan


def chance_of(key: str) -> float:
    """Return a lottery's expected score, which is known only for `in_turn`."""
    return 0.5 if key == "in_turn" else math.nan
