"""What the text of a cell means: a name, a flag, a tie, a value for each agent, or a date."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import accumulate
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Floats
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


DAY_FIRST = "day first"
MONTH_FIRST = "month first"
YEAR_FIRST = "year first"
HOURS_FIRST = "hours first"
MONTH = (
    r"(?i)(?<![a-z])(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|"
    r"sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)(?![a-z])"
)
_LIKE_A_DATE = re.compile(MONTH + r"|\d[:/]\d|\d[.-] ?\d+[.-]|\d ?[ap]\.?m\b|^\d{4}-\d\d$")
_NUMERIC = re.compile(
    r"(?<![\d:./-])(\d\d?)([./-]) ?(\d\d?)(?:\2 ?(\d{4}|\d\d)|\.|(?<=/\d)|(?<=/\d\d))(?![\d:])"
)
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?(?:[.,](\d+))?")
_DAY = 86_400
_YEAR = 366 * 86_400
# Hours from UTC, for the abbreviations that name one zone.
_ZONES = {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10}
_ZONES |= {"AEDT": 11, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}


class Unreadable(ValueError):
    """The error for a text that is no date. Its arguments are the text's index and the cause."""


def like_a_date(text: str) -> bool:
    return len(text) < 80 and bool(_LIKE_A_DATE.search(text))


def date_readings(texts: Sequence[str], day_first: bool | None) -> dict[str, Floats]:
    """Convert dates to seconds, under each interpretation that fits all of them.

    The texts are in the order of the file.
    """
    if all(map(_CLOCK.fullmatch, texts)):
        seconds = np.array(list(map(_clock, texts)))
        is_short = np.array([text.count(":") == 1 for text in texts])
        if is_short.any() and not is_short.all():  # mm:ss may give way to hh:mm:ss
            return {HOURS_FIRST: seconds, "": np.where(is_short, seconds / 60, seconds)}
        return {"": _unwrapped(seconds, _DAY)}
    numeric = list(filter(None, map(_NUMERIC.search, texts)))
    orders = [DAY_FIRST, MONTH_FIRST]
    if day_first is not None:
        orders = [DAY_FIRST if day_first else MONTH_FIRST]
    if day_first is None and all(len(date[4] or "") == 2 == len(date[1]) for date in numeric):
        orders.append(YEAR_FIRST)
    found = {}
    failures = []
    for order in orders if numeric else [""]:
        try:
            found[order] = np.fromiter(_seconds(texts, order), np.float64)
        except Unreadable as failure:
            failures.append(failure)
    if not found:
        raise max(failures, key=lambda failure: failure.args[0])
    if YEAR_FIRST in found:  # days taken for years spread a log over decades
        shortest = min(found, key=lambda order: np.ptp(found[order]))
        kept = {YEAR_FIRST} if shortest == YEAR_FIRST else found.keys() - {YEAR_FIRST}
        found = {order: times for order, times in found.items() if order in kept}
    return {order: _unwrapped(times, _period(texts[0], order)) for order, times in found.items()}


def _clock(text: str) -> float:
    """Convert a time of day, or an elapsed time such as 75:30, to seconds."""
    hours, minutes, seconds, fraction = _CLOCK.findall(text)[0]
    tail = float(f"0.{fraction or 0}")
    return int(hours) * 3600 + int(minutes) * 60 + (int(seconds) + tail if seconds else 60 * tail)


def _seconds(texts: Sequence[str], order: str) -> Iterator[float]:
    zones: set[str | None] = set()

    def zone(name: str | None, offset: int | None) -> int | None:
        zones.add(name)
        if offset is None and len(zones) > 1 and zones - {*_ZONES, "UTC", "GMT", None}:
            raise ValueError("its zone is unknown, so write an offset such as +01:00")
        return 3600 * _ZONES.get(name or "", 0) if offset is None else offset

    for place, text in enumerate(texts):
        try:
            if not like_a_date(text):
                raise ValueError("it is no date")
            moment = _moment(text, order, datetime(2000, 1, 1), zone)
        except (ValueError, OverflowError) as error:
            cause = f"it is no date when read {order}" if order else "it is no date"
            raise Unreadable(place, str(error) if "zone" in str(error) else cause) from None
        yield moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _moment(text: str, order: str, default: datetime, zone: Any = lambda *_: 0) -> datetime:
    from dateutil import parser

    def spelt_out(found: re.Match[str]) -> str:
        """Rewrite a numeric date in ISO form, so that dateutil cannot swap day and month."""
        a, _, b, c = found.groups()
        meanings = {DAY_FIRST: (c, b, a), MONTH_FIRST: (c, a, b), YEAR_FIRST: (a, b, c)}
        year, month, day = meanings[order]
        century = 0 if len(year or "") != 2 else 2000 if int(year) < 69 else 1900
        return f"{datetime(century + int(year or default.year), int(month), int(day)):%Y-%m-%d} "

    text = re.sub(r"(?:UTC|GMT)(?=[+-])", "", text)  # dateutil gives these the opposite sign
    moment: datetime = parser.parse(_NUMERIC.sub(spelt_out, text, 1), default=default, tzinfos=zone)
    return moment


def _period(text: str, order: str) -> int | None:
    """Return after how many seconds such a date repeats, if it has no year or no day."""
    first, second = (_moment(text, order, datetime(*day)) for day in ((2000, 1, 1), (2004, 3, 1)))
    return None if first.year == second.year else _YEAR if first.month == second.month else _DAY


def _unwrapped(seconds: Floats, period: int | None) -> Floats:
    """Add a period to the times after midnight or New Year, if they name no day or year."""
    steps = np.diff(seconds)
    ordered = np.sort(seconds)
    if period is None or (steps >= 0).all() or np.ptp(seconds) >= period:
        return seconds
    if np.diff(ordered).max() <= period - np.ptp(seconds):
        return seconds  # the longest pause is the one between the last and the first
    if (steps < 0).sum() == 1 and seconds[-1] < seconds[0]:
        return np.where(seconds < seconds[0], seconds + period, seconds)
    missing = "day" if period == _DAY else "year"
    raise Unreadable(int((steps < 0).argmax()) + 1, f"without its {missing} its place is unclear")
