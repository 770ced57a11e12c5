import copy
import multiprocessing
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import Spy, race
from mpe2 import simple_tag_v4
from pettingzoo import ParallelEnv
from pettingzoo.test import api_test, parallel_api_test

import honeyjar_env
from honeyjar_env import InputError, parallel_env, read_log, score
from honeyjar_env.agents import play
from honeyjar_env.wrappers import TemporalFairnessMonitor as Monitor

pytestmark = pytest.mark.filterwarnings("ignore:.*(Observation numpy array|unwrapped version)")


def test_the_learner_sees_no_difference():
    plain, watched = parallel_env(max_rounds=3), Monitor(parallel_env(max_rounds=3), window=2)
    races = [(0,), (1, 2), (), (2,)]
    for seats in races:
        np.testing.assert_equal(race(watched, *seats), race(plain, *seats))
    assert (watched.scores(), watched.recent()) == (score(races), score(races[-2:], 3))


def check_joint(monitor):
    assert monitor.spec.make().scores().races == 0
    monitor.reset()
    monitor.step([1, 1, 0]), monitor.step([1, 1, 0])
    assert monitor.scores().tie_rate == 1


@pytest.mark.parametrize("info_keys", [(), ("rp", "recent_calt")])
def test_every_api_passes_its_checker_and_hears_every_race(info_keys):
    for env, check in (
        (parallel_env(payoff="iqf"), parallel_api_test),
        (honeyjar_env.env(payoff="iqf"), api_test),
        (
            gymnasium.make("HoneyJar-v0", payoff="iqf"),
            lambda e: check_env(e, skip_render_check=True),
        ),
        (gymnasium.make("HoneyJarJoint-v0", payoff="iqf"), check_joint),
    ):
        spy, monitor = Spy(env), Monitor(env, info_keys=info_keys)
        assert isinstance(monitor, Monitor)
        check(monitor)
        assert monitor.scores() == score(spy.races, 3, "iqf")
        assert pickle.loads(pickle.dumps(monitor)).scores() == monitor.scores()


def test_history_outlives_resets_until_a_new_match():
    env = Monitor(parallel_env(), log_to="log.csv")
    race(env, 0)
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, 1))
    race(env, 1)
    assert env.scores() == score([0, 1], 3)
    env.reset(options={"new_match": True})
    race(env, 2)
    assert env.scores() == score([2], 3) == read_log("log.csv").scores()
    assert [game.length for game in read_log("log.csv", group_by="match").games.values()] == [2, 1]


def test_info_keys_are_finite_floats_from_the_first_reset():
    env = Monitor(parallel_env(2), window=2, info_keys=("calt", "recent-calt"))
    first = env.reset()[1]["agent_0"]
    assert first["calt"] == 0.0
    last = [race(env, seat) for seat in (0, 0, 1)][-1][4]["agent_1"]
    assert (last["calt"], last["recent_calt"]) == (score("AAB").calt, 1.0)
    assert first.keys() == last.keys() and all(type(value) is float for value in last.values())
    with pytest.raises(InputError, match="Did you mean 'calt'"):
        Monitor(parallel_env(), info_keys=["callt"])


class Comings(ParallelEnv):
    """b leaves after the first step, and c joins."""

    possible_agents = ("a", "b", "c")

    def reset(self, seed=None, options=None):
        self.agents = ["a", "b"]
        self.script = iter(
            [({"a": 0, "b": 5}, "ac"), ({"a": 0, "c": 0}, "ac"), ({"a": 1, "c": 2}, "")]
        )
        return {}, {}

    def step(self, actions):
        rewards, staying = next(self.script)
        self.agents = list(staying)
        return (
            {},
            rewards,
            {a: a not in staying for a in rewards},
            dict.fromkeys(rewards, False),
            {},
        )


@pytest.mark.parametrize(
    ("winners", "expected"),
    [
        ("top-return", "BB"),
        ("positive_reward", "B{AC}B{AC}"),
        (lambda step: [] if step.episode_over else None, "{}{}"),
    ],
)
def test_winners_of_an_env_whose_agents_join_and_leave(winners, expected):
    env = Monitor(Comings(), winners=winners, log_to="log.csv")
    race(env), race(env)
    assert env.scores() == score(expected, 3) == read_log("log.csv").scores()
    assert list(env.scores().per_agent) == ["a", "b", "c"]


def test_a_foreign_env_gives_the_same_winners_in_both_apis():
    options = {"max_cycles": 15, "num_adversaries": 2}
    parallel = Monitor(simple_tag_v4.parallel_env(**options), winners="top_return")
    aec = Monitor(simple_tag_v4.env(**options), winners="top_return")
    expected = []
    for seed in range(6):
        parallel.reset(seed=seed), aec.reset(seed=seed)
        totals = np.zeros(3)
        while parallel.agents:
            rewards = parallel.step(dict.fromkeys(parallel.agents, seed % 5))[1]
            totals += [rewards[agent] for agent in parallel.possible_agents]
        expected.append(totals == totals.max())
        for _ in aec.agent_iter():
            aec.step(None if any(aec.last()[2:4]) else seed % 5)
    assert parallel.scores() == aec.scores() == score(np.array(expected))


def test_it_says_when_it_cannot_tell_winners():
    for env in (Comings(), gymnasium.make("CartPole-v1")):
        with pytest.raises(InputError, match="winners="):
            Monitor(env)
    with pytest.raises(InputError, match="Unknown agent 'bear'"):
        race(Monitor(Comings(), winners=lambda step: "bear"))


def test_a_log_gives_exactly_the_monitors_scores():
    env = Monitor(
        parallel_env(payoff="rosenthal", max_rounds=3),
        log_to="runs",
        weights=[0.5, 0.3, 0.2],
        alpha=2,
    )
    play(env, "random", 500, seed=0)
    assert env.log_path == Path("runs/winners.csv").absolute()
    assert read_log("runs").scores() == env.scores()


def test_copies_never_share_or_overwrite_a_file():
    Path("log.csv").write_text("precious")
    with pytest.warns(UserWarning, match="kept"):
        first = Monitor(parallel_env(), log_to="log.csv")
    unused = copy.deepcopy(first)
    race(first, 0)
    monitors = [first, unused, copy.deepcopy(first), pickle.loads(pickle.dumps(first))]
    for seat, monitor in enumerate(monitors):
        race(monitor, seat % 3)
    assert len({monitor.log_path for monitor in monitors}) == 4
    assert all(read_log(monitor.log_path).scores() == monitor.scores() for monitor in monitors)
    assert Path("log.csv").read_text() == "precious"


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_monitor_writes_its_own_file():
    env = Monitor(parallel_env(), log_to="log.csv")
    race(env, 0)
    child = multiprocessing.get_context("fork").Process(target=race, args=(env, 1))
    child.start(), child.join()
    assert [read_log(name).scores() for name in ("log.csv", "log-1.csv")] == [
        score("A", 3),
        score("AB", 3),
    ]


def test_a_log_survives_a_crash_and_a_torn_line():
    code = """
import os, honeyjar_env.agents as agents, honeyjar_env.wrappers as wrappers, honeyjar_env as h
agents.play(wrappers.TemporalFairnessMonitor(h.parallel_env(), log_to="log.csv"), "round_robin", 9)
os._exit(9)"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    with open("log.csv", "a") as file:
        file.write("0,9,1")
    log = read_log("log.csv")
    assert log.scores() == score("ABC" * 3) and "unfinished" in log.reading


def test_a_place_that_cannot_be_written_is_refused_at_once():
    Path("file").touch()
    env = parallel_env()
    with pytest.raises(InputError, match="Cannot write"):
        Monitor(env, log_to="file/log.csv")
    assert not env.match.listeners
