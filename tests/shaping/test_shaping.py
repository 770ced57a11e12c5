import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import race
from pettingzoo.test import parallel_api_test

import honeyjar_env
from honeyjar_env import InputError, parallel_env, score
from honeyjar_env.agents import play, train_q_learning
from honeyjar_env.shaping.settings import GAIN_KINDS, KINDS
from honeyjar_env.wrappers import (
    QueueObservation,
    Shaping,
    TemporalFairnessMonitor,
    TurnTakingReward,
    shape,
)


def paid(env, *seats):
    return list(race(env, *seats)[1].values())


def places(env):
    return [int(seen[-1]) for seen in env.reset(seed=0)[0].values()]


def test_the_queue():
    env = QueueObservation(TurnTakingReward(parallel_env()))
    assert places(env) == [0, 1, 2]
    assert (paid(env, 0), places(env)) == ([100, 0, 0], [2, 0, 1])
    assert (paid(env, 2), places(env)) == ([0, 0, -20], [1, 0, 2])
    assert (paid(env, 0, 1), places(env)) == ([-20, pytest.approx(100 / 3), 0], [1, 0, 2])
    assert places(copy.deepcopy(env)) == [1, 0, 2]
    env.reset(options={"new_match": True})
    assert places(env) == [0, 1, 2]


def test_the_wait():
    env = shape(parallel_env(max_rounds=2), "wait")
    assert (paid(env, 0, 1), places(env)) == ([0, 0, 0], [0, 0, 2])
    assert (paid(env, 0), places(env)) == ([-20, 0, 0], [0, 1, 2])
    assert (paid(env), places(env)) == ([0, 0, 0], [1, 2, 2])
    assert paid(env, 1) == [0, 100, 0]
    env.reset()
    seen = env.step({"agent_0": 1, "agent_1": 0, "agent_2": 0})[0]
    assert [own.tolist() for own in seen.values()] == [[1, 2], [0, 0], [0, 2]]


def test_without_forfeit_the_fine_comes_off_the_payoff():
    assert paid(shape(parallel_env(), Shaping(forfeit=False)), 1) == [0, 80, 0]


@pytest.mark.parametrize("kind", GAIN_KINDS)
def test_a_gain_is_the_change_in_the_score_of_recent_races(kind):
    env, history = shape(parallel_env(max_rounds=2), kind), [()] * 6
    for seats in [(0,), (1,), (0, 1), (), (1,), (0,), (0,), (1,)]:
        before = score(history[-6:], 3)[kind]
        history.append(seats)
        assert paid(env, *seats)[2] == pytest.approx(300 * (score(history[-6:], 3)[kind] - before))


@pytest.mark.parametrize("kind", KINDS)
def test_the_api_holds_and_scores_use_the_games_own_payoffs(kind):
    env = TemporalFairnessMonitor(shape(parallel_env(observation="type_b"), kind))
    parallel_api_test(env, 100)
    assert env.reset()[0]["agent_0"] in env.observation_space("agent_0")
    assert score(play(env, "random", 100, seed=0)) == env.scores()


@pytest.mark.parametrize("payoff", ["ilf", "iqf", "rosenthal"])
@pytest.mark.parametrize("n", [2, 3, 6])
@pytest.mark.parametrize("kind", KINDS)
def test_standing_still_or_colliding_never_earns_more_than_taking_turns(kind, n, payoff):
    def earnings(runners):
        env = shape(parallel_env(n, payoff=payoff, max_rounds=2), kind)
        return np.sum([paid(env, *runners(index)) for index in range(10 * n)], axis=0)

    turns = earnings(lambda index: [index % n])
    assert (earnings(lambda _: []) < turns).all()
    # Only the front of the queue is paid for a collision; then all others lose by it.
    collisions = earnings(lambda _: range(n))
    assert (collisions <= turns + 1e-9).all()
    assert collisions.sum() < turns.sum()


@pytest.mark.parametrize(
    ("kind", "n", "target"),
    [("queue", n, 0.99) for n in (2, 3, 5, 8, 10)]
    + [("wait", n, 0.95 if n <= 5 else 0.75) for n in (2, 3, 5, 8, 10)],
)
@pytest.mark.slow
def test_learners_take_turns(kind, n, target):
    runs = (train_q_learning(n, seed=seed, shaping=kind) for seed in range(10))
    assert np.mean([run.final_scores.calt for run in runs]) >= target


@pytest.mark.parametrize("weights", [[0.5, 0.25, 0.25], [0.6, 0.4]])
@pytest.mark.parametrize("kind", ["queue", "wait"])
def test_shaping_honours_weights(kind, weights):
    final = train_q_learning(len(weights), 20_000, shaping=kind, weights=weights).final_scores
    assert final.column("solo_rate") == pytest.approx(weights, abs=0.05)


def test_wrappers_share_their_weights_and_need_the_parallel_game():
    inner = TurnTakingReward(parallel_env(), weights=[0.1, 0.1, 0.8])
    with pytest.raises(InputError, match="must agree"):
        QueueObservation(inner, [0.8, 0.1, 0.1])
    assert places(QueueObservation(inner)) == [1, 2, 0]
    with pytest.raises(InputError, match="parallel_to_aec"):
        TurnTakingReward(honeyjar_env.env())


SHAPINGS = [*KINDS, "none", Shaping("queue", view="own"), Shaping("wait", view="echo")]


@pytest.mark.parametrize("weights", [None, [0.45, 0.3, 0.25]])
@pytest.mark.parametrize("shaping", SHAPINGS, ids=str)
def test_the_option_and_the_wrappers_play_the_same_game(shaping, weights):
    game = {"observation": "type_b", "egocentric": True, "max_rounds": 3, "races_per_episode": 2}
    option = parallel_env(shaping=shaping, weights=weights, **game)
    wrapped = shape(parallel_env(**game), shaping, weights)
    assert option.unwrapped.observation_space("agent_1") == wrapped.observation_space("agent_1")
    assert len(wrapped.unwrapped.match.listeners) == (shaping != "none")
    for moves in np.random.default_rng(0).integers(0, 2, (200, 3)):
        if not option.agents:
            np.testing.assert_equal(option.reset(), wrapped.reset())
        actions = dict(zip(option.agents, moves, strict=True))
        np.testing.assert_equal(option.step(actions), wrapped.step(actions))
        assert option.state() in option.state_space


def test_the_state_holds_the_ranks_in_every_form():
    env, aec = parallel_env(shaping="queue"), honeyjar_env.env(shaping="queue")
    race(env, 0), race(aec.game, 0)
    assert env.state().tolist() == aec.state().tolist() == [2, 0, 0, 2, 0, 1]
    joint = gymnasium.make("HoneyJarJoint-v0", shaping="queue", n_positions=2)
    joint.reset()
    seen, reward = joint.step([0, 1, 0])[:2]
    assert (seen.tolist(), reward) == ([0, 1, 0, 0, 2, 1], -20)
    with pytest.raises(InputError, match="already"):
        shape(env, "queue")


def test_the_echo_shows_the_race_n_races_ago():
    env = parallel_env(shaping=Shaping("wait", view="echo"), max_rounds=2)
    flags = []
    for runners in [(0,), (0, 1), (), (1,), (1, 2), (), (), ()]:
        seen = env.reset()[0]["agent_0"]
        assert seen.shape == (8,)
        assert seen[2:].sum() == 1
        flags.append((int(seen[1]), int(seen[2:].argmax())))
        race(env, *runners)
    assert flags == [(1, 0), (0, 0), (0, 0), (0, 1), (1, 2), (1, 5), (1, 3), (1, 4)]


@pytest.mark.parametrize("shaping", SHAPINGS, ids=str)
@pytest.mark.parametrize("name", ["HoneyJar-v0", "HoneyJarJoint-v0"])
def test_with_episodic_history_a_seeded_reset_repeats(name, shaping):
    options = {"observation": "type_b", "history": "episode", "races_per_episode": 4}
    env = gymnasium.make(name, shaping=shaping, **options)
    check_env(env.unwrapped, skip_render_check=True)

    def episode():
        steps = [env.reset(seed=1)]
        while len(steps) < 2 or not steps[-1][3]:
            steps.append(env.step(np.ones(env.action_space.shape, int)))
        return steps

    np.testing.assert_equal(episode(), episode())


def test_a_monitor_takes_the_envs_weights_unless_given_others():
    weights = [0.5, 0.25, 0.25]
    for env in (parallel_env(weights=weights), shape(parallel_env(), "wait", weights)):
        assert TemporalFairnessMonitor(env).tracker.scorer.weights == weights
        other = TemporalFairnessMonitor(env, weights=weights[::-1])
        assert other.tracker.scorer.weights == weights[::-1]


def test_none_is_a_name_wherever_one_is_taken():
    assert paid(TurnTakingReward(parallel_env(shaping="None"), "none"), 1) == [0, 100, 0]
    assert train_q_learning(2, 10, shaping={"kind": "none"}).plan.shaping is None


def test_the_parallel_env_has_a_seeded_generator():
    env, draws = parallel_env(), []
    for seed in (4, None, 4):
        env.reset(seed=seed)
        draws.append(env.np_random.random())
    assert draws[0] == draws[2] != draws[1]
