"""How the reader stops: with the cause, and a command to paste for each plausible reading."""

import shlex
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from honeyjar_env.base.errors import InputError
from honeyjar_env.base.text import printable

_OPPOSITES = {
    "header": "--no-header",
    "ignore_case": "--keep-case",
    "day_first": "--month-first",
    "decimal_comma": "--decimal-point",
}
_ADDED_UP = ("confirm", "skip_row", "where")  # a reading adds to these, and replaces the others
_LONGEST_COMMAND = 2000

Readings = Mapping[str, Mapping[str, Any]]  # by what a user may mean, the options that say so


class Stop(InputError):
    """A table that can be read in several ways, or that may be misread."""

    def __init__(self, cause: str, readings: Readings | None = None) -> None:
        super().__init__(cause)
        self.readings = readings or {}

    def with_commands(self, file: str, given: Mapping[str, Any]) -> "Stop":
        """Return the error that users see, given the file and the options that they passed."""
        lines = [printable(str(self))]
        for meaning, options in self.readings.items():
            added = {
                name: [*_listed(name, given.get(name)), *_listed(name, options.get(name))]
                for name in _ADDED_UP
            }
            command = shlex.join(
                ["honeyjar", "score", file, *_flags({**given, **options, **added})]
            )
            if len(command) <= _LONGEST_COMMAND and command.isprintable():
                lines += [f"{printable(meaning)}:", f"  {command}"]
            else:
                flags = (f"--{name.replace('_', '-')}" for name, value in options.items() if value)
                lines.append(f"{printable(meaning)}, say so with {' and '.join(flags)}.")
        return Stop("\n".join(lines))


def _listed(name: str, value: Any) -> list[Any]:
    """Return the values of a flag that may be repeated, or its only value."""
    if name == "where" and isinstance(value, Mapping):
        return [f"{column}={each}" for column in value for each in _listed("", value[column])]
    if isinstance(value, Mapping):
        return [",".join(f"{agent}={share}" for agent, share in value.items())]
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [] if value is None else [value]
    return [",".join(map(str, value))] if name in ("agents", "weights") else list(value)


def _flags(options: Mapping[str, Any]) -> Iterator[str]:
    """Spell options as the flags of `honeyjar score`."""
    for name, values in options.items():
        flag = f"--{name.replace('_', '-')}"
        for value in _listed(name, values):
            if isinstance(value, bool) and name != "flag_value":
                yield from [flag] if value else [_OPPOSITES[name]] if name in _OPPOSITES else []
            elif str(value).startswith("-"):
                yield f"{flag}={value}"
            else:
                yield from (flag, str(value))


class BadCell(ValueError):
    """A cell that cannot be read. `Column.meanings` turns it into a `Stop` that names its row."""

    def __init__(self, cause: str, readings: Readings | None = None) -> None:
        super().__init__(cause)
        self.readings = readings or {}


def blank_row(what: str) -> Stop:
    """Return the stop for a row that holds no outcome."""
    ways = {"If it is": {"blank_rows": "empty"}, "If it is no race": {"blank_rows": "skip"}}
    return Stop(f"{what}, which may be a race that nobody won.", ways)
