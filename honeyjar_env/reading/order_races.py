"""The episode column as numbers that put races in order."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.parse_numbers import number_of
from honeyjar_env.base.text import name_of, text_of
from honeyjar_env.reading.cells.faults import bad_cell
from honeyjar_env.reading.cells.parse_cells import Cell
from honeyjar_env.reading.cells.parse_dates import (
    HOURS_FIRST,
    MONTH,
    Unreadable,
    like_a_date,
    readings,
)
from honeyjar_env.reading.options import ReadOptions

MAX_LABELS = 2_000_000
_NUMBERED = re.compile(r"(\D+)(\d{1,15})")


class Episodes:
    """A parser of the episode column, which orders numbers, ISO dates and labels like `ep12`.

    Other labels are numbered as they come, until `ranks` can tell whether they are dates.
    """

    def __init__(self, column: str, numeric: bool, options: ReadOptions | None = None) -> None:
        self._column = column
        self.kind = "number" if numeric else ""
        self._options = options or ReadOptions()
        self._labels: dict[str, int] = {}
        self._rows: list[int] = []  # where each label is first seen

    def numbers(self, cells: Sequence[Cell], rows: Sequence[int] = ()) -> Floats:
        if self.kind in ("", "number") and not self._options.decimal_comma:
            try:
                numbers = np.array(cells, np.float64)
            except (TypeError, ValueError):
                pass
            else:
                if numbers.ndim == 1 and (np.abs(numbers) < 2**53).all():
                    self.kind = "number"
                    return numbers
        places = zip(cells, rows or [0] * len(cells), strict=True)
        return np.array([self._number(cell, row) for cell, row in places], np.float64)

    def readings(self, strays: int = 0) -> dict[str, Floats]:
        """Rank the labels in time under each interpretation, or return {} if they are no dates.

        Up to `strays` labels may be unreadable, and get the rank NaN.
        """
        texts = list(self._labels)
        if sum(map(like_a_date, texts)) <= len(texts) / 2:
            return {}
        while True:
            try:
                found = readings(texts, self._options.day_first)
                break
            except Unreadable as error:
                place, cause = error.args
                if len(self._labels) - len(texts) >= min(strays, len(texts) // 2):
                    raise InputError(
                        f"Row {self._rows[place]:,}: cannot sort by {texts[place]!r} in column "
                        f"{self._column!r}, as {cause}. Correct it, or write dates as 2025-01-31."
                    ) from None
                del texts[place]
        ranks = {order: np.full(len(self._labels), np.nan) for order in found}
        places = list(map(self._labels.__getitem__, texts))
        for order, times in found.items():
            ranks[order][places] = np.unique(times, return_inverse=True)[1]
        return ranks

    def ranks(self) -> Floats | None:
        """Rank the labels in time if they are dates, and refuse them if the order is ambiguous."""
        by_reading = self.readings()
        found = list(by_reading.values())
        cause = "the day or the month is first"
        fix = "pass --day-first or --month-first"
        if HOURS_FIRST in by_reading:  # a file that is in order needs no answer
            found = [ranks for ranks in found if (np.diff(ranks) >= 0).all()][:1] or found
            cause = "hours or minutes are first"
            fix = "write all times as hh:mm:ss"
        if len(found) > 1 and (differ := np.flatnonzero(found[0] != found[1])).size:
            raise InputError(
                f"Row {self._rows[differ[0]]:,}: in {list(self._labels)[differ[0]]!r} either "
                f"{cause}, no row says which, and the order depends on it: {fix}."
            )
        return found[0] if found else None

    def _number(self, cell: Cell, row: int) -> float:
        text = name_of(cell)
        if self.kind != "label":
            kind, number = self._parse(text_of(cell))
            self.kind = self.kind or kind
            if kind == self.kind and kind != "label" and abs(number) < 2**53:
                return number
        if self.kind != "label" or not text or len(self._labels) == MAX_LABELS:
            for_one = "correct or delete that row"
            if self._options.episode_column is None:
                for_one += ", or pass --episode-column none for a race per row"
            for_many = "pass --episode-column with another column, or with none for a race per row"
            cause = f"{text[:60]!r} does not fit the episodes in column {self._column!r}"
            raise bad_cell(cause, for_one, for_many)
        if text not in self._labels:
            self._rows.append(row)
        return self._labels.setdefault(text, len(self._labels))

    def _parse(self, text: str) -> tuple[str, float]:
        if (number := number_of(text, self._options.decimal_comma)) is not None:
            return "number", number
        if (found := _NUMBERED.fullmatch(text)) and not re.search(MONTH, found[1]):
            return f"numbered {found[1].casefold()}", float(found[2])
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            return "label", 0.0
        return "date", moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
