import copy

import gymnasium
import numpy as np
import pytest
from helpers import Spy

from honeyjar_env import InputError, OrderError, mean_scores, read_log, score
from honeyjar_env.agents import AlwaysMove
from honeyjar_env.envs.compiled.one_seat import HoneyJarVectorEnv
from honeyjar_env.wrappers import TemporalFairnessMonitor

CASES = [
    {},
    {"n_agents": 5, "seat": 3, "observation": "type_b", "egocentric": True, "payoff": "iqf"},
    {"observation": "type_b_arrivals", "races_per_episode": 3, "max_rounds": 3},
    {"n_agents": 4, "opponents": ["round_robin", "random", "round-robin"], "max_rounds": 2},
    {"opponents": "always_move", "n_positions": 2, "payoff": "rosenthal", "r_high": 7},
    {"n_agents": 70, "n_positions": 5, "seat": 64},
    {"shaping": "queue", "seat": 1, "weights": [0.5, 0.3, 0.2]},
    {
        "shaping": "cadence",
        "opponents": "round_robin",
        "history": "episode",
        "races_per_episode": 5,
    },
]


def both(games, **options):
    modes = (None, "sync")
    return [gymnasium.make_vec("HoneyJar-v0", games, mode, **options) for mode in modes]


@pytest.mark.parametrize("options", CASES)
def test_equal_step_by_step_to_the_scalar_env(options):
    native, scalar = both(5, **options)
    assert isinstance(native, HoneyJarVectorEnv)
    resets = {
        0: {"seed": 7},
        50: {},
        90: {"options": {"new_match": True}},
        120: {"seed": [1, None, 3, 4, 5]},
        140: {"options": {"reset_mask": np.array([True, False, False, True, False])}},
    }
    for step, actions in enumerate(np.random.default_rng(0).integers(0, 2, (180, 5))):
        if step in resets:
            np.testing.assert_equal(
                *(e.reset(**copy.deepcopy(resets[step])) for e in (native, scalar))
            )
        ours = native.step(actions)
        np.testing.assert_equal(ours, scalar.step(actions))
        assert ours[0] in native.observation_space


@pytest.mark.parametrize("actions", [[0, 2], [0, -1], [0.5, 1], [1], [[0, 1]], None])
def test_a_bad_action_changes_nothing(actions):
    envs = gymnasium.make_vec("HoneyJar-v0", 2)
    with pytest.raises(OrderError):
        envs.step([0, 0])
    envs.reset(seed=0)
    twin = copy.deepcopy(envs)
    with pytest.raises(InputError, match="actions"):
        envs.step(actions)
    np.testing.assert_equal(envs.step([1, 1]), twin.step([1, 1]))


@pytest.mark.parametrize("options", [{"opponents": AlwaysMove()}, {"opponents": "q_learning"}])
def test_what_is_not_compiled_names_the_mode_that_works(options):
    with pytest.raises(InputError, match='vectorization_mode="sync"'):
        gymnasium.make_vec("HoneyJar-v0", 2, **options)
    envs = gymnasium.make_vec("HoneyJar-v0", 2, vectorization_mode="sync", **options)
    assert envs.reset()[0] in envs.observation_space


@pytest.mark.parametrize("info_keys", [(), ("races", "recent_rp")])
@pytest.mark.filterwarnings("ignore:A window of")
def test_the_monitor_scores_each_game_then_averages(info_keys):
    native, scalar = both(3, max_rounds=3)
    spies = [Spy(env) for env in scalar.envs]
    for name, envs in (("sync", scalar), ("native", native)):
        monitor = TemporalFairnessMonitor(envs, 20, name, info_keys=info_keys)
        monitor.reset(seed=0)
        for step, actions in enumerate(np.random.default_rng(1).integers(0, 2, (300, 3))):
            if step == 100:
                monitor.reset(options={"new_match": True})
            infos = monitor.step(actions)[4]
        monitor.close()
        games = [score(spy.races, 3) for spy in spies]
        assert monitor.scores_per_game() == games
        assert monitor.scores() == mean_scores(games)
        assert monitor.recent() == mean_scores(score(spy.races[-20:], 3) for spy in spies)
        assert read_log(name).scores() == mean_scores(games)
        assert not info_keys or infos["races"].tolist() == [game.races for game in games]
