"""What a study gives, and the rule by which a published number is judged."""

import math
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.experiments.statistics import estimate
from honeyjar_env.logs.tidy import Row

AGREES, DIFFERS = "agrees", "differs"
RULE = (
    "A published number comes from one or two runs. It agrees if it lies within the 99% prediction "
    "interval of one more run of ours, mean ± t · sd · √(1 + 1/seeds), widened by half a unit of "
    "its last printed digit. Exact results have no spread, so only that rounding is allowed. A "
    "published bound agrees if our mean keeps it."
)
UNEXPLAINED = (
    "No cause is known. With a 99% interval, one honest number in a hundred falls outside."
)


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


class Study(NamedTuple):
    name: str  # stable: files are named after it
    title: str
    about: str
    checks: list[Check]
    rows: list[Row]


def compare(quantity: str, published: str, ours: Any, why: str = UNEXPLAINED) -> Check:
    """`ours` is one exact value, or one for each seed.

    >>> compare("CALT", "0.68", 0.6786).verdict, compare("AALT", "0.79", 0.5714).verdict
    ('agrees', 'differs')
    """
    from scipy.stats import t

    found = estimate(ours)
    margin = 0.5 * 10.0 ** -len(published.partition(".")[2]) + 1e-12
    if found.seeds > 1:
        margin += t.ppf(0.995, found.seeds - 1) * found.sd * math.sqrt(1 + 1 / found.seeds)
    agrees = abs(float(published) - found.mean) <= margin
    return Check(quantity, published, *found[:4], *_verdict(ours, agrees, why))


def at_most(quantity: str, bound: float, ours: Any, why: str = UNEXPLAINED) -> Check:
    found = estimate(ours)
    agrees = abs(found.mean) <= bound + 1e-12
    return Check(quantity, f"within {bound:g}", *found[:4], *_verdict(ours, agrees, why))


def tidy(values: Any, **labels: Any) -> Row:
    """A row of a study's table."""
    return labels | estimate(values)._asdict()


def _verdict(ours: Any, agrees: bool, why: str) -> tuple[str, str]:
    if np.shape(ours) == (1,):
        return "needs more seeds", ""
    return (AGREES, "") if agrees else (DIFFERS, why)
