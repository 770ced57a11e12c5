"""Numbers with a decimal point or a decimal comma, and which of the two a file uses."""

import re
from collections.abc import Iterable

from honeyjar_env.base.text import text_of

_EXPONENT = r"(?:[eE][-+]?\d\d?)?"
_WITH_POINT = re.compile(
    r"[-+]?(?:(?:\d+|[1-9]\d{0,2}(?:[, '\u2019]\d{3})+)(?:\.\d*)?|\.\d+)" + _EXPONENT
)
_WITH_COMMA = re.compile(r"[-+]?(?:\d+|[1-9]\d{0,2}(?:[. '\u2019]\d{3})+)(?:,\d+)?" + _EXPONENT)
_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 may be a thousand times as much
_FROM_POINT = str.maketrans("", "", ", '\u2019")
_FROM_COMMA = str.maketrans(",", ".", ". '\u2019")


def number_of(cell: object, decimal_comma: bool | None = None) -> float | None:
    """Parse a cell as a number, or return None. `decimal_comma` settles ambiguous cells.

    >>> number_of("0,8751"), number_of("1,234.5"), number_of("1.234", decimal_comma=True)
    (0.8751, 1234.5, 1234.0)
    """
    text = text_of(cell).replace("−", "-")
    fits_point = _WITH_POINT.fullmatch(text)
    if (decimal_comma or not fits_point) and _WITH_COMMA.fullmatch(text):
        return float(text.translate(_FROM_COMMA))
    return float(text.translate(_FROM_POINT)) if fits_point else None


class Marks:
    """The evidence in a file's numbers on whether it uses a decimal point or a decimal comma."""

    def __init__(self) -> None:
        self.doubtful: dict[str, str] = {}  # for each mark, a cell that fits both conventions
        self._comma_shown: set[bool] = set()

    def see(self, cells: Iterable[object]) -> None:
        texts = [cell for cell in cells if isinstance(cell, str)]
        joined = "".join(texts)
        if "," not in joined and "." not in joined:
            return
        if "," not in joined and self._comma_shown == {False} and "." in self.doubtful:
            return  # nothing is left to learn
        for text in map(str.strip, set(texts)):
            if _EITHER.fullmatch(text):
                mark = text[-4]
                self.doubtful[mark] = min(text, self.doubtful.get(mark, text))
            elif ("," in text or "." in text) and self._is_news(text):
                self._learn(text_of(text).replace("−", "-"))

    def possible(self, point_is_usual: bool) -> list[bool]:
        """Return the values of `decimal_comma` that fit the numbers seen so far."""
        if not self.doubtful:
            return [False]  # both give the same numbers
        if len(self._comma_shown) == 1:
            return list(self._comma_shown)
        if point_is_usual and not self._comma_shown and "," not in self.doubtful:
            return [False]
        return [False, True]

    def _is_news(self, text: str) -> bool:
        return "," in text or False not in self._comma_shown

    def _learn(self, text: str) -> None:
        if _WITH_POINT.fullmatch(text):
            self._comma_shown.add(False)
        elif _WITH_COMMA.fullmatch(text):
            self._comma_shown.add(True)
