"""What a user can say about a log. Each option is also a flag of `honeyjar score`."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from honeyjar_env.base.checks import check_bool, check_choice, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.text import name_of
from honeyjar_env.metrics.scorer import MAX_AGENTS
from honeyjar_env.metrics.winning import WINNER_RULES

Column = str | int  # a name, or a position from 1


def flag_text(flag: str, value: str) -> str:
    """Format a flag and its value so that they can be pasted into a shell."""
    return f"{flag}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


class Condition(NamedTuple):
    column: Column
    equal: bool
    value: str


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_log`, which docs/logs.md describes. None means to infer one."""

    winner_column: Column | None = None
    episode_column: Column | None = None
    agent_column: Column | None = None
    flag_column: Column | None = None
    flag_value: object = None
    group_by: Column | Sequence[Column] | None = None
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
    where: Mapping[Column, object] | str | Sequence[str] | None = None
    merge_repeats: bool = False
    own_casts: bool = False
    decimal_comma: bool | None = None
    capacity: int | None = None
    wanted_column: Column | None = None

    def __post_init__(self) -> None:
        long = (self.agent_column, self.flag_column, self.flag_value)
        if self.winner_column is not None and any(part is not None for part in long):
            raise InputError("Use --winner-column, or --agent-column with --flag-column: not both.")
        if self.winner_rule is not None:
            object.__setattr__(
                self, "winner_rule", check_choice("--winner-rule", self.winner_rule, WINNER_RULES)
            )
            if self.winner_column is not None or self.flag_value is not None:
                raise InputError(
                    "--winner-rule compares rewards: drop --winner-column and --flag-value."
                )
        check_bool("merge_repeats", self.merge_repeats)
        check_bool("own_casts", self.own_casts)
        if self.day_first is not None:
            check_bool("day_first", self.day_first)
        if self.decimal_comma is not None:
            check_bool("decimal_comma", self.decimal_comma)
        if self.capacity is not None:
            check_int("--capacity", self.capacity, 1)
        elif self.wanted_column is not None:
            raise InputError(
                "--wanted-column belongs to the service scores: also pass --capacity, the number "
                "of agents who can be served at once."
            )
        if self.own_casts and (self.agents is not None or self.group_by is None):
            raise InputError("--own-casts goes with --group-by, and takes the place of --agents.")
        if self.blank_rows is not None:
            policy = check_choice("--blank-rows", self.blank_rows, ("skip", "empty"))
            object.__setattr__(self, "blank_rows", policy)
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
    def groups(self) -> list[Column]:
        if self.group_by is None:
            return []
        return [self.group_by] if isinstance(self.group_by, str | int) else list(self.group_by)

    @property
    def columns(self) -> list[Column]:
        """Every column that the user has named."""
        single = (self.winner_column, self.episode_column, self.agent_column, self.flag_column)
        tested = (condition.column for condition in self.conditions)
        named = (*single, self.wanted_column)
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
            conditions.append(
                Condition(column.rstrip("!").strip(), column[-1] != "!", name_of(value))
            )
        return conditions

    def advice(self, *always: str, **unless_passed: str) -> str:
        """Join the remedies for a refusal, leaving out those whose option was already passed."""
        left = [text for name, text in unless_passed.items() if getattr(self, name) is None]
        return "; or ".join([*left, *always]) + "."
