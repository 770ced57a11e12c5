"""Users' text: normalised for comparison, parsed as numbers, and escaped for display."""

import html
import re
import unicodedata
from collections.abc import Iterable, Sequence

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_WHOLE = re.compile(r"\+?(-?\d+)(\.0*)?")
_SCIENTIFIC = re.compile(r"-?\d(\.\d+)?[eE]\+\d\d")


def text_of(cell: object) -> str:
    """Return a cell as text, without invisible characters or surplus whitespace."""
    if cell is None:
        return ""
    return " ".join(unicodedata.normalize("NFC", str(cell)).translate(_INVISIBLE).split())


def name_of(cell: object) -> str:
    """Return a cell as an agent's name: like `text_of`, but with `1.0` written as `1`."""
    text = text_of(cell)
    if _SCIENTIFIC.fullmatch(text):  # as numpy.savetxt writes every number
        text = repr(float(text))
    found = _WHOLE.fullmatch(text)
    return found[1] if found else text


def printable(text: object, most: int | None = None) -> str:
    """Escape control characters, so that a name cannot disturb a terminal or a page."""
    shown = str(text)
    if not shown.isprintable():  # checked first, since long image data passes through here too
        shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in shown)
    return shown if most is None or len(shown) <= most else shown[: most - 1] + "…"


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]], caption: str = "") -> str:
    """Return an HTML table for notebooks, in which MathJax ignores dollar signs."""

    def line(tag: str, cells: Sequence[str]) -> str:
        style = 'style="text-align: left"'
        return "".join(f"<{tag} {style}>{html.escape(printable(c))}</{tag}>" for c in cells)

    body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    top = line("caption", [caption] if caption else []) + f"<tr>{line('th', header)}</tr>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{top}{body}</table>'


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
