"""Gymnasium envs of other people, whose reward is a list."""

import re

import gymnasium
import numpy as np
import pytest
from helpers import ROOT, close, python

from honeyjar_env import score
from honeyjar_env.wrappers import TemporalFairnessMonitor

pytest.importorskip("lbforaging", reason="these envs run under make test-integrations")


@pytest.mark.parametrize(
    ("name", "options", "steps"),
    [
        ("lbforaging:Foraging-5x5-3p-2f-v3", {}, 3000),
        (
            "rware:rware-tiny-4ag-easy-v2",
            {"layout": "gxg\ngxg\ngxg", "request_queue_size": 2},
            6000,
        ),
    ],
)
def test_the_scores_are_those_of_the_steps_that_paid(name, options, steps):
    game = gymnasium.make(name, disable_env_checker=True, **options)
    env = TemporalFairnessMonitor(game, winners="positive_reward")
    env.reset(seed=0)
    env.action_space.seed(0)
    rewards = []
    for _ in range(steps):
        _, paid, terminated, truncated, _ = env.step(env.action_space.sample())
        rewards.append(paid)
        if terminated or truncated:
            env.reset()
    won = np.array(rewards) > 0
    close(env.scores(), score(won[won.any(axis=1)]))
    assert env.scores().races > 10


def test_the_example_logs_equality_beside_cadence_and_its_chance():
    printed = python(ROOT / "examples" / "foraging.py")
    assert re.search(r"equality 0\.\d+, cadence 0\.\d+, chance_cadence 0\.\d+", printed)
