"""Dates and times as people write them. A whole column is read in one way."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Floats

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
