"""How often a lottery draws a finding on shares or order, and how often real faults do.

python benchmarks/verdicts.py
"""

import numpy as np

from honeyjar_env import explain
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.series import Series

NOTHING = {"fair totals without order", "too few races"}
RANDOM = np.random.default_rng(0)
# shares, races, trials
LOTTERIES = [
    *(([1 / n] * n, races, 1000) for n, races in ((2, 8), (2, 50), (3, 12), (5, 200), (20, 100))),
    ([0.95, 0.05], 50, 1000),
    ([0.6, 0.3, 0.1], 500, 500),
    ([0.01] * 100, 5000, 200),
    ([0.001] * 1000, 200_000, 40),
]


def verdict(winners: np.ndarray, shares: list[float], seed: int) -> str:
    races = [Races(np.ones(len(winners), np.uint32), winners.astype(np.uint32))]
    return explain(Series(Scorer(range(len(shares)), weights=shares), races.copy), seed).verdict


def sticky(n: int, races: int, stay: float) -> np.ndarray:
    """The last winner wins again with that probability, and else a lottery decides."""
    turns = np.cumsum(RANDOM.random(races) > stay)
    return RANDOM.integers(n, size=races + 1)[turns]


for shares, races, trials in LOTTERIES:
    lots = (RANDOM.choice(len(shares), races, p=shares) for _ in range(trials))
    found = sum(verdict(own, shares, seed) not in NOTHING for seed, own in enumerate(lots))
    print(
        f"n = {len(shares)}, top share {max(shares):g}, {races:,} races: {found} of {trials}",
        flush=True,
    )

FAULTS = {
    "one of 2 takes 90% of 50 races": (2, lambda: RANDOM.choice(2, 50, p=[0.9, 0.1]), "monopoly"),
    "one of 5 takes 80% of 50 races": (
        5,
        lambda: RANDOM.choice(5, 50, p=[0.8] + [0.05] * 4),
        "monopoly",
    ),
    "one of 5 never wins in 100 races": (5, lambda: RANDOM.integers(4, size=100), "starved"),
    "2 agents, 200 races, half are repeats": (2, lambda: sticky(2, 200, 0.5), "clumps"),
    "5 agents, 500 races, half are repeats": (5, lambda: sticky(5, 500, 0.5), "clumps"),
}
for name, (n, make, word) in FAULTS.items():
    found = sum(word in verdict(make(), [1 / n] * n, seed) for seed in range(200))
    print(f"{name}: {word} in {found} of 200", flush=True)
