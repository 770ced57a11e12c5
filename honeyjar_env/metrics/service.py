"""The service scores: fair turns at a resource with a capacity, a demand and holding times.

Time is counted in steps. The winners of a step are served if they are no more than the capacity;
otherwise they collide, and nobody is. An agent waits from the first step in which it wants the
resource and is not served, until it is served or stops wanting. Each step served is a turn, or
under `merge_repeats` each run of them.

    utilization = steps served / Σ min(capacity, agents who want it)
    fair_share  = min(1, served / due), averaged over the agents who were due anything
    in_turn     = contests won by the agent who was passed over / all contests
    delay       = steps waited / requests, averaged over the agents who made any
    max_delay   = the longest wait of anyone

What a step serves is due to those who want it, by their weights and at most 1 to each. A contest
is between one who starts a turn and one who is left waiting, if either has started a turn since
the other began to wait. A lottery's `in_turn` is 0.5, whatever the demand.

>>> from honeyjar_env import FairnessTracker
>>> tracker = FairnessTracker(n_agents=3, capacity=2)
>>> for winners in [(0, 1), (0, 2), (0, 1), (0, 2)]:  # agent 0 never gives up its seat
...     tracker.update(winners)
>>> tracker.service()
ServiceScores(utilization=1.0, fair_share=0.833, in_turn=1.0, delay=0.556, max_delay=1.0)
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.metrics.counts import Number, sum_over_agents

Step = Any  # for each agent, WON and WANTED or neither
WON = 1
WANTED = 2  # a winner always did


# The counts. Steps are numbered from 1, and 0 stands for none.


class GameCounts:
    steps: int
    usable: int  # Σ min(capacity, agents who want it)
    in_turn: int  # contests
    out_of_turn: int
    collisions: int  # steps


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


# How a step enters them.


def count_step(
    game: GameCounts,
    agents: Sequence[AgentCounts],
    step: Step,
    capacity: int,
    weights: Floats,
    merge_repeats: bool,
) -> None:
    """Add one step to the counts of a game and its agents."""
    winners = 0
    askers = 0
    for seat in range(len(agents)):
        winners += has(step[seat], WON)
        askers += has(step[seat], WANTED)
    served = winners if winners <= capacity else 0
    game.steps += 1
    game.usable += min(capacity, askers)
    game.collisions += winners > capacity

    if served > 0:
        rate = due_per_weight(served, step, weights)
        for seat in range(len(agents)):
            agents[seat].due += has(step[seat], WANTED) * min(weights[seat] * rate, 1.0)
        count_contests(game, agents, step)
    for seat in range(len(agents)):
        is_served = has(step[seat], WON) * (served > 0)
        count_wait(agents[seat], has(step[seat], WANTED), is_served, game.steps)
        count_turn(agents[seat], is_served, game.steps, merge_repeats)


def due_per_weight(served: int, step: Step, weights: Floats) -> float:
    """Return what each asker is due per unit of weight, given that nobody is due over 1."""
    rate = 0.0
    full = 0  # how many are due a whole seat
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


def count_contests(game: GameCounts, agents: Sequence[AgentCounts], step: Step) -> None:
    """Count the contests between agents who start a turn and agents who are left waiting."""
    for winning_seat in range(len(agents)):
        winner = agents[winning_seat]
        if has(step[winning_seat], WON) and not winner.is_holder:
            for seat in range(len(agents)):
                other = agents[seat]
                is_left_waiting = has(step[seat], WANTED) - has(step[seat], WON)
                takes_part = is_left_waiting * (1 - other.is_holder)
                game.in_turn += takes_part * was_passed_over(winner, other)
                game.out_of_turn += takes_part * was_passed_over(other, winner)


def was_passed_over(agent: AgentCounts, by: AgentCounts) -> bool:
    return (agent.waiting_since > 0) & (by.last_turn >= agent.waiting_since)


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


def has(flags: int, flag: int) -> Any:
    """Return 1 if `flag` is set in `flags`, and 0 otherwise."""
    return np.int64(flags & flag > 0)


# The formulas. A game's count has the shape (games,), and an agent's (n, games).


def utilization(game: Number, agents: Number) -> Number:
    return sum_over_agents(agents["served"]) / game["usable"]


def agent_fair_share(agents: Number) -> Number:
    return np.minimum(agents["served"] / agents["due"], 1.0)


def fair_share(game: Number, agents: Number) -> Number:
    return mean_of_defined(agent_fair_share(agents))


def in_turn(game: Number, agents: Number) -> Number:
    return game["in_turn"] / (game["in_turn"] + game["out_of_turn"])


def agent_delay(agents: Number) -> Number:
    return agents["waited"] / agents["requests"]


def delay(game: Number, agents: Number) -> Number:
    return mean_of_defined(agent_delay(agents))


def max_delay(game: Number, agents: Number) -> Number:
    return np.where(game["steps"] > 0, agents["longest_wait"].max(axis=0), np.nan)


def chance_of(key: str) -> float:
    """Return a lottery's expected score, which is known only for `in_turn`."""
    return 0.5 if key == "in_turn" else np.nan


def mean_of_defined(values: Number) -> Number:
    return sum_over_agents(np.nan_to_num(values)) / np.count_nonzero(~np.isnan(values), axis=0)


SCORES = {
    formula.__name__: formula for formula in (utilization, fair_share, in_turn, delay, max_delay)
}
