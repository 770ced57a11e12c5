"""How often a lottery draws a finding on shares or order, and how often real faults do.

python benchmarks/verdicts.py
"""

import tempfile

import numpy as np

from honeyjar_env import VectorFairnessTracker, explain
from honeyjar_env.analysis.service_findings import diagnose_service
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.series import Series

NOTHING = {
    "fair totals without order",
    "too few races",
    "no order",
    "no order to judge",
    "too few steps",
}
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


def among_askers(rates, capacity, steps, longest_hold, weights=None, episode=0, in_order=False):
    """Requests wait until they are chosen, and are then held for a random number of steps.

    They are drawn by their weights, or with `in_order` the one served longest ago is chosen.
    """
    n = len(rates)
    shares = np.array(weights or [1] * n) / sum(weights or [1] * n)
    won, wanted = np.zeros((2, steps, 1, n), bool)
    is_asking = np.zeros(n, bool)
    left, last_served = np.zeros((2, n), int)
    for now in range(steps):
        is_asking |= RANDOM.random(n) < rates
        order = np.argsort(last_served if in_order else RANDOM.exponential(1 / shares))
        waiting = order[(is_asking & (left == 0))[order]]
        drawn = waiting[: capacity - np.count_nonzero(left)]
        left[drawn] = RANDOM.integers(1, longest_hold + 1, len(drawn))
        last_served[drawn] = (now + 1) * n + np.arange(len(drawn))
        won[now] = left > 0
        wanted[now] = is_asking
        is_asking &= left != 1
        left = np.maximum(left - 1, 0)

    with tempfile.TemporaryDirectory() as folder:
        options = {"capacity": capacity, "weights": shares, "merge_repeats": longest_hold > 1}
        if episode:
            options |= {"history": "episode", "log_to": folder}
        tracker = VectorFairnessTracker(1, n, steps, **options)
        done = (np.arange(1, steps + 1) % episode == 0)[:, None] if episode else None
        tracker.update(won, done, wanted=wanted)
        return {finding.label for finding in diagnose_service(tracker.series.service)}


RANDOM = np.random.default_rng(0)  # each table has its own stream, so that it can be run alone
# rates of demand, capacity, steps, the longest hold, weights, the length of an episode
for case in (
    ([1, 1], 1, 20, 1),
    ([1] * 6, 2, 500, 1),
    ([0.6, 0.5, 0.2, 0.05], 1, 500, 1),
    ([0.2] * 20, 3, 200, 1),
    ([0.9, 0.3, 0.05], 1, 1000, 12),
    ([1, 0.1], 1, 3000, 12),
    ([1, 1, 0.5, 0.1], 2, 1000, 12),
    ([1, 1], 1, 1000, 1, [10, 1]),
    ([1] * 4, 2, 1000, 1, [5, 3, 2, 1]),
    ([0.6, 0.5, 0.2, 0.05], 1, 1000, 12, [1, 2, 3, 5]),
    ([1, 0.1], 1, 1000, 1, None, 25),
    ([1] * 4, 1, 1000, 1, [5, 3, 2, 1], 50),
    ([1, 1], 1, 500, 12, None, 25),
):
    found = sum(not among_askers(*case) <= NOTHING for _ in range(1000))
    print(f"a lottery of {case}: {found} of 1000", flush=True)

UNFAIR = {"less than their due", "more than their due", "monopoly", "passed over"}
RANDOM = np.random.default_rng(0)
for episode in (0, 50):
    found = 0
    for _ in range(200):
        n = int(RANDOM.integers(2, 13))
        rates = RANDOM.choice([1, 0.5, 0.2, 0.05], n).tolist()
        case = rates, int(RANDOM.integers(1, n // 2 + 1)), 2000, int(RANDOM.choice([1, 6]))
        found += bool(among_askers(*case, None, episode, in_order=True) & UNFAIR)
    print(f"round robin with random demand, episodes of {episode}: {found} of 200", flush=True)


def with_amounts(n, capacity, steps, hold):
    """Return the findings on a lottery whose turns last `hold` steps, with exponential amounts."""
    won = RANDOM.random((steps // hold, 1, n)).argsort() < capacity
    amounts = RANDOM.exponential(size=won.shape)
    tracker = VectorFairnessTracker(1, n, steps, merge_repeats=hold > 1, capacity=capacity)
    tracker.update(won.repeat(hold, axis=0), amounts=amounts.repeat(hold, axis=0))
    return {finding.label for finding in diagnose_service(tracker.series.service)}


RANDOM = np.random.default_rng(0)
for case in (
    (2, 1, 20, 1),
    (4, 1, 100, 1),
    (4, 1, 1000, 1),
    (20, 3, 500, 1),
    (5, 5, 50, 1),
    (4, 1, 1000, 10),
):
    found = sum(bool(with_amounts(*case) & UNFAIR) for _ in range(1000))
    print(f"a lottery with amounts, of {case}: {found} of 1000", flush=True)
