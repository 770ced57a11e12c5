"""The order of a table's rows, as a column of numbers, labels or dates gives it."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.text import name_of, text_of
from honeyjar_env.reading.cells import Cell
from honeyjar_env.reading.dates import HOURS_FIRST, Unreadable, date_readings, like_a_date
from honeyjar_env.reading.header import EPISODE_NAMES
from honeyjar_env.reading.layout import Layout
from honeyjar_env.reading.options import IN_FILE_ORDER, BadCell, ReadOptions, Stop
from honeyjar_env.reading.table import DATE, NUMBER, Column, is_function, keys_of, place_in_order

_MOST_STRAYS = 5  # cells of a clock that are no times
_MOST_DATES = 50_000  # of a clock; those that are not ISO dates are slow to read
_FEWEST_VALUES = 8  # from which a shape is no coincidence
_MOST_CLOCKS = 3
_MOST_CANDIDATES = 12  # since they are compared in pairs
_CLOCKS = re.compile(
    r"((start|end|wall|unix|epoch|block|log|global|created|updated)_?)?"
    r"(date|time|datetime|timestamp|ts|at|onset|start|begin|year|week|day|step|timestep|tick|turn|"
    r"slot|frame|iter|iteration|epoch|block|height|number|no|seq|sequence|episode|race|round|period|"
    r"trial|match)s?(_?(id|no|number|index|s|ms|sec|utc))?\.?"
)


def episode_numbers(column: Column, options: ReadOptions) -> tuple[Floats, bool]:
    """Return a number for each row's episode, and whether those numbers put the races in order."""
    kind = NUMBER if column.is_numbers else place_in_order(text_of(column.cells[0]))[0]

    def value_of(cell: Cell) -> float:
        found, value = place_in_order(text_of(cell), options.decimal_comma)
        if not text_of(cell) or (kind and found != kind and not column.is_dates):
            raise BadCell(
                f"{name_of(cell)[:60]!r} does not fit the episodes in column {column.name!r}",
                {} if options.episode_column else {"If each row is a race": IN_FILE_ORDER},
            )
        return value if found == kind else math.nan

    numbers = by_row(column, column.meanings(value_of, math.nan))
    if kind and not np.isnan(numbers).any():
        return numbers, True
    labels, texts = _in_order_of_appearance(column)
    first_rows = column.rows[np.unique(labels, return_index=True)[1]]
    by_reading = _ranks_in_time(texts, first_rows, column, options)
    if by_reading is None:
        return labels.astype(float), False
    return by_reading[labels], True


def by_row(column: Column, of_labels: Sequence[float]) -> Floats:
    """Return each row's number, given that of each label."""
    numbers = np.array([*of_labels, math.nan])[column.codes]
    is_value = column.codes < 0
    if is_value.any():
        np.copyto(numbers, column.own_values(), where=is_value)
    return numbers


def _in_order_of_appearance(column: Column) -> tuple[Ints, list[str]]:
    import pandas

    identities, texts = column.identities()
    labels, order = pandas.factorize(identities)
    return labels, [texts[place] for place in order.tolist()]


def _ranks_in_time(
    texts: list[str], rows: Ints, column: Column, options: ReadOptions
) -> Floats | None:
    """Rank labels in time if they are dates, and stop if their order is in doubt."""
    if sum(map(like_a_date, texts)) <= len(texts) / 2:
        return None
    try:
        by_reading = date_readings(texts, options.day_first)
    except Unreadable as error:
        place, cause = error.args
        raise InputError(
            f"Row {rows[place]:,}: cannot sort by {texts[place]!r} in column {column.name!r}, as "
            f"{cause}. Correct it, or write dates as 2025-01-31."
        ) from None
    found = [
        np.unique(times, return_inverse=True)[1].astype(float) for times in by_reading.values()
    ]
    cause = "the day or the month is first"
    ways = {"If the day is first": {"day_first": True}, "If the month is": {"day_first": False}}
    if HOURS_FIRST in by_reading:  # a file that is in order needs no answer
        found = [ranks for ranks in found if (np.diff(ranks) >= 0).all()][:1] or found
        cause = "hours or minutes are first, unless all times are written as hh:mm:ss"
        ways = {}
    if len(found) > 1 and (differ := np.flatnonzero(found[0] != found[1])).size:
        raise Stop(
            f"Row {rows[differ[0]]:,}: in {texts[differ[0]]!r} either {cause}. No row says which, "
            "and the order depends on it.",
            ways,
        )
    return found[0]


def first_going_back(times: Floats, games: NDArray[Any] | None) -> int | None:
    """Return the first row whose time is before that of an earlier row of its game."""
    known = np.flatnonzero(~np.isnan(times)) if np.isnan(times).any() else None
    if games is not None:
        rows = np.arange(len(times)) if known is None else known
        known = rows[np.argsort(games[rows], kind="stable")]
    if known is not None:
        times = times[known]
    goes_back = times[1:] < times[:-1]
    if games is not None:
        goes_back &= np.diff(games[known]) == 0
    back = np.flatnonzero(goes_back) + 1
    return int((back if known is None else known[back]).min()) if len(back) else None


# Columns that the layout does not use may show that the rows are out of order, or are ties.


def check_clocks(layout: Layout, games: NDArray[Any] | None, options: ReadOptions) -> None:
    """Stop if an unused clock goes back, or if it gives several rows the same time."""
    clocks = _clocks(layout)[:_MOST_CLOCKS]
    repeats = []
    for clock in clocks:
        ways = _times(clock, options)
        backs = [first_going_back(times, games) for times in ways]
        by_clock = {"episode_column": clock.name}
        if ways and None not in backs:
            raise Stop(
                f"Column {clock.name!r} goes back in row {clock.rows[max(filter(None, backs))]:,}.",
                {
                    "If it gives the order of the races": by_clock,
                    "If the file's order is right": _as_it_is(layout),
                },
            )
        if ways:
            times = ways[backs.index(None)]
            repeats.append(times[1:] == times[:-1])
    if not repeats or layout.has_rounds or layout.agent:
        return
    is_repeat = np.logical_and.reduce(repeats)
    if games is not None:
        is_repeat &= games[1:] == games[:-1]
    if is_repeat.any() and not _is_coarse(layout, is_repeat):
        readings = {"If each row is a race": IN_FILE_ORDER}
        if layout.winner:
            readings["If the rows of one time are one race"] = {"episode_column": clocks[0].name}
        row = clocks[0].rows[is_repeat.argmax() + 1]
        raise Stop(f"Row {row:,} has the same {clocks[0].name!r} as the row before it.", readings)


def _as_it_is(layout: Layout) -> dict[str, Any]:
    return {"episode_column": layout.episode.name} if layout.episode else IN_FILE_ORDER


def _is_coarse(layout: Layout, is_repeat: Bools) -> bool:
    """Return whether an agent wins again after another at one time, as on one day of many races."""
    winners = layout.winner.sample if layout.winner else []
    seen: set[str] = set()
    for row, winner in enumerate(winners):
        if not (row and is_repeat[row - 1]):
            seen = set()
        if winner in seen and winner != winners[row - 1]:
            return True
        seen.add(winner)
    return False


def _times(column: Column, options: ReadOptions) -> list[Floats]:
    """Return each row's time under every way to read a clock, with NaN for a few stray cells."""
    placed = [place_in_order(text_of(label), options.decimal_comma) for label in column.labels]
    kinds = Counter(place_in_order(text_of(cell))[0] for cell in column.cells if name_of(cell))
    kind = max(kinds, key=kinds.__getitem__, default="")
    if kind and not (kind == DATE and "" in kinds and len(column.labels) < _MOST_DATES):
        return [by_row(column, [value if found == kind else math.nan for found, value in placed])]
    codes = list(dict.fromkeys(column.codes[:_MOST_DATES].tolist()))
    codes = [code for code in codes if code >= 0 and like_a_date(name_of(column.labels[code]))]
    for _ in range(min(_MOST_STRAYS, len(codes) // 2) + 1 if codes else 0):
        try:
            texts = [name_of(column.labels[code]) for code in codes]
            found = date_readings(texts, options.day_first)
        except Unreadable as error:
            del codes[error.args[0]]
            continue
        of_labels = np.full((len(found), len(column.labels) + 1), np.nan)
        of_labels[:, codes] = list(found.values())
        return list(of_labels[:, column.codes])
    return []


def _clocks(layout: Layout) -> list[Column]:
    """Return the unused columns that look like clocks, and are constant within each race."""
    episodes = [layout.episode] if layout.episode else []
    unused = [column for column in layout.unused if not column.is_flags]
    if episodes:
        races = keys_of([*layout.groups, *episodes])
        unused = [column for column in unused if is_function(races, column.sample)]
    clocks = [column for column in unused if _is_clock(column, layout.has_rounds)]
    # A learning curve has the shape of a time too, so shapes count only if no name says more.
    if not any(_CLOCKS.fullmatch(column.heading) for column in clocks + episodes):
        varied = list(filter(_is_varied, unused))[:_MOST_CANDIDATES]
        for column in varied:
            starts_an_interval = any(_is_interval(column, end) for end in varied)
            if column not in clocks and (starts_an_interval or _has_a_trend(column)):
                clocks.append(column)
    clocks = clocks[:_MOST_CANDIDATES]
    starts = [c for c in clocks + episodes if c.heading not in {*EPISODE_NAMES, "", "index", "id"}]
    return [end for end in clocks if not any(_is_interval(start, end) for start in starts)]


def _is_clock(column: Column, has_rounds: bool) -> bool:
    """Return whether a column is a clock, by its dates, its name or its consecutive numbers."""
    if column.is_dates:
        return True
    if has_rounds and not _has_a_trend(column):  # such as a reaction time
        return False
    numbers = column.numbers
    are_whole = len(set(numbers)) == len(numbers) >= _FEWEST_VALUES and (numbers % 1 == 0).all()
    is_a_counter = are_whole and np.ptp(numbers) < 1.2 * len(numbers)
    return bool(is_a_counter or _CLOCKS.fullmatch(column.heading))


def _is_varied(column: Column) -> bool:
    distinct = len(np.unique(column.numbers))
    return distinct >= max(len(column.sample) / 4, _FEWEST_VALUES)


def _has_a_trend(column: Column) -> bool:
    """Return whether numbers mostly rise or mostly fall, as times in a sorted file do."""
    steps = np.diff(column.numbers[~np.isnan(column.numbers)])
    rises = steps[steps != 0] > 0
    return bool(len(rises) and not 0.1 < rises.mean() < 0.75)


def _is_interval(start: Column, end: Column) -> bool:
    """Return whether the `end` column is slightly later than `start` in every sampled row."""
    times = np.array([start.numbers, end.numbers])
    if start.is_dates and end.is_dates:
        texts = [text for pair in keys_of([start, end]) if all(pair) for text in pair]
        try:
            both = date_readings(texts, None)
        except Unreadable:
            return False
        times = next(iter(both.values())).reshape(-1, 2).T
    starts, ends = times[:, ~np.isnan(times).any(axis=0)]
    lengths = ends - starts
    if len(starts) < 2 or lengths.min() < 0 or lengths.max() == 0:
        return False
    return bool(np.median(lengths) <= np.ptp(starts) / 2)
