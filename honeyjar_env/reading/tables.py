"""Reads a table of any layout into a `Log`."""

import contextlib
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Bools
from honeyjar_env.base.errors import InputError, counted, listing
from honeyjar_env.base.text import Marks, name_of
from honeyjar_env.logs.format import COLUMNS, STEP_COLUMNS
from honeyjar_env.metrics.outcomes import at_least_two, natural_order, with_unnamed
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.series import Series, ServiceSeries
from honeyjar_env.reading.cells import Cell, heading_of
from honeyjar_env.reading.files import Sheet
from honeyjar_env.reading.header import find_header
from honeyjar_env.reading.layout import Layout, choose_layout
from honeyjar_env.reading.names import Names
from honeyjar_env.reading.options import ReadOptions, Stop, blank_row
from honeyjar_env.reading.order import check_clocks
from honeyjar_env.reading.races import RaceBuilder, games_of
from honeyjar_env.reading.recognise import refuse_lines, refuse_strangers
from honeyjar_env.reading.result import Log
from honeyjar_env.reading.rows import (
    check_for_odd_rows,
    check_kinds_of_rows,
    check_unused_columns,
    check_who_was_removed,
    meeting_conditions,
)
from honeyjar_env.reading.table import NO_RACES, Table, load_table

_HEAD_ROWS = 200  # in which the header is looked for
_FEWEST_TIES = 3
_OUR_COLUMNS = ({*COLUMNS}, {*STEP_COLUMNS})


def read_table(sheet: Sheet, options: ReadOptions, scoring: dict[str, Any]) -> Log:
    """Read a table under the decimal mark that it uses, or under both if they give the same."""
    if isinstance(scoring.get("weights"), Mapping) and options.agents is None:
        options = replace(options, agents=list(scoring["weights"]))
    unset = [name for name in sheet.defaults if getattr(options, name) is None]
    options = replace(options, **{name: sheet.defaults[name] for name in unset})
    reading = _Reading(sheet, options, scoring)
    marks = Marks()
    for column in reading.layout.used:
        marks.see(column.labels if column.is_numbers else ())
    conventions = marks.possible(sheet.point_is_usual)
    if options.decimal_comma is not None or conventions == [False]:
        return reading.log(options)
    logs = []
    for is_comma in conventions:
        with contextlib.suppress(InputError):  # as when 1.000 would come before 999
            logs.append(reading.log(replace(options, decimal_comma=is_comma)))
    if len({_digest(log) for log in logs}) > 1:
        raise Stop(
            f"The mark in {min(marks.doubtful.values())!r} may be for decimals or for thousands, "
            "and the races depend on it.",
            {
                "If decimals have a comma": {"decimal_comma": True},
                "If a point": {"decimal_comma": False},
            },
        )
    return logs[0] if logs else reading.log(replace(options, decimal_comma=conventions[0]))


def _digest(log: Log) -> bytes:
    """Return a hash of all the races and amounts of a log."""
    digest = hashlib.sha256()
    for game in log.games.values():
        for races in game.chunks():
            digest.update(races.sizes.tobytes() + races.agents.tobytes())
        if game.service and game.service.rules.has_amounts:
            digest.update(game.service.counts.amounts.tobytes())
    return digest.digest()


class _Reading:
    """The rows of a table that are races, and the layout in which they are read."""

    def __init__(self, sheet: Sheet, options: ReadOptions, scoring: dict[str, Any]) -> None:
        self._sheet = sheet
        self._scoring = scoring
        whole, self._skipped = _below_the_header(sheet, options)
        self._removed = None
        is_blank_row = whole.blank_rows() & ~_is_one_empty_cell(whole)
        if is_blank_row.all():
            raise InputError(NO_RACES)
        is_kept = ~is_blank_row
        if options.conditions:
            is_kept &= meeting_conditions(whole, options)
            is_removed = ~is_kept & ~is_blank_row
            self._removed = whole.only(is_removed) if is_removed.any() else None
        table = whole.only(is_kept)
        if any(names <= set(map(heading_of, table.names)) for names in _OUR_COLUMNS):
            raise InputError(
                "These are the columns of a honeyjar log, but its first line is missing, which "
                "holds the agents and the options: read the whole file."
            )
        check_kinds_of_rows(table, options)
        check_for_odd_rows(table, options)
        layout = choose_layout(table, options)
        if not (layout.winner or layout.wanted) and options.tie_separator != "+":
            raise InputError("--tie-separator splits the names of winners, and no column has any.")

        is_unclear = _may_be_empty_races(whole, layout, is_blank_row, is_kept, options)
        if is_unclear.any():
            row = is_unclear.argmax()
            if options.blank_rows is None:
                kind = "blank" if is_blank_row[row] else "short"
                raise blank_row(f"Row {whole.rows[row]:,} is {kind}")
            is_kept = np.where(is_unclear, options.blank_rows == "empty", is_kept)
            layout = layout.on(whole.only(is_kept))
        self._skipped += int((is_blank_row & ~is_kept).sum())
        self.layout = layout
        self._games, self._keys = games_of(layout)
        check_unused_columns(layout, self._games, options)

    def log(self, options: ReadOptions) -> Log:
        """Build the races of every game, and stop if anything about them is in doubt."""
        layout = self.layout
        builder = RaceBuilder(layout, self._games, options)
        if options.episode_column is None and not builder.is_sorted:
            check_clocks(layout, self._games, options)
        self._check_names(builder.cells.names, options)
        casts = self._casts(builder, options)
        games = {
            _name(self._keys[game]): self._series(builder, game, cast, options)
            for game, cast in casts.items()
        }
        _check_outcomes(list(games.values()), layout, options)

        how = self._sheet.kind
        how += "" if layout.table.has_header else " without a header"
        how += f": {layout.describe(builder.is_sortable)}"
        how += ", sorted" if builder.is_sorted else ""
        how += ", the rows of --where" if options.conditions else ""
        left_out = [_name(key) for game, key in enumerate(self._keys) if game not in casts]
        log = Log(games, bool(layout.groups), how, self._notes(builder, games, left_out, options))
        if len(layout.groups) > 1:
            log.parents = {_name(self._keys[game]): self._keys[game][0] for game in casts}
        return log

    def _check_names(self, names: Names, options: ReadOptions) -> None:
        winner = self.layout.winner
        if winner and options.agents is None:
            wins = len(winner.codes) - int(winner.marks(lambda cell: not name_of(cell)).sum())
            refuse_lines(names.names if len(names.names) > wins / 2 else [])
            refuse_strangers(names.names, wins, winner.name)
        if not self.layout.seats:
            names.check(are_winners=winner is not None)
        if self._removed:
            check_who_was_removed(self._removed, self.layout, names.names, options)

    def _casts(self, builder: RaceBuilder, options: ReadOptions) -> dict[int, list[str]]:
        """Return the agents of each game, which may include some who never win in it."""
        layout = self.layout
        names = builder.cells.names.names
        if options.cast:
            return dict.fromkeys(range(len(self._keys)), names)
        seen = [names]
        if layout.groups:
            seen = [builder.agents_in(game) for game in range(len(self._keys))]
        count = options.agents if isinstance(options.agents, int) else None
        has_own_casts = options.own_casts or (not layout.winner and bool(layout.groups))
        is_shared = not has_own_casts and len(names) in (count, *map(len, seen))
        if not (has_own_casts or is_shared or count or sum(map(len, seen)) == len(names)):
            raise Stop(
                "The games have different but overlapping winners.",
                {
                    "If only its own winners play in each": {"own_casts": True},
                    "If all play in each": {"agents": sorted(names, key=natural_order)},
                },
            )
        casts = {}
        for game, own in enumerate(seen):
            players = names if is_shared else own
            if count and count < len(players):
                raise InputError(
                    f"--agents is {count}, but {len(players)} appear: {listing(players)}."
                )
            if len(players) >= 2 or count or not has_own_casts:
                players = players if layout.seats else sorted(players, key=natural_order)
                casts[game] = with_unnamed(players, count or at_least_two(len(players)))
        if not casts:
            raise InputError("No game has two agents or more: check the columns of --group-by.")
        return casts

    def _series(
        self, builder: RaceBuilder, game: int, cast: list[str], options: ReadOptions
    ) -> Series:
        scorer = Scorer(cast, **self._scoring)
        chunks = list(builder.steps(game, cast))
        steps = [chunk.races for chunk in chunks].copy
        series = Series(scorer, steps)
        if options.merge_repeats:
            series = _as_turns(series)
        if options.capacity is not None or self.layout.amount:
            askers = [chunk.askers for chunk in chunks if chunk.askers]
            amounts = [chunk.amounts for chunk in chunks if chunk.amounts is not None]
            rules = options.capacity or len(cast), options.merge_repeats
            series.service = ServiceSeries.of_races(scorer, steps, *rules, askers, amounts)
        return series

    def _notes(
        self,
        builder: RaceBuilder,
        games: dict[str, Series],
        left_out: list[str],
        options: ReadOptions,
    ) -> Iterator[str]:
        """Yield a note for each choice that a user might not expect."""
        cells = builder.cells
        if builder.has_gaps:
            yield "episode numbers that no row has are not races"
        for word, meaning in cells.names.words.items():
            if word:
                yield f"{word!r} means {meaning}"
        if cells.has_blanks:
            yield "a missing reward cannot win" if self.layout.rule else "an empty flag means no"
        if self.layout.rule == "positive" and options.blank_rows is None:
            yield "a race that pays nobody is empty (see --blank-rows)"
        if options.decimal_comma:
            yield "decimal commas"
        if left_out:
            skipped = counted(len(left_out), "game")
            yield f"{skipped} with one agent skipped ({listing(left_out, 6)})"
        if builder.repeated_winners:
            yield f"{counted(builder.repeated_winners, 'row')} merged for repeating a winner"
        if options.merge_repeats:
            merged = sum((game.ticks or 0) - game.length for game in games.values())
            yield f"{counted(merged, 'repeated win')} merged"
        if self._skipped:
            yield f"{counted(self._skipped, 'row')} skipped"


def _below_the_header(sheet: Sheet, options: ReadOptions) -> tuple[Table, int]:
    """Load the rows below a header, without its repeats. Return them, and how many were skipped."""
    rows = iter(sheet.rows)
    head = list(islice(rows, _HEAD_ROWS))
    titles = 0
    has_header = sheet.header
    if has_header is None:
        titles, has_header = find_header(head, options.header, options)
    elif options.header not in (None, has_header):
        raise InputError(
            f"This is {sheet.kind}, which says itself whether it has a header: drop that flag."
        )
    header = head[titles] if has_header and head else None
    head = head[titles + has_header :]
    width = len(header) if header else max(map(len, head), default=0)
    if not width:
        raise InputError(NO_RACES)
    too_wide = {} if options.separator else {"If each line is one cell": {"separator": "none"}}
    first_row = sheet.first_row + titles + has_header
    table = load_table(header, width, chain(head, rows), first_row, too_wide)

    is_skipped = np.full(len(table.rows), header is not None)
    for column, name in zip(table.columns, header or (), strict=False):
        is_skipped &= column.marks(partial(_repeats_the_heading, name))
    is_named = np.isin(table.rows, options.skipped_rows)
    if unknown := sorted(set(options.skipped_rows).difference(table.rows[is_named].tolist())):
        raise InputError(f"--skip-row: the table has no row {listing(unknown)} below its header.")
    is_skipped |= is_named
    if is_skipped.all():
        raise InputError(NO_RACES)
    return table.only(~is_skipped), titles + int(is_skipped.sum())


def _repeats_the_heading(heading: Cell, cell: Cell) -> bool:
    return str(cell).casefold() == str(heading).casefold()


def _may_be_empty_races(
    whole: Table, layout: Layout, is_blank_row: Bools, is_kept: Bools, options: ReadOptions
) -> Bools:
    """Mark the short rows, and the blank ones between rows that hold nothing but outcomes."""
    has_gaps = not layout.episode and any("" in seat.sample for seat in layout.seats)
    has_only_outcomes = len(layout.table.filled) == 1 or has_gaps
    marks = is_blank_row & has_only_outcomes & (not options.conditions)
    marks[np.flatnonzero(~is_blank_row)[-1] :] = False
    marks[: is_blank_row.argmin()] = False
    for column in layout.used:
        marks |= is_kept & whole.columns[column.place].marks(lambda cell: cell is None)
    return marks


def _is_one_empty_cell(table: Table) -> Bools:
    """Mark the rows of a single column that hold an empty cell, which is how "nobody" is saved."""
    return table.columns[0].marks(lambda cell: cell == "" and len(table.columns) == 1)


def _as_turns(steps: Series) -> Series:
    """Merge an agent's consecutive solo wins into turns, which ties and empty races end."""
    turns = []
    handovers = 0
    last = -1
    for races in steps.chunks():
        winners = races.sole_winners()
        before = np.append(last, winners)[:-1]
        follows_a_turn = (winners >= 0) & (before >= 0)
        is_repeat = follows_a_turn & (winners == before)
        handovers += int((follows_a_turn & ~is_repeat).sum())
        last = winners[-1]
        turns.append(races.picked(np.flatnonzero(~is_repeat)))
    series = Series(steps.scorer, turns.copy, None, handovers)
    series.held = steps.counts.arrivals[:, 0].astype(float)
    series.ticks = steps.length
    return series


def _check_outcomes(games: list[Series], layout: Layout, options: ReadOptions) -> None:
    """Stop if nobody has the `--flag-value`, or if every race is a tie of everyone."""
    won = sum(int(game.sizes[1:].sum()) for game in games)
    if options.flag_value is not None and not won:
        found = listing(dict.fromkeys(text for c in (layout.outcomes[-1:]) for text in c.sample))
        raise InputError(
            f"No row has --flag-value {options.flag_value!r}. The column holds: {found}."
        )
    ties_of_all = sum(int(game.sizes[game.scorer.n_agents]) for game in games)
    is_expected = options.confirms("all-ties") or layout.amount
    if won >= _FEWEST_TIES and ties_of_all == won and not is_expected:
        cause = "The file may hold several games, or list the losers too"
        if layout.rule:
            cause = "The rewards may be shared by the team, which says nothing of who won"
        readings = {"If everyone really ties": {"confirm": "all-ties"}}
        raise Stop(f"Every race with a winner is a tie of everyone. {cause}.", readings)


def _name(key: Sequence[str]) -> str:
    """Join a game's key with slashes, doubling those inside it so that names stay unique."""
    return key[0] if len(key) == 1 else "/".join(part.replace("/", "//") for part in key)
