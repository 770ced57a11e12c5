"""What a user can say about a log, and how the reader stops to ask for it.

Each option is also a flag of `honeyjar score`. A stop prints a command for each plausible reading.
"""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from honeyjar_env.base.checks import check_bool, check_choice, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.text import name_of, printable
from honeyjar_env.metrics.scorer import MAX_AGENTS

CONFIRMATIONS = ("one_game", "all_rows", "file_order", "all_ties", "everyone_asks", "no_queue")
IN_FILE_ORDER = {"episode_column": "none"}
ColumnName = str | int  # a name, or a position from 1


class Condition(NamedTuple):
    column: ColumnName
    equal: bool
    value: str


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_log`, which docs/logs.md describes. None means to infer one."""

    winner_column: ColumnName | None = None
    episode_column: ColumnName | None = None
    agent_column: ColumnName | None = None
    flag_column: ColumnName | None = None
    flag_value: object = None
    group_by: ColumnName | Sequence[ColumnName] | None = None
    agents: int | Sequence[object] | None = None
    header: bool | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    tie_separator: str = "+"
    tie_value: str | None = None
    empty_value: str | None = None
    blank_rows: str | None = None
    ignore_case: bool | None = None
    day_first: bool | None = None
    winner_rule: str | None = None
    where: Mapping[ColumnName, object] | str | Sequence[str] | None = None
    merge_repeats: bool = False
    own_casts: bool = False
    decimal_comma: bool | None = None
    capacity: int | None = None
    wanted_column: ColumnName | None = None
    amount_column: ColumnName | None = None
    skip_row: int | Sequence[int] | None = None
    confirm: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        long = (self.agent_column, self.flag_column, self.flag_value)
        if self.winner_column is not None and any(part is not None for part in long):
            raise InputError("Use --winner-column, or --agent-column with --flag-column: not both.")
        if self.winner_rule is not None:
            rule = check_choice("--winner-rule", self.winner_rule, ("highest", "positive"))
            object.__setattr__(self, "winner_rule", rule)
            if (self.winner_column, self.flag_value, self.tie_value) != (None, None, None):
                raise InputError(
                    "--winner-rule compares rewards: drop --winner-column, --flag-value and "
                    "--tie-value."
                )
        check_bool("merge_repeats", self.merge_repeats)
        check_bool("own_casts", self.own_casts)
        if self.day_first is not None:
            check_bool("day_first", self.day_first)
        if self.decimal_comma is not None:
            check_bool("decimal_comma", self.decimal_comma)
        if self.capacity is not None:
            check_int("--capacity", self.capacity, 1)
        elif self.wanted_column is not None and self.amount_column is None:
            raise InputError(
                "--wanted-column belongs to the service scores: also pass --capacity, the number "
                "of agents who can be served at once."
            )
        if self.own_casts and (self.agents is not None or self.group_by is None):
            raise InputError("--own-casts goes with --group-by, and takes the place of --agents.")
        if self.blank_rows is not None:
            policy = check_choice("--blank-rows", self.blank_rows, ("skip", "empty"))
            object.__setattr__(self, "blank_rows", policy)
        confirmed = [
            check_choice("--confirm", word, CONFIRMATIONS) for word in _as_list(self.confirm)
        ]
        object.__setattr__(self, "confirm", [word.replace("_", "-") for word in confirmed] or None)
        for row in self.skipped_rows:
            check_int("--skip-row", row, 1)
        if not self.tie_separator:
            raise InputError("--tie-separator needs a character, or none to keep names whole.")
        if isinstance(self.agents, str):
            object.__setattr__(self, "agents", self.agents.split(","))
        if self.cast:
            if len(set(self.cast)) < max(len(self.cast), 2) or "" in self.cast:
                raise InputError("--agents needs a number, or two or more different names: A,B,C.")
        elif self.agents is not None:
            check_int("--agents", self.agents, 2, MAX_AGENTS)

    @property
    def cast(self) -> list[str]:
        """The agents' names, if they were given."""
        return list(map(name_of, self.agents)) if isinstance(self.agents, Sequence) else []

    @property
    def groups(self) -> list[ColumnName]:
        return _as_list(self.group_by)

    @property
    def skipped_rows(self) -> list[int]:
        return _as_list(self.skip_row)

    def confirms(self, word: str) -> bool:
        return word in _as_list(self.confirm)

    @property
    def columns(self) -> list[ColumnName]:
        """Every column that the user has named."""
        single = (self.winner_column, self.episode_column, self.agent_column, self.flag_column)
        tested = (condition.column for condition in self.conditions)
        named = (*single, self.wanted_column, self.amount_column)
        return [*(column for column in named if column is not None), *self.groups, *tested]

    @property
    def conditions(self) -> list[Condition]:
        if isinstance(self.where, Mapping):
            return [
                Condition(column, True, name_of(value))
                for column, values in self.where.items()
                for value in (values if isinstance(values, list | tuple | set) else [values])
            ]
        conditions = []
        for text in [self.where] if isinstance(self.where, str) else self.where or ():
            column, equals, value = str(text).partition("=")
            if not (column.rstrip("!") and equals):
                raise InputError(f"--where needs COLUMN=VALUE or COLUMN!=VALUE; got {text!r}.")
            is_equal = not column.endswith("!")
            conditions.append(Condition(column.rstrip("!").strip(), is_equal, name_of(value)))
        return conditions


def _as_list(given: Any) -> list[Any]:
    return [] if given is None else [given] if isinstance(given, str | int) else list(given)


def refuse_unused(options: ReadOptions, kind: str, *names: str) -> None:
    """Refuse any of these options if it was given, since a file of this kind has no use for it."""
    for name in names:
        if getattr(options, name) is not None:
            raise InputError(f"--{name} does not apply to {kind}: drop that flag.")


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
            all_flags = _flags({**given, **options, **added})
            command = shlex.join(["honeyjar", "score", file, *all_flags])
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
                if value or name in _OPPOSITES:
                    yield flag if value else _OPPOSITES[name]
            elif str(value).startswith("-"):
                yield f"{flag}={value}"
            else:
                yield from (flag, str(value))


class BadCell(Stop):
    """A cell that cannot be read. `Column.meanings` adds the number of its row to the cause."""


def blank_row(what: str) -> Stop:
    """Return the stop for a row that holds no outcome."""
    ways = {"If it is": {"blank_rows": "empty"}, "If it is no race": {"blank_rows": "skip"}}
    return Stop(f"{what}, which may be a race that nobody won.", ways)
