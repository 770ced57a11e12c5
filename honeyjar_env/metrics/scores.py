"""The read-only mappings that scores come in."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import InputError, suggestion
from honeyjar_env.base.moved import keep_old_paths
from honeyjar_env.base.text import html_table
from honeyjar_env.metrics.families import SCORES

KEYS = tuple(SCORES)
ALT_KEYS = ("falt", "qfalt", "ealt", "qealt", "calt", "aalt")
HEADLINE = ("efficiency", "reward_fairness", "rp", "cadence", "calt")
NO_ROOM_ABOVE_CHANCE = 0.99
RECENT = "recent_"
GAMES = "games_"  # before a key: in how many games it is defined
COUNTS = ("races", RECENT + "races")
LOGGED_KEYS = ("races", *HEADLINE, *(RECENT + key for key in HEADLINE))
Columns = Mapping[str, NDArray[Any]]


class Values(Mapping[str, float]):
    """Numbers by name, as items or as attributes. One that is not defined yet is NaN."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self._values = values

    def __getitem__(self, key: str) -> float:
        if key not in self._values:
            raise KeyError(f"There is no score {key!r}.{suggestion(key, self._values)}")
        return self._values[key]

    def __getattr__(self, key: str) -> float:
        if key.startswith("_"):
            raise AttributeError(key)
        try:
            return self[key]
        except KeyError as error:
            raise AttributeError(*error.args) from None

    def __setattr__(self, key: str, value: object) -> None:
        if not key.startswith("_"):
            raise AttributeError("Scores are read-only: dict(scores) gives a copy to change.")
        super().__setattr__(key, value)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and self.to_json() == Values(other).to_json()

    def __repr__(self) -> str:
        shown = [key for key in ("races", "wins", *HEADLINE) if key in self._values]
        body = ", ".join(f"{key}={round(self[key], 3)}" for key in shown)
        return f"{type(self).__name__}({body}, ...)"

    def _repr_html_(self) -> str:
        rows = [
            (key, f"{value:.4g}" if value % 1 else f"{value:,.0f}") for key, value in self.items()
        ]
        return html_table(("score", "value"), rows)

    def to_json(self) -> dict[str, float | None]:
        """A plain dict, with None for what is not defined."""
        return {key: None if value != value else value for key, value in self._values.items()}


class Scores(Values):
    """The scores of a series of races; docs/scores.md defines the keys.

    >>> from honeyjar_env import score
    >>> s = score("ABBAABBA")
    >>> s["rp"], s.cadence, s.per_agent["A"].wins
    (0.8875, 0.71875, 4)
    """

    def __init__(
        self,
        values: Mapping[str, float],
        agents: Sequence[Hashable] = (),
        columns: Columns | None = None,
    ) -> None:
        super().__init__({key: values.get(key, math.nan) for key in KEYS})
        self._agents = agents
        self._columns = columns or {}

    @property
    def per_agent(self) -> dict[Any, Values]:
        """Each agent's own scores, with its wins, arrivals, target share and current wait."""
        rows = zip(*(column.tolist() for column in self._columns.values()), strict=True)
        own = (Values(dict(zip(self._columns, row, strict=True))) for row in rows)
        return dict(zip(self._agents, own, strict=True))

    def of_seat(self, seat: int) -> Values:
        """One entry of `per_agent`, without the cost of the others."""
        return Values({key: column[seat].item() for key, column in self._columns.items()})

    def column(self, key: str) -> NDArray[Any]:
        """One of `per_agent`'s values for every seat."""
        return self._columns[key].copy()


def over_games(key: str, values: Iterable[float]) -> float:
    """One value for several games: the mean of those in which it is defined. Counts add up."""
    each = values if isinstance(values, np.ndarray) else np.fromiter(values, float)
    known = each[~np.isnan(each)].tolist()
    if is_count(key):
        return math.fsum(known)
    return math.fsum(known) / len(known) if known else math.nan


def is_count(key: str) -> bool:
    return key in COUNTS or key.startswith(GAMES)


def mean_scores(games: Iterable[Mapping[str, float]]) -> Scores:
    """Each score's mean over the games in which it is defined; `races` is their total."""
    games = list(games)
    means = {key: over_games(key, (game[key] for game in games)) for key in KEYS}
    return Scores(means | {"races": int(means["races"])})


def coordination_score(value: float, baseline: float) -> float:
    """How far `value` is from `baseline` (0) towards perfect (1). Below 0 is worse than chance.

    >>> coordination_score(0.25, 0.5)
    -0.5
    """
    if isinstance(value, Mapping) or isinstance(baseline, Mapping):
        raise InputError("Pass one score of each, as in coordination_score(s.rp, chance(5).rp).")
    return math.nan if abs(baseline - 1) < 1e-12 else (value - baseline) / (1 - baseline)


def gain_over_chance(value: float, baseline: float) -> float:
    """`coordination_score`, where chance leaves enough room for it to mean something."""
    return coordination_score(value, baseline) if baseline < NO_ROOM_ABOVE_CHANCE else math.nan


def coordination(scores: Scores, baseline: Scores, keys: Iterable[str]) -> Values:
    """The coordination score on each of `keys`."""
    return Values({key: gain_over_chance(scores[key], baseline[key]) for key in keys})


keep_old_paths(__name__)
