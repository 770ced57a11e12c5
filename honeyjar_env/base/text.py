"""Functions that normalise users' text for comparison, and escape it for display."""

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
