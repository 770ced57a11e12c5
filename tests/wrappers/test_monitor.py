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
from helpers import Spy, python, race
from matplotlib.figure import Figure
from mpe2 import simple_tag_v4
from pettingzoo import ParallelEnv
from pettingzoo.test import api_test, parallel_api_test

import honeyjar_env
from honeyjar_env import InputError, parallel_env, read_log, score
from honeyjar_env.agents import play
from honeyjar_env.report.pages import write_report
from honeyjar_env.report.plots import plot_winners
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
    assert first["calt"] == honeyjar_env.chance(2).calt
    last = [race(env, seat) for seat in (0, 0, 1)][-1][4]["agent_1"]
    assert (last["calt"], last["recent_calt"]) == (score("AAB").calt, 1.0)
    assert first.keys() == last.keys()
    assert all(type(value) is float for value in last.values())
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
    assert log.scores() == score("ABC" * 3)
    assert "unfinished" in log.reading


def test_a_place_that_cannot_be_written_is_refused_at_once():
    Path("file").touch()
    env = parallel_env()
    with pytest.raises(InputError, match="Cannot write"):
        Monitor(env, log_to="file/log.csv")
    assert not env.match.listeners


def test_paused_races_count_for_nothing():
    env = Monitor(parallel_env(), log_to="log.csv")
    race(env, 0)
    with pytest.raises(KeyError), env.paused():
        play(env, "always_move", 5)  # which also starts a new match
        raise KeyError
    race(env, 1)
    assert env.scores() == score("AB", 3) == read_log("log.csv").scores()


def test_episodic_history_reports_the_last_finished_match():
    game = parallel_env(history="episode", races_per_episode=3, n_positions=2)
    env, counts = Monitor(game, log_to="log.csv", info_keys="races"), []
    for winners in ([0, 0], [0, 1, 2], [], [1]):
        env.reset()
        for winner in winners:
            infos = env.step({a: int(a == f"agent_{winner}") for a in env.agents})[4]
            counts.append(infos["agent_0"]["races"])
    assert counts == [1, 2, 1, 2, 3, 3]
    assert env.scores() == score("ABC") == read_log("log.csv").scores()
    env.reset(options={"new_match": True})
    assert env.scores().races == 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the size of files")
@pytest.mark.parametrize(
    "run",
    [
        "play(env := Monitor(h.parallel_env(), log_to='logs'), 'random', 900, 0)",
        "env = Monitor(h.vector_env(1, n_positions=2), log_to='logs'); env.reset()\n"
        "for _ in range(1800): env.step([1, 0, 0]), env.scores()",
    ],
    ids=["parallel", "vector"],
)
@pytest.mark.slow
def test_a_full_disk_draws_one_warning_and_leaves_a_log_that_shows_its_gap(run):
    code = f"""
import resource, warnings, honeyjar_env as h
from honeyjar_env.agents import play
from honeyjar_env.wrappers import TemporalFairnessMonitor as Monitor
from honeyjar_env.logs import write as writer
append = writer.LogWriter._append
def limited(*arguments):
    resource.setrlimit(resource.RLIMIT_FSIZE, (1001, -1))
    try: append(*arguments)
    finally: resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
writer.LogWriter._append = limited
said = []
warnings.simplefilter("always")
warnings.showwarning = lambda message, *_: said.append(str(message))
{run}
print(env.scores().races, sum("Cannot write" in line for line in said), env.series.scope)"""
    assert python("-c", code) == "900 1 the whole match: 900 races\n"
    with pytest.raises(InputError, match="lacks rows"):
        read_log("logs")
    header, _, *rows = Path("logs/winners.csv").read_text().splitlines(keepends=True)
    Path("part.csv").write_text("".join([header, *rows]))
    log = read_log("part.csv")
    assert 0 < log.scores().races < 200
    assert "unfinished" not in log.reading


@pytest.mark.parametrize("checkpoint", [True, 40])
def test_a_resumed_run_scores_as_one_never_stopped(checkpoint):
    def monitor(**options):
        return Monitor(parallel_env(shaping="queue", observation="type_b"), 25, **options)

    races = [np.flatnonzero(row) for row in np.random.default_rng(0).random((80, 3)) < 0.5]
    whole, first = monitor(), monitor(log_to="logs", resume=True)
    stop = 50 if checkpoint is True else checkpoint
    for seats in races[:50]:
        race(first, *seats)
    with first.log_path.open("a") as file:
        file.write("0,50,")
    second = monitor(log_to="logs", resume=checkpoint)
    for index, seats in enumerate(races):
        expected = race(whole, *seats)
        if index >= stop:
            np.testing.assert_equal(race(second, *seats), expected)
    assert (second.scores(), second.recent()) == (whole.scores(), whole.recent())
    assert read_log("logs").scores() == whole.scores()
    assert read_log("logs", group_by="match").games["0"].length >= 50
    with pytest.raises(InputError, match="not a log of this game"):
        Monitor(parallel_env(4), log_to="logs", resume=True)
    with pytest.raises(InputError, match="only 80"):
        monitor(log_to="logs", resume=81)


def in_turn(log_to=None):
    env = Monitor(parallel_env(), 30, log_to, agents=["<b>", "$x$", "c"])
    play(env, "round_robin", 90)
    return env


@pytest.mark.parametrize(("log_to", "races"), [("log.csv", 90), (None, 30)])
def test_a_monitor_is_explained_by_its_log_or_else_its_window(log_to, races):
    explanation = honeyjar_env.explain(in_turn(log_to))
    assert (explanation.verdict, explanation.shuffle.races) == ("turn-taking", races)


@pytest.mark.parametrize(("log_to", "said"), [("log.csv", "whole match"), (None, "last 30 of 90")])
def test_every_view_of_a_monitor_says_of_which_races_it_is(log_to, said):
    env = in_turn(log_to)
    assert said in str(honeyjar_env.explain(env))
    assert said in write_report(env, "page.html").read_text()
    assert said in plot_winners(env, Figure().subplots()).get_xlabel()


def test_a_notebook_shows_tables():
    assert "<td" in in_turn().scores()._repr_html_()
    assert "turn-taking" in honeyjar_env.explain(in_turn())._repr_html_()


def test_names_stay_text_in_a_notebook():
    assert "<b>" not in honeyjar_env.explain(["<b>"] * 50 + ["c"])._repr_html_()


def test_the_spec_is_json_whatever_the_options():
    env = Monitor(gymnasium.make("HoneyJar-v0"), log_to=Path("logs"), weights=np.full(3, 1 / 3))
    spec = gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json())
    assert spec.make().tracker.scorer.weights == [1 / 3] * 3


def test_the_tuple_env_keeps_the_convention_of_lb_foraging():
    env = gymnasium.make("honeyjar_env:HoneyJarTuple-v0", shaping="queue", info_keys=["races"])
    env = gymnasium.wrappers.TimeLimit(env.spec.make(), 50)
    assert env.unwrapped.n_agents == len(env.action_space) == 3
    assert env.reset(seed=0)[0] in env.observation_space
    env.step([1, 1, 0])
    _, rewards, terminated, truncated, info = env.step((1, 0, 0))
    assert (rewards, terminated, truncated) == ([100, 0, 0], True, False)
    assert info == {"arrived": 1.0, "won": 1.0, "race_over": 1.0, "races": 1.0}
    assert env.get_wrapper_attr("scores")() == score("A", 3)
