"""What a study gives, and the rule by which a published number is judged."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.analysis.intervals import Estimate, estimate
from honeyjar_env.logs.tidy import TidyRow

AGREES = "agrees"
DIFFERS = "differs"
INCONCLUSIVE = "inconclusive"
ONE_SEED = "needs more seeds"
_LEVEL = 0.01
RULE = (
    "A claim is a sentence or a column of the paper, and its checks are the numbers in it. A "
    "published number comes from one or two runs. It differs if it lies outside the prediction "
    "interval of one more run of ours, widened by half a unit of its last printed digit; the "
    "intervals of one claim hold together with probability 99%. Inside, it agrees, unless the "
    "interval reaches further than a quarter of the number and than 0.05: that is inconclusive. "
    "Random play is judged against exact chance and the spread of lotteries that do not depend on "
    "the seeds. A published bound agrees if the 99% interval of our mean keeps it, and differs if "
    "that lies wholly beyond. A claim differs if any of its checks does, and agrees if all do."
)
UNEXPLAINED = "We know no cause that this run bears out."


class Check(NamedTuple):
    """A published number beside ours. `low` and `high` are the 95% interval of our mean."""

    quantity: str
    published: str
    mean: float
    sd: float
    low: float
    high: float
    verdict: str
    why: str
    claim: str = ""


class Claim(NamedTuple):
    text: str
    verdict: str
    checks: list[Check]


class Study(NamedTuple):
    name: str  # stable: files are named after it
    title: str
    about: str
    checks: list[Check]
    rows: list[TidyRow]

    @property
    def claims(self) -> list[Claim]:
        found = []
        for text in dict.fromkeys(check.claim for check in self.checks):
            checks = [check for check in self.checks if check.claim == text]
            verdicts = {check.verdict for check in checks}
            worst = next(v for v in (DIFFERS, ONE_SEED, INCONCLUSIVE, AGREES) if v in verdicts)
            found.append(Claim(text, worst, checks))
        return found


def claim(text: str, checks: Iterable[Check]) -> list[Check]:
    return [check._replace(claim=text) for check in checks]


def judge(
    quantity: str,
    published: str,
    ours: Any,
    why: str = UNEXPLAINED,
    among: int = 1,
    known_sd: float = 0.0,
    metric: str = "",
) -> Check:
    """Judge a published number against ours, which is exact or has a value for each seed.

    The claim has `among` such numbers. `known_sd` is a known further spread of the published
    number. The interval is clipped to the range of `metric`.

    >>> judge("CALT", "0.68", 0.6786).verdict, judge("AALT", "0.79", 0.5714).verdict
    ('agrees', 'differs')
    """
    from scipy.stats import norm, t

    found = estimate(ours, metric)
    tail = _LEVEL / 2 / among
    number = float(published)
    reach = norm.isf(tail) * known_sd
    if found.seeds > 1:
        margin = t.isf(tail, found.seeds - 1) * found.sd * math.sqrt(1 + 1 / found.seeds)
        reach = math.hypot(reach, margin)
    elif known_sd and not np.ndim(ours):
        found = found._replace(sd=known_sd, low=found.mean, high=found.mean)
    rounding = 0.5 * 10.0 ** -len(published.partition(".")[2]) + 1e-12
    verdict = AGREES if reach <= max(abs(number) / 4, 0.05) and found.seeds else INCONCLUSIVE
    if abs(number - found.mean) > reach + rounding:
        verdict = DIFFERS
    return _check(quantity, published, ours, found, verdict, why)


def within(
    quantity: str, low: float, high: float, ours: Any, why: str = UNEXPLAINED, among: int = 1
) -> Check:
    """Judge our value against a published range, which may be open at one end."""
    from scipy.stats import t

    found = estimate(ours)
    reach = 0.0
    if found.seeds > 1:
        reach = t.isf(_LEVEL / 2 / among, found.seeds - 1) * found.sd / math.sqrt(found.seeds)
    inside = min(found.mean - low, high - found.mean) + 1e-12
    verdict = INCONCLUSIVE
    if inside >= reach:
        verdict = AGREES
    elif inside < -reach:
        verdict = DIFFERS
    return _check(quantity, _range_text(low, high), ours, found, verdict, why)


def at_most(quantity: str, bound: float, ours: Any, why: str = UNEXPLAINED) -> Check:
    return within(quantity, -bound, bound, ours, why)


def reason(borne_out: object, text: str) -> str:
    return text if borne_out else UNEXPLAINED


def tidy(values: Any, scale: str = "", /, **labels: Any) -> TidyRow:
    """Build a row of a study's table, with its interval clipped to the range of `scale`."""
    return labels | estimate(values, scale or labels.get("metric", ""))._asdict()


def _range_text(low: float, high: float) -> str:
    if low == -math.inf:
        return f"under {high:g}"
    if high == math.inf:
        return f"over {low:g}"
    return f"within {high:g}" if low == -high else f"from {low:g} to {high:g}"


def _check(
    quantity: str, published: str, ours: Any, found: Estimate, verdict: str, why: str
) -> Check:
    verdict = ONE_SEED if np.shape(ours) == (1,) else verdict
    return Check(quantity, published, *found[:4], verdict, why if verdict == DIFFERS else "")
