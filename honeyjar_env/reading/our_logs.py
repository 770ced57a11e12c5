"""Reads the logs that we write, also after an editor or a spreadsheet has saved them."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, dropwhile
from typing import IO, Any

from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.logs.format import (
    AMOUNTS_COLUMN,
    COLUMNS,
    MARK,
    MAX_OWN_LINE,
    REWARD_COLUMN,
    STEP_COLUMNS,
    Header,
    is_own,
)
from honeyjar_env.logs.read import OwnLog
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.winning import cannot_tell
from honeyjar_env.reading.cells import Row, heading_of
from honeyjar_env.reading.options import ReadOptions
from honeyjar_env.reading.result import Log
from honeyjar_env.reading.text_files import lines_of

_START_OF_THE_TABLE = re.compile(
    r"(?i)^[0-9]+,[0-9]|rows are missing|winners\W*([,;\t]|$)|[,;\t]\W*winners"
)
_COLUMN_ORDER = (*COLUMNS[:2], *STEP_COLUMNS[1:], REWARD_COLUMN, AMOUNTS_COLUMN)


def own_lines(text: IO[str]) -> Iterator[str]:
    """Return the lines of one of our logs as it was written, from its header on."""
    lines = dropwhile(lambda line: not is_own(line), lines_of(text, MAX_OWN_LINE))
    header = next(lines, "")
    titles = next(filter(_START_OF_THE_TABLE.search, lines), "")
    separator = max(",;\t", key=titles.count)
    names = [heading_of(name.strip('" \r\n')) for name in titles.split(separator)]
    is_in_order = names == sorted(names, key=_place_of)
    if separator == "," and is_in_order and header.startswith(MARK):
        return chain([header.rstrip(",\r\n"), titles], lines)
    rows = (_cells_of(line, separator) for line in chain([header, titles], lines))
    return lines_of_own_rows(rows, separator)


def _cells_of(line: str, separator: str) -> Row:
    if line.startswith("# honeyjar"):  # a spreadsheet would have quoted it
        return [line.rstrip(f"{separator}\r\n")]
    return next(csv.reader([line], delimiter=separator), [])


def lines_of_own_rows(rows: Iterable[Row], separator: str = ",") -> Iterator[str]:
    """Join the cells of one of our logs into lines again, with the columns in their own order."""
    places: list[int] = []
    for row in dropwhile(lambda row: not is_own("".join(row[:1])), rows):
        if "".join(row[:1]).startswith("#"):  # a spreadsheet splits these lines at their commas
            yield ",".join(row).rstrip(",") + "\n"
            continue
        names = list(map(heading_of, row))
        if COLUMNS[0] in names:
            places = sorted(range(len(names)), key=lambda place: _place_of(names[place]))
        cells = (row[place] if place < len(row) else "" for place in places)
        yield separator.join(f'"{cell}"' if "," in cell else cell for cell in cells) + "\n"


def _place_of(name: str) -> int:
    return _COLUMN_ORDER.index(name) if name in _COLUMN_ORDER else len(_COLUMN_ORDER)


def read_own(lines: Iterator[str], options: ReadOptions, scoring: dict[str, Any]) -> Log:
    others = replace(options, group_by=None, encoding=None, sheet=None, agents=None, capacity=None)
    if others != ReadOptions() or options.groups not in ([], ["match"]):
        raise InputError(
            "A honeyjar log describes itself: of the layout flags, keep --group-by match."
        )
    header = Header.parse(next(lines))
    logged = header.scorer
    if options.agents not in (None, logged.n_agents) and options.cast != logged.agents:
        raise InputError(f"This log has the agents {listing(logged.agents)}: leave out --agents.")
    log = OwnLog(header, lines)
    if not log.matches:
        raise InputError("This log holds no races: score it once its run has played some.")
    if log.doubt:
        raise InputError(f"This log has no scores. {cannot_tell(log.doubt)}")
    notes = list(log.notes)
    shown = list(log.matches) if options.groups else [log.reported]
    if discarded := [number for number in log.matches if not log.is_in_force(number)]:
        notes.append(_rolled_back(discarded))
    if len(shown) < len(log.matches):
        last = "last finished" if log.finished else "last"
        notes.append(f"the {last} of {len(log.matches)} matches (--group-by match gives each)")
    for number in shown:
        if skipped := log.match(number).first_race:
            notes.append(f"the {skipped:,} races before a checkpoint are not in this log")
    if header.merge_repeats:
        notes.append("repeats were merged")
    scorer = Scorer(logged.agents, **logged.options | scoring)
    if options.groups:
        games = {str(match): log.series(match, scorer, options.capacity) for match in shown or [0]}
    else:
        games = {str(log.reported): log.reported_series(scorer, options.capacity)}
    return Log(games, bool(options.groups), "a honeyjar log", notes)


def _rolled_back(numbers: list[int]) -> str:
    if numbers == list(range(len(numbers))):
        return f"the matches before number {len(numbers):,} were rolled back"
    return f"the matches {listing(numbers, 5)} were rolled back"
