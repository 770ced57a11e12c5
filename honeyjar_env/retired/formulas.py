"""The formulas in the forms that the retired tallies call."""

import math

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.metrics import alternation, rotation
from honeyjar_env.metrics.cadence import cycle_earnings, end_earnings, ideal_cycles
from honeyjar_env.metrics.counts import Number
from honeyjar_env.metrics.rotation import (
    closeness,
    ideal_wait,
    rotational_periodicity,
    rotational_score,
)

__all__ = ["Number", "cycle_earnings", "ideal_cycles"]
ROTATION_KEYS = (
    *("rs", "wpe", "awe", "avg_wait", "rp"),
    *("rs_reach", "wpe_reach", "awe_reach", "avg_wait_reach", "rp_reach", "rp_mxae", "rp_mxax"),
)


def mean_wait(wins: Number, first: Number, last: Number, races: int) -> Number:
    """`first` and `last` are indices from 0."""
    won_first = (wins > 0) & (first <= 0)
    won_last = (wins > 0) & (last >= races - 1)
    return rotation.mean_wait(wins, won_first, won_last, races)


def rotation_scores(
    waits: tuple[Number, Number],
    rates: tuple[Number, Number],
    share: Number,
    alpha: float,
    beta: float,
) -> tuple[Number, ...]:
    """`ROTATION_KEYS`, from mean waits and events per race: of solo wins, then of arrivals."""
    rs = rotational_score(waits[0], share)
    rs_reach = rotational_score(waits[1], share)
    wpe = closeness(rates[0], share)
    wpe_reach = closeness(rates[1], share)
    return (
        rs,
        wpe,
        closeness(waits[0], ideal_wait(share)),
        waits[0],
        rotational_periodicity(rs, wpe, alpha, beta),
        rs_reach,
        wpe_reach,
        closeness(waits[1], ideal_wait(share)),
        waits[1],
        rotational_periodicity(rs_reach, wpe_reach, alpha, beta),
        rotational_periodicity(rs_reach, wpe, alpha, beta),
        rotational_periodicity(rs, wpe_reach, alpha, beta),
    )


def current_wait(last: Number, races: int) -> Number:
    return np.minimum(races - 1 - last, races)


def alt_readings(calt: float, n: int) -> tuple[float, float]:
    """The ALT ratio, and how many agents in Perfect Alternation it is worth."""
    return math.sqrt(calt), n * math.sqrt(calt)


def cadence(earnings: Number, first: Number, last: Number, longest: Number, races: int) -> Number:
    """The cycles' earnings and those of both open ends, per race. `last` is negative if no win."""
    ends = end_earnings(first, races - last, longest)
    return (last >= 0) * (earnings + ends) / races


def window_share(size: Number, n: int) -> tuple[Number, Number]:
    """What a race with `size` arrivals adds to a window's `arrivals` and `room`."""
    return size + (size == 0), (n - size) * (size > 0)


def window_terms(
    distinct: int, arrivals: int, solos: int, once: int, room: int
) -> tuple[float, float, float, float, float, float]:
    """FALT, qFALT, EALT, qEALT, CALT and AALT of one window, before `window_mean` scales them.

    `arrivals` counts an empty race as one; `once` is the agents with exactly one solo win; `room`
    sums the agents that did not arrive, over the races that were not empty.
    """
    falt = distinct / arrivals
    ealt = float(solos * distinct)
    return (
        falt,
        falt * falt,
        ealt,
        ealt * ealt,
        alternation.weighted_absences(room, falt),
        once / arrivals,
    )


def window_mean(sums: Floats, index: int, n: int, windows: int) -> float:
    """One score, from the sums of `window_terms`. Dividing once here keeps the fold quick."""
    square = float(n * n)
    scale = (1.0, 1.0, square, square * square, square - n, 1.0)[index]
    return float(min(sums[index] / (scale * windows), 1.0))
