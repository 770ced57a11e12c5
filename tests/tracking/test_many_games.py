"""A part never stands for the whole: scores and verdicts over many games, and their defaults."""

import json

import numpy as np
import pytest
from helpers import close

from honeyjar_env import (
    FairnessTracker,
    InputError,
    VectorFairnessTracker,
    explain,
    parallel_env,
    score,
)
from honeyjar_env.wrappers import TemporalFairnessMonitor as Monitor


def rotations_but_one(games, capacity=None):
    served = np.tile(np.arange(600)[:, None] % 3, (1, games))
    served[:, -1] = np.arange(600) % 2
    tracker = VectorFairnessTracker(games, 3, capacity=capacity)
    tracker.update(served[..., None] == np.arange(3))
    return tracker


@pytest.mark.parametrize("games", [4, 200])
@pytest.mark.parametrize(
    ("capacity", "verdict"), [(None, "starved agents"), (1, "less than their due")]
)
def test_the_verdict_is_that_of_the_worst_game(games, capacity, verdict):
    found = explain(rotations_but_one(games, capacity))
    assert found.verdict == verdict
    assert f"game {games - 1} of {games}" in found.screening
    assert f"turn-taking in {min(games, 64) - 1}" in found.screening


def test_the_worst_of_many_lotteries_is_not_accused():
    tracker = VectorFairnessTracker(500, 4, capacity=1)
    tracker.update(np.random.default_rng(0).integers(4, size=(200, 500, 1)) == np.arange(4))
    assert explain(tracker).verdict == "no order"


def test_the_longest_waits_of_many_games_are_the_largest():
    waits = rotations_but_one(8, 1).metrics(["max_delay", "max_wait", "recent_max_delay"])
    assert set(waits.values()) == {600}


def test_the_mean_reward_of_many_games_is_weighted_by_their_steps():
    tracker = VectorFairnessTracker(2, 2, capacity=1)
    won = np.tile([True, False], (10, 2, 1))
    over = np.array([[True, step == 0] for step in range(10)])
    tracker.update(won, rewards=won * over[..., None] * np.array([1.0, 12.0])[:, None], over=over)
    assert tracker.service().mean_reward == 2


def test_jain_with_a_capacity_compares_service_with_dues():
    tracker = FairnessTracker(6, capacity=3)
    for step in range(60):
        tracker.update([0, 1, 2] if step % 2 else [3, 4, 5])
    assert tracker.scores().jain == tracker.service().jain == tracker.metrics("jain")["jain"] == 1
    tracker = FairnessTracker(3, capacity=1)
    for winner in (0, 0, 1, 2):
        tracker.update(winner)
    assert tracker.service().jain == pytest.approx(score("AABC").jain)


def test_the_default_window_holds_ten_races_for_each_agent():
    assert FairnessTracker(600).window == VectorFairnessTracker(2, 600).window == 6000
    assert (FairnessTracker(100).window, FairnessTracker(600, 1000).window) == (1000, 1000)


@pytest.mark.parametrize("capacity", [None, 1])
def test_a_checkpoint_with_a_window_of_1000_fills_the_longer_default(capacity):
    winners = np.random.default_rng(0).integers(150, size=3000).tolist()
    old = FairnessTracker(150, 1000, capacity=capacity)
    for winner in winners[:2000]:
        old.update(winner)
    tracker = FairnessTracker(150, capacity=capacity)
    tracker.load_state_dict(old.state_dict())
    close(tracker.recent(), old.recent())
    tracker.load_state_dict(json.loads(json.dumps(tracker.state_dict())))
    for winner in winners[2000:]:
        tracker.update(winner)
    close(tracker.recent(), score(winners[-1500:], 150))


def test_an_undefined_score_in_an_info_is_that_of_a_lottery():
    keys = ["in_turn", "min_fair_share", "delay", "races"]
    info = Monitor(parallel_env(), capacity=1, info_keys=keys).reset()[1]["agent_0"]
    assert [info[key] for key in keys] == [0.5, 1, 0, 0]


def test_seats_that_seem_to_count_from_one_are_refused():
    with pytest.raises(InputError, match="counted from 1"):
        score([1, 2, 3] * 4)
    assert score([1, 2, 3] * 4, n_agents=4).per_agent[0].wins == 0


def test_a_rotation_in_blocks_is_not_worse_than_a_lottery():
    in_blocks = np.arange(600) // 2 % 3
    by_lot = np.random.default_rng(0).integers(3, size=600)
    tracker = VectorFairnessTracker(2, 3)
    tracker.update(np.stack([in_blocks, by_lot], axis=1)[..., None] == np.arange(3))
    assert explain(tracker.games[0]).verdict == "turn-taking in blocks of 2"
    assert explain(tracker).verdict == "fair totals without order"


def test_one_game_of_many_neither_pauses_nor_loads_alone():
    tracker = rotations_but_one(2)
    before = tracker.state_dict()
    with pytest.raises(InputError, match="All games pause together"):
        tracker.games[0].paused()
    with pytest.raises(InputError, match="All games load together"):
        tracker.games[0].load_state_dict(tracker.games[1].state_dict())
    assert tracker.state_dict() == before


def test_the_state_of_one_game_of_many_loads_into_a_tracker_of_one_game():
    game = rotations_but_one(2).games[1]
    alone = FairnessTracker(3)
    alone.load_state_dict(json.loads(json.dumps(game.state_dict())))
    assert alone.scores() == game.scores() == score("AB" * 300, 3)
