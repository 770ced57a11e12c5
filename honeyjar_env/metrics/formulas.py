"""Each score's formula, once. They work on numbers, on arrays and in compiled code alike."""

import math
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Floats

Number = Any  # a number, or an array with one per agent


def ideal_wait(share: Number) -> Number:
    return 1 / share - 1


def exact_cycles(shares: Floats) -> Floats:
    """The races from one win to the next that keep each agent on its share."""
    return np.round(1 / shares, 9)  # 1 / (1 / 49) is not 49


def ideal_cycles(shares: Floats) -> tuple[Floats, Floats]:
    """The shortest and the longest cycle, in whole races, that keep an agent on its share."""
    ideal = exact_cycles(shares)
    return np.floor(ideal), np.ceil(ideal)


def mean_wait(wins: Number, first: Number, last: Number, races: int) -> Number:
    """The mean waiting period: they sum to the races not won, so only their count is needed."""
    periods = (wins > 0) * (wins - 2 + (first > 0) + (last < races - 1)) + 1
    return (races - wins) / np.maximum(periods, 1)


def rotational_score(wait: Number, share: Number) -> Number:
    """RS: the mean wait against the ideal one, the smaller over the larger."""
    ideal = ideal_wait(share)
    return np.minimum(wait, ideal) / np.maximum(wait, ideal)


def closeness(value: Number, ideal: Number) -> Number:
    """1 at the ideal, falling in a line to 0 at nothing and at double: WPE and AWE."""
    return np.maximum(0.0, 1 - np.abs(value - ideal) / ideal)


def rotational_periodicity(rs: Number, wpe: Number, alpha: float, beta: float) -> Number:
    return (alpha * rs + beta * wpe) / (alpha + beta)


def rotation_scores(
    waits: tuple[Number, Number],
    rates: tuple[Number, Number],
    share: Number,
    alpha: float,
    beta: float,
) -> tuple[Number, ...]:
    """`ROTATION_KEYS`, from mean waits and events per race: of solo wins, then of arrivals."""
    rs, rs_reach = rotational_score(waits[0], share), rotational_score(waits[1], share)
    wpe, wpe_reach = closeness(rates[0], share), closeness(rates[1], share)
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


def cycle_earnings(length: Number, shortest: Number, longest: Number) -> Number:
    """What cadence credits for the stretch from one solo win to the next."""
    return np.minimum(np.minimum(length, length * length / shortest), longest)


def cadence(earnings: Number, first: Number, last: Number, longest: Number, races: int) -> Number:
    """The cycles' earnings and those of both open ends, per race. `last` is negative if no win."""
    ends = np.minimum(first, longest - 1) + np.minimum(races - last, longest)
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
    falt, ealt = distinct / arrivals, float(solos * distinct)
    return falt, falt * falt, ealt, ealt * ealt, room * (falt * falt), once / arrivals


def window_mean(sums: Floats, index: int, n: int, windows: int) -> float:
    """One score, from the sums of `window_terms`. Dividing once here keeps the fold quick."""
    square = float(n * n)
    scale = (1.0, 1.0, square, square * square, square - n, 1.0)[index]
    return float(min(sums[index] / (scale * windows), 1.0))
