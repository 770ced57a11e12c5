"""`read_log`: anyone's winner log in, series of races out."""

import csv
import os
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import by_label, check_option_names, drop_none
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.base.files import PathLike
from honeyjar_env.base.text import name_of
from honeyjar_env.logs.edited import lines_of_own_rows, own_lines
from honeyjar_env.logs.folders import runs_in
from honeyjar_env.logs.format import MAX_OWN_LINE, MAX_TITLE, Header, is_own
from honeyjar_env.logs.read import OwnLog
from honeyjar_env.metrics.scorer import Scorer, Shares, are_observed
from honeyjar_env.metrics.winning import cannot_tell
from honeyjar_env.reading.files import (
    MAX_FILE,
    array_table,
    binary_table,
    frame_table,
    opened,
    text_table,
    unpacked,
)
from honeyjar_env.reading.options import ReadOptions, Stop, refuse_unused
from honeyjar_env.reading.result import Log
from honeyjar_env.reading.tables import read_table
from honeyjar_env.reading.text_files import decoded, lines_of

_ROWS_ABOVE_A_HEADER = 50


class DataFrame(Protocol):
    """A pandas or Polars data frame."""

    @property
    def columns(self) -> object: ...


LogSource = PathLike | IO[str] | IO[bytes] | NDArray[Any] | DataFrame


def read_log(
    source: LogSource,
    *,
    payoff: str | None = None,
    weights: Shares = None,
    alpha: float | None = None,
    beta: float | None = None,
    **options: Any,
) -> Log:
    """Read a table of winners or rewards from anywhere, or one of our own logs.

    Args:
        source: a path, `"-"`, an open file, a folder of our logs, an array or a data frame.
        payoff: as in `score`; by default that of our own log.
        weights: as in `score`, or a share for each agent's name.
        alpha: as in `score`.
        beta: as in `score`.
        **options: the flags that `honeyjar score --help` explains, with `_` for `-`, as in
            `winner_column=2`.

    Returns:
        The log's games. Its `reading` says how the table was understood.

    Raises:
        InputError: if the table can be read in no way, or in two. It names the option to pass.

    Examples:
        >>> import io
        >>> log = read_log(io.StringIO("round,winner\\n1,Ann\\n2,Bo\\n3,tie\\n4,Ann\\n"))
        >>> log.scores().tie_rate
        0.25
    """
    check_option_names(options, [field.name for field in fields(ReadOptions)])
    read = ReadOptions(**options)
    if are_observed(weights):
        log = read_log(source, payoff=payoff, alpha=alpha, beta=beta, **options)
        log.observe_shares()
        return log
    weights = by_label(weights)
    if isinstance(weights, Mapping):
        weights = {name_of(name): share for name, share in weights.items()}
    scoring = drop_none(payoff=payoff, weights=weights, alpha=alpha, beta=beta)
    # A bad option is refused before a long read; weights must wait for the agents.
    Scorer(range(2), **drop_none(payoff=payoff, alpha=alpha, beta=beta))
    try:
        return _read(source, read, scoring)
    except Stop as stop:
        file = os.fspath(source) if isinstance(source, str | os.PathLike) else "FILE"
        given = options | drop_none(payoff=payoff, weights=weights)
        raise stop.with_commands(file, given) from None
    except UnicodeError as error:
        fix = "it is in another encoding" if read.encoding else "name it with --encoding"
        raise InputError(f"Cannot decode the file ({error}): {fix}.") from None
    except csv.Error as error:
        raise InputError(f"Cannot split the rows ({error}): close any open quote.") from None


def _read(source: LogSource, options: ReadOptions, scoring: dict[str, Any]) -> Log:
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        return _read_folder(Path(source), options, scoring)
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        return _read_file(source, options, scoring)
    if isinstance(source, np.ndarray):
        sheet = array_table(source.shape, [source], source.dtype.names)
    elif hasattr(source, "columns"):
        sheet = frame_table(source)
    else:
        raise InputError("read_log takes a path, a file or a data frame; for lists use score().")
    refuse_unused(options, sheet.kind, "separator", "encoding", "sheet")
    return read_table(sheet, options, scoring)


def _read_file(source: Any, options: ReadOptions, scoring: dict[str, Any]) -> Log:
    with opened(source) as raw, unpacked(raw, str(source)) as (file, suffix):
        if sheet := binary_table(file, options):
            refuse_unused(options, sheet.kind, "separator", "encoding")
            rows = iter(sheet.rows)
            head = list(islice(rows, _ROWS_ABOVE_A_HEADER))
            if any(is_own(str(row[0])) for row in head if row):
                return _read_own(lines_of_own_rows(chain(head, rows)), options, scoring)
            return read_table(sheet._replace(rows=chain(head, rows)), options, scoring)
        refuse_unused(options, "a text file", "sheet")
        size = os.fstat(file.fileno()).st_size
        with decoded(file, options.encoding) as text:
            is_our_log = is_own(text.read(MAX_TITLE))
            text.seek(0)
            if is_our_log:
                return _read_own(own_lines(lines_of(text, MAX_OWN_LINE)), options, scoring)
            if size > MAX_FILE:
                raise InputError(
                    f"A table may have {MAX_FILE >> 30} GiB: drop unused columns, or split it."
                )
            sheet = text_table(text, suffix, options)
            if not text.encoding.startswith("utf_8"):
                sheet = sheet._replace(kind=f"{sheet.kind} in {text.encoding}")
            return read_table(sheet, options, scoring)


def _read_folder(folder: Path, options: ReadOptions, scoring: dict[str, Any]) -> Log:
    runs = runs_in(folder)
    paths = sorted(path for logs in runs.values() for path in logs)
    if len(paths) == 1:
        return _read_file(paths[0], options, scoring)
    if not paths or options.groups:
        raise InputError(f"{folder} holds {len(paths)} honeyjar logs: name one file to read.")
    games = {str(p.relative_to(folder)): _read_file(p, options, scoring).series for p in paths}
    empty = [name for name, logs in runs.items() if not logs]
    notes = [f"there is no log in {listing(empty)}"] if empty else []
    log = Log(games, True, "the last match of each honeyjar log", notes)
    for name, logs in runs.items():
        if logs:
            log.runs[name] = [str(path.relative_to(folder)) for path in logs]
    return log


def _read_own(lines: Iterator[str], options: ReadOptions, scoring: dict[str, Any]) -> Log:
    others = replace(options, group_by=None, encoding=None, sheet=None, agents=None, capacity=None)
    if others != ReadOptions() or options.groups not in ([], ["match"]):
        raise InputError(
            "A honeyjar log describes itself: of the layout flags, keep --group-by match."
        )
    header = Header.parse(next(lines))
    logged = header.scorer
    if options.agents not in (None, logged.n_agents) and options.cast != logged.agents:
        raise InputError(f"This log has the agents {listing(logged.agents)}: leave out --agents.")
    log = OwnLog(header, lines)
    if not log.matches:
        raise InputError("This log holds no races: score it once its run has played some.")
    if log.doubt:
        raise InputError(f"This log has no scores. {cannot_tell(log.doubt)}")
    notes = list(log.notes)
    shown = list(log.matches) if options.groups else [log.reported]
    if discarded := [number for number in log.matches if not log.is_in_force(number)]:
        notes.append(_rolled_back(discarded))
    if len(shown) < len(log.matches):
        last = "last finished" if log.finished else "last"
        notes.append(f"the {last} of {len(log.matches)} matches (--group-by match gives each)")
    for number in shown:
        if skipped := log.match(number).first_race:
            notes.append(f"the {skipped:,} races before a checkpoint are not in this log")
    if header.merge_repeats:
        notes.append("repeats were merged")
    scorer = Scorer(logged.agents, **logged.options | scoring)
    if options.groups:
        games = {str(match): log.series(match, scorer, options.capacity) for match in shown or [0]}
    else:
        games = {str(log.reported): log.reported_series(scorer, options.capacity)}
    return Log(games, bool(options.groups), "a honeyjar log", notes)


def _rolled_back(numbers: list[int]) -> str:
    if numbers == list(range(len(numbers))):
        return f"the matches before number {len(numbers):,} were rolled back"
    return f"the matches {listing(numbers, 5)} were rolled back"
