"""Separates the rows that are races from blank rows, repeated headers and those not asked for."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.base.memo import Memo
from honeyjar_env.base.text import name_of
from honeyjar_env.reading.cells.parse_cells import Row, flag_of, is_blank
from honeyjar_env.reading.layouts.layout import Layout
from honeyjar_env.reading.layouts.sample_columns import Columns
from honeyjar_env.reading.options import ReadOptions

Numbered = Iterable[tuple[int, Row]]


def chosen_rows(rows: Numbered, columns: Columns, options: ReadOptions) -> Numbered:
    """Yield the rows that meet `--where`. Several values for one column are alternatives."""
    tests: dict[tuple[int, bool], set[object]] = defaultdict(set)
    for column, equal, value in options.conditions:
        tests[columns.place(column, "--where") or 0, equal].add(_compared(value))
    compared = Memo(_compared)
    kept = False
    for number, row in rows:
        if all(
            (compared[row[place] if place < len(row) else ""] in values) == equal
            for (place, equal), values in tests.items()
        ):
            kept = True
            yield number, row
    if not kept:
        values_found = listing(
            dict.fromkeys(v for place, _ in tests for v in columns.values[place])
        )
        raise InputError(f"No row meets --where. The first rows hold: {values_found}.")


def _compared(cell: object) -> object:
    """Normalise a cell for comparison, so that `TRUE`, `true` and `1` are equal."""
    text = name_of(cell)
    return flag_of(text) if text.casefold() in ("true", "false", "0", "1") else text


class Sieve:
    """A filter that passes the rows which the layout can use, and counts the others."""

    def __init__(
        self, layout: Layout, header: Row | None, policy: str | None, keyed: bool, sparse: bool
    ) -> None:
        self._header = header
        self._policy = policy
        self._width = len(layout.names)
        self._needed = layout.used
        self._extra_is_harmless = keyed and not layout.seats
        self._blank_may_be_race = sparse
        self.skipped = 0
        self.other_fix = ", or pass --separator"

    def races(self, rows: Iterable[Row], first_number: int) -> Iterator[Row]:
        return self.sift(enumerate(rows, first_number))

    def sift(self, rows: Numbered) -> Iterator[Row]:
        """Yield each row that is a race, with its row number appended."""
        header = self._header
        width = self._width
        key = self._needed[0]  # seldom an empty cell
        held = 0  # blank rows wait: at the end of a file they mean nothing
        for number, row in rows:
            if len(row) == width and not held and None not in row and row != header:
                cell = row[key]
                if (cell and not (isinstance(cell, str) and cell.isspace())) or row == [""]:
                    row.append(number)
                    yield row
                    continue
            if is_blank(row) and row != [""]:
                held += 1
                continue
            yield from self._blank_rows(held, number - held)
            held = 0
            if row == header:
                self.skipped += 1
            else:
                yield from self._mended(row, number)
        self.skipped += held

    def _blank_rows(self, count: int, number: int) -> Iterator[Row]:
        if count and self._blank_may_be_race and self._is_empty_race(f"Row {number:,} is blank"):
            yield from ([*[""] * self._width, number + index] for index in range(count))
        else:
            self.skipped += count

    def _mended(self, row: Row, number: int) -> Iterator[Row]:
        if not (self._extra_is_harmless or is_blank(row[self._width :])):
            raise InputError(
                f"Row {number:,} has {len(row)} cells, and the table {self._width} columns: quote "
                f"cells that hold the separator{self.other_fix}."
            )
        row = [*row, *[None] * (self._width - len(row))]
        lacking = any(row[place] is None for place in self._needed)
        if lacking and not self._is_empty_race(f"Row {number:,} ({name_of(row[0])[:40]}) is short"):
            self.skipped += 1
        else:
            yield [*("" if cell is None else cell for cell in row), number]

    def _is_empty_race(self, what: str) -> bool:
        if self._policy is None:
            raise InputError(
                f"{what}, which may or may not be a race that nobody won: pass --blank-rows empty "
                "or --blank-rows skip."
            )
        return self._policy == "empty"
