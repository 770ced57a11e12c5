"""A signal handler, a thread or an exception finds the state after a whole number of steps."""

import itertools
import json
import math
import re
import shutil
import tempfile
import threading
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import close
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule
from interrupting import at_line, interrupt

from honeyjar_env import (
    FairnessTracker,
    VectorFairnessTracker,
    parallel_env,
    read_log,
    score,
    vector_env,
)
from honeyjar_env.base import jit
from honeyjar_env.metrics.totals import equality
from honeyjar_env.tracking.watch import Follower
from honeyjar_env.wrappers import TemporalFairnessMonitor

N = 3
GAMES = 3
WINDOW = 5


def counts_in(state):
    return [{key: game[key] for key in game if key != "log"} for game in state["games"]]


class Literal:
    """What should count in one game, from all its steps."""

    def __init__(self, steps, history, merge_repeats):
        running, finished, holders = ([], np.zeros(N)), None, None
        for won, done, rewards in steps:
            winners = set(np.flatnonzero(won).tolist())
            if winners and not (merge_repeats and winners == holders):
                running[0].append(winners)
            running[1][:] += rewards
            holders = None if done else winners
            if done and history == "episode":
                finished, running = running, ([], np.zeros(N))
        self.races, self.pay = finished or running


class Trackers(RuleBasedStateMachine):
    """One game by itself, and the same game as the second of three."""

    @initialize(history=st.sampled_from(["match", "episode"]), merge_repeats=st.booleans())
    def start(self, history, merge_repeats):
        self.folder = Path(tempfile.mkdtemp())
        self.options = {"history": history, "merge_repeats": merge_repeats}
        self.make()
        self.steps = []
        self.saved = []

    def make(self, **options):
        options |= self.options | {"window": WINDOW}
        self.one = FairnessTracker(N, log_to=self.folder / "one", **options)
        self.many = VectorFairnessTracker(GAMES, N, log_to=self.folder / "many", **options)

    def draw(self, seed, count):
        random = np.random.default_rng(seed)
        won = random.random((count, GAMES, N)) < 0.35
        return won, random.random((count, GAMES)) < 0.2, random.random((count, GAMES, N)) + 0.1

    def tell_one(self, won, done, rewards):
        self.one.update(won[1], done[1], rewards[1], over=won[1].any())

    @rule(seed=st.integers(0, 99), count=st.integers(1, 9))
    def update(self, seed, count):
        rollout = self.draw(seed, count)
        self.many.update(*rollout)
        for step in zip(*rollout, strict=True):
            self.tell_one(*step)
            self.steps.append([part[1] for part in step])

    @rule(seed=st.integers(0, 99), line=st.integers(0, 250), of_many=st.booleans())
    def be_interrupted(self, seed, line, of_many):
        """The step is told again if it did not count. Its rewards show whether it did."""
        step = [part[0] for part in self.draw(seed, 1)]
        step[1][:] = False
        tracker, tell = (self.many, self.many.update) if of_many else (self.one, self.tell_one)
        before = counts_in(tracker.state_dict())
        with at_line(line, interrupt):
            tell(*step)
            tracker.metrics(["cadence", "recent_calt"])
        if counts_in(tracker.state_dict()) == before:
            tell(*step)
        (self.tell_one if of_many else self.many.update)(*step)
        self.steps.append([part[1] for part in step])

    @rule(seed=st.integers(0, 99), line=st.integers(0, 250))
    def save_in_a_handler(self, seed, line):
        step = [part[0] for part in self.draw(seed, 1)]
        self.tell_one(*step)
        self.steps.append([part[1] for part in step])
        self.many.update(*step)
        states = [self.one.state_dict()]
        with at_line(line, lambda: states.append(self.many.state_dict())) as called:
            self.many.metrics("cadence")
        if called:
            self.saved.append((json.dumps(states), list(self.steps)))

    @rule()
    def save(self):
        states = self.one.state_dict(), self.many.state_dict()
        self.saved.append((json.dumps(states), list(self.steps)))

    @precondition(lambda self: self.saved)
    @rule(which=st.integers(0, 9), anew=st.booleans())
    def roll_back(self, which, anew):
        text, steps = self.saved[which % len(self.saved)]
        if anew:
            self.many.flush()
            self.make(resume=True)
        for tracker, state in zip((self.one, self.many), json.loads(text), strict=True):
            tracker.load_state_dict(state)
        self.steps = list(steps)
        self.read()

    @rule()
    def read(self):
        expected = Literal(self.steps, **self.options)
        for tracker in (self.one, self.many.games[1]):
            close(tracker.scores(), score(expected.races, N))
            close(tracker.recent(), score(expected.races[-WINDOW:], N))
            found = tracker.metrics("equality").get("equality", math.nan)
            assert found == pytest.approx(equality(expected.pay[:, None])[0], nan_ok=True)
            if tracker.log_path and re.search(r"\n\d", tracker.log_path.read_text()):  # a row
                close(read_log(tracker.log_path).scores(), tracker.scores())
                follower = Follower(tracker.log_path, WINDOW)
                follower.poll()
                close(follower.tracker.scores(), tracker.scores())
        assert counts_in(self.one.state_dict()) == counts_in(self.many.state_dict())[1:2]

    def teardown(self):
        if hasattr(self, "one"):
            self.read()
            self.many.flush()
            shutil.rmtree(self.folder)


TestOneGameAndMany = pytest.mark.slow(Trackers.TestCase)
TestOneGameAndMany.settings = settings(max_examples=60, stateful_step_count=20)

GAME = {"n_positions": 2, "shaping": "queue", "observation": "type_b", "races_per_episode": 4}
MOVES = (np.random.default_rng(1).random((7, 2, N)) < 0.45).astype(int)
MOVES[..., 0] |= ~MOVES.any(axis=-1)


def monitored(form, history, **options):
    """A monitor, and a function that plays one step with a row of `MOVES`."""
    if form == "parallel":
        env = TemporalFairnessMonitor(parallel_env(**GAME, history=history), WINDOW, **options)
        env.reset()

        def step(moves):
            env.step(dict(zip(env.agents, moves[0].tolist(), strict=True)))
            if not env.agents:
                env.reset()

        return env, step
    if form == "sync":
        games = gymnasium.make_vec("HoneyJar-v0", 2, "sync", **GAME, history=history)
    else:
        games = vector_env(2, **GAME, history=history, autoreset_mode="same_step")
    env = TemporalFairnessMonitor(games, WINDOW, **options)
    env.reset(seed=0)
    return env, lambda moves: env.step(moves[:, 0] if form == "sync" else moves.ravel())


@pytest.mark.parametrize("patience", [0, math.inf], ids=["compiled", "interpreted"])
@pytest.mark.parametrize("raises", [False, True], ids=["handler", "exception"])
@pytest.mark.parametrize("history", ["match", "episode"])
@pytest.mark.parametrize("form", ["parallel", "compiled", "sync"])
@pytest.mark.slow
def test_a_monitors_state_is_that_before_a_step_or_after_it(
    form, history, raises, patience, monkeypatch
):
    monkeypatch.setattr(jit, "_PATIENCE", patience)
    env, step = monitored(form, history)
    states = []
    for moves in MOVES[:3]:
        step(moves)
        states.append(counts_in(env.state_dict()))
    for line in itertools.count(0, 1 if patience == 0 else 29):
        env, step = monitored(form, history)
        step(MOVES[0]), step(MOVES[1])
        found = []
        handler = interrupt if raises else lambda: found.append(env.state_dict())  # noqa: B023
        with at_line(line, handler) as called:
            step(MOVES[2])
            env.metrics("recent_calt")
        if not called:
            break
        assert counts_in(found[0] if found else env.state_dict()) in states[1:], called
        assert raises or counts_in(env.state_dict()) == states[2]
    assert line > 100


@pytest.mark.parametrize("form", ["parallel", "compiled"])
@pytest.mark.slow
def test_a_state_from_a_handler_brings_the_rows_that_the_log_lacks(form):
    for line in itertools.count(0, 9):
        env, step = monitored(form, "match", log_to=f"logs{line}")
        step(MOVES[0])
        env.flush() if hasattr(env, "flush") else env.scores()
        found = []

        def save_and_die(env=env, found=found, line=line):
            found.append(env.state_dict())
            shutil.copytree(f"logs{line}", f"left{line}")

        with at_line(line, save_and_die) as called:
            step(MOVES[1])
            env.scores()
        if not called:
            break
        again, _ = monitored(form, "match", log_to=f"left{line}")
        again.load_state_dict(found[0])
        close(read_log(f"left{line}").scores(), again.scores())
    assert line > 100


def test_a_thread_never_sees_half_an_episodes_pay():
    options = {"n_positions": 2, "history": "episode", "races_per_episode": 6}
    games = TemporalFairnessMonitor(vector_env(4, autoreset_mode="same_step", **options))
    games.reset()

    def play_an_episode():
        for race in range(6):
            games.step(np.tile(np.arange(3) == race % 3, 4).astype(int))

    play_an_episode()
    seen = []
    reader = threading.Thread(
        target=lambda: seen.extend(games.metrics("equality") for _ in range(500))
    )
    reader.start()
    while reader.is_alive():
        play_an_episode()
    assert seen == [{"equality": 1.0}] * 500
