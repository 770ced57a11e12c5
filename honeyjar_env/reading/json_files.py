"""JSON and JSON Lines as tables."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO, Any

from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.metrics.outcomes import is_table
from honeyjar_env.reading.cells import Row, cell_of, heading_of
from honeyjar_env.reading.header import EPISODE_NAMES, KNOWN_NAMES, WINNER_NAMES
from honeyjar_env.reading.options import Readings, ReadOptions, Stop
from honeyjar_env.reading.recognise import refuse_summaries
from honeyjar_env.reading.text_files import lines_of

MAX_DOCUMENT = 1 << 27  # characters: unlike JSON Lines, one document is read whole
_SAMPLE = 1000


def json_items(text: IO[str]) -> tuple[str, Iterator[Any]]:
    """Return the name of the JSON format, and an iterator over its items."""
    lines = (line for line in iter(lambda: text.readline(1 << 20), "") if line.strip())
    head = list(islice(lines, 2))
    text.seek(0)
    if len(head) == 2 and _is_json(head[0]):
        numbered = enumerate(lines_of(text), 1)
        return "JSON Lines", (_parse(line, number) for number, line in numbered if line.strip())
    document = text.read(MAX_DOCUMENT + 1)
    if len(document) > MAX_DOCUMENT:
        raise InputError(f"JSON is read up to {MAX_DOCUMENT >> 20} MB: use JSON Lines or CSV.")
    return "JSON", iter(_items_of(_parse(document, 1)))


def json_rows(items: Iterator[Any], options: ReadOptions) -> tuple[Iterable[Row], bool | None]:
    """Convert JSON items to rows, and return them with whether the first is a header."""
    sample = list(islice(items, _SAMPLE))
    everything = chain(sample, items)
    if sample and isinstance(sample[0], dict):
        return _record_rows(sample, everything), True
    is_table_asked = options.header is not None or options.winner_rule is not None
    if is_table_asked or (not options.columns and _are_flags(sample)):
        return (list(map(cell_of, _as_list(item))) for item in everything), bool(options.header)
    widths = {len(item) if isinstance(item, list) else 0 for item in sample}
    if len(widths) == 1 and max(widths) > 1 and options.winner_column not in (1, "1"):
        raise _ambiguous()
    return ([cell_of(item)] for item in everything), False


def _are_flags(sample: list[Any]) -> bool:
    try:
        return is_table(sample)
    except InputError:
        raise _ambiguous() from None


def _ambiguous() -> Stop:
    readings: Readings = {
        "If each list names the agents who tie": {"winner_column": 1},
        "If each is a row": {"header": False},
        "If each is a row, and the first a header": {"header": True},
    }
    return Stop("These lists read both as ties and as the rows of a table.", readings)


def _record_rows(sample: list[Any], records: Iterable[Any]) -> Iterator[Row]:
    """Yield the keys of the first records as a header, and then each record's values."""
    names = [key for record in sample if isinstance(record, dict) for key, _ in _flat(record)]
    header = {heading_of(name): name for name in dict.fromkeys(names)}
    if len(header) < len(set(names)) and any(len(r) == len(set(names)) for r in sample[:1]):
        header = {name: name for name in names}  # agents "a" and "A"
    places = {heading: place for place, heading in enumerate(header)}
    are_keys_agents = (KNOWN_NAMES - EPISODE_NAMES).isdisjoint(header)
    yield list(header.values())
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f"Item {number:,} is not an object like the first: correct it.")
        row: Row = [None] * len(header)
        for key, value in _flat(record):
            place = places[key] if key in places else places.get(heading_of(key))
            if place is not None:
                row[place] = cell_of(value)
            elif are_keys_agents:  # it may be one who has joined
                raise InputError(
                    f"Item {number:,} has the key {key!r}, which the first {_SAMPLE:,} lack: give "
                    "every item the same keys."
                )
        yield row


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _items_of(document: Any) -> list[Any]:
    """Return the items of a list, of an object around a list, or of a saved data frame."""
    if not isinstance(document, dict):
        return _as_list(document)
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        names = list(map(str, document["columns"]))
        return [dict(zip(names, _as_list(row), strict=False)) for row in document["data"]]
    columns = {key: value for key, value in document.items() if isinstance(value, list)}
    if not columns and all(isinstance(value, dict) for value in document.values()):
        if all(key.isdigit() for key in document):
            return list(document.values())
        columns = {key: list(value.values()) for key, value in document.items()}
    if len(columns) == 1:
        return next(iter(columns.values()))
    if len({len(values) for values in columns.values()}) != 1:
        with_winners = list(filter(_holds_winners, columns.values()))
        if len(with_winners) == 1:
            return with_winners[0]
        refuse_summaries(list(document))
        raise InputError(f"Cannot tell which of {listing(document)} holds the races: keep only it.")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _holds_winners(items: list[Any]) -> bool:
    """Return whether a list holds records that name a winner."""
    records = (item for item in items[:_SAMPLE] if isinstance(item, dict))
    return any(heading_of(key) in WINNER_NAMES for record in records for key in record)


def _as_list(item: Any) -> list[Any]:
    return item if isinstance(item, list) else [item]


def _is_json(line: str) -> bool:
    try:
        _parse(line, 1)
    except InputError:
        return False
    return True


def _parse(text: str, first_line: int) -> Any:
    try:
        return json.loads(text.removeprefix("\ufeff"))
    except (ValueError, RecursionError) as error:
        line = first_line + getattr(error, "lineno", 1) - 1 if first_line == 1 else first_line
        problem = getattr(error, "msg", "too deep or too large")
        raise InputError(f"Line {line:,} is not valid JSON ({problem}): correct it.") from None
