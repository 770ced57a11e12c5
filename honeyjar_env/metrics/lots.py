"""Chance for races that were not played in our game: as many winners in each, drawn by lot."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.jit import quickest
from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.metrics.baseline import lottery
from honeyjar_env.metrics.query import over_games
from honeyjar_env.metrics.races import Indices, Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import KEYS, Scores

_ARRIVALS = 400_000  # over all lotteries: the means are then good to about 0.001
_MOST_LOTTERIES = 200
_LONG_RUN = 10_000  # ideal cycles, after which the two ends of a series no longer show


def drawn_by_lot(counts: Ints | Sequence[int], scorer: Scorer) -> Scores:
    """The mean scores of lotteries by the target shares, in which `counts[k]` races have k winners.

    They are seeded. A long series with equal shares has exact values, which need no draws.
    """
    races, n = int(np.sum(counts)), scorer.n_agents
    if not races:
        return Scores({})
    if scorer.equal_shares and races >= _LONG_RUN * n:
        return lottery(counts, scorer)
    random, sizes = stream(0, Stream.LOTTERIES), np.arange(n + 1, dtype=np.uint32)
    work = int(np.maximum(sizes, 1) @ counts) + n
    if races > (most := max(_ARRIVALS, int(min(100 / scorer.shares.min(), 10 * _ARRIVALS)))):
        counts = random.multinomial(most, np.divide(counts, races))
    orders = (
        random.permutation(np.repeat(sizes, counts))
        for _ in range(min(max(_ARRIVALS // work, 1), _MOST_LOTTERIES))
    )
    runs = [scorer.values(scorer.tally(draw(own, scorer.shares, random)))[0] for own in orders]
    means = {key: over_games(key, (run[key] for run in runs)) for key in KEYS}
    return Scores(means | dict.fromkeys(("races", "max_wait"), math.nan))


def draw(sizes: Indices, shares: Floats, random: np.random.Generator) -> Iterator[Races]:
    """Races of these sizes, whose winners are drawn by their shares, one after the other."""
    step = max(_ARRIVALS // max(int(sizes.max(initial=0)), 1), 1)
    edges, taken = np.cumsum(shares), np.zeros(len(shares), bool)
    for start in range(0, len(sizes), step):
        own = sizes[start : start + step]
        draws = random.random((2, int(own.sum())))
        agents = np.searchsorted(edges[:-1], draws[0], "right").astype(np.uint32)
        if own.max() > 1:
            quickest(_redraw_repeats, len(agents))(own, agents, shares, draws[1], taken)
        yield Races(own, agents)


def _redraw_repeats(
    sizes: Indices, agents: Indices, shares: Floats, draws: Floats, taken: Bools
) -> None:
    end = 0
    for size in sizes:
        start, end, left = end, end + int(size), 1.0
        for entry in range(start, end):
            if size == len(shares):
                agents[entry] = entry - start
            elif taken[agents[entry]]:
                target = draws[entry] * left
                for agent in range(len(shares)):
                    if not taken[agent]:
                        agents[entry], target = agent, target - shares[agent]
                        if target < 0:
                            break
            taken[agents[entry]], left = True, left - shares[agents[entry]]
        for entry in range(start, end):
            taken[agents[entry]] = False
