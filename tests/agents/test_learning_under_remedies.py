"""A learner does learn to share under a remedy, and does not without one."""

import itertools
import sys

import gymnasium
import pytest
from helpers import ROOT

from honeyjar_env.wrappers.monitor.base import TemporalFairnessMonitor

pytest.importorskip("stable_baselines3")
sys.path.insert(0, str(ROOT / "examples"))

import remedies_table
import shared_resources
from stable_baselines3 import PPO

from honeyjar_env import vector_env
from honeyjar_env.agents.sb3 import FairnessCallback, SharedPolicyVecEnv
from honeyjar_env.wrappers import ShareFairly, TakeTurns


@pytest.mark.slow
def test_a_frozen_scheduler_is_fair_only_after_training_with_a_remedy():
    study = remedies_table.STUDIES["fading"]._replace(steps=30_000, test_steps=1000)
    methods = (
        (TakeTurns, True),
        (ShareFairly, True),
        (remedies_table.bare, True),
        (TakeTurns, False),
    )
    turns, shares, bare, untrained = (
        dict(
            zip(
                remedies_table.KEYS,
                remedies_table.train_and_test(study, *method, seed=0),
                strict=True,
            )
        )
        for method in methods
    )
    assert (
        min(turns["min_fair_share"], shares["min_fair_share"]) > 0.9 > 0.5 > bare["min_fair_share"]
    )
    assert turns["in_turn"] > 0.9 > 0.6 > untrained["in_turn"]
    assert bare["reward"] > shares["reward"] > 1.5 * max(turns["reward"], untrained["reward"])


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
def test_ppo_trains_on_our_vector_env_under_share_fairly(mode):
    monitor = TemporalFairnessMonitor(
        vector_env(4, egocentric=True, autoreset_mode=mode), capacity=1
    )
    games = SharedPolicyVecEnv(ShareFairly(monitor))
    assert games.reset().shape == (12, 6)
    callback = FairnessCallback()
    PPO("MlpPolicy", games, n_steps=32, n_epochs=1, seed=0).learn(768, callback)
    assert callback.metrics()["mean_reward"] == pytest.approx(monitor.service().mean_reward)
    assert monitor.scores().races > 0


def test_the_callback_reads_the_monitors_under_the_copies():
    games = SharedPolicyVecEnv(TakeTurns(shared_resources.radio()), n_games=2)
    callback = FairnessCallback()
    PPO("MlpPolicy", games, n_steps=32, n_epochs=1, seed=0).learn(256, callback)
    first, second = (monitor.service() for monitor in games.monitors)
    assert first != second
    mean_reward = (first.mean_reward + second.mean_reward) / 2
    assert callback.metrics()["mean_reward"] == pytest.approx(mean_reward)
    in_turn = first.in_turn * first.contests + second.in_turn * second.contests
    assert callback.metrics()["in_turn"] == pytest.approx(
        in_turn / (first.contests + second.contests)
    )


def test_the_callback_logs_each_monitor_of_a_stack_without_our_games_payoff():
    def watch(env, winners):
        return TemporalFairnessMonitor(env, agents=range(3), winners=winners, capacity=1)

    clock = itertools.count()
    hogged = watch(gymnasium.make("CartPole-v1"), lambda step: 0)
    callback = FairnessCallback()
    PPO("MlpPolicy", watch(hogged, lambda step: next(clock) % 3), n_steps=192, n_epochs=1).learn(
        1, callback
    )
    logged = callback.metrics()
    assert (logged["min_fair_share"], logged["monitor_2/min_fair_share"]) == pytest.approx((1, 0))
    assert not {"efficiency", "recent_reward_fairness"} & set(logged)
