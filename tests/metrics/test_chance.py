import itertools
import math

import literal
import numpy as np
import pytest
from helpers import close

from honeyjar_env import FairnessTracker, chance, score
from honeyjar_env.game.config import GameConfig
from honeyjar_env.metrics.chance.exact import arrival_distribution

EXACT = {  # solo_rate, efficiency, rp, calt
    2: (0.814815, 0.814815, 0.751157, 0.482015),
    3: (0.680966, 0.866722, 0.634125, 0.360419),
    5: (0.483406, 0.726622, 0.45576, 0.243826),
    8: (0.283038, 0.532499, 0.269889, 0.149357),
    10: (0.192648, 0.442522, 0.184719, 0.110314),
}


@pytest.mark.parametrize("n", EXACT)
def test_known_values(n):
    close(chance(n), zip(("solo_rate", "efficiency", "rp", "calt"), EXACT[n], strict=True), 1e-6)


def test_window_scores_equal_a_sum_over_every_possible_window():
    law = arrival_distribution(GameConfig(3, max_rounds=3))
    races = [set(race) for k in range(4) for race in itertools.combinations(range(3), k)]
    expected = dict.fromkeys(literal.window([{0}] * 3, 3), 0)
    for window in itertools.product(races, repeat=3):
        odds = math.prod(law[len(race)] / math.comb(3, len(race)) for race in window)
        for key, value in literal.window(list(window), 3).items():
            expected[key] += odds * value
    close(chance(3, max_rounds=3), expected)


@pytest.mark.parametrize(
    ("n", "cells", "rounds", "scoring"),
    [
        (2, 2, 100, {"weights": [0.6, 0.4]}),
        (4, 5, 7, {"payoff": "iqf"}),
        (8, 3, 100, {"payoff": "rosenthal"}),
        (100, 9, 100, {}),
    ],
)
@pytest.mark.slow
def test_chance_equals_simulation(n, cells, rounds, scoring):
    random, runs = np.random.default_rng(0), []
    for _ in range(12):
        times = random.negative_binomial(cells - 1, 0.5, (20_000, n)) + cells - 1
        runs.append(score(times == times.min(axis=1, initial=rounds)[:, None], **scoring))
    exact = chance(n, n_positions=cells, max_rounds=rounds, **scoring)
    keys = ("solo_rate", "empty_rate", "efficiency", "rp", "rs_reach", "cadence", "calt", "aalt")
    for key in keys:
        values = [run[key] for run in runs]
        # Five standard errors, and the ends of a finite run, which weigh about n / races.
        assert abs(np.mean(values) - exact[key]) < 5 * np.std(values) / 12**0.5 + n / 20_000, key


@pytest.mark.parametrize("weights", [None, [0.5, 0.3, 0.2], [0.9, 0.06, 0.04]])
@pytest.mark.parametrize("others", [[], [()], [(), (0, 1)], [(0, 1)] * 5])
def test_the_chance_of_rp_and_cadence_is_the_mean_over_all_lotteries(weights, others):
    options = {"n_agents": 3, "weights": weights, "alpha": 2}
    keys = ["avg_wait", "awe", "rs", "wpe", "rp", "cadence"]
    solo_races = 5 - len(others)
    places = list(itertools.combinations(range(5), solo_races))
    expected = np.zeros(len(keys))
    for winners in itertools.product(range(3), repeat=solo_races):
        odds = np.prod([(weights or [1 / 3] * 3)[winner] for winner in winners]) / len(places)
        for chosen in places:
            won = dict(zip(chosen, winners, strict=True))
            scores = score([won.get(race) for race in range(5)], **options)
            expected += odds * np.array([scores[key] for key in keys])
    tracker = FairnessTracker(**options)
    for race in [0] * solo_races + others:
        tracker.update(race)
    found = tracker.metrics([f"chance_{key}" for key in keys])
    assert list(found.values()) == pytest.approx(expected.tolist(), abs=1e-12)
