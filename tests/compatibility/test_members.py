"""Every member that a public object had in any release is still there, and does its job."""

import json

import gymnasium
import numpy as np
import pytest
from helpers import FIXTURES, close, race

import honeyjar_env
from honeyjar_env import agents, parallel_env, read_log, score, vector_env, wrappers
from honeyjar_env.experiments import evaluate
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.wrappers import TemporalFairnessMonitor as Monitor


def games(mode=None, **options):
    return Monitor(gymnasium.make_vec("HoneyJar-v0", 2, mode), **options)


MAKERS = {
    "parallel_env": lambda: parallel_env(shaping="queue"),
    "env": honeyjar_env.env,
    "seat": lambda: gymnasium.make("HoneyJar-v0").unwrapped,
    "joint": lambda: gymnasium.make("HoneyJarJoint-v0").unwrapped,
    "make_vec": lambda: gymnasium.make_vec("HoneyJar-v0", 2),
    "vector_env": lambda: vector_env(2),
    "tracker": honeyjar_env.FairnessTracker,
    "vector_tracker": lambda: honeyjar_env.VectorFairnessTracker(2, 3),
    "vector_tracker_game": lambda: honeyjar_env.VectorFairnessTracker(2, 3).games[0],
    "parallel_monitor": lambda: Monitor(parallel_env()),
    "aec_monitor": lambda: Monitor(honeyjar_env.env()),
    "gym_monitor": lambda: Monitor(gymnasium.make("HoneyJar-v0")),
    "monitor_tracker": lambda: Monitor(parallel_env()).tracker,
    "vector_monitor": games,
    "vector_monitor_tracker": lambda: games().tracker,
    "vector_monitor_game": lambda: games().games[0],
    "vector_monitor_game_tracker": lambda: games().games[0].tracker,
    "sync_monitor": lambda: games("sync"),
    "sync_monitor_tracker": lambda: games("sync").tracker,
    "sync_monitor_game": lambda: games("sync").games[0],
    "reward_wrapper": lambda: wrappers.TurnTakingReward(parallel_env()),
    "queue_wrapper": lambda: wrappers.QueueObservation(parallel_env()),
    "wait_wrapper": lambda: wrappers.WaitObservation(parallel_env()),
    "shaping": lambda: wrappers.Shaping("queue"),
    "scores": lambda: score("AB"),
    "explanation": lambda: honeyjar_env.explain("AB" * 9),
    "log": lambda: read_log(FIXTURES / "v1" / "run"),
    "run": lambda: agents.train_q_learning(2, episodes=20),
    "tables": lambda: agents.train_q_learning(2, episodes=20).tables,
    "q_learner": lambda: agents.QLearner(10),
    "round_robin": agents.RoundRobin,
    "random": agents.RandomPolicy,
    "ring": agents.SplittingRing,
    "slots": agents.SlotLearning,
    "rota": agents.Rota,
    "evaluation": lambda: evaluate("round_robin", seeds=2, scenarios="fresh", workers=1),
}
RELEASES = [json.loads(path.read_text()) for path in FIXTURES.glob("v*/members.json")]


@pytest.mark.parametrize("name", sorted({name for release in RELEASES for name in release}))
def test_every_released_member_can_be_read(name):
    made = MAKERS[name]()
    members = {member for release in RELEASES for member in release.get(name, "").split()}
    if name == "aec_monitor":
        made.reset()
    assert [member for member in members if not hasattr(made, member)] == []


def test_the_referee_is_the_shaper():
    env = parallel_env(shaping="queue")
    race(env, 0)
    assert env.referee.shown == env.shaper.shown == [2, 0, 1]


@pytest.mark.parametrize("mode", [None, "sync"])
def test_the_tracker_of_one_game_of_many_is_live_and_can_be_told_races(mode):
    monitor = games(mode, log_to="logs")
    tracker = monitor.games[1].tracker
    tracker.update((0, 2))
    tracker.record_many(Races.of_lists([[1], []]))
    assert (tracker.races, tracker.size_counts(), tracker.window) == (3, [1, 1, 1, 0], 1000)
    assert tracker.recent_races().lists() == [[0, 2], [1], []]
    assert tracker.scores() == read_log(monitor.games[1].log_path).scores() == score("{AC}B{}")
    assert tracker.including([0], 3).scores() == score("{AC}B{}A")
    assert monitor.games[0].scores().races == 0
    tracker.clear()
    assert monitor.scores().races == 0


def test_one_game_in_sync_mode_pauses_and_loads_by_itself():
    monitor = games("sync")
    monitor.reset(seed=0)
    empty = monitor.games[1].state_dict()
    with monitor.games[0].paused():
        for _ in range(9):
            monitor.step([1, 1])
    assert [game.races > 0 for game in monitor.scores_per_game()] == [False, True]
    monitor.games[1].load_state_dict(empty)
    assert monitor.scores().races == 0


def test_a_trackers_unchecked_steps():
    tracker = honeyjar_env.FairnessTracker(2, history="episode", merge_repeats=True)
    for seat in (0, 0, 1):
        tracker.record([seat])
    tracker.end_turn()
    tracker.record([1])
    tracker.pay([1.0, 3.0])
    tracker.end_episode()
    tracker.record([0])
    assert (tracker.scores(), tracker.running_races) == (score("ABB"), 1)
    assert tracker.copy().metrics("equality") == {"equality": 0.75}
    tracker.restart(forget=True)
    assert tracker.races == 0


def test_a_recorder_listens_logs_and_resumes():
    from honeyjar_env.retired.recorder import listen, recorder_for

    for resuming, expected in ((False, "AC"), (True, "ACAC")):
        env = parallel_env()
        recorder, seats = recorder_for(env.match, None, 9, "log.csv", {}, resuming)
        listen(
            env.match, recorder, seats, recorder.resume(True) if resuming else Races.of_lists([])
        )
        race(env, 0), race(env, 2)
        assert recorder.tracker.scores() == read_log("log.csv").scores() == score(expected, 3)


def test_the_old_vector_tracker_and_its_pay():
    from honeyjar_env.retired.trackers import Pay, VectorTracker

    won = np.eye(2, dtype=bool)[:, None]
    tracker = VectorTracker(Scorer(range(2)), 1, 9, "match", False)
    tracker.add(won, np.ones((2, 1), bool), None, None)
    close(tracker.scores(), score("AB"))
    pay = Pay(1, 2)
    pay.add_steps(won, np.array([[True], [False]]))
    assert (pay.finished.tolist(), pay.running.tolist()) == ([[1, 0]], [[0, 1]])


def test_separate_recorders_read_as_one():
    from honeyjar_env.retired.recorder import Recorder
    from honeyjar_env.retired.trackers import SeparateGames

    both = SeparateGames([Recorder("ab", None, 9, None, {}) for _ in range(2)])
    state = both.state_dict()
    both.games[0].update("a")
    both.games[1].update(("a", "b"))
    assert both.metrics(["races", "tie_rate"]) == {"races": 2, "tie_rate": 0.5}
    both.load_state_dict(state)
    assert both.scores().races == 0
