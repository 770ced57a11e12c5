"""A last row that sums up the others, as people add in a spreadsheet."""

import re

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.errors import InputError
from honeyjar_env.reading.layouts.sample_columns import Columns
from honeyjar_env.reading.warnings.doubt_agents import as_numbers

SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summary|mean|average|count|overall)\b.*")
_FEWEST_ROWS = 4


def summary_kind(last: Floats, sums: Floats, counts: Floats) -> str | None:
    """Return "sums" or "means" if the last row summarises the earlier ones, and else None."""
    if counts.max() < _FEWEST_ROWS or not last.any():
        return None
    if np.allclose(last, sums, rtol=1e-3):
        return "sums"
    if np.allclose(last, sums / np.maximum(counts, 1), rtol=5e-3):
        return "means"
    return None


def refuse_summed_flags(columns: Columns, places: list[int]) -> None:
    """Refuse a last row that sums columns of flags, which makes them look like rewards."""
    tables = [as_numbers(columns.cells[place]) for place in places]
    flags = np.nan_to_num([column for column in tables if np.isin(column[:-1], (0, 1)).all()])
    if len(flags) < 2:
        return
    earlier = flags[:, :-1]
    counts = np.full(len(flags), earlier.shape[1], np.float64)
    is_race = np.isin(flags[:, -1], (0, 1)).all()
    if not is_race and (kind := summary_kind(flags[:, -1], earlier.sum(axis=1), counts)):
        raise InputError(f"The last row holds the {kind} of the rows before it: delete that row.")
