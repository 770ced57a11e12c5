"""Among the columns that were taken for agents, those that seem to be something else."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.parse_numbers import number_of
from honeyjar_env.reading.cells.parse_cells import OUTCOME_WORDS, flag_of, heading_of, pattern_of
from honeyjar_env.reading.layouts.sample_columns import Columns
from honeyjar_env.reading.options import flag_text

_FEWEST_ROWS = 4  # below which anything may be a coincidence
_SURE_ROWS = 10
_MOST_COMPARED = 200  # columns, since they are compared in pairs
_AMOUNT = re.compile(r"-?[$€£¥] ?-?[\d.,]+|-?[\d.,]+ ?[%$€£a-z]{1,4}")
_NO_AGENT = re.compile(
    r"(^|[_./])(len|length|steps|timesteps|total|sum|mean|avg|std|loss|epsilon|lr|time|team)($|[_./])"
)


class Doubt(NamedTuple):
    name: str
    cause: str
    is_sure: bool = False  # no agent's column looks like that
    is_mutual: bool = False  # it holds for several columns, of which some are agents


def check_agents(columns: Columns, seats: Sequence[int], are_rewards: bool) -> list[str]:
    """Refuse columns that cannot be agents, and return warnings for those that may not be."""
    names = [columns.names[place] for place in seats]
    found = list(_by_name(names, are_rewards))
    if len(columns.values[seats[0]]) >= _FEWEST_ROWS and len(seats) <= _MOST_COMPARED:
        table = {columns.names[place]: as_numbers(columns.cells[place]) for place in seats}
        found += _derived(table, are_rewards)
        found += _unlike_the_rest(table, are_rewards)
        found += _spelt_otherwise({columns.names[place]: columns.values[place] for place in seats})
    if not found:
        return []

    sure = [doubt for doubt in found if doubt.is_sure]
    if sure:  # they settle which of several measures is the agent's
        found = sure + [doubt for doubt in found if not doubt.is_mutual]
    first_of_each = {doubt.name: doubt for doubt in reversed(found)}
    causes = [f"{name!r} {first_of_each[name].cause}" for name in names if name in first_of_each]
    told = "; ".join(causes[:4])
    if len(causes) > 4:
        told += "; and more"
    left = [name for name in names if name not in first_of_each]
    fix = "list exactly the agents' columns with --agents"
    if len(left) >= 2 and not any("," in name for name in left):
        fix = f"pass {flag_text('--agents', ','.join(left))} if the rest are the agents"
    if sure:
        raise InputError(f"Not every column is an agent, since {told}: {fix}.")
    return [f"Every column is scored as an agent, but {told}: {fix}, or list all to confirm them."]


def left_out_amounts(columns: Columns, left_over: Sequence[int]) -> Iterator[str]:
    """Yield a warning for each column that was left out because its numbers have a unit."""
    for place in left_over:
        values = [value for value in columns.values[place] if value]
        if len(set(values)) > 1 and all(map(_AMOUNT.fullmatch, values)):
            yield (
                f"Column {columns.names[place]!r} is left out, since {values[0]!r} is no plain "
                "number. If it is an agent, remove the unit; if not, list the agents with --agents."
            )


def as_numbers(cells: Sequence[object]) -> Floats:
    """Convert cells to numbers, with 0 and 1 for flags, and NaN for anything else."""
    numbers = []
    for cell in cells:
        number = number_of(cell)
        if number is None:
            number = flag_of(cell)
        numbers.append(math.nan if number is None else number)
    return np.array(numbers, np.float64)


def _by_name(names: list[str], are_rewards: bool) -> Iterator[Doubt]:
    families = defaultdict(list)
    for name in names:
        families[pattern_of(name)].append(name)
    has_family = max(map(len, families.values())) > 1
    for name in names:
        if heading_of(name) in OUTCOME_WORDS:
            yield Doubt(name, "is a word for an outcome")
        elif are_rewards and _NO_AGENT.search(heading_of(name)):
            yield Doubt(name, "is named like a statistic", True)
        elif has_family and len(families[pattern_of(name)]) == 1:
            yield Doubt(name, "is named unlike the rest", are_rewards)

    # Such as reward_0, reward_1, action_0, action_1; or rewards.Ann beside actions.Ann.
    measures = defaultdict(list)
    for name in names:
        parts = re.fullmatch(r"(.+)[./](.+)", name) or re.fullmatch(r"(\D+)(\d+)", name)
        if parts:
            measures[parts[2]].append(name)
    for agent, measure in measures.items():
        if len(measure) > 1:
            cause = f"may be one of several measures of {agent!r}"
            yield from (Doubt(name, cause, is_mutual=True) for name in measure)


def _varies(values: Floats) -> bool:
    return len(np.unique(values)) > 1


def _same(first: Floats, second: Floats) -> bool:
    return bool(np.allclose(np.nan_to_num(first), np.nan_to_num(second), rtol=1e-3, atol=1e-9))


def _derived(table: dict[str, Floats], are_rewards: bool) -> Iterator[Doubt]:
    """Yield a doubt for each column that is a copy, running total or sum of others."""
    varying = {name: values for name, values in table.items() if _varies(values)}
    order = list(table)
    for name, values in varying.items():
        others = {other: cells for other, cells in varying.items() if other != name}
        for other, cells in others.items():
            if _same(values, cells):
                if name.startswith(other) and not name[len(other) :].isdecimal():
                    yield Doubt(name, f"copies {other!r}", True)
                elif order.index(other) < order.index(name) and not other.startswith(name):
                    yield Doubt(name, f"copies {other!r}")
            elif are_rewards and _same(values, np.nancumsum(cells)):
                yield Doubt(name, f"is the running total of {other!r}", len(values) >= _SURE_ROWS)
        if len(others) >= 2:
            yield from _summary(name, values, np.nan_to_num(list(others.values())), are_rewards)


def _summary(name: str, values: Floats, others: Floats, are_rewards: bool) -> Iterator[Doubt]:
    if any(_same(values, other) for other in others):
        return
    summaries = {
        "sum": others.sum(axis=0),
        "mean": others.mean(axis=0),
        "maximum": others.max(axis=0),
    }
    for kind, summary in summaries.items():
        if _same(values, summary):
            is_sure = are_rewards and kind != "maximum" and len(values) >= _SURE_ROWS
            yield Doubt(name, f"is the {kind} of the others", is_sure)
            return


def _only_goes_one_way(values: Floats) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    is_one_way = (steps >= 0).all() or (steps <= 0).all()
    return bool(is_one_way and np.count_nonzero(steps) >= max(len(steps) / 3, _FEWEST_ROWS))


def _unlike_the_rest(table: dict[str, Floats], are_rewards: bool) -> Iterator[Doubt]:
    any_varies = any(map(_varies, table.values()))
    is_one_family = len(set(map(pattern_of, table))) == 1
    whole = [name for name, values in table.items() if not np.nan_to_num(values % 1).any()]
    for name, values in table.items():
        if are_rewards and _only_goes_one_way(values):
            yield Doubt(name, "only rises or falls, as a total or a time does")
        elif is_one_family:
            continue  # agent_2 is an agent, however it fares
        elif any_varies and not _varies(values):
            yield Doubt(name, f"never changes in the first {len(values):,} rows")
        elif are_rewards and len(table) > 2 and _is_apart(name, table):
            yield Doubt(name, "is on another scale than the rest")
        elif whole == [name] and len(table) > 2:
            yield Doubt(name, "holds only whole numbers, unlike the rest")


def _is_apart(name: str, table: dict[str, Floats]) -> bool:
    defined = table[name][~np.isnan(table[name])]
    rest = np.concatenate([values for other, values in table.items() if other != name])
    rest = rest[~np.isnan(rest)]
    if len(defined) < _FEWEST_ROWS or not len(rest):
        return False
    return bool(defined.min() > rest.max() or defined.max() < rest.min())


def _spelt_otherwise(table: dict[str, list[str]]) -> Iterator[Doubt]:
    """Yield a doubt for each column of words among columns of digits, or the reverse."""
    in_words = [name for name, cells in table.items() if any(map(str.isalpha, cells))]
    in_words = [name for name in in_words if not any(map(str.isdecimal, table[name]))]
    in_digits = [name for name, cells in table.items() if any(map(str.isdecimal, cells))]
    fewer = min(in_words, in_digits, key=len)
    if len(fewer) < len(table) / 2:
        for name in fewer:
            yield Doubt(name, "holds another kind of value than the rest")
