"""Separates the rows that are races from blank rows and repeated headers."""

from collections.abc import Iterable, Iterator

from honeyjar_env.base.checks import InputError
from honeyjar_env.base.text import name_of
from honeyjar_env.reading.choose_layout import Layout
from honeyjar_env.reading.parse_cells import Row, is_blank


class Sieve:
    """Passes on rows that have every cell that the layout needs, and counts the others."""

    def __init__(
        self, layout: Layout, header: Row | None, policy: str | None, keyed: bool, sparse: bool
    ) -> None:
        self._header, self._policy, self._width = header, policy, len(layout.names)
        places = (layout.episode, *layout.groups, layout.agent, layout.winner, layout.flag)
        self._needed = [place for place in (*places, *layout.seats) if place is not None]
        self._extra_is_harmless = keyed and not layout.seats
        self._blank_may_be_race = sparse
        self.skipped = 0

    def races(self, rows: Iterable[Row], first_number: int) -> Iterator[Row]:
        header, width, key = self._header, self._width, self._needed[0]  # seldom an empty cell
        held = 0  # blank rows wait: at the end of a file they mean nothing
        for number, row in enumerate(rows, first_number):
            if len(row) == width and not held and None not in row and row != header:
                cell = row[key]
                if (cell and not (isinstance(cell, str) and cell.isspace())) or row == [""]:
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
            yield from ([""] * self._width for _ in range(count))
        else:
            self.skipped += count

    def _mended(self, row: Row, number: int) -> Iterator[Row]:
        if not (self._extra_is_harmless or is_blank(row[self._width :])):
            raise InputError(
                f"Row {number:,} has {len(row)} cells, and the table {self._width} columns: quote "
                "cells that hold the separator, or pass --separator."
            )
        row = [*row, *[None] * (self._width - len(row))]
        lacking = any(row[place] is None for place in self._needed)
        if lacking and not self._is_empty_race(f"Row {number:,} ({name_of(row[0])[:40]}) is short"):
            self.skipped += 1
        else:
            yield ["" if cell is None else cell for cell in row]

    def _is_empty_race(self, what: str) -> bool:
        if self._policy is None:
            raise InputError(
                f"{what}, which may or may not be a race that nobody won: pass --blank-rows empty "
                "or --blank-rows skip."
            )
        return self._policy == "empty"
