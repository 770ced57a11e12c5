"""Compiled versions of the main formulas, for games whose scores are queried after every step.

The readable formulas make about twenty NumPy calls of a microsecond each. Tests check that both
versions give the same values.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats, Ints
from honeyjar_env.metrics import cadence, rotation
from honeyjar_env.metrics.counts import value_of
from honeyjar_env.metrics.keys import group_by_prefix
from honeyjar_env.metrics.races import Indices
from honeyjar_env.metrics.scores import RECENT
from honeyjar_env.metrics.service import VALUE_KEYS
from honeyjar_env.metrics.storage.records import Records

_KEYS = ("races", "rp", "cadence", "calt")
RACE_KEYS = (*_KEYS, *(RECENT + key for key in _KEYS))  # as `read_headlines` writes them


class TablePlan(NamedTuple):
    """The groups of scores that a query needs, and the column of each key among them."""

    has_races: bool
    services: tuple[bool, ...]  # for each part of service scores, whether it is of the window
    others: tuple[str, ...]  # the keys that only the readable formulas give
    places: Ints


@functools.lru_cache(maxsize=64)
def plan_for(keys: tuple[str, ...], has_service: bool, is_live: bool) -> TablePlan:
    """Work out how to compute the keys. Only a live query uses the compiled headline scores."""
    has_races = is_live and not set(keys).isdisjoint(RACE_KEYS)
    prefixes = group_by_prefix(keys, VALUE_KEYS if has_service else ())
    columns = [*RACE_KEYS] if has_races else []
    columns += [prefix + key for prefix in prefixes for key in VALUE_KEYS]
    others = tuple(key for key in keys if key not in columns)
    places = np.array([[*columns, *others].index(key) for key in keys], np.int64)
    return TablePlan(has_races, tuple(map(bool, prefixes)), others, places)


def read_headline(
    games: Records,
    agents: Records,
    match: int,
    shares: Floats,
    ideals: Floats,
    alpha: float,
    beta: float,
    values: Floats,
) -> None:
    """Write one match's headline scores into `values`. The match must have a race."""
    n = len(shares)
    for segment in range(2):
        game = games[match, segment]
        first_race = game.last_race - game.races + 1
        rp_total = 0.0
        cadence_total = 0.0
        for seat in range(n):
            agent = agents[match, segment, seat]
            won_first = agent.first_win == first_race
            won_last = agent.last_win == game.last_race
            wait = rotation.mean_wait(agent.wins, won_first, won_last, game.races)
            rs = rotation.rotational_score(wait, shares[seat])
            wpe = rotation.closeness(agent.wins / game.races, shares[seat])
            rp_total += rotation.rotational_periodicity(rs, wpe, alpha, beta)
            if agent.wins > 0:
                before_first = agent.first_win - first_race
                from_last = game.last_race - agent.last_win + 1
                ends = cadence.end_earnings(before_first, from_last, ideals[1, seat])
                cadence_total += (value_of(agent.earnings) + ends) / game.races
        spans = game.races - n + 1
        values[4 * segment] = game.races
        values[4 * segment + 1] = rp_total / n
        values[4 * segment + 2] = cadence_total / n
        values[4 * segment + 3] = value_of(game.calt_sum) / spans if spans > 0 else math.nan


def read_headlines(
    games: Records,
    agents: Records,
    matches: Indices,
    shares: Floats,
    ideals: Floats,
    alpha: float,
    beta: float,
    table: Floats,
) -> None:
    """Write each match's headline scores into a row of `table`, with NaN if it has no race."""
    for row in range(len(matches)):
        values = table[row]
        if games[matches[row], 0].races > 0:
            read_headline(games, agents, matches[row], shares, ideals, alpha, beta, values)
        else:
            for place in range(len(values)):
                values[place] = 0.0 if place % 4 == 0 else math.nan
