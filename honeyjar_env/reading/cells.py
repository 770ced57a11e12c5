"""What the text of a cell means: a name, a flag, a tie, or a value for each agent."""

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

from honeyjar_env.base.text import name_of, number_of, text_of

# Text; a list of names, in formats that have lists; or None where a row has no such cell.
Cell = str | tuple[str, ...] | None
Row = list[Any]  # of cells

TIE_WORDS = {"tie", "tied", "draw", "all", "both", "everyone", "everybody"}
EMPTY_WORDS = {"", "none", "nobody", "no one", "no winner", "empty", "null", "nan", "na", "n/a"}
EMPTY_WORDS |= {"-", "--", "–", "—", "#n/a", "<na>", "\\n"}
# These may be anything from a tie to an agent's name, so the reader asks.
CLASH_WORDS = {"collision", "collided", "conflict", "clash", "crash", "overlap", "multiple"}
IDLE_WORDS = {"idle", "timeout", "silence", "free", "unused", "error", "skip", "pass"}
IDLE_WORDS |= {"tbd", "pending", "void", "cancelled", "canceled", "aborted"}
TEAM_WORDS = {"all", "__all__", "everyone", "team", "global", "env", "environment"}
END_WORDS = {"done", "dones", "terminated", "truncated", "terminal"}
OUTCOME_WORDS = CLASH_WORDS | IDLE_WORDS | END_WORDS | {"success", "failure"}
SUMMARY = re.compile(
    r"(?i)(grand |sub-?)?(totals?|sum|summary|mean|average|count|overall)\b[\W\d]*"
)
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


AgentValues = list[tuple[str | None, str]]  # names, which a list does not give, and values
_WORDS = ("true", "false", "inf", "-inf")
_DETAILS = re.compile(r",\s*(dtype|device|weak_type)=[\w.:']+|<class '\w+'>,\s*")
_CALL = re.compile(r"\b(?:np\.\w+|[aA]rray|tensor|defaultdict|OrderedDict|Counter)\(([^()]*)\)")
_ENTRY = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s'":,]+))\s*:\s*([^,]+?)\s*(?:,|$)""")


def values_of(cell: Cell) -> AgentValues | None:
    """Parse a cell that holds a list or a dict, and return None for any other cell.

    >>> values_of("{'Ann': np.float32(1.5), 'Bo': 0}")
    [('Ann', '1.5'), ('Bo', '0')]
    >>> values_of("[10.  0.]")
    [(None, '10.'), (None, '0.')]
    """
    if isinstance(cell, tuple):
        return [(None, _bare(item)) for item in cell]
    text = _DETAILS.sub("", text_of(cell))
    for _ in range(2):  # a dict of arrays is a call around calls
        text = _CALL.sub(r"\1", text)
    brackets = text[:1] + text[-1:]
    inner = text[1:-1].strip()
    if brackets == "{}":
        return _entries(inner)
    if brackets not in ("[]", "()"):
        return None
    separator = ";" if ";" in inner else "," if "," in inner else None
    items = map(_bare, inner.split(separator))
    return [(None, item) for item in items if item]


def _entries(inner: str) -> AgentValues | None:
    values: AgentValues = []
    position = 0
    while position < len(inner):
        entry = _ENTRY.match(inner, position)
        if entry is None:
            return None
        name = entry[1] or entry[2] or entry[3]
        values.append((name_of(name), _bare(entry[4])))
        position = entry.end()
    return values


def _bare(item: str) -> str:
    return item.strip(" []'\"")


def per_agent(cells: Sequence[Cell], any_text: bool = False) -> list[AgentValues] | None:
    """Parse a column whose cells hold a number or flag for each agent, or return None."""
    rows: list[AgentValues] = []
    for cell in cells:
        values = values_of(cell)
        if values is None and text_of(cell).casefold() not in EMPTY_WORDS:
            return None
        if values:
            rows.append(values)
    items = {value for values in rows for _, value in values}
    if not (any_text or all(map(_is_value, items))):
        return None
    list_lengths = {len(values) for values in rows if values[0][0] is None}
    if not rows or len(list_lengths) > 1 or max(map(len, rows)) < 2:
        return None
    return rows


def _is_value(item: str) -> bool:
    is_word = item.casefold() in EMPTY_WORDS or item.casefold() in _WORDS
    return is_word or number_of(item) is not None


def are_flags(rows: list[AgentValues]) -> bool:
    return all(flag_of(value) is not None for values in rows for _, value in values)


def could_be_ties(rows: list[AgentValues]) -> bool:
    """Return whether the lists could name numbered agents, each of them once."""
    for values in rows:
        seats = {name_of(value) for name, value in values if name is None}
        if len(seats) < len(values) or not all(map(str.isdecimal, seats)):
            return False
    return True
