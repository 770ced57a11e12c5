"""Cells that hold a value for each agent: a list or a dict, in JSON or as Python prints it."""

import re
from collections.abc import Sequence

from honeyjar_env.base.parse_numbers import number_of
from honeyjar_env.base.text import name_of, text_of
from honeyjar_env.reading.cells.parse_cells import EMPTY_WORDS, Cell, flag_of

Values = list[tuple[str | None, str]]  # each agent's name, which a list does not give, and value

_WORDS = ("true", "false", "inf", "-inf")
_DETAILS = re.compile(r",\s*(dtype|device|weak_type)=[\w.:']+|<class '\w+'>,\s*")
_CALL = re.compile(r"\b(?:np\.\w+|[aA]rray|tensor|defaultdict|OrderedDict|Counter)\(([^()]*)\)")
_ENTRY = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s'":,]+))\s*:\s*([^,]+?)\s*(?:,|$)""")


def values_of(cell: Cell) -> Values | None:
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


def _entries(inner: str) -> Values | None:
    values: Values = []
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


def per_agent(cells: Sequence[Cell], any_text: bool = False) -> list[Values] | None:
    """Parse a column whose cells hold a number or flag for each agent, or return None."""
    rows: list[Values] = []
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


def are_flags(rows: list[Values]) -> bool:
    return all(flag_of(value) is not None for values in rows for _, value in values)


def could_be_ties(rows: list[Values]) -> bool:
    """Return whether the lists could name numbered agents, each of them once."""
    for values in rows:
        seats = {name_of(value) for name, value in values if name is None}
        if len(seats) < len(values) or not all(map(str.isdecimal, seats)):
            return False
    return True
