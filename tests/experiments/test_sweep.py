import csv
import json
import math
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, ROOT, run_with_ray, wait_for
from scipy import stats

from honeyjar_env import InputError, score
from honeyjar_env.agents import train_q_learning
from honeyjar_env.analysis.intervals import estimate
from honeyjar_env.experiments import sweep
from honeyjar_env.experiments.paper.correlations import spearman

GRID = {"n_agents": [2, 3], "gamma": [0.9, 0.999], "episodes": 300}


def test_runs_equal_direct_calls_whatever_the_worker_count():
    one, two = (sweep(GRID, 3, f"out{workers}", seed=4, workers=workers) for workers in (1, 2))
    for name in ("summary.csv", "runs.csv"):
        assert Path("out1", name).read_bytes() == Path("out2", name).read_bytes()
    direct = [train_q_learning(3, 300, seed, gamma=0.9) for seed in (4, 5, 6)]
    assert two.values("rp", n_agents=3, gamma=0.9).tolist() == [run.scores.rp for run in direct]
    assert one.values("calt", "last_fifth", n_agents=3, gamma=0.9)[0] == direct[0].final_scores.calt
    row = one.table(["rp"])[0]
    assert row["seeds"] == 3
    assert row["low"] < row["mean"] < row["high"]


def test_a_users_function_is_swept_and_its_text_stays_text():
    sweep(
        {"text": ["ABAB", "=AABB"]},
        2,
        "out",
        function=lambda seed, text: text.strip("="),
        workers=2,
    )
    with open("out/summary.csv") as file:
        rows = [r for r in csv.DictReader(file) if (r["phase"], r["metric"]) == ("whole", "calt")]
    assert {r["text"]: float(r["mean"]) for r in rows} == {"ABAB": 1, "'=AABB": score("AABB").calt}


def test_failures_are_reported_while_the_others_finish_and_are_retried():
    marker = Path("mended").absolute()

    def fragile(seed):
        if seed == 1 and not marker.exists():
            raise ValueError("no luck")
        if seed == 2 and not marker.exists():
            os._exit(1)
        return "ABAB"

    result = sweep({}, 4, "out", function=fragile, workers=2)
    errors = {failure.seed: failure.error for failure in result.failures}
    assert errors.keys() == {1, 2}
    assert errors[1] == "ValueError: no luck"
    assert "died" in errors[2]
    np.testing.assert_equal(result.values("calt"), [1, math.nan, math.nan, 1])
    marker.touch()
    result = sweep({}, 4, "out", function=fragile, workers=1)
    assert (result.reused, result.failures) == (2, [])


def test_a_folder_from_another_grid_or_with_other_files_is_refused():
    sweep(GRID, 1, "out", workers=1)
    before = Path("out/summary.csv").read_bytes()
    for grid, seeds in ((GRID | {"episodes": 301}, 1), (GRID, 2)):
        with pytest.raises(InputError, match="another grid"):
            sweep(grid, seeds, "out")
    with pytest.raises(InputError, match="not empty"):
        sweep(GRID, 1, "out/runs")
    assert Path("out/summary.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"n_agent": [2]}, "Did you mean 'n_agents'"),
        ({"n_agents": [2, 1]}, "n_agents"),
        ({"n_agents": []}, "has 0"),
        ({"seed": [1]}, "no axis"),
        ({"episodes": range(1, 1000), "max_rounds": range(2, 1000)}, "200,000"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(grid, message):
    with pytest.raises(InputError, match=message):
        sweep(grid, out="out")
    assert not Path("out").exists()


def test_after_kill_9_the_same_command_does_only_what_is_missing(honeyjar):
    Path("slow.py").write_text("""
import os, time
def run(seed):
    while seed >= 3 and not os.path.exists("go"):
        time.sleep(0.05)
    print(seed, file=open("calls", "a"))
    return "ABBA"
""")
    arguments = ["sweep", "--function", "slow.py:run", "--seeds", "6", "--out", "out", "-j", "1"]
    with subprocess.Popen([*COMMAND, *arguments]) as process:
        try:
            wait_for(lambda: len(list(Path("out/runs").glob("*.json"))) == 3)
        finally:
            process.send_signal(signal.SIGKILL)
    Path("go").touch()
    assert "3 runs were there already" in honeyjar(*arguments).err
    assert Path("calls").read_text().split() == list("012345")


def test_flags_and_toml_give_the_same_table(honeyjar):
    Path("grid.toml").write_text(
        'seeds = 2\n[grid]\nn_agents = [2, 3]\nshaping = ["none", "wait"]\n'
        "episodes = 99\ngamma = 0.5\n",
        "utf-8-sig",
    )
    flags = [
        "-n",
        "2,3",
        "--shaping",
        "none,wait",
        "--episodes",
        99,
        "--set",
        "gamma=0.5",
        "--seeds",
        2,
    ]
    tables = [
        json.loads(honeyjar("sweep", *a, "-j", 1, "--json").out)["table"]
        for a in (flags, ["grid.toml"])
    ]
    assert [row["mean"] for row in tables[0]] == [row["mean"] for row in tables[1]]
    assert "95% t intervals" in honeyjar("sweep", "grid.toml", "-j", 1).out
    assert "HOST:PORT" in honeyjar("sweep", "grid.toml", "--ray", "nonsense", code=2).err


@pytest.mark.slow
def test_a_two_node_ray_cluster_gives_the_same_numbers_and_outlives_a_worker(tmp_path):
    assert run_with_ray(ROOT / "tests" / "ray_scenario.py", tmp_path).endswith("passed\n")


def test_the_statistics_agree_with_scipy():
    x, y, z = np.random.default_rng(0).normal(size=(3, 40)).cumsum(axis=0)
    assert estimate(x)[2:4] == pytest.approx(stats.ttest_1samp(x, 0).confidence_interval())
    assert spearman(x, y) == pytest.approx(stats.spearmanr(x, y).statistic)
    rx, ry, rz = map(stats.rankdata, (x, y, z))
    residuals = [ranks - np.polyval(np.polyfit(rz, ranks, 1), rz) for ranks in (rx, ry)]
    assert spearman(x, y, z) == pytest.approx(np.corrcoef(residuals)[0, 1])


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="looks for the workers in /proc")
@pytest.mark.slow
def test_workers_leave_when_their_sweep_is_killed():
    Path("slow.py").write_text(
        "import os, pathlib, time\n"
        "def run(seed):\n    pathlib.Path(f'{os.getpid()}.pid').touch()\n    time.sleep(60)\n"
    )
    with subprocess.Popen([*COMMAND, "sweep", "--function", "slow.py:run", "-j", "2"]) as process:
        wait_for(lambda: len(list(Path().glob("*.pid"))) == 2)
        process.kill()

    def running(pid):
        try:
            return Path("/proc", pid, "stat").read_text().rpartition(")")[2].split()[0] != "Z"
        except OSError:
            return False

    wait_for(lambda: not any(running(path.stem) for path in Path().glob("*.pid")), 20)
