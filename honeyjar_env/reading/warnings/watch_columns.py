"""Columns that the layout does not use may still show that the rows are not what they seem."""

import math
from collections import defaultdict
from collections.abc import Iterator

from honeyjar_env.base.checks import Ints
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.text import name_of
from honeyjar_env.reading.cells.parse_cells import ROW_NUMBER, Row
from honeyjar_env.reading.layouts.choose_layout import session_places
from honeyjar_env.reading.layouts.find_header import EPISODE_NAMES
from honeyjar_env.reading.layouts.layout import Layout
from honeyjar_env.reading.layouts.sample_columns import Columns
from honeyjar_env.reading.options import ReadOptions
from honeyjar_env.reading.order_races import Episodes
from honeyjar_env.reading.warnings.find_clocks import MISSING, clock_places
from honeyjar_env.reading.warnings.summary_rows import SUMMARY

_MOST_CLOCKS = 3
_MOST_STRAYS = 5  # cells of a clock that are no times
_MOST_DATES = 50_000  # dates that are not ISO are slow to read


class Clock:
    """A check that finds the first row in which a time or counter goes back within a game."""

    def __init__(self, name: str, place: int, options: ReadOptions, numeric: bool = False) -> None:
        self.name = name
        self._place = place
        self._episodes = Episodes(name, numeric, options)
        self._latest: dict[int, float] = {}
        self._labelled: list[tuple[int, float, int]] = []  # game, label, row
        self._back: int | None = None
        self._strays = 0

    def see(self, batch: list[Row], games: Ints) -> None:
        if self._back or self._strays > _MOST_STRAYS or len(self._labelled) > _MOST_DATES:
            return
        kept = [i for i, row in enumerate(batch) if row[self._place] not in MISSING]
        rows = [batch[i][ROW_NUMBER] for i in kept]
        try:
            numbers = self._episodes.numbers([batch[i][self._place] for i in kept], rows)
        except InputError:
            if len(batch) == 1:
                self._strays += 1
            else:  # row by row, to find the strays
                for at in kept:
                    self.see(batch[at : at + 1], games[at : at + 1])
            return
        steps = zip(games[kept].tolist(), numbers.tolist(), rows, strict=True)
        if self._episodes.kind == "label":
            self._labelled += steps
        else:
            self._back = _first_back(steps, self._latest)

    def goes_back(self) -> int | None:
        """Return the first row that goes back, unless some way to read the dates is in order."""
        try:
            orders = self._episodes.readings(_MOST_STRAYS).values()
        except InputError:
            return None
        rows = [
            _first_back(((g, ranks[int(label)], r) for g, label, r in self._labelled), {})
            for ranks in orders
        ]
        return self._back or (max(filter(None, rows)) if rows and all(rows) else None)


def _first_back(steps: Iterator[tuple[int, float, int]], latest: dict[int, float]) -> int | None:
    for game, number, row in steps:
        if number < latest.get(game, number):
            return row
        if not math.isnan(number):
            latest[game] = number
    return None


def _stands_still(columns: Columns, layout: Layout, place: int) -> bool:
    """Return whether most rows share their time with another winner, and so may be ties."""
    if layout.winner is None or columns.called(EPISODE_NAMES, layout.used):
        return False
    instants: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for *instant, winner in columns.keys([*layout.groups, place, layout.winner]):
        if instant[-1] not in MISSING:
            instants[tuple(instant)].append(winner)
    ties = [len(names) for names in instants.values() if 1 < len(names) == len(set(names))]
    return len(ties) > 1 and sum(ties) > len(columns.values[place]) / 2


class Watch:
    """The checks on unused columns, which see every batch of rows and warn at the end."""

    def __init__(self, columns: Columns, layout: Layout, options: ReadOptions) -> None:
        self._grouped = bool(layout.groups)
        is_order_given = options.episode_column is not None
        places = [] if is_order_given else clock_places(columns, layout)[:_MOST_CLOCKS]
        self._clocks = [Clock(columns.names[p], p, options, columns.is_numbers(p)) for p in places]
        self._still = [columns.names[p] for p in places if _stands_still(columns, layout, p)]
        self._last_row: Row = []
        self._labels = [] if options.cast else columns.values[: layout.winner or 0]
        self._sessions: dict[int, set[tuple[int, object]]] = {
            place: set() for place in session_places(columns, layout)
        }
        self._names = columns.names

    def see(self, batch: list[Row], games: Ints) -> None:
        self._last_row = batch[-1]
        for clock in self._clocks:
            clock.see(batch, games)
        for place, seen in self._sessions.items():
            if len(seen) < 1_000_000:
                seen.update(zip(games.tolist(), (row[place] for row in batch), strict=True))

    def warnings(self, was_sorted: bool) -> Iterator[str]:
        for clock in () if was_sorted else self._clocks:
            if row := clock.goes_back():
                yield (
                    f"Column {clock.name!r} goes back in row {row:,}, but the races are scored in "
                    f"the order of the file. Pass --episode-column {clock.name!r} to sort by it, "
                    "or --episode-column none if the file's order is right."
                )
                break
        else:
            if self._still and len(self._still) == len(self._clocks):
                name = self._still[0]
                yield (
                    f"Most rows share their {name!r} with another agent's, but each is scored as a "
                    f"race. Pass --episode-column {name!r} if they are ties, or --episode-column "
                    "none if they came one after another."
                )
        for values, cell in zip(self._labels, self._last_row, strict=False):
            if SUMMARY.fullmatch(name_of(cell)) and name_of(cell) not in values[:-1]:
                yield (
                    f"The last row is labelled {name_of(cell)[:60]!r}, but is scored as a race. If "
                    "it sums up the others, delete it; if not, list all names with --agents."
                )
        for place, seen in self._sessions.items() if self._grouped or was_sorted else ():
            pairs = {(game, name_of(session)) for game, session in seen}
            if len(pairs) > len({game for game, _ in pairs}):
                name = self._names[place]
                yield (
                    f"Rows with different values of {name!r} are scored as one game. If they are "
                    f"separate games, add {name!r} to the columns of --group-by."
                )
