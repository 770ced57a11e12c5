"""Every reader of a log agrees with the tracker that wrote it."""

import copy
import json
import math
import multiprocessing
import os
import pickle
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import close

from honeyjar_env import FairnessTracker, InputError, VectorFairnessTracker, parallel_env, read_log
from honeyjar_env.agents import play, train_patient, train_q_learning
from honeyjar_env.experiments import compare
from honeyjar_env.tracking.watch import Follower
from honeyjar_env.wrappers import TemporalFairnessMonitor

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEYS = ("races", "solo_rate", "cadence", "rp")
SERVICE = ("fair_share", "max_delay", "mean_reward")


def scores_of(source, has_capacity):
    found = {key: source.scores()[key] for key in KEYS}
    return found | ({**source.service()} if has_capacity else {})


class Run:
    """A tracker with a log, beside one that gets the same steps but is never resumed or copied."""

    def __init__(self, is_vector, **options):
        self.is_vector = is_vector
        self.options = options
        self.has_capacity = options["capacity"] is not None
        self.tracker = self.new(log_to="run0")
        self.twin = self.new()
        self.episodes = []  # the scores of those that are in force
        self.checkpoints = []
        self.folders = 0

    def new(self, **logging):
        if self.is_vector:
            return VectorFairnessTracker(1, 3, **self.options, **logging)
        return FairnessTracker(3, **self.options, **logging)

    def step(self, rng):
        won = np.arange(3) == rng.choice([0, 0, 0, 1, 2, 3])
        step = {"done": rng.random() < 0.2, "over": bool(won.any()) or rng.random() < 0.3}
        step["rewards"] = np.array([rng.random() for _ in range(3)])
        if self.has_capacity:
            step["wanted"] = np.array([rng.random() < 0.8 for _ in range(3)])
        if self.is_vector:
            won, step = won[None], {name: np.array([value]) for name, value in step.items()}
        self.tracker.update(won, **step)
        self.twin.update(won, **step)
        if np.all(step["done"]) and not self.tracker.pauses:
            self.episodes.append(scores_of(self.twin, self.has_capacity))

    def pause(self, rng):
        with self.tracker.paused(), self.twin.paused():
            self.step(rng)
            clone = pickle.loads(pickle.dumps(self.tracker))
        assert not clone.pauses

    def save(self, _):
        states = [json.dumps(tracker.state_dict()) for tracker in (self.tracker, self.twin)]
        self.checkpoints.append((states, list(self.episodes)))

    def roll_back(self, rng):
        if self.checkpoints:
            states, episodes = rng.choice(self.checkpoints)
            self.episodes = list(episodes)
            if rng.random() < 0.5:  # in a new process
                self.tracker.flush()
                self.tracker = self.new(log_to=f"run{self.folders}")
            for tracker, state in zip((self.tracker, self.twin), states, strict=True):
                tracker.load_state_dict(json.loads(state))

    def fork(self, _):
        self.tracker.flush()
        self.tracker = copy.deepcopy(self.tracker)

    def resume(self, _):
        if self.tracker.log_path is None:
            return
        self.folders += 1
        os.mkdir(f"run{self.folders}")
        shutil.copy(self.tracker.log_path, f"run{self.folders}/winners.csv")
        self.tracker = self.new(log_to=f"run{self.folders}", resume=True)
        self.checkpoints = []
        if self.options["history"] == "episode":  # the running episode is dropped
            ends = np.ones(1, bool)
            self.twin.cut_episodes(ends) if self.is_vector else self.twin.cut_episode()
        if self.has_capacity:  # a log does not hold the rewards that wait for the next step
            self.twin.metrics()
            self.twin._matches.carried[:] = 0


@pytest.mark.parametrize("seed", range(64))
def test_any_mix_of_events(seed):
    rng = random.Random(seed)
    is_episodic = seed & 1
    run = Run(
        is_vector=seed & 2,
        history="episode" if is_episodic else "match",
        merge_repeats=bool(seed & 4),
        capacity=1 if seed & 8 else None,
    )
    events = [run.step] * 10 + [run.pause, run.save, run.roll_back, run.fork, run.resume]
    follower = None
    for _ in range(90):
        rng.choice(events)(rng)
        if rng.random() < 0.7 or not (path := run.tracker.log_path):
            continue
        if path.read_text().count("\n") == 2:  # a header alone has no scores
            continue
        live = scores_of(run.twin, run.has_capacity)
        close(scores_of(run.tracker, run.has_capacity), live)
        close(scores_of(read_log(path), run.has_capacity), live)
        follower = follower if follower and follower.path == path else Follower(path, 1000)
        follower.poll()
        close(scores_of(follower.tracker, run.has_capacity), live)

    result = compare({"m": run.tracker.log_path})
    counted = run.episodes if is_episodic and run.episodes else [scores_of(run.twin, seed & 8)]
    for key in KEYS[1:] + (SERVICE if run.has_capacity else ()):
        defined = [scores[key] for scores in counted if not math.isnan(scores[key])]
        expected = (max if key.startswith("max_") else np.mean)(defined or [math.nan])
        if key in ("jain", "mean_reward") or result.values("utilization", "m", "whole") == 0:
            continue  # these are combined in ways of their own, which test_compare checks
        assert result.values(key, "m", "whole").item() == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("train", [train_q_learning, train_patient])
@pytest.mark.parametrize("races", [7, 20, 205])
def test_a_trainers_episodic_run_is_read_as_it_was_scored(train, races):
    run = train(2, races, history="episode", races_per_episode=20)
    run.save("method/0")
    follower = Follower(Path("method/0/winners.csv"), 1000)
    follower.poll()
    result = compare(["method"])
    assert not result.problems
    for key in KEYS:
        found = [read_log("method/0").scores()[key], follower.tracker.scores()[key]]
        found.append(result.values(key, "method", "whole").item())
        assert found == pytest.approx([run.scores[key]] * 3, nan_ok=True)


def test_compare_has_the_chance_of_the_merged_turns_in_the_last_fifth():
    tracker = FairnessTracker(3, window=200, merge_repeats=True, log_to="m/0")
    for turn in range(1000):
        tracker.update(turn % 3)
        if turn < 799:
            tracker.update(None, over=False)
    live = tracker.metrics("chance_recent_calt")["chance_recent_calt"]
    assert compare(["m"]).chance("calt", "m") == pytest.approx(live)


def test_compare_reads_each_run_once_and_names_what_it_skips():
    for name in ("a", "lr0.001", ".ipynb_checkpoints/a", "a/.ipynb_checkpoints"):
        FairnessTracker(2, log_to=f"m/{name}").update(0)
    Path("m/0latest").symlink_to("a")
    Path("m/notes.txt").write_text("a note")
    result = compare(["m"])
    assert result.seeds == {"m": ["a", "lr0.001"]}
    assert result.values("races", "m", "whole").tolist() == [1, 1]
    assert "skipped 0latest, notes.txt" in result.notes[-1]


def test_loading_a_checkpoint_leaves_no_other_log():
    first = TemporalFairnessMonitor(parallel_env(3), log_to="run")
    play(first, "round_robin", races=5)
    TemporalFairnessMonitor(parallel_env(3), log_to="run").load_state_dict(first.state_dict())
    assert os.listdir("run") == ["winners.csv"]


def restore(state, barrier, folder):
    tracker = FairnessTracker(3, log_to=folder)
    barrier.wait()
    tracker.load_state_dict(state)
    for _ in range(5):
        tracker.update(0)
    assert read_log(tracker.log_path).scores().races in (30, 31, 32, 33, 34, 35)


@pytest.mark.slow
@pytest.mark.parametrize("races_since", [0, 5])
def test_workers_that_load_one_checkpoint_at_once_leave_whole_logs(races_since):
    context = multiprocessing.get_context("fork")
    for attempt in range(15):
        first = FairnessTracker(3, log_to=f"run{attempt}")
        for race in range(30 + races_since):
            first.update(race % 3)
            if race == 29:
                arguments = first.state_dict(), context.Barrier(4), f"run{attempt}"
        workers = [context.Process(target=restore, args=arguments) for _ in range(4)]
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
        assert [worker.exitcode for worker in workers] == [0] * 4
        logs = Path(f"run{attempt}").glob("*.csv")
        assert {read_log(path).scores().races for path in logs} == {35}


@pytest.mark.parametrize("path", ["x" * 300, "x" * 300 + "/log.csv", "x/" * 3000, "a\0b"])
def test_an_impossible_path_gets_our_error(path):
    with pytest.raises(InputError, match="Cannot write"):
        FairnessTracker(2, log_to=path)


def test_a_read_only_log_gets_our_error(monkeypatch):
    tracker = FairnessTracker(2, log_to="run")
    tracker.update(0)
    state = tracker.state_dict()
    # The superuser may write to any file, so the file's mode would not do.
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path).is_dir() or mode == os.R_OK)
    with pytest.raises(InputError, match="read-only"):
        FairnessTracker(2, log_to="run", resume=True)
    with pytest.raises(InputError, match="read-only"):
        FairnessTracker(2, log_to="run").load_state_dict(state)
