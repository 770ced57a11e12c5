"""`read_log`: anyone's winner log in, series of races out."""

import csv
import os
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import IO, Any, Protocol, TextIO, cast

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import check_option_names, drop_none
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.base.files import PathLike
from honeyjar_env.base.text import name_of
from honeyjar_env.logs.folders import runs_in
from honeyjar_env.logs.format import MAX_OWN_LINE, is_own
from honeyjar_env.metrics.scorer import Scorer, Shares, are_observed
from honeyjar_env.reading.formats import open_source, split_text
from honeyjar_env.reading.formats.unpack import unpacked
from honeyjar_env.reading.options import ReadOptions
from honeyjar_env.reading.our_logs import read_own
from honeyjar_env.reading.pipeline import read_table
from honeyjar_env.reading.result import Log


class Frame(Protocol):
    """A pandas or Polars data frame."""

    @property
    def columns(self) -> object: ...


Source = PathLike | IO[str] | IO[bytes] | NDArray[Any] | Frame


def read_log(
    source: Source,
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
    if isinstance(weights, Mapping):
        weights = {name_of(name): share for name, share in weights.items()}
    scoring = drop_none(payoff=payoff, weights=weights, alpha=alpha, beta=beta)
    # A bad option is refused before a long read; weights must wait for the agents.
    Scorer(range(2), **drop_none(payoff=payoff, alpha=alpha, beta=beta))
    if hasattr(source, "columns"):
        return _read(lambda: open_source.frame_table(source), read, scoring)
    if isinstance(source, np.ndarray):
        array = source
        fields_named = array.dtype.names
        return _read(
            lambda: open_source.array_table(array.shape, [array], fields_named), read, scoring
        )
    if not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
        raise InputError("read_log takes a path, a file or a data frame; for lists use score().")
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        return _read_folder(Path(source), read, scoring)
    try:
        return _read_file(source, read, scoring)
    except UnicodeError as error:
        fix = "it is in another encoding" if read.encoding else "name it with --encoding"
        raise InputError(f"Cannot decode the file ({error}): {fix}.") from None
    except csv.Error as error:
        raise InputError(f"Cannot split the rows ({error}): close any open quote.") from None


def _read_file(source: Any, options: ReadOptions, scoring: dict[str, Any]) -> Log:
    with open_source.opened(source) as raw, unpacked(raw, str(source)) as (file, suffix):
        if table := open_source.binary_table(file, options):
            return read_table(table, options, scoring, partial(_binary_anew, file, options))
        with split_text.decoded(file, options.encoding) as stream:
            is_our_log = is_own(stream.read(64))
            stream.seek(0)
            if is_our_log:
                return read_own(split_text.lines_of(stream, MAX_OWN_LINE), options, scoring)
            return _read(partial(_text_anew, stream, suffix, options), options, scoring)


def _read(
    make_table: Callable[[], open_source.Table], options: ReadOptions, scoring: dict[str, Any]
) -> Log:
    return read_table(make_table(), options, scoring, make_table)


def _binary_anew(file: IO[bytes], options: ReadOptions) -> open_source.Table:
    file.seek(0)
    return cast(open_source.Table, open_source.binary_table(file, options))


def _text_anew(stream: TextIO, suffix: str, options: ReadOptions) -> open_source.Table:
    stream.seek(0)
    table = open_source.text_table(stream, suffix, options)
    if stream.encoding.startswith("utf-8"):
        return table
    return table._replace(kind=f"{table.kind} in {stream.encoding}")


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
