"""Among the columns that were taken for agents, those that seem to be something else."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats, InputError
from honeyjar_env.reading.options import flag_text
from honeyjar_env.reading.parse_cells import OUTCOME_WORDS, flag_of, heading_of
from honeyjar_env.reading.parse_numbers import number_of
from honeyjar_env.reading.sample_columns import Columns

_FEWEST_ROWS = 4  # below which anything may be a coincidence
_MOST_COMPARED = 200  # columns, since they are compared in pairs
_NO_AGENT = re.compile(
    r"(^|[_./])(len|length|steps|timesteps|total|sum|mean|avg|std|loss|epsilon|lr|time|team)($|[_./])"
)


class Doubt(NamedTuple):
    name: str
    cause: str
    is_sure: bool = False  # no agent's column looks like that


def check_agents(columns: Columns, seats: Sequence[int], are_rewards: bool) -> list[str]:
    """Refuses columns that cannot be agents, and gives a warning for those that may not be."""
    names = [columns.names[place] for place in seats]
    found = list(_by_name(names, are_rewards))
    if len(columns.values[seats[0]]) >= _FEWEST_ROWS and len(seats) <= _MOST_COMPARED:
        table = {columns.names[place]: as_numbers(columns.cells[place]) for place in seats}
        found += _derived(table, are_rewards)
        found += _unlike_the_rest(table, are_rewards)
        found += _spelt_otherwise({columns.names[place]: columns.values[place] for place in seats})
    if not found:
        return []

    found.sort(key=lambda doubt: not doubt.is_sure)
    first_of_each = {doubt.name: doubt for doubt in reversed(found)}
    causes = [f"{name!r} {first_of_each[name].cause}" for name in names if name in first_of_each]
    told = "; ".join(causes[:4])
    if len(causes) > 4:
        told += "; and more"
    left = [name for name in names if name not in first_of_each]
    fix = "list exactly the agents' columns with --agents"
    if len(left) >= 2 and not any("," in name for name in left):
        fix = f"pass {flag_text('--agents', ','.join(left))} if the rest are the agents"
    if found[0].is_sure:
        raise InputError(f"Not every column is an agent, since {told}: {fix}.")
    return [f"Every column is scored as an agent, but {told}: {fix}, or list all to confirm them."]


def as_numbers(cells: Sequence[object]) -> Floats:
    """Flags become 0 and 1, and whatever is no number becomes NaN."""
    numbers = []
    for cell in cells:
        number = number_of(cell)
        if number is None:
            number = flag_of(cell)
        numbers.append(math.nan if number is None else number)
    return np.array(numbers, np.float64)


def _pattern(name: str) -> str:
    return re.sub(r"\d+", "#", heading_of(name))


def _by_name(names: list[str], are_rewards: bool) -> Iterator[Doubt]:
    families = defaultdict(list)
    for name in names:
        families[_pattern(name)].append(name)
    has_family = max(map(len, families.values())) > 1
    for name in names:
        if heading_of(name) in OUTCOME_WORDS:
            yield Doubt(name, "is a word for an outcome")
        elif are_rewards and _NO_AGENT.search(heading_of(name)):
            yield Doubt(name, "is named like a statistic", True)
        elif has_family and len(families[_pattern(name)]) == 1:
            yield Doubt(name, "is named unlike the rest", are_rewards)

    # Such as reward_0, reward_1, action_0, action_1; or rewards.Ann beside actions.Ann.
    prefix_of: dict[str, str] = {}
    for name in names:
        parts = re.fullmatch(r"(.+)[./](.+)", name) or re.fullmatch(r"(\D+)(\d+)", name)
        if parts and prefix_of.setdefault(parts[2], parts[1]) != parts[1]:
            yield Doubt(name, f"may be another measure of the same agent, {parts[2]!r}")


def _varies(values: Floats) -> bool:
    return len(np.unique(values)) > 1


def _same(first: Floats, second: Floats) -> bool:
    return bool(np.allclose(np.nan_to_num(first), np.nan_to_num(second), rtol=1e-3, atol=1e-9))


def _derived(table: dict[str, Floats], are_rewards: bool) -> Iterator[Doubt]:
    """Copies, running totals and sums of other columns."""
    varying = {name: values for name, values in table.items() if _varies(values)}
    order = list(table)
    for name, values in varying.items():
        others = {other: own for other, own in varying.items() if other != name}
        for other, own in others.items():
            if _same(values, own):
                if name.startswith(other) and not name[len(other) :].isdecimal():
                    yield Doubt(name, f"copies {other!r}", True)
                elif order.index(other) < order.index(name) and not other.startswith(name):
                    yield Doubt(name, f"copies {other!r}")
            elif are_rewards and _same(values, np.nancumsum(own)):
                yield Doubt(name, f"is the running total of {other!r}", True)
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
            is_sure = are_rewards and kind != "maximum" and len(np.unique(values)) > 2
            yield Doubt(name, f"is the {kind} of the others", is_sure)
            return


def _only_goes_one_way(values: Floats) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    is_one_way = (steps >= 0).all() or (steps <= 0).all()
    return bool(is_one_way and np.count_nonzero(steps) >= max(len(steps) / 3, _FEWEST_ROWS))


def _unlike_the_rest(table: dict[str, Floats], are_rewards: bool) -> Iterator[Doubt]:
    any_varies = any(map(_varies, table.values()))
    is_one_family = len(set(map(_pattern, table))) == 1
    for name, values in table.items():
        if are_rewards and _only_goes_one_way(values):
            yield Doubt(name, "only rises or falls, as a total or a time does")
        elif is_one_family:
            continue  # agent_2 is an agent, however it fares
        elif any_varies and not _varies(values):
            yield Doubt(name, f"never changes in the first {len(values):,} rows")
        elif are_rewards and len(table) > 2 and _is_apart(name, table):
            yield Doubt(name, "is on another scale than the rest")


def _is_apart(name: str, table: dict[str, Floats]) -> bool:
    own = table[name][~np.isnan(table[name])]
    rest = np.concatenate([values for other, values in table.items() if other != name])
    rest = rest[~np.isnan(rest)]
    if len(own) < _FEWEST_ROWS or not len(rest):
        return False
    return bool(own.min() > rest.max() or own.max() < rest.min())


def _spelt_otherwise(table: dict[str, list[str]]) -> Iterator[Doubt]:
    """Such as a column of True and False among columns of 0 and 1."""
    in_words = [name for name, cells in table.items() if any(map(str.isalpha, cells))]
    in_words = [name for name in in_words if not any(map(str.isdecimal, table[name]))]
    in_digits = [name for name, cells in table.items() if any(map(str.isdecimal, cells))]
    fewer = min(in_words, in_digits, key=len)
    if len(fewer) < len(table) / 2:
        for name in fewer:
            yield Doubt(name, "holds another kind of value than the rest")
