"""What `compiled` promises, to our kernels and to other people's."""

import os
from pathlib import Path

import numpy as np
import pytest
from helpers import python
from numba import literal_unroll

from honeyjar_env.base.jit import compiled
from honeyjar_env.metrics import counts
from honeyjar_env.metrics.storage import records

KERNEL = """
from helper import step
def total(count):
    return count * step()
"""
RUN = """
import sys; sys.path.insert(0, ".")
from honeyjar_env.base.jit import compiled
from kernel import total
print(compiled(total)(3))
"""


def _sum_of_squares(values):
    def square(value):
        return value * value

    total = 0
    for value in literal_unroll(values):
        total += square(value)
    return total


def test_a_kernel_from_outside_the_package_may_use_all_of_numba():
    assert compiled(_sum_of_squares)((1, 2.5, np.int8(3))) == 16.25


def _mean_of(total, count):
    return counts.value_of(total[0]) / count


def _sum_of(total):
    return counts.value_of(total[0])


def test_two_kernels_can_share_a_helper():
    total = np.zeros(1, records.record_type(counts.ExactSum))
    counts.add(total[0], 7.5, 1)
    assert compiled(_sum_of)(total) == 7.5
    assert compiled(_mean_of)(total, 3) == 2.5


def test_a_users_own_numba_code_compiles_after_ours():
    import numba
    from numba.experimental import jitclass

    compiled(_sum_of_squares)((1,))

    @jitclass([("level", numba.int64)])
    class Tank:
        def __init__(self, level):
            self.level = level

    scope = {}
    exec("def twice(x): return 2 * x", scope)
    assert (Tank(3).level, numba.njit(scope["twice"])(4), compiled(scope["twice"])(5)) == (3, 8, 10)


def run(step, before=""):
    Path("kernel.py").exists() or Path("kernel.py").write_text(KERNEL)
    Path("helper.py").write_text(f"def step():\n    return {step}\n")
    return python("-B", "-c", before + RUN, env=os.environ | {"NUMBA_CACHE_DIR": "cache"}).strip()


@pytest.mark.slow
def test_a_change_to_a_helpers_file_is_compiled():
    assert [run(2), run(5)] == ["6", "15"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.slow
def test_a_damaged_cache_does_not_stop_the_run(suffix):
    run(2)
    (damaged,) = Path("cache").rglob(f"*.{suffix}")
    damaged.write_bytes(damaged.read_bytes()[:40])
    assert run(2) == "6"


def test_a_full_disk_does_not_stop_the_run():
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, -1))"
    assert run(2, limit) == "6"


@pytest.mark.slow
def test_every_compiled_path_gives_the_same_results_with_numba_switched_off():
    program = """
import numpy as np, gymnasium, honeyjar_env
from honeyjar_env.agents import train_patient, train_q_learning
from honeyjar_env.wrappers import TemporalFairnessMonitor
games = gymnasium.make_vec("HoneyJar-v0", 2, n_agents=9, shaping="queue")
games = TemporalFairnessMonitor(games, capacity=1)
games.reset(seed=0)
for _ in range(60):
    games.step([1, 0])
print(games.metrics(), dict(honeyjar_env.score(np.random.default_rng(0).random((2500, 9)) < 0.2)))
print(train_q_learning(3, 200, shaping="wait").scores, train_patient(3, 200).scores)"""
    switched_off = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert python("-W", "error", "-c", program, env=switched_off) == python("-c", program)
