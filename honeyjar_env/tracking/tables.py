"""Computes the requested scores from a tracker's counts, game by game."""

import numpy as np

from honeyjar_env.base.checks import Floats, Ints
from honeyjar_env.metrics import totals
from honeyjar_env.metrics.families import score_values
from honeyjar_env.metrics.query import EQUALITY, group_by_prefix
from honeyjar_env.metrics.scores import RECENT
from honeyjar_env.metrics.service import FORMULAS, ServiceRules
from honeyjar_env.metrics.storage import records
from honeyjar_env.metrics.storage.matches import Matches
from honeyjar_env.tracking.batch import Bookkeeping

Games = Ints | slice  # some of them


def table_of(
    matches: Matches,
    bookkeeping: Bookkeeping,
    keys: tuple[str, ...],
    games: Games,
    has_rewards: bool,
    rules: ServiceRules | None,
) -> Floats:
    """Compute the scores of the reported matches as a (games, keys) array."""
    rows = bookkeeping.reported[games]
    if (table := matches.headlines(rows, keys)) is not None:
        return table
    columns: dict[str, Floats] = {}
    for prefix, names in group_by_prefix(keys).items():
        counts = matches.counts(rows, records.RECENT if prefix == RECENT else records.WHOLE)
        columns.update(
            zip((prefix + key for key in names), score_values(counts, names), strict=True)
        )
    for prefix, names in group_by_prefix(keys, tuple(FORMULAS)).items():
        assert bookkeeping.service
        assert rules
        if prefix == RECENT:
            values = bookkeeping.service.recounted(rows, rules).values(names)
        else:
            values = bookkeeping.service.values(names, rows)
        columns.update(zip((prefix + key for key in names), values, strict=True))
    if EQUALITY in keys:
        amounts = bookkeeping.returns if has_rewards else bookkeeping.held
        returns = matches.counts(rows).arrivals if amounts is None else amounts[rows].T
        columns[EQUALITY] = totals.equality(np.asarray(returns, float))
    return np.array([columns[key] for key in keys]).reshape(len(keys), len(rows)).T
