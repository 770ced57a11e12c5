"""Rank correlations."""

import math

import numpy as np

from honeyjar_env.analysis.intervals import Estimate, estimate
from honeyjar_env.base.checks import Floats

__all__ = ["Estimate", "estimate", "spearman", "standard_error"]


def spearman(x: Floats, y: Floats, given: Floats | None = None) -> float:
    """Return Spearman's rank correlation, controlling for `given`, or NaN for a constant."""
    from scipy.stats import rankdata

    # Rounding keeps scores that differ only in their last bits tied.
    ranks = [rankdata(np.round(column, 12)) for column in (x, y, given) if column is not None]
    with np.errstate(invalid="ignore", divide="ignore"):
        r = np.corrcoef(ranks)
        if given is None:
            return float(r[0, 1])
        unexplained = (1 - r[0, 2] ** 2) * (1 - r[1, 2] ** 2)
        return float((r[0, 1] - r[0, 2] * r[1, 2]) / np.sqrt(unexplained))


def standard_error(rho: float, count: int) -> float:
    """Return the asymptotic standard error of a rank correlation, as the paper does."""
    return math.sqrt((1 - rho**2) / (count - 2))
