"""The first pass over a table: each row becomes events of (episode, agent, value, row)."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, compress, islice
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.errors import InputError, counted, listing
from honeyjar_env.base.memo import Memo
from honeyjar_env.base.parse_numbers import Marks, number_of
from honeyjar_env.base.text import name_of
from honeyjar_env.reading.cells.faults import BadCell, bad_cell
from honeyjar_env.reading.cells.parse_cells import EMPTY_WORDS, ROW_NUMBER, Cell, Row, flag_of
from honeyjar_env.reading.cells.parse_lists import Values, could_be_ties, per_agent, values_of
from honeyjar_env.reading.formats.recognise import refuse_lines, refuse_strangers
from honeyjar_env.reading.layouts.layout import Layout
from honeyjar_env.reading.name_agents import NOBODY, Names
from honeyjar_env.reading.options import ReadOptions
from honeyjar_env.reading.order_races import Episodes
from honeyjar_env.reading.spool import EventSpool
from honeyjar_env.reading.warnings.watch_columns import Watch

EVENT = np.dtype(  # the value is a reward, or 1 for an arrival; NaN if it is missing
    [
        ("episode", np.float64),
        ("agent", np.int32),
        ("value", np.float64),
        ("row", np.uint32),
        ("is_request", np.bool_),  # then it says that the agent asked, and has no value
    ]
)
MAX_GAMES = 100_000
_BATCH_CELLS = 1 << 16
_MANY_FAULTS = 3
_ONE_ROW = "correct or delete that row"
Events = NDArray[Any]


class EventLog:
    """The events of each game, with what is needed to assemble them into races."""

    def __init__(self, layout: Layout, options: ReadOptions, watch: Watch | None = None) -> None:
        self.layout = layout
        self.options = options
        self._watch = watch
        self.names = Names(options)
        self.spool = EventSpool(EVENT)
        self.episodes = Episodes(layout.names[layout.episode or 0], layout.episode_numeric, options)
        self.games: dict[tuple[str, ...], int] = {}
        self.casts: dict[int, set[int]] = defaultdict(set)
        self.unordered: dict[int, int] = {}  # the row in which a game's episodes first go back
        self.ranks: Floats | None = None  # in time, of episodes that are labels
        self.blank_flags = False
        self.explicit_losses = False  # whether any flag says no, rather than being empty
        self.marks = Marks()
        self._has_arrivals = False
        self._list_length = len(options.cast)
        self._latest: dict[int, float] = {}
        self._rows = self._wins = 0
        self._winners = Memo(self.names.winners)
        self._agents = Memo(self.names.number)
        self._flags = Memo(self._reward if layout.rule else self._flag)
        self._lists = Memo(self._listed)
        self._askers = Memo(self._askers_in)
        self._has_asked = Memo(_has_asked)
        self._games = Memo(self._game)
        self._seats = np.array([self.names.number(layout.names[seat]) for seat in layout.seats])
        if len(set(self._seats)) < len(self._seats):
            raise InputError("Two agents' columns have the same name: rename one of them.")

    def read(self, rows: Iterator[Row]) -> None:
        while batch := list(islice(rows, max(_BATCH_CELLS // len(self.layout.names), 16))):
            try:
                self._add(batch)
            except InputError:
                self._name_the_row(batch)
                raise
        if not self._rows:
            raise InputError("The log holds no races: it needs a row for each, below any header.")
        wanted = self.options.flag_value
        if wanted is not None and not self._has_arrivals:
            flags_found = listing(map(name_of, self._flags))
            raise InputError(
                f"No row has --flag-value {wanted!r}. The column holds: {flags_found}."
            )
        if self.layout.winner is not None and self.options.agents is None:
            refuse_lines(self.names.names if len(self.names.names) > self._wins / 2 else [])
            refuse_strangers(self.names.names, self._wins, self.layout.names[self.layout.winner])
        self.names.check()
        self.ranks = self.episodes.ranks()

    @property
    def sortable(self) -> bool:
        return self.episodes.kind != "label" or self.ranks is not None

    def _name_the_row(self, batch: list[Row]) -> None:
        """Find the first row of a batch that fails, and raise its error with its row number."""
        faults = []
        for row in batch:
            try:
                self._add([row])
            except InputError as error:
                faults.append((row[ROW_NUMBER], error))
            if len(faults) == _MANY_FAULTS:
                break
        if not faults:
            return
        number, first = faults[0]
        are_many = len(faults) == _MANY_FAULTS or len(faults) == len(batch) > 1
        message = first.if_many if are_many and isinstance(first, BadCell) else first
        raise InputError(f"Row {number:,}: {message}") from None

    def _add(self, batch: list[Row]) -> None:
        layout = self.layout
        rows = _column(batch, ROW_NUMBER)
        episodes: Any = self._rows + np.arange(len(batch))
        if layout.episode is not None:
            cells = _column(batch, layout.episode)
            episodes = self.episodes.numbers(cells, rows)
            if self.episodes.kind == "number":
                self.marks.see(cells)
        row_of_event, agents, values = self._events(batch)
        self._wins = self._wins + int((agents >= 0).sum())
        is_request = np.zeros(len(agents), bool)
        if layout.wanted is not None:
            asking_rows, askers = self._requests(batch, layout.wanted)
            row_of_event = np.concatenate([row_of_event, asking_rows])
            agents = np.concatenate([agents, askers])
            values = np.concatenate([values, np.full(len(askers), np.nan)])
            is_request = np.concatenate([is_request, np.ones(len(askers), bool)])
        events = np.empty(len(agents), EVENT)
        events["is_request"] = is_request
        events["episode"] = episodes[row_of_event]
        events["row"] = np.take(rows, row_of_event)
        events["agent"] = agents
        events["value"] = values
        self._rows = self._rows + len(batch)
        games = np.full(len(batch), -1 if layout.groups else self._games[()])
        if layout.groups:
            keys = zip(*(_column(batch, place) for place in layout.groups), strict=True)
            games = _mapped(self._games, keys, np.int64)
        if self._watch:
            self._watch.see(batch, games)
        order = np.lexsort([row_of_event, games[row_of_event]])
        found, starts = np.unique(games[row_of_event][order], return_index=True)
        for game, game_events in zip(
            found.tolist(), np.split(events[order], starts[1:]), strict=True
        ):
            self._store(game, game_events)

    def _events(self, batch: list[Row]) -> tuple[Any, Any, Any]:
        """Return the row, the agent and the value of each event in a batch."""
        layout = self.layout
        rows = np.arange(len(batch))
        if layout.winner is not None:
            races = list(map(self._winners.__getitem__, _column(batch, layout.winner)))
            agents = np.fromiter(chain.from_iterable(races), np.int32)
            return np.repeat(rows, list(map(len, races))), agents, agents != NOBODY
        if layout.flag is None:
            cells = list(chain.from_iterable(map(itemgetter(*layout.seats), batch)))
            seats = np.tile(self._seats, len(batch))
            return np.repeat(rows, len(self._seats)), seats, self._values(cells)
        cells = _column(batch, layout.flag)
        if layout.agent is not None:
            agents = _mapped(self._agents, _column(batch, layout.agent), np.int32)
            return rows, agents, self._values(cells)
        lists = list(map(self._lists.__getitem__, cells))
        entries = np.array(list(chain.from_iterable(lists)), np.float64)
        agents = entries[:, 0].astype(np.int32)
        return np.repeat(rows, list(map(len, lists))), agents, entries[:, 1]

    def _requests(self, batch: list[Row], place: int) -> tuple[Any, Any]:
        """Return the row and the agent of each request in a batch."""
        cells = _column(batch, place)
        if self.layout.agent is None:
            askers = list(map(self._askers.__getitem__, cells))
            rows = np.repeat(np.arange(len(batch)), list(map(len, askers)))
            return rows, np.fromiter(chain.from_iterable(askers), np.int32)
        rows = np.flatnonzero(_mapped(self._has_asked, cells, bool))
        return rows, _mapped(self._agents, _column(batch, self.layout.agent), np.int32)[rows]

    def _askers_in(self, cell: Cell) -> tuple[int, ...]:
        """Parse who asked: a flag for each agent beside a list of flags, and otherwise names."""
        if self.layout.flag is None:
            if (lists := per_agent([cell])) and not could_be_ties(lists):
                fix = "list the names of those who asked, as in Ann+Bo"
                raise bad_cell(f"The demand {name_of(cell)[:60]!r} names no agents", fix, fix)
            return self.names.winners(cell)
        values = values_of(cell)
        if values is None and name_of(cell):
            cause = f"{name_of(cell)[:60]!r} is no list or dict with a flag for each agent"
            raise bad_cell(cause, _ONE_ROW, "choose another --wanted-column")
        flags = [self._has_asked[flag] for _, flag in values or ()]
        return tuple(compress(self._numbers_in(values or []), flags))

    def _values(self, cells: list[Cell]) -> Floats:
        if self.layout.rule:
            self.marks.see(cells)
        return _mapped(self._flags, cells, np.float64)

    def _listed(self, cell: Cell) -> list[tuple[int, float]]:
        """Parse a cell that holds a value for every agent into (agent number, value) pairs."""
        values = values_of(cell)
        if values is None and name_of(cell).casefold() not in EMPTY_WORDS:
            cause = f"{name_of(cell)[:60]!r} is no list or dict with a value for each agent"
            raise bad_cell(cause, _ONE_ROW, "choose another --flag-column")
        if not values:
            return [(NOBODY, math.nan)]
        agents = self._numbers_in(values)
        if self.layout.rule:  # lists are written by programs, with a decimal point
            numbers = [self._reward(value, decimal_comma=False) for _, value in values]
        else:
            numbers = [self._flags[value] for _, value in values]
        return list(zip(agents, numbers, strict=True))

    def _numbers_in(self, values: Values) -> list[int]:
        """Return the number of the agent to whom each value in a list or a dict belongs."""
        names = [name for name, _ in values]
        if None in names:
            names = [*self._names_by_place(len(values))]
        return list(map(self.names.number, names))

    def _names_by_place(self, length: int) -> list[str]:
        self._list_length = self._list_length or length
        if length != self._list_length:
            cause = f"The list has {counted(length, 'value')} for {self._list_length} agents"
            raise bad_cell(cause, _ONE_ROW, "write one for each agent, and check --agents")
        return self.options.cast or list(map(str, range(length)))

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

    def _flag(self, cell: Cell) -> float:
        """Parse a flag as 1 for an arrival, 0 for none, and NaN for an empty cell."""
        text = name_of(cell)
        if not text and self.options.flag_value != "":
            self.blank_flags = True
            return math.nan
        arrived = self._is_arrival(text)
        self._has_arrivals |= arrived
        self.explicit_losses |= not arrived
        return float(arrived)

    def _is_arrival(self, text: str) -> bool:
        wanted = self.options.flag_value
        flag = flag_of(text)
        if wanted is not None:
            is_same_flag = flag is not None and flag == flag_of(wanted)
            return is_same_flag or text.casefold() == name_of(wanted).casefold()
        if flag is not None:
            return flag
        fix = "name the winning one with --flag-value"
        if number_of(text) is not None:
            fix = f"for rewards, pass --winner-rule highest or positive; or {fix}"
        cause = f"{text[:60]!r} is not a flag such as 0, 1, true or false"
        raise bad_cell(cause, f"{_ONE_ROW}; or {fix}", fix)

    def _reward(self, cell: Cell, decimal_comma: bool | None = None) -> float:
        """Parse a reward, with NaN for an empty cell, which means that the agent took no part."""
        if decimal_comma is None:
            decimal_comma = self.options.decimal_comma
        text = name_of(cell)
        is_empty = text.casefold() in EMPTY_WORDS or text == name_of(self.options.empty_value)
        self.blank_flags |= is_empty
        reward = math.nan if is_empty else number_of(cell, decimal_comma)
        if reward is None:
            for_many = (
                "write the rewards as plain numbers, or name their columns with --agents or "
                "--flag-column; if it means that the agent took no part, pass it as --empty-value"
            )
            raise bad_cell(f"The reward {text[:60]!r} is no number", _ONE_ROW, for_many)
        return reward

    def _game(self, cells: tuple[Cell, ...]) -> int:
        key = tuple(map(name_of, cells))
        if not all(key):
            raise InputError("The cell that names the game is empty: fill it in.")
        if key not in self.games and len(self.games) == MAX_GAMES:
            raise InputError(f"--group-by makes over {MAX_GAMES:,} games: check its column.")
        return self.games.setdefault(key, len(self.games))


def _has_asked(cell: Cell) -> bool:
    """Parse a flag of demand. An empty cell means that the agent did not ask."""
    flag = flag_of(cell) if name_of(cell) else False
    if flag is None:
        cause = f"The demand {name_of(cell)[:60]!r} is not a flag such as 0, 1, true or false"
        raise bad_cell(cause, _ONE_ROW, "choose a --wanted-column that holds such flags")
    return flag


def _column(batch: list[Row], place: int) -> list[Any]:
    return list(map(itemgetter(place), batch))


def _mapped(memo: Memo[Any], cells: Iterable[Any], dtype: Any) -> NDArray[Any]:
    return np.fromiter(map(memo.__getitem__, cells), dtype)
