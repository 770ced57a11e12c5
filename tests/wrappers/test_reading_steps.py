"""The monitor reads each step of someone else's env once, and assumes no more than its API says."""

import copy
import pickle
import threading
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import ClassVar

import gymnasium
import numpy as np
import pandas
import pytest
from gymnasium import spaces
from helpers import close, race
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils import aec_to_parallel, parallel_to_aec

from honeyjar_env import (
    FairnessTracker,
    InputError,
    VectorFairnessTracker,
    parallel_env,
    read_log,
    score,
)
from honeyjar_env.analysis.verdict import explain
from honeyjar_env.experiments import compare
from honeyjar_env.wrappers import Step
from honeyjar_env.wrappers import TemporalFairnessMonitor as Monitor

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Desk(ParallelEnv):
    """Each agent's reward is its action, converted by `reward_of`."""

    metadata: ClassVar = {"is_parallelizable": True}
    render_mode = None

    def __init__(self, agents="ab", reward_of=float, length=1000):
        self.possible_agents, self.reward_of, self.length = list(agents), reward_of, length

    def reset(self, seed=None, options=None):
        self.agents, self.now, self.holders = self.possible_agents[:], 0, []
        return dict.fromkeys(self.agents, 0), {agent: {} for agent in self.agents}

    def step(self, actions):
        self.now += 1
        agents = self.agents
        self.holders = [agent for agent in agents if actions[agent]]
        rewards = {agent: self.reward_of(actions[agent]) for agent in agents}
        ends = dict.fromkeys(agents, self.now == self.length)
        self.agents = [] if self.now == self.length else agents
        infos = {agent: {} for agent in agents}
        return dict.fromkeys(agents, self.now), rewards, dict.fromkeys(agents, False), ends, infos


def play(env, sequence):
    """Lets the agent with each letter take a step alone, in a parallel or an AEC env."""
    env.reset()
    for letter in sequence:
        actions = {agent: int(agent == letter) for agent in env.possible_agents}
        if isinstance(env, AECEnv):
            for action in actions.values():
                env.step(action)
        else:
            env.step(actions)
    return env


def wins(env):
    return {agent: own.wins for agent, own in env.scores().per_agent.items()}


def test_a_step_stays_a_tuple_of_seven():
    step = Step({}, {}, {}, {}, {}, False, None)
    assert (len(step), step.actions, step.observations) == (7, None, None)
    assert Step(*step, actions=1).actions == 1
    assert pickle.loads(pickle.dumps(Step(*step, actions=1))).actions == 1
    assert step._replace(episode_over=True).episode_over


@pytest.mark.parametrize("api", [lambda env: env, parallel_to_aec], ids=["parallel", "aec"])
def test_each_function_is_called_once_with_the_actions_and_observations(api):
    seen = []

    def note(step):
        seen.append((dict(step.actions), dict(step.observations)))
        return ["a"]

    play(Monitor(api(Desk()), winners=note, capacity=1, wants=note), "ab")
    first, second = ({"a": 1, "b": 0}, {"a": 1, "b": 1}), ({"a": 0, "b": 1}, {"a": 2, "b": 2})
    assert seen == [first, first, second, second]


def test_an_aec_env_is_not_observed_unless_a_function_asks():
    aec = parallel_to_aec(Desk())
    aec.observe = None
    assert wins(play(Monitor(aec, winners="positive_reward"), "aba")) == {"a": 2, "b": 1}


@pytest.mark.parametrize(
    "api", [lambda env: env, parallel_to_aec, lambda env: aec_to_parallel(parallel_to_aec(env))]
)
def test_the_first_example_of_the_guide_works_under_pettingzoos_conversions(api):
    env = Monitor(api(Desk()), winners=lambda step: step.env.unwrapped.holders, capacity=1)
    assert play(env, "abab").service().in_turn == 1


@pytest.mark.parametrize("api", [lambda env: env, parallel_to_aec], ids=["parallel", "aec"])
def test_vector_rewards_need_a_function(api):
    def desk():
        return api(Desk(reward_of=lambda action: np.array([action, -0.1])))

    returns = []

    def first_objective(step):
        returns.append(step.returns["a"].tolist())
        return [agent for agent, reward in step.rewards.items() if reward[0] > 0]

    env = play(Monitor(desk(), winners=first_objective), "aaab")
    assert env.metrics(["races", "equality"]) == {"races": 4, "equality": 0.75}
    assert returns[1] == [2, -0.2]
    for preset in ("top_return", "positive_reward"):
        with pytest.raises(InputError, match="rewards are vectors"):
            play(Monitor(desk(), winners=preset), "a")


@pytest.mark.parametrize("reward_of", [bool, np.float32, Fraction, lambda a: np.array([[a]])])
def test_any_kind_of_single_number_is_a_reward(reward_of):
    env = play(Monitor(Desk(reward_of=reward_of), winners="positive_reward"), "aaab")
    assert env.metrics("equality") == {"equality": 0.75}


@pytest.mark.parametrize("reward", [None, float("nan")])
def test_a_reward_that_is_no_number_is_refused(reward):
    with pytest.raises(InputError, match="reward of 'a'"):
        play(Monitor(Desk(reward_of=lambda _: reward), winners="positive_reward"), "a")


def test_an_env_needs_the_parallel_api_but_not_its_class():
    members = {name: value for name, value in vars(Desk).items() if not name.startswith("__a")}
    puffer = type("Puffer", (), members | {"observation_space": lambda self, agent: None})
    assert wins(play(Monitor(puffer(), winners="positive_reward"), "aba")) == {"a": 2, "b": 1}


class Absorbing(Desk):
    """Agent "a" terminates in step 2, but stays listed. Later it may be left out of the flags."""

    def __init__(self, flags):
        super().__init__("abc", length=6)
        self.flags = flags

    def step(self, actions):
        observations, rewards, terminations, truncations, infos = super().step(actions)
        terminations["a"] = self.now >= 2
        if self.flags == "only the finished":
            terminations = {"a": True} if self.now == 2 else {}
        return observations, rewards, terminations, truncations, infos


@pytest.mark.parametrize("flags", ["all", "only the finished"])
def test_a_finished_agent_wants_nothing_and_ends_no_episode(flags):
    env = Monitor(Absorbing(flags), winners="positive_reward", capacity=1, history="episode")
    play(env, "abcbcb")
    assert [own.wanted for own in env.service().per_agent.values()] == [2, 6, 6]


def test_scored_agents_who_have_all_left_want_nothing():
    class Leaving(Desk):
        def step(self, actions):
            result = super().step(actions)
            self.agents = ["c"]
            return result

    env = Monitor(Leaving("abc"), winners="positive_reward", agents=["a", "b"], capacity=1)
    assert [own.wanted for own in play(env, "acc").service().per_agent.values()] == [1, 1]


class Draw(AECEnv):
    """Each agent moves once, and then both get 5. The dead steps leave `rewards` as they are."""

    metadata: ClassVar = {}
    possible_agents = ("a", "b")

    def reset(self, seed=None, options=None):
        self.agents, self.agent_selection = ["a", "b"], "a"
        self.rewards, self.infos = {"a": 0.0, "b": 0.0}, {"a": {}, "b": {}}
        self.terminations, self.truncations = ({"a": False, "b": False} for _ in range(2))

    def step(self, action):
        agent = self.agent_selection
        if self.terminations[agent]:
            self.agents.remove(agent)
            for table in (self.rewards, self.terminations, self.truncations, self.infos):
                del table[agent]
        elif agent == "b":
            self.rewards, self.terminations = {"a": 5.0, "b": 5.0}, {"a": True, "b": True}
        self.agent_selection = "b" if agent == "a" else "a"


def test_rewards_that_stay_through_the_dead_steps_count_once():
    env = Monitor(Draw(), winners="top_return")
    for _ in range(3):
        env.reset()
        for action in (0, 0, None, None):
            env.step(action)
    scores = env.metrics(["races", "tie_rate", "equality"])
    assert scores == {"races": 3, "tie_rate": 1, "equality": 1}


class Listed(gymnasium.Env):
    """The action is the index of the agent who gets 1 in the list of rewards."""

    observation_space = spaces.Discrete(1)

    def __init__(self, names, length=0, **attributes):
        self.names, self.length = names, length
        self.action_space = spaces.Dict({name: spaces.Discrete(2) for name in names})
        vars(self).update(attributes)

    def reset(self, *, seed=None, options=None):
        self.now = 0
        return 0, {}

    def step(self, action):
        self.now += 1
        rewards = [float(seat == action) for seat in range(len(self.names))]
        return 0, rewards, self.now == self.length, False, {}


def serve(env, actions):
    env.reset()
    for action in actions:
        env.step(action)
    return env


def test_the_given_agents_order_the_rewards_where_a_dict_space_has_sorted_them():
    names = ["north", "east", "west"]
    env = serve(Monitor(Listed(names), winners="positive_reward", agents=names), [0, 0, 1])
    assert wins(env) == {"north": 2, "east": 1, "west": 0}
    unordered = Listed(
        names, action_space=spaces.Dict(dict.fromkeys(sorted(names), spaces.Discrete(2)))
    )
    with pytest.raises(InputError, match="order is unknown: pass agents="):
        serve(Monitor(unordered, winners="positive_reward"), [0])


@pytest.mark.parametrize("weights", [None, [0.12] + [0.08] * 11])
def test_numbered_agents_of_a_dict_space_are_in_the_order_of_their_numbers(weights):
    names = [f"agent_{seat}" for seat in range(12)]
    weights = weights and weights[-2:] + weights[:-2]
    env = serve(Monitor(Listed(names), winners="positive_reward", weights=weights), [2])
    assert wins(env)["agent_2"] == 1
    assert env.scores().per_agent["agent_2"].target_share == pytest.approx(
        0.12 if weights else 1 / 12
    )


@dataclass
class Robot:
    battery: int = 0


@pytest.mark.parametrize("agents", [[Robot(), Robot()], 2, np.zeros((2, 2)), [1], {0: (1, 1)}])
def test_a_gymnasium_envs_attribute_agents_may_hold_anything(agents):
    env = Listed([0, 1], agents=agents, action_space=spaces.MultiDiscrete([2, 2]))
    env = serve(Monitor(env, winners="positive_reward", agents=[0, 1], capacity=1), [1, 1])
    assert env.service().per_agent[0].wanted == 2


def test_one_reward_vector_for_all_is_not_taken_for_a_reward_for_each():
    env = Listed(["a_0", "a_1"], reward_space=spaces.Box(0, 1, (2,)))
    with pytest.raises(InputError, match="rewards are vectors"):
        serve(Monitor(env, winners="positive_reward"), [0])
    assert wins(serve(Monitor(env, winners=lambda step: step.actions), [1])) == {"a_0": 0, "a_1": 1}


def test_the_step_in_which_an_autoreset_wrapper_resets_is_no_step():
    env = gymnasium.wrappers.Autoreset(Listed(["a_0", "a_1"], length=2))
    env = serve(Monitor(env, winners="positive_reward", capacity=1), [0, 1, 0, 0, 1])
    close(env.service(), {"utilization": 1, "max_delay": 1})


def test_matches_of_our_game_that_never_finish_draw_one_warning():
    env = Monitor(
        gymnasium.make("HoneyJar-v0", n_positions=2, races_per_episode=9, history="episode")
    )
    with pytest.warns(UserWarning, match="lower races_per_episode") as warned:
        for _ in range(9):
            serve(env, [1, 1])
    assert len(warned) == 1


def best_at_the_end(step):
    return max(step.returns, key=step.returns.get) if step.episode_over else None


@pytest.mark.parametrize("winners", ["top_return", best_at_the_end])
def test_a_reset_in_mid_episode_ends_it_and_it_counts(winners):
    env = Monitor(Listed(["a_0", "a_1"], length=2), winners=winners, log_to="log.csv")
    for _ in range(9):
        serve(env, [0, 0]), serve(env, [1]), serve(env, [])
    assert env.scores() == score("AB" * 9) == read_log("log.csv").scores()


@pytest.mark.parametrize("as_env", [lambda env: env, parallel_to_aec])
def test_an_episode_that_a_reset_ends_is_the_last_finished_one(as_env):
    env = Monitor(as_env(Desk()), winners="positive_reward", history="episode")
    play(play(env, "abab"), "a")
    assert env.scores() == score("ABAB")


def test_a_paused_or_rolled_back_episode_is_not_ended_by_the_next_reset():
    env = play(Monitor(Desk(), winners="top_return"), "")
    saved = env.state_dict()
    with env.paused():
        play(env, "a")
    play(env, "b").load_state_dict(saved)
    assert play(env, "").scores().races == 0


def test_a_copy_of_a_monitor_reads_its_own_env():
    desk = Desk()
    held = {"env": desk}
    first = Monitor(
        desk, winners=lambda _: desk.holders, capacity=1, wants=lambda _: held["env"].holders
    )
    second = copy.deepcopy(first)
    play(first, "ab"), play(second, "aaa")
    assert (wins(first), wins(second)) == ({"a": 1, "b": 1}, {"a": 3, "b": 0})
    assert second.service().per_agent["b"].wanted == 0
    assert type(second.env) is Desk


DESK = Desk()


def holders_of_the_global_desk(step):
    return DESK.holders


COPIERS = [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))]


class Holder:
    desk = Desk()


class Rebuilt(Desk, gymnasium.utils.EzPickle):
    def __init__(self):
        gymnasium.utils.EzPickle.__init__(self)
        super().__init__()
        self.world = {"holder": "a"}


@pytest.mark.parametrize("copier", COPIERS)
def test_a_function_that_reads_a_global_env_follows_the_copy(copier):
    second = copier(copier(Monitor(DESK, winners=holders_of_the_global_desk)))
    assert wins(play(second, "bba")) == {"a": 1, "b": 2}


def test_a_function_that_holds_a_lock_but_no_env_is_shared():
    lock = threading.Lock()
    second = copy.deepcopy(Monitor(Desk(), winners=lambda step: lock and step.env.holders))
    assert wins(play(second, "b")) == {"a": 0, "b": 1}


@pytest.mark.parametrize("copier", COPIERS)
def test_a_function_that_cannot_follow_the_copy_is_refused(copier):
    lock, desk, rebuilt = threading.Lock(), Desk(), Rebuilt()
    world = rebuilt.world
    for monitor in [
        Monitor(desk, winners=lambda step: lock and desk.holders),
        Monitor(Holder.desk, winners=lambda step: Holder.desk.holders),
        Monitor(rebuilt, winners=lambda step: world["holder"]),
    ]:
        with pytest.raises(InputError, match=r"read step\.env"):
            copier(monitor)


def test_a_rebuild_from_a_spec_reads_its_own_env_or_is_refused():
    game = gymnasium.make("HoneyJarTuple-v0", n_agents=2, n_positions=2)
    core = game.unwrapped
    with pytest.raises(InputError, match=r"read step\.env"):
        Monitor(game, winners=lambda step: core.n_agents - 1).spec.make()
    rebuilt = Monitor(game, winners=lambda step: step.actions.index(1)).spec.make()
    rebuilt.reset()
    rebuilt.step((0, 1))
    assert wins(rebuilt) == {"agent_0": 0, "agent_1": 1}


@pytest.mark.parametrize("sequence", ["a", "b"])
@pytest.mark.parametrize("as_answer", [list, np.array])
@pytest.mark.parametrize("option", ["winners", "wants"])
def test_a_mask_of_integers_among_two_agents_is_refused(option, as_answer, sequence):
    options = {
        "winners": "positive_reward",
        option: lambda step: as_answer([*step.actions.values()]),
    }
    env = Monitor(Desk(), capacity=1, **options)
    with pytest.raises(InputError, match="booleans for a mask"):
        play(env, sequence)
    assert env.scores().races == 0


def test_a_list_of_seats_may_name_both_of_two_agents():
    tracker = FairnessTracker(2)
    for row in ([0, 1], [1, 1]):
        tracker.update(np.flatnonzero(row))
    assert tracker.scores() == score("B{AB}")


@pytest.mark.parametrize("capacity", [None, 1])
@pytest.mark.parametrize("reward_of", [lambda action: 1.0, lambda action: action - 1.0])
def test_positive_reward_gives_no_score_while_it_cannot_tell_a_winner(reward_of, capacity):
    def monitor(**options):
        return Monitor(
            Desk("ab", reward_of), winners="positive_reward", capacity=capacity, **options
        )

    env = monitor(log_to="runs/0")
    with pytest.warns(UserWarning) as warned:
        assert set(play(env, "ab" * 20).metrics()) <= {
            prefix + key for prefix in ("", "recent_") for key in ("races", "mean_reward")
        }
    assert "cannot tell who wins" in str(warned[-1].message)
    assert np.isnan(env.scores().tie_rate)
    assert explain(env).verdict == "winners unknown"
    restored = monitor()
    restored.load_state_dict(env.state_dict())
    assert "calt" not in restored.metrics()
    if capacity or env.scores().races:
        for read in (read_log, compare):
            with pytest.raises(InputError, match="cannot tell who wins"):
                read("runs")
    env.unwrapped.reward_of = float
    assert "calt" in play(env, "ab").metrics(["calt"])


def test_an_agent_that_is_left_out_of_the_rewards_has_the_reward_0():
    class OnlyCosts(Desk):
        def step(self, actions):
            observations, rewards, *rest = super().step(actions)
            return observations, {agent: -1.0 for agent in rewards if not actions[agent]}, *rest

    assert wins(play(Monitor(OnlyCosts("abc", length=2), winners="top_return"), "bb"))["b"] == 1


def test_agents_in_a_set_have_one_order_and_a_list_of_weights_needs_it_given():
    desk = Desk()
    desk.possible_agents = {"west", "east", "north"}
    assert list(wins(Monitor(desk, winners="top_return"))) == ["east", "north", "west"]
    with pytest.raises(InputError, match="pass agents="):
        Monitor(desk, winners="top_return", weights=[0.5, 0.25, 0.25])


@pytest.mark.parametrize("agents", [None, ["a", "c"], ["ann", "bo", "cy"]])
def test_a_mask_of_booleans_marks_the_envs_agents(agents):
    def mask(step):
        return np.array(list(step.actions.values())) > 0

    env = play(Monitor(Desk("abc"), winners=mask, agents=agents), "ccca" * 9)
    counts = list(wins(env).values())
    assert (counts[0], counts[-1]) == (9, 27)


def test_the_scores_in_the_infos_are_current_after_every_step():
    keys = ["races", "cadence"]
    envs = [Monitor(Desk(), winners="positive_reward", info_keys=keys)]
    envs += [Monitor(Desk(), winners="positive_reward", info_keys="delay", capacity=1)]
    for env in envs:
        env.reset()
        for actions in ((1, 0), (0, 0), (0, 0), (0, 1)):
            info = env.step(dict(zip("ab", actions, strict=True)))[4]["a"]
            assert info == env.metrics(list(info))


@given(
    seed=st.integers(0, 10**6),
    history=st.sampled_from(["match", "episode"]),
    merge_repeats=st.booleans(),
    capacity=st.sampled_from([None, 1, 2]),
)
def test_a_log_that_is_written_step_by_step_equals_one_written_in_batches(
    tmp_path_factory, seed, history, merge_repeats, capacity
):
    folder = tmp_path_factory.mktemp("logs")
    options = {"history": history, "merge_repeats": merge_repeats, "capacity": capacity}
    one = FairnessTracker(3, log_to=folder / "one", **options)
    many = VectorFairnessTracker(1, 3, log_to=folder / "many", **options)
    random = np.random.default_rng(seed)
    won = np.zeros(3, bool)
    for _ in range(30):
        won = won if random.random() < 0.4 else random.random(3) < 0.4
        done, over = random.random(2) < (0.15, 0.9)
        wanted = random.random(3) < 0.7 if capacity else None
        one.update(np.flatnonzero(won)[::-1], done, None, over, wanted)
        many.update(won[None], [done], None, [over], None if wanted is None else wanted[None])
        if random.random() < 0.2:
            one.scores()
    assert one.log_path.read_text() == many.log_path.read_text()


def test_each_race_is_in_the_log_at_once():
    env = play(Monitor(Desk(), winners="positive_reward", log_to="log.csv"), "abb")
    assert read_log("log.csv").scores() == score("ABB") == env.scores()


def test_a_match_of_our_game_with_a_paused_race_is_not_logged_as_finished():
    game = parallel_env(2, n_positions=2, races_per_episode=2, history="episode")
    env = Monitor(game, capacity=1, log_to="log.csv")
    race(env, 0)
    env.reset()
    with env.paused():
        env.step({"agent_0": 0, "agent_1": 1})
    env.step({"agent_0": 0, "agent_1": 1})
    assert Path("log.csv").read_text().count("end") == 1
    assert read_log("log.csv").scores() == env.scores() == score("AA", 2)


@pytest.mark.parametrize("form", [dict, pandas.Series])
def test_values_with_labels_are_read_by_them_in_any_order(form):
    served = form({"c": True, "b": False, "a": False})
    asking = form({"c": True, "b": True, "a": False})
    numbers = form({"c": 3.0, "b": 2.0, "a": 1.0})
    weights = form({"c": 0.5, "b": 0.3, "a": 0.2})
    functions = {"winners": lambda _: served, "wants": lambda _: asking}
    env = Monitor(Desk("abc"), capacity=1, amounts=lambda _: numbers, weights=weights, **functions)
    env.reset()
    env.step(dict.fromkeys("abc", 0))
    tracker = FairnessTracker(3, agents="abc", capacity=1, weights=weights)
    tracker.update(served, rewards=numbers, wanted=asking, amounts=numbers)
    for service in (env.service(), tracker.service()):
        assert service.column("received").tolist() == [0, 0, 3]
        assert service.column("due").tolist() == pytest.approx([0, 3 * 3 / 8, 3 * 5 / 8])
    assert tracker.state_dict()["games"][0]["running"]["pay"] == [1, 2, 3]
    frame = pandas.DataFrame({"winner": list("abc")})
    for scores in (score("abc", weights=weights), read_log(frame, weights=weights).scores()):
        assert scores.per_agent["c"].target_share == 0.5


def test_a_series_without_labels_is_a_list_by_seat():
    scores = score("abc", weights=pandas.Series([0.5, 0.3, 0.2]))
    assert scores.per_agent["a"].target_share == 0.5


def test_some_agents_of_our_game_are_scored_by_their_own_weights():
    game = parallel_env(3, weights=[0.2, 0.6, 0.2])
    monitor = Monitor(game, agents=["agent_1", "agent_2"])
    for seat in (1, 1, 1, 2):
        race(monitor, seat)
    assert monitor.scores().column("target_share") == pytest.approx([0.75, 0.25])
    assert monitor.scores().wpe == pytest.approx(1)
