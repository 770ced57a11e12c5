"""Intervals and rank correlations."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.seeds import Stream, stream

_RESAMPLES = 2000


class Estimate(NamedTuple):
    """A mean over seeds, with its 95% percentile-bootstrap interval."""

    mean: float
    sd: float
    low: float
    high: float
    seeds: int


def estimate(values: Any) -> Estimate:
    """NaN values are left out. One value has no spread and no interval.

    >>> estimate([1.0, 1.0, float("nan")])
    Estimate(mean=1.0, sd=0.0, low=1.0, high=1.0, seeds=2)
    """
    sample = np.sort(np.asarray(values, np.float64).ravel())
    sample = sample[~np.isnan(sample)]
    count = len(sample)
    if count < 2:
        mean = float(sample[0]) if count else math.nan
        return Estimate(mean, math.nan, math.nan, math.nan, count)
    if sample[0] == sample[-1]:
        return Estimate(float(sample[0]), 0.0, float(sample[0]), float(sample[0]), count)
    tail = _RESAMPLES // 40
    low, high = np.sort((_resampling(count) * sample).sum(axis=1) / count)[
        [tail, -1 - tail]
    ].tolist()
    return Estimate(float(sample.mean()), float(sample.std(ddof=1)), low, high, count)


@functools.lru_cache(maxsize=2)
def _resampling(count: int) -> Any:
    """(resamples, count): how often each value is drawn. The same draws serve every sample."""
    return (
        stream(0, Stream.BOOTSTRAP)
        .multinomial(count, np.full(count, 1 / count), _RESAMPLES)
        .astype(np.float64)
    )


def spearman(x: Floats, y: Floats, given: Floats | None = None) -> float:
    """The rank correlation, partial if `given` is; NaN if either side is constant."""
    from scipy.stats import rankdata

    # Rounding keeps scores that differ only in their last bits tied.
    ranks = [rankdata(np.round(column, 12)) for column in (x, y, given) if column is not None]
    with np.errstate(invalid="ignore", divide="ignore"):
        r = np.corrcoef(ranks)
        if given is None:
            return float(r[0, 1])
        return float(
            (r[0, 1] - r[0, 2] * r[1, 2]) / np.sqrt((1 - r[0, 2] ** 2) * (1 - r[1, 2] ** 2))
        )


def standard_error(rho: float, count: int) -> float:
    """The asymptotic one, which the paper uses."""
    return math.sqrt((1 - rho**2) / (count - 2))
