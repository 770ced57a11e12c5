"""A plain verdict on a series: screen with RP, then diagnose. docs/logs.md states the rules."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.analysis.order import SHUFFLES, ShuffleTest, shuffle_test, turn_taking
from honeyjar_env.base.checks import listing
from honeyjar_env.base.text import html_table
from honeyjar_env.metrics.scores import Values
from honeyjar_env.metrics.series import Played, Series

GOOD = 0.8  # of RP, of cadence, and of the evenness of the totals
OFTEN = 0.25  # of the races
STARVED = 0.25  # of an agent's target share
LUCK = 0.05
_ENOUGH_WINS = 4


class Finding(NamedTuple):
    label: str
    evidence: str


class Explanation(NamedTuple):
    """The first finding is the verdict."""

    screening: str
    findings: list[Finding]
    shuffle: ShuffleTest
    turn_taking: float
    resolution: int

    @property
    def verdict(self) -> str:
        return self.findings[0].label

    def _repr_html_(self) -> str:
        return html_table(("finding", "evidence"), self.findings, self.screening)

    def __str__(self) -> str:
        lines = (f"{finding.label}: {finding.evidence}" for finding in self.findings)
        return "\n".join([self.screening, *lines])

    def to_json(self) -> dict[str, Any]:
        test = self.shuffle
        compared = {key: Values(getattr(test, key)._asdict()).to_json() for key in test._fields[2:]}
        turns = {"value": self.turn_taking, "resolution": self.resolution}
        return {
            "verdict": self.verdict,
            "screening": self.screening,
            "findings": [finding._asdict() for finding in self.findings],
            "permutation_test": {"races": test.races, "shuffles": test.shuffles, **compared},
            "turn_taking": Values(turns).to_json(),
        }


def explain(
    outcomes: Played,
    seed: int = 0,
    shuffles: int = SHUFFLES,
    resolution: int | None = None,
    **options: Any,
) -> Explanation:
    """What happened in a run, a log or `score`'s outcomes, in words and with the evidence.

    >>> explain("AB" * 50).verdict, explain("A" * 50 + "B" * 50).verdict
    ('turn-taking', 'fair totals in clumps')
    """
    series = Series.of(outcomes, **options)
    turns = turn_taking(series, resolution)
    test, n = shuffle_test(series, shuffles, seed), series.scorer.n_agents
    if series.length < 2 * n:
        screening = "There is too little to screen."
        findings = [Finding("too few races", f"{n:,} agents need at least {2 * n:,} races.")]
    else:
        rp = series.scores.rp
        screening = f"RP is {rp:.2f}: " + (
            "agents win about as often as is their due, but RP cannot see in what order."
            if rp >= GOOD
            else "agents do not win as often as is their due."
        )
        findings = list(_diagnose(series, test))
    screening = f"This is {series.scope}. " * bool(series.scope) + screening
    return Explanation(screening, findings, test, turns, resolution or n)


def _diagnose(series: Series, test: ShuffleTest) -> Iterator[Finding]:
    s, cadence = series.scores, test.cadence
    order = f"cadence is {cadence.observed:.2f}, and {cadence.expected:.2f} when shuffled"
    ordered = cadence.p_value <= LUCK
    if s.cadence >= GOOD and (ordered or s.cadence > 1 - 1e-9):
        yield Finding("turn-taking", f"{order} (p = {cadence.p_value:.3f}).")
        yield from _unfairness(series)
        return
    final = series.final_scores
    if final.races >= 10 * series.scorer.n_agents and final.cadence >= max(
        GOOD, cadence.expected + 0.1
    ):
        yield Finding(
            "turn-taking in the end", f"cadence is {final.cadence:.2f} in the last fifth."
        )
    waste = [
        (s.tie_rate, Finding("collisions", f"{s.tie_rate:.0%} of the races end in a tie.")),
        (s.empty_rate, Finding("idle resource", f"nobody wins {s.empty_rate:.0%} of the races.")),
    ]
    wasted = [finding for rate, finding in sorted(waste, reverse=True) if rate >= OFTEN]
    unfair = list(_unfairness(series))
    yield from [*wasted, *unfair] if s.solo_rate < 0.5 else [*unfair, *wasted]

    wins = series.tally.wins
    evenness = float(np.minimum(wins / max(wins.sum(), 1), series.scorer.shares).sum())
    if ordered and (s.solo_rate >= OFTEN or cadence.observed >= OFTEN):
        yield Finding("some order", f"{order} (p = {cadence.p_value:.3f}), short of {GOOD}.")
    elif unfair or s.solo_rate < 0.5:
        return
    elif evenness < GOOD:
        yield Finding("unequal shares", f"{1 - evenness:.0%} of the solo wins exceed a share.")
    elif cadence.p_value_below <= LUCK:
        yield Finding("fair totals in clumps", f"{order} (p = {cadence.p_value_below:.3f}).")
    else:
        yield Finding("fair totals without order", f"{order}, which luck explains.")


def _unfairness(series: Series) -> Iterator[Finding]:
    wins, shares, agents = series.tally.wins, series.scorer.shares, series.scorer.agents
    total, top = int(wins.sum()), int((wins / (1 + shares)).argmax())
    if total >= _ENOUGH_WINS and wins[top] / total >= (1 + shares[top]) / 2:
        yield Finding(
            "monopoly",
            f"{agents[top]} takes {wins[top] / total:.0%} of the solo wins, against a share of "
            f"{shares[top]:.0%}.",
        )
    due = shares * total
    starved = np.flatnonzero((wins < STARVED * due) & (due >= _ENOUGH_WINS)).tolist()
    if starved:
        yield Finding(
            "starved agents",
            f"{len(starved):,} of {len(agents):,} get under {STARVED:.0%} of their share of the "
            f"solo wins: {listing((agents[seat] for seat in starved), 5)}.",
        )
