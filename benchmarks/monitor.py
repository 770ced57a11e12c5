"""What the monitor of one game costs, with each of the options that cost more."""

import statistics
import tempfile
from functools import partial

from measure import paired_seconds, rounds_of, seconds

from honeyjar_env import parallel_env
from honeyjar_env.wrappers import ShareFairly, TakeTurns, TemporalFairnessMonitor

STEPS = 10_000
TURNS = 11
QUICK_KEYS = ["rp", "recent_rp", "recent_cadence", "recent_calt"]
OWN_ENV = {"winners": "positive_reward"}


def time_steps(label: str, remedy=None, **options) -> None:
    """The last reading is timed too, since it counts the steps that are still pending."""
    monitor = TemporalFairnessMonitor(parallel_env(5), **options)
    watched = rounds_of(remedy(monitor) if remedy else monitor, STEPS, after=monitor.metrics)
    bare = rounds_of(parallel_env(5), STEPS)
    times = paired_seconds(watched, bare, TURNS)
    ratio = statistics.median(with_it / without for with_it, without in times)
    added = statistics.median(with_it - without for with_it, without in times)
    print(f"{label}: {ratio:.2f}x the bare env's time, {1e6 * added / STEPS:.0f} µs more a step")


def time_readings(label: str, keys: list[str], **options) -> None:
    """Each reading follows 1,000 new steps."""
    monitor = TemporalFairnessMonitor(parallel_env(5), **options)
    play = rounds_of(monitor, 1000)
    times = []
    for _ in range(50):
        play()
        times.append(seconds(partial(monitor.metrics, keys)))
    print(f"One reading {label}: {1000 * statistics.median(times):.1f} ms")


time_steps("Our game")
with tempfile.TemporaryDirectory() as folder:
    time_steps("With a log", log_to=folder)
time_steps("As someone else's env", **OWN_ENV)
time_steps("The same, with a capacity", capacity=2, **OWN_ENV)
time_steps("The same, under TakeTurns", TakeTurns, capacity=2, **OWN_ENV)
time_steps("The same, under ShareFairly", ShareFairly, capacity=2, **OWN_ENV)
time_steps("With amounts", capacity=2, amounts="reward", **OWN_ENV)
time_steps("Four quick keys in every info", info_keys=QUICK_KEYS)
time_steps("The same, and recent_jain", info_keys=[*QUICK_KEYS, "recent_jain"])
time_steps("recent_in_turn in every info", info_keys=["recent_in_turn"], capacity=1)
time_steps("min_fair_share in every info", info_keys=["min_fair_share"], capacity=1)
time_readings("of the quick keys", QUICK_KEYS)
CHANCE_KEYS = [f"chance_{key}" for key in (*QUICK_KEYS, "cadence", "calt")]
time_readings("with their chance, in another env", CHANCE_KEYS, **OWN_ENV)
UNEQUAL = [0.4, 0.15, 0.15, 0.15, 0.15]
time_readings("with drawn lotteries, for CALT", ["chance_calt"], weights=UNEQUAL, **OWN_ENV)
