"""The service scores, in every tracker, monitor, log and checkpoint."""

import json
import tempfile
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import close, race
from hypothesis import given, settings
from hypothesis import strategies as st
from interrupting import at_line, interrupt
from pettingzoo import ParallelEnv
from pettingzoo.utils import parallel_to_aec
from schedulers import literal_service, schedule

import honeyjar_env
from honeyjar_env import FairnessTracker, InputError, VectorFairnessTracker, parallel_env, read_log
from honeyjar_env.agents import play
from honeyjar_env.metrics.scores import SERVICE_KEYS
from honeyjar_env.wrappers import TemporalFairnessMonitor as Monitor


def seats(flags):
    return set(np.flatnonzero(flags).tolist())


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(2, 5),
    history=st.sampled_from(["match", "episode"]),
    merge_repeats=st.booleans(),
    has_weights=st.booleans(),
    has_demand=st.booleans(),
    has_over=st.booleans(),
)
def test_both_trackers_and_their_logs_equal_the_definitions(
    seed, n, history, merge_repeats, has_weights, has_demand, has_over
):
    random = np.random.default_rng(seed)
    capacity = int(random.integers(1, n + 1))
    weights = random.dirichlet(np.ones(n)).tolist() if has_weights else None
    options = {"history": history, "merge_repeats": merge_repeats, "weights": weights}
    options |= {"capacity": capacity, "window": 12}
    with tempfile.TemporaryDirectory() as folder:

        def trackers(**more):
            one = FairnessTracker(n, log_to=f"{folder}/one", **options, **more)
            return one, VectorFairnessTracker(2, n, log_to=f"{folder}/many", **options, **more)

        def tell(count):
            won = (random.random((count, 2, n)) < 0.7 * capacity / n).repeat(2, axis=0)[:count]
            wanted = random.random((count, 2, n)) < 0.7 if has_demand else None
            done = random.random((count, 2)) < 0.08
            over = random.random((count, 2)) < 0.8 if has_over else None
            many.update(won, done, None, over, wanted)
            steps = []
            for now in range(count):
                asked = wanted[now, 1] if has_demand else None
                is_step = over[now, 1] if has_over else True
                one.update(won[now, 1], done[now, 1], None, is_step, asked)
                askers = seats(asked) if has_demand else set(range(n))
                steps.append((seats(won[now, 1]) if is_step else None, askers, done[now, 1]))
            return steps

        one, many = trackers()
        told = []
        for event in random.integers(6, size=6):
            told += tell(int(random.integers(1, 15)))
            states = json.dumps([one.state_dict(), many.state_dict()])
            if event == 0:
                with one.paused(), many.paused():
                    tell(3)
            if event in (1, 2):
                tell(5)
                many.flush()
            if event in (2, 3) and (event == 2 or history == "match"):
                one, many = trackers(resume=True)
            if event in (1, 2):
                for tracker, state in zip((one, many), json.loads(states), strict=True):
                    tracker.load_state_dict(state)

        running, finished = [], None
        for won, wanted, done in told:
            if won is not None:
                running.append([won, wanted, False])
            if done and running:
                running[-1][2] = True
            if done and history == "episode":
                running, finished = [], running
        steps = running if finished is None else finished
        rules = n, capacity, weights, merge_repeats
        for tracker in (one, many.games[1]):
            close(tracker.service(), literal_service(steps, *rules))
            close(tracker.service(recent=True), literal_service(steps[-12:], *rules))
            assert read_log(tracker.log_path).service() == tracker.service()
            assert read_log(tracker.log_path).scores() == tracker.scores()
        many.flush()


def tracked(won, wanted=None, **options):
    tracker = VectorFairnessTracker(1, won.shape[1], window=len(won), **options)
    tracker.update(won[:, None], wanted=None if wanted is None else wanted[:, None])
    return tracker


@pytest.mark.parametrize(
    ("rule", "holds", "capacity", "n", "fair_share", "in_turn"),
    [
        ("round robin", None, 2, 6, 1, 1),
        ("priority", None, 2, 6, 1 / 3, 0),
        ("lottery", None, 2, 6, 1, 0.5),
        ("round robin", lambda agent, _: 1 if agent else 98, 1, 3, 0.353, 1),
    ],
)
def test_well_known_schedulers(rule, holds, capacity, n, fair_share, in_turn):
    steps = schedule(rule, [1] * n, capacity, 6000, holds=holds)
    found = tracked(*steps, capacity=capacity, merge_repeats=holds is not None).service()
    tolerance = 0.02 if rule == "lottery" else 0.001
    close(found, {"utilization": 1, "fair_share": fair_share, "in_turn": in_turn}, tolerance)


def test_chance_is_a_half_for_in_turn_and_unknown_for_the_others():
    tracker = tracked(*schedule("round robin", [1] * 3), capacity=1)
    keys = [
        f"{prefix}{key}" for prefix in ("chance_", "coordination_recent_") for key in SERVICE_KEYS
    ]
    assert tracker.metrics(keys) == {"chance_in_turn": 0.5, "coordination_recent_in_turn": 1}


@pytest.mark.parametrize(
    ("capacity", "has_demand", "has_cadence"),
    [(1, False, True), (1, True, False), (2, False, False)],
)
def test_the_default_keys_leave_out_what_means_nothing(capacity, has_demand, has_cadence):
    won, wanted = schedule("round robin", [0.5] * 3, capacity, 100)
    tracker = tracked(won, wanted if has_demand else None, capacity=capacity)
    again = VectorFairnessTracker(1, 3, 100, capacity=capacity)
    again.load_state_dict(tracker.state_dict())
    for found in (tracker.metrics(), again.metrics()):
        assert {*SERVICE_KEYS, "recent_in_turn"} - {"mean_reward"} <= set(found)
        assert {"mean_reward", "recent_min_fair_share"} <= set(tracker.default_keys)
        assert {key in found for key in ("rp", "recent_cadence", "calt")} == {has_cadence}


@pytest.mark.parametrize(
    "call",
    [
        lambda: FairnessTracker(3, capacity=0),
        lambda: VectorFairnessTracker(2, 3, capacity=4),
        lambda: VectorFairnessTracker(100_000, 1000, capacity=4),
        lambda: FairnessTracker(3).update(0, wanted=[1]),
        lambda: VectorFairnessTracker(1, 2).update([[1, 0]], wanted=[[1, 1]]),
        lambda: FairnessTracker(3).metrics("recent_delay"),
        lambda: FairnessTracker(3).service(),
        lambda: Monitor(parallel_env(), info_keys="in_turn"),
        lambda: Monitor(parallel_env(), winners="top_return", wants=list),
        lambda: Monitor(parallel_env(), capacity=1, wants=list),
        lambda: FairnessTracker(3, capacity=1).load_state_dict(FairnessTracker(3).state_dict()),
    ],
)
def test_what_needs_another_capacity_is_refused(call):
    with pytest.raises(InputError, match=r"capacity|wants|memory"):
        call()


def test_a_wrong_shape_of_demand_changes_nothing():
    tracker = VectorFairnessTracker(2, 3, capacity=1)
    before = tracker.state_dict()
    with pytest.raises(InputError, match="wanted must have the shape"):
        tracker.update(np.eye(2, 3), wanted=np.ones((3, 2)))
    assert (tracker.state_dict(), tracker.has_demand) == (before, False)


@pytest.mark.parametrize("line", range(0, 700, 23))
def test_an_interrupted_count_is_finished_once(line):
    won, wanted = schedule("lottery", [0.5] * 3, 1, 30)
    tracker = VectorFairnessTracker(1, 3, window=7, capacity=1)
    tracker.update(won[:9, None], wanted=wanted[:9, None])
    with at_line(line, interrupt):
        tracker.service()
    tracker.update(won[9:12, None], wanted=wanted[9:12, None])
    assert tracker.service() == tracked(won[:12], wanted[:12], capacity=1).service()
    assert tracker.service(recent=True) == tracked(won[5:12], wanted[5:12], capacity=1).service()


# Who is in the env, who asks, and who is served. c joins late, and a leaves early.
SCRIPT = [
    ("ab", "ab", "a"),
    ("ab", "b", ""),
    ("abc", "abc", "c"),
    ("bc", "bc", "b"),
    ("bc", "b", ""),
]


class Desk(ParallelEnv):
    metadata = {"is_parallelizable": True}  # noqa: RUF012
    possible_agents = list("abc")  # noqa: RUF012
    render_mode = None

    def reset(self, seed=None, options=None):
        self.now = 0
        self.agents = list(SCRIPT[0][0])
        return dict.fromkeys(self.agents, 0), {agent: {} for agent in self.agents}

    def step(self, actions):
        present, self.asking, served = SCRIPT[self.now]
        self.now += 1
        self.agents = list(SCRIPT[self.now][0]) if self.now < len(SCRIPT) else []
        named = sorted({*present, *self.agents})
        rewards = {agent: float(agent in served) for agent in named}
        left = {agent: agent not in self.agents for agent in named}
        return (
            dict.fromkeys(named, 0),
            rewards,
            left,
            dict.fromkeys(named, False),
            {a: {} for a in named},
        )


def expected(column, script=SCRIPT):
    places = [[{"abc".index(a) for a in row[c]} for c in (2, column)] for row in script]
    return literal_service([(*step, False) for step in places], 3, 1)


@pytest.mark.parametrize("has_wants", [False, True])
@pytest.mark.parametrize("api", ["parallel", "aec"])
def test_agents_who_have_not_joined_or_have_left_do_not_want_it(api, has_wants):
    desk = Desk()
    wants = (lambda step: [*desk.asking, *("a" * (desk.now > 3))]) if has_wants else None
    env = desk if api == "parallel" else parallel_to_aec(desk)
    env = Monitor(env, winners="positive_reward", capacity=1, wants=wants, log_to="log.csv")
    if api == "parallel":
        race(env)
    else:
        env.reset()
        for _ in env.agent_iter():
            env.step(None if any(env.last()[2:4]) else 0)
    close(env.service(), expected(1 if has_wants else 0))
    assert read_log("log.csv").service() == env.service()


def test_under_top_return_a_step_is_an_episode():
    env = Monitor(Desk(), winners="top_return", capacity=3)
    race(env), race(env)
    assert [agent.wanted for agent in env.service().per_agent.values()] == [2, 2, 2]


class ListedDesk(gymnasium.Env):
    """A list of rewards and of ends, in which a leaves after the second step."""

    action_space = gymnasium.spaces.Tuple([gymnasium.spaces.Discrete(1)] * 3)
    observation_space = gymnasium.spaces.Discrete(1)
    script = (("abc", "", "a"), ("abc", "", "b"), ("bc", "", "c"), ("bc", "", "b"))

    def reset(self, *, seed=None, options=None):
        self.now = 0
        return 0, {}

    def step(self, action):
        self.now += 1
        rewards = [float(agent in self.script[self.now - 1][2]) for agent in "abc"]
        return 0, rewards, [self.now >= 2, self.now == 4, self.now == 4], False, {}


def test_in_a_gymnasium_env_an_agent_that_is_done_has_left():
    env = Monitor(ListedDesk(), winners="positive_reward", capacity=1)
    for _ in range(2):
        env.reset()
        for _ in range(4):
            env.step(None)
    close(env.service(), expected(0, ListedDesk.script * 2))


def test_in_our_game_a_step_is_a_race():
    env = Monitor(parallel_env(max_rounds=3), capacity=1, info_keys="utilization")
    table = play(env, "random", 60, seed=0)
    close(env.service(), literal_service([(seats(row), {0, 1, 2}, 0) for row in table], 3, 1))
    assert race(env, 0)[4]["agent_0"]["utilization"] == env.service().utilization


@pytest.mark.parametrize("mode", [None, "sync"])
def test_many_of_our_games(mode):
    games = Monitor(gymnasium.make_vec("HoneyJar-v0", 2, mode), capacity=1, log_to="logs")
    games.reset(seed=0)
    for _ in range(60):
        games.step([1, 0])
    for game in games.games:
        races = game.series.chunks()
        steps = [(set(race), {0, 1, 2}, 0) for chunk in races for race in chunk.lists()]
        close(game.service(), literal_service(steps, 3, 1))
    assert read_log("logs").service() == games.service()


def test_score_and_watch_give_the_trackers_numbers(honeyjar):
    tracker = tracked(*schedule("priority", [0.6] * 4, 2, 300), capacity=2, log_to="logs")
    live = tracker.service()
    assert json.loads(honeyjar("score", "logs", "--json").out)["service"] == live.to_json()
    assert f"fair_share {live.fair_share:.3f}" in honeyjar("watch", "logs", "--once").out


@pytest.mark.parametrize(("capacity", "version"), [(None, 1), (1, 4)])
def test_only_a_run_with_a_capacity_writes_the_new_version(capacity, version):
    FairnessTracker(log_to="log.csv", capacity=capacity).update(0)
    assert f'"version": {version}' in Path("log.csv").read_text()


@pytest.mark.parametrize("steps", [5, 30], ids=["whole", "longer than the window"])
def test_a_state_that_is_loaded_without_its_log_starts_one(steps):
    won, wanted = schedule("lottery", [0.5] * 3, 1, steps)
    first = VectorFairnessTracker(1, 3, 10, capacity=1)
    first.update(won[:, None], wanted=wanted[:, None])
    second = FairnessTracker(3, 10, capacity=1, log_to="log.csv")
    second.load_state_dict(first.state_dict())
    second.update(1)
    log = read_log("log.csv")
    assert (
        (log.service() == second.service())
        == ("not in this log" not in log.reading)
        == (steps == 5)
    )


@pytest.mark.parametrize("merges", [[], ["--merge-repeats"]])
def test_any_table_is_scored_with_everyone_wanting(honeyjar, merges):
    winners = ["a+b", "a+b", "a+c", "b", "a+b+c", "c+b"]
    Path("seats.csv").write_text("winner\n" + "\n".join(winners) + "\n")
    printed = json.loads(honeyjar("score", "seats.csv", "--capacity", 2, *merges, "--json").out)
    steps = [({"abc".index(a) for a in row.split("+")}, {0, 1, 2}, False) for row in winners]
    close(printed["service"], literal_service(steps, 3, 2, None, bool(merges)))
    assert "from 1 to 3" in honeyjar("score", "seats.csv", "--capacity", 4, code=2).err


def test_a_sequence_takes_a_capacity(honeyjar):
    assert "Verdict: turn-taking" in honeyjar("score", "{AB}{CD}{EF}" * 9, "--capacity", 2).out
    assert honeyjar_env.explain("{AB}{CD}{EF}" * 9, capacity=2).verdict == "turn-taking"
