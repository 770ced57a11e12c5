"""The first pass over a table: each row becomes events of (episode, agent, arrived)."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import InputError, listing
from honeyjar_env.base.memo import Memo
from honeyjar_env.base.text import name_of
from honeyjar_env.reading.choose_layout import Layout
from honeyjar_env.reading.name_agents import NOBODY, Names
from honeyjar_env.reading.options import ReadOptions
from honeyjar_env.reading.order_races import Episodes
from honeyjar_env.reading.parse_cells import Cell, Row, flag_of
from honeyjar_env.reading.spool import Spool

EVENT = np.dtype([("episode", np.float64), ("agent", np.int32), ("arrived", np.bool_)])
MAX_GAMES = 100_000
_BATCH_CELLS = 1 << 16
Events = NDArray[Any]


class EventLog:
    """The events of each game, and what must be known about it before they become races."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self.layout, self._options = layout, options
        self.names, self.spool = Names(options), Spool(EVENT)
        self.episodes = Episodes(layout.names[layout.episode or 0], layout.episode_numeric)
        self.games: dict[tuple[str, ...], int] = {}
        self.casts: dict[int, set[int]] = defaultdict(set)
        self.unordered: set[int] = set()
        self.blank_flags = False
        self._latest: dict[int, float] = {}
        self._rows = 0
        self._winners, self._agents = Memo(self.names.winners), Memo(self.names.number)
        self._flags, self._games = Memo(self._flag), Memo(self._game)
        self._seats = np.array([self.names.number(layout.names[seat]) for seat in layout.seats])
        if len(set(self._seats)) < len(self._seats):
            raise InputError("Two agents' columns have the same name: rename one of them.")

    def read(self, rows: Iterator[Row]) -> None:
        while batch := list(islice(rows, max(_BATCH_CELLS // len(self.layout.names), 16))):
            self._add(batch)
        if not self._rows:
            raise InputError("The log holds no races: it needs a row for each, below any header.")
        wanted = self._options.flag_value
        if wanted is not None and not any(self._flags.values()):
            seen = listing(map(name_of, self._flags))
            raise InputError(f"No row has --flag-value {wanted!r}. The column holds: {seen}.")
        self.names.check()

    def _add(self, batch: list[Row]) -> None:
        layout = self.layout
        row_of_event, agents, arrived = self._events(batch)
        episodes: Any = self._rows + np.arange(len(batch))
        if layout.episode is not None:
            episodes = self.episodes.numbers(_column(batch, layout.episode))
        events = np.empty(len(agents), EVENT)
        events["episode"], events["agent"], events["arrived"] = (
            episodes[row_of_event],
            agents,
            arrived,
        )
        self._rows += len(batch)
        if not layout.groups:
            self._store(self._games[()], events)
            return
        keys = zip(*(_column(batch, place) for place in layout.groups), strict=True)
        games = _mapped(self._games, keys, np.int64)[row_of_event]
        order = np.argsort(games, kind="stable")
        found, starts = np.unique(games[order], return_index=True)
        for game, own in zip(found.tolist(), np.split(events[order], starts[1:]), strict=True):
            self._store(game, own)

    def _events(self, batch: list[Row]) -> tuple[Any, Any, Any]:
        """For each event its row, its agent, and whether that agent arrived."""
        layout, rows = self.layout, np.arange(len(batch))
        if layout.winner is not None:
            races = list(map(self._winners.__getitem__, _column(batch, layout.winner)))
            agents = np.fromiter(chain.from_iterable(races), np.int32)
            return np.repeat(rows, list(map(len, races))), agents, agents != NOBODY
        if layout.agent is not None and layout.flag is not None:
            agents = _mapped(self._agents, _column(batch, layout.agent), np.int32)
            return rows, agents, _mapped(self._flags, _column(batch, layout.flag), np.bool_)
        cells = chain.from_iterable(map(itemgetter(*layout.seats), batch))
        flags = _mapped(self._flags, cells, np.bool_)
        return np.repeat(rows, len(self._seats)), np.tile(self._seats, len(batch)), flags

    def _store(self, game: int, events: Events) -> None:
        episodes = events["episode"]
        if (np.diff(episodes, prepend=self._latest.get(game, -np.inf)) < 0).any():
            self.unordered.add(game)
        self._latest[game] = episodes[-1]
        self.casts[game].update(
            agent for agent in np.unique(events["agent"]).tolist() if agent >= 0
        )
        self.spool.add(game, events)

    def _flag(self, cell: Cell) -> bool:
        text, wanted = name_of(cell), self._options.flag_value
        self.blank_flags |= not text
        if wanted is not None:
            same_flag = flag_of(wanted) is not None and flag_of(text) == flag_of(wanted)
            return same_flag or text.casefold() == name_of(wanted).casefold()
        flag = flag_of(text)
        if text and flag is None:
            fix = "correct it" if self.layout.seats else "name the winning one with --flag-value"
            raise InputError(f"{text[:60]!r} is not a flag such as 0, 1, true or false: {fix}.")
        return bool(flag)

    def _game(self, cells: tuple[Cell, ...]) -> int:
        key = tuple(map(name_of, cells))
        if not all(key):
            raise InputError("A row has an empty cell in the --group-by column: fill it in.")
        if key not in self.games and len(self.games) == MAX_GAMES:
            raise InputError(f"--group-by makes over {MAX_GAMES:,} games: check its column.")
        return self.games.setdefault(key, len(self.games))


def _column(batch: list[Row], place: int) -> list[Cell]:
    return list(map(itemgetter(place), batch))


def _mapped(memo: Memo[Any], cells: Iterable[Any], dtype: Any) -> NDArray[Any]:
    return np.fromiter(map(memo.__getitem__, cells), dtype)
