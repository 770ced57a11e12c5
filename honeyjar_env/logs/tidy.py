"""Tidy tables as CSV and JSON."""

import csv
import io
import json
import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

from honeyjar_env.base.files import atomic

VERSION = 1
_FORMULA = re.compile(r"(?!-[\d.]+$) *[-=+@\t\r]")
TidyRow = dict[str, Any]


def write_csv(path: Path, rows: Iterable[TidyRow]) -> None:
    """Write rows as CSV, with the first row's keys and the format version as the columns."""
    rest = iter(rows)
    first = next(rest, {})
    with atomic(path) as file, io.TextIOWrapper(file, "utf-8", "replace", newline="") as text:
        writer = csv.writer(text)
        writer.writerow([*map(_cell, first), "format_version"])
        for row in chain([first] if first else [], rest):
            writer.writerow([*(_cell(row.get(name)) for name in first), VERSION])


def _cell(value: Any) -> Any:
    if isinstance(value, dict | list):
        return json.dumps(value)
    if isinstance(value, str) and _FORMULA.match(value):
        return "'" + value  # a spreadsheet would run it as a formula
    return None if value != value else value


def json_ready(value: Any) -> Any:
    """Convert a value to plain dicts and lists, with None in place of NaN."""
    value = value._asdict() if hasattr(value, "_asdict") else value
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return None if value != value else value
