"""What one of the paper's random runs should give, whatever our own seeds are."""

import functools
import math
from typing import NamedTuple

import numpy as np

from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.experiments.runs import RANDOM_RACES
from honeyjar_env.game.config import GameConfig
from honeyjar_env.metrics.chance.exact import arrival_distribution, chance
from honeyjar_env.metrics.chance.lotteries import draw
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import Scores

_RUNS = 200  # which gives an sd to 5%


class Spread(NamedTuple):
    mean: float
    sd: float


def random_run(n: int, metric: str) -> Spread:
    """Return the exact chance of a metric, and its sd over runs of 10,000 races.

    Ratios to the best-paid agent reach their long-run value of 1 too slowly, so their mean is
    sampled.
    """
    values = np.array([run[metric] for run in _runs(n)])
    exact = math.nan if metric.startswith("reward_") else chance(n)[metric]
    return Spread(float(values.mean()) if math.isnan(exact) else exact, float(values.std(ddof=1)))


@functools.cache
def _runs(n: int) -> list[Scores]:
    distribution = arrival_distribution(GameConfig(n))
    scorer = Scorer(range(n))
    random = stream(0, Stream.CHANCE_RUNS, n)
    sizes = random.choice(n + 1, (_RUNS, RANDOM_RACES), p=distribution / distribution.sum()).astype(
        np.uint32
    )
    return [scorer.score(draw(race_sizes, scorer.shares, random)) for race_sizes in sizes]
