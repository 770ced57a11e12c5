import copy
import pickle

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import Spy, python, race
from pettingzoo import test as checks
from pettingzoo.test.state_test import state_test

import honeyjar_env
from honeyjar_env import InputError, OrderError, honeyjar_v0, parallel_env, score
from honeyjar_env.agents import AlwaysMove, QLearner, RoundRobin
from honeyjar_env.agents.players import NAMED_POLICIES
from honeyjar_env.envs.gym import SeatEnv
from honeyjar_env.game.config import OBSERVATIONS
from honeyjar_env.game.rules import PAYOFFS
from honeyjar_env.wrappers import TemporalFairnessMonitor

pytestmark = pytest.mark.filterwarnings("ignore:.*(Observation numpy array|state numpy array)")
GOOD = {"agent_0": 1, "agent_1": 0, "agent_2": 0}


@pytest.mark.parametrize("payoff", PAYOFFS)
@pytest.mark.parametrize("observation", OBSERVATIONS)
@pytest.mark.parametrize("more", [{}, {"races_per_episode": 3, "egocentric": True}])
def test_the_libraries_own_checkers(observation, payoff, more):
    options = {"observation": observation, "payoff": payoff, **more}
    checks.parallel_api_test(parallel_env(**options), 50)
    checks.api_test(honeyjar_env.env(**options), 50)
    checks.parallel_seed_test(lambda: parallel_env(**options))
    checks.seed_test(lambda: honeyjar_env.env(**options))
    state_test(honeyjar_env.env(**options), parallel_env(**options))
    for name in ("HoneyJar-v0", "HoneyJarJoint-v0"):
        env = gymnasium.make(name, **options)
        check_env(env.unwrapped, skip_render_check=True)
        assert env.observation_space.dtype == np.float32


def test_rendering():
    checks.render_test(lambda render_mode: honeyjar_env.env(render_mode=render_mode, max_rounds=2))
    check_env(gymnasium.make("HoneyJar-v0").unwrapped)
    text, image = (parallel_env(2, render_mode=mode) for mode in ("ansi", "rgb-array"))
    film = gymnasium.make("HoneyJar-v0", render_mode="rgb_array_list")
    film.reset(), film.step(1)
    assert len(film.render()) == 2
    before = image.render()
    race(text, 1), race(image, 1)
    assert text.render("anything").splitlines()[1:] == ["agent_0  @ . U", "agent_1  . . @ *"]
    assert before.dtype == np.uint8
    assert (before != image.render()).any()


@pytest.mark.parametrize(
    ("payoff", "paid"),
    [("ilf", [60, 15, 15, 0]), ("iqf", [60, 3.75, 3.75, 0]), ("Rosenthal", [60, 30, 20, 15])],
)
def test_payoffs(payoff, paid):
    env = parallel_env(4, payoff=payoff, r_high=60)
    for k, share in enumerate(paid, 1):
        _, rewards, terminations, truncations, infos = race(env, *range(k))
        assert list(rewards.values()) == pytest.approx([share] * k + [0] * (4 - k))
        assert all(terminations.values())
        assert not any(truncations.values())
        assert infos["agent_0"] == {"arrived": 1.0, "won": float(k == 1), "race_over": 1.0}


def test_a_jar_out_of_reach_draws_a_warning():
    with pytest.warns(UserWarning, match="max_rounds"):
        assert honeyjar_env.chance(n_positions=200).empty_rate == 1


def test_an_empty_race_is_truncated():
    env = parallel_env(max_rounds=4)
    _, _, terminations, truncations, infos = race(env)
    assert env.match.rounds == 4
    assert all(truncations.values())
    assert not any(terminations.values())
    assert infos["agent_1"] == {"arrived": 0.0, "won": 0.0, "race_over": 1.0}


@pytest.mark.parametrize(
    ("observation", "runners", "flags"),
    [
        ("type_b", [1], [0, 1, 0]),
        ("type_b", [0, 1], [0, 0, 0]),
        ("TYPE-B-arrivals", [0, 1], [1, 1, 0]),
    ],
)
def test_flags_outlive_every_reset_but_a_new_match(observation, runners, flags):
    env = parallel_env(observation=observation)
    race(env, 2), race(env, *runners)
    env.reset()
    env.step(GOOD)  # a race that is cut short
    assert env.reset(seed=1)[0]["agent_2"].tolist() == [0, 0, 0, *flags]
    assert not env.reset(options={"new_match": True})[0]["agent_0"].any()


def test_the_egocentric_view_rotates_each_block():
    env = parallel_env(observation="type_b", egocentric=True)
    race(env, 2)
    env.reset()
    assert env.step(GOOD)[0]["agent_1"].tolist() == [0, 0, 1, 0, 1, 0]
    assert env.state().tolist() == [1, 0, 0, 0, 0, 1]


def test_several_races_in_an_episode():
    env = parallel_env(races_per_episode=2)
    env.reset()
    steps = [env.step(GOOD) for _ in range(4)]
    assert [
        (s[0]["agent_0"][0], s[1]["agent_0"], s[2]["agent_0"], s[3]["agent_0"]) for s in steps
    ] == [
        (1, 0, False, False),
        (0, 100, False, False),
        (1, 0, False, False),
        (0, 100, False, True),
    ]
    assert not env.agents


def test_the_aec_form_plays_the_same_game():
    env, rewards = honeyjar_env.env(), {}
    env.reset()
    with pytest.raises(InputError, match="agent_0"):
        env.step(2)
    for agent in env.agent_iter():
        _, rewards[agent], terminated, _, _ = env.last()
        env.step(None if terminated else GOOD[agent])
    assert rewards == race(parallel_env(), 0)[1]
    with pytest.raises(OrderError):
        env.step(0)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        *(
            (GOOD | {"agent_2": bad}, "agent_2")
            for bad in (2, -1, 0.5, "1", None, np.array([1]), 300)
        ),
        ({"agent_0": 1, "agent_2": 0}, "agent_1 is missing"),
        (GOOD | {"bear": 0}, "bear"),
        ([1, 0, 0], "dict"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(actions, message):
    env = parallel_env()
    env.reset()
    with pytest.raises(InputError, match=message):
        env.step(actions)
    assert env.match.rounds == 0
    assert not env.state().any()


def test_numpy_integers_are_ordinary_actions():
    env = parallel_env()
    env.reset()
    env.step({"agent_0": np.int8(1), "agent_1": np.array(1), "agent_2": np.uint64(0)})
    assert env.state().tolist() == [1, 1, 0]


def test_steps_need_a_running_episode():
    env = parallel_env()
    for _ in range(2):
        with pytest.raises(OrderError, match="reset"):
            env.step(GOOD)
        race(env, 0)


@pytest.mark.parametrize(
    "options",
    [
        *({"n_agents": bad} for bad in (1, 2.5, 10**9)),
        *({"r_high": bad} for bad in (0, float("nan"))),
        {"observation": "c"},
        {"n_positions": 1},
        {"max_rounds": 0},
        {"egocentric": "no"},
        {"render_mode": "film"},
        {"n_agent": 3},
        {"seat": 3},
        {"opponents": "bears"},
    ],
)
@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        gymnasium.make("HoneyJar-v0", **options)


def play_seat(env, choose, races):
    spy = Spy(env)
    env.reset(seed=0)
    while len(spy.races) < races:
        if any(env.step(choose(len(spy.races)))[2:4]):
            env.reset()
    return spy.races


def test_round_robin_opponents_leave_the_seat_its_turn():
    in_turn = gymnasium.make("HoneyJar-v0", opponents="round-robin", seat=1)
    assert score(play_seat(in_turn, lambda race: int(race % 3 == 1), 12)).calt == 1


def test_opponents_may_be_objects_functions_and_names():
    opponents = [AlwaysMove(), lambda _: 0, "always_move"]
    mixed = gymnasium.make("HoneyJar-v0", n_agents=4, opponents=opponents)
    assert play_seat(mixed, lambda _: 0, 2) == [{1, 3}] * 2


def test_random_opponents_differ_from_each_other_and_repeat_from_a_seed():
    first, second = (play_seat(gymnasium.make("HoneyJar-v0"), lambda _: 0, 30) for _ in range(2))
    assert first == second
    assert {1} in first
    assert {2} in first


def test_one_opponent_with_a_memory_cannot_fill_two_seats():
    with pytest.raises(InputError, match="separate"):
        gymnasium.make("HoneyJar-v0", opponents=RoundRobin())


@pytest.mark.parametrize("shaping", [None, "queue", "rp"])
def test_fixed_opponents_play_the_same_without_dicts(shaping):
    options = {"n_agents": 5, "shaping": shaping, "max_rounds": 3, "races_per_episode": 2}
    names = ["random", "round_robin", "splitting_ring", "slot_learning"]
    lean = gymnasium.make("HoneyJar-v0", seat=2, opponents=names, **options).unwrapped
    plain = SeatEnv(parallel_env(**options), [NAMED_POLICIES[name]() for name in names], 2)
    assert type(lean) is not SeatEnv
    np.testing.assert_equal(lean.reset(seed=0), plain.reset(seed=0))
    for action in np.random.default_rng(0).integers(0, 2, 300):
        np.testing.assert_equal(step := lean.step(action), plain.step(action))
        if step[3]:
            np.testing.assert_equal(lean.reset(), plain.reset())


def test_each_game_of_a_vector_env_has_opponents_of_its_own():
    envs = gymnasium.make_vec("HoneyJar-v0", 2, "sync", opponents=[RoundRobin(), RoundRobin()])
    races = [play_seat(env, lambda race: int(race % 3 == 0), 7) for env in envs.envs]
    assert races[0] == races[1] == [{race % 3} for race in range(7)]
    with pytest.warns(UserWarning, match="a copy"):
        envs = gymnasium.make_vec("HoneyJar-v0", 2, "sync", n_agents=2, opponents=[QLearner()])
    play_seat(envs.envs[0], lambda _: 1, 3)
    assert [env.unwrapped.opponents["agent_1"].races for env in envs.envs] == [3, 0]


def test_q_learning_opponents_keep_learning():
    learner = QLearner(200)
    races = play_seat(
        gymnasium.make("HoneyJar-v0", n_agents=2, opponents=[learner]), lambda _: 0, 200
    )
    assert learner.races == 200
    assert races[-20:] == [{1}] * 20
    assert learner.table[0, 1][1] == pytest.approx(100)


def test_the_joint_env_sums_the_rewards():
    env = gymnasium.make("HoneyJarJoint-v0", n_positions=2).unwrapped
    env.reset()
    with pytest.raises(InputError, match="3 moves"):
        env.step([1, 1])
    assert env.step(np.array([1, 1, 0]))[1] == pytest.approx(200 / 3)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_keep_their_history_and_go_their_own_way(clone):
    env = gymnasium.make("HoneyJar-v0", observation="type_b", opponents=["random", "q_learning"])
    play_seat(env, lambda _: 1, 5)
    twin = clone(env)
    assert play_seat(twin, lambda _: 0, 20) == play_seat(env, lambda _: 0, 20)[:20]
    for game in (
        parallel_env(observation="type_b", render_mode="human"),
        honeyjar_env.env(observation="type_b").game,
    ):
        race(game, 1)
        twin = clone(game)
        race(game, 0)
        assert twin.reset()[0]["agent_0"].tolist() == [0, 0, 0, 0, 1, 0]
    aec = honeyjar_env.env()
    aec.reset()
    aec.step(1)
    assert clone(aec).agent_selection == "agent_1"


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="this PettingZoo has no registry")
def test_pettingzoo_knows_the_game():
    assert len(pettingzoo.make("parallel", "HoneyJar-v0", n_agents=4).possible_agents) == 4
    assert isinstance(pettingzoo.make("aec", "HoneyJar-v0"), pettingzoo.AECEnv)


def test_a_scalar_env_loads_no_heavy_library():
    code = """
import sys, gymnasium, honeyjar_env
honeyjar_env.env().reset(), gymnasium.make("HoneyJar-v0", opponents="q_learning").reset()
print({"numba", "torch", "ray", "matplotlib", "scipy", "PIL"} & set(sys.modules))"""
    assert python("-c", code).strip() == "set()"


@pytest.mark.parametrize("n", [2, 7, 50, 300])
def test_a_frame_has_one_size_and_shows_history_and_scores(n):
    bare, watched = (honeyjar_v0.parallel_env(n, render_mode="rgb_array") for _ in range(2))
    watched, first = TemporalFairnessMonitor(watched), bare.render()
    for env, runners in ((bare, (0,)), (watched, (0, 1))):
        race(env, *runners), race(env, 1)
    frames = bare.render(), watched.render()
    assert first.shape == frames[0].shape == frames[1].shape
    assert first.shape[0] % 16 == 0
    rows, columns = np.nonzero((frames[0] != frames[1]).any(axis=2))
    assert rows.max() > len(first) - 24
    assert columns.max() > 480
    assert type(honeyjar_v0.raw_env()) is type(honeyjar_v0.env())
