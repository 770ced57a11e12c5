"""Decides which of a table's unused columns are clocks, judging by most of their cells."""

import re

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.errors import InputError
from honeyjar_env.reading.cells.parse_cells import heading_of
from honeyjar_env.reading.cells.parse_dates import like_a_date
from honeyjar_env.reading.layouts.find_header import EPISODE_NAMES
from honeyjar_env.reading.layouts.layout import Layout
from honeyjar_env.reading.layouts.sample_columns import Columns, is_function
from honeyjar_env.reading.order_races import Episodes

MISSING = ("", "NA", "nan", "NaN", "NaT", "None", None)
_CLOCKS = re.compile(
    r"((start|end|wall|unix|epoch|block|log|global|created|updated)_?)?"
    r"(date|time|datetime|timestamp|ts|at|onset|start|begin|year|week|day|step|timestep|tick|turn|"
    r"slot|frame|iter|iteration|epoch|block|height|number|no|seq|sequence|episode|race|round|period|"
    r"trial|match)s?(_?(id|no|number|index|s|ms|sec|utc))?\.?"
)
_FEWEST_VALUES = 8  # from which a shape is no coincidence
_MOST_CANDIDATES = 12  # since they are compared in pairs


def clock_places(columns: Columns, layout: Layout) -> list[int]:
    """Return the unused columns that look like clocks and are constant within each race."""
    episodes = [] if layout.episode is None else [layout.episode]
    left_over = [p for p in columns.filled if p not in layout.used and not columns.is_flags(p)]
    if episodes:
        races = columns.keys([*layout.groups, *episodes])
        left_over = [place for place in left_over if is_function(races, columns.values[place])]
    has_rounds = bool(columns.called(EPISODE_NAMES, episodes))
    clocks = [p for p in left_over if _is_clock(columns, p, has_rounds)][:_MOST_CANDIDATES]

    # A learning curve has the shape of a time too, so shapes count only if no name says more.
    if not any(_is_called_a_time(columns, place) for place in clocks + episodes):
        varied = [place for place in left_over if _is_varied(columns, place)][:_MOST_CANDIDATES]
        for place in varied:
            starts_interval = any(_is_interval(columns, place, end) for end in varied)
            if place not in clocks and (starts_interval or _has_a_trend(columns.numbers(place))):
                clocks.append(place)

    counters = columns.called(EPISODE_NAMES | {"", "index", "id"}, clocks + episodes)
    starts = [place for place in clocks + episodes if place not in counters]
    return [end for end in clocks if not any(_is_interval(columns, start, end) for start in starts)]


def _is_called_a_time(columns: Columns, place: int) -> bool:
    return bool(_CLOCKS.fullmatch(heading_of(columns.names[place])))


def _is_clock(columns: Columns, place: int, has_rounds: bool) -> bool:
    """Return whether a column is a clock, by its dates, its name or its consecutive numbers."""
    values = [value for value in columns.values[place] if value not in MISSING]
    if sum(map(like_a_date, values)) > len(values) / 2:
        return True
    numbers = columns.numbers(place)
    if has_rounds and not _has_a_trend(numbers):  # such as a reaction time
        return False
    distinct = len(set(numbers))
    are_whole = distinct == len(values) >= _FEWEST_VALUES and (numbers % 1 == 0).all()
    return bool(are_whole and np.ptp(numbers) < 1.2 * distinct) or _is_called_a_time(columns, place)


def _is_varied(columns: Columns, place: int) -> bool:
    distinct = len(set(columns.numbers(place)))
    return distinct >= max(len(columns.values[place]) / 4, _FEWEST_VALUES)


def _has_a_trend(numbers: Floats) -> bool:
    """Return whether numbers mostly rise or mostly fall, as times in a sorted file do."""
    steps = np.diff(numbers)
    rises = steps[steps != 0] > 0
    return bool(len(rises) and not 0.1 < rises.mean() < 0.75)


def _is_interval(columns: Columns, start: int, end: int) -> bool:
    """Return whether the `end` column is slightly later than `start` in every row."""
    pairs = columns.keys([start, end])
    cells = [cell for pair in pairs if not set(pair) & set(MISSING) for cell in pair]
    episodes = Episodes("", False)
    try:
        times = episodes.numbers(cells)
        if episodes.kind == "label":
            times = next(iter(episodes.readings().values()))[times.astype(np.int64)]
    except (InputError, StopIteration):
        return False
    starts = times[::2]
    lengths = times[1::2] - starts
    if len(starts) < 2 or lengths.min() < 0 or lengths.max() == 0:
        return False
    return bool(np.median(lengths) <= np.ptp(starts) / 2)
