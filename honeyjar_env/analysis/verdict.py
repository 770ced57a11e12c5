"""A plain verdict on a series, with its evidence."""

from collections import Counter
from itertools import islice
from typing import Any, NamedTuple

from honeyjar_env.analysis.criteria import Criteria, criteria
from honeyjar_env.analysis.findings import (
    Finding,
    diagnose,
    unequal_holding,
)
from honeyjar_env.analysis.order import SHUFFLES, ShuffleTest, shuffle_test, turn_taking
from honeyjar_env.analysis.service_findings import diagnose_service
from honeyjar_env.base.errors import listing
from honeyjar_env.base.text import html_table
from honeyjar_env.metrics.scores import Values
from honeyjar_env.metrics.series import Played, Series
from honeyjar_env.metrics.winning import cannot_tell

_MOST_JUDGED = 64  # games, after all of them have been ranked by their scores
# A fault comes before all these. Among equal verdicts, the worst game has the lowest scores.
_GRAVITY = {
    **dict.fromkeys(["no order", "fair totals without order", "fair totals in clumps"], 1),
    **dict.fromkeys(["some order", "fair by rounds", "turn-taking in the end"], 2),
    **dict.fromkeys(["too few races", "too few steps"], 3),
    **dict.fromkeys(["no order to judge", "turn-taking"], 4),
}


_OF_SHARES = {"monopoly", "starved agents", "unequal shares", "turns of unequal length"}
_OF_SHARES |= {"less than their due", "more than their due", "in turn, with unequal shares"}
_OF_ORDER = {"passed over", "no order", "some order", "collisions", "clumps", "fair by rounds"}
_OF_ORDER |= {"fair totals without order", "fair totals in clumps"}
_ADVICE = {
    "ShareFairly": "To even out the shares, train under ShareFairly(monitor).",
    "TakeTurns": "To enforce an order, train under TakeTurns(monitor).",
}


class Explanation(NamedTuple):
    """The result of `explain`.

    Attributes:
        verdict: the label of the first finding.
        remedy: `"ShareFairly"` if a finding is about shares, or else `"TakeTurns"` if one is about
            order, or else None.
        findings: each has a `label` and its `evidence`.
        screening: a sentence on RP.
        shuffle: the result of `shuffle_test`.
        turn_taking: Raffensperger's value, at this `resolution`.
        criteria: the result of `criteria`.
    """

    screening: str
    findings: list[Finding]
    shuffle: ShuffleTest
    turn_taking: float
    resolution: int
    criteria: Criteria

    @property
    def verdict(self) -> str:
        return self.findings[0].label

    @property
    def remedy(self) -> str | None:
        labels = {finding.label for finding in self.findings}
        return "ShareFairly" if labels & _OF_SHARES else "TakeTurns" if labels & _OF_ORDER else None

    @property
    def _advice(self) -> list[str]:
        return [_ADVICE[self.remedy]] if self.remedy else []

    def _repr_html_(self) -> str:
        caption = " ".join([self.screening, *self._advice])
        return html_table(("finding", "evidence"), self.findings, caption)

    def __str__(self) -> str:
        lines = (f"{finding.label}: {finding.evidence}" for finding in self.findings)
        return "\n".join([self.screening, *lines, *self._advice])

    def to_json(self) -> dict[str, Any]:
        test = self.shuffle
        compared = {key: Values(getattr(test, key)._asdict()).to_json() for key in test._fields[2:]}
        turns = {"value": self.turn_taking, "resolution": self.resolution}
        return {
            "verdict": self.verdict,
            "remedy": self.remedy,
            "screening": self.screening,
            "findings": [finding._asdict() for finding in self.findings],
            "permutation_test": {"races": test.races, "shuffles": test.shuffles, **compared},
            "turn_taking": Values(turns).to_json(),
            "criteria": self.criteria.to_json(),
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
        outcomes: a run, a log, a monitor, a tracker, or anything that `score` takes. Of many
            games, the worst is explained.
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
    summary = ""
    if series.all_games:
        series, summary = _worst_game(series, seed)
    turns = turn_taking(series, resolution)
    test = shuffle_test(series, shuffles, seed)
    screening, findings = _judge(series, seed, test if shuffles >= SHUFFLES else None)
    screening = f"{screening} {summary}".strip()
    if series.scope:
        screening = f"This is {series.scope}. {screening}"
    resolution = resolution or series.scorer.n_agents
    return Explanation(screening, findings, test, turns, resolution, criteria(series))


def _judge(series: Series, seed: int, test: ShuffleTest | None = None) -> tuple[str, list[Finding]]:
    """Return the sentence that screens a series, and its findings."""
    n = series.scorer.n_agents
    if series.doubt:
        return "It has no scores.", [Finding("winners unknown", cannot_tell(series.doubt))]
    if service := series.service:
        screening = f"These are the service scores, at a capacity of {service.rules.capacity:,}."
        screening += " The shares are those of the amounts." * service.rules.has_amounts
        whole = service.whole_counts
        if whole and whole.games["steps"][0] > service.length:
            screening += " The shares are judged from the whole match."
        return screening, list(diagnose_service(service, series.n_games))
    if series.length < 2 * n:
        holding = unequal_holding(series)
        too_few = Finding("too few races", f"{n:,} agents need at least {2 * n:,} races.")
        finding = holding if holding and holding.label == "monopoly" else too_few
        return "There is too little to screen.", [finding]
    screening = f"RP is {series.scores.rp:.2f}. It sees how often agents win, not in what order."
    test = test or shuffle_test(series, SHUFFLES, seed)  # the findings need p-values down to 0.005
    return screening, list(diagnose(series, test, seed))


def _worst_game(series: Series, seed: int) -> tuple[Series, str]:
    """Judge the games of a tracker, and return the worst with a sentence on all of them."""
    assert series.all_games
    games = list(islice(series.all_games(), _MOST_JUDGED))
    verdicts = [_judge(game, seed)[1][0].label for game in games]
    worst = min(verdicts, key=_gravity)
    tally = listing(f"{label} in {count:,}" for label, count in Counter(verdicts).most_common())
    judged = f"all {len(games):,} games"
    if len(games) < series.n_games:
        judged = f"the {len(games):,} games with the lowest scores"
    return games[verdicts.index(worst)], f"It is the worst game. The verdicts on {judged}: {tally}."


def _gravity(verdict: str) -> int:
    """Rank a verdict from 0 for a fault. A flawless rotation of any kind is turn-taking."""
    is_a_rotation = verdict.startswith(("turn-taking in blocks", "turn-taking with"))
    return _GRAVITY.get("turn-taking" if is_a_rotation else verdict, 0)
