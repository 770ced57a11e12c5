"""Whether a lottery among those who ask can explain the order and the shares of the turns.

Under such a lottery, a step's contests in turn less those out of turn have mean 0 given the past,
and so have each agent's new turns less its due part of them. Their sums are martingales, whose
tails Freedman's inequality bounds at any length and under any demand.
"""

from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.metrics import service
from honeyjar_env.metrics.service import WANTED, WON, has
from honeyjar_env.metrics.service_series import ServiceSeries
from honeyjar_env.metrics.steps import IDLE
from honeyjar_env.metrics.storage.service_counts import (
    KIND_SHIFT,
    Packed,
    Records,
    ServiceCounts,
    count_packed,
)

_MOST_COMPARED = 64  # candidates in a step, past which a bound stands in for the exact variance
_ORDER = np.dtype((np.record, [("variance", float), ("largest_step", float)]))
_AGENT_FIELDS = "turns due_turns variance squared_lengths length longest_turn passed_over"
_AGENT = np.dtype((np.record, [(name, float) for name in _AGENT_FIELDS.split()]))


class ServiceTest(NamedTuple):
    p_in_turn: float  # of so many contests in turn, by luck
    p_out_of_turn: float
    p_few: Floats  # (n,): of so few turns, multiplied by the number of tests
    p_short: Floats  # (n,): of such short ones, likewise
    turns: Floats  # (n,)
    longest_turn: Floats  # (n,), in steps
    passed_over: Floats  # (n,): the contests that it lost out of turn


def service_test(series: ServiceSeries) -> ServiceTest:
    n = len(series.agents)
    counts = ServiceCounts.empty(1, n)
    order = np.zeros(1, _ORDER)
    evidence = np.zeros(n, _AGENT)
    candidates = np.zeros(n, np.uint8)
    for chunk in series.chunks():
        gather = maybe_compile(_gather, 50 * chunk.size)
        gather(counts.games, counts.agents[0], order, evidence, candidates, chunk, *series.rules)

    lead = counts.games["in_turn"] - counts.games["out_of_turn"]
    p_in_turn = _tail(lead, order["variance"], order["largest_step"])
    p_out_of_turn = _tail(-lead, order["variance"], order["largest_step"])
    p_few = _tail(evidence["due_turns"] - evidence["turns"], evidence["variance"], 1.0)
    p_short = _short_turns(counts.agents[0]["served"], evidence)
    p_values = np.minimum(2 * n * np.array([p_few, p_short]), 1)
    by_agent = (evidence[name] for name in ("turns", "longest_turn", "passed_over"))
    return ServiceTest(p_in_turn.item(), p_out_of_turn.item(), *p_values, *by_agent)


def _tail(excess: Any, variance: Any, largest_step: Any) -> Floats:
    """Return Freedman's bound on the probability that a martingale reaches `excess`."""
    excess = np.maximum(excess, 0)
    spread = np.maximum(variance + largest_step * excess / 3, 1e-300)
    return np.asarray(np.exp(-(excess**2) / (2 * spread)))


def _short_turns(served: Any, evidence: Records) -> Floats:
    """Return the probability that randomly dealt turns give each agent so little time."""
    from scipy.special import ndtr

    turns = evidence["turns"]
    total = max(turns.sum(), 2)
    mean = served.sum() / total
    variance = max(evidence["squared_lengths"].sum() / total - mean**2, 0)
    spread = np.sqrt(variance * turns * (total - turns) / (total - 1))
    return np.asarray(ndtr((served - turns * mean) / np.maximum(spread, 1)))


def _gather(
    games: Records,
    agents: Records,
    orders: Records,
    evidence: Records,
    candidates: Packed,
    steps: Packed,
    capacity: int,
    weights: Floats,
    merge_repeats: bool,
) -> None:
    for step in steps:
        winners = 0
        for flags in step:
            winners += has(flags, WON)
        if step[0] >> KIND_SHIFT >= IDLE and 0 < winners <= capacity:
            _weigh_step(agents, orders[0], evidence, candidates, step, weights)
        count_packed(games[0], agents, step, capacity, weights, merge_repeats)


def _weigh_step(
    agents: Records, order: Any, evidence: Records, candidates: Packed, step: Any, weights: Floats
) -> None:
    """Add a step's expected turns and variance to the evidence, before it is counted."""
    starters = 0
    entrants = 0
    for seat in range(len(agents)):
        candidates[seat] = 0 if agents[seat].is_holder else step[seat]
        starters += has(candidates[seat], WON)
        entrants += has(candidates[seat], WANTED)
        if has(step[seat], WON):
            _lengthen_turn(evidence[seat], agents[seat].is_holder)
    if starters == 0:
        return
    rate = service.due_per_weight(starters, candidates, weights)
    squared_leads = 0.0
    for seat in range(len(agents)):
        if has(candidates[seat], WANTED):
            odds = min(weights[seat] * rate, 1.0)
            evidence[seat].due_turns += odds
            evidence[seat].variance += odds * (1 - odds)
            if entrants <= _MOST_COMPARED:
                squared_leads += _lead_of(agents, candidates, seat) ** 2
        if has(candidates[seat], WON):
            for other in range(len(agents)):
                if has(candidates[other], WANTED) and not has(candidates[other], WON):
                    evidence[other].passed_over += service.was_passed_over(
                        agents[other], agents[seat]
                    )
    if entrants > _MOST_COMPARED:
        squared_leads = entrants * (entrants**2 - 1) / 3
    pairs = starters * (entrants - starters)
    if pairs > 0:  # the starters are a sample without replacement, and their leads add up
        order.variance += squared_leads * pairs / (entrants * (entrants - 1))
        order.largest_step = max(order.largest_step, pairs)


def _lengthen_turn(agent: Any, goes_on: int) -> None:
    if not goes_on:
        agent.turns += 1
        agent.length = 0
    agent.squared_lengths += 2 * agent.length + 1
    agent.length += 1
    agent.longest_turn = max(agent.longest_turn, agent.length)


def _lead_of(agents: Records, candidates: Packed, seat: int) -> int:
    """Return the contests in turn minus those out of turn, if only this agent were served."""
    lead = 0
    for other in range(len(agents)):
        if has(candidates[other], WANTED):
            lead += int(service.was_passed_over(agents[seat], agents[other]))
            lead -= int(service.was_passed_over(agents[other], agents[seat]))
    return lead
