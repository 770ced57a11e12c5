import importlib
import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import COMMAND, Page, race
from rich.console import Console

from honeyjar_env import parallel_env, read_log, score
from honeyjar_env.agents import Tables, play, train_q_learning
from honeyjar_env.cli import output
from honeyjar_env.tracking.watch import Follower
from honeyjar_env.wrappers import TemporalFairnessMonitor

TRAIN = [
    "train",
    "-n",
    3,
    "--observation",
    "Type-B",
    "--payoff",
    "IQF",
    "--episodes",
    900,
    "--seed",
    2,
]


@pytest.fixture(scope="module")
def same_run():
    return train_q_learning(3, 900, 2, observation="type_b", payoff="iqf")


def test_train_prints_json_and_keeps_progress_apart(honeyjar, same_run):
    printed = honeyjar(*TRAIN, "--json")
    assert json.loads(printed.out)["scores"] == same_run.scores.to_json()
    assert "recent: rp" in printed.err


def test_train_prints_the_run_its_last_fifth_and_chance(honeyjar, same_run):
    row = next(line for line in honeyjar(*TRAIN).out.splitlines() if line.startswith("calt"))
    columns = same_run.scores, same_run.final_scores, same_run.chance
    assert row.split()[1:4] == [f"{scores.calt:.3f}" for scores in columns]


def test_train_saves_its_races_its_tables_and_a_report(honeyjar, same_run):
    honeyjar(*TRAIN, "--out", "run", "--report", "run/page.html")
    assert json.loads(honeyjar("score", "run", "--json").out)["scores"] == same_run.scores.to_json()
    assert Tables.load("run/tables.npz").of_seat(1) == same_run.tables.of_seat(1)
    assert "Verdict: collisions" in Page(Path("run/page.html").read_text("utf-8")).text


def test_train_replaces_no_result(honeyjar):
    honeyjar(*TRAIN, "--out", "run")
    assert "not empty" in honeyjar("train", "--out", "run", code=2).err


def test_train_with_shaping_and_weights(honeyjar):
    flags = ["-n", 3, "--shaping", "queue", "--view", "own", "--weights", "1/2,1/4,0.25", "--json"]
    assert json.loads(honeyjar("train", *flags).out)["last_fifth"]["cadence"] > 0.95


@pytest.mark.slow
def test_ctrl_c_keeps_what_was_done():
    command = [*COMMAND, "train", "-n", "2", "--episodes", "1000000000", "--out", "run", "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stderr if "races" in line)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=200)
    result = json.loads(out)
    assert process.returncode == 130
    assert not result["complete"]
    assert "Traceback" not in err
    assert read_log("run").scores().to_json() == result["scores"]


def test_score_prints_the_longest_wait_as_a_whole_number(honeyjar):
    lines = honeyjar("score", "ABBBA").out.splitlines()
    rows = [line.split() for line in lines if line.startswith(("A ", "B "))]
    assert {row[0]: row[5] for row in rows} == {"A": "3", "B": "1"}


def test_score_takes_sequences_and_standard_input(honeyjar, monkeypatch):
    for flags, n in (([], None), (["--agents", "3"], 3), (["--agents", "A,B,Z"], 3)):
        result = json.loads(honeyjar("score", "ABBA{AB}", "--json", *flags).out)
        assert result["scores"] == score("ABBA{AB}", n).to_json()
    assert "Verdict: turn-taking" in honeyjar("score", "AB" * 9).out
    monkeypatch.setattr(sys, "stdin", io.StringIO("game,winner\nx,A\nx,B\ny,A\ny,A\n"))
    printed = honeyjar("score", "-", "--group-by", "game", "--json", "--report", "page.html")
    groups = json.loads(printed.out)["groups"]
    assert {name: group["scores"]["calt"] for name, group in groups.items()} == {"x": 1, "y": 0.25}
    assert "2 games" in printed.err
    assert "Game y" in Page(Path("page.html").read_text("utf-8")).text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train -n 1", "n_agents"),
        ("train -n many", "--agents"),
        ("train -n 64", "GB"),
        ("train --payoff ilff", "Did you mean 'ilf'"),
        ("train -n 2 --weights 1,1", "sum to 1"),
        ("train --weights half", "--weights"),
        ("score missing.csv", "Cannot open missing.csv"),
        ("score results", "no file"),
        ("score AB{A", "character 3"),
        ("score AB --shuffles 0", "shuffles"),
        ("watch nowhere --once", "no honeyjar log"),
        ("sweep --set gamma", "NAME=LIST"),
        ("sweep --function nothing.py:f", "Cannot load"),
        ("sweep missing.toml", "missing.toml"),
        ("reproduce --out x --seeds 0", "seeds"),
    ],
)
def test_bad_input_exits_2_with_a_message(honeyjar, arguments, message):
    printed = honeyjar(*arguments.split(), code=2)
    assert message in printed.err
    assert not printed.out
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "command", ["train", "evaluate", "score", "watch", "sweep", "reproduce", "baselines"]
)
def test_help(honeyjar, command):
    assert f"Usage: honeyjar {command}" in honeyjar(command, "--help").out


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    monkeypatch.delitem(sys.modules, "honeyjar_env.agents.sb3", raising=False)
    with pytest.raises(ModuleNotFoundError, match=r'pip install "\.\[sb3\]"'):
        importlib.import_module("honeyjar_env.agents.sb3")


def test_a_follower_copes_with_a_file_that_grows_byte_by_byte():
    env = TemporalFairnessMonitor(parallel_env(12), log_to="whole.csv", window=5)
    race(env, 0)
    play(env, "random", 20, seed=0)
    follower, content = Follower(Path("growing.csv"), 5), Path("whole.csv").read_bytes()
    assert not follower.poll()
    with open("growing.csv", "wb", buffering=0) as file:
        for byte in content:
            file.write(bytes([byte]))
            assert follower.poll() == (byte == ord("\n"))
    assert (follower.tracker.scores(), follower.history[-1]) == (env.scores(), env.recent())


def test_a_follower_has_the_default_window_of_the_monitor():
    env = TemporalFairnessMonitor(parallel_env(120, n_positions=2), log_to="crowd.csv")
    play(env, "round_robin", 1300)
    follower = Follower(Path("crowd.csv"))
    follower.poll()
    assert follower.history[-1].races == 1200
    assert follower.history[-1] == env.recent()


def test_watch_follows_another_process_in_plain_lines():
    first, second = (TemporalFairnessMonitor(parallel_env(2), log_to="logs") for _ in range(2))
    race(first, 0)
    with subprocess.Popen(
        [*COMMAND, "watch", "logs", "--interval", "0.05"], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stdout.readline().startswith("winners.csv: 1 race ")
            race(second, 1), race(second, 0), race(second, 0, 1)
            line = next(line for line in process.stdout if "3 races" in line)
        finally:
            process.send_signal(signal.SIGINT)
        process.wait(60)
    assert line.startswith("winners-1.csv")
    assert line.endswith("| BA+\n")
    assert "B agent_1 50% waiting 2" in line
    assert "(chance 0.482" in line
    assert process.returncode == 0


def test_watch_shows_the_trend(honeyjar):
    train_q_learning(3, 1000, shaping="queue").save("run")
    assert "(chance 0.360, rising)" in honeyjar("watch", "run", "--once", "--window", 200).out


def test_watch_draws_a_screen_on_a_terminal(honeyjar, monkeypatch):
    for _ in range(2):
        play(TemporalFairnessMonitor(parallel_env(), log_to="logs"), "round_robin", 9)
    screen = Console(force_terminal=True, color_system=None, width=90, height=40)
    monkeypatch.setattr(output, "results_console", lambda: screen)
    shown = honeyjar("watch", "logs", "--once").out
    assert all(part in shown for part in ("mean of 2 logs", "latest ABCABCABC", "waiting", "trend"))


def test_score_and_watch_show_the_service_of_several_logs(honeyjar, monkeypatch):
    for policy in ("round_robin", "always_move"):
        play(
            TemporalFairnessMonitor(parallel_env(), log_to=f"logs/{policy}", capacity=1), policy, 30
        )
    printed = honeyjar("score", "logs").out
    together = next(line for line in printed.splitlines() if line.startswith("(all games)"))
    assert together.split()[2] == "0.500"  # utilization
    screen = Console(force_terminal=True, color_system=None, width=90, height=40)
    monkeypatch.setattr(output, "results_console", lambda: screen)
    shown = honeyjar("watch", "logs", "--once").out
    means = next(line for line in shown.splitlines() if line.startswith("mean of 2 logs"))
    assert means.split()[4] == "50.000"  # mean_reward
