"""Live scores from the arrays of any loop, with chance and equality beside them."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import close, python

from honeyjar_env import (
    FairnessTracker,
    InputError,
    VectorFairnessTracker,
    chance,
    explain,
    mean_scores,
    parallel_env,
    read_log,
    score,
)
from honeyjar_env.wrappers import TemporalFairnessMonitor


def holding(holders, n):
    """(steps, games) holders as a mask. A holder of -1 is nobody."""
    return np.asarray(holders)[..., None] == np.arange(n)


def episodes(steps, games, length):
    return np.repeat((np.arange(steps) % length == length - 1)[:, None], games, axis=1)


@pytest.mark.parametrize("merge", [False, True])
@pytest.mark.parametrize("history", ["match", "episode"])
def test_steps_rollouts_and_one_game_trackers_agree(history, merge):
    random = np.random.default_rng(0)
    won = random.random((200, 5, 3)) < 0.3
    done = random.random((200, 5)) < 0.05
    rewards = random.random((200, 5, 3))
    options = {"window": 40, "history": history, "merge_repeats": merge}
    by_rollout, by_step = (VectorFairnessTracker(5, 3, **options) for _ in range(2))
    by_rollout.update(won, done, rewards)
    alone = FairnessTracker(3, **options)
    for step in zip(won, done, rewards, strict=True):
        by_step.update(*step)
        alone.update(*(part[2] for part in step), over=step[0][2].any())
    keys = ["races", "rp", "recent_calt", "chance_cadence", "equality"]
    assert by_step.metrics(keys) == pytest.approx(by_rollout.metrics(keys))
    assert by_step.games[2].metrics(keys) == pytest.approx(alone.metrics(keys))


@pytest.mark.parametrize(
    "arguments",
    [
        [np.zeros((3, 4), bool)],
        [np.zeros((4, 9, 3), bool)],
        [np.full((4, 3), 0.5)],
        [np.ones((4, 3), bool), np.zeros((4, 3), bool)],
        [np.ones((4, 3), bool), None, np.zeros(4)],
        [np.ones((4, 3), bool), None, np.full((4, 3), np.nan)],
        [{"agent_0": np.ones(4)}],
    ],
)
def test_a_wrong_shape_or_value_changes_nothing(arguments):
    tracker = VectorFairnessTracker(4, 3)
    with pytest.raises(InputError):
        tracker.update(*arguments)
    assert tracker.scores().races == 0


def test_tensors_are_taken_as_they_are():
    torch = pytest.importorskip("torch")

    tracker = VectorFairnessTracker(2, 2)
    tracker.update(torch.eye(2), rewards=torch.eye(2, dtype=torch.bfloat16, requires_grad=True))
    assert tracker.metrics(["races", "equality"]) == {"races": 2, "equality": 0.5}


def test_a_numpy_user_loads_neither_torch_nor_jax():
    code = "import sys, honeyjar_env as h; t = h.VectorFairnessTracker(1, 2); t.update([[1, 0]]);"
    assert (
        python("-c", code + "t.metrics(); print({'torch', 'jax'} & set(sys.modules))") == "set()\n"
    )


def test_booleans_are_a_mask_and_integers_are_seats():
    tracker = FairnessTracker(2)
    tracker.update([False, True])
    tracker.update([0, 1])
    close(tracker.scores(), score("B{AB}", 2))


def test_a_rota_of_long_holds_is_perfect_once_repeats_are_merged():
    tracker = VectorFairnessTracker(1, 4, merge_repeats=True)
    tracker.update(holding(np.tile(np.arange(4).repeat(10), 25)[:, None], 4))
    assert tracker.metrics(["cadence", "coordination_cadence"]) == {
        "cadence": 1,
        "coordination_cadence": 1,
    }


def test_a_monopoly_in_each_episode_shows_only_under_episodic_history():
    won = holding(np.tile(np.arange(4).repeat(50), 5)[:, None], 4)
    jain = {}
    for history in ("match", "episode"):
        tracker = VectorFairnessTracker(1, 4, history=history)
        tracker.update(won, episodes(1000, 1, 50))
        jain[history] = tracker.scores().jain
    assert jain == {"match": 1, "episode": 0.25}


def test_equality_is_of_what_was_really_paid():
    won = holding(np.tile(np.arange(4), 10)[:, None], 4)
    tracker = VectorFairnessTracker(1, 4)
    tracker.update(won, rewards=won * [10, 1, 1, 1])
    close(
        tracker.metrics(["equality", "reward_fairness"]),
        {"equality": 25 / 52, "reward_fairness": 1},
    )


def test_the_games_in_which_a_score_is_defined_are_counted():
    tracker = VectorFairnessTracker(3, 2)
    tracker.update(
        holding([[0, 0, -1], [1, -1, -1]], 2), rewards=-holding([[0, -1, -1]] * 2, 2).astype(int)
    )
    keys = ["games_calt", "games_rp", "games_equality", "equality"]
    assert tracker.metrics(keys) == {"games_calt": 1, "games_rp": 2, "games_equality": 0}


def test_chance_in_our_game_is_that_of_random_play():
    monitor = TemporalFairnessMonitor(parallel_env(5, n_positions=4))
    assert monitor.metrics("chance_calt") == {"chance_calt": chance(5, n_positions=4).calt}


def lottery(n, steps, games, *, holds=False, gaps=False, ties=False, weights=None):
    random = np.random.default_rng(n)
    won = holding(random.choice(n, (steps, games), p=weights), n)
    if ties:
        second = holding(random.choice(n, (steps, games), p=weights), n)
        won |= second & (random.random((steps, games, 1)) < 0.25)
    if gaps:
        won &= random.random((steps, games, 1)) < 0.7
    if holds:
        for step in range(1, steps):
            keeps = random.random(games) < 0.6
            won[step, keeps] = won[step - 1, keeps]
    return won


@pytest.mark.parametrize("length", [30, 600], ids=["short", "long"])
@pytest.mark.parametrize(
    "kind", ["plain", "holds", "gaps", "ties", "weights", "holds gaps", "holds gaps ties weights"]
)
@pytest.mark.parametrize("n", [2, 3, 5, 10])
@pytest.mark.slow
def test_lotteries_average_no_coordination(n, kind, length):
    steps = 180_000 if n == 2 else 60_000  # a chance near 1 magnifies the sampling error
    games = steps // length
    shares = np.linspace(1, 2, n)
    weights = shares / shares.sum() if "weights" in kind else None
    habits = {name: name in kind for name in ("holds", "gaps", "ties")}
    tracker = VectorFairnessTracker(games, n, 1000, "episode", habits["holds"], weights=weights)
    tracker.update(
        lottery(n, length, games, weights=weights, **habits), episodes(length, games, length)
    )
    found = tracker.metrics(["coordination_cadence", "coordination_calt"])
    assert len(found) == (0 if (n, kind) == (2, "holds") else 2)
    assert all(abs(value) < 0.05 for value in found.values())


@pytest.mark.parametrize("steps", [300, 8000, 45_000])
def test_chance_over_many_games_leaves_out_no_minority(steps):
    odds = np.where(np.arange(40) < 2, 0.9, 0.2)[:, None]
    tracker = VectorFairnessTracker(40, 3)
    tracker.update(np.random.default_rng(0).random((steps, 40, 3)) < odds)
    keys = ["chance_tie_rate", "chance_cadence", "chance_calt"]
    each = [game.metrics(keys) for game in tracker.games[:6]]
    weights = [1, 1, *[38 / 4] * 4]
    expected = {key: np.average([game[key] for game in each], weights=weights) for key in keys}
    close(tracker.metrics(keys), expected, 0.02 if steps == 300 else 0.005)
    assert tracker.metrics(keys)["chance_tie_rate"] == pytest.approx(
        tracker.scores().tie_rate, abs=0.003
    )


@pytest.mark.parametrize("n", [2, 3])
def test_a_merged_lottery_is_not_called_turn_taking(n, honeyjar):
    holders = np.random.default_rng(0).integers(n, size=600)
    tracker = VectorFairnessTracker(1, n, merge_repeats=True)
    tracker.update(holding(holders[:, None], n))
    Path("coins.csv").write_text("winner\n" + "".join(f"p{holder}\n" for holder in holders))
    printed = json.loads(honeyjar("score", "coins.csv", "--merge-repeats", "--json").out)
    for verdict in (explain(tracker).verdict, printed["verdict"]):
        assert "turn-taking" not in verdict
        assert "some order" not in verdict


def test_the_log_gives_the_trackers_numbers(honeyjar):
    tracker = VectorFairnessTracker(1, 3, 1000, "episode", True, log_to="logs")
    tracker.update(lottery(3, 250, 1, holds=True, gaps=True), episodes(250, 1, 100))
    live = tracker.metrics(["cadence", "chance_cadence"])
    printed = json.loads(honeyjar("score", "logs", "--json").out)
    assert printed["scores"] == tracker.scores().to_json()
    assert printed["chance"]["cadence"] == pytest.approx(live["chance_cadence"])
    assert f"{live['cadence']:.2f}" in honeyjar("watch", "logs", "--once").out


@pytest.mark.parametrize(("won", "message"), [(True, "ties of everyone"), (False, "no race")])
def test_a_meaning_of_won_that_cannot_fit_draws_one_warning(won, message):
    tracker = VectorFairnessTracker(8, 3)
    with pytest.warns(UserWarning, match=message) as caught:
        for _ in range(3):
            tracker.update(np.full((300, 8, 3), won))
    assert len(caught) == 1


class Lottery(gymnasium.Env):
    """Pays one agent in each of an episode's five steps."""

    observation_space = gymnasium.spaces.Discrete(1)

    def __init__(self, by_name):
        each = [gymnasium.spaces.Discrete(2)] * 3
        named = gymnasium.spaces.Dict(dict(zip("abc", each, strict=True)))
        self.action_space = named if by_name else gymnasium.spaces.Tuple(each)
        self.by_name = by_name
        self.winners = []

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        self.winners.append(int(self.np_random.integers(3)))
        rewards = [float(seat == self.winners[-1]) for seat in range(3)]
        reward = dict(zip("abc", rewards, strict=True)) if self.by_name else rewards
        return 0, reward, len(self.winners) % 5 == 0, False, {}


@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize("history", ["match", "episode"])
def test_a_gymnasium_env_with_a_reward_for_each_agent_is_scored(by_name, history):
    game = Lottery(by_name)
    env = TemporalFairnessMonitor(game, winners="positive_reward", history=history, log_to="logs")
    env.reset(seed=0)
    for _ in range(52):
        if env.step(None)[2]:
            env.reset()
    expected = score(game.winners if history == "match" else game.winners[45:50], 3)
    close(env.scores(), expected)
    close(read_log("logs").scores(), expected)


def test_a_paused_tracker_counts_nothing():
    tracker = VectorFairnessTracker(2, 2)
    tracker.update(np.eye(2))
    with tracker.paused():
        tracker.update(np.ones((2, 2)))
    close(tracker.scores(), mean_scores([score([0], 2), score([1], 2)]))
