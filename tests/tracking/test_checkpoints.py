"""No race is lost or counted twice: at a checkpoint, at an exit, or in any order of calls."""

import contextlib
import copy
import json
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import close, race
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import honeyjar_env
from honeyjar_env import (
    FairnessTracker,
    InputError,
    VectorFairnessTracker,
    parallel_env,
    read_log,
    score,
    vector_env,
)
from honeyjar_env.wrappers import TemporalFairnessMonitor

N = 3
WINDOW = 7
EPISODE = 4


class Game:
    """What should count in one game, kept in lists."""

    def __init__(self, is_episodic):
        self.is_episodic = is_episodic
        self.running = []
        self.finished = None

    def record(self, arrived, is_paused, ends):
        if not is_paused:
            self.running.append(arrived)
        if ends and self.is_episodic:
            if len(self.running) == EPISODE and not is_paused:
                self.finished = self.running
            self.running = []

    def table(self):
        return np.array(self.finished or self.running, bool).reshape(-1, N)


class Calls(RuleBasedStateMachine):
    """Each step is a race, since the game has one round."""

    @initialize(games=st.sampled_from([0, 1, 3]), history=st.sampled_from(["match", "episode"]))
    def start(self, games, history):
        self.folder = Path(tempfile.mkdtemp())
        self.n_games = games  # 0 stands for the parallel env
        self.history = history
        self.model = [Game(history == "episode") for _ in range(max(games, 1))]
        self.saved = None
        self.log_is_whole = True
        self.env = self.new_monitor()
        self.env.reset()

    def new_monitor(self, **options):
        game = {"n_positions": 2, "max_rounds": 1, "races_per_episode": EPISODE}
        game |= {"history": self.history, "shaping": "queue"}
        many = self.n_games and vector_env(self.n_games, autoreset_mode="same_step", **game)
        return TemporalFairnessMonitor(many or parallel_env(**game), WINDOW, self.folder, **options)

    def play(self, moves, is_paused):
        if self.n_games:
            ends = self.env.step(moves.ravel().astype(int))[3][::N]
        else:
            actions = dict(zip(self.env.agents, map(int, moves[0]), strict=True))
            ends = [self.env.step(actions)[3]["agent_0"]]
            if ends[0]:
                self.env.reset()
        for game, arrived, end in zip(self.model, moves.tolist(), ends, strict=True):
            game.record(arrived, is_paused, end)

    @rule(seed=st.integers(0, 99), steps=st.integers(1, 9), is_paused=st.sampled_from([0, 0, 1]))
    def step(self, seed, steps, is_paused):
        for moves in np.random.default_rng(seed).random((steps, len(self.model), N)) < 0.4:
            if is_paused:
                with self.env.paused():
                    self.play(moves, True)
            else:
                self.play(moves, False)

    @rule(new_match=st.sampled_from([False, False, True]))
    def reset(self, new_match=False):
        self.env.reset(options={"new_match": new_match})
        for game in self.model:
            if new_match or game.is_episodic:
                game.running = []
            if new_match:
                game.finished = None
        self.log_is_whole = False  # a log shows a new match from its first race on

    @rule()
    def read(self):
        games = self.env.games if self.n_games else [self.env]
        for actual, expected in zip(games, self.model, strict=True):
            close(actual.scores(), score(expected.table()))
            close(actual.recent(), score(expected.table()[-WINDOW:]))

    @precondition(lambda self: self.saved is None)
    @rule(by_pickle=st.booleans())
    def copy(self, by_pickle):
        original = self.env
        twin = pickle.loads(pickle.dumps(original)) if by_pickle else copy.deepcopy(original)
        self.env = twin
        self.read()
        self.env = original

    @rule()
    def save(self):
        self.saved = json.dumps(self.env.state_dict()), copy.deepcopy(self.model)

    @precondition(lambda self: self.saved)
    @rule(anew=st.booleans())
    def load(self, anew):
        if anew:
            self.env.close()
            self.env = self.new_monitor(resume=True)
        self.env.load_state_dict(json.loads(self.saved[0]))
        self.model = copy.deepcopy(self.saved[1])
        self.read()
        self.reset()

    @precondition(lambda self: self.log_is_whole or self.history == "match")
    @rule()
    def resume(self):
        if all(game.running for game in self.model):
            self.env.close()
            self.env = self.new_monitor(resume=True)
            for game in self.model:  # an episode that was cut short counts for nothing
                game.running = [] if game.is_episodic else game.running
            self.read()
            self.reset()

    def teardown(self):
        if hasattr(self, "env"):
            self.read()
            self.env.close()
            shutil.rmtree(self.folder)


TestAnyOrderOfCalls = pytest.mark.slow(Calls.TestCase)
TestAnyOrderOfCalls.settings = settings(max_examples=150, stateful_step_count=25)


@pytest.mark.parametrize(
    "options",
    [
        {"observation": "type_b"},
        {"shaping": "queue", "weights": [0.5, 0.3, 0.2]},
        {"shaping": honeyjar_env.Shaping("wait", view="echo")},
        {"shaping": "calt"},
    ],
    ids=str,
)
def test_a_loaded_game_goes_on_as_the_saved_one_does(options):
    first, second = (TemporalFairnessMonitor(vector_env(4, n_positions=2, **options)) for _ in "ab")
    actions = np.random.default_rng(0).random((120, 12)) < 0.3
    first.reset()
    for moves in actions[:60]:
        first.step(moves)
    second.load_state_dict(json.loads(json.dumps(first.state_dict())))
    assert (first.reset()[0] == second.reset()[0]).all()
    for moves in actions[60:]:
        assert all(map(np.array_equal, first.step(moves)[:2], second.step(moves)[:2]))
    assert first.state_dict() == second.state_dict()


def test_a_state_survives_a_weights_only_load():
    torch = pytest.importorskip("torch")

    tracker = FairnessTracker()
    tracker.update(1)
    torch.save(tracker.state_dict(), "state.pt")
    assert torch.load("state.pt", weights_only=True) == tracker.state_dict()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda state: state.update(version=99), "upgrade"),
        (lambda state: state["options"].update(window=5), "window"),
        (lambda state: state["games"][0]["running"].pop("sizes"), "damaged"),
    ],
)
def test_a_state_that_does_not_fit_changes_nothing(change, message):
    monitor = TemporalFairnessMonitor(parallel_env())
    state = monitor.state_dict()
    change(state)
    race(monitor, 1)
    with pytest.raises(InputError, match=message):
        monitor.load_state_dict(state)
    assert monitor.scores().races == 1


def leaves_of(part):
    """Each number in a state, as the container that holds it and its key there."""
    for key, value in part.items() if isinstance(part, dict) else enumerate(part):
        if isinstance(value, dict | list):
            yield from leaves_of(value)
        elif type(value) in (int, float):
            yield part, key


def played_tracker():
    tracker = VectorFairnessTracker(1, 3, window=8)
    tracker.update(np.random.default_rng(0).integers(4, size=(40, 1, 1)) == np.arange(3))
    return tracker


def test_a_change_to_any_number_is_refused():
    tracker = played_tracker()
    state = tracker.state_dict()
    for holder, key in leaves_of(state["games"]):
        holder[key] += 1
        with pytest.raises(InputError, match="damaged"):
            tracker.load_state_dict(state)
        holder[key] -= 1
    assert tracker.state_dict() == state


@pytest.mark.timeout(120, method="thread")  # a signal cannot stop compiled code
@pytest.mark.parametrize("change", [1, -1, 10**6])
def test_a_damaged_version_1_state_is_refused_or_gives_scores_in_range(change):
    state = played_tracker().state_dict() | {"version": 1}
    later = np.random.default_rng(1).integers(4, size=(60, 1, 1)) == np.arange(3)
    for holder, key in leaves_of(state["games"]):
        holder[key] += change
        tracker = VectorFairnessTracker(1, 3, window=8)
        try:
            tracker.load_state_dict(state)
        except InputError:
            assert tracker.scores().races == 0
        else:
            assert 0 <= tracker.scores().calt <= 1
            tracker._matches.start_sliding()
            tracker.update(later)
            assert tracker.recent().races == 8
        holder[key] -= change


@pytest.mark.parametrize(
    ("saved", "here", "loads"),
    [
        (["ann", "bob"], ["bob", "ann"], False),
        (["ann", "bob"], ["cat", "dan"], False),
        (["agent_0", "agent_1"], ["agent_0", "agent_2"], False),
        (None, [1, 0], False),
        (None, ["ann", "bob"], True),
        (["agent_0", "agent_1"], None, True),
    ],
)
def test_no_name_may_stand_for_another_seat(saved, here, loads):
    state = FairnessTracker(2, agents=saved).state_dict()
    with contextlib.nullcontext() if loads else pytest.raises(InputError, match="their order"):
        FairnessTracker(2, agents=here).load_state_dict(state)


def test_a_damaged_log_refuses_a_rollback_before_anything_changes():
    monitor = TemporalFairnessMonitor(parallel_env(shaping="queue"), log_to="run.csv")
    state = monitor.state_dict()
    race(monitor, 0), race(monitor, 1)
    Path("run.csv").write_text(Path("run.csv").read_text().replace("0,1,1", "0,7,1"))
    before = monitor.scores(), monitor.state().tolist()
    with pytest.raises(InputError, match="unedited"):
        monitor.load_state_dict(state)
    assert (monitor.scores(), monitor.state().tolist()) == before


@pytest.mark.parametrize("history", ["match", "episode"])
def test_resuming_with_no_races_leaves_none_in_force(history):
    options = {"history": history, "log_to": "run.csv"}
    FairnessTracker(**options).update(0, done=True)
    assert FairnessTracker(**options, resume=0).races == 0
    assert read_log("run.csv").scores().races == FairnessTracker(**options, resume=True).races == 0


def test_a_new_match_takes_the_finished_episode_out_of_the_log_too():
    game = parallel_env(history="episode", races_per_episode=2, n_positions=2)
    env = TemporalFairnessMonitor(game, log_to="run.csv")
    race(env, 0)
    env.reset(options={"new_match": True})
    env.step({"agent_0": 0, "agent_1": 1, "agent_2": 0})
    assert env.scores() == read_log("run.csv").scores() == score("B", 3)


def test_sync_mode_resumes():
    for resume in (False, True):
        games = gymnasium.make_vec("HoneyJar-v0", 2, "sync", shaping="queue")
        monitor = TemporalFairnessMonitor(games, log_to="logs", resume=resume)
        if not resume:
            monitor.reset(seed=0)
            for _ in range(20):
                monitor.step([1, 0])
            expected = monitor.scores(), monitor.reset()[0].tolist()
    assert (monitor.scores(), monitor.reset()[0].tolist()) == expected


@pytest.mark.parametrize("make", [parallel_env, lambda: vector_env(2)], ids=["one", "many"])
def test_equality_is_not_defined_if_nobody_was_paid(make):
    monitor = TemporalFairnessMonitor(make())
    monitor.reset()
    for _ in range(2):
        monitor.step([1] * 6 if hasattr(monitor, "games") else dict.fromkeys(monitor.agents, 1))
    assert monitor.metrics(["tie_rate", "equality"]) == {"tie_rate": 1}


def test_races_after_a_checkpoint_stay_in_the_log_but_no_longer_count():
    monitor = TemporalFairnessMonitor(parallel_env(), log_to="run.csv")
    race(monitor, 0)
    state = monitor.state_dict()
    race(monitor, 1, 2)
    monitor.load_state_dict(state)
    race(monitor, 1)
    close(read_log("run.csv").scores(), score("AB", 3))
    assert "1+2" in Path("run.csv").read_text()


PROGRAM = """
import resource, sys, time, honeyjar_env
from honeyjar_env.wrappers import TemporalFairnessMonitor

resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
games = honeyjar_env.vector_env(100, races_per_episode=99, n_positions=2)
env = TemporalFairnessMonitor(games, log_to="logs")
env.reset()
for _ in range(7):
    env.step([1, 0, 0] * 100)
"""


@pytest.mark.parametrize("end", ["pass", "1 / 0", "print(flush=True); time.sleep(99)"])
@pytest.mark.slow
def test_an_exit_an_exception_and_ctrl_c_lose_no_race(end):
    with subprocess.Popen([sys.executable, "-c", PROGRAM + end], stdout=subprocess.PIPE) as child:
        if child.stdout.readline():
            child.send_signal(signal.SIGINT)
        child.wait()
    assert read_log("logs").scores().races == 700


@pytest.mark.parametrize("when", ["closing", "starting"])
@pytest.mark.parametrize("call", [3, 60])
@pytest.mark.slow
def test_a_run_that_is_killed_while_it_writes_resumes(when, call):
    opener = "os.open" if when == "closing" else "pathlib.Path.open"  # of rows, or of a header
    dying = f"""
import itertools, os, pathlib
calls, real = itertools.count(), {opener}
def open_and_die(path, *arguments, **options):
    file = real(path, *arguments, **options)
    if "logs" in pathlib.Path(path).parts and next(calls) == {call}:
        os.kill(os.getpid(), 9)
    return file
{opener} = open_and_die
"""
    program = PROGRAM + dying if when == "closing" else dying + PROGRAM
    assert subprocess.run([sys.executable, "-c", program]).returncode == -signal.SIGKILL
    games = vector_env(100, races_per_episode=99, n_positions=2)
    resumed = TemporalFairnessMonitor(games, log_to="logs", resume=True)
    before = resumed.scores().races
    resumed.reset()
    resumed.step([0, 1, 0] * 100)
    assert resumed.scores().races == read_log("logs").scores().races == before + 100


class Named(TemporalFairnessMonitor):
    def __init__(self, env, name):
        super().__init__(env, window=5)
        self.name = name


@pytest.mark.parametrize(
    "make", [parallel_env, honeyjar_env.env, vector_env, lambda: gymnasium.make("HoneyJar-v0")]
)
def test_a_subclass_monitors_every_api_and_can_be_pickled(make):
    monitor = pickle.loads(pickle.dumps(Named(make(), "mine")))
    monitor.reset(seed=0)
    assert isinstance(monitor, Named)
    assert (monitor.name, monitor.tracker.window, monitor.log_path) == ("mine", 5, None)


def test_each_game_of_a_vector_monitor_reads_like_a_monitor():
    monitor = TemporalFairnessMonitor(vector_env(2, n_positions=2), log_to="logs")
    monitor.reset()
    monitor.step([1, 0, 0, 1, 1, 0])
    assert monitor.games[1].metrics("tie_rate") == {"tie_rate": 1}
    assert read_log(monitor.log_path).scores().solo_rate == 1


@pytest.mark.parametrize("mode", [None, "sync"])
def test_games_in_either_mode_go_on_from_a_checkpoint_with_their_queues(mode):
    def monitored():
        options = {"n_agents": N, "observation": "type_b", "shaping": "queue"}
        return TemporalFairnessMonitor(gymnasium.make_vec("HoneyJar-v0", 2, mode, **options))

    first, second = monitored(), monitored()
    first.reset(seed=0)
    for actions in np.random.default_rng(0).integers(2, size=(80, 2)):
        first.step(actions)
    second.load_state_dict(json.loads(json.dumps(first.state_dict())))
    seen = second.reset(seed=1)[0]
    np.testing.assert_array_equal(seen, first.reset(seed=1)[0])
    assert seen.tolist() != monitored().reset(seed=1)[0].tolist()
    assert second.scores_per_game() == first.scores_per_game()


@pytest.mark.parametrize("capacity", [None, 1])
def test_a_checkpoint_starts_a_new_log_with_its_finished_episode(capacity):
    options = {"history": "episode", "capacity": capacity}
    earlier = FairnessTracker(N, **options)
    for place, seat in enumerate([0, 1, 2, 0, 1, 1]):
        earlier.update(seat, done=place == 3)
    later = FairnessTracker(N, log_to="new.csv", **options)
    later.load_state_dict(earlier.state_dict())
    assert read_log("new.csv").scores() == earlier.scores() == score("ABCA")
    later.update(2, done=True)
    assert read_log("new.csv").scores() == later.scores() == score("BBC", N)
