"""What the text of one cell means."""

import re
from collections.abc import Iterable
from itertools import accumulate
from typing import Any

from honeyjar_env.base.parse_numbers import number_of as number_of
from honeyjar_env.base.text import name_of

# Text; a list of names, in formats that have lists; or None where a row has no such cell.
Cell = str | tuple[str, ...] | None
Row = list[Any]  # of cells
ROW_NUMBER = -1  # a sifted row ends with its number in the file

TIE_WORDS = {"tie", "tied", "draw", "all", "both", "everyone", "everybody"}
EMPTY_WORDS = {"", "none", "nobody", "no one", "no winner", "empty", "null", "nan", "na", "n/a"}
EMPTY_WORDS |= {"-", "--", "–", "—", "#n/a", "<na>", "\\n"}
# These may be anything from a tie to an agent's name, so they only draw a warning.
CLASH_WORDS = {"collision", "collided", "conflict", "clash", "crash", "overlap", "multiple"}
IDLE_WORDS = {"idle", "timeout", "silence", "free", "unused", "error", "skip", "pass"}
OUTCOME_WORDS = CLASH_WORDS | IDLE_WORDS | {"done", "terminated", "truncated", "success", "failure"}
_FLAGS = dict.fromkeys(("1", "true", "yes", "y", "t"), True)
_FLAGS |= dict.fromkeys(("0", "false", "no", "n", "f"), False)


def cell_of(value: Any) -> Cell:
    """Convert a value from JSON, a spreadsheet, an array or a data frame to a cell."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | set | frozenset):
        return tuple(map(str, value))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)


def heading_of(cell: object) -> str:
    """Normalise a column's name, so that names can be compared."""
    return re.sub(r"[\s_-]+", "_", name_of(cell).lstrip("#% ").casefold())


def pattern_of(name: str) -> str:
    """Normalise a column's name and mask its digits, so that numbered agents match."""
    return re.sub(r"\d+", "#", heading_of(name))


def flag_of(cell: object) -> bool | None:
    return _FLAGS.get(re.sub(r",00?$", "", name_of(cell).casefold()))


def is_blank(row: Iterable[Cell]) -> bool:
    return not any(cell == () or name_of(cell) for cell in row)


def split_tie(text: str, separator: str) -> list[str]:
    """Split `A+B`, `{AB}`, `{Ann, Bo}` or `['A', 'B']` into names. Other text is one name."""
    if separator == "none":
        return [text]
    if text[:1] + text[-1:] in ("{}", "[]", "()") and _is_one_bracket(text):
        inner = text[1:-1].strip()
        if text[0] == "{" and re.fullmatch(r"[A-Z]+|\d+", inner):
            return list(inner)
        parts = re.split(f"[,;]|{re.escape(separator)}", inner)
        parts = parts if len(parts) > 1 else re.split(r"(?<=[\d'\"]) (?=[\d'\"])", inner)
        return [name for part in parts if (name := name_of(part.strip(" '\"")))]
    names = [name_of(part) for part in text.split(separator)]
    return names if all(names) else [text]  # "C++" is a name


def _is_one_bracket(text: str) -> bool:
    """Return whether the first bracket closes at the very end, unlike in `[a]x[b]`."""
    depths = accumulate((sign == text[0]) - (sign == text[-1]) for sign in text[:-1])
    return all(depths)
