"""Columns that were not read, but that show that the table may mean something else."""

import re
from collections.abc import Iterator

from honeyjar_env.base.errors import listing
from honeyjar_env.base.text import name_of
from honeyjar_env.reading.cells.parse_cells import heading_of
from honeyjar_env.reading.layouts.layout import Layout
from honeyjar_env.reading.layouts.sample_columns import Columns
from honeyjar_env.reading.options import ReadOptions, flag_text

_DEMAND = re.compile(r"(is_)?(want(s|ed|ing)?|ask(s|ed|ing|ers)|request(ed|ing)|demand|queued)")
_TIME_OF_REQUEST = re.compile(r"submi|arriv|request|enqueue|queued|created|eligible|joined")
_WAITING_TIME = re.compile(r"wait|queue_?(time|delay|dur)|time_?in_?queue")
_TIME_OF_SERVICE = re.compile(r"start|begin|serv(ed|ice)|dispatch|schedul|pick_?up|answer|finish")
_KINDS_OF_RECORD = ("type", "event", "event_type", "kind", "record_type")


def other_meanings(columns: Columns, layout: Layout, options: ReadOptions) -> Iterator[str]:
    """Yield a warning for each sign that the table holds more than who won."""
    unused = [place for place in columns.filled if place not in layout.used]
    if options.capacity is not None and layout.wanted is None:
        yield from _unread_demand(columns, unused)
    yield from _requests(columns, unused if layout.episode is None else [*unused, layout.episode])
    if layout.winner is not None:
        yield from _winning_choices(columns, layout.winner, unused)


def _unread_demand(columns: Columns, unused: list[int]) -> Iterator[str]:
    for name in map(columns.names.__getitem__, unused):
        if _DEMAND.fullmatch(heading_of(name)):
            yield (
                f"Column {name!r} is not read, so everyone is assumed to want the resource. If it "
                f"says who asked, pass {flag_text('--wanted-column', name)}."
            )


def _requests(columns: Columns, places: list[int]) -> Iterator[str]:
    """Warn if the rows have two of a time of request, a waiting time and a time of service."""
    kinds = {}
    for place in places:
        values = columns.values[place]
        has_digits = any(re.search(r"\d", value) for value in values)
        for kind in (_WAITING_TIME, _TIME_OF_REQUEST, _TIME_OF_SERVICE):
            is_a_time = has_digits and (kind is _WAITING_TIME or not columns.is_flags(place))
            if is_a_time and kind.search(heading_of(columns.names[place])):
                kinds[kind] = columns.names[place]
                break
    if len(kinds) > 1:
        yield (
            f"The columns {listing(map(repr, kinds.values()))} suggest that this is a trace of "
            "requests, which is not read as such. The scores see only the order of the rows and "
            "not who was waiting, so even strict priority can look like turn-taking. To judge it, "
            "make a row for each step and agent, and pass --wanted-column with --capacity."
        )


def _winning_choices(columns: Columns, winner: int, unused: list[int]) -> Iterator[str]:
    """Warn if the winners are among the values that several players choose in one row."""
    winners = set(filter(None, columns.values[winner]))
    for place in unused:
        rows = [
            list(map(name_of, cell)) for cell in columns.cells[place] if isinstance(cell, tuple)
        ]
        has_repeats = any(len(set(row)) < len(row) for row in rows)
        if has_repeats and winners <= {choice for row in rows for choice in row}:
            yield (
                f"{listing(map(repr, sorted(winners)))} are scored as agents, but they may be "
                f"what the players chose in column {columns.names[place]!r}. If so, make a column "
                "that lists the players whose choice won, and pass it as --winner-column."
            )


def advice_on_mixed_records(columns: Columns) -> str | None:
    """Return how to choose one kind of record, if kinds with different keys are mixed."""
    for place in columns.called(_KINDS_OF_RECORD, columns.filled):
        keys: dict[str, set[int]] = {}
        for row, kind in enumerate(columns.values[place]):
            present = {key for key, cells in enumerate(columns.cells) if cells[row] is not None}
            keys.setdefault(kind, set()).update(present)
        if len(set(map(frozenset, keys.values()))) > 1:
            name = columns.names[place]
            usual = max(keys, key=columns.values[place].count)
            return (
                f"The records are of several kinds, with different keys ({listing(keys)}). Choose "
                f"the kind that holds the races, as in {flag_text('--where', f'{name}={usual}')}."
            )
    return None
