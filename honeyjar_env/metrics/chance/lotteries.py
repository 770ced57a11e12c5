"""Chance outside our game: the scores of lotteries with the same number of winners in each race."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.metrics.chance.exact import lottery
from honeyjar_env.metrics.chance.merged_lotteries import draw_turns, handover_rate
from honeyjar_env.metrics.keys import score_values
from honeyjar_env.metrics.races import Indices, Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import ALT_KEYS, KEYS, Scores
from honeyjar_env.metrics.steps import RACE, StepBatch
from honeyjar_env.metrics.storage.matches import Matches

_ARRIVALS = 400_000  # over all lotteries of one game: the means are then good to about 0.001
_SHARED_ARRIVALS = 200_000  # over those of many games, and good to about 0.002
_MOST_DRAWS = 200  # of a short series, each draw holds several lotteries
_MOST_LOTTERIES = 4000
_LONG_RUN = 10_000  # ideal cycles, after which the two ends of a series no longer show
_MOST_STRATA = 50
# After so many ideal cycles, these scores are nearer to their long-run values than a draw would be.
_SETTLED = {"cadence": 1000, **dict.fromkeys(ALT_KEYS, 100)}


class _Draw(NamedTuple):
    """Some lotteries whose races have as many winners as those of one scored game."""

    sizes: Indices  # of each lottery's races
    handover_rate: float | None  # None unless repeats were merged
    lotteries: int


def lottery_baseline(
    counts: Ints | Sequence[int], scorer: Scorer, handovers: int = 0, keys: Sequence[str] = KEYS
) -> Scores:
    """Estimate the mean scores of weighted lotteries in which `counts[k]` races have k winners.

    `handovers` is the number of races that cannot repeat the winners of the previous race. The
    lotteries are seeded. A long series with equal shares has exact values, which need no draws.
    The result has at least the `keys`.
    """
    counts = np.asarray(counts)
    if not counts.any():
        return Scores({})
    if _is_long_run(counts, handovers, scorer):
        return lottery(counts, scorer)
    cycles = counts.sum() / scorer.n_agents if scorer.equal_shares and not handovers else 0
    exact = lottery(counts, scorer) if cycles >= min(_SETTLED.values()) else Scores({})
    settled = {k: exact[k] for k in _SETTLED if cycles >= _SETTLED[k] and not math.isnan(exact[k])}
    if settled.keys() >= set(keys):
        return Scores(settled)
    return Scores({**_drawn(tuple(counts.tolist()), scorer, int(handovers)), **settled})


@functools.lru_cache(maxsize=8)  # a full window often has the same counts at every reading
def _drawn(sizes: tuple[int, ...], scorer: Scorer, handovers: int) -> dict[str, float]:
    """Return the defined mean scores of lotteries in which `sizes[k]` races have k winners."""
    counts = np.array(sizes)
    random = stream(0, Stream.LOTTERIES)
    lotteries = int(np.clip(_ARRIVALS // _work(counts), 1, _MOST_LOTTERIES))
    n_draws = min(lotteries, _MOST_DRAWS)
    draws = [_draw_like(counts, handovers, lotteries // n_draws, scorer, random)] * n_draws
    values = _score_draws(draws, scorer, KEYS, random)
    means = _means(KEYS, values, np.ones(values.shape[1]))
    return {key: mean for key, mean in means.items() if not math.isnan(mean)}


def mean_lottery_baseline(
    counts: Ints, handovers: Ints, scorer: Scorer, keys: tuple[str, ...] = KEYS
) -> Scores:
    """Average `lottery_baseline` over games, given their counts of the shape (games, n + 1).

    A stratified sample represents all the games, so this costs about as much as one game does.
    """
    if len(counts) == 1:
        return lottery_baseline(counts[0], scorer, handovers[0], keys)
    has_begun = counts.any(axis=1)
    if not has_begun.any():
        return Scores({})
    counts = counts[has_begun]
    handovers = handovers[has_begun]
    random = stream(0, Stream.LOTTERIES)
    affordable = int(np.clip(_SHARED_ARRIVALS // _work(counts).mean(), 1, _MOST_LOTTERIES))
    sample = _stratified_sample(counts, handovers, min(affordable, _MOST_DRAWS))
    lotteries = max(affordable // len(sample), 1)

    exact_values = []
    exact_weights = []
    draws = []
    draw_weights = []
    for game, weight in sample.items():
        if _is_long_run(counts[game], handovers[game], scorer):
            scores = lottery(counts[game], scorer)
            exact_values.append([scores[key] for key in keys])
            exact_weights.append(weight)
        else:
            draws.append(_draw_like(counts[game], handovers[game], lotteries, scorer, random))
            draw_weights += [weight / lotteries] * lotteries
    values = np.column_stack([_score_draws(draws, scorer, keys, random), *exact_values])
    return _means(keys, values, np.array(draw_weights + exact_weights))


def _stratified_sample(counts: Ints, handovers: Ints, size: int) -> dict[int, float]:
    """Sample about `size` games from all strata, and map each to how many it represents."""
    strata = _strata(counts, handovers)
    by_solo_wins = np.argsort(counts[:, 1], kind="stable")
    sample: dict[int, float] = {}
    for stratum in range(strata.max() + 1):
        games = by_solo_wins[strata[by_solo_wins] == stratum]
        taken = min(math.ceil(size * len(games) / len(counts)), len(games))
        evenly_spread = (2 * np.arange(taken) + 1) * len(games) // (2 * taken)
        sample |= dict.fromkeys(games[evenly_spread].tolist(), len(games) / taken)
    return sample


def _strata(counts: Ints, handovers: Ints) -> Ints:
    """Label the games, so that those with similar lengths, ties and handovers share a label."""
    n = counts.shape[1] - 1
    races = counts.sum(axis=1)
    arrivals = counts @ np.arange(n + 1)
    rates = np.array([counts[:, 0], counts[:, 1], arrivals / n, handovers]) / races
    traits = np.vstack([rates, np.log10(races)])
    has_span = races >= n  # else the ALT scores are not defined
    width = 0.025
    while True:
        cells = np.vstack([traits // width, has_span])
        order = np.lexsort(cells)
        is_new = np.diff(cells[:, order]).any(axis=0)
        if is_new.sum() < _MOST_STRATA:
            strata = np.zeros(len(counts), np.int64)
            strata[order[1:]] = np.cumsum(is_new)
            return strata
        width *= 2


def _is_long_run(counts: Ints, handovers: int, scorer: Scorer) -> bool:
    is_long = counts.sum() >= _LONG_RUN * scorer.n_agents
    return bool(is_long and scorer.equal_shares and not handovers)


def _work(counts: Ints) -> Ints:
    """Return the cost of one lottery, measured in arrivals."""
    n = counts.shape[-1] - 1
    work: Ints = counts @ np.maximum(np.arange(n + 1), 1) + n
    return work


def _draw_like(
    counts: Ints, handovers: int, lotteries: int, scorer: Scorer, random: np.random.Generator
) -> _Draw:
    """Describe lotteries that imitate one game, shortening them if the game is very long."""
    rate = handover_rate(counts, handovers) if handovers else None
    races = counts.sum()
    longest = max(_ARRIVALS, int(min(100 / scorer.shares.min(), 10 * _ARRIVALS)))
    if races > longest:
        counts = random.multinomial(longest, counts / races)
    return _Draw(np.arange(len(counts), dtype=np.uint32).repeat(counts), rate, lotteries)


def _score_draws(
    draws: list[_Draw], scorer: Scorer, keys: tuple[str, ...], random: np.random.Generator
) -> Floats:
    """Play and score all the lotteries together, and return a (keys, lotteries) array."""
    total = sum(lotteries for _, _, lotteries in draws)
    matches = Matches(scorer, total)
    first = 0
    for sizes, rate, lotteries in draws:
        orders = random.permuted(sizes[None].repeat(lotteries, axis=0), axis=1)
        games = slice(first, first + lotteries)
        first += lotteries
        if rate is None:
            pieces = draw(orders.ravel(), scorer.shares, random)
        else:
            pieces = iter([draw_turns(orders, scorer.shares, rate, random)])
        for races in [Races.joined(pieces)] if lotteries > 1 else pieces:
            kinds = np.full((len(races.sizes) // lotteries, lotteries), RACE, np.uint8)
            matches.add(StepBatch(races, kinds, np.zeros_like(kinds)), games)
    return score_values(matches.counts(np.arange(total)), keys)


def _means(keys: tuple[str, ...], values: Floats, weights: Floats) -> Scores:
    """Average each row of `values` where it is defined, leaving out `races` and `max_wait`."""
    means = {}
    for key, row in zip(keys, values, strict=True):
        is_defined = ~np.isnan(row)
        if is_defined.any() and key not in ("races", "max_wait"):
            total = math.fsum((row * weights)[is_defined].tolist())
            means[key] = total / math.fsum(weights[is_defined].tolist())
    return Scores(means)


def draw(sizes: Indices, shares: Floats, random: np.random.Generator) -> Iterator[Races]:
    """Yield races of the given sizes, with winners drawn by their shares without replacement."""
    step = max(_ARRIVALS // max(int(sizes.max(initial=0)), 1), 1)
    edges = np.cumsum(shares)
    taken = np.zeros(len(shares), bool)
    for start in range(0, len(sizes), step):
        piece = sizes[start : start + step]
        draws = random.random((2, int(piece.sum())))
        agents = np.searchsorted(edges[:-1], draws[0], "right").astype(np.uint32)
        if piece.max() > 1:
            maybe_compile(_redraw_repeats, len(agents))(piece, agents, shares, draws[1], taken)
        yield Races(piece, agents)


def _redraw_repeats(
    sizes: Indices, agents: Indices, shares: Floats, draws: Floats, taken: Bools
) -> None:
    """Redraw any agent that was drawn twice for the same race."""
    end = 0
    for size in sizes:
        start = end
        end = end + int(size)
        left = 1.0
        for entry in range(start, end):
            if size == len(shares):
                agents[entry] = entry - start
            elif taken[agents[entry]]:
                target = draws[entry] * left
                for agent in range(len(shares)):
                    if not taken[agent]:
                        agents[entry] = agent
                        target = target - shares[agent]
                        if target < 0:
                            break
            taken[agents[entry]] = True
            left = left - shares[agents[entry]]
        for entry in range(start, end):
            taken[agents[entry]] = False
