import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import close

from honeyjar_env import InputError, parallel_env, score
from honeyjar_env.agents import QLearner, RoundRobin, Tables, Transition, play, train_q_learning
from honeyjar_env.agents.tabular.plan import Plan
from honeyjar_env.agents.tabular.trainer import QTrainer
from honeyjar_env.wrappers import Shaping, shape

GAMES = [
    {"n_agents": 2},
    {"n_agents": 3, "observation": "type_b", "egocentric": True, "max_rounds": 4},
    {"n_agents": 4, "observation": "type_b_arrivals", "payoff": "rosenthal", "n_positions": 4},
    {"n_agents": 3, "races_per_episode": 4, "max_rounds": 3, "payoff": "iqf", "r_high": 7.0},
    {"n_agents": 3, "races_per_episode": 7, "history": "episode", "observation": "type_b"},
]
SHAPINGS = [None, "queue", "wait", "rp", "calt", "cadence"]
SHAPINGS += [
    Shaping("queue", view="own", forfeit=False),
    Shaping("wait", view="all", restart="win"),
    Shaping("wait", view="echo"),
]


def assert_twins(game, races, shaping=None, weights=None, **settings):
    learners = [QLearner(races, **settings) for _ in range(game["n_agents"])]
    arrivals = play(shape(parallel_env(**game), shaping, weights), learners, races, seed=5)
    run = train_q_learning(
        episodes=races, seed=5, shaping=shaping, weights=weights, **game, **settings
    )
    np.testing.assert_array_equal(run.arrivals, arrivals)
    for seat, learner in enumerate(learners):
        assert run.tables.of_seat(seat) == learner.table


@pytest.mark.parametrize("shaping", SHAPINGS, ids=str)
@pytest.mark.parametrize("game", GAMES)
def test_the_compiled_path_equals_the_readable_one(game, shaping):
    assert_twins(game, 250, shaping)


@pytest.mark.parametrize("shaping", SHAPINGS[1:6])
def test_they_stay_equal_with_weights_and_other_settings(shaping):
    assert_twins(GAMES[1], 300, shaping, [0.45, 0.3, 0.25], gamma=0.8, learning_rate=0.1)


@pytest.mark.slow
def test_they_stay_equal_while_the_index_grows():
    assert_twins({"n_agents": 12, "observation": "type_b_arrivals", "n_positions": 4}, 2500)


def test_the_learning_rule():
    learner, (start, near, end) = QLearner(100), np.eye(3, dtype=np.float32)
    assert learner.epsilon == 0.9
    learner.learn(Transition(near, 1, 100.0, start, True, False, {"race_over": 1.0}))
    learner.learn(Transition(start, 1, 0.0, near, False, False, {"race_over": 0.0}))
    assert learner.table == {(0, 1, 0): [0, 30], (1, 0, 0): [0, 0.3 * (0.999 * 30)]}
    assert learner.epsilon == pytest.approx(0.9 - 0.896 / 75)
    learner.races = 75
    assert learner.epsilon == 0.004
    assert [QLearner.greedy(learner.table).act(seen) for seen in (near, end)] == [1, 0]


@pytest.mark.slow
def test_the_papers_largest_run():
    run = train_q_learning(n_agents=10)
    assert run.arrivals.shape == (385_281, 10)
    assert run.arrivals.dtype == bool
    close(run.scores, {"efficiency": 0.408, "rp": 0.014, "calt": 0.016}, 0.0015)


def test_one_seed_gives_one_run_however_it_is_stepped():
    trainer = QTrainer(Plan.of(n_agents=3, episodes=500, seed=1))
    while not trainer.done:
        trainer.advance(7)
    runs = [train_q_learning(3, 500, seed).arrivals for seed in (1, 2)]
    assert (trainer.run().arrivals == runs[0]).all()
    assert (runs[0] != runs[1]).any()


def test_play_takes_any_mix():
    players = {"agent_2": "round_robin", "agent_0": RoundRobin(), "agent_1": lambda seen: 0}
    assert score(play(parallel_env(max_rounds=2), players, 6)) == score("A{}CA{}C", 3)
    with pytest.raises(InputError, match="3 policies"):
        play(parallel_env(), ["random"], 5)


def test_tables_hold_only_the_states_visited():
    run = train_q_learning(20, 20_000, observation="type_b_arrivals")
    assert 10_000 < len(run.tables.states) < 3 * 20_000


def test_a_run_that_cannot_fit_is_refused_with_advice():
    with pytest.raises(InputError, match=r"GB.*Lower episodes"):
        train_q_learning(40, observation="type_b_arrivals")


def test_a_run_that_outgrows_its_estimate_keeps_what_was_done():
    options = {"n_positions": 2, "max_rounds": 1, "observation": "type_b_arrivals"}
    trainer = QTrainer(Plan.of(n_agents=20, episodes=50_000, **options)._replace(memory=3e6))
    while not trainer.done:
        trainer.advance()
    assert "memory_gb" in trainer.stopped
    assert 0 < len(trainer.run().arrivals) < 50_000


@pytest.mark.parametrize(
    "options", [{"gama": 1}, {"gamma": 2}, {"seed": -1}, {"episodes": 0}, {"shaping": "x"}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        train_q_learning(2, **options)


def test_saved_policies_play_in_the_envs():
    run = train_q_learning(3, shaping="queue", egocentric=True)
    run.tables.save("tables.npz")
    loaded = [QLearner.load("tables.npz", seat) for seat in range(3)]
    assert score(play(shape(parallel_env(egocentric=True), "queue"), loaded, 30)).calt == 1
    env = gymnasium.make("HoneyJar-v0", opponents=loaded[1:], shaping="queue", egocentric=True)
    seen, reward = env.reset()[0], 0
    while not reward:
        seen, reward, *_ = env.step(run.policy(0).act(seen))
    assert reward == 100
    loaded[1].save("one.npz")
    assert QLearner.load("one.npz").table == loaded[1].table
    with pytest.raises(InputError, match="exists"):
        loaded[0].save("one.npz")
    with pytest.raises(InputError, match="observations of 4"):
        play(parallel_env(), loaded, 1)


def test_only_whole_tables_of_a_known_version_load():
    Path("pickle.npz").write_bytes(pickle.dumps({}))
    np.savez("objects.npz", version=1, states=np.array([{}]))
    np.savez("newer.npz", version=2)
    for name, message in (
        ("pickle", "not a file"),
        ("objects", "not a file"),
        ("newer", "upgrade"),
    ):
        with pytest.raises(InputError, match=message):
            Tables.load(f"{name}.npz")
