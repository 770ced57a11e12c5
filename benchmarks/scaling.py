"""How time and memory grow with races, agents, rows and cores."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from measure import Job, compare, peak_megabytes, seconds

from honeyjar_env import FairnessTracker, parallel_env
from honeyjar_env.experiments import sweep
from honeyjar_env.wrappers import TemporalFairnessMonitor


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


if __name__ == "__main__":
    for job in (track, monitor):
        few, many = partial(job, 30_000), partial(job, 300_000)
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
