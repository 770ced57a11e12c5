"""Timing and memory, as the benchmarks measure them."""

import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

Job = Callable[[], object]


def seconds(job: Job) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def paired_seconds(first: Job, second: Job, turns: int) -> list[tuple[float, float]]:
    """The jobs take turns, so both meet the same noise. `first` is warmed up."""
    first()
    return [(seconds(first), seconds(second)) for _ in range(turns)]


def compare(label: str, first: Job, second: Job, turns: int = 5) -> None:
    """Print how many times longer `second` takes."""
    times = paired_seconds(first, second, turns)
    ratio = statistics.median(b / a for a, b in times)
    a, b = (statistics.median(own) for own in zip(*times, strict=True))
    print(f"{label}: {ratio:,.2f}x ({b:.3f} s against {a:.3f} s)", flush=True)


def rounds_of(env, steps: int = 30_000, after: Job = lambda: None) -> Job:
    """Random play in a parallel env, with the actions drawn beforehand."""
    coin = random.Random(0)
    script = [{agent: coin.randrange(2) for agent in env.possible_agents} for _ in range(steps)]

    def job() -> None:
        env.reset()
        for actions in script:
            env.step(actions)
            if not env.agents:
                env.reset()
        after()

    return job


def peak_megabytes(code: str) -> float:
    """The most memory that a fresh process holds while it runs `code`. Linux only."""
    code += "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return int(subprocess.check_output([sys.executable, "-c", code]).split()[-1]) / 1000
