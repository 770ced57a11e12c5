"""The first pass over a table: each row becomes events of (episode, agent, value, row)."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Floats, InputError, listing
from honeyjar_env.base.memo import Memo
from honeyjar_env.base.text import name_of
from honeyjar_env.reading.choose_layout import Layout
from honeyjar_env.reading.name_agents import NOBODY, Names
from honeyjar_env.reading.options import ReadOptions
from honeyjar_env.reading.order_races import Episodes
from honeyjar_env.reading.parse_cells import EMPTY_WORDS, ROW_NUMBER, Cell, Row, flag_of, number_of
from honeyjar_env.reading.recognise import refuse_lines, refuse_strangers
from honeyjar_env.reading.spool import Spool
from honeyjar_env.reading.watch_columns import Watch

EVENT = np.dtype(  # the value is 1 for an arrival and 0 for none, or else a reward
    [("episode", np.float64), ("agent", np.int32), ("value", np.float64), ("row", np.uint32)]
)
MAX_GAMES = 100_000
_BATCH_CELLS = 1 << 16
Events = NDArray[Any]


class EventLog:
    """The events of each game, and what must be known about it before they become races."""

    def __init__(self, layout: Layout, options: ReadOptions, watch: Watch | None = None) -> None:
        self.layout = layout
        self.options = options
        self._watch = watch
        self.names = Names(options)
        self.spool = Spool(EVENT)
        self.episodes = Episodes(layout.names[layout.episode or 0], layout.episode_numeric, options)
        self.games: dict[tuple[str, ...], int] = {}
        self.casts: dict[int, set[int]] = defaultdict(set)
        self.unordered: dict[int, int] = {}  # the row in which a game's episodes first go back
        self.ranks: Floats | None = None  # in time, of episodes that are labels
        self.blank_flags = False
        self._latest: dict[int, float] = {}
        self._rows = self._wins = 0
        self._winners = Memo(self.names.winners)
        self._agents = Memo(self.names.number)
        self._flags = Memo(self._reward if layout.rule else self._flag)
        self._games = Memo(self._game)
        self._seats = np.array([self.names.number(layout.names[seat]) for seat in layout.seats])
        if len(set(self._seats)) < len(self._seats):
            raise InputError("Two agents' columns have the same name: rename one of them.")

    def read(self, rows: Iterator[Row]) -> None:
        while batch := list(islice(rows, max(_BATCH_CELLS // len(self.layout.names), 16))):
            try:
                self._add(batch)
            except InputError:
                for row in batch:  # to find the one at fault
                    with _naming(row):
                        self._add([row])
                raise
        if not self._rows:
            raise InputError("The log holds no races: it needs a row for each, below any header.")
        wanted = self.options.flag_value
        if wanted is not None and not any(self._flags.values()):
            seen = listing(map(name_of, self._flags))
            raise InputError(f"No row has --flag-value {wanted!r}. The column holds: {seen}.")
        if self.layout.winner is not None and self.options.agents is None:
            refuse_lines(self.names.names if len(self.names.names) > self._wins / 2 else [])
            refuse_strangers(self.names.names, self._wins, self.layout.names[self.layout.winner])
        self.names.check()
        self.ranks = self.episodes.ranks()

    @property
    def sortable(self) -> bool:
        return self.episodes.kind != "label" or self.ranks is not None

    def _add(self, batch: list[Row]) -> None:
        layout = self.layout
        rows = _column(batch, ROW_NUMBER)
        episodes: Any = self._rows + np.arange(len(batch))
        if layout.episode is not None:
            episodes = self.episodes.numbers(_column(batch, layout.episode), rows)
        row_of_event, agents, values = self._events(batch)
        events = np.empty(len(agents), EVENT)
        events["episode"] = episodes[row_of_event]
        events["row"] = np.take(rows, row_of_event)
        events["agent"] = agents
        events["value"] = values
        self._rows = self._rows + len(batch)
        self._wins = self._wins + int((agents >= 0).sum())
        games = np.full(len(batch), -1 if layout.groups else self._games[()])
        if layout.groups:
            keys = zip(*(_column(batch, place) for place in layout.groups), strict=True)
            games = _mapped(self._games, keys, np.int64)
        if self._watch:
            self._watch.see(batch, games)
        order = np.argsort(games[row_of_event], kind="stable")
        found, starts = np.unique(games[row_of_event][order], return_index=True)
        for game, own in zip(found.tolist(), np.split(events[order], starts[1:]), strict=True):
            self._store(game, own)

    def _events(self, batch: list[Row]) -> tuple[Any, Any, Any]:
        """For each event its row, its agent, and its value."""
        layout = self.layout
        rows = np.arange(len(batch))
        if layout.winner is not None:
            races = list(map(self._winners.__getitem__, _column(batch, layout.winner)))
            agents = np.fromiter(chain.from_iterable(races), np.int32)
            return np.repeat(rows, list(map(len, races))), agents, agents != NOBODY
        if layout.agent is not None and layout.flag is not None:
            agents = _mapped(self._agents, _column(batch, layout.agent), np.int32)
            return rows, agents, _mapped(self._flags, _column(batch, layout.flag), np.float64)
        cells = chain.from_iterable(map(itemgetter(*layout.seats), batch))
        flags = _mapped(self._flags, cells, np.float64)
        return np.repeat(rows, len(self._seats)), np.tile(self._seats, len(batch)), flags

    def _store(self, game: int, events: Events) -> None:
        episodes = events["episode"]
        back = np.diff(episodes, prepend=self._latest.get(game, -np.inf)) < 0
        if back.any():
            self.unordered.setdefault(game, int(events["row"][back.argmax()]))
        self._latest[game] = episodes[-1]
        self.casts[game].update(
            agent for agent in np.unique(events["agent"]).tolist() if agent >= 0
        )
        self.spool.add(game, events)

    def _flag(self, cell: Cell) -> bool:
        text = name_of(cell)
        wanted = self.options.flag_value
        self.blank_flags |= not text
        if wanted is not None:
            same_flag = flag_of(wanted) is not None and flag_of(text) == flag_of(wanted)
            return same_flag or text.casefold() == name_of(wanted).casefold()
        flag = flag_of(text)
        if text and flag is None:
            fix = "correct or delete that row"
            if number_of(text) is not None:
                fix = "for rewards, pass --winner-rule highest or positive"
            if not self.layout.seats:
                fix = f"name the winning one with --flag-value; or {fix}"
            raise InputError(f"{text[:60]!r} is not a flag such as 0, 1, true or false: {fix}.")
        return bool(flag)

    def _reward(self, cell: Cell) -> float:
        """An empty cell is an agent that took no part."""
        text = name_of(cell)
        if (reward := number_of(text)) is None and text.casefold() not in EMPTY_WORDS:
            raise InputError(f"The reward {text[:60]!r} is no number: correct or delete that row.")
        self.blank_flags |= reward is None
        return math.nan if reward is None else reward

    def _game(self, cells: tuple[Cell, ...]) -> int:
        key = tuple(map(name_of, cells))
        if not all(key):
            raise InputError("The cell that names the game is empty: fill it in.")
        if key not in self.games and len(self.games) == MAX_GAMES:
            raise InputError(f"--group-by makes over {MAX_GAMES:,} games: check its column.")
        return self.games.setdefault(key, len(self.games))


@contextlib.contextmanager
def _naming(row: Row) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Row {row[ROW_NUMBER]:,}: {error}") from None


def _column(batch: list[Row], place: int) -> list[Any]:
    return list(map(itemgetter(place), batch))


def _mapped(memo: Memo[Any], cells: Iterable[Any], dtype: Any) -> NDArray[Any]:
    return np.fromiter(map(memo.__getitem__, cells), dtype)
