"""Scores by their flat names, such as `rp` and `chance_recent_calt`, as loggers take them."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats, check_choice
from honeyjar_env.base.errors import InputError, listing, suggestion, warn_user
from honeyjar_env.metrics import alternation, cadence, rotation
from honeyjar_env.metrics.counts import Counts
from honeyjar_env.metrics.scores import (
    GAMES,
    KEYS,
    RECENT,
    SCORES,
    SERVICE_KEYS,
    WEIGHTED_BY,
    combine_games,
    gain_over_chance,
)
from honeyjar_env.metrics.service import VALUE_KEYS

Keys = str | Iterable[str]
FLAT_KEYS = (*KEYS, *(RECENT + key for key in KEYS))
# These need a capacity. `jain` does not, although a capacity changes its meaning.
FLAT_SERVICE_KEYS = tuple(p + key for p in ("", RECENT) for key in VALUE_KEYS if key not in KEYS)
_SCORE_KEYS = (*FLAT_KEYS, *FLAT_SERVICE_KEYS)
EQUALITY = "equality"
CHANCE = "chance_"
COORDINATION = "coordination_"
_METRIC_KEYS = dict.fromkeys(
    [
        *_SCORE_KEYS,
        EQUALITY,
        GAMES + EQUALITY,
        *(prefix + key for prefix in (CHANCE, COORDINATION, GAMES) for key in _SCORE_KEYS),
    ]
)


def score_keys(name: str, keys: Keys) -> tuple[str, ...]:
    """Validate and return names of scores, each with or without the prefix `recent_`."""
    return tuple(check_choice(name, key, _SCORE_KEYS) for key in _listed(name, keys))


def metric_keys(name: str, keys: Keys) -> tuple[str, ...]:
    """Validate and return any keys that `metrics` accepts."""
    checked = []
    for key in _listed(name, keys):
        try:
            is_exact = isinstance(key, str) and key in _METRIC_KEYS
            checked.append(key if is_exact else check_choice(name, key, _METRIC_KEYS))
        except InputError:
            raise InputError(
                f"{name} holds {key!r}, which is no score.{suggestion(key, _METRIC_KEYS)} A key is "
                f"{EQUALITY}, or one of {', '.join(dict.fromkeys(KEYS + SERVICE_KEYS))}. Before a "
                f"score may stand {RECENT}, and before that {CHANCE}, {COORDINATION} or {GAMES}."
            ) from None
    return tuple(checked)


def _listed(name: str, keys: Keys) -> Iterable[str]:
    if not isinstance(keys, Iterable):
        raise InputError(f'{name} must be names of scores, as in ("rp", "recent_calt").')
    return [keys] if isinstance(keys, str) else keys


class Query(NamedTuple):
    """A validated list of keys, with the scores that must be computed for them."""

    keys: tuple[str, ...]
    measured: tuple[str, ...]  # the keys that have a value in each game
    by_chance: tuple[str, ...]  # the scores whose chance is needed

    @classmethod
    def of(cls, keys: Keys) -> "Query":
        """Validate `keys` and return their query."""
        return _query(metric_keys("keys", keys))

    @property
    def parts(self) -> tuple[str, ...]:
        """The keys to request from each of several monitors, for `mean_metrics` to combine."""
        chances = (CHANCE + key for key in self.by_chance)
        counts = (key for key in self.keys if key.startswith(GAMES))
        return (*self.with_weights, *chances, *counts)

    @property
    def with_weights(self) -> tuple[str, ...]:
        """The measured keys, followed by any counts that are needed to combine several games."""
        weights = (WEIGHTED_BY[key] for key in self.measured if key in WEIGHTED_BY)
        return tuple(dict.fromkeys([*self.measured, *weights]))


@functools.lru_cache(maxsize=64)
def _query(keys: tuple[str, ...]) -> Query:
    measured: dict[str, None] = {}  # as sets that keep their order
    by_chance: dict[str, None] = {}
    for key in keys:
        score = key.removeprefix(CHANCE).removeprefix(COORDINATION).removeprefix(GAMES)
        if key.startswith((CHANCE, COORDINATION)):
            by_chance[score] = None
        if not key.startswith(CHANCE):
            measured[score] = None
    return Query(keys, tuple(measured), tuple(by_chance))


def group_by_prefix(keys: Sequence[str], among: Sequence[str] = KEYS) -> dict[str, tuple[str, ...]]:
    """Group the scores in `keys` that are in `among` by their prefix, `""` or `"recent_"`."""
    found = {p: tuple(key for key in among if p + key in keys) for p in ("", RECENT)}
    return {prefix: names for prefix, names in found.items() if names}


def score_values(counts: Counts, keys: tuple[str, ...]) -> Floats:
    """Compute the scores as a (keys, games) array, with NaN where one is undefined.

    Before a game's first race, only `races` is defined.
    """
    values = np.empty((len(keys), len(counts.races)))
    has_begun = counts.races > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        for row, key in enumerate(keys):
            values[row] = SCORES[key](counts)
    if not has_begun.all():
        needs_a_race = np.array([key != "races" for key in keys], bool)
        values[np.ix_(needs_a_race, ~has_begun)] = np.nan
    return values


def completed(query: Query, parts: Mapping[str, float]) -> list[float]:
    """Return the value of each key in the query, given the values of `query.parts`."""
    values = []
    for key in query.keys:
        if key.startswith(COORDINATION):
            score = key.removeprefix(COORDINATION)
            values.append(gain_over_chance(parts[score], parts[CHANCE + score]))
        else:
            values.append(parts[key])
    return values


def defined(query: Query, values: Iterable[float], prefix: str) -> dict[str, float]:
    """Return a dict of the query's defined values, with `prefix` before each key."""
    if not isinstance(prefix, str):
        raise InputError(f'prefix must be text, such as "fairness/"; got {prefix!r}.')
    pairs = zip(query.keys, values, strict=True)
    return {prefix + key: value for key, value in pairs if math.isfinite(value)}


def mean_metrics(
    games: Iterable[Mapping[str, float]], keys: Keys, prefix: str = ""
) -> dict[str, float]:
    """Combine several monitors' results of `metrics(Query.of(keys).parts)` into one dict."""
    query = Query.of(keys)
    readings = list(games)
    columns = {
        key: np.array([reading.get(key, math.nan) for reading in readings], float)
        for key in query.parts
    }
    return defined(query, completed(query, combine_games(columns)), prefix)


class Reading(NamedTuple):
    """What a callback has read from one monitor."""

    keys: tuple[str, ...]  # those to report
    parts: dict[str, float]  # the values from which they are computed


def combine_stacks(games: Iterable[Sequence[Reading]]) -> dict[str, float]:
    """Combine each game's stack of monitors with those at the same depth in the other games.

    The keys of the second monitor from the top start with `monitor_2/`, and so on. An undefined
    score is NaN.
    """
    combined: dict[str, float] = {}
    for depth, layer in enumerate(zip_longest(*games), 1):
        readings = [reading for reading in layer if reading]
        keys = tuple(dict.fromkeys(key for reading in readings for key in reading.keys))
        prefix = f"monitor_{depth}/" if depth > 1 else ""
        combined |= {prefix + key: math.nan for key in keys}
        combined |= mean_metrics((reading.parts for reading in readings), keys, prefix)
    return combined


_RP_CYCLES = 10  # in so many, perfect turn-taking has an RP of 0.95
_CADENCE_CYCLES = 2  # so that every agent can win twice


def shortest_window(key: str, shares: Floats) -> int:
    """Return the fewest races that a window needs for the score `key` to be meaningful."""
    cycle: int = math.ceil(cadence.exact_cycles(shares).max())
    if key in alternation.family.scores:
        return len(shares)
    if key in cadence.family.scores:
        return _CADENCE_CYCLES * cycle
    if key in rotation.family.scores:
        return _RP_CYCLES * cycle
    return 1


def warn_if_too_short(window: int, keys: Iterable[str], shares: Floats) -> None:
    """Warn if the window is too short for any of the `recent_` scores in `keys`."""
    recent = (key for key in keys if key.startswith(RECENT))
    needs = {key: shortest_window(key.removeprefix(RECENT), shares) for key in recent}
    too_short = [key for key, races in needs.items() if races > window]
    if too_short:
        warn_user(
            f"A window of {window:,} races is too short for {listing(too_short)} among "
            f"{len(shares):,} agents, who could take perfect turns without it showing: pass "
            f"window={max(needs.values())} or more.",
        )
