"""A first look at a table: its header and a sample of its rows."""

from collections.abc import Collection, Sequence

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.errors import InputError, listing, suggestion
from honeyjar_env.base.parse_numbers import number_of
from honeyjar_env.base.text import name_of
from honeyjar_env.reading.cells.parse_cells import Row, flag_of, heading_of
from honeyjar_env.reading.layouts.find_header import INDEX_NAMES
from honeyjar_env.reading.options import Column

Key = tuple[str, ...]


class Columns:
    """The header and a sample of the rows, column by column."""

    def __init__(self, header: Row | None, sample: list[Row]) -> None:
        width = max(map(len, sample), default=0) if header is None else len(header)
        self.names = list(map(name_of, header or range(1, width + 1)))
        self.cells = [
            [row[place] if place < len(row) else "" for row in sample] for place in range(width)
        ]
        self.values = [list(map(name_of, cells)) for cells in self.cells]
        self.filled = [p for p in range(width) if any(self.values[p]) or (header and self.names[p])]

    def place(self, column: Column | None, flag: str) -> int | None:
        if column is None:
            return None
        found = [p for p, name in enumerate(self.names) if name == str(column)]
        found = found or self.called({heading_of(column)}, range(len(self.names)))
        if str(column).isdigit() and (isinstance(column, int) or not found):
            found = [int(column) - 1] if 1 <= int(column) <= len(self.names) else []
        if len(found) != 1:
            problem = "several columns are called" if found else "there is no column"
            raise InputError(
                f"{flag}: {problem} {column!r}.{'' if found else suggestion(column, self.names)} "
                f"Give a position from 1, or one of: {listing(self.names, 20)}."
            )
        return found[0]

    def called(self, names: Collection[str], among: Collection[int]) -> list[int]:
        return [place for place in among if heading_of(self.names[place]) in names]

    def keys(self, places: Sequence[int | None]) -> list[Key]:
        """Return each row's values in the given columns."""
        chosen = [self.values[place] for place in places if place is not None]
        return list(zip(*chosen, strict=True))

    def numbers(self, place: int) -> Floats:
        """Return the numbers in a column, skipping the cells that hold none."""
        return np.array([n for n in map(number_of, self.values[place]) if n is not None], float)

    def is_flags(self, place: int, strays: int = 0) -> bool:
        """Return whether a column holds flags, allowing `strays` words among over ten cells."""
        values = self.values[place]
        others = [value for value in values if value and flag_of(value) is None]
        few = len(others) <= strays * (len(values) > 10)
        return few and all(number_of(value) is None for value in others)

    def is_numbers(self, place: int) -> bool:
        return len(self.numbers(place)) > len(self.values[place]) / 2

    def has_numbers(self, place: int) -> bool:
        return any(number_of(value) is not None for value in self.values[place])

    def repeats(self, place: int) -> bool:
        return len(set(self.values[place])) < len(self.values[place])

    def counts_up(self, place: int) -> bool:
        """Return whether a column counts 1, 2, 3, with few repeats or restarts."""
        steps = self._steps(place)
        return steps.count(1) >= max(0.9 * len(steps), 2)

    def counts_runs(self, place: int) -> bool:
        """Return whether a column numbers runs of rows, as in 1, 1, 2, 3, 3."""
        return set(self._steps(place)) == {0, 1} and not self.is_flags(place)

    def is_index(self, place: int) -> bool:
        """Return whether a column only labels the rows."""
        values = self.values[place]
        labels = self.called(INDEX_NAMES, [place]) or (len(values) > 3 and not self.is_flags(place))
        return bool(labels) and not self.repeats(place)

    def _steps(self, place: int) -> list[float]:
        return list(np.diff(self.numbers(place)).tolist())


def is_function(inputs: Sequence[object], outputs: Sequence[object]) -> bool:
    return len(set(zip(inputs, outputs, strict=True))) == len(set(inputs))
