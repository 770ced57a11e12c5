"""Tests of whether the order of the wins, and their shares, are more than luck."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats, Ints, check_int
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.metrics.chance.lotteries import draw_turns, handover_rate, odds_behind
from honeyjar_env.metrics.keys import score_values
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.series import Played, Series

SHUFFLES = 199
_SHUFFLED_RACES = 50_000
_SHUFFLED_ARRIVALS = 200_000
_SEGMENTS = 16  # at most
_CYCLES = 20  # in each segment, at least
MAX_RESOLUTION = 10_000_000
_DRAWS = 999
_MOST_CELLS = 4_000_000


class ShuffledScore(NamedTuple):
    """A score beside its values in shuffled order."""

    observed: float
    expected: float
    p_value: float  # of scoring this high by luck
    p_value_below: float  # and this low


class ShuffleTest(NamedTuple):
    races: int  # in each shuffle
    shuffles: int
    calt: ShuffledScore
    cadence: ShuffledScore


def shuffle_test(
    outcomes: Played, shuffles: int = SHUFFLES, seed: int = 0, **options: Any
) -> ShuffleTest:
    """Test whether the order of the races matters, by scoring them again in random orders.

    Of a long series, evenly spread segments are joined and tested in its place. Merged races
    are compared with merged lotteries in which the agents get about as many turns.

    Args:
        outcomes: a run, a log, a monitor, a tracker, or anything that `score` takes.
        shuffles: how many orders to draw. The smallest p-value is 1 / (shuffles + 1).
        seed: the seed of those draws.
        **options: as in `score`.

    Returns:
        For `calt` and `cadence`: the `observed` and the `expected` score, the `p_value` of
        scoring so high by luck, and `p_value_below`.

    Raises:
        InputError: if the outcomes cannot be scored, or an option is out of range.

    Examples:
        >>> shuffle_test("AB" * 20).cadence.p_value
        0.005
    """
    shuffles = check_int("shuffles", shuffles, 1, 1_000_000)
    random = stream(seed, Stream.SHUFFLES)
    series = Series.of(outcomes, **options)
    scorer = series.scorer
    arrivals_per_race = max(int(series.counts.arrivals.sum()) / max(series.length, 1), 1)
    affordable = int(min(_SHUFFLED_RACES, _SHUFFLED_ARRIVALS / arrivals_per_race))
    pool = _sample_segments(series, max(affordable, 2 * _CYCLES * scorer.n_agents))
    count = len(pool.sizes)
    orders = islice(_orders_by_luck(series, pool, random), shuffles)
    shuffled = np.array([_order_scores(scorer, order) for order in orders])
    observed = _order_scores(scorer, pool)
    return ShuffleTest(count, shuffles, *map(_compare, observed, shuffled.T))


def _sample_segments(series: Series, most: int) -> Races:
    """Return all the races, or about `most` of them from evenly spaced segments."""
    if series.length <= most:
        return Races.joined(series.chunks())
    count = min(most // (_CYCLES * series.scorer.n_agents), _SEGMENTS)
    stride = -(-series.length // count)
    length = most // count
    return Races.joined(
        races.between(0, length - first % stride)
        for first, races in series.pieces(0, stride)
        if first % stride < length
    )


def _orders_by_luck(series: Series, pool: Races, random: np.random.Generator) -> Iterator[Races]:
    """Yield random orders of the races: shuffles, or lotteries if repeats were merged."""
    if not series.handovers:
        while True:
            yield pool.picked(random.permutation(len(pool.sizes)))
    rate = handover_rate(series.sizes, series.handovers)
    odds = odds_behind(series.counts.arrivals[:, 0], rate)
    while True:
        yield draw_turns(random.permutation(pool.sizes)[None], odds, rate, random)


def _order_scores(scorer: Scorer, races: Races) -> list[float]:
    values: list[float] = score_values(scorer.count([races]), ("calt", "cadence"))[:, 0].tolist()
    return values


def _compare(observed: float, shuffled: Any) -> ShuffledScore:
    if math.isnan(observed):
        return ShuffledScore(*[math.nan] * 4)
    # Equal scores can differ in their last bits, and must count as equal.
    tails = shuffled >= observed - 1e-12, shuffled <= observed + 1e-12
    p_values = ((1 + int(tail.sum())) / (1 + len(shuffled)) for tail in tails)
    return ShuffledScore(observed, float(shuffled.mean()), *p_values)


def turn_taking(outcomes: Played, resolution: int | None = None, **options: Any) -> float:
    """Compute Raffensperger's turn-taking value: n × the fewest solo wins in r races, over r.

    Args:
        outcomes: a run, a log, a monitor, a tracker, or anything that `score` takes.
        resolution: r, by default n.
        **options: as in `score`.

    Returns:
        The mean over every r races in a row.

    Raises:
        InputError: if the outcomes cannot be scored, or an option is out of range.

    Examples:
        >>> turn_taking("AABB" * 5, resolution=4), turn_taking("AAAB", resolution=4)
        (1.0, 0.5)
    """
    series = Series.of(outcomes, **options)
    n = series.scorer.n_agents
    r = n if resolution is None else check_int("resolution", resolution, n, MAX_RESOLUTION)
    window = np.full(r, -1)
    wins = np.zeros(n, np.int64)
    levels = np.zeros(r + 1, np.int64)
    levels[0] = n
    total = 0
    for first, races in series.pieces():
        winners = races.sole_winners()
        total += int(maybe_compile(_sum_fewest, len(winners))(winners, first, window, wins, levels))
    return n * total / (r * (series.length - r + 1)) if series.length >= r else math.nan


def _sum_fewest(winners: Ints, race: int, window: Ints, wins: Ints, levels: Ints) -> int:
    """Sum the fewest wins of any agent over each position of a sliding window.

    `levels[k]` is the number of agents with k wins, so the minimum moves by at most one a race.
    """
    total = fewest = 0
    for winner in winners:
        for agent, change in ((window[race % len(window)], -1), (winner, 1)):
            if agent >= 0:
                levels[wins[agent]] -= 1
                wins[agent] += change
                levels[wins[agent]] += 1
        window[race % len(window)] = winner
        fewest = max(fewest - 1, 0)
        while not levels[fewest]:
            fewest += 1
        race += 1
        total += fewest * (race >= len(window))
    return total


class WinShareTest(NamedTuple):
    excess: float  # the part of the wins that is over somebody's share
    p_values: Floats  # (n,): exact, two-sided, and multiplied by n since all agents are tested
    p_value: float  # of all deviations together: Pearson's chi-square against drawn lotteries


def win_share_test(wins: Ints, shares: Floats, seed: int) -> WinShareTest:
    """Test whether the solo wins differ from a lottery with the target shares."""
    from scipy.special import bdtr

    total = int(wins.sum())
    n = len(wins)
    if not total:
        return WinShareTest(0.0, np.ones(n), 1.0)
    tails = np.minimum(bdtr(wins, total, shares), bdtr(total - wins, total, 1 - shares))
    random = stream(seed, Stream.LOTTERIES)
    due = total * shares

    def misfit(counts: Ints) -> Floats:
        return np.asarray(((counts - due) ** 2 / due).sum(axis=-1))

    draws = min(_DRAWS, _MOST_CELLS // n)
    drawn = random.multinomial(total, shares / shares.sum(), draws)
    worse = int((misfit(drawn) >= misfit(wins) * (1 - 1e-12)).sum())
    excess = float(np.maximum(wins / total - shares, 0).sum())
    return WinShareTest(excess, np.minimum(2 * n * tails, 1), (1 + worse) / (1 + draws))
