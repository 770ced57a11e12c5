"""Reads the rows of the logs that we write, whole or as they grow."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

from honeyjar_env.base.checks import InputError
from honeyjar_env.base.memo import Memo
from honeyjar_env.base.text import name_of
from honeyjar_env.logs.header import COLUMNS, MARK, Header
from honeyjar_env.metrics.races import Races

MAX_OWN_LINE = 1 << 26


def is_own(first_line: str) -> bool:
    return first_line.lstrip('\ufeff "').startswith(MARK.strip())


def logs_in(folder: Path) -> list[Path]:
    """Our logs in a folder and below it."""
    found = []
    for path in sorted(folder.rglob("*.*")):
        if path.suffix.lower() in (".csv", ".log", ".txt") and path.is_file():
            with path.open("rb") as file:
                found += [path] * is_own(file.read(64).decode(errors="replace"))
    return found


class Rows:
    """Turns whole lines into races, and checks that none is missing."""

    def __init__(self, header: Header) -> None:
        self._n = header.scorer.n_agents
        self._winners = Memo(self._seats)
        self._last: tuple[int, int] | None = None

    def races(self, lines: Iterable[str]) -> Iterator[tuple[int, Races]]:
        """The races of each match in turn, with its number."""
        rows = (row for line in lines if (row := self._parse(line)))
        for match, own in groupby(rows, lambda row: row[0]):
            yield match, Races.of_lists([winners for _, winners in own])

    def _parse(self, line: str) -> tuple[int, tuple[int, ...]] | None:
        try:
            match, race, cell = line.split(",")
            place, winners = (int(match), int(race)), self._winners[cell]
        except ValueError:
            # As a spreadsheet may save it again.
            cells = [name_of(cell.strip('" \r\n')) for cell in re.split("[,;\t]", line)]
            if not any(cells) or tuple(map(str.lower, cells[:3])) == COLUMNS:
                return None
            if (tidied := ",".join(cells[:3])) == line:
                raise InputError(f"The log's row {line[:60]!r} is damaged: mend it.") from None
            return self._parse(tidied)
        last, self._last = self._last, place
        if last and place != (last[0], last[1] + 1) and not (place[0] > last[0] and place[1] == 0):
            raise InputError(f"Race {place[1]:,} follows race {last[1]:,}: use the unedited log.")
        return place[0], winners

    def _seats(self, cell: str) -> tuple[int, ...]:
        seats = tuple(map(int, cell.split("+"))) if cell.strip() else ()
        if len(set(seats)) < len(seats) or not all(0 <= seat < self._n for seat in seats):
            raise ValueError(cell)
        return seats
