"""Turns the rows of a table into races, once its layout is known."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.errors import InputError, counted
from honeyjar_env.base.text import name_of, number_of
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.service import MAX_AMOUNT
from honeyjar_env.metrics.winning import slacks
from honeyjar_env.reading.cells import (
    EMPTY_WORDS,
    TIE_WORDS,
    Cell,
    could_be_ties,
    flag_of,
    per_agent,
    values_of,
)
from honeyjar_env.reading.layout import Layout, with_rules
from honeyjar_env.reading.names import EVERYONE, NOBODY, Names, is_word
from honeyjar_env.reading.options import IN_FILE_ORDER, BadCell, ReadOptions, Stop, blank_row
from honeyjar_env.reading.order import by_row, episode_numbers, first_going_back
from honeyjar_env.reading.rows import grouped_by
from honeyjar_env.reading.table import NUMBER, Column

_MOST_GAMES = 100_000
_MOST_OFFERED = 3  # columns that may name the games
_MOST_ARRIVALS = 50_000_000  # in a chunk, once ties of everyone are spelt out
_ENTRIES_AT_ONCE = 1 << 19
_NEGATIVE = "An amount is negative, but it must be what an agent received, without any costs"


class Entries(NamedTuple):
    """What some rows say about the agents. An agent may also be `NOBODY` or `EVERYONE`."""

    rows: Ints  # among the rows that were asked for
    agents: Ints
    values: Floats  # a reward, or 1 for an arrival; NaN if it is missing


EntriesOf = Callable[[Ints], Entries]
Pairs = Sequence[tuple[int, float]]  # an agent and its value


class RaceChunk(NamedTuple):
    """Consecutive races of one game, with the agents who asked and the amount of each win."""

    races: Races
    askers: Races | None
    amounts: Floats | None


class CellReader:
    """A parser of the cells that say who won and who asked."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self._layout = layout
        self._options = options
        self.names = Names(options)
        self.has_blanks = False
        self.has_losses = layout.rule is not None  # whether any flag says no, and is not just empty
        self.list_length = len(options.cast)
        self.outcomes = self._outcomes()
        self.requests = self._requests(layout.wanted) if layout.wanted else None
        self.amounts = self._amounts(layout.amount) if layout.amount else None

    def _outcomes(self) -> EntriesOf:
        layout = self._layout
        if layout.winner:
            return _listed(layout.winner, self._winners)
        if layout.flag and layout.agent:
            self._agents = _mapped(layout.agent, self.names.number)
            return partial(_per_row, self._agents, self._values(layout.flag))
        if layout.flag:
            return _listed(layout.flag, partial(self._everyones, self._value))
        seats = np.array([self.names.number(column.name) for column in layout.seats])
        if len(set(seats)) < len(seats):
            raise InputError("Two agents' columns have the same name: rename one of them.")
        columns = list(map(self._values, layout.seats))

        def entries(rows: Ints) -> Entries:
            values = np.column_stack([column[rows] for column in columns]).ravel()
            places = np.arange(len(rows)).repeat(len(seats))
            return Entries(places, np.tile(seats, len(rows)), values)

        return entries

    def _requests(self, column: Column) -> EntriesOf:
        if self._layout.agent:
            return partial(_per_row, self._agents, _mapped(column, _has_asked))
        if self._layout.flag:
            return _listed(column, partial(self._everyones, _has_asked))
        if (lists := per_agent(column.cells)) and not could_be_ties(lists):
            raise InputError(
                f"The demand in {column.name!r} names no agents: list those who asked, as in "
                "Ann+Bo."
            )
        return _listed(column, self._winners)

    def _amounts(self, column: Column) -> EntriesOf:
        """Parse the amounts. One that a row gives without an agent is that of `NOBODY`."""
        if not self._layout.agent and per_agent(column.cells):
            return _listed(column, partial(self._everyones, partial(_amount, False)))
        parse = partial(_amount, self._options.decimal_comma)
        values = by_row(column, column.meanings(parse, math.nan))
        if (values < 0).any():
            raise InputError(f"Row {column.rows[(values < 0).argmax()]:,}: {_NEGATIVE}.")
        agents = self._agents if self._layout.agent else np.full(len(values), NOBODY)
        return partial(_per_row, agents, values)

    def _winners(self, cell: Cell) -> Pairs:
        return [(agent, float(agent != NOBODY)) for agent in self.names.winners(cell)]

    def _values(self, column: Column) -> NDArray[Any]:
        if self._layout.rule and column.kind == NUMBER:
            return by_row(column, column.meanings(self._value, math.nan))
        return _mapped(column, self._value)

    def _everyones(self, parse: Callable[[Cell], float], cell: Cell) -> Pairs:
        """Parse a cell that holds a list or a dict with a value for every agent."""
        values = values_of(cell)
        if values is None and name_of(cell).casefold() not in EMPTY_WORDS:
            raise BadCell(f"{name_of(cell)[:60]!r} is no list or dict with a value for each agent")
        values = [entry for entry in values or () if entry[0] != "__all__"]  # RLlib's summary
        if not values:
            return [(NOBODY, math.nan)]
        names: Sequence[str | None] = [name for name, _ in values]
        if None in names:
            self.list_length = self.list_length or len(values)
            if len(values) != self.list_length:
                raise BadCell(
                    f"The list has {counted(len(values), 'value')} for {self.list_length} agents"
                )
            names = self._options.cast or list(map(str, range(len(values))))
        return [
            (self.names.number(name), parse(value))
            for name, (_, value) in zip(names, values, strict=True)
        ]

    def _value(self, cell: Cell) -> float:
        """Parse a reward, or a flag as 1 or 0. An empty cell is NaN: the agent took no part."""
        text = name_of(cell)
        is_empty = text.casefold() in EMPTY_WORDS if self._layout.rule else not text
        if is_empty and self._options.flag_value != "":
            self.has_blanks = True
            return math.nan
        if self._layout.rule:
            return self._reward(cell)
        has_arrived = self._has_arrived(text)
        self.has_losses |= not has_arrived
        return float(has_arrived)

    def _reward(self, cell: Cell) -> float:
        text = name_of(cell)
        if is_word(text, self._options.empty_value):
            return math.nan
        is_in_a_list = self._layout.flag and not self._layout.agent  # programs write those
        reward = number_of(cell, not is_in_a_list and self._options.decimal_comma)
        if reward is None:
            as_absence = {"If it means that the agent took no part": {"empty_value": text}}
            is_a_word = not re.search(r"\d", text) and self._options.empty_value is None
            raise BadCell(
                f"The reward {text[:60]!r} is no plain number", as_absence if is_a_word else {}
            )
        return reward

    def _has_arrived(self, text: str) -> bool:
        options = self._options
        flag = flag_of(text)
        if is_word(text, options.tie_value) or is_word(text, options.empty_value):
            return is_word(text, options.tie_value)
        if options.flag_value is None and flag is not None:
            return flag
        is_the_same_flag = flag is not None and flag == flag_of(options.flag_value)
        if is_the_same_flag or is_word(text, options.flag_value):
            return True
        if text.casefold() in TIE_WORDS:
            ways = {
                "If it marks a tie": {"tie_value": text},
                "If it is no win": {"empty_value": text},
            }
            raise BadCell(f"{text!r} may mark an agent who shares the win", ways)
        if options.flag_value is not None:
            return False
        ways = {f"If {text!r} marks a win": {"flag_value": text}}
        if number_of(text) is not None:
            ways = with_rules("If the numbers are rewards", {}, None)
        raise BadCell(
            f"{text[:60]!r} is not a flag such as 0, 1, true or false, and --flag-value names no "
            "other",
            ways,
        )


def _has_asked(cell: Cell) -> float:
    """Parse a flag of demand. An empty cell means that the agent did not ask."""
    flag = flag_of(cell) if name_of(cell) else False
    if flag is None:
        raise BadCell(
            f"The demand {name_of(cell)[:60]!r} is not a flag such as 0, 1, true or false"
        )
    return float(flag)


def _amount(decimal_comma: bool | None, cell: Cell) -> float:
    """Parse an amount. An empty cell is NaN, which only an agent that did not win may have."""
    if name_of(cell).casefold() in EMPTY_WORDS:
        return math.nan
    amount = number_of(cell, decimal_comma)
    if amount is None or not amount <= MAX_AMOUNT:
        raise BadCell(f"The amount {name_of(cell)[:60]!r} is no plain number")
    if amount < 0:
        raise BadCell(_NEGATIVE)
    return amount


def _mapped(column: Column, parse: Callable[[Cell], Any]) -> NDArray[Any]:
    column = column.as_labels()
    return np.array(column.meanings(parse, False))[column.codes]


def _per_row(agents: Ints, values: Floats, rows: Ints) -> Entries:
    return Entries(np.arange(len(rows)), agents[rows], values[rows])


def _listed(column: Column, parse: Callable[[Cell], Pairs]) -> EntriesOf:
    """Parse a column each of whose cells speaks of several agents."""
    column = column.as_labels()
    lists: list[Pairs] = column.meanings(parse, ())
    sizes = np.array(list(map(len, lists)))
    starts = np.cumsum(sizes) - sizes
    pairs = np.array(list(chain.from_iterable(lists)), float).reshape(-1, 2)

    def entries(rows: Ints) -> Entries:
        codes = column.codes[rows]
        counts = sizes[codes]
        shifts = starts[codes] - np.cumsum(counts) + counts
        agents, values = pairs[np.repeat(shifts, counts) + np.arange(counts.sum())].T
        return Entries(np.arange(len(rows)).repeat(counts), agents.astype(int), values)

    return entries


def games_of(layout: Layout) -> tuple[NDArray[Any] | None, list[tuple[str, ...]]]:
    """Number the games in the order of their first rows. Return each row's, and their keys."""
    import pandas

    if not layout.groups:
        return None, [()]
    games = np.zeros(len(layout.table.rows), np.int64)
    for column in layout.groups:
        if (is_empty := column.marks(lambda cell: not name_of(cell))).any():
            row = column.rows[is_empty.argmax()]
            raise InputError(f"Row {row:,}: The cell that names the game is empty: fill it in.")
        identities, spellings = column.identities()
        games, distinct = pandas.factorize(games * len(spellings) + identities)
        if len(distinct) > _MOST_GAMES:
            raise InputError(f"--group-by makes over {_MOST_GAMES:,} games: check its column.")
    firsts = np.unique(games, return_index=True)[1].tolist()
    keys = [tuple(name_of(column.cell(row)) for column in layout.groups) for row in firsts]
    return games.astype(np.int32), keys


class RaceBuilder:
    """A builder of each game's races, which also counts what a reading should mention."""

    def __init__(self, layout: Layout, games: NDArray[Any] | None, options: ReadOptions) -> None:
        self._layout = layout
        self._options = options
        self._episodes = None
        self.is_sortable = True
        self.is_sorted = False
        if layout.episode:
            self._episodes, self.is_sortable = episode_numbers(layout.episode, options)
            self.is_sorted = self._must_sort(layout.episode, self._episodes, games)
        self.cells = CellReader(layout, options)
        keys = [self._episodes] if self.is_sorted else []
        keys += [] if games is None else [games]
        self._order = np.lexsort(keys) if keys else None  # type: ignore[arg-type]
        lengths = [len(layout.table.rows)] if games is None else np.bincount(games)
        self._bounds = [0, *np.cumsum(lengths).tolist()]
        self.has_gaps = False
        self.repeated_winners = 0

    def _must_sort(self, column: Column, episodes: Floats, games: NDArray[Any] | None) -> bool:
        """Return whether the rows are out of order, and stop unless they may be sorted."""
        options = self._options
        back = first_going_back(episodes, games)
        if back is None and not self.is_sortable and not options.confirms("file-order"):
            cause = f"The labels in {column.name!r} cannot be sorted as numbers or dates."
            readings = {"If the races are in the order of the file": {"confirm": "file-order"}}
            raise Stop(cause, readings)
        if back is None or (self.is_sortable and (options.episode_column or self._layout.agent)):
            return back is not None
        readings = {
            f"If each {c.name!r} is a game": grouped_by(c, options)
            for c in _restarting(self._layout, back)
        }
        if self.is_sortable:
            readings["If they are one game, to be sorted"] = {"episode_column": column.name}
        if not self._layout.agent:
            readings["If each row is a race, in the order of the file"] = IN_FILE_ORDER
        cause = f"Row {column.rows[back]:,}: the episodes in {column.name!r} go back."
        raise Stop(f"{cause} Several games need --group-by.", readings)

    def _chunks(self, game: int) -> Iterator[tuple[Ints, Ints]]:
        """Yield a game's rows in order, in chunks of whole races, with the race of each row."""
        start, stop = self._bounds[game : game + 2]
        size = max(_ENTRIES_AT_ONCE // max(len(self._layout.seats), self.cells.list_length, 1), 1)
        while start < stop:
            end = min(start + size, stop)
            rows = np.arange(start, end) if self._order is None else self._order[start:end]
            races = np.arange(len(rows))
            if self._episodes is not None:
                steps = np.diff(self._episodes[rows], prepend=self._episodes[rows[0]])
                races = np.cumsum(steps > 0)
                self.has_gaps |= self.is_sortable and bool((steps == 1).any() and (steps > 1).any())
            whole = len(rows) if end == stop else int(np.searchsorted(races, races[-1]))
            if whole:
                yield rows[:whole], races[:whole]
            size = size if whole else 2 * size  # one race has filled the chunk
            start += whole

    def agents_in(self, game: int) -> list[str]:
        """Return the names that appear in one game."""
        numbers: set[int] = set()
        for rows, _ in self._chunks(game):
            for entries_of in filter(None, [self.cells.outcomes, self.cells.requests]):
                numbers.update(np.unique(entries_of(rows).agents).tolist())
        return [self.cells.names.names[number] for number in sorted(numbers) if number >= 0]

    def steps(self, game: int, cast: Sequence[str]) -> Iterator[RaceChunk]:
        """Yield a game's races in chunks, with their agents in the seats of `cast`."""
        seats = np.zeros(len(self.cells.names.names) + 1, np.int64)
        for seat, name in enumerate(cast):
            seats[self.cells.names.number_of(name)] = seat
        for rows, race_of_row in self._chunks(game):
            count = int(race_of_row[-1]) + 1
            entries = self.cells.outcomes(rows)
            race = race_of_row[entries.rows]
            if count < len(rows):
                self._check_each_once(rows[entries.rows], race, entries.agents)
            rule = self._layout.rule
            won = _highest(race, entries.values) if rule == "highest" else entries.values > 0
            races = _as_races(race[won], entries.agents[won], seats, len(cast), count)
            askers = None
            if self.cells.requests:
                asked = self.cells.requests(rows)
                did = asked.values > 0
                asked_in = race_of_row[asked.rows[did]]
                askers = _as_races(asked_in, asked.agents[did], seats, len(cast), count)
            kept = self._races_to_keep(rows, race_of_row, race[~np.isnan(entries.values)], races)
            amounts = None
            if self.cells.amounts:
                wins = Entries(entries.rows[won], entries.agents[won], entries.values[won])
                amounts = self._amounts_of(wins, self.cells.amounts(rows), rows)
                amounts = amounts[np.lexsort((seats[wins.agents], race[won]))]
            if len(kept) < count:  # no race that is left out has a winner
                races = races.picked(kept)
                askers = askers and askers.picked(kept)
            yield RaceChunk(races, askers, amounts)

    def _amounts_of(self, wins: Entries, given: Entries, rows: Ints) -> Floats:
        """Return the amount of each win, from its own row, and stop at a win that has none."""
        numbers = self._layout.table.rows[rows]
        has_no_agent = bool((given.agents == NOBODY).all())
        is_tie = (np.bincount(wins.rows)[wins.rows] > 1) & has_no_agent | (wins.agents == EVERYONE)
        if is_tie.any() or self.repeated_winners:
            where = "Rows repeat"
            if is_tie.any():
                where = f"Row {numbers[wins.rows[is_tie.argmax()]]:,} has"
            raise InputError(
                f"{where} several winners, so the amount of each is unclear: give each winner one "
                "row in a race, with its own amount."
            )
        span = len(self.cells.names.names) + 1
        keys = given.rows * span + given.agents + 1
        wanted = wins.rows * span + (0 if has_no_agent else wins.agents + 1)
        order = np.argsort(keys)
        places = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
        amounts = np.where(keys[places] == wanted, given.values[places], 0.0)  # a dict may omit it
        if (is_missing := np.isnan(amounts)).any():
            row = numbers[wins.rows[is_missing.argmax()]]
            name = self.cells.names.names[wins.agents[is_missing.argmax()]]
            raise InputError(
                f"Row {row:,}: {name!r} wins, and has no amount. Fill it in, if only with 0."
            )
        return amounts

    def _races_to_keep(
        self, rows: Ints, race_of_row: Ints, with_values: Ints, races: Races
    ) -> Ints:
        """Return the races that count, and stop at one in which no agent has a value."""
        has_values = np.bincount(with_values, minlength=len(races.sizes)) > 0
        has_values |= not self.cells.has_losses  # an empty cell is then the file's way to say no
        if self._options.blank_rows == "skip":
            return np.flatnonzero(races.sizes if self._layout.rule else has_values)
        if self._options.blank_rows is None and not has_values.all():
            row = self._layout.table.rows[rows[np.searchsorted(race_of_row, has_values.argmin())]]
            raise blank_row(f"No agent has a value in row {row:,}")
        return np.arange(len(has_values))

    def _check_each_once(self, rows: Ints, race: Ints, agents: Ints) -> None:
        """Stop if an agent has two entries in one race, unless winners are said to repeat."""
        layout = self._layout
        rows = rows[agents >= 0]
        keys = (race * len(self.cells.names.names) + agents)[agents >= 0]
        order = np.argsort(keys, kind="stable")
        again = np.flatnonzero(np.diff(keys[order]) == 0)
        if layout.winner and self._options.episode_column and not self.is_sorted:
            self.repeated_winners += len(again)
        elif len(again):
            first, second = sorted(layout.table.rows[rows[order[again[0] : again[0] + 2]]].tolist())
            name = self.cells.names.names[keys[order[again[0]]] % len(self.cells.names.names)]
            readings = {"If each row is a race": IN_FILE_ORDER} if layout.winner else {}
            if layout.winner and layout.episode and not self.is_sorted:
                by_episode = {"episode_column": layout.episode.name}
                readings["If each player's row repeats the winner"] = by_episode
            advice = "" if layout.groups else " Several games need --group-by."
            cause = f"Row {second:,}: {name!r} is in this episode already, in row {first:,}."
            raise Stop(f"{cause} Give each agent one row in a race.{advice}", readings)


def _restarting(layout: Layout, row: int) -> list[Column]:
    """Return the unused columns that could name a game which begins in this row."""
    has_changed = (c for c in layout.unused if row and c.cell(row) != c.cell(row - 1))
    recurring = [c for c in has_changed if 2 * len(set(c.sample)) <= len(c.sample)]
    return recurring[:_MOST_OFFERED]


def _highest(race: Ints, rewards: Floats) -> Bools:
    """Mark the highest rewards of each race, counting differences of rounding as ties."""
    top = np.full(race[-1] + 1, -np.inf)
    np.fmax.at(top, race, rewards)
    return np.asarray(rewards >= (top - slacks(top))[race] - slacks(rewards))


def _as_races(race: Ints, agents: Ints, seats: Ints, n: int, races: int) -> Races:
    """Collect the agents of each race, given pairs of a race and an agent or `EVERYONE`."""
    everyone = race[agents == EVERYONE]
    if len(everyone) * n > _MOST_ARRIVALS:
        raise InputError(f"Ties among all of {n:,} agents are too many to read: check the column.")
    ties = (everyone[:, None] * n + np.arange(n)).ravel()
    named = race[agents >= 0] * n + seats[agents[agents >= 0]]
    keys = np.sort(np.concatenate([named, ties]))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    sizes = np.bincount(keys // n, minlength=races)
    return Races(sizes.astype(np.uint32), (keys % n).astype(np.uint32))
