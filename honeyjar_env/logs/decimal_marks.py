"""Restores the decimal points of the rewards in a log that a spreadsheet has saved again."""

import re

from honeyjar_env.base.errors import InputError
from honeyjar_env.base.parse_numbers import Marks

_SEPARATED_BY_SEMICOLONS = re.compile(r'[" 0-9]+;')
_CELL_AFTER_TAB = r'\t"?'
_QUOTED_CELL_AFTER_COMMA = r', *"'
_NUMBER_WITH_COMMA = r"[-+ ]*[0-9.]+,[0-9]"
_UNCLEAR_COMMA = re.compile(f"({_CELL_AFTER_TAB}|{_QUOTED_CELL_AFTER_COMMA}){_NUMBER_WITH_COMMA}")
_FIX = "save it with a decimal point and without thousands separators, or use the unedited log."


class DecimalMarks:
    """The decimal marks of one log's rewards, which are in the given column, counted from 0."""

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
            if len(cells) > self._column:
                self._marks.see([cells[self._column]])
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
                    f"The log's reward {cell!r} may have a thousands separator: {_FIX}"
                )
