"""The service scores under weights, over several games, and with rewards."""

import json
import math
import random

import numpy as np
import pytest
from helpers import close
from schedulers import literal_service

from honeyjar_env import FairnessTracker, VectorFairnessTracker, parallel_env, read_log
from honeyjar_env.agents import play
from honeyjar_env.experiments import compare
from honeyjar_env.metrics.keys import Query, mean_metrics
from honeyjar_env.tracking.watch import Follower
from honeyjar_env.wrappers import TemporalFairnessMonitor


def shares(*parts):
    return [part / sum(parts) for part in parts]


@pytest.mark.parametrize("seed", range(30))
def test_weights_and_rewards_against_the_definition(seed):
    rng = random.Random(seed)
    n = rng.randint(2, 5)
    weights = shares(*(rng.choice([1, 1, 2, 3, 7]) for _ in range(n)))
    rules = n, rng.randint(1, n - 1), weights, seed % 2 == 0
    options = dict(zip(("capacity", "weights", "merge_repeats"), rules[1:], strict=True))
    one = FairnessTracker(n, 15, log_to="one", **options)
    many = VectorFairnessTracker(1, n, 15, log_to="many", **options)
    steps, totals, carried = [], [], 0.0
    for now in range(80):
        won = np.array([rng.random() < 1.2 * weight for weight in weights])
        wanted = np.array([rng.random() < 0.9 for _ in range(n)])
        rewards = np.array([rng.uniform(-1, 2) for _ in range(n)])
        is_counted = rng.random() < 0.85
        one.update(won, rewards=rewards, over=is_counted, wanted=wanted)
        many.update(won[None], rewards=rewards[None], over=[is_counted], wanted=wanted[None])
        carried += rewards.sum()
        if is_counted:
            steps.append((set(np.flatnonzero(won)), set(np.flatnonzero(wanted)), False))
            totals.append(carried)
            carried = 0.0
        if now % 17 == 16:
            for tracker in (one, many):
                tracker.load_state_dict(json.loads(json.dumps(tracker.state_dict())))
    for tracker in (one, many):
        close(tracker.service(), literal_service(steps, *rules, totals))
        close(tracker.service(recent=True), literal_service(steps[-15:], *rules, totals[-15:]))
        assert read_log(tracker.log_path).service() == tracker.service()


def test_a_stride_scheduler_is_in_turn_and_a_lottery_is_at_chance():
    lottery = np.random.default_rng(0).choice(2, 20_000, p=shares(10, 1))
    for winners, expected in ((np.array(([0] * 10 + [1]) * 50), 1), (lottery, 0.5)):
        tracker = VectorFairnessTracker(1, 2, capacity=1, weights=shares(10, 1))
        tracker.update(winners[:, None, None] == np.arange(2))
        assert tracker.service().in_turn == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(("ratio", "is_defined"), [(1000, True), (1001, False)])
def test_in_turn_is_not_defined_past_a_ratio_of_a_thousand(ratio, is_defined):
    tracker = FairnessTracker(2, capacity=1, weights=shares(ratio, 1))
    for winner in [0, 1] * 10:
        tracker.update(winner)
    assert ("in_turn" in tracker.metrics()) == is_defined


def test_games_add_up_their_contests_by_every_route():
    games = [[0, 1] * 5, [0, 0, None, None, None, None, None, None, None, None]]  # 9 of 9, 0 of 1
    many = VectorFairnessTracker(2, 2, capacity=1, log_to="method/seed")
    many.update(np.array(games).T[..., None] == np.arange(2))
    keys = ["in_turn", "recent_in_turn"]
    parts = [game.metrics(Query.of(keys).parts) for game in many.games]
    found = [
        *many.metrics(keys).values(),
        *mean_metrics(parts, keys).values(),
        many.service().in_turn,
        read_log("method/seed").service().in_turn,
        compare(["method"]).values("in_turn", "method", "whole").item(),
    ]
    assert found == pytest.approx([0.9] * 7)
    assert many.metrics("contests") == {"contests": 10}


def test_compare_adds_up_the_contests_of_episodes():
    tracker = FairnessTracker(2, capacity=1, history="episode", log_to="method/seed")
    for episode in ([0, 1] * 5, [0, 0]):
        for step, winner in enumerate(episode, 1):
            tracker.update(winner, done=step == len(episode))
    assert tracker.service().in_turn == 0
    assert compare(["method"]).values("in_turn", "method", "whole") == pytest.approx([0.9])


def test_in_our_game_the_reward_is_per_race_and_a_pause_adds_nothing():
    env = TemporalFairnessMonitor(parallel_env(3), capacity=1, log_to="log")
    play(env, "round_robin", races=6)
    with env.paused():
        play(env, "always_move", races=6)
    follower = Follower(env.log_path, 100)
    follower.poll()
    assert env.service().mean_reward == follower.service_history[-1].mean_reward == 100


@pytest.mark.parametrize(("rewards", "version"), [(None, 4), ([0.1, 1 / 3], 5)])
def test_only_a_log_with_rewards_needs_the_new_version(rewards, version):
    tracker = FairnessTracker(2, capacity=1, log_to="log")
    tracker.update(0, rewards=rewards)
    header, _, row = tracker.log_path.read_text().splitlines()
    assert f'"version": {version}' in header
    assert row == "0,0,0,,all" + (f",{0.1 + 1 / 3!r}" if rewards else "")


def log_saved_again(row):
    tracker = FairnessTracker(2, capacity=1, log_to="log")
    tracker.update(0, rewards=[1, 0])
    header, columns, _ = tracker.log_path.read_text().splitlines()
    saved = tracker.log_path.with_name("saved.csv")
    saved.write_text(f"{header}\n{columns}\n{row}\n")
    return saved


@pytest.mark.parametrize(
    "row",
    [
        "0;0;0;;all;-1,25",
        '"0";"0";"0";"";"all";"-1,25"',
        "0;0;0;;all;-1,25E+00;",
        "0;0;0;;all;-1.25",
        "0\t0\t0\t\tall\t-1.25",
        '"0,0,0,,all,-1.25"',
        "0,0,0,,all,-1.25;;",
    ],
)
def test_a_reward_survives_a_spreadsheet(row):
    assert read_log(log_saved_again(row)).service().mean_reward == -1.25


@pytest.mark.parametrize(
    "row",
    ['0,0,0,,all,"-1,25"', '0,0,0,,all,"1,234.5"', "0\t0\t0\t\tall\t1,234", "0;0;0;;all;1.234,5"],
)
def test_a_reward_with_an_unclear_comma_is_refused(row):
    with pytest.raises(ValueError, match=r"comma inside a number|is damaged"):
        read_log(log_saved_again(row)).service()


def log_with_semicolons(rewards):
    rows = (f"0;{step};0;;all;{reward}" for step, reward in enumerate(rewards))
    return log_saved_again("\n".join(rows))


@pytest.mark.parametrize(
    ("rewards", "mean"),
    [
        (["1,250", "0,5"], 0.875),
        (["0,5", '"1,250"'], 0.875),
        (["1.250", "0.5"], 0.875),
        (["1.250", "2"], 1.625),
    ],
)
def test_a_mark_before_three_digits_is_read_as_in_the_other_rewards(rewards, mean):
    assert read_log(log_with_semicolons(rewards)).service().mean_reward == mean


@pytest.mark.parametrize(
    ("rewards", "unclear"),
    [
        (["1,234"], "1,234"),
        (["987", '"-1,234"'], "-1,234"),
        (["1,234", "0.5"], "1,234"),
        (["1.234", "0,5"], "1.234"),
        (["1.234", *["1"] * 40_000, "0,5"], "1.234"),
    ],
)
def test_a_reward_that_may_have_a_thousands_separator_is_refused(rewards, unclear):
    with pytest.raises(ValueError, match=f"number '{unclear}' may have a thousands separator"):
        read_log(log_with_semicolons(rewards)).service()


def test_rows_that_were_added_after_a_spreadsheet_keep_their_decimal_points():
    log = log_saved_again("0;0;0;;all;0,5\n0,1,1,,all,1.125")
    assert read_log(log).service().mean_reward == 0.8125


def test_a_log_without_rewards_goes_on_and_its_steps_have_no_mean_reward():
    FairnessTracker(2, capacity=1, log_to="log").update(0)
    resumed = FairnessTracker(2, window=2, capacity=1, log_to="log", resume=True)
    for winner in (1, 0):
        resumed.update(winner, rewards=[1, 2])
    assert math.isnan(resumed.service().mean_reward)
    assert resumed.service(recent=True).mean_reward == 3
    assert read_log("log").service() == resumed.service()


def test_each_agents_service_scores_print_their_values():
    tracker = FairnessTracker(2, capacity=1)
    tracker.update(0)
    assert repr(tracker.service().per_agent[1]).startswith("Values(fair_share=0.0, delay=1.0")
