"""The limits of `TakeTurns` that need no learner, and how the remedies' cost grows with n.

python benchmarks/remedies.py

The agents here obey the queue: they go exactly when they ask and are shown a 1.
"""

import time

import numpy as np

from honeyjar_env import FairnessTracker
from honeyjar_env.metrics.service import WANTED, WON
from honeyjar_env.shaping.share_fairly import Ledger
from honeyjar_env.shaping.take_turns import TurnQueue

N = 4
STEPS = 20_000


def new_queue(weights, capacity, **options):
    queue = TurnQueue(weights, capacity, **options)
    queue.start()
    return queue


def flags_of(winners, askers, n):
    flags = np.zeros(n, np.uint8)
    flags[list(askers)] = WANTED
    flags[list(winners)] = WON | WANTED
    return flags


def obeying(name, asks, reaches, patience=None):
    """Print the scores when agents ask with the odds `asks`, and arrive with the odds `reaches`."""
    random = np.random.default_rng(0)
    queue = new_queue(np.ones(N), capacity=1, patience=patience)
    tracker = FairnessTracker(N, capacity=1)
    for _ in range(STEPS):
        askers = np.flatnonzero(random.random(N) < asks).tolist()
        front = queue.order[0, 0]
        winners = [front] if front in askers and random.random() < reaches[front] else []
        queue.step(flags_of(winners, askers, N), np.zeros(1))
        tracker.update(winners, wanted=askers)
    scores = tracker.metrics(["utilization", "min_fair_share"])
    print(name, ", ".join(f"{key} {value:.2f}" for key, value in scores.items()))


for patience in (None, 2):
    obeying(f"one never arrives, patience={patience}:", 1, [0, 1, 1, 1], patience)
    obeying(f"one arrives in 30% of its steps, patience={patience}:", 1, [0.3, 1, 1, 1], patience)
for odds in (0.9, 0.7, 0.5, 0.3):
    obeying(f"each asks in {odds:.0%} of the steps, at random:", odds, [1] * N)


def seconds_a_step(queue, n):
    """Half of the agents win, and they change from step to step, so that the order does too."""
    random = np.random.default_rng(0)
    steps = [flags_of(random.permutation(n)[: n // 2], range(n), n) for _ in range(50)]
    for flags in steps:
        queue.step(flags, np.ones(n))
    start = time.process_time()
    for flags in steps:
        queue.step(flags, np.ones(n))
    return (time.process_time() - start) / len(steps)


for n in (10, 1000, 10_000):
    weights = np.linspace(1, 9, n)
    ledger = Ledger(1, weights, n // 2, slack=4)
    ledger.start()
    turns = seconds_a_step(new_queue(weights, n // 2), n)
    shares = seconds_a_step(ledger, n)
    print(f"{n:,} agents: TakeTurns {1e6 * turns:,.0f} µs a step, ShareFairly {1e6 * shares:,.0f}")
