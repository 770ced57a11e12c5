"""The examples for skrl and Tianshou train, and log the scores of the races that were played."""

from pathlib import Path

import pytest
from helpers import ROOT, python

from honeyjar_env import read_log


@pytest.mark.parametrize("example", ["skrl_ippo", "tianshou_dqn"])
def test_the_logged_scores_are_exact(example):
    library = example.split("_")[0]
    pytest.importorskip(library, reason=f"{library} runs under make test-integrations")
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    python(ROOT / "examples" / f"{example}.py")
    played = read_log(f"runs/{library}").scores()
    events = EventAccumulator(str(next(Path("runs").rglob("events.*")))).Reload()
    for key in ("races", "rp", "calt"):
        assert events.Scalars(f"fairness/{key}")[-1].value == pytest.approx(played[key])
    curve = events.Scalars("fairness/recent_calt")
    assert curve[-1].value > curve[0].value
