"""Verdicts under weights, on the best-off and worst-off agent, and over many episodes."""

import numpy as np
import pytest
from schedulers import schedule

from honeyjar_env import FairnessTracker, VectorFairnessTracker, explain, read_log


def tracked(winners, n, episode=None, wanted=None, **options):
    tracker = VectorFairnessTracker(1, n, capacity=1, **options)
    done = episode and (np.arange(len(winners)) % episode == episode - 1)[:, None]
    tracker.update(np.array(winners)[:, None, None] == np.arange(n), done, wanted=wanted)
    return tracker


def labels(source):
    return [finding.label for finding in explain(source).findings]


def test_a_stride_scheduler_takes_turns_and_round_robin_ignores_the_weights():
    weights = [10 / 11, 1 / 11]
    assert labels(tracked(([0] * 10 + [1]) * 100, 2, weights=weights)) == ["turn-taking"]
    found = labels(tracked([0, 1] * 500, 2, weights=weights))
    assert found[:2] == ["less than their due", "more than their due"]


def test_an_agent_who_takes_a_little_from_everyone_is_named():
    tracker = tracked(([0] * 20 + list(range(1, 100))) * 20, 100)
    assert labels(tracker) == ["more than their due", "in turn, with unequal shares"]
    assert explain(tracker).findings[0].evidence.startswith("agent 0 is served 16.8 times its due")


def test_round_robin_is_fair_to_a_busy_agent():
    won, wanted = schedule("round robin", [1] + [0.08] * 9, length=3000)
    tracker = tracked(won.argmax(axis=1), 10, wanted=wanted[:, None])
    assert labels(tracker) == ["turn-taking"]


@pytest.mark.parametrize("merge_repeats", [False, True])
def test_shares_are_judged_from_the_whole_match_without_a_log(merge_repeats):
    winners = np.random.default_rng(0).integers(99, size=10_000)
    found = explain(tracked(winners, 100, window=200, merge_repeats=merge_repeats))
    assert found.verdict == "less than their due"
    assert "of agent 99 is 0.00" in found.findings[0].evidence
    assert "The shares are judged from the whole match." in found.screening


@pytest.mark.parametrize("merge_repeats", [False, True])
@pytest.mark.parametrize("holders", [[0] * 8, [0, 1, 2, 3] * 2])
def test_a_monopoly_in_most_episodes_is_found_whoever_holds_it(holders, merge_repeats):
    winners = np.repeat(holders, 50)
    winners[25::50] = -1  # the holder steps off once
    options = {"history": "episode", "merge_repeats": merge_repeats}
    tracker = tracked(winners, 4, 50, log_to="log", **options)
    assert explain(tracker).verdict == explain(read_log("log")).verdict == "monopoly"
    assert "the sum of 8 finished episodes" in explain(tracker).screening
    assert "rests on one episode: pass log_to" in str(explain(tracked(winners, 4, 50, **options)))


def test_episodes_that_were_rolled_back_are_not_judged():
    tracker = FairnessTracker(2, capacity=1, history="episode", log_to="log")
    for step in range(600):
        if step == 120:
            state = tracker.state_dict()
        tracker.update(step % 2 if step < 120 else 0, done=step % 30 == 29)
    assert explain(tracker).verdict == "monopoly"
    tracker.load_state_dict(state)
    assert labels(tracker) == ["turn-taking"]
    assert "the sum of 4 finished episodes" in explain(tracker).screening
