"""`TakeTurns` against its literal rule, under each API, and beside the other features."""

import copy
import json
import pickle
import random
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from helpers import ROOT
from literal_queue import LiteralQueue
from pettingzoo import ParallelEnv
from pettingzoo.test import parallel_api_test
from pettingzoo.utils import parallel_to_aec
from scripted import FLAT, Scripted, ScriptedGym

import honeyjar_env
from honeyjar_env import InputError, parallel_env
from honeyjar_env.wrappers import TakeTurns, TurnTakingReward
from honeyjar_env.wrappers import TemporalFairnessMonitor as Monitor

sys.path.insert(0, str(ROOT / "examples"))
import shared_resources

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ZERO = np.zeros(1, np.float32)


def won_in(step):
    return sorted(step.env.unwrapped.won) or None


def asked_in(step):
    return sorted(step.env.unwrapped.asked)


def monitored(env, n, **options):
    return Monitor(env, agents=range(n), winners=won_in, wants=asked_in, **options)


def turns_in(observations, form):
    if form == "scheduler":
        return dict(enumerate(observations[1:].reshape(-1, 3)))
    pairs = observations.items() if isinstance(observations, dict) else enumerate(observations)
    return {agent: observation[1:] for agent, observation in pairs}


@pytest.mark.parametrize("form", ["parallel", "list", "array", "dict", "scheduler"])
@pytest.mark.parametrize("seed", range(16))
def test_against_the_literal_rule(seed, form):
    rng = random.Random(f"{seed} {form}")
    n = rng.randint(2, 6)
    everyone = list(range(n))
    weights = [rng.choice([1, 1, 2, 5]) for _ in everyone]
    capacity = rng.randint(1, n - 1)
    rules = {"hold": rng.choice([1, 3]), "strength": rng.choice([0, 0.5, 2])}
    rules |= {"slack": rng.choice([0, 0, 0.5, 1]), "patience": rng.choice([None, 1, 2])}
    options = {"capacity": capacity, "weights": np.array(weights) / sum(weights)}
    options["history"] = "episode" if seed % 2 else "match"
    core = Scripted(n) if form == "parallel" else ScriptedGym(n, form)
    env = TakeTurns(monitored(core, n, **options), **rules)
    literal = LiteralQueue(weights, capacity, **rules)
    first = 0

    def some(agents, odds):
        return {agent for agent in agents if rng.random() < odds}

    def check(observations):
        here = core.agents if form == "parallel" else everyone
        assert env.next_in_turn == [agent for agent in literal.order[:capacity] if agent in here]
        for agent, turn in turns_in(observations, form).items():
            assert turn.tolist() == pytest.approx(literal.shown(agent), abs=1e-6)

    for _ in range(5):
        present = core.staying = (some(everyone, 0.8) if form == "parallel" else None) or everyone
        reset_seed = rng.choice([None, None, rng.randrange(99)])
        is_new_match = rng.random() < 0.2
        if seed % 2:
            first = (first if reset_seed is None else reset_seed) % n
            literal = LiteralQueue(weights, capacity, **rules, first=first)
            first += 1
        elif is_new_match:
            literal = LiteralQueue(weights, capacity, **rules)
        literal.reset(present)
        check(env.reset(seed=reset_seed, options={"new_match": is_new_match})[0])
        for left in reversed(range(rng.randint(1, 25))):
            obeying = set(env.next_in_turn) & set(present)
            core.won = obeying if rng.random() < 0.4 else some(present, capacity / n)
            core.asked = some(present, 0.8)
            shared = rng.choice([None, -1.0, 2.0])
            core.paid = [shared or rng.choice([-2.0, 0.0, 1.5]) for _ in everyone]
            if form == "parallel" and rng.random() < 0.2:
                present = some(everyone, 0.7) | {min(present)}
            core.staying = present if left else []
            observations, rewards, *_ = env.step({})
            paid = core.paid[0] if form == "scheduler" else core.paid
            expected = literal.step(core.won, core.asked, paid, core.staying)
            if isinstance(rewards, dict):
                expected = {agent: expected[agent] for agent in rewards}
            assert rewards == pytest.approx(expected)
            check(observations)
            if rng.random() < 0.1:  # a new wrapper goes on from a checkpoint
                state = json.loads(json.dumps(env.state_dict()))
                env = TakeTurns(env.monitor, **rules)
                env.load_state_dict(state)


@pytest.mark.parametrize("seed", range(12))
def test_agents_who_go_when_they_are_shown_a_one_are_never_fined_and_get_fair_shares(seed):
    rng = random.Random(seed)
    n = rng.randint(2, 8)
    weights = np.array([rng.choice([1, 2, 3]) for _ in range(n)])
    options = {"capacity": rng.randint(1, n - 1), "merge_repeats": seed % 2 == 0}
    core = Scripted(n)
    monitor = monitored(core, n, weights=weights / weights.sum(), **options)
    env = TakeTurns(monitor, slack=seed % 3)
    observations, _ = env.reset()
    core.asked = set(range(n))
    for _ in range(2000):
        core.won = {agent for agent, observation in observations.items() if observation[1] == 1}
        core.paid = [float(agent in core.won) for agent in range(n)]
        observations, rewards, *_ = env.step({})
        assert list(rewards.values()) == core.paid
    assert monitor.service().min_fair_share > 0.9
    assert monitor.service().utilization == 1


def test_the_monitor_sees_the_envs_own_rewards_and_each_function_is_called_once():
    calls = []
    monitor = Monitor(
        shared_resources.Radio(),
        winners=lambda step: calls.append("winners") or step.env.senders,
        wants=lambda step: calls.append("wants") or list(step.rewards),
        capacity=1,
    )
    envs = TakeTurns(monitor), TakeTurns(shared_resources.radio(), rewards=False)
    totals = []
    for env in envs:
        env.reset()
        greedy = {agent: int(agent == "agent_0") for agent in env.agents}
        totals.append(sum(env.step(greedy)[1]["agent_0"] for _ in range(10)))
    assert calls == ["winners", "wants"] * 10
    assert totals[0] < 1
    assert totals[1] == 10
    assert monitor.service().mean_reward == 1


def test_the_queue_moves_while_the_monitor_is_paused():
    env = TakeTurns(shared_resources.fading())
    env.reset()
    with env.monitor.paused():
        env.step(0)
    assert (env.next_in_turn, env.monitor.scores().races) == ([1], 0)


@pytest.mark.parametrize(
    ("space", "keys"),
    [
        (spaces.Box(0, 9, (2,), np.int64), None),
        (spaces.Box(0, 1, (2,), np.float64), None),
        (spaces.Dict(action_mask=spaces.MultiBinary(3), seen=FLAT), {"action_mask", "seen"}),
        (spaces.Box(0, 255, (4, 4, 3), np.uint8), {"observation"}),
        (spaces.Discrete(3), {"observation"}),
    ],
)
def test_observation_spaces(space, keys):
    env = TakeTurns(monitored(Scripted(3, space), 3, capacity=1))
    observation = env.reset()[0][1]
    assert env.observation_space(1).contains(observation)
    assert list(observation["turn"] if keys else observation[2:]) == [0, 0.5, 0]
    assert not keys or set(observation) == keys | {"turn"}


def test_agents_who_are_not_scored_keep_their_observations():
    env = TakeTurns(shared_resources.grid(agents=["agent_3", "agent_1"]))
    observations, _ = env.reset()
    assert [len(observation) for observation in observations.values()] == [4, 7, 4, 7]
    assert env.next_in_turn == ["agent_3"]


def test_a_scheduler_in_a_parallel_env_sees_the_whole_queue():
    core = Scripted(1)
    monitor = Monitor(core, agents=["a", "b", "c"], winners=lambda _: "a", capacity=1)
    env = TakeTurns(monitor)
    assert env.reset()[0][0].shape == (10,)
    core.paid = [2.0]
    assert [env.step({})[1][0] for _ in range(2)] == pytest.approx([2, -0.999])


def test_an_autoreset_below_the_monitor_starts_a_new_queue():
    core = gymnasium.wrappers.Autoreset(shared_resources.Fading())
    monitor = Monitor(core, agents=range(4), winners=lambda _: 0, capacity=1, history="episode")
    env = TakeTurns(monitor)
    env.reset(seed=2)
    for _ in range(101):
        observation, *_ = env.step(0)
    assert env.next_in_turn == [3]
    assert not observation[6::3].any()


@pytest.mark.parametrize("name", ["HoneyJarTuple-v0", "HoneyJarJoint-v0", "HoneyJar-v0"])
def test_in_our_game_the_queue_moves_once_a_race(name):
    game = gymnasium.make(name, n_agents=2, disable_env_checker=True)
    if name == "HoneyJar-v0":
        game = gymnasium.make(name, n_agents=2, opponents=lambda _: 0)
    env = TakeTurns(Monitor(game, capacity=1))
    action = 1 if name == "HoneyJar-v0" else np.array([1, 0])
    seen = []
    for _ in range(2):
        env.reset()
        for _ in range(2):
            observation, reward, *_ = env.step(action)
            assert env.observation_space.contains(observation)
            seen.append((np.sum(reward), *env.next_in_turn))
    fined = pytest.approx(-49.95)
    assert seen == [(0, "agent_0"), (100, "agent_1"), (0, "agent_1"), (fined, "agent_1")]


@pytest.mark.parametrize(
    "make",
    [shared_resources.radio, shared_resources.grid, lambda: Monitor(parallel_env(), capacity=1)],
)
def test_pettingzoos_api_test(make):
    env = TakeTurns(make())
    parallel_api_test(env, 150)
    assert isinstance(env, ParallelEnv)


def test_gymnasiums_checker():
    game = gymnasium.make("HoneyJarJoint-v0", history="episode", races_per_episode=3)
    for monitor in (shared_resources.fading(history="episode"), Monitor(game, capacity=1)):
        env = TakeTurns(monitor, slack=1)
        check_env(env, skip_render_check=True)
    assert gymnasium.make(env.spec).state_dict()["options"]["slack"] == 1


class Subclass(TakeTurns):
    def front(self):
        return self.next_in_turn[0]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("kind", [TakeTurns, Subclass])
def test_each_copy_has_a_queue_of_its_own(kind, clone):
    env = kind(Monitor(parallel_env(2, n_positions=2), capacity=1))
    env.reset()
    other = clone(env)
    other.step({"agent_0": 1, "agent_1": 0})
    assert isinstance(other, kind)
    assert (env.next_in_turn, other.next_in_turn) == (["agent_0"], ["agent_1"])
    assert (env.monitor.scores().races, other.monitor.scores().races) == (0, 1)


@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda: Monitor(parallel_to_aec(parallel_env()), capacity=1), "aec_to_parallel"),
        (lambda: Monitor(honeyjar_env.vector_env(2), capacity=1), "queue of its own"),
        (lambda: Monitor(parallel_env()), "capacity="),
        (lambda: Monitor(Scripted(2), winners="top_return", capacity=1), "positive_reward"),
        (parallel_env, "TemporalFairnessMonitor"),
        (lambda: gymnasium.Wrapper(shared_resources.fading()), "below the monitor"),
    ],
)
def test_what_is_refused(make, advice):
    with pytest.raises(InputError, match=advice):
        TakeTurns(make())


@pytest.mark.parametrize(
    "option", [{"hold": 0}, {"strength": -1}, {"slack": np.nan}, {"patience": 0}, {"rewards": 0}]
)
def test_bad_options(option):
    with pytest.raises(InputError, match=next(iter(option))):
        TakeTurns(shared_resources.radio(), **option)


def test_vector_rewards_are_refused():
    core = Scripted(2)
    core.won, core.asked, core.paid = {0}, {1}, [np.ones(2)] * 2
    env = TakeTurns(monitored(core, 2, capacity=1))
    env.reset()
    with pytest.raises(InputError, match="vector rewards"):
        env.step({})


def test_our_shaping_points_to_take_turns():
    with pytest.raises(InputError, match="TakeTurns"):
        TurnTakingReward(shared_resources.Radio(), "queue")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda state: state["queue"]["order"].reverse(), "damaged"),
        (lambda state: state["monitor"].update(checksum=""), "damaged"),
        (lambda state: state.update(version=99), "upgrade"),
        (lambda state: state.update(state["monitor"]), "load_state_dict"),
        (lambda s: s.update(TakeTurns(shared_resources.fading(), hold=2).state_dict()), "hold=2"),
    ],
)
def test_a_bad_state_changes_nothing(damage, message):
    env = TakeTurns(shared_resources.fading())
    env.reset()
    state = env.state_dict()
    env.step(0)
    before = env.state_dict()
    damage(state)
    with pytest.raises(InputError, match=message):
        env.load_state_dict(state)
    assert env.state_dict() == before


def radio(n=4, **options):
    core = Scripted(n)
    core.won, core.asked, core.paid = set(), set(range(n)), [0.0] * n
    return core, TakeTurns(monitored(core, n, capacity=1), **options)


@pytest.mark.parametrize("n", [4, 40])
def test_an_agent_that_never_comes_is_excused_as_the_rule_says(n):
    core, env = radio(n)
    literal = LiteralQueue([1] * n, 1, 1, 0.5, 0, None)
    env.reset()
    for _ in range(1500):
        core.won = set(env.next_in_turn) - {1}
        core.paid = [float(agent in core.won) for agent in range(n)]
        env.step({})
        literal.step(core.won, core.asked, core.paid, None)
        assert env.next_in_turn == literal.order[:1]
    assert env.metrics(["min_fair_share"]) == {"min_fair_share": 0}
    assert env.service().utilization > 0.9


def test_a_checkpoint_in_a_stall_goes_on_as_if_nothing_had_happened():
    env, second = radio()[1], radio()[1]
    env.reset(), second.reset()
    for _ in range(15):
        env.step({})
    second.load_state_dict(json.loads(json.dumps(env.state_dict())))
    for _ in range(60):
        env.step({}), second.step({})
        assert env.next_in_turn == second.next_in_turn
    assert env.next_in_turn == [3]


def test_the_queue_shows_beside_an_action_mask_and_in_the_state():
    masked = spaces.Dict(observation=FLAT, action_mask=spaces.MultiBinary(2))
    env = TakeTurns(monitored(Scripted(2, masked), 2, capacity=1))
    seen = env.reset()[0]
    assert [seen[agent]["observation"][1:].tolist() for agent in (0, 1)] == [[1, 0, 0], [0, 1, 0]]
    assert env.observation_space(0).contains(seen[0])
    game = TakeTurns(Monitor(parallel_env(2), capacity=1))
    game.reset()
    assert game.state()[-6:].tolist() == [1, 0, 0, 0, 1, 0]
    assert game.state_space.contains(game.state())


@pytest.mark.parametrize("form", [np.float32, lambda x: np.float32([x]), lambda x: [x], int])
def test_a_fine_keeps_the_form_of_the_reward(form):
    core, env = radio(2)
    env.reset()
    core.won, core.paid = {1}, [form(0), form(1)]
    fined = env.step({})[1][1]
    assert np.shape(fined) == np.shape(form(1))
    assert np.all(np.asarray(fined) == 0)
    assert getattr(fined, "dtype", None) == getattr(form(1), "dtype", None)


def test_next_in_turn_has_the_ids_of_the_env_under_new_names():
    env = TakeTurns(Monitor(Scripted(2), agents=["Ann", "Bo"], winners=won_in, capacity=1))
    env.reset()
    assert env.next_in_turn == [0]


def test_the_queue_follows_an_env_that_restarts_itself_and_a_reset_of_the_monitor():
    class Restarting(Scripted):
        def step(self, actions):
            observations, rewards, ends, *rest = super().step(actions)
            return observations, rewards, dict.fromkeys(ends, True), *rest

    core = Restarting(3)
    core.won, core.asked, core.paid = set(), {0, 1, 2}, [0.0] * 3
    env = TakeTurns(monitored(core, 3, capacity=1, history="episode"))
    env.reset()
    for front in (1, 2, 0):
        assert env.step({})[0][front][1] == 1
    env.reset()  # the episode that began by itself has had no step
    assert env.next_in_turn == [0]
    env.monitor.reset(seed=2)
    assert env.next_in_turn == [2]


def test_a_monitor_above_scores_the_envs_own_rewards():
    core, env = radio(2)
    above = Monitor(env, winners="positive_reward", capacity=1)
    above.reset()
    core.won, core.paid = {1}, [0.0, 1.0]
    assert above.step({})[1][1] <= 0
    assert above.metrics(["utilization", "mean_reward"]) == {"utilization": 1, "mean_reward": 1}


def test_a_gymnasium_env_is_explained_through_its_wrappers():
    env = TakeTurns(Monitor(gymnasium.make("HoneyJarJoint-v0", n_positions=2), capacity=1))
    for _ in range(90):
        env.reset()
        env.step([int(f"agent_{seat}" in env.next_in_turn) for seat in range(3)])
    assert honeyjar_env.explain(gymnasium.Wrapper(env)).verdict == "turn-taking"
