"""Opens a file of any supported format as rows of cells."""

import contextlib
import re
import shutil
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from types import MappingProxyType
from typing import IO, Any, NamedTuple

import numpy as np

from honeyjar_env.base.errors import InputError, listing, require
from honeyjar_env.reading.cells.parse_cells import Row, cell_of, heading_of
from honeyjar_env.reading.formats import split_text
from honeyjar_env.reading.formats.recognise import refuse_known_kinds
from honeyjar_env.reading.formats.split_json import json_items, json_rows
from honeyjar_env.reading.formats.unpack import MAX_UNPACKED
from honeyjar_env.reading.layouts.find_header import KNOWN_NAMES, WINNER_NAMES
from honeyjar_env.reading.options import ReadOptions

MAX_WORKBOOK = MAX_UNPACKED
_JSON_START = re.compile(r'\s*(\{\s*"|\[\s*([\[{"\]\d-]|null|true|false))')
_MARKDOWN_RULE = re.compile(r"^.*\|.*\n(?=.*\|)[ |]*:?-{2,}:?([ |]+:?-+:?)*[ |]*$", re.MULTILINE)
_RTTM = re.compile(r"(;;.*\n|SPKR-INFO .*\n|\s)*SPEAKER\s+\S+\s+\d+\s+[\d.]+\s+[\d.]+\s")
_RTTM_COLUMNS = "type recording channel onset duration ortho subtype speaker score slat".split()  # noqa: SIM905


class Table(NamedTuple):
    kind: str  # for the line that says how the file was read
    rows: Iterable[Row]  # a blank row may be an empty list
    header: bool | None = None  # None: to be inferred
    keyed: bool = False  # cells are found by key, so extra ones shift nothing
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


def binary_table(file: IO[bytes], options: ReadOptions) -> Table | None:
    """Open a workbook, a Parquet file or an array, or return None for any other file."""
    magic = file.read(6)
    file.seek(0)
    if magic.startswith(b"PK\3\4"):
        return _workbook(file, options.sheet)
    if magic.startswith(b"PAR1") and _ends_with(file, b"PAR1"):
        return _parquet(file)
    return _array_file(file) if magic == b"\x93NUMPY" else None


def text_table(stream: IO[str], suffix: str, options: ReadOptions) -> Table:
    start = re.sub(r"\r\n?", "\n", stream.read(1 << 16))
    stream.seek(0)
    refuse_known_kinds(start)
    if suffix in (".json", ".jsonl", ".ndjson") or _JSON_START.match(start):
        kind, items = json_items(stream)
        return Table(kind, *json_rows(items, options), keyed=True)
    lines = split_text.lines_of(stream)
    sample = list(islice(lines, 200))
    if found := _MARKDOWN_RULE.search(start):
        above = start.count("\n", 0, found.start())
        rows = split_text.markdown_rows(islice(chain(sample, lines), above, None))
        return Table("a Markdown table", rows, True, first_row=above + 2)
    if _RTTM.match(start):
        turns = (
            line.split() if line.startswith("SPEAKER") else [] for line in chain(sample, lines)
        )
        columns = {"episode_column": "onset", "winner_column": "speaker"}
        return Table("RTTM", chain([_RTTM_COLUMNS], turns), True, True, 0, columns)
    declared = re.fullmatch(r"sep=(.)\s*", sample[0]) if sample else None  # Excel's hint
    headings = {*WINNER_NAMES, heading_of(options.winner_column or "winner")}
    given = options.separator or (declared[1] if declared else None)
    dialect = split_text.dialect_of(sample, given, lambda line: heading_of(line) in headings)
    separator = dialect[0]
    cells = split_text.rows_of(chain(sample, lines), *dialect)
    return Table(split_text.describe(separator), cells, point_is_usual=separator in ", ")


def frame_table(frame: Any) -> Table:
    """Convert a pandas or Polars data frame to a table."""
    if hasattr(frame, "iter_rows"):
        rows = frame.iter_rows()
    else:
        frame = frame.reset_index() if any(frame.index.names) else frame
        rows = frame.itertuples(index=False, name=None)
    cells = (list(map(cell_of, row)) for row in chain([frame.columns], rows))
    return Table("a data frame", cells, header=True)


def array_table(shape: tuple[int, ...], pieces: Iterable[Any], fields: Any = None) -> Table:
    if len(shape) not in (1, 2):
        raise InputError(f"The array has the shape {shape}: expected (races,) or (races, agents).")
    flat = len(shape) == 1 and not fields
    items = (item for piece in pieces for item in piece.tolist())
    rows = ([cell_of(item)] if flat else list(map(cell_of, item)) for item in items)
    return Table("an array", chain([list(fields)] if fields else [], rows), header=bool(fields))


def _array_file(file: IO[bytes]) -> Table:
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


def _ends_with(file: IO[bytes], mark: bytes) -> bool:
    file.seek(-len(mark), 2)
    end = file.read()
    file.seek(0)
    return end == mark


def _parquet(file: IO[bytes]) -> Table:
    library = require("pyarrow.parquet", "parquet")
    errors = require("pyarrow", "parquet")

    def rows() -> Iterator[Row]:
        try:
            table = library.ParquetFile(file)
            groups = map(table.metadata.row_group, range(table.num_row_groups))
            if sum(group.total_byte_size for group in groups) > MAX_UNPACKED:
                raise InputError(f"The file unpacks to over {MAX_UNPACKED >> 30} GiB: split it.")
            names = [name for name in table.schema_arrow.names if not name.startswith("__index")]
            yield names
            for batch in table.iter_batches(4096, columns=names):
                columns = (map(cell_of, column.to_pylist()) for column in batch.columns)
                yield from map(list, zip(*columns, strict=True))
        except (errors.ArrowException, OSError) as error:
            raise InputError(f"Cannot read this as Parquet ({error}): save it again.") from None

    return Table("Parquet", rows(), header=True)


def _workbook(file: IO[bytes], wanted: str | None) -> Table:
    import openpyxl

    try:
        if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_WORKBOOK:
            raise ValueError(f"it unpacks to over {MAX_WORKBOOK >> 30} GiB")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            if any(cell is not None for row in islice(sheet.values, 100) for cell in row):
                sheets[sheet.title] = sheet
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        raise InputError(f"Cannot read this as xlsx ({error}): save it as xlsx or CSV.") from None
    names = [name for name in sheets if wanted is None or heading_of(name) == heading_of(wanted)]
    if wanted is None and len(names) > 1:  # beside a sheet of results, notes do not count
        tops = {name: chain(*islice(sheets[name].values, 10)) for name in names}
        names = [name for name, cells in tops.items() if KNOWN_NAMES & set(map(heading_of, cells))]
    if len(names) != 1:
        raise InputError(
            f"Choose a sheet with --sheet. Those with data: {listing(sheets) or 'none'}."
        )
    return Table(f"sheet {names[0]!r}", _sheet_rows(sheets[names[0]]))


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    width = 0
    for values in sheet.values:
        width = max(width, len(values))
        blank = all(value is None for value in values)
        yield [] if blank else [*map(cell_of, values), *[""] * (width - len(values))]
