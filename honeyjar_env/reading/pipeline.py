"""Reads a table of any layout, in two passes."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

from honeyjar_env.base.checks import InputError, counted, listing
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.series import Series
from honeyjar_env.reading import open_source
from honeyjar_env.reading.assemble_races import Assembler, casts_of
from honeyjar_env.reading.choose_layout import infer_layout, possible_games
from honeyjar_env.reading.collect_events import EventLog
from honeyjar_env.reading.find_header import find_header
from honeyjar_env.reading.options import ReadOptions
from honeyjar_env.reading.parse_cells import Row, is_blank
from honeyjar_env.reading.result import Log
from honeyjar_env.reading.sample_columns import Columns
from honeyjar_env.reading.sift_rows import Sieve, chosen_rows
from honeyjar_env.reading.spool import RaceSpool
from honeyjar_env.reading.watch_columns import Watch

_SAMPLE_CELLS = 20_000


def read_table(table: open_source.Table, options: ReadOptions, scoring: dict[str, Any]) -> Log:
    if isinstance(scoring.get("weights"), Mapping) and options.agents is None:
        options = replace(options, agents=list(scoring["weights"]))
    unset = {name: own for name, own in table.defaults.items() if getattr(options, name) is None}
    options = replace(options, **unset)
    rows: Iterator[tuple[int, Row]] = enumerate(table.rows, table.first_row)
    sample = _sample(rows)
    first = 0
    headed = table.header
    if headed is None:
        first, headed = find_header([row for _, row in sample], options.header, options)
    header = sample[first][1] if headed and sample else None
    sample = sample[first + headed :]
    columns = _columns(header, sample)
    if options.conditions:
        sample = _sample(rows := iter(chosen_rows(chain(sample, rows), columns, options)))
        columns = _columns(header, sample)
    layout = infer_layout(columns, options)
    sparse = len(columns.filled) <= 1 or (
        layout.episode is None and any("" in columns.values[seat] for seat in layout.seats)
    )
    sieve = Sieve(layout, header, options.blank_rows, table.keyed, sparse)
    if options.separator is not None:
        sieve.other_fix = ""
    events = EventLog(layout, options, watch := Watch(columns, layout, options))
    events.read(sieve.sift(chain(sample, rows)))

    casts = casts_of(events, options)
    assembler = Assembler(events)
    spool = RaceSpool()
    games = {}
    for key, game in events.games.items():
        scorer = Scorer(casts[game], **scoring)
        for races in assembler.races(game, casts[game]):
            spool.add(game, races)
        games[_game_name(key)] = Series(
            scorer, partial(spool.chunks, game), None, assembler.handovers[game]
        )
    notes = [*_doubts(events, columns), f"{counted(first + sieve.skipped, 'row')} skipped"]
    if assembler.gaps and layout.episode is not None:
        notes.insert(0, "episode numbers that no row has are not races")
    if options.merge_repeats:
        notes.append(f"{counted(assembler.merged, 'repeat')} merged")
    for text in (*watch.warnings(assembler.sorted), *_warnings(events)):
        warnings.warn(text, stacklevel=4)
    how = f"{table.kind}{'' if headed else ' without a header'}: {layout.describe(events.sortable)}"
    if assembler.sorted:
        how += ", sorted"
    if options.conditions:
        how += ", the rows of --where"
    log = Log(games, bool(layout.groups), how, notes)
    log.parents = {_game_name(key): key[0] for key in events.games if len(key) > 1}
    return log


def _sample(rows: Iterator[tuple[int, Row]]) -> list[tuple[int, Row]]:
    sample = list(islice(rows, 50))
    width = max([1, *(len(row) for _, row in sample)])
    return sample + list(islice(rows, min(_SAMPLE_CELLS // width, 1000)))


def _columns(header: Row | None, sample: list[tuple[int, Row]]) -> Columns:
    columns = Columns(header, [row for _, row in sample if not is_blank(row) and row != header])
    if not sample or not columns.names:
        raise InputError("The log holds no races: it needs a row for each, below any header.")
    return columns


def _warnings(events: EventLog) -> Iterator[str]:
    """Where the reading may well be wrong."""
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
    """The choices made that a user might not expect."""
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
    """Slashes inside the parts are doubled, so that no two games get one name."""
    return key[0] if len(key) == 1 else "/".join(part.replace("/", "//") for part in key)
