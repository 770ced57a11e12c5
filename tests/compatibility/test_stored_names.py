"""Names that stored data depends on, which no refactoring may change."""

import importlib
import json

import pytest
from helpers import FIXTURES

from honeyjar_env import FairnessTracker
from honeyjar_env.metrics.storage import records
from honeyjar_env.tracking.checkpoints import AGENT_KEYS, GAME_KEYS

ENTRY_POINTS = [
    "honeyjar_env.agents.opponents:seat_env",
    "honeyjar_env.agents.epymarl:tuple_env",
    "honeyjar_env.envs.all_seats:JointEnv",
    "honeyjar_env.envs.compiled.one_seat:HoneyJarVectorEnv",
    "honeyjar_env.wrappers.monitor.gym:GymMonitor",
    "honeyjar_env.wrappers.take_turns.gym:GymTakeTurns",
    "honeyjar_env.experiments.baselines:three_players",
]


def keys_in(state, path=""):
    if isinstance(state, list):
        return {key for item in state for key in keys_in(item, path)}
    if not isinstance(state, dict):
        return {path}
    return {key for name, value in state.items() for key in keys_in(value, f"{path}/{name}")}


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
def test_what_a_saved_spec_or_sweep_names_is_still_defined_there(entry_point):
    module, name = entry_point.split(":")
    assert getattr(importlib.import_module(module), name).__module__ == module


def test_a_checkpoint_is_saved_again_under_the_keys_that_it_had():
    stored = json.loads((FIXTURES / "v6" / "rewards_state.json").read_text())
    tracker = FairnessTracker(2, 3, capacity=1, weights=[2 / 3, 1 / 3], history="episode")
    tracker.load_state_dict(stored)
    expected = {key for key in keys_in(stored) if not key.startswith("/games/log")}
    assert keys_in(tracker.state_dict()) >= expected


def test_every_count_has_a_stored_name():
    assert set(GAME_KEYS) == set(records.GAME_COUNTS)
    assert set(AGENT_KEYS) == set(records.AGENT_COUNTS)
