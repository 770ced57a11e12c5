"""Which rows of a table are races of one game. Whatever says otherwise stops the reader."""

import contextlib
import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, combinations, groupby
from operator import eq
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.base.text import name_of, number_of
from honeyjar_env.metrics.outcomes import natural_order
from honeyjar_env.reading.cells import SUMMARY, Cell, flag_of
from honeyjar_env.reading.header import EPISODE_NAMES, GAME_NAMES, INDEX_NAMES, SESSION_NAMES
from honeyjar_env.reading.layout import Layout
from honeyjar_env.reading.names import Names
from honeyjar_env.reading.options import IN_FILE_ORDER, BadCell, Readings, ReadOptions, Stop
from honeyjar_env.reading.order import by_row
from honeyjar_env.reading.table import Column, Table, called, is_function, keys_of

_FEWEST_RACES = 3  # of each game
_MOST_SKIPPED = 1000  # rows in a command, which is then too long to be printed anyway
_MOST_SEATS = 8  # columns, which are compared in pairs
_CALENDAR = re.compile(r"(?i)time|hour|day|week|month|quarter|season")  # these come round too
_DEMAND = re.compile(r"(is_)?(want(s|ed|ing)?|ask(s|ed|ing|ers)|request(ed|ing)|demand|queued)")
_TIMES_OF_A_REQUEST = (
    re.compile(r"wait|queue_?(time|delay|dur)|time_?in_?queue"),
    re.compile(r"submi|arriv|request|enqueue|queued|created|eligible|joined"),
    re.compile(r"start|begin|serv(ed|ice)|dispatch|schedul|pick_?up|answer|finish"),
)
_PHRASE_WITH_A_FIGURE = re.compile(r"\d [^\W\d]|[^\W\d]:? \d")
_KINDS_OF_ROW = {"type", "event", "event_type", "kind", "record_type"}
_GAMES = {name + end for name in GAME_NAMES | SESSION_NAMES for end in ("", "_id", ".code")}
_ONE_GAME = {"If all rows are one game": {"confirm": "one-game"}}


def meeting_conditions(table: Table, options: ReadOptions) -> Bools:
    """Mark the rows that meet `--where`. Several values for one column are alternatives."""
    tests: dict[tuple[Column, bool], set[object]] = defaultdict(set)
    for name, is_equal, value in options.conditions:
        if column := table.named(name, "--where"):
            tests[column, is_equal].add(_compared(value))
    is_kept = np.ones(len(table.rows), bool)
    for (column, is_equal), values in tests.items():
        is_kept &= column.as_labels().marks(partial(_is_among, values)) == is_equal
    if not is_kept.any():
        found = listing(dict.fromkeys(text for column, _ in tests for text in column.sample))
        raise InputError(f"No row meets --where. The first rows hold: {found}.")
    return is_kept


def _compared(cell: object) -> object:
    """Normalise a cell for comparison, so that `TRUE`, `true` and `1` are equal."""
    text = name_of(cell).casefold()
    return flag_of(text) if text in ("true", "false", "0", "1") else text


def _is_among(values: set[object], cell: Cell) -> bool:
    return _compared(cell) in values


def check_who_was_removed(
    removed: Table, layout: Layout, names: list[str], options: ReadOptions
) -> None:
    """Stop if `--where` has removed every row of some agent."""
    named = layout.agent or layout.winner
    if not named or options.agents is not None or options.own_casts:
        return
    others = Names(replace(options, agents=None))
    column = removed.columns[named.place].as_labels()
    for code in np.unique(column.codes).tolist():
        with contextlib.suppress(BadCell):
            others.winners(column.labels[code])
    known = {name.casefold() for name in names}
    if gone := [name for name in others.names if name.casefold() not in known]:
        everyone = sorted([*names, *gone], key=natural_order)
        readings = {"If they play too, and never win": {"agents": everyone}}
        if len(names) > 1:
            remaining = sorted(names, key=natural_order)
            readings["If they belong to another game"] = {"agents": remaining}
        raise Stop(f"--where removes every row of {listing(gone)}. Who are the agents?", readings)


def check_for_odd_rows(table: Table, options: ReadOptions) -> None:
    """Stop at a row that seems to hold units, a summary of other rows, or a comment."""
    if options.confirms("all-rows") or len(table.rows) <= _FEWEST_RACES:
        return
    if table.has_header and _starts_with_units(table.filled):
        raise _odd_rows(table.rows[:1], "looks like a row of units, with no number or date")
    for column in table.filled[:1]:
        _check_for_summaries(column, most=len(table.rows) // 2)
    for column in table.filled[1:]:
        if _is_a_summary(column.cell(len(table.rows) - 1)):
            _check_for_summaries(column, most=1)
    if len(table.filled) == 1:
        _check_for_notes(table.filled[0])
    _check_for_totals(table)


def _check_for_summaries(column: Column, most: int) -> None:
    """Stop at a label such as "Total", unless more than `most` rows have one."""
    is_summary = column.marks(_is_a_summary)
    if 0 < is_summary.sum() <= most:
        label = name_of(column.cell(int(is_summary.argmax())))
        raise _odd_rows(column.rows[is_summary], f"is labelled {label[:60]!r}, as a summary is")


def _is_a_summary(cell: Cell) -> bool:
    return isinstance(cell, str) and SUMMARY.fullmatch(cell.strip()) is not None


def _check_for_notes(column: Column) -> None:
    """Stop at a comment or a footer, which in a single column would be read as a winner."""
    is_note = column.marks(lambda cell: name_of(cell).startswith("# "))
    is_a_phrase = column.marks(lambda cell: _PHRASE_WITH_A_FIGURE.search(name_of(cell)) is not None)
    is_note[-1] |= is_a_phrase[-1] and is_a_phrase.sum() == 1
    if 0 < is_note.mean() < 0.5:
        raise _odd_rows(column.rows[is_note], "looks like a comment or a footer")


def _starts_with_units(columns: list[Column]) -> bool:
    """Return whether the first row has words above all numbers, and no cell that recurs below."""
    measured = [c for c in columns if (c.is_numbers or c.is_dates) and all(c.sample[1:])]
    tops = [column.sample[0] for column in measured]
    are_words = all(not re.search(r"\d", top) and flag_of(top) is None for top in tops)
    are_strange = all(c.sample[0] not in c.sample[1:] for c in columns if c not in measured)
    return bool(measured) and len(columns) > 1 and are_words and are_strange


def _check_for_totals(table: Table) -> None:
    """Stop if the last or the first row holds the sums or the means of several columns."""
    kinds: dict[int, list[str]] = {-1: [], 0: []}
    for column in table.filled:
        if column.is_numbers and column.heading not in EPISODE_NAMES | INDEX_NAMES:
            parsed = map(number_of, column.labels)
            numbers = by_row(column, [math.nan if number is None else number for number in parsed])
            for row, found in kinds.items():
                if kind := _kind_of_value(numbers[row], np.delete(numbers, row)):
                    found.append(kind)
    for row, found in kinds.items():
        if len(found) >= 2 and set(found) in ({"sums"}, {"means"}):
            raise _odd_rows(table.rows[[row]], f"holds the {found[0]} of the other rows")


def _kind_of_value(value: float, others: Floats) -> str | None:
    """Return "sums", "means" or "plain", or None if the other values cannot tell."""
    others = others[~np.isnan(others)]
    if len(others) <= _FEWEST_RACES or np.ptp(others) == 0 or np.isnan(value):
        return None
    if value in others:
        return "plain"
    if np.isclose(value, others.sum(), rtol=1e-3):
        return "sums"
    return "means" if np.isclose(value, others.mean(), rtol=5e-3) else "plain"


def _odd_rows(rows: Ints, cause: str) -> Stop:
    """Return the stop for rows that may be no races, given the cause for the first of them."""
    readings: Readings = {
        "If it is no race": {"skip_row": rows[:_MOST_SKIPPED].tolist()},
        "If it is a race": {"confirm": "all-rows"},
    }
    others = f" There are {len(rows):,} such rows." if len(rows) > 1 else ""
    return Stop(f"Row {rows[0]:,} {cause}.{others}", readings)


def grouped_by(column: Column, options: ReadOptions) -> dict[str, Any]:
    return {"group_by": [*options.groups, column.name]}


def check_kinds_of_rows(table: Table, options: ReadOptions) -> None:
    """Stop if a column such as `type` tells apart rows that fill different cells."""
    if options.confirms("all-rows"):
        return
    for column in called(_KINDS_OF_ROW, table.filled):
        filled: dict[str, set[Column]] = defaultdict(set)
        for row, kind in enumerate(column.sample):
            filled[kind].update(other for other in table.filled if other.sample[row])
        if len(set(map(frozenset, filled.values()))) > 1:
            kinds = [kind for kind, _ in Counter(column.sample).most_common(_FEWEST_RACES)]
            readings = {
                f"If the races are {kind!r}": {"where": f"{column.name}={kind}"} for kind in kinds
            }
            readings["If every row counts"] = {"confirm": "all-rows"}
            raise Stop(f"The rows are of several kinds: {listing(filled)}.", readings)


def check_unused_columns(layout: Layout, games: NDArray[Any] | None, options: ReadOptions) -> None:
    """Stop if a column that the layout does not use shows that the rows mean something else."""
    races = keys_of([*layout.groups, layout.episode])
    if layout.episode and len(set(races)) < len(races):
        _check_rows_of_one_race(layout, layout.episode, races, options)
    if not options.confirms("one-game"):
        _check_for_games(layout, games, options)
    has_service = options.capacity or layout.amount
    if has_service and not layout.wanted and not options.confirms("everyone-asks"):
        _check_for_demand(layout.unused)
    if not options.confirms("no-queue"):
        _check_for_requests([*layout.unused, *filter(None, [layout.episode])])
    if layout.winner and not options.cast:
        _check_for_choices(layout.winner, layout.unused)
        _check_for_seats(layout.winner, layout.unused)
    if layout.winner and options.episode_column is None:
        _check_for_copies(layout.winner, layout.unused)


def _check_for_demand(unused: list[Column]) -> None:
    for column in unused:
        if _DEMAND.fullmatch(column.heading):
            readings = {
                "If it does": {"wanted_column": column.name},
                "If everyone always asks": {"confirm": "everyone-asks"},
            }
            raise Stop(f"Column {column.name!r} may say who wanted the resource.", readings)


def _check_for_games(layout: Layout, games: NDArray[Any] | None, options: ReadOptions) -> None:
    """Stop at a column that is called like a game, comes round in a cycle, or splits the agents."""
    outcomes = keys_of(layout.outcomes)
    for column in layout.unused:
        values = column.sample
        period = len(set(values))
        is_game = column.heading in _GAMES and column.repeats and _varies_in_a_game(column, games)
        cycles = period > 1 and values[period:] == values[:-period] and not layout.groups
        cycles &= len(values) >= _FEWEST_RACES * period and not _CALENDAR.search(column.name)
        is_game |= bool(layout.winner and not layout.groups and _has_own_players(values, outcomes))
        if is_game or (cycles and not layout.agent and not is_function(values, outcomes)):
            readings = {"If each is a game of its own": grouped_by(column, options), **_ONE_GAME}
            raise Stop(f"The rows have several values of {column.name!r}.", readings)


def _has_own_players(values: list[str], winners: Sequence[tuple[str, ...]]) -> bool:
    """Return whether each value fills one block of rows, with several winners of its own."""
    blocks = [len(list(rows)) for _, rows in groupby(values)]
    are_blocks = len(blocks) == len(set(values)) > 1 and min(blocks[:-1]) >= _FEWEST_RACES
    players = Counter(value for value, _ in set(zip(values, winners, strict=True)))
    are_apart = players.total() == len(set(winners))
    return are_blocks and are_apart and sum(count > 1 for count in players.values()) > 1


def _varies_in_a_game(column: Column, games: NDArray[Any] | None) -> bool:
    identities, _ = column.identities()
    if games is None:
        return bool((identities != identities[0]).any())
    of_game = np.zeros(games.max() + 1, identities.dtype)
    of_game[games] = identities
    return bool((of_game[games] != identities).any())


def _check_rows_of_one_race(
    layout: Layout, episode: Column, races: Sequence[tuple[str, ...]], options: ReadOptions
) -> None:
    """Stop if an unused column tells the rows of one race apart, as games, steps or kinds."""
    if layout.winner and is_function(races, layout.winner.sample):
        return  # the winner is repeated on each player's row
    entries = keys_of([*layout.groups, episode, layout.agent])
    repeated = sum(count for count in Counter(entries).values() if count > 1)
    if layout.agent and layout.flag and repeated:
        has_value = list(map(bool, layout.flag.sample))
        for column in layout.unused if any(has_value) and not all(has_value) else ():
            kind = column.sample[has_value.index(True)]
            if [text == kind for text in column.sample] == has_value:
                readings = {"If those are the races": {"where": f"{column.name}={kind}"}}
                raise Stop(f"Only one kind of row has a {layout.flag.name!r}.", readings)
    splitting = [c for c in layout.unused if _tells_apart(c, entries, layout)]
    are_ties = layout.winner and options.episode_column and options.confirms("one-game")
    if repeated <= len(entries) / 2 or not splitting or are_ties:
        return
    column = min(splitting, key=lambda c: (c.heading not in _GAMES, len(set(c.sample))))
    readings = {"If they are separate games": grouped_by(column, options)}
    last_steps = set(dict(zip(entries, column.sample, strict=True)).values())
    if len(last_steps) == 1 and column.heading not in _GAMES:
        last_step = {"where": f"{column.name}={last_steps.pop()}"}
        readings["If they are steps, of which the last decides"] = last_step
    if not layout.agent and column.heading not in _GAMES:
        in_games = grouped_by(episode, options) | {"episode_column": column.name}
        readings["If they are the races of one game"] = in_games
    if layout.winner:
        readings["If their winners tie"] = {"episode_column": episode.name, "confirm": "one-game"}
    raise Stop(
        f"Each {episode.name!r} has several rows, which {column.name!r} tells apart.", readings
    )


def _tells_apart(column: Column, entries: Sequence[tuple[str, ...]], layout: Layout) -> bool:
    """Return whether a column with few values makes every entry unique, and names no winner."""
    values = column.sample
    is_unique = len(set(zip(entries, values, strict=True))) == len(entries)
    recurs = len(values) >= _FEWEST_RACES * len(set(values))
    names_the_winner = layout.winner is not None and is_function(layout.winner.sample, values)
    return is_unique and (column.heading in _GAMES or (recurs and not names_the_winner))


def _check_for_requests(columns: list[Column]) -> None:
    """Stop if the rows have two of a waiting time, a time of request and a time of service."""
    found = {}
    for column in columns:
        kind = next((kind for kind in _TIMES_OF_A_REQUEST if kind.search(column.heading)), None)
        is_a_time = kind is _TIMES_OF_A_REQUEST[0] or not column.is_flags
        if kind and is_a_time and re.search(r"\d", "".join(column.sample)):
            found[kind] = repr(column.name)
    if len(found) > 1:
        raise Stop(
            f"The columns {listing(found.values())} suggest a trace of requests. Its rows do not "
            "show who was waiting, so even strict priority can look like turn-taking. To judge "
            "it, make a row for each step and agent, with a column for --wanted-column.",
            {"If only the order of the rows matters": {"confirm": "no-queue"}},
        )


def _check_for_choices(winner: Column, unused: list[Column]) -> None:
    """Stop if the winners are among the values that several players choose in one row."""
    winners = set(filter(None, winner.sample))
    for column in unused:
        rows = [list(map(name_of, cell)) for cell in column.cells if isinstance(cell, tuple)]
        has_repeats = any(len(set(row)) < len(row) for row in rows)
        if has_repeats and winners <= set(chain.from_iterable(rows)):
            raise Stop(
                f"{listing(map(repr, sorted(winners)))} may be what the players chose in column "
                f"{column.name!r}. If so, make a column of the players whose choice won.",
                {"If they are the agents": {"agents": sorted(winners)}},
            )


def _check_for_seats(winner: Column, unused: list[Column]) -> None:
    """Stop if the winners are seats, such as white and black, in which the players change."""
    winners = set(filter(None, winner.sample))
    texts = [c for c in unused if not (c.is_numbers or c.is_dates) and winners.isdisjoint(c.sample)]
    for first, second in combinations(texts[:_MOST_SEATS], 2):
        in_both = set(filter(None, first.sample)).intersection(second.sample)
        meet_themselves = any(map(eq, first.sample, second.sample))
        if len(in_both) > 2 and not meet_themselves and len(winners) <= len(texts) + 1:
            raise Stop(
                f"{listing(map(repr, sorted(winners)))} seem to be seats, whose players are in "
                f"{first.name!r} and {second.name!r}. If so, make a column of the players who won.",
                {"If the seats are the agents": {"agents": sorted(winners)}},
            )


def _check_for_copies(winner: Column, unused: list[Column]) -> None:
    """Stop if an unused column holds ids, each of which fills a few rows with the same winner."""
    for column in unused:
        blocks = sum(1 for _ in groupby(column.sample))
        are_ids = blocks == len(set(column.sample)) > 2 * len(set(winner.sample))
        is_repeated = blocks <= 0.75 * len(column.sample)
        if are_ids and is_repeated and is_function(column.sample, winner.sample):
            readings = {
                "If they are one race": {"episode_column": column.name},
                "If each row is a race": IN_FILE_ORDER,
            }
            raise Stop(f"Several rows have the same {column.name!r} and winner.", readings)
