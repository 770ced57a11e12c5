"""A sweep as data: which runs there are."""

import dataclasses
import itertools
import json
import math
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from honeyjar_env.base.checks import check_int, check_option_names
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike
from honeyjar_env.reading.text_files import decoded
from honeyjar_env.shaping.settings import Shaping

MAX_RUNS = 200_000
MAX_SEEDS = 10_000
GridCell = dict[str, Any]  # the options of one configuration
Axes = Mapping[str, Any]


class Grid(NamedTuple):
    """The runs of a sweep: every cell is run once with every seed. `Grid.of` makes one.

    Args:
        cells: the options of each configuration.
        seeds: the same for every cell.

    Examples:
        >>> Grid.of({"n_agents": [2, 3], "payoff": "iqf"}, seeds=2).cells
        [{'n_agents': 2, 'payoff': 'iqf'}, {'n_agents': 3, 'payoff': 'iqf'}]
    """

    cells: list[GridCell]
    seeds: list[int]

    @classmethod
    def of(
        cls, axes: Axes | Sequence[Axes], seeds: int | Iterable[int] = 10, seed: int = 0
    ) -> "Grid":
        """Combine the values of several options.

        Args:
            axes: each option with its values. A list of such mappings gives their union.
            seeds: a list, or how many to count up from `seed`.
            seed: the first seed.

        Returns:
            A cell for every combination.

        Raises:
            InputError: past 200,000 runs or 10,000 seeds, or for a value that JSON cannot hold.
        """
        if isinstance(seeds, Iterable):
            chosen = [
                check_int("Each seed", run_seed, 0)
                for run_seed in itertools.islice(seeds, MAX_SEEDS + 1)
            ]
        else:
            count = check_int("seeds", seeds, 1, MAX_SEEDS)
            first = check_int("seed", seed, 0)
            chosen = list(range(first, first + count))
        if not 0 < len(set(chosen)) == len(chosen) <= MAX_SEEDS:
            raise InputError(f"seeds must be 1 to {MAX_SEEDS:,} different numbers.")
        parts = [_values(part) for part in (axes if isinstance(axes, list | tuple) else [axes])]
        runs = len(chosen) * sum(math.prod(map(len, part.values())) for part in parts)
        if not 0 < runs <= MAX_RUNS:
            raise InputError(f"A sweep may have 1 to {MAX_RUNS:,} runs, and this has {runs:,}.")
        cells = (
            dict(zip(part, values, strict=True))
            for part in parts
            for values in itertools.product(*part.values())
        )
        return cls(list({key_of(cell): cell for cell in cells}.values()), chosen)

    @property
    def runs(self) -> int:
        """The number of runs."""
        return len(self.cells) * len(self.seeds)


def key_of(cell: GridCell) -> str:
    return json.dumps(cell, sort_keys=True)


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a sweep file, with its `[grid]` or `[[grid]]` and `seeds`, `seed` or `function`."""
    try:
        with Path(path).open("rb") as file, decoded(file, None) as text:
            lines = text.read().removeprefix("\ufeff").splitlines()
        content = tomllib.loads("\n".join(lines))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as TOML: {error}.") from None
    if "grid" not in content:
        raise InputError(f"{path} has no [grid] table: put the options under that heading.")
    check_option_names(content, ("grid", "seeds", "seed", "function"))
    return content


def _values(axes: Any) -> dict[str, list[Any]]:
    if not isinstance(axes, Mapping):
        raise InputError('A grid maps each option to its values, as in {"n_agents": [2, 3]}.')
    if misplaced := {"seed", "seeds"} & set(axes):
        raise InputError(
            f"{misplaced.pop()} is no axis: set seeds beside the grid, or above [grid]."
        )
    result = {}
    for name, given in axes.items():
        if isinstance(given, range) and len(given) > MAX_RUNS:
            raise InputError(f"{name} has over {MAX_RUNS:,} values: sweep fewer.")
        try:
            values = json.loads(json.dumps(given, default=_plain, allow_nan=False))
        except (TypeError, ValueError):
            raise InputError(
                f"The values of {name} must be numbers, text, lists or None."
            ) from None
        flat_weights = name == "weights" and values and isinstance(values, list)
        flat_weights = flat_weights and isinstance(values[0], int | float)
        result[name] = values if isinstance(values, list) and not flat_weights else [values]
    return result


def _plain(value: Any) -> Any:
    if isinstance(value, Shaping):
        return value.to_json()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    return value.tolist() if hasattr(value, "tolist") else list(value)
