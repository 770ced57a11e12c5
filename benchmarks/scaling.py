"""How time and memory grow with races, agents, rows and cores."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from measure import Job, compare, peak_megabytes, seconds

from honeyjar_env import FairnessTracker, parallel_env, score, vector_env
from honeyjar_env.experiments import sweep
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.steps import StepBatch
from honeyjar_env.wrappers import TemporalFairnessMonitor


def fill(tracker, races):
    tracker.replay(0, StepBatch.of_races(races))


def track(races: int, n: int = 10) -> None:
    tracker = FairnessTracker(n)
    for race in range(races):
        tracker.update(race * 7919 % n)
    tracker.scores()


def monitor(races: int) -> None:
    env = TemporalFairnessMonitor(parallel_env(5, n_positions=2))
    script = [
        {agent: int(agent == winner) for agent in env.possible_agents}
        for winner in env.possible_agents
    ]
    for race in range(races):
        env.reset()
        env.step(script[race % 5])
    env.scores()


def traced_kilobytes(job: Job) -> float:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1000


def read_rows(rows: int, folder: str) -> None:
    path = Path(folder, "log.csv")
    winners = np.random.default_rng(0).choice(["Ann", "Bo", "Cy", "Ann+Bo", ""], 1000).tolist()
    with path.open("w") as file:
        file.write("episode,winner\n")
        file.writelines(f"{row},{winners[row % 1000]}\n" for row in range(rows))
    code = f"import honeyjar_env; honeyjar_env.read_log({str(path)!r}).scores()"
    peaks: list[float] = []
    taken = seconds(lambda: peaks.append(peak_megabytes(code)))
    print(f"Reading and scoring {rows:,} rows: {taken:.1f} s, {peaks[0]:.0f} MB", flush=True)


def readings(window: int) -> Job:
    """A race and a reading, 2,000 times, in a window that is full."""
    tracker = FairnessTracker(10, window)
    fill(tracker, Races.of_table(np.random.default_rng(0).random((window, 10)) < 0.1))
    return lambda: [(tracker.update(race % 10), tracker.recent()) for race in range(2000)]


def drift(races: int) -> None:
    table = np.random.default_rng(0).random((1_000_000, 5)) < 0.25
    tracker = FairnessTracker(5, payoff="rosenthal")
    chunk = Races.of_table(table)
    for _ in range(races // len(table)):
        fill(tracker, chunk)
    same = tracker.recent() == score(table[-1000:], payoff="rosenthal")
    print(f"After {tracker.races:,} races, recent() equals a fresh count to the last bit: {same}")


MANY_GAMES = """
import numpy, honeyjar_env as h
game = dict(n_agents=5, n_positions=2, shaping="queue", races_per_episode=9999)
games = h.wrappers.TemporalFairnessMonitor(h.vector_env(100_000, **game))
games.reset()
for actions in [*numpy.random.default_rng(0).integers(2, size=(8, games.num_envs))] * 200:
    games.step(actions)
games.metrics()"""


if __name__ == "__main__":
    compare(
        "2,000 readings of recent(): a window of a million over 1,000",
        readings(1000),
        readings(10**6),
    )
    drift(10**8)
    games = TemporalFairnessMonitor(vector_env(4096, n_agents=5))
    games.reset(seed=0)
    for _ in range(3000):
        games.step(games.action_space.sample())
    games.metrics()
    print(f"One metrics() of 4,096 games: {1000 * seconds(games.metrics):.0f} ms")
    print(
        f"100,000 shaped games with full windows: {peak_megabytes(MANY_GAMES):,.0f} MB", flush=True
    )
    for job in (track, monitor):
        few = partial(job, 30_000)
        many = partial(job, 300_000)
        compare(f"{job.__name__}: 300,000 races over 30,000", few, many)
        print(
            f"  peak memory: {traced_kilobytes(many):.0f} kB against {traced_kilobytes(few):.0f} kB"
        )
    small, large = (partial(track, 500_000, n) for n in (1000, 100_000))
    compare("500,000 solo races: n = 100,000 over n = 1,000", small, large)
    run = partial(sweep, {"n_agents": 10}, 64)
    compare(
        "A sweep of 64 runs at n = 10: one worker over two",
        partial(run, workers=2),
        partial(run, workers=1),
        3,
    )
    with tempfile.TemporaryDirectory() as scratch:
        for count in (1_000_000, 10_000_000):
            read_rows(count, scratch)
    big = "from honeyjar_env.agents import *\n"
    big += "train_q_learning(20, 200_000, observation='type_b_arrivals')"
    print(f"Training at n = 20, type_b_arrivals, 200,000 races: {peak_megabytes(big):.0f} MB")
