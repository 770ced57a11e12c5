"""A table in memory, column by column. Each distinct cell is kept, and parsed, only once."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property, partial
from itertools import islice, zip_longest
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.errors import InputError, listing, suggestion
from honeyjar_env.base.text import name_of, number_of, text_of
from honeyjar_env.reading.cells import EMPTY_WORDS, Cell, Row, flag_of, heading_of, is_blank
from honeyjar_env.reading.dates import MONTH, like_a_date
from honeyjar_env.reading.options import BadCell, ColumnName, Readings, Stop

MAX_TABLE_CELLS = 200_000_000
MAX_LABELS = 2_000_000  # distinct cells of one column, other than numbers and ISO dates
_SAMPLE_CELLS = 20_000
_SAMPLE_ROWS = 1000
_CHUNK_CELLS = 8000  # larger chunks keep the garbage collector busy
_MANY_LABELS = 20_000  # from which a column's numbers are kept as numbers
_MANY_FAULTS = 3
_NUMBERED = re.compile(r"(\D+)(\d{1,15})")
NUMBER = "number"
DATE = "date"
NO_RACES = "The log holds no races: it needs a row for each, below any header."

Parsed = TypeVar("Parsed")


def place_in_order(text: str, decimal_comma: bool | None = None) -> tuple[str, float]:
    """Return the kind and the value of a number, a label like `ep12` or an ISO date, or `""`."""
    if (number := number_of(text, decimal_comma)) is not None:
        return NUMBER if abs(number) < 2**53 else "", number
    if (found := _NUMBERED.fullmatch(text)) and not re.search(MONTH, found[1]):
        return f"#{found[1].casefold()}", float(found[2])
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return "", math.nan
    return DATE, moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


@dataclass(eq=False)
class Column:
    """A column whose rows point to its distinct cells, or else hold a value of the kind `kind`."""

    name: str
    place: int  # from 0
    rows: Ints  # the number of each row in the file
    labels: list[Cell]
    codes: NDArray[np.int32]  # for each row, its place in `labels`, or -1
    values: Floats | None = None  # of the rows whose code is -1
    kind: str = ""
    prefix: str = ""  # of labels such as ep12
    sampled: int = _SAMPLE_ROWS

    @property
    def heading(self) -> str:
        return heading_of(self.name)

    @cached_property
    def cells(self) -> list[Cell]:
        """The first cells, on which the layout is decided."""
        return [self.cell(row) for row in range(min(len(self.codes), self.sampled))]

    @cached_property
    def sample(self) -> list[str]:
        return list(map(name_of, self.cells))

    @cached_property
    def numbers(self) -> Floats:
        """The sample as numbers, with 0 and 1 for flags, and NaN for anything else."""
        found = (flag_of(text) if (n := number_of(text)) is None else n for text in self.sample)
        return np.array([math.nan if number is None else number for number in found], float)

    @property
    def is_flags(self) -> bool:
        return all(flag_of(text) is not None for text in self.sample if text)

    @property
    def is_numbers(self) -> bool:
        filled = [text for text in self.sample if text.casefold() not in EMPTY_WORDS]
        return sum(number_of(text) is not None for text in filled) > len(filled) / 2

    @property
    def is_dates(self) -> bool:
        filled = [text for text in self.sample if text]
        return sum(map(like_a_date, filled)) > len(filled) / 2

    @property
    def repeats(self) -> bool:
        return len(set(self.sample)) < len(self.sample)

    def cell(self, row: int) -> Cell:
        if self.codes[row] >= 0:
            return self.labels[int(self.codes[row])]
        return "…" if self.values is None else self._text_of(self.values[row])

    def marks(self, test: Callable[[Cell], Any]) -> Bools:
        """Mark the rows whose cell passes a test that no number or date passes."""
        return np.array([*map(test, self.labels), False], bool)[self.codes]

    def as_labels(self) -> "Column":
        """Return the column with a label for each value too."""
        is_value = self.codes < 0
        if not is_value.any():
            return self
        values, places = np.unique(self.own_values()[is_value], return_inverse=True)
        if len(values) > MAX_LABELS:
            raise self._too_many()
        codes = self.codes.copy()
        codes[is_value] = len(self.labels) + places
        labels = [*self.labels, *map(self._text_of, values)]
        return replace(self, labels=labels, codes=codes, values=None)

    def own_values(self) -> Floats:
        if self.values is None:
            raise self._too_many()
        return self.values

    def meanings(self, parse: Callable[[Cell], Parsed], unused: Parsed) -> list[Parsed]:
        """Parse each label that a row has, and stop at the first row whose cell is bad."""
        counts = np.bincount(self.codes + 1, minlength=len(self.labels) + 1)[1:].tolist()
        meanings = []
        for code, (label, count) in enumerate(zip(self.labels, counts, strict=True)):
            try:
                meanings.append(parse(label) if count else unused)
            except BadCell as error:
                row = self.rows[(self.codes == code).argmax()]
                others = (cell for cell, seen in zip(self.labels, counts, strict=True) if seen)
                faults = islice(filter(partial(_fails, parse), others), _MANY_FAULTS)
                cause = f"Row {row:,}: {error}. Correct or delete that row."
                if count + len(list(faults)) > _MANY_FAULTS:
                    cause = f"Row {row:,}, and others like it: {error}."
                raise Stop(cause, error.readings) from None
        return meanings

    def identities(self) -> tuple[NDArray[np.int32], list[str]]:
        """Give cells that are spelt alike one number. Return each row's, and the spellings."""
        column = self.as_labels()
        numbers: dict[str, int] = {}
        of_labels = [numbers.setdefault(name_of(label), len(numbers)) for label in column.labels]
        return np.array(of_labels, np.int32)[column.codes], list(numbers)

    def _text_of(self, value: float) -> str:
        if self.kind == DATE:
            return datetime.fromtimestamp(value, UTC).isoformat()
        return self.prefix + name_of(repr(float(value)))

    def _too_many(self) -> InputError:
        return InputError(
            f"Column {self.name!r} has over {MAX_LABELS:,} different cells: use another column, "
            "or write plain numbers or ISO dates in it."
        )


def _fails(parse: Callable[[Cell], Any], cell: Cell) -> bool:
    try:
        parse(cell)
    except BadCell:
        return True
    return False


class Table:
    """The columns of a table. `rows` holds the number that each row has in the file."""

    def __init__(self, columns: list[Column], has_header: bool) -> None:
        self.columns = columns
        self.has_header = has_header
        self.rows = columns[0].rows
        self.filled = [c for c in columns if any(c.sample) or (has_header and c.name)]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def named(self, wanted: ColumnName | None, flag: str) -> Column | None:
        """Return the column with this name, in any letter case, or at this position from 1."""
        if wanted is None:
            return None
        found = [column for column in self.columns if column.name == str(wanted)]
        found = found or called({heading_of(wanted)}, self.columns)
        if str(wanted).isdigit() and (isinstance(wanted, int) or not found):
            found = [column for column in self.columns if column.place + 1 == int(wanted)]
        if len(found) != 1:
            problem = "several columns are called" if found else "there is no column"
            raise InputError(
                f"{flag}: {problem} {wanted!r}.{'' if found else suggestion(wanted, self.names)} "
                f"Give a position from 1, or one of: {listing(self.names, 20)}."
            )
        return found[0]

    def only(self, is_kept: Bools) -> "Table":
        """Return the table with only the marked rows."""
        if is_kept.all():
            return self
        rows = self.rows[is_kept]
        columns = []
        for column in self.columns:
            values = None if column.values is None else column.values[is_kept]
            columns.append(replace(column, rows=rows, codes=column.codes[is_kept], values=values))
        return Table(columns, self.has_header)

    def blank_rows(self) -> Bools:
        is_blank_row = np.ones(len(self.rows), bool)
        for column in self.columns:
            is_blank_row &= column.marks(lambda cell: is_blank([cell]))
        return is_blank_row


def called(headings: Collection[str], columns: Iterable[Column]) -> list[Column]:
    return [column for column in columns if column.heading in headings]


def keys_of(columns: Iterable[Column | None]) -> list[tuple[str, ...]]:
    """Return the sampled cells of each row in these columns."""
    return list(zip(*(column.sample for column in columns if column), strict=True))


def load_table(
    header: Row | None, width: int, rows: Iterator[Row], first_row: int, too_wide: Readings
) -> Table:
    """Read all the rows below any header. `too_wide` has the readings for a row with more cells."""
    builders = [_ColumnBuilder() for _ in range(width)]
    length = 0
    while chunk := list(islice(rows, max(_CHUNK_CELLS // width, 200))):
        if max(map(len, chunk)) > width:
            for number, row in enumerate(chunk, first_row + length):
                if not is_blank(row[width:]):
                    raise Stop(
                        f"Row {number:,} has {len(row)} cells, and the table {width} columns: "
                        "quote the cells that hold the separator.",
                        too_wide,
                    )
        columns_of_chunk = zip_longest(*chunk, [None] * width)  # short rows are filled with None
        for builder, cells in zip(builders, columns_of_chunk, strict=False):
            builder.add(np.fromiter(cells, object, len(chunk)))
        length += len(chunk)
        if length * width > MAX_TABLE_CELLS:
            raise InputError(
                f"A table may have {MAX_TABLE_CELLS:,} cells: drop unused columns, or split it."
            )
    if not length:
        raise InputError(NO_RACES)
    names = list(map(name_of, header or range(1, width + 1)))
    numbers = np.arange(first_row, first_row + length, dtype=np.int32)
    columns = [
        builder.column(names[place], place, numbers) for place, builder in enumerate(builders)
    ]
    for column in columns:
        column.sampled = max(min(_SAMPLE_CELLS // width, _SAMPLE_ROWS), 50)
    return Table(columns, header is not None)


class _ColumnBuilder:
    """The chunks of one column. Once it has many labels, new numbers and dates become values."""

    def __init__(self) -> None:
        self._labels: dict[Cell, int] = {None: 0}
        self._codes: list[NDArray[np.int32]] = []
        self._values: list[Floats] = []
        self._kind = ""
        self._prefix = ""

    def add(self, cells: NDArray[Any]) -> None:
        import pandas

        values = self._values_of(cells) if self._kind else np.full(len(cells), np.nan)
        is_label = np.isnan(values)
        codes = np.full(len(cells), -1, np.int32)
        if len(self._labels) <= MAX_LABELS:
            places, distinct = pandas.factorize(cells[is_label])
            known = [self._labels.setdefault(cell, len(self._labels)) for cell in distinct.tolist()]
            codes[is_label] = np.array([*known, 0])[places]  # a missing cell has the place -1
        elif is_label.any():
            self._kind = ""  # the column can no longer be read, but it may not be needed
        self._codes.append(codes)
        if self._kind:
            self._values.append(values)
        elif _MANY_LABELS < len(self._labels) <= MAX_LABELS and not self._values:
            text = text_of(next(reversed(self._labels)))
            self._kind = place_in_order(text)[0]
            self._prefix = text.rstrip("0123456789") if self._kind.startswith("#") else ""

    def _values_of(self, cells: NDArray[Any]) -> Floats:
        """Parse a chunk at once, with NaN for each cell that needs a closer look."""
        import pandas

        texts = pandas.Series(cells, dtype=object)
        if self._kind == DATE:
            moments = pandas.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
            return np.array((moments - pandas.Timestamp(0, tz=UTC)).dt.total_seconds(), float)
        if self._prefix:
            texts = texts.str.extract(f"^{re.escape(self._prefix)}([0-9]+)$", expand=False)
        try:
            values = texts.to_numpy().astype(float)
        except (TypeError, ValueError):
            with_points = texts.astype(str).str.replace(",", ".")
            values = np.array(pandas.to_numeric(with_points, errors="coerce"), float)
        may_be_thousands = (np.abs(values) < 1000) & (np.round(values, 3) == values)
        return np.where(may_be_thousands | ~(np.abs(values) < 2**53), np.nan, values)

    def column(self, name: str, place: int, rows: Any) -> Column:
        codes = np.concatenate(self._codes)
        values = None
        if self._kind and self._values:
            before = np.full(len(codes) - sum(map(len, self._values)), np.nan)
            values = np.concatenate([before, *self._values])
        self._codes = []
        self._values = []
        return Column(
            name, place, rows, list(self._labels), codes, values, self._kind, self._prefix
        )


def is_function(inputs: Sequence[object], outputs: Sequence[object]) -> bool:
    """Return whether equal inputs always come with equal outputs."""
    return len(set(zip(inputs, outputs, strict=True))) == len(set(inputs))
