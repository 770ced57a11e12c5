"""Reads the scores off a tally in O(n), and only the families that are asked for."""

import math
from collections.abc import Iterable

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.metrics.scores import ALT_KEYS, KEYS
from honeyjar_env.retired.exact import value_of
from honeyjar_env.retired.formulas import (
    ROTATION_KEYS,
    alt_readings,
    cadence,
    current_wait,
    mean_wait,
    rotation_scores,
    window_mean,
)
from honeyjar_env.retired.tally import AALT, CALT, RACES, Tally, sum_units

COUNT = 1
TOTALS = 2
ROTATION = 4
CADENCE = 8
WINDOWS = 16
EVERYTHING = 31
COLUMN_KEYS = (*ROTATION_KEYS, "cadence")  # what `read_tally` also gives for each agent
_FAMILIES = {
    "races": COUNT,
    "cadence": CADENCE,
    **dict.fromkeys(ROTATION_KEYS, ROTATION),
    **dict.fromkeys((*ALT_KEYS, "alt_ratio", "pa_equivalent_agents"), WINDOWS),
}
_RACES, _SOLO, _TIE, _EMPTY = map(KEYS.index, ("races", "solo_rate", "tie_rate", "empty_rate"))
_EFFICIENCY, _FAIRNESS = map(KEYS.index, ("efficiency", "reward_fairness"))
_MIN_MAX, _JAIN, _MAX_WAIT = map(KEYS.index, ("reward_min_max", "jain", "max_wait"))
_RATIO, _EQUIVALENT, _CADENCE = map(KEYS.index, ("alt_ratio", "pa_equivalent_agents", "cadence"))
_FIRST_ROTATION = KEYS.index(ROTATION_KEYS[0])
_FIRST_ALT = KEYS.index(ALT_KEYS[0])
_ROTATIONS = len(ROTATION_KEYS)


def families_of(keys: Iterable[str]) -> int:
    return sum({_FAMILIES.get(key, TOTALS) for key in keys})


def new_columns(n: int) -> Floats:
    return np.empty((len(COLUMN_KEYS), n))


def read_tally(
    t: Tally, alpha: float, beta: float, families: int, values: Floats, columns: Floats
) -> None:
    """Fill `values`, in the order of `KEYS`, with NaN for what is undefined or not asked for."""
    n = len(t.shares)
    races = t.counts[RACES]
    values.fill(math.nan)
    values[_RACES] = races
    if races and families & TOTALS:
        _read_totals(t, races, values)
    if races and families & ROTATION:
        for i in range(n):
            waits = (
                mean_wait(t.wins[i], t.first_win[i], t.last_win[i], races),
                mean_wait(t.reaches[i], t.first_reach[i], t.last_reach[i], races),
            )
            rates = t.wins[i] / races, t.reaches[i] / races
            own = rotation_scores(waits, rates, t.shares[i], alpha, beta)
            for key in range(_ROTATIONS):
                columns[key, i] = own[key]
        for key in range(_ROTATIONS):
            values[_FIRST_ROTATION + key] = _mean(columns[key])
    if races and families & CADENCE:
        for i in range(n):
            earnings = value_of(t.earnings, i)
            first = t.first_win[i]
            last = t.last_win[i]
            columns[_ROTATIONS, i] = cadence(earnings, first, last, t.longest[i], races)
        values[_CADENCE] = _mean(columns[_ROTATIONS])
    if races >= n and families & WINDOWS:
        means = values[_FIRST_ALT:]
        units = sum_units(t)
        for term in range(AALT + 1):
            means[term] = value_of(t.sums, term) / units[term]
            means[term] = window_mean(means, term, n, races - n + 1)
        values[_RATIO], values[_EQUIVALENT] = alt_readings(means[CALT], n)


def _read_totals(t: Tally, races: int, values: Floats) -> None:
    n = len(t.shares)
    empty = t.sizes[0]
    solo = t.sizes[1]
    paid = 0.0
    least = math.inf
    most = 0.0
    squares = 0.0
    longest = 0
    for i in range(n):
        own = value_of(t.paid, i)
        least = min(least, own)
        most = max(most, own)
        squares += float(t.wins[i]) ** 2
        longest = max(longest, t.longest_gap[i], current_wait(t.last_win[i], races))
    for size in range(1, n + 1):
        paid += t.sizes[size] * (size * t.payouts[size])
    values[_SOLO] = solo / races
    values[_EMPTY] = empty / races
    values[_TIE] = (races - solo - empty) / races
    values[_MAX_WAIT] = longest
    values[_EFFICIENCY] = min(paid / races, 1.0)  # n parts of 1/n can round past 1
    values[_FAIRNESS] = 0.0 if not most else 1.0 if least == most else min(paid / (n * most), 1.0)
    values[_MIN_MAX] = least / most if most else 0.0
    values[_JAIN] = float(solo) ** 2 / (n * squares) if solo else 0.0


def _mean(column: Floats) -> float:
    total = 0.0
    for value in column:
        total += value
    return total / len(column)
