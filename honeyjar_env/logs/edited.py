"""Restores the lines of one of our logs after an editor or a spreadsheet has saved it."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile

from honeyjar_env.base.errors import InputError
from honeyjar_env.base.text import Marks, name_of
from honeyjar_env.logs.format import (
    AMOUNTS_COLUMN,
    COLUMNS,
    MARK,
    REWARD_COLUMN,
    STEP_COLUMNS,
    is_own,
)

_START_OF_THE_TABLE = re.compile(
    r"(?i)^[0-9]+,[0-9]|rows are missing|winners\W*([,;\t]|$)|[,;\t]\W*winners"
)
_COLUMN_ORDER = (*COLUMNS[:2], *STEP_COLUMNS[1:], REWARD_COLUMN, AMOUNTS_COLUMN)
_SEPARATED_BY_SEMICOLONS = re.compile(r'[" 0-9]+;')
_CELL_AFTER_TAB = r'\t"?'
_QUOTED_CELL_AFTER_COMMA = r', *"'
_NUMBER_WITH_COMMA = r"[-+ ]*[0-9.]+,[0-9]"
_UNCLEAR_COMMA = re.compile(f"({_CELL_AFTER_TAB}|{_QUOTED_CELL_AFTER_COMMA}){_NUMBER_WITH_COMMA}")
_FIX = "save it with a decimal point and without thousands separators, or use the unedited log."


def own_lines(lines: Iterator[str]) -> Iterator[str]:
    """Return the lines of one of our logs as it was written, from its header on."""
    lines = dropwhile(lambda line: not is_own(line), lines)
    header = next(lines, "")
    titles = next(filter(_START_OF_THE_TABLE.search, lines), "")
    separator = max(",;\t", key=titles.count)
    names = list(map(plain_cell, titles.split(separator)))
    is_in_order = names == sorted(names, key=_place_of)
    if separator == "," and is_in_order and header.startswith(MARK):
        return chain([header.rstrip(",\r\n"), titles], lines)
    rows = (_cells_of(line, separator) for line in chain([header, titles], lines))
    return lines_of_own_rows(rows, separator)


def _cells_of(line: str, separator: str) -> list[str]:
    if line.startswith("# honeyjar"):  # a spreadsheet would have quoted it
        return [line.rstrip(f"{separator}\r\n")]
    return next(csv.reader([line], delimiter=separator), [])


def lines_of_own_rows(rows: Iterable[list[str]], separator: str = ",") -> Iterator[str]:
    """Join the cells of one of our logs into lines again, with the columns in their own order."""
    places: list[int] = []
    for row in dropwhile(lambda row: not is_own("".join(row[:1])), rows):
        if "".join(row[:1]).startswith("#"):  # a spreadsheet splits these lines at their commas
            yield ",".join(row).rstrip(",") + "\n"
            continue
        names = list(map(plain_cell, row))
        if COLUMNS[0] in names:
            places = sorted(range(len(names)), key=lambda place: _place_of(names[place]))
        cells = (row[place] if place < len(row) else "" for place in places)
        yield separator.join(f'"{cell}"' if "," in cell else cell for cell in cells) + "\n"


def _place_of(name: str) -> int:
    return _COLUMN_ORDER.index(name) if name in _COLUMN_ORDER else len(_COLUMN_ORDER)


def plain_cell(cell: str) -> str:
    """Return a cell in lower case, without its quotes or a spreadsheet's `.0`."""
    return name_of(cell.strip('" \r\n')).lower()


class DecimalMarks:
    """The decimal marks of one log's rewards and amounts, from the given column on."""

    def __init__(self, column: int) -> None:
        self._column = column
        self._marks = Marks()

    def with_decimal_point(self, line: str) -> str:
        """Return a row with a decimal point in its reward, so that the reward stays one cell.

        Between semicolons, a comma is taken as a decimal mark, which `check` must then confirm.
        Elsewhere, a number with a comma raises `InputError`.
        """
        if _SEPARATED_BY_SEMICOLONS.match(line):
            cells = line.replace('"', "").split(";")
            self._marks.see([cell for cell in cells[self._column :] if len(cell.split()) == 1])
            return line.replace(",", ".")
        if _UNCLEAR_COMMA.search(line):
            raise InputError(f"The log's row {line[:60]!r} has a comma inside a number: {_FIX}")
        return line

    def check(self) -> None:
        """Raise `InputError` if a reward such as `1,234` may be a thousand times what was read."""
        conventions = self._marks.possible(point_is_usual=True)
        for mark, cell in self._marks.doubtful.items():
            is_decimal_comma = mark == ","
            if conventions != [is_decimal_comma]:
                raise InputError(
                    f"The log's number {cell!r} may have a thousands separator: {_FIX}"
                )
