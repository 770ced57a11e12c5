"""Scores by their flat names, such as `rp` and `recent_calt`, as loggers take them."""

import functools
import math
from collections.abc import Iterable, Mapping
from statistics import fmean
from typing import NamedTuple

from honeyjar_env.base.checks import InputError, choice
from honeyjar_env.metrics.readout import families_of
from honeyjar_env.metrics.scores import KEYS, RECENT

Keys = str | Iterable[str]
FLAT_KEYS = (*KEYS, *(RECENT + key for key in KEYS))
COUNTS = ("races", RECENT + "races")  # over several games these add up; all others are means


def score_keys(name: str, keys: Keys) -> tuple[str, ...]:
    """Checked names of scores, each plain or with `recent_` before it."""
    if not isinstance(keys, Iterable):
        raise InputError(f'{name} must be names of scores, as in ("rp", "recent_calt").')
    return tuple(choice(name, k, FLAT_KEYS) for k in ([keys] if isinstance(keys, str) else keys))


class Query(NamedTuple):
    keys: tuple[str, ...]
    places: list[int]  # in FLAT_KEYS
    families: tuple[int, int]  # of the whole run, and of the latest races

    @classmethod
    def of(cls, keys: Keys) -> "Query":
        return _query(score_keys("keys", keys))


@functools.lru_cache(maxsize=64)
def _query(keys: tuple[str, ...]) -> Query:
    whole = [key for key in keys if key in KEYS]
    recent = [key.removeprefix(RECENT) for key in keys if key not in KEYS]
    places = [FLAT_KEYS.index(key) for key in keys]
    return Query(keys, places, (families_of(whole), families_of(recent)))


def defined(query: Query, values: Iterable[float], prefix: str) -> dict[str, float]:
    if not isinstance(prefix, str):
        raise InputError(f'prefix must be text, such as "fairness/"; got {prefix!r}.')
    pairs = zip(query.keys, values, strict=True)
    return {prefix + key: value for key, value in pairs if math.isfinite(value)}


def over_games(key: str, values: Iterable[float]) -> float:
    """One score for several games: the mean of those in which it is defined."""
    known = [value for value in values if value == value]
    return math.fsum(known) if key in COUNTS else fmean(known) if known else math.nan


def mean_metrics(
    games: Iterable[Mapping[str, float]], keys: Keys, prefix: str = ""
) -> dict[str, float]:
    """Join the `metrics(keys)` of several games."""
    query, games = Query.of(keys), list(games)
    means = (over_games(key, (g.get(key, math.nan) for g in games)) for key in query.keys)
    return defined(query, means, prefix)
