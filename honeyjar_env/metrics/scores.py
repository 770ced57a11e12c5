"""Every score by its key, and the read-only mappings in which scores are returned."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.errors import InputError, suggestion
from honeyjar_env.base.text import html_table
from honeyjar_env.metrics import alternation, cadence, rotation, service, totals

_FAMILIES = (totals.family, rotation.family, alternation.family, cadence.family)
SCORES = {key: formula for family in _FAMILIES for key, formula in family.scores.items()}
AGENT_SCORES = {key: formula for family in _FAMILIES for key, formula in family.per_agent.items()}
KEYS = tuple(SCORES)
SERVICE_KEYS = tuple(key for key in service.VALUE_KEYS if key not in service.WEIGHT_KEYS)
ALT_KEYS = ("falt", "qfalt", "ealt", "qealt", "calt", "aalt")
HEADLINE = ("efficiency", "reward_fairness", "rp", "cadence", "calt")
NO_ROOM_ABOVE_CHANCE = 0.99
RECENT = "recent_"
GAMES = "games_"  # before a key: in how many games it is defined
COUNTS = tuple(prefix + key for prefix in ("", RECENT) for key in ("races", *service.WEIGHT_KEYS))
MAXIMA = tuple(prefix + key for prefix in ("", RECENT) for key in ("max_wait", "max_delay"))
BEYOND_DOUBT = ("races", "steps", "mean_reward", "equality")  # these need no winner to be known
# When games are combined, each of these scores is weighted by a count of its game.
WEIGHTED_BY = {
    prefix + key: prefix + count
    for prefix in ("", RECENT)
    for key, count in [("in_turn", "contests"), ("mean_reward", "steps")]
}
PAYOFF_KEYS = ("efficiency", "reward_fairness", "reward_min_max")  # these assume our game's payoff
LEADING_SERVICE_KEYS = ("mean_reward", "min_fair_share", "in_turn")
LOGGED_KEYS = ("races", *HEADLINE, *(RECENT + key for key in HEADLINE))
Columns = Mapping[str, NDArray[Any]]


class Values(Mapping[str, float]):
    """A mapping of numbers that can also be read as attributes. Undefined values are NaN."""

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
        body = ", ".join(f"{key}={round(self[key], 3)}" for key in shown or self)
        return f"{type(self).__name__}({body}{', ...' if shown else ''})"

    def _repr_html_(self) -> str:
        rows = [
            (key, f"{value:.4g}" if value % 1 else f"{value:,.0f}") for key, value in self.items()
        ]
        return html_table(("score", "value"), rows)

    def to_json(self) -> dict[str, float | None]:
        """Convert the values to a form that JSON can hold.

        Returns:
            A plain dict, with None for what is not defined.
        """
        return {key: None if value != value else value for key, value in self._values.items()}


class Scores(Values):
    """The scores of a series of races: a read-only mapping, whose keys are also attributes.

    `score`, the trackers and the monitors return one. A score that is not defined yet is NaN.

    Args:
        values: each score by its key.
        agents: their names.
        columns: for each key of `per_agent`, an array with every agent's value.

    Examples:
        >>> from honeyjar_env import score
        >>> s = score("ABBAABBA")
        >>> s["rp"], s.cadence, s.per_agent["A"].wins
        (0.8875, 0.71875, 4)
    """

    _keys = KEYS

    def __init__(
        self,
        values: Mapping[str, float],
        agents: Sequence[Hashable] = (),
        columns: Columns | None = None,
    ) -> None:
        super().__init__({key: values.get(key, math.nan) for key in self._keys})
        self._agents = agents
        self._columns = columns or {}

    @property
    def per_agent(self) -> dict[Any, Values]:
        """Each agent's own scores, with its wins, arrivals, target share and current wait."""
        rows = zip(*(column.tolist() for column in self._columns.values()), strict=True)
        values = (Values(dict(zip(self._columns, row, strict=True))) for row in rows)
        return dict(zip(self._agents, values, strict=True))

    def with_service(self, service_scores: "Scores") -> "Scores":
        """Return these scores with the `jain` of a resource that has a capacity."""
        return Scores({**self, "jain": service_scores["jain"]}, self._agents, self._columns)

    def in_doubt(self) -> Self:
        """Return these scores with NaN for all that rest on knowing who won."""
        known = {key: value for key, value in self.with_counts.items() if key in BEYOND_DOUBT}
        unknown = {key: np.full(len(self._agents), np.nan) for key in self._columns}
        return type(self)(known, self._agents, unknown)

    @property
    def with_counts(self) -> Mapping[str, float]:
        """The scores, and the counts by which they are weighted when games are combined."""
        return self

    def of_seat(self, seat: int) -> Values:
        """Return one agent's entry of `per_agent`, without building the others."""
        return Values({key: column[seat].item() for key, column in self._columns.items()})

    def column(self, key: str) -> NDArray[Any]:
        """Return one of the values in `per_agent` for every agent.

        Args:
            key: such as `"wins"` or `"cadence"`.

        Returns:
            An array in seat order.
        """
        return self._columns[key].copy()


class ServiceScores(Scores):
    """The service scores: a read-only mapping, whose keys are also attributes.

    `service()` returns one. Each agent's entry in `per_agent` has its `fair_share`, `delay` and
    `max_delay`, its `requests`, the steps that it `wanted` and was `served`, and what it
    `received` and was `due`. The last two are amounts if there are any, and else steps.
    """

    _keys = SERVICE_KEYS

    def __init__(
        self,
        values: Mapping[str, float],
        agents: Sequence[Hashable] = (),
        columns: Columns | None = None,
    ) -> None:
        super().__init__(values, agents, columns)
        self._counts = {key: values.get(key, math.nan) for key in service.WEIGHT_KEYS}

    @property
    def contests(self) -> float:
        """The number of contests on which `in_turn` rests, each counted with its weight."""
        return self._counts["contests"]

    @property
    def with_counts(self) -> Mapping[str, float]:
        return {**self, **self._counts}


def logged_keys(fits_the_papers_scores: bool) -> tuple[str, ...]:
    """Return the default keys of `metrics` for a tracker that has a capacity."""
    keys = (*HEADLINE, *SERVICE_KEYS)
    if not fits_the_papers_scores:
        keys = tuple(key for key in keys if key not in ("rp", "cadence", "calt"))
    return ("races", *keys, *(RECENT + key for key in keys))


def combine_games(columns: Columns) -> dict[str, float]:
    """Combine each key's values over games. `in_turn` and `mean_reward` add up before dividing."""
    combined = {}
    for key, column in columns.items():
        weights = columns.get(WEIGHTED_BY[key]) if key in WEIGHTED_BY else None
        combined[key] = over_games(key, column, weights)
    return combined


def combine_service(games: Iterable[Scores]) -> ServiceScores:
    """Combine the service scores of several games."""
    each = [game.with_counts for game in games]
    columns = {key: np.array([game[key] for game in each], float) for key in service.VALUE_KEYS}
    return ServiceScores(combine_games(columns))


def over_games(key: str, values: Iterable[float], weights: NDArray[Any] | None = None) -> float:
    """Combine one score over games: add up counts, keep the longest wait, and average the rest."""
    each = values if isinstance(values, np.ndarray) else np.fromiter(values, float)
    is_known = ~np.isnan(each)
    known = each[is_known].tolist()
    if is_count(key):
        return math.fsum(known)
    if key in MAXIMA:
        return max(known, default=math.nan)
    if weights is not None and len(known) > 1 and weights[is_known].sum() > 0:
        return math.fsum((each * weights)[is_known]) / math.fsum(weights[is_known])
    return math.fsum(known) / len(known) if known else math.nan


def is_count(key: str) -> bool:
    return key in COUNTS or key.startswith(GAMES)


def zero_if_collapsed(scores: Mapping[str, float]) -> dict[str, float]:
    """Give a run in which agents asked and nobody was served 0 for its undefined scores.

    Otherwise it would drop out of a mean over seeds, and could never be the worst of them.
    """
    if scores.get("utilization") != 0:
        return dict(scores)
    judged = (*HEADLINE, "fair_share", "min_fair_share", "jain", "in_turn")
    return {**scores, **{key: 0.0 for key in judged if math.isnan(scores[key])}}


def mean_scores(games: Iterable[Mapping[str, float]]) -> Scores:
    """Average several games. Never join their races: the order between games means nothing.

    Args:
        games: the scores of each.

    Returns:
        Each score's mean over the games in which it is defined. `races` is their total, and
        `max_wait` the largest.

    Examples:
        >>> from honeyjar_env import score
        >>> both = mean_scores([score("ABAB"), score("AAAA", n_agents=2)])
        >>> both.races, both.jain
        (8, 0.75)
    """
    games = list(games)
    means = {key: over_games(key, (game[key] for game in games)) for key in KEYS}
    return Scores(means | {"races": int(means["races"])})


def coordination_score(value: float, baseline: float) -> float:
    """Measure a score's progress from chance to perfect: (value − baseline) / (1 − baseline).

    Args:
        value: one score.
        baseline: what chance gets on that score.

    Returns:
        0 at chance, 1 if perfect, and below 0 if worse than chance. NaN if chance is perfect.

    Raises:
        InputError: if it is given all the scores in place of one.

    Examples:
        >>> coordination_score(0.25, 0.5)
        -0.5
    """
    if isinstance(value, Mapping) or isinstance(baseline, Mapping):
        raise InputError("Pass one score of each, as in coordination_score(s.rp, chance(5).rp).")
    return math.nan if abs(baseline - 1) < 1e-12 else (value - baseline) / (1 - baseline)


def gain_over_chance(value: float, baseline: float) -> float:
    """Return `coordination_score`, or NaN if chance is too close to perfect."""
    return coordination_score(value, baseline) if baseline < NO_ROOM_ABOVE_CHANCE else math.nan


def coordination(scores: Scores, baseline: Scores, keys: Iterable[str]) -> Values:
    """Return the coordination score for each of `keys`."""
    return Values({key: gain_over_chance(scores[key], baseline[key]) for key in keys})
