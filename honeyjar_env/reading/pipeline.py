"""Reads a table of any layout, in two passes."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from honeyjar_env.base.errors import InputError, counted, listing, warn_user
from honeyjar_env.logs.format import is_own
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.series import Series
from honeyjar_env.metrics.service_series import ServiceSeries
from honeyjar_env.reading.assemble_races import Assembler, casts_of
from honeyjar_env.reading.cells.parse_cells import Row, is_blank
from honeyjar_env.reading.collect_events import EventLog
from honeyjar_env.reading.formats import open_source
from honeyjar_env.reading.layouts.choose_layout import infer_layout, possible_games
from honeyjar_env.reading.layouts.find_header import find_header
from honeyjar_env.reading.layouts.sample_columns import Columns
from honeyjar_env.reading.options import ReadOptions
from honeyjar_env.reading.result import Log
from honeyjar_env.reading.sift_rows import Sieve, chosen_rows
from honeyjar_env.reading.spool import RaceSpool
from honeyjar_env.reading.warnings.other_meanings import advice_on_mixed_records, other_meanings
from honeyjar_env.reading.warnings.parallel_rows import check_parallel_rows
from honeyjar_env.reading.warnings.plausibility import implausible
from honeyjar_env.reading.warnings.watch_columns import Watch

_SAMPLE_CELLS = 20_000
_EDITED_LOG = (
    "This honeyjar log was edited or converted, so it is read as a plain table, and the agents and "
    "options in its header are ignored. Use the original CSV file, in which the header comes first."
)


class _Outcome(NamedTuple):
    log: Log
    warnings: list[str]


def read_table(
    table: open_source.Table,
    options: ReadOptions,
    scoring: dict[str, Any],
    reopen: Callable[[], open_source.Table] | None = None,
) -> Log:
    """Read a table into a `Log`. `reopen` is used to retry with the other decimal mark."""
    reading = _Reading(table, options, scoring)
    marks = reading.events.marks
    if options.decimal_comma is None and True in marks.possible(table.point_is_usual):
        outcome = _under_either_mark(reading, reopen)
    else:
        outcome = reading.finish()
    for text in outcome.warnings:
        warn_user(text)
    return outcome.log


def _under_either_mark(
    with_point: "_Reading", reopen: Callable[[], open_source.Table] | None
) -> _Outcome:
    marks = with_point.events.marks
    question = InputError(
        f"The mark in {min(marks.doubtful.values())!r} may be for decimals or for thousands, and "
        "the races depend on it: pass --decimal-comma or --decimal-point."
    )
    if reopen is None:
        raise question
    options = replace(with_point.options, decimal_comma=True)
    with_comma = _Reading(reopen(), options, with_point.scoring)
    if marks.possible(with_point.table.point_is_usual) == [True]:
        return with_comma.finish()

    outcomes = []
    for reading in (with_point, with_comma):
        with contextlib.suppress(InputError):  # as when 1.000 would come before 999
            outcomes.append(reading.finish())
    if not outcomes:
        return with_point.finish()
    if len({_digest(outcome.log) for outcome in outcomes}) > 1:
        raise question
    return min(outcomes, key=lambda outcome: len(outcome.warnings))


def _digest(log: Log) -> tuple[bytes, bytes]:
    sizes = hashlib.sha256()
    agents = hashlib.sha256()
    for game in log.games.values():
        for _, races in game.pieces():
            sizes.update(races.sizes.tobytes())
            agents.update(races.agents.tobytes())
    return sizes.digest(), agents.digest()


class _Reading:
    """One attempt to read a table. The constructor collects events, and `finish` makes races."""

    def __init__(
        self, table: open_source.Table, options: ReadOptions, scoring: dict[str, Any]
    ) -> None:
        self.table = table
        self.scoring = scoring
        self.options = options = _completed(options, table, scoring)

        rows: Iterator[tuple[int, Row]] = enumerate(table.rows, table.first_row)
        sample = _sample(rows)
        self._was_our_log = any(is_own(str(row[0])) for _, row in sample if row)
        self._title_rows = 0
        has_header = table.header
        if has_header is None:
            top = [row for _, row in sample]
            self._title_rows, has_header = find_header(top, options.header, options)
        self._header = sample[self._title_rows][1] if has_header and sample else None
        sample = sample[self._title_rows + has_header :]
        columns = _columns(self._header, sample)
        if options.conditions:
            rows = iter(chosen_rows(chain(sample, rows), columns, options))
            sample = _sample(rows)
            columns = _columns(self._header, sample)

        self._columns = columns
        try:
            self._collect_events(chain(sample, rows))
        except InputError as error:
            if table.keyed and (advice := advice_on_mixed_records(columns)):
                raise InputError(advice if not options.columns else f"{error} {advice}") from None
            raise

    def _collect_events(self, rows: Iterator[tuple[int, Row]]) -> None:
        columns = self._columns
        options = self.options
        self._layout = layout = infer_layout(columns, options)
        self._doubts = [*layout.doubts, *check_parallel_rows(columns, layout, options)]
        self._doubts += other_meanings(columns, layout, options)
        has_gaps = any("" in columns.values[seat] for seat in layout.seats)
        is_sparse = len(columns.filled) <= 1 or (layout.episode is None and has_gaps)
        self._sieve = Sieve(layout, self._header, options.blank_rows, self.table.keyed, is_sparse)
        if options.separator is not None:
            self._sieve.other_fix = ""
        self._watch = Watch(columns, layout, options)
        self.events = EventLog(layout, options, self._watch)
        self.events.read(self._sieve.sift(rows))

    def finish(self) -> _Outcome:
        events = self.events
        casts = casts_of(events, self.options)
        keys = {key: game for key, game in events.games.items() if game in casts}
        assembler = Assembler(events)
        spool = RaceSpool()
        games = {}
        for key, game in keys.items():
            scorer = Scorer(casts[game], **self.scoring)
            games[_game_name(key)] = self._series(assembler, spool, game, scorer)

        left_out = [_game_name(key) for key in events.games if key not in keys]
        notes = list(self._notes(assembler, left_out))
        log = Log(games, bool(self._layout.groups), self._how(assembler), notes)
        log.parents = {_game_name(key): key[0] for key in keys if len(key) > 1}
        doubts = [*self._doubts, *self._watch.warnings(assembler.sorted)]
        doubts += _warnings(events, assembler)
        doubts += implausible(events, games.values())
        if self._was_our_log:
            doubts.insert(0, _EDITED_LOG)
        return _Outcome(log, doubts)

    def _series(self, assembler: Assembler, spool: RaceSpool, game: int, scorer: Scorer) -> Series:
        options = self.options
        for races, askers in assembler.steps_with_askers(game, list(map(str, scorer.agents))):
            spool.add(game, races)
            if self._layout.wanted is not None:
                spool.add((game, "askers"), askers)
        steps = partial(spool.chunks, game)
        series = Series(scorer, steps)
        if options.merge_repeats:
            ticks = series.length
            held = series.counts.arrivals[:, 0].astype(float)
            for races in assembler.turns(game, steps()):
                spool.add((game, "turns"), races)
            turns = partial(spool.chunks, (game, "turns"))
            series = Series(scorer, turns, None, assembler.handovers[game])
            series.held = held
            series.ticks = ticks
        if options.capacity is not None:
            demand = (
                None if self._layout.wanted is None else partial(spool.chunks, (game, "askers"))
            )
            series.service = ServiceSeries.of_races(
                scorer, steps, options.capacity, options.merge_repeats, demand
            )
        return series

    def _how(self, assembler: Assembler) -> str:
        how = self.table.kind
        if self._header is None:
            how += " without a header"
        how += f": {self._layout.describe(self.events.sortable)}"
        if assembler.sorted:
            how += ", sorted"
        if self.options.conditions:
            how += ", the rows of --where"
        return how

    def _notes(self, assembler: Assembler, left_out: list[str]) -> Iterator[str]:
        if assembler.gaps and self._layout.episode is not None:
            yield "episode numbers that no row has are not races"
        yield from _doubts(self.events, self._columns)
        if self.options.decimal_comma:
            yield "decimal commas"
        if left_out:
            games = counted(len(left_out), "game")
            yield f"{games} with one agent skipped ({listing(left_out, 6)})"
        yield f"{counted(self._title_rows + self._sieve.skipped, 'row')} skipped"
        if assembler.repeated_winners:
            rows = counted(assembler.repeated_winners, "row")
            yield f"{rows} merged for repeating a winner within one race"
        if self.options.merge_repeats:
            yield f"{counted(assembler.merged, 'repeat')} merged"


def _completed(
    options: ReadOptions, table: open_source.Table, scoring: dict[str, Any]
) -> ReadOptions:
    """Add the options that the weights and the file format imply."""
    if isinstance(scoring.get("weights"), Mapping) and options.agents is None:
        options = replace(options, agents=list(scoring["weights"]))
    unset = {
        name: default for name, default in table.defaults.items() if getattr(options, name) is None
    }
    return replace(options, **unset)


def _sample(rows: Iterator[tuple[int, Row]]) -> list[tuple[int, Row]]:
    sample = list(islice(rows, 50))
    width = max([1, *(len(row) for _, row in sample)])
    return sample + list(islice(rows, min(_SAMPLE_CELLS // width, 1000)))


def _columns(header: Row | None, sample: list[tuple[int, Row]]) -> Columns:
    columns = Columns(header, [row for _, row in sample if not is_blank(row) and row != header])
    if not sample or not columns.names:
        raise InputError("The log holds no races: it needs a row for each, below any header.")
    return columns


def _warnings(events: EventLog, assembler: Assembler) -> Iterator[str]:
    """Yield a warning for each sign that the table was misread."""
    if assembler.blank_races and events.options.blank_rows is None:
        yield (
            f"No agent has a value in {counted(assembler.blank_races, 'race')}, which count as "
            "empty. Pass --blank-rows skip if they are no races, or --blank-rows empty if they are."
        )
    if words := events.names.doubtful_words():
        yield (
            f"{listing(map(repr, words))} is read as nobody, although empty cells mark the empty "
            "races. If it is an agent, list all names with --agents."
        )
    if not events.sortable:
        yield (
            f"The labels in column {events.layout.names[events.layout.episode or 0]!r} are neither "
            "numbers nor dates, so they cannot be sorted: the races are in the order of the file."
        )


def _doubts(events: EventLog, columns: Columns) -> Iterator[str]:
    """Yield a note for each choice that a user might not expect."""
    yield from (f"{word!r} means {meaning}" for word, meaning in events.names.words.items() if word)
    for name in possible_games(columns, events.layout):
        yield f"one game, despite {name!r} (see --group-by)"
    if alike := events.names.lookalikes():
        yield f"{listing(map(repr, alike), 3)} are different agents"
    if events.blank_flags:
        yield "a missing reward cannot win" if events.layout.rule else "an empty flag means no"
    if events.layout.rule == "positive" and events.options.blank_rows is None:
        yield "a race that pays nobody is empty (see --blank-rows)"


def _game_name(key: Sequence[str]) -> str:
    """Join a game's key with slashes, doubling those inside it so that names stay unique."""
    return key[0] if len(key) == 1 else "/".join(part.replace("/", "//") for part in key)
