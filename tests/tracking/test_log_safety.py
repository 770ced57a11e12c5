"""Logs lose no rows quietly: failed writes, idle runs, and systems that lock open files."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from helpers import wait_for
from interrupting import at_line, interrupt

from honeyjar_env import FairnessTracker, InputError, VectorFairnessTracker, read_log
from honeyjar_env.experiments import compare
from honeyjar_env.logs import timer, write


def rotate(tracker, races):
    for race in range(races):
        tracker.update(race % 3)
    return tracker


def fill_the_disk(patch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    patch.setattr(write.LogWriter, "_append", refuse)


def test_a_failed_write_is_marked_and_tried_again_without_a_further_step(monkeypatch):
    tracker = rotate(FairnessTracker(log_to="runs/0"), 30)
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="another try") as warned:
        fill_the_disk(patch)
        rotate(tracker, 6)
        for read in (read_log, compare):
            with pytest.raises(InputError, match="lacks rows"):
                read("runs")
    assert len(warned) == 1
    wait_for(lambda: "missing" not in Path("runs/0/winners.csv").read_text())
    assert read_log("runs").scores() == tracker.scores()


def test_a_log_that_has_lost_rows_is_never_scored(monkeypatch):
    tracker = rotate(FairnessTracker(log_to="log.csv"), 30)
    monkeypatch.setattr(write, "_MOST_UNWRITTEN", 20)
    with monkeypatch.context() as patch, pytest.warns(UserWarning) as warned:
        fill_the_disk(patch)
        rotate(tracker, 9).flush()
    assert "no more rows" in str(warned[-1].message)
    assert rotate(tracker, 9).scores().races == 48
    with pytest.raises(InputError, match="lacks rows"):
        read_log("log.csv")


def test_the_steps_of_many_games_reach_the_disk_while_nothing_happens():
    tracker = VectorFairnessTracker(2, 3, log_to="logs")
    for race in range(30):
        tracker.update(np.eye(3, dtype=bool)[[race % 3] * 2])
    wait_for(lambda: read_log("logs").scores().races == 60)
    assert tracker.scores().races == 60


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="it lists the open files")
def test_a_rollback_never_replaces_a_file_that_it_has_open(monkeypatch):
    def replace_unless_open(source, target, replace=os.replace):
        in_use = (os.path.realpath(f"/proc/self/fd/{n}") for n in os.listdir("/proc/self/fd"))
        assert os.path.realpath(target) not in in_use
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_open)
    tracker = rotate(FairnessTracker(log_to="log.csv"), 6)
    saved = tracker.state_dict()
    rotate(tracker, 3).load_state_dict(saved)
    assert rotate(tracker, 6).scores() == read_log("log.csv").scores()


def test_the_copy_that_a_signal_handler_reads_is_dropped_without_a_flush(tmp_path, monkeypatch):
    tracker = VectorFairnessTracker(2, 2, log_to=tmp_path)
    for _ in range(2):  # the second step waits for the timer
        tracker.update(np.eye(2, dtype=bool))
    flushed = []
    monkeypatch.setattr(VectorFairnessTracker, "flush", lambda copy: flushed.append(id(copy)))
    tracker._is_busy = True  # as when a signal arrives in the middle of a step
    assert tracker.state_dict()["games"][0]["running"]["counts"]["races"] == 2
    tracker._is_busy = False
    assert set(flushed) <= {id(tracker)}


@pytest.mark.timeout(60)
def test_no_interruption_leaves_a_log_locked(tmp_path):
    tracker = FairnessTracker(2, log_to=tmp_path)
    for line in itertools.count():
        with at_line(line, interrupt) as called:
            tracker.update(0)
        tracker.update(1)
        if not called:
            break
    assert read_log(tracker.log_path).scores() == tracker.scores()


@pytest.mark.timeout(60)
def test_dropping_a_tracker_does_not_wait_for_the_timer_of_another(tmp_path):
    tracker = VectorFairnessTracker(2, 2, log_to=tmp_path)
    for _ in range(2):  # the second step waits for the timer
        tracker.update(np.eye(2, dtype=bool))
    with timer._WRITING:
        del tracker
    assert read_log(tmp_path).scores().races == 4
