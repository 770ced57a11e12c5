"""The paper's three criteria of temporal fairness, for any series."""

import math
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.metrics.races import Indices
from honeyjar_env.metrics.scores import Values
from honeyjar_env.metrics.series import Played, Series

_LONGEST_CYCLE = 10_000
_ROUNDING = 1e-6


class Criterion(NamedTuple):
    holds: bool
    off_by: float


class Criteria(NamedTuple):
    """The three criteria, measured on solo wins. Perfect Alternation meets them all.

    Attributes:
        proportionality: no agent ends a whole win from its share of the races. Off by the most
            wins that one is.
        envy_freeness: at no cycle's end is an agent a whole win behind another, in proportion to
            their shares. Off by the most wins that one is.
        regularity: every gap between an agent's wins is its ideal one. Off by 1 − cadence.
    """

    proportionality: Criterion
    envy_freeness: Criterion
    regularity: Criterion

    def to_json(self) -> dict[str, dict[str, float | None]]:
        return {
            name: Values(criterion._asdict()).to_json()
            for name, criterion in self._asdict().items()
        }


def criteria(outcomes: Played, **options: Any) -> Criteria:
    """Check the paper's three criteria of temporal fairness.

    Args:
        outcomes: a run, a log, a monitor, a tracker, or anything that `score` takes.
        **options: as in `score`.

    Returns:
        For each criterion, whether it `holds` and how far it is `off_by`.

    Raises:
        InputError: if the outcomes cannot be scored, or an option is out of range.

    Examples:
        >>> [criterion.holds for criterion in criteria("ABBA" * 5)]
        [True, True, False]
    """
    series = Series.of(outcomes, **options)
    if not series.length:
        return Criteria(*[Criterion(False, math.nan)] * 3)
    shares = series.scorer.shares
    wins = np.zeros(series.scorer.n_agents)
    gap = float(np.abs(series.wins - shares * series.length).max())
    envy = 0.0
    cycle = _cycle(shares)
    for first, races in series.pieces():
        most_envy = maybe_compile(_most_envy, len(races.sizes))
        envy = max(envy, float(most_envy(*races, first, cycle, shares, wins)))
    irregularity = max(round(1 - series.scores.cadence, 12), 0.0)
    proportional, unenvied = (Criterion(x < 1 - _ROUNDING, round(x, 6)) for x in (gap, envy))
    return Criteria(proportional, unenvied, Criterion(not irregularity, irregularity))


def _cycle(shares: Floats) -> int:
    """Return the fewest races that all shares divide evenly, or else the longest ideal cycle."""
    longest = math.ceil(1 / shares.min() - _ROUNDING)
    distinct = np.unique(shares)
    races = np.arange(longest, _LONGEST_CYCLE if len(distinct) <= 100 else 0)
    wins = np.outer(races, distinct)
    whole = races[(np.abs(wins - wins.round()) < _ROUNDING).all(axis=1)]
    return int(whole[0] if len(whole) else longest)


def _most_envy(
    sizes: Indices, agents: Indices, race: int, cycle: int, shares: Floats, wins: Floats
) -> float:
    envy = 0.0
    entry = 0
    for size in sizes:
        if size == 1:
            wins[agents[entry]] += 1
        entry = entry + int(size)
        race = race + 1
        if race % cycle == 0:
            richest = 0.0
            for agent in range(len(wins)):
                richest = max(richest, wins[agent] / shares[agent])
            for agent in range(len(wins)):
                envy = max(envy, richest * shares[agent] - wins[agent])
    return envy
