"""Whether a lottery among those who ask can explain the order and the shares of the turns.

Under such a lottery, a step is as likely to add to the contests in turn as to those out of turn,
whatever came before. Likewise, an agent's new turns equal its due part of them on average. Sums of
such differences are martingales, whose tails Freedman's inequality bounds under any demand.
"""

from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats, Ints
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.metrics.series import ServiceSeries
from honeyjar_env.metrics.service import (
    WANTED,
    WON,
    MatchCounts,
    ServiceRules,
    count_amounts,
    due_per_weight,
    has,
    was_passed_over,
)
from honeyjar_env.metrics.steps import IDLE
from honeyjar_env.metrics.storage.records import Records
from honeyjar_env.metrics.storage.service_counts import (
    KIND_SHIFT,
    Packed,
    ServiceCounts,
    amounts_in,
    count_packed,
    pack,
    work_of,
)

_MOST_COMPARED = 64  # candidates in a step, past which a bound stands in for the exact variance
_ORDER = np.dtype((np.record, [("variance", float), ("largest_step", float)]))


class OrderTest:
    """The evidence on the order of the turns, added up over one match or several."""

    def __init__(self, rules: ServiceRules) -> None:
        self.rules = rules
        self.counts = ServiceCounts.empty(1, rules)  # the totals of the matches so far
        self.passed_over = np.zeros(len(rules.weights))  # the contests that each lost out of turn
        self._order = np.zeros(1, _ORDER)

    def add(self, series: ServiceSeries) -> ServiceCounts:
        """Add the evidence of one match, and return that match's own counts."""
        counts = ServiceCounts.empty(1, self.rules)
        candidates = np.zeros(len(series.agents), np.uint8)
        evidence = self._order, self.passed_over, candidates
        for chunk in series.chunks():
            packed = pack(chunk, len(series.agents))
            gather = maybe_compile(_gather, 3 * work_of(packed.size, self.rules))
            gather(counts, *evidence, packed, amounts_in(chunk), self.rules)
        self.counts.absorb(counts)
        return counts

    def p_values(self) -> tuple[float, float]:
        """Return the probabilities of so many contests in turn, and out of turn, by luck."""
        lead = self.counts.games["in_turn"] - self.counts.games["out_of_turn"]
        spread = self._order["variance"], self._order["largest_step"]
        return _tail(lead, *spread).item(), _tail(-lead, *spread).item()


class ShareTest(NamedTuple):
    """The evidence on the shares. Each p-value is multiplied by the number of such tests."""

    p_few: Floats  # (n,): of so few turns, by luck
    p_many: Floats  # (n,): of so many
    p_short: Floats  # (n,): of such short ones

    usual_turn: float  # in steps
    longest_turn: Ints  # (n,)


def share_test(counts: ServiceCounts, rules: ServiceRules, n_games: int = 1) -> ShareTest:
    """Test each agent's share, from the running counts of one match or the totals of several."""
    agents = counts.agents[0]
    if rules.merge_repeats:
        names = ("turns", "due_turns", "draws", "steps", "squared_lengths", "longest_turn")
        turns, due, draws, steps, squared_lengths, longest = (counts.turns[0][n] for n in names)
    else:  # each step served is a turn
        turns = steps = squared_lengths = agents["served"]
        due = agents["due"]
        draws = agents["wanted"]
        longest = np.minimum(turns, 1)

    # Each draw adds p (1 - p) to the variance, and that sum is largest if every p is the same.
    variance = due * (1 - due / np.maximum(draws, 1))
    p_few = _tail(due - turns, variance, 1.0)
    p_many = _tail(turns - due, variance, 1.0)
    p_short = _short_turns(turns, steps, squared_lengths)
    tests = 2 * len(agents) * n_games
    p_few, p_many, p_short = np.minimum(tests * np.array([p_few, p_many, p_short]), 1)
    return ShareTest(p_few, p_many, p_short, steps.sum() / max(turns.sum(), 1), longest)


def amount_test(counts: ServiceCounts, is_a_lottery: bool, n_games: int = 1) -> Floats:
    """Return the probability that luck leaves each agent so far short of the amount that it is due.

    Luck has two parts: how large each win is and, unless the order rules out a lottery, how many
    there are. Merged turns are drawn whole, which makes both vary more.
    """
    agents = counts.agents[0]
    amounts = counts.amounts[0]
    turns = counts.turns[0]
    total = amounts["served"].sum()
    if not total:
        return np.ones(len(agents))
    relative_variance = max(amounts["squares"].sum() * agents["served"].sum() / total**2 - 1, 0)
    variance = np.maximum(agents["served"], agents["due"]) * relative_variance
    if is_a_lottery:
        variance += agents["due"] * (1 - agents["due"] / np.maximum(agents["wanted"], 1))
    turn = 1.0
    if len(turns) and agents["waited"].any():
        turn = turns["squared_lengths"].sum() / max(turns["steps"].sum(), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        missing_wins = np.nan_to_num(agents["due"] * (1 - amounts["served"] / amounts["due"]))
    p_short = _tail(missing_wins, turn * variance, turn)
    p_small = _small_wins(agents["served"], amounts["fourth_roots"], amounts["square_roots"], turn)
    return np.asarray(np.minimum(2 * len(agents) * n_games * np.minimum(p_short, p_small), 1))


def _small_wins(wins: Ints, roots: Floats, squared_roots: Floats, turn: float) -> Floats:
    """Return the probability that randomly dealt wins are so small for each agent.

    Their fourth roots are compared, since a few huge amounts would hide any other difference.
    """
    mean = roots.sum() / wins.sum()
    variance = max(squared_roots.sum() / wins.sum() - mean**2, 0)
    return _tail(wins * mean - roots, turn * wins * variance, turn * mean)


def _tail(excess: Any, variance: Any, largest_step: Any) -> Floats:
    """Return Freedman's bound on the probability that a martingale reaches `excess`."""
    excess = np.maximum(excess, 0)
    spread = np.maximum(variance + largest_step * excess / 3, 1e-300)
    return np.asarray(np.exp(-(excess**2) / (2 * spread)))


def _short_turns(turns: Ints, steps: Ints, squared_lengths: Ints) -> Floats:
    """Return the probability that randomly dealt turns give each agent so little time."""
    from scipy.special import ndtr

    total = max(turns.sum(), 2)
    mean = steps.sum() / total
    variance = max(squared_lengths.sum() / total - mean**2, 0)
    spread = np.sqrt(variance * turns * (total - turns) / (total - 1))
    return np.asarray(ndtr((steps - turns * mean) / np.maximum(spread, 1)))


def _gather(
    match: ServiceCounts,
    orders: Records,
    passed_over: Floats,
    candidates: Packed,
    steps: Packed,
    amounts: Floats,
    rules: ServiceRules,
) -> None:
    counts = MatchCounts(match.games[0], match.agents[0], match.starts[0], match.turns[0])
    for step in steps:
        winners = 0
        for seat in range(len(step)):
            winners += has(step[seat], WON)
            candidates[seat] = 0 if counts.agents[seat].is_holder else step[seat]
        is_served = step[0] >> KIND_SHIFT >= IDLE and 0 < winners <= rules.capacity
        if is_served and rules.starts_kept > 0:
            _add_variance(orders[0], counts, candidates, rules)
            _add_passed_over(passed_over, counts, candidates, rules)
        count_packed(counts, step, 0.0, rules)
    for number in range(len(amounts)):
        count_amounts(match.amounts[0], steps[number], amounts[number], rules)


def _add_variance(order: Any, counts: MatchCounts, candidates: Packed, rules: ServiceRules) -> None:
    """Add the variance that a lottery would give to the contests of a step, before it counts."""
    starters = 0
    entrants = 0
    for flags in candidates:
        starters += has(flags, WON)
        entrants += has(flags, WANTED)
    pairs = starters * (entrants - starters)
    if pairs == 0:
        return

    rate = due_per_weight(starters, candidates, rules.weights)
    for seat in range(len(candidates)):
        if has(candidates[seat], WANTED):
            squared_lead = (entrants**2 - 1) / 3  # its mean if every pair had a contest
            if entrants <= _MOST_COMPARED:
                squared_lead = _lead_of(counts, candidates, seat, rules) ** 2
            odds = min(rules.weights[seat] * rate, 1.0)
            if starters > 1:  # they are a sample without replacement, and their leads add up
                odds *= (1 - odds) * entrants / (entrants - 1)
            weight = rules.contest_weights[seat]
            order.variance += odds * weight**2 * squared_lead
            order.largest_step = max(order.largest_step, weight * pairs)


def _add_passed_over(
    passed_over: Floats, counts: MatchCounts, candidates: Packed, rules: ServiceRules
) -> None:
    for winner in range(len(candidates)):
        if has(candidates[winner], WON):
            for seat in range(len(candidates)):
                if has(candidates[seat], WANTED) and not has(candidates[seat], WON):
                    lost = was_passed_over(counts, seat, winner, rules)
                    passed_over[seat] += lost * rules.contest_weights[winner]


def _lead_of(counts: MatchCounts, candidates: Packed, seat: int, rules: ServiceRules) -> int:
    """Return the contests in turn minus those out of turn, if only this agent were served."""
    lead = 0
    for other in range(len(candidates)):
        if has(candidates[other], WANTED):
            lead += int(was_passed_over(counts, seat, other, rules))
            lead -= int(was_passed_over(counts, other, seat, rules))
    return lead
