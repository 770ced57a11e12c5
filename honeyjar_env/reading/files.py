"""Opens a file of any supported format as rows of cells."""

import bz2
import contextlib
import gzip
import lzma
import re
import shutil
import sys
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path, PurePath
from types import MappingProxyType
from typing import IO, Any, NamedTuple

import numpy as np

from honeyjar_env.base.errors import InputError, listing, require
from honeyjar_env.reading import text_files
from honeyjar_env.reading.cells import Row, cell_of, heading_of
from honeyjar_env.reading.header import KNOWN_NAMES, WINNER_NAMES
from honeyjar_env.reading.json_files import json_items, json_rows
from honeyjar_env.reading.options import ReadOptions, Stop, refuse_unused
from honeyjar_env.reading.recognise import refuse_known_kinds
from honeyjar_env.reading.table import MAX_TABLE_CELLS

MAX_UNPACKED = 1 << 30  # bytes
MAX_FILE = 4 << 30
_LONGEST_HEADER = 20  # cells of a file's only line, which is then a table without rows
_JSON_START = re.compile(r'\s*(\{\s*"|\[\s*([\[{"\]\d-]|null|true|false))')
_MARKDOWN_RULE = re.compile(r"^.*\|.*\n(?=.*\|)[ |]*:?-{2,}:?([ |]+:?-+:?)*[ |]*$", re.MULTILINE)
_RTTM = re.compile(r"(;;.*\n|SPKR-INFO .*\n|\s)*SPEAKER\s+\S+\s+\d+\s+[\d.]+\s+[\d.]+\s")
_RTTM_COLUMNS = "type recording channel onset duration ortho subtype speaker score slat".split()  # noqa: SIM905


class Sheet(NamedTuple):
    """The rows of a file, before its header is found."""

    kind: str  # for the line that says how the file was read
    rows: Iterable[Row]  # a blank row may be an empty list
    header: bool | None = None  # None: to be inferred
    first_row: int = 1  # its number in the file
    defaults: Mapping[str, Any] = MappingProxyType({})  # options that the format implies
    point_is_usual: bool = True  # so that 1.234 is no thousand, unless other cells say so


@contextlib.contextmanager
def opened(source: Any) -> Iterator[IO[bytes]]:
    """Open a path, `-` for standard input, or a file object as a seekable binary file."""
    with contextlib.ExitStack() as stack:
        if isinstance(source, str) and source == "-":
            source = getattr(sys.stdin, "buffer", sys.stdin)
        elif not hasattr(source, "read"):
            try:
                source = stack.enter_context(Path(source).expanduser().open("rb"))
            except OSError as error:
                raise InputError(
                    f"Cannot open {source}: {error.strerror}. Check the path."
                ) from None
            if source.seekable():
                yield source
                return
        copy = stack.enter_context(tempfile.TemporaryFile())
        if isinstance(source.read(0), str):
            copy.writelines(piece.encode() for piece in iter(lambda: source.read(1 << 20), ""))
        else:
            shutil.copyfileobj(source, copy)
        copy.seek(0)
        yield copy


def binary_table(file: IO[bytes], options: ReadOptions) -> Sheet | None:
    """Open a workbook, a Parquet file or an array, or return None for any other file."""
    magic = file.read(6)
    file.seek(0)
    if magic.startswith(b"PK\3\4"):
        return _workbook(file, options.sheet)
    if not magic.startswith((b"PAR1\x15", b"\x93NUMPY")):
        return None
    refuse_unused(options, "a file without sheets", "sheet")
    return _parquet(file) if magic.startswith(b"PAR1") else _array_file(file)


def text_table(stream: IO[str], suffix: str, options: ReadOptions) -> Sheet:
    start = re.sub(r"\r\n?", "\n", stream.read(1 << 16)).removeprefix("\ufeff")
    stream.seek(0)
    if not start.strip():
        raise InputError("The log is empty: it needs a row for each race.")
    refuse_known_kinds(start)
    if suffix in (".json", ".jsonl", ".ndjson") or _JSON_START.match(start):
        refuse_unused(options, "JSON", "separator")
        kind, items = json_items(stream)
        return Sheet(kind, *json_rows(items, options))
    lines = text_files.lines_of(stream)
    sample = list(islice(lines, 200))
    if len(sample) == 1 and len(re.split(r"[\s,;]+", sample[0])) > _LONGEST_HEADER:
        raise InputError("The whole series is on one line: write each race on a line of its own.")
    if not options.separator and (found := _MARKDOWN_RULE.search(start)):
        above = start.count("\n", 0, found.start())
        rows = text_files.markdown_rows(islice(chain(sample, lines), above, None))
        return Sheet("a Markdown table", rows, True, first_row=above + 2)
    if not options.separator and _RTTM.match(start):
        lines = chain(sample, lines)
        turns = (line.split() if line.startswith("SPEAKER") else [] for line in lines)
        columns = {"episode_column": "onset", "winner_column": "speaker"}
        return Sheet("RTTM", chain([_RTTM_COLUMNS], turns), True, 0, columns)
    declared = re.fullmatch(r"sep=(.)\s*", sample[0]) if sample else None  # Excel's hint
    headings = {*WINNER_NAMES, heading_of(options.winner_column or "winner")}
    given = options.separator or (declared[1] if declared else None)
    dialect = text_files.dialect_of(sample, given, lambda line: heading_of(line) in headings)
    separator = dialect[0]
    cells = text_files.rows_of(chain(sample, lines), *dialect)
    return Sheet(text_files.describe(separator), cells, point_is_usual=separator in ", ")


def frame_table(frame: Any) -> Sheet:
    """Convert a pandas or Polars data frame to a table."""
    if hasattr(frame, "iter_rows"):
        rows = frame.iter_rows()
    else:
        frame = frame.reset_index() if any(frame.index.names) else frame
        rows = frame.itertuples(index=False, name=None)
    cells = (list(map(cell_of, row)) for row in chain([frame.columns], rows))
    return Sheet("a data frame", cells, header=True)


def array_table(shape: tuple[int, ...], pieces: Iterable[Any], fields: Any = None) -> Sheet:
    if len(shape) not in (1, 2):
        raise InputError(f"The array has the shape {shape}: expected (races,) or (races, agents).")
    flat = len(shape) == 1 and not fields
    items = (item for piece in pieces for item in piece.tolist())
    rows = ([cell_of(item)] if flat else list(map(cell_of, item)) for item in items)
    return Sheet("an array", chain([list(fields)] if fields else [], rows), header=bool(fields))


def _array_file(file: IO[bytes]) -> Sheet:
    formats = np.lib.format
    try:
        old = formats.read_magic(file) == (1, 0)
        read_header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
        shape, by_columns, dtype = read_header(file)
        if dtype.hasobject:
            raise ValueError("it holds pickled objects")
        order: Any = "F" if by_columns else "C"
        array = np.memmap(file, dtype, "r", file.tell(), shape, order)
    except ValueError as error:
        raise InputError(f"Cannot read the .npy file ({error}): save numbers or text.") from None
    pieces = (array[start : start + 4096] for start in range(0, len(array) if shape else 0, 4096))
    return array_table(shape, pieces, dtype.names)


def _parquet(file: IO[bytes]) -> Sheet:
    import pandas

    library = require("pyarrow.parquet", "parquet")
    try:
        about = library.read_metadata(file)
        groups = map(about.row_group, range(about.num_row_groups))
        size = sum(group.total_byte_size for group in groups)
        if size > MAX_UNPACKED or about.num_rows * about.num_columns > MAX_TABLE_CELLS:
            raise ValueError(f"it unpacks to over {MAX_UNPACKED >> 30} GiB")
        return frame_table(pandas.read_parquet(file))._replace(kind="Parquet")
    except (ValueError, OSError) as error:
        raise InputError(f"Cannot read this as Parquet ({error}): save it again.") from None


def _workbook(file: IO[bytes], wanted: str | None) -> Sheet:
    import pandas

    try:
        if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_UNPACKED:
            raise ValueError(f"it unpacks to over {MAX_UNPACKED >> 30} GiB")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = pandas.read_excel(file, None, header=None, dtype=object, na_filter=False)
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        raise InputError(f"Cannot read this as xlsx ({error}): save it as xlsx or CSV.") from None
    sheets = {str(name): frame.to_numpy() for name, frame in book.items() if not frame.empty}
    names = [name for name in sheets if wanted is None or heading_of(name) == heading_of(wanted)]
    if wanted is None and len(names) > 1:  # beside a sheet of results, notes do not count
        names = [
            name for name in names if KNOWN_NAMES & set(map(heading_of, sheets[name][:10].flat))
        ]
    if len(names) != 1:
        readings = {f"If {name!r} holds the races": {"sheet": name} for name in sheets}
        raise Stop(
            f"Choose a sheet with --sheet. Those with data: {listing(sheets) or 'none'}.", readings
        )
    rows = (list(map(cell_of, row)) for row in sheets[names[0]])
    return Sheet(f"sheet {names[0]!r}", (row if any(row) else [] for row in rows))


_STREAMS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)


@contextlib.contextmanager
def unpacked(file: IO[bytes], name: str) -> Iterator[tuple[IO[bytes], str]]:
    """Yield the file inside an archive, or else the file itself, with its name's suffix."""
    with tempfile.TemporaryFile() as copy:
        try:
            inner, name = _inner(file, name)
            while inner and (piece := inner.read(1 << 20)):
                if copy.tell() + len(piece) > MAX_UNPACKED:
                    raise InputError(
                        f"The file unpacks to over {MAX_UNPACKED >> 30} GiB: unpack it."
                    )
                copy.write(piece)
        except _DAMAGE as error:
            raise InputError(f"Cannot unpack the file ({error}): pack it again.") from None
        result = copy if inner else file
        result.seek(0)
        yield result, PurePath(name).suffix.lower()


def _inner(file: IO[bytes], name: str) -> tuple[IO[bytes] | None, str]:
    magic = file.read(10)
    file.seek(0)
    for mark, open_stream in _STREAMS.items():
        if re.match(mark, magic):
            return open_stream(file), PurePath(name).stem
    if not magic.startswith(b"PK\3\4") or not zipfile.is_zipfile(file):
        return None, name
    archive = zipfile.ZipFile(file)
    members = [m for m in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", m)]
    if "[Content_Types].xml" in members:  # a workbook
        return None, name
    if len(members) != 1:
        raise InputError(
            f"The archive holds {listing(members, 5) or 'nothing'}: pack one file only."
        )
    return archive.open(members[0]), members[0]
