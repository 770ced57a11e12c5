"""Text files as people save them: any encoding, any separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, takewhile
from typing import IO, Any

from honeyjar_env.base.errors import InputError
from honeyjar_env.base.text import number_of
from honeyjar_env.reading.cells import Row

MAX_LINE = 1 << 20  # characters
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]
_DECODED_FIRST = 1 << 22  # bytes
_END = "\uffff"  # no character, so in no text
_EMPTY_LINE = re.compile(r"\n(?:[ \t\xa0]+|```\w*)(?=[\r\n]|$)")
_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", ":": "colon", " ": "space"}
_WORDS = {word: sign for sign, word in _SEPARATORS.items()} | {"\\t": "\t", "none": "\0"}


def decoded(file: IO[bytes], encoding: str | None) -> io.TextIOWrapper:
    """Open a file as text, in the given encoding or in the one that its beginning shows."""
    import charset_normalizer

    head = file.read(_DECODED_FIRST)
    file.seek(0)
    if len(head) == _DECODED_FIRST:  # it must not end in the middle of a character
        head = head.rstrip(bytes(range(128, 256)))
        head = head[: len(head) // 2 * 2]
    found = charset_normalizer.from_bytes(head, cp_isolation=_ENCODINGS, threshold=1.0).best()
    if not encoding and (found is None or "\0" in str(found)):
        raise InputError(
            "This is a binary file of an unknown kind: save it as CSV, JSON, xlsx, Parquet or "
            ".npy, or name the --encoding of a text. Pickles are never loaded."
        )
    try:
        return io.TextIOWrapper(file, encoding or getattr(found, "encoding", None), newline="")
    except LookupError:
        raise InputError(f"Unknown --encoding {encoding!r}: try utf-8 or cp1252.") from None


def lines_of(text: IO[str], limit: int = MAX_LINE) -> Iterator[str]:
    """Iterate over a text's lines, emptying those that hold only spaces or a Markdown fence."""
    return chain.from_iterable(io.StringIO(block, newline="") for block in _blocks(text, limit))


def _blocks(text: IO[str], limit: int) -> Iterator[str]:
    while block := text.read(1 << 16):
        begun = len(block) - 1 - max(block.rfind("\n"), block.rfind("\r"))
        rest = text.readline(limit + 1)
        if begun + len(rest) > limit:
            raise InputError(f"A line is longer than {limit:,} characters: write a race per line.")
        yield _EMPTY_LINE.sub("\n", "\n" + block.removeprefix("\ufeff") + rest)[1:]


def split_lines(lines: Iterable[str], separator: str, quoted: bool) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    quoting: Any = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    return csv.reader(lines, delimiter=separator, quoting=quoting, skipinitialspace=True)


def rows_of(lines: Iterable[str], separator: str, quoted: bool) -> Iterator[Row]:
    """Split lines into cells, and refuse a quote that is never closed."""
    rows = split_lines(chain(lines, [_END]), separator, quoted)
    while batch := list(islice(rows, 1024)):
        if batch[-1] and batch[-1][-1].endswith(_END) and (last := batch.pop()) != [_END]:
            raise InputError(f"The quote before {last[-1][:30]!r} is never closed: close it.")
        yield from batch


def dialect_of(
    sample: list[str], given: str | None, is_heading: Callable[[str], bool]
) -> tuple[str, bool]:
    """Find the separator and quoting that split the most lines into equally many cells."""
    separator = given and _WORDS.get(given.lower(), given)
    if separator and (len(separator) != 1 or separator in '"\r\n'):
        raise InputError(f"--separator must be one character or one of {', '.join(_WORDS)}.")
    sample = [line for line in sample if line.strip(',;|" \t\r\n')]
    if not separator and any(is_heading(line.strip().strip('"')) for line in sample[:1]):
        separator = None if len(sample) > 1 and _is_title(sample) else "\0"
    fits = {
        (sign, quoted): _fit(list(split_lines(sample, sign, quoted)), len(sample), sign)
        for sign in ([separator] if separator else _SEPARATORS)
        # Quotes are plain text only where they would swallow lines, as in a transcript.
        for quoted in ((True, False) if sign in "\t|" else (True,))
    }
    best = max(fits, key=lambda dialect: fits[dialect])
    return best if separator or fits[best] > 0.5 else ("\0", True)


def describe(separator: str) -> str:
    if separator == "\0":
        return "text"
    return f"{_SEPARATORS.get(separator, separator)}-separated text"


def _is_title(sample: list[str]) -> bool:
    """Return whether the first line is a title above a table of several columns."""
    return any(all(sign in line for line in sample[1:]) for sign in ",;\t|")


def _fit(rows: list[Row], lines: int, sign: str) -> float:
    width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    if sign in ": ":  # common inside names, so every row must fit and start with a number
        regular = all(len(row) == width and number_of(row[0]) is not None for row in rows[2:])
        count *= regular and len(rows) > 2
    # Decimal commas fit as well as the semicolons between them.
    return (width > 1) * (count / max(lines, 1) + 1e-9 * (sign in ";\t"))


def markdown_rows(lines: Iterator[str]) -> Iterator[Row]:
    """Yield the rows of a Markdown table, from its header to its last row."""
    table = takewhile(lambda line: "|" in line, chain([next(lines)], islice(lines, 1, None)))
    for line in table:
        inner = re.sub(r"^\||(?<!\\)\|$", "", line.strip())
        yield [cell.strip().replace("\\|", "|") for cell in re.split(r"(?<!\\)\|", inner)]
    if any(line.lstrip().startswith("|") for line in lines):
        raise InputError("More rows follow the Markdown table: keep one table, with no gaps.")
