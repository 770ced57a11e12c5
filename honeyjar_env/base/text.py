"""Users' text, as it is compared and as it is shown."""

import html
import re
import unicodedata
from collections.abc import Iterable, Sequence

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_WHOLE = re.compile(r"\+?(-?\d+)(\.0*)?")
_SCIENTIFIC = re.compile(r"-?\d(\.\d+)?[eE]\+\d\d")


def text_of(cell: object) -> str:
    """The cell without stray spaces."""
    if cell is None:
        return ""
    return " ".join(unicodedata.normalize("NFC", str(cell)).translate(_INVISIBLE).split())


def name_of(cell: object) -> str:
    """The cell without stray spaces, and with `1` for `1.0`."""
    text = text_of(cell)
    if _SCIENTIFIC.fullmatch(text):  # as numpy.savetxt writes every number
        text = repr(float(text))
    found = _WHOLE.fullmatch(text)
    return found[1] if found else text


def printable(text: object, most: int | None = None) -> str:
    """Control characters are spelt out, so that no name can steer a terminal or break a page."""
    shown = str(text)
    if not shown.isprintable():  # a page's pictures pass through here too
        shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in shown)
    return shown if most is None or len(shown) <= most else shown[: most - 1] + "…"


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]], caption: str = "") -> str:
    """For notebooks. The class keeps MathJax from reading dollar signs in names."""

    def line(tag: str, cells: Sequence[str]) -> str:
        style = 'style="text-align: left"'
        return "".join(f"<{tag} {style}>{html.escape(printable(c))}</{tag}>" for c in cells)

    body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    top = line("caption", [caption] if caption else []) + f"<tr>{line('th', header)}</tr>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{top}{body}</table>'
