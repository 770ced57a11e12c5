"""Reads a table of any layout, in two passes."""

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
from honeyjar_env.reading.parse_cells import is_blank
from honeyjar_env.reading.result import Log
from honeyjar_env.reading.sample_columns import Columns
from honeyjar_env.reading.sift_rows import Sieve
from honeyjar_env.reading.spool import RaceSpool

_SAMPLE_CELLS = 20_000


def read_table(table: open_source.Table, options: ReadOptions, scoring: dict[str, Any]) -> Log:
    if isinstance(scoring.get("weights"), Mapping) and options.agents is None:
        options = replace(options, agents=list(scoring["weights"]))
    rows = iter(table.rows)
    sample = list(islice(rows, 50))
    sample += islice(rows, min(_SAMPLE_CELLS // max(map(len, [*sample, [0]])), 1000))
    known = options.header if table.header is None else table.header
    first, headed = (0, known) if table.header is not None else find_header(sample, known, options)
    header, body = sample[first] if headed else None, sample[first + bool(headed) :]
    columns = Columns(header, [row for row in body if not is_blank(row) and row != header])
    if not body or not columns.names:
        raise InputError("The log holds no races: it needs a row for each, below any header.")
    layout = infer_layout(columns, options)
    sparse = len(columns.filled) <= 1 or (
        layout.episode is None and any("" in columns.values[seat] for seat in layout.seats)
    )
    sieve = Sieve(layout, header, options.blank_rows, table.keyed, sparse)
    events = EventLog(layout, options)
    events.read(sieve.races(chain(body, rows), first + bool(headed) + 1))

    casts, assembler, spool, games = casts_of(events, options), Assembler(events), RaceSpool(), {}
    for key, game in events.games.items():
        scorer = Scorer(casts[game], **scoring)
        for races in assembler.races(game, casts[game]):
            spool.add(game, races)
        games[_game_name(key)] = Series(scorer, partial(spool.chunks, game))
    notes = [*_doubts(events, columns), f"{counted(first + sieve.skipped, 'row')} skipped"]
    if assembler.gaps and layout.episode is not None:
        notes.insert(0, "episode numbers that no row has are not races")
    how = f"{table.kind}{'' if headed else ' without a header'}: {layout.describe()}"
    log = Log(games, bool(layout.groups), how, notes)
    log.parents = {_game_name(key): key[0] for key in events.games if len(key) > 1}
    return log


def _doubts(events: EventLog, columns: Columns) -> Iterator[str]:
    """The choices made that a user might not expect."""
    yield from (f"{word!r} means {meaning}" for word, meaning in events.names.words.items() if word)
    for name in possible_games(columns, events.layout):
        yield f"one game, despite {name!r} (see --group-by)"
    if alike := events.names.lookalikes():
        yield f"{listing(map(repr, alike), 3)} are different agents"
    if events.blank_flags:
        yield "an empty flag means no"


def _game_name(key: Sequence[str]) -> str:
    """Slashes inside the parts are doubled, so that no two games get one name."""
    return key[0] if len(key) == 1 else "/".join(part.replace("/", "//") for part in key)
