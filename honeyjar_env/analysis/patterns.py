"""Flawless ways of taking turns that cadence does not reward."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Ints
from honeyjar_env.metrics.series import Series

MAX_WINS = 5_000_000  # past which no pattern is looked for


class Cast(NamedTuple):
    """A set of agents who rotate together."""

    race: int  # the first in which it is seen
    seats: frozenset[int]


class Rotation(NamedTuple):
    """A pattern in which each set of agents wins in a fixed order, `block` races at a time."""

    block: int
    idle: int  # empty races
    casts: list[Cast]
    log_luck: float  # of the probability that a lottery gives such a pattern, at most


def solo_winners(series: Series) -> tuple[Ints, Ints] | None:
    """Return the won races and their winners, or None with ties or unequal shares."""
    sizes = series.sizes
    if sizes[2:].any() or not 0 < sizes[1] <= MAX_WINS or not series.scorer.equal_shares:
        return None
    won_races = []
    winners = []
    for first, races in series.pieces():
        numbers, seats = races.solo_wins()
        won_races.append(first + numbers)
        winners.append(seats)
    return np.concatenate(won_races), np.concatenate(winners).astype(np.int64)


def rotation_in(series: Series, races: Ints, winners: Ints) -> Rotation | None:
    """Find a rotation in which each set of agents lasts two whole cycles, or return None.

    The first and the last block may be cut short.
    """
    n = series.scorer.n_agents
    starts = np.flatnonzero(np.diff(winners, prepend=-1))
    lengths = np.diff(starts, append=len(winners))
    block = int(lengths.max())
    if (lengths[1:-1] != block).any():
        return None
    casts: list[Cast] = []
    log_patterns = 2 * math.log(block)
    for start, seats in _casts(winners[starts]):
        if not seats or (casts and seats == casts[-1].seats):
            return None
        casts.append(Cast(int(races[starts[start]]), seats))
        log_patterns += math.lgamma(n + 1) - math.lgamma(n - len(seats) + 1)
    # A lottery could also have changed its cast at other places, and to casts of other sizes.
    log_patterns += (len(casts) - 1) * math.log(2 * len(starts) * n)
    if len(winners) < 2 * block * len(casts[0].seats):
        return None
    log_luck = log_patterns - log_lotteries(len(winners), series.handovers, n)
    return Rotation(block, series.length - len(races), casts, log_luck)


def last_rotation(series: Series) -> int:
    """Return how many of the final races were solo wins of all agents in one fixed order."""
    n = series.scorer.n_agents
    latest = np.full(n, -1)  # the winners of the n races before a piece
    start = 0
    for first, races in series.pieces():
        winners = np.concatenate([latest, races.sole_winners()])
        breaks = np.flatnonzero(winners[n:] != winners[:-n])
        start = first + int(breaks[-1]) + 1 - n if len(breaks) else start
        latest = winners[-n:]
    is_a_cycle = (np.sort(latest) == np.arange(n)).all()
    return series.length - start if is_a_cycle else 0


def alternation_from(series: Series) -> float:
    """Return the race from which Perfect Alternation lasted to the end, for at least two cycles."""
    races = last_rotation(series)
    return float(series.length - races) if races >= 2 * series.scorer.n_agents else math.nan


def log_lotteries(wins: int, handovers: int, n: int) -> float:
    """Return the log of the number of lottery outcomes. A holder cannot win a handover."""
    return (wins - handovers) * math.log(n) + handovers * math.log(n - 1)


def _casts(turns: Ints) -> Iterator[tuple[int, frozenset[int]]]:
    """Yield the start and the agents of each steady rotation, with no agents if it is short."""
    start = 0
    while start < len(turns):
        seats: set[int] = set()
        while start + len(seats) < len(turns) and turns[start + len(seats)] not in seats:
            seats.add(int(turns[start + len(seats)]))
        cycle = len(seats)
        end = start + len(seats)
        while end < len(turns):  # in growing steps, so that many short casts stay cheap
            ahead = turns[end : 2 * end - start]
            same = ahead == turns[end - cycle :][: len(ahead)]
            end += len(ahead) if same.all() else int(same.argmin())
            if not same.all():
                break
        yield start, frozenset(seats if end - start >= 2 * cycle else ())
        start = end


def rounds_luck(winners: Ints, n: int, handovers: int = 0) -> float:
    """Return the probability that a lottery gives each agent one win in every n races.

    It is 1 if the given winners do not follow that pattern.
    """
    whole = len(winners) // n * n
    rounds = np.sort(winners[:whole].reshape(-1, n))
    rest = winners[whole:]
    if len(rounds) < 2 or (rounds != np.arange(n)).any() or len(set(rest.tolist())) < len(rest):
        return 1.0
    log_ways = len(rounds) * math.lgamma(n + 1)
    return math.exp(min(log_ways - log_lotteries(whole, min(handovers, whole), n), 0))
