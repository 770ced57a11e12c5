"""What a newcomer waits for. Each line is a fresh process."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import seconds

import honeyjar_env

TRAIN = "-m", "honeyjar_env", "train", "-n", "10"
ONE_GAME = """
import honeyjar_env as h
env = {}(h.parallel_env(5))
h.agents.play(env, "random", 30_000)
"""
MANY_GAMES = """
import honeyjar_env as h
games = h.wrappers.TemporalFairnessMonitor(h.vector_env(1024, n_agents=5))
games.reset()
for _ in range(100):
    games.step(games.action_space.sample())
games.metrics()
"""


def report(label: str, *arguments: str, times: int = 5, folder: str, **settings: str) -> None:
    def run() -> None:
        command = [sys.executable, *arguments]
        env = os.environ | settings
        subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)

    print(f"{label}: {statistics.median(seconds(run) for _ in range(times)):.2f} s", flush=True)


with tempfile.TemporaryDirectory() as folder:
    report("import gymnasium, pettingzoo", "-c", "import gymnasium, pettingzoo", folder=folder)
    report("import honeyjar_env", "-c", "import honeyjar_env", folder=folder)
    programs = {
        "30,000 races": ONE_GAME.format(""),
        "30,000 monitored races": ONE_GAME.format("h.wrappers.TemporalFairnessMonitor"),
        "100 steps of 1,024 monitored games": MANY_GAMES,
    }
    for number, (label, program) in enumerate(programs.items()):
        own_cache = {"folder": folder, "NUMBA_CACHE_DIR": f"{folder}/cache{number}"}
        report(f"{label}, first run", "-c", program, times=1, **own_cache)
        report(f"{label}, later runs", "-c", program, times=3, **own_cache)
    cache = {"folder": folder, "NUMBA_CACHE_DIR": f"{folder}/cache"}
    report("honeyjar train -n 10, first run", *TRAIN, times=1, **cache)
    report("honeyjar train -n 10, later runs", *TRAIN, **cache)
    report("honeyjar reproduce, first run", *TRAIN[:2], "reproduce", "--out", "a", times=1, **cache)
    report(
        "honeyjar reproduce, later runs", *TRAIN[:2], "reproduce", "--out", "b", times=1, **cache
    )

    # A file in the place of each cache folder stops even root from writing one.
    copy = Path(folder, "honeyjar_env")
    shutil.copytree(honeyjar_env.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(copy.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    report("honeyjar train -n 10, with nowhere to cache", *TRAIN, times=1, folder=folder, **nowhere)
