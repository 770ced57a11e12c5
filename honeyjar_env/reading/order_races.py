"""The episode column as numbers that put races in order."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from honeyjar_env.base.checks import Floats, InputError
from honeyjar_env.base.text import name_of
from honeyjar_env.reading.parse_cells import Cell, number_of

MAX_LABELS = 2_000_000
_NUMBERED = re.compile(r"(\D+)(\d{1,15})")


class Episodes:
    """Numbers, ISO dates and labels such as `ep12` can be sorted. Other labels cannot."""

    def __init__(self, column: str, numeric: bool) -> None:
        self._column, self.kind = column, "number" if numeric else ""
        self._labels: dict[str, int] = {}

    def numbers(self, cells: Sequence[Cell]) -> Floats:
        if self.kind in ("", "number"):
            try:
                numbers = np.array(cells, np.float64)
            except (TypeError, ValueError):
                pass
            else:
                if numbers.ndim == 1 and (np.abs(numbers) < 2**53).all():
                    self.kind = "number"
                    return numbers
        return np.array([self._number(name_of(cell)) for cell in cells], np.float64)

    def _number(self, text: str) -> float:
        kind, number = self._parse(text)
        self.kind = self.kind or kind
        if self.kind == "label" and text and len(self._labels) < MAX_LABELS:
            return self._labels.setdefault(text, len(self._labels))
        if kind != self.kind or kind == "label" or abs(number) >= 2**53:
            raise InputError(
                f"{text!r} does not fit the episodes in column {self._column!r}: correct or delete "
                "that row, or pass --episode-column none for a race per row."
            )
        return number

    @staticmethod
    def _parse(text: str) -> tuple[str, float]:
        if (number := number_of(text)) is not None:
            return "number", number
        if found := _NUMBERED.fullmatch(text):
            return f"numbered {found[1].casefold()}", float(found[2])
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            return "label", 0.0
        return "date", moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
