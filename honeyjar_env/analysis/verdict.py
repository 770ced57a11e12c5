"""A plain verdict on a series, with its evidence."""

from typing import Any, NamedTuple

from honeyjar_env.analysis.criteria import Criteria, criteria
from honeyjar_env.analysis.findings import (
    Finding,
    diagnose,
    unequal_holding,
)
from honeyjar_env.analysis.order import SHUFFLES, ShuffleTest, shuffle_test, turn_taking
from honeyjar_env.analysis.service_findings import diagnose_service
from honeyjar_env.base.text import html_table
from honeyjar_env.metrics.scores import Values
from honeyjar_env.metrics.series import Played, Series


class _Parts(NamedTuple):
    screening: str
    findings: list[Finding]
    shuffle: ShuffleTest
    turn_taking: float
    resolution: int


class Explanation(_Parts):
    """The result of `explain`.

    Attributes:
        verdict: the label of the first finding.
        findings: each has a `label` and its `evidence`.
        screening: a sentence on RP.
        shuffle: the result of `shuffle_test`.
        turn_taking: Raffensperger's value, at this `resolution`.
        criteria: the result of `criteria`.
    """

    criteria: Criteria | None = None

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
            "criteria": self.criteria and self.criteria.to_json(),
        }


def explain(
    outcomes: Played,
    seed: int = 0,
    shuffles: int = SHUFFLES,
    resolution: int | None = None,
    **options: Any,
) -> Explanation:
    """Describe in words what a series of races shows, and give the evidence.

    Args:
        outcomes: a run, a log, a monitor, a tracker, or anything that `score` takes.
        seed: as in `shuffle_test`.
        shuffles: as in `shuffle_test`.
        resolution: as in `turn_taking`.
        **options: as in `score`; and `capacity`, for a verdict on the service scores.

    Returns:
        The findings, of which the first is the verdict. It prints as a short report.

    Raises:
        InputError: if the outcomes cannot be scored, or an option is out of range.

    Examples:
        >>> explain("AB" * 50).verdict, explain("A" * 50 + "B" * 50).verdict
        ('turn-taking', 'fair totals in clumps')
    """
    series = Series.of(outcomes, **options)
    turns = turn_taking(series, resolution)
    test = shuffle_test(series, shuffles, seed)
    n = series.scorer.n_agents
    if series.service:
        screening = (
            f"These are the service scores, at a capacity of {series.service.rules.capacity:,}."
        )
        whole = series.service.whole_counts
        if whole and whole.games["steps"][0] > series.service.length:
            screening += " The shares are judged from the whole match."
        findings = list(diagnose_service(series.service))
    elif series.length < 2 * n:
        screening = "There is too little to screen."
        holding = unequal_holding(series)
        too_few = Finding("too few races", f"{n:,} agents need at least {2 * n:,} races.")
        findings = [holding if holding and holding.label == "monopoly" else too_few]
    else:
        screening = (
            f"RP is {series.scores.rp:.2f}. It sees how often agents win, not in what order."
        )
        # The findings need p-values down to 0.005.
        fine = test if shuffles >= SHUFFLES else shuffle_test(series, SHUFFLES, seed)
        findings = list(diagnose(series, fine, seed))
    if series.scope:
        screening = f"This is {series.scope}. {screening}"
    explanation = Explanation(screening, findings, test, turns, resolution or n)
    explanation.criteria = criteria(series)
    return explanation
