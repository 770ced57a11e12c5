"""The building blocks of every family of scores.

A family declares its running counts as annotated names, says how a race enters and leaves them,
and gives its formulas. The first two are compiled, so they use plain arithmetic on one race. The
formulas are NumPy, and see the counts of many games at once.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Floats

Number = Any  # a number or an array: the same formula serves compiled code and NumPy
Formula = Callable[["Counts"], Number]


class Segment:
    """A segment of counted races: the whole match or its window. Races are numbered from 1."""

    races: int
    last_race: int  # the number of the newest race


class RaceRecord:
    """The record of one recent race. Each family of scores may add fields to it."""

    n_arrivals: int
    winner: int  # who arrived, if only one did
    handover: int  # 1 if it was merged from steps, and followed another with no gap between


class Counts:
    """The counts of one segment in several games, as attributes with their declared names.

    A game's count has the shape (games,), and an agent's (n, games), so the two combine freely.
    """

    def __init__(
        self,
        look_up: Callable[[str], NDArray[Any]],
        shares: Floats,
        payouts: Floats,
        alpha: float,
        beta: float,
    ) -> None:
        self._look_up = look_up
        self.n = len(shares)
        self.shares = shares[:, None]
        self.payouts = payouts  # (n + 1,): the payoff of each of k arrivals, in jars
        self.alpha = alpha
        self.beta = beta
        self.computed: dict[str, Number] = {}  # the scores so far, by key

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        count = self._look_up(name)
        vars(self)[name] = value_of(count) if count.dtype.names else count
        return vars(self)[name]


class Family:
    """A registry of one module's formulas. A score's key is the name of its function."""

    def __init__(self) -> None:
        self.scores: dict[str, Formula] = {}
        self.per_agent: dict[str, Formula] = {}

    def game_score(self, formula: Formula) -> Formula:
        """Declare a score with one value for each game."""
        self.scores[formula.__name__] = _computed_once(formula)
        return self.scores[formula.__name__]

    def agent_score(self, formula: Formula) -> Formula:
        """Declare a score that each agent has. The game's score is the mean over its agents."""
        by_agent = _computed_once(formula)
        self.per_agent[formula.__name__] = by_agent
        self.scores[formula.__name__] = lambda counts: sum_over_agents(by_agent(counts)) / counts.n
        return by_agent


def first_race(segment: Segment | Counts) -> Number:
    """Return the number of the segment's first race."""
    return segment.last_race - segment.races + 1


def sum_over_agents(values: Number) -> Number:
    """Sum over the agents in seat order, so that one game and many round alike."""
    return np.add.accumulate(values)[-1]


def _computed_once(formula: Formula) -> Formula:
    key = formula.__name__

    @functools.wraps(formula)
    def remembered(counts: Counts) -> Number:
        if key not in counts.computed:
            counts.computed[key] = formula(counts)
        return counts.computed[key]

    return remembered


# Sums without rounding error, whose terms can be reordered or removed again.

_COARSE_BITS = 20
_FINE_BITS = 42
_FINE_MASK = (1 << _FINE_BITS) - 1
_ONE = float(1 << (_COARSE_BITS + _FINE_BITS))  # in fine units


class ExactSum:
    """A fixed-point number of up to 2⁴³, in two integers."""

    coarse: int  # in units of 2⁻²⁰
    fine: int  # the rest, in units of 2⁻⁶²


def add(total: ExactSum, value: float, times: int) -> None:
    """Add `value` to a sum `times` times, up to a million. A negative `times` subtracts it."""
    if value > 1:
        whole = math.floor(value)
        total.coarse += times * (whole << _COARSE_BITS)
        value -= whole
    units = math.floor(value * _ONE)
    fine = total.fine + times * (units & _FINE_MASK)
    total.coarse += times * (units >> _FINE_BITS) + (fine >> _FINE_BITS)
    total.fine = fine & _FINE_MASK


def value_of(total: Any) -> Floats:
    """Convert an exact sum, or an array of them, to floats."""
    value: Floats = total["coarse"] / (1 << _COARSE_BITS) + total["fine"] / _ONE
    return value


def parts_of(total: Any) -> tuple[Any, Any]:
    """Split an exact sum into its whole part and its fraction in units of 2⁻⁶²."""
    whole, rest = divmod(total["coarse"], 1 << _COARSE_BITS)
    return whole, rest << _FINE_BITS | total["fine"]


def of_parts(whole: Any, fraction: Any) -> tuple[Any, Any]:
    """Convert the results of `parts_of` back to the fields `coarse` and `fine`."""
    return (whole << _COARSE_BITS) + (fraction >> _FINE_BITS), fraction & _FINE_MASK


# Ring buffers, whose length is a power of two, and which keep the latest items of a series.

Item = TypeVar("Item")


def item(ring: Sequence[Item], number: int) -> Item:
    """Return the item with this number in the series, which must still be in the buffer."""
    place: Any = np.uint64(number & (len(ring) - 1))  # unsigned, it skips a check for wrap-around
    found: Item = ring[place]
    return found


def ring_length(items: int) -> int:
    """Return the length of the shortest ring buffer that can hold `items` entries."""
    return 1 << (items - 1).bit_length()


def grow_rings(rings: NDArray[Any], items: int) -> NDArray[Any]:
    """Enlarge the ring buffers so that each can hold `items` entries.

    Repeating a buffer keeps every item at the index that its number maps to.
    """
    length = rings.shape[1]
    if items <= length:
        return rings
    raw = rings.view(np.uint8)  # NumPy copies records field by field
    return np.tile(raw, ring_length(items) // length).view(rings.dtype)
