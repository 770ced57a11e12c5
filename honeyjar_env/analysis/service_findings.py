"""The findings that `explain` can report with a capacity. docs/verdicts.md states the rules."""

from collections.abc import Iterator

import numpy as np

from honeyjar_env.analysis.findings import GOOD, OFTEN, Finding, p_text
from honeyjar_env.analysis.service_tests import ServiceTest, service_test
from honeyjar_env.base.checks import Bools, listing
from honeyjar_env.metrics.service_series import ServiceSeries

_LEVEL = 0.01  # for each direction of the order, and for the shares of all agents together
_SOME = 0.05  # of in_turn, above or below a lottery's
_FEWEST_CONTESTS = 10
# In a lottery a keen agent often follows itself, and merging makes one long turn of that. So short
# turns count against a lottery only if they cost more than this explains.
_CUT_SHORT = 0.6  # of fair_share
_FOR_EVER = 0.9  # of the steps, in a single turn
_FEWEST_STEPS = 100  # before a single turn counts as a monopoly


def diagnose_service(series: ServiceSeries) -> Iterator[Finding]:
    """Yield every finding that applies, with the most important first."""
    scores = series.scores
    test = service_test(series)
    game = series.counts.games[0]
    contests = int(game.in_turn + game.out_of_turn)
    order = f"in_turn is {scores.in_turn:.2f} over {contests:,} contests, and 0.50 in a lottery"
    is_ordered = test.p_in_turn <= _LEVEL and scores.in_turn >= 0.5 + _SOME
    # Weights ask for an order that favours some, which in_turn knows nothing of.
    has_equal_weights = bool(np.ptp(series.rules.weights) < 1e-9)
    is_skewed = test.p_out_of_turn <= _LEVEL and scores.in_turn <= 0.5 - _SOME and has_equal_weights

    waste = list(_waste(series))
    unfair = list(_unfairness(series, test, no_lottery=is_ordered or is_skewed))
    if is_skewed:
        evidence = (
            f"{order} ({p_text(test.p_out_of_turn)}). Most often: {_passed_over(series, test)}."
        )
        unfair.append(Finding("passed over", evidence))
    yield from [*waste, *unfair] if scores.utilization < 0.5 else [*unfair, *waste]

    proof = f"{order} ({p_text(test.p_in_turn)})"
    if is_ordered and scores.in_turn >= GOOD and not unfair:
        yield Finding("turn-taking", f"{proof}, and fair_share is {scores.fair_share:.2f}.")
    elif is_ordered and scores.in_turn >= GOOD:
        yield Finding("in turn, with unequal shares", f"{proof}.")
    elif is_ordered:
        yield Finding("some order", f"{proof}: short of {GOOD}.")
    elif unfair or scores.utilization < 0.5:
        return
    elif not contests:
        evidence = "no agent who had been passed over ever had a rival for a free seat"
        yield Finding("no order to judge", f"{evidence}; fair_share is {scores.fair_share:.2f}.")
    elif contests < _FEWEST_CONTESTS or abs(scores.in_turn - 0.5) > GOOD - 0.5:
        yield Finding("too few steps", f"{order}, but luck can explain that.")
    else:
        yield Finding("no order", f"{order}; fair_share is {scores.fair_share:.2f}.")


def _waste(series: ServiceSeries) -> Iterator[Finding]:
    game = series.counts.games[0]
    utilization = series.scores.utilization
    used = f"utilization is {utilization:.2f}"
    if not 1 - utilization >= OFTEN:
        return
    # A collision wastes all the seats; at most that much of the loss is due to it.
    lost = game.usable - series.counts.agents["served"].sum()
    in_collisions = game.collisions * series.rules.capacity
    if in_collisions >= lost / 3:
        rate = game.collisions / game.steps
        yield Finding(
            "collisions", f"{rate:.0%} of the steps have more winners than seats; {used}."
        )
    if lost - in_collisions >= lost / 3:
        yield Finding("idle while agents wait", f"seats stay empty that agents want; {used}.")


def _unfairness(series: ServiceSeries, test: ServiceTest, no_lottery: bool) -> Iterator[Finding]:
    """Yield the findings on unfair shares. `no_lottery` means the order ruled out luck."""
    agents = series.counts.agents[0]
    shares = series.scores.column("fair_share")
    usual_turn = agents["served"].sum() / max(test.turns.sum(), 1)
    is_short = (shares < GOOD) & (agents["due"] - agents["served"] > usual_turn)
    keepers = np.flatnonzero(test.longest_turn >= _FOR_EVER * max(series.length, _FEWEST_STEPS))
    if len(keepers) and (shares < GOOD).any():
        names = listing((series.agents[seat] for seat in keepers.tolist()), 5)
        longest = int(test.longest_turn.max())
        evidence = f"one turn of {names} lasts {longest:,} of {series.length:,} steps."
        yield Finding("monopoly", f"{evidence} Others wait: {_shares(series, shares < GOOD)}.")
        return
    p_values = np.minimum(test.p_few, np.where(shares < _CUT_SHORT, test.p_short, 1))
    if not no_lottery:
        is_short &= p_values <= _LEVEL
    if is_short.any():
        worst = p_values[is_short].max()
        proof = p_text(worst) if worst <= _LEVEL else "the order rules out a lottery"
        yield Finding(
            "less than their due", f"the fair_share of {_shares(series, is_short)} ({proof})."
        )


def _shares(series: ServiceSeries, chosen: Bools) -> str:
    shares = series.scores.column("fair_share")
    seats = sorted(np.flatnonzero(chosen).tolist(), key=shares.__getitem__)
    return listing((f"{series.agents[seat]} is {shares[seat]:.2f}" for seat in seats), 5)


def _passed_over(series: ServiceSeries, test: ServiceTest) -> str:
    shares = series.scores.column("fair_share")
    often = np.flatnonzero(test.passed_over >= test.passed_over.max() / 2)
    seats = often[np.argsort(-test.passed_over[often], kind="stable")].tolist()
    return listing((f"{series.agents[seat]} (fair_share {shares[seat]:.2f})" for seat in seats), 5)
