"""Means with their 95% intervals, and the difference between two of them."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from honeyjar_env.base.checks import Floats, check_choice
from honeyjar_env.metrics.scores import KEYS, SERVICE_KEYS

LEVEL = 0.05
_SAME = 1e-12  # values that differ by less agree
_NOT_FRACTIONS = (
    *("races", "max_wait", "avg_wait", "avg_wait_reach", "pa_equivalent_agents"),
    *("delay", "max_delay", "alternation_from", "defector_pay", "pay", "others_pay"),
)
_RANGES = {
    **dict.fromkeys((*KEYS, *SERVICE_KEYS), (0.0, 1.0)),
    **dict.fromkeys(_NOT_FRACTIONS, (0.0, math.inf)),
    "correlation": (-1.0, 1.0),
    "mean_reward": (-math.inf, math.inf),
}


class Estimate(NamedTuple):
    """A mean over seeds or games, with its 95% interval."""

    mean: float
    sd: float
    low: float
    high: float
    seeds: int


class Difference(NamedTuple):
    """The second mean minus the first, with its 95% interval and a two-sided p-value."""

    mean: float
    low: float
    high: float
    p_value: float


class SeedTable:
    """Scores with a value for each seed, by group, phase and metric. A missing value is NaN.

    A group is whatever is repeated over seeds: a sweep's cell, a scenario or a method.
    """

    def __init__(
        self, seeds: Mapping[Any, Sequence[Any]], phases: Sequence[str], metrics: Sequence[str]
    ) -> None:
        self.phases = phases
        self.metrics = metrics
        self._seeds = seeds
        self._values = {
            group: np.full((len(own), len(phases), len(metrics)), np.nan)
            for group, own in seeds.items()
        }

    def add(self, group: Any, seed: Any, scores: Mapping[str, Mapping[str, Any]]) -> None:
        """Store the scores of one run, which are given by phase and by metric."""
        rows = [[scores[phase].get(metric) for metric in self.metrics] for phase in self.phases]
        self._values[group][self._seeds[group].index(seed)] = np.array(rows, np.float64)

    def values(self, group: Any, phase: str, metric: str) -> Floats:
        """Return one score of a group, with a value for each of its seeds."""
        row = self.phases.index(check_choice("phase", phase, self.phases))
        column = self.metrics.index(self.known(metric))
        return self._values[group][:, row, column].copy()

    def summary(self, group: Any, phase: str, metric: str) -> dict[str, Any]:
        """Return the name of a score, with its mean over the seeds and the 95% interval."""
        metric = self.known(metric)
        return {"metric": metric} | estimate(self.values(group, phase, metric), metric)._asdict()

    def known(self, metric: str) -> str:
        """Return a metric's name as the table spells it, or raise `InputError`."""
        return check_choice("metric", metric, self.metrics)


def estimate(values: ArrayLike, metric: str = "") -> Estimate:
    """Estimate a mean with Student's t interval, clipped to the range of `metric`.

    NaN values are left out, and one value has no interval. Values that all agree have no spread,
    which is not certainty: their interval allows for the runs that may have been missed, and is
    NaN without a finite range.

    >>> [round(end, 2) for end in estimate([0.8, 0.9, 1.0], "calt")[2:4]]
    [0.65, 1.0]
    >>> [round(end, 2) for end in estimate([1.0] * 5, "calt")[2:4]]
    [0.55, 1.0]
    """
    sample = _defined(values)
    count = len(sample)
    if count < 2:
        mean = float(sample[0]) if count else math.nan
        return Estimate(mean, math.nan, math.nan, math.nan, count)
    lowest, highest = _range_of(metric, sample)

    if np.ptp(sample) < _SAME:
        mean = float(sample[0])
        if math.isinf(highest):
            return Estimate(mean, 0.0, math.nan, math.nan, count)
        missed = part_that_may_differ(count)
        low = mean - missed * (mean - lowest)
        high = mean + missed * (highest - mean)
        return Estimate(mean, 0.0, low, high, count)

    mean = float(sample.mean())
    sd = float(sample.std(ddof=1))
    margin = _t_quantile(count - 1) * sd / math.sqrt(count)
    return Estimate(mean, sd, max(mean - margin, lowest), min(mean + margin, highest), count)


def part_that_may_differ(count: int) -> float:
    """Return the largest fraction of runs that could differ, given that `count` runs agree.

    With a larger fraction, so many runs would agree less than 5% of the time.
    """
    return float(1 - LEVEL ** (1 / count))


def difference(first: ArrayLike, second: ArrayLike, metric: str = "") -> Difference:
    """Compare two independent samples by Welch's test. Each needs two defined values."""
    from scipy import stats

    a = estimate(first, metric)
    b = estimate(second, metric)
    gap = b.mean - a.mean
    if min(a.seeds, b.seeds) < 2:
        return Difference(gap, math.nan, math.nan, math.nan)
    if a.sd == b.sd == 0:  # t is not defined, but the probability of so clean a split is
        p_value = 1.0 if abs(gap) < _SAME else chance_of_a_clean_split(a.seeds, b.seeds)
        return Difference(gap, b.low - a.high, b.high - a.low, p_value)

    variance_a = a.sd**2 / a.seeds
    variance_b = b.sd**2 / b.seeds
    error = math.sqrt(variance_a + variance_b)
    freedom = error**4 / (variance_a**2 / (a.seeds - 1) + variance_b**2 / (b.seeds - 1))
    margin = _t_quantile(freedom) * error
    p_value = float(2 * stats.t.sf(abs(gap) / error, freedom))
    lowest, highest = _range_of(metric, np.array([a.mean, b.mean]))
    widest = highest - lowest
    return Difference(gap, max(gap - margin, -widest), min(gap + margin, widest), p_value)


def chance_of_a_clean_split(first: int, second: int) -> float:
    """Return the probability that two samples of one distribution do not overlap at all."""
    return 2 / math.comb(first + second, first)


def holm(p_values: Sequence[float]) -> list[float]:
    """Apply Holm's correction for multiple comparisons, ignoring NaN.

    >>> holm([0.01, 0.04, 0.03])
    [0.03, 0.06, 0.06]
    """
    raw = np.array(p_values, np.float64)
    count = np.count_nonzero(~np.isnan(raw))
    smallest_first = np.argsort(raw)[:count]
    still_open = np.arange(count, 0, -1)
    corrected = raw.copy()
    corrected[smallest_first] = np.maximum.accumulate(raw[smallest_first] * still_open)
    return list(np.minimum(corrected, 1).tolist())


def _defined(values: ArrayLike) -> Floats:
    """Drop NaN and sort, so that the order of the seeds cannot change the last digit."""
    sample = np.sort(np.asarray(values, np.float64).ravel())
    return sample[~np.isnan(sample)]


def _range_of(metric: str, sample: Floats) -> tuple[float, float]:
    lowest, highest = _RANGES.get(metric, (-math.inf, math.inf))
    if sample.max() > highest + _SAME:  # then the values are not what `metric` says
        highest = math.inf
    return min(lowest, float(sample.min())), max(highest, float(sample.max()))


@functools.lru_cache(maxsize=256)
def _t_quantile(freedom: float) -> float:
    from scipy import stats

    return float(stats.t.isf(LEVEL / 2, freedom))
