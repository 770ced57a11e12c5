"""How much each agent gets: in trackers, monitors, logs, checkpoints, tables and verdicts."""

import copy
import io
import json
import math
import pickle
import random
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import close
from matplotlib.figure import Figure
from pettingzoo.utils import parallel_to_aec
from schedulers import literal_service, literal_shares
from scripted import Scripted, ScriptedGym

from honeyjar_env import FairnessTracker, InputError, VectorFairnessTracker, explain, read_log
from honeyjar_env.experiments import compare
from honeyjar_env.metrics.scores import SERVICE_KEYS
from honeyjar_env.report.plots import plot_shares
from honeyjar_env.tracking.watch import Follower
from honeyjar_env.wrappers import TemporalFairnessMonitor as Monitor

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def random_steps(rng, n, length):
    def some(odds):
        return {seat for seat in range(n) if rng.random() < odds}

    def amounts():
        return [rng.choice([0, 1, 1]) * rng.expovariate(1 / (1 + seat)) for seat in range(n)]

    return [(some(0.35), some(0.7), amounts()) for _ in range(length)]


def assert_shares(service, steps, n, capacity, weights=None):
    received, due = literal_shares(steps, n, capacity, weights)
    levels = [got / owed for got, owed in zip(received, due, strict=True) if owed]
    assert service.column("received") == pytest.approx(received)
    assert service.column("due") == pytest.approx(due)
    if levels:
        shares = [min(1, level) for level in levels]
        jain = sum(levels) ** 2 / len(levels) / sum(level**2 for level in levels)
        close(service, {"fair_share": np.mean(shares), "min_fair_share": min(shares), "jain": jain})


def feed(tracker, steps):
    for won, asked, amounts in steps:
        tracker.update(won, wanted=asked, amounts=amounts)
    return tracker


def as_arrays(steps, n):
    won, asked, amounts = zip(*steps, strict=True)
    flags = ([[[seat in some for seat in range(n)]] for some in sets] for sets in (won, asked))
    return *map(np.array, flags), np.array(amounts)[:, None]


@pytest.mark.parametrize("seed", range(24))
def test_the_trackers_the_log_and_a_checkpoint_follow_the_definition(seed):
    rng = random.Random(seed)
    n = rng.randint(3, 6)
    capacity = rng.randint(1, n)
    weights = rng.choice([None, [seat * 2 / n / (n + 1) for seat in range(1, n + 1)]])
    options = {
        "capacity": capacity,
        "weights": weights,
        "merge_repeats": seed % 2 == 0,
        "window": 40,
    }
    steps = random_steps(rng, n, 90)
    first = feed(FairnessTracker(n, **options, log_to="log"), steps[:50])
    state = json.loads(json.dumps(first.state_dict()))
    loaded = FairnessTracker(n, **options)
    loaded.load_state_dict(state)
    resumed = feed(FairnessTracker(n, **options, log_to="log", resume=True), steps[50:])
    many = VectorFairnessTracker(1, n, **options, log_to="many")
    won, asked, amounts = as_arrays(steps, n)
    many.update(won, wanted=asked, amounts=amounts)
    for tracker in (feed(loaded, steps[50:]), resumed, many.games[0]):
        assert_shares(tracker.service(), steps, n, capacity, weights)
        assert_shares(tracker.service(recent=True), steps[-40:], n, capacity, weights)
    follower = Follower(resumed.log_path, 1000)
    follower.poll()
    for source in (read_log("log"), read_log("many"), follower.tracker):
        assert_shares(source.service(), steps, n, capacity, weights)
    by_steps = literal_service(
        [(*step[:2], False) for step in steps], n, capacity, weights, seed % 2 == 0
    )
    close(loaded.service(), {key: by_steps[key] for key in ("utilization", "in_turn", "delay")})
    compared = compare({"m": "log"}).values("min_fair_share", "m", "whole")
    assert compared.item() == pytest.approx(loaded.service().min_fair_share)


def test_an_episode_has_its_own_amounts_and_a_pause_adds_none():
    tracker = FairnessTracker(2, capacity=1, history="episode")
    tracker.update(0, amounts=[9, 0], done=True)
    with tracker.paused():
        tracker.update(1, amounts=[0, 50])
    tracker.update(0, amounts={0: 1})
    twin = pickle.loads(pickle.dumps(tracker))
    for each in (tracker, twin):
        each.update(1, amounts=[7, 3], done=True)
        assert each.service().column("received").tolist() == [1, 3]
        assert each.metrics("equality") == {"equality": 0.75}


def test_a_run_without_amounts_keeps_its_formats():
    tracker = FairnessTracker(2, capacity=1, log_to="log")
    tracker.update(0, rewards=[1, 0])
    assert tracker.state_dict()["version"] == 3
    assert '"version": 5' in tracker.log_path.read_text()


def test_a_log_that_a_checkpoint_has_started_still_gets_the_amounts():
    tracker = FairnessTracker(2, capacity=1, log_to="log")
    tracker.state_dict()
    tracker.update(0, amounts=[2.5, 0])
    assert read_log("log").service().per_agent["0"].received == 2.5


def test_a_rollback_takes_the_amounts_back_in_the_log():
    steps = random_steps(random.Random(0), 3, 30)
    tracker = feed(FairnessTracker(3, capacity=2, log_to="log"), steps[:10])
    state = tracker.state_dict()
    feed(tracker, steps[20:])
    later = FairnessTracker(3, capacity=2, log_to="log")
    later.load_state_dict(state)
    feed(later, steps[10:20])
    assert_shares(read_log(later.log_path).service(), steps[:20], 3, 2)


@pytest.mark.parametrize(
    ("amounts", "message"),
    [
        ({"bo": -1}, "agent 'bo' is -1"),
        ([1, math.inf], "agent 'bo' is inf"),
        ([math.nan, 1], "agent 'ann' is nan"),
        ([1, 10**400], "agent 'bo' is 1000"),
        ([1, "2"], "agent 'bo' is '2'"),
        ([1, None], "agent 'bo' is None"),
        ([1, 2, 3], "a list of 2 numbers"),
        (3.0, "a list of 2 numbers"),
        ({"cy": 1}, "Unknown agent 'cy'"),
        (None, "with every update or with none"),
    ],
)
def test_a_bad_amount_is_refused_and_changes_nothing(amounts, message):
    tracker = FairnessTracker(2, agents=["ann", "bo"], capacity=1)
    tracker.update("ann", amounts=[1, 0])
    before = tracker.state_dict()
    with pytest.raises(InputError, match=message):
        tracker.update("bo", amounts=amounts)
    assert tracker.state_dict() == before


def test_arrays_of_amounts_are_checked_too():
    tracker = VectorFairnessTracker(2, 3, capacity=1)
    won = np.eye(2, 3, dtype=bool)
    with pytest.raises(InputError, match="agent 2 in game 1 is -1"):
        tracker.update(won, amounts=[[0, 0, 0], [0, 0, -1]])
    with pytest.raises(InputError, match="amounts must have the shape"):
        tracker.update(won, amounts=[1, 2])
    tracker.update(won)
    with pytest.raises(InputError, match="The earlier steps had none"):
        tracker.update(won, amounts=won * 2.0)
    with pytest.raises(InputError, match="pass capacity="):
        VectorFairnessTracker(2, 3).update(won, amounts=won * 2.0)


def play(env, core, payments):
    env.reset()
    for core.paid in payments:
        if hasattr(env, "agent_iter"):
            for _ in core.agents:
                env.step(0)
        else:
            env.step({})
    return env


def parallel(**options):
    core = Scripted(3)
    return Monitor(core, **options), core


def aec(**options):
    core = Scripted(3)
    core.metadata, core.render_mode = {}, None
    return Monitor(parallel_to_aec(core), **options), core


def gym(form="list", **options):
    core = ScriptedGym(3, form)
    core.staying = True
    return Monitor(core, agents=[0, 1, 2], **options), core


@pytest.mark.parametrize("make", [parallel, aec, gym])
@pytest.mark.parametrize(
    "amounts",
    ["reward", lambda step: step.env.unwrapped.paid, lambda step: dict(step.rewards)],
)
def test_amounts_alone_describe_an_env_under_every_api(make, amounts):
    env = play(*make(amounts=amounts, log_to="log"), [[6, 2, 1], [3, 0, 0]])
    for service in (env.service(), read_log("log").service()):
        assert service.column("received").tolist() == [9, 2, 1]
        close(service, {"min_fair_share": 0.25, "utilization": 4 / 6, "mean_reward": 6})


def test_a_copy_and_a_rebuilt_spec_keep_their_amounts():
    env = play(*gym(amounts=lambda step: step.env.paid), [[6, 2, 1]])
    twin = copy.deepcopy(env)
    play(twin, twin.unwrapped, [[0, 4, 0]])
    assert twin.service().column("received").tolist() == [6, 6, 1]
    assert env.service().column("received").tolist() == [6, 2, 1]
    spec = Monitor(gymnasium.make("HoneyJarTuple-v0"), amounts="reward").spec
    assert gymnasium.make(spec).tracker.has_amounts


def test_the_costs_of_those_who_are_not_served_are_no_amounts():
    options = {"amounts": "reward", "capacity": 1, "log_to": "log"}
    env, core = parallel(winners=lambda step: [a for a, r in step.rewards.items() if r], **options)
    play(env, core, [[2, 0, 0], [-0.2, -0.2, 0]])
    assert read_log("log").service().column("received").tolist() == [2, 0, 0]
    with pytest.raises(InputError, match="agent 1 is -3"):
        play(env, core, [[0, -3, 0]])
    with pytest.raises(InputError, match="agent 2 is -1"):
        play(*parallel(amounts="reward"), [[1, 0, -1]])


def test_one_reward_for_all_gives_no_amounts():
    with pytest.raises(InputError, match="has one for all"):
        play(*gym("scheduler", amounts="reward"), [[1.0]])
    env = play(*parallel(amounts="reward", log_to="log"), [[2, 2, 2]] * 3)
    assert math.isnan(env.service().min_fair_share)
    with pytest.raises(InputError, match="has no scores"):
        read_log("log")


def test_equality_compares_a_schedulers_amounts():
    env = play(*gym("scheduler", amounts=lambda step: step.env.paid), [[3.0, 1, 0]])
    assert env.metrics("equality") == pytest.approx({"equality": 0.5})


def test_a_monitor_does_not_go_on_from_a_run_of_the_other_kind():
    options = {"winners": "positive_reward", "capacity": 3, "log_to": "log"}
    earlier = play(*parallel(**options), [[1, 0, 0]])
    with pytest.raises(InputError, match="all its steps or in none"):
        parallel(**options, amounts="reward", resume=True)
    with pytest.raises(InputError, match="saved without amounts"):
        parallel(amounts="reward")[0].load_state_dict(earlier.state_dict())


@pytest.mark.parametrize("separator", ";\t")
def test_a_log_with_amounts_survives_a_spreadsheet(separator):
    steps = random_steps(random.Random(1), 3, 30)
    header, rows = (
        feed(FairnessTracker(3, capacity=2, log_to="log"), steps)
        .log_path.read_text()
        .split("\n", 1)
    )
    rows = rows.replace(",", separator).replace(".", "," if separator == ";" else ".")
    Path("saved.csv").write_text(f"{header}\n{rows}")
    assert_shares(read_log("saved.csv").service(), steps, 3, 2)


@pytest.mark.parametrize(
    "text",
    [
        "round,winner,kWh\n1,ann,1.5\n2,bo,4\n3,,\n4,ann,0.5\n",
        "round;winner;kWh\n1;ann;1,5\n2;bo;4\n3;;\n4;ann;0,5\n",
        "round,agent,kWh\n1,bo,3\n1,ann,2\n2,ann,0\n2,bo,1\n",
        "round,agent,won,kWh\n2,bo,1,4\n2,ann,0,9\n1,ann,1,2\n1,bo,0,\n",
        "round,ann,bo,kWh\n1,1,0,2\n2,0,1,4\n",
        'round,kWh\n1,"{bo: 3, ann: 2}"\n2,"{ann: 0, bo: 1}"\n',
        'winner,kWh\nbo+ann,"{ann: 2, bo: 3}"\nbo,"{ann: 5, bo: 1}"\n',
        "round,winner,kWh\n1,bo,4\n1,ann,2\n",
    ],
)
def test_a_table_gives_its_amounts_in_every_layout(text):
    service = read_log(io.StringIO(text), amount_column="kwh").service()
    assert [service.per_agent[name].received for name in ("ann", "bo")] == [2, 4]
    assert service.min_fair_share == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("bo,", "Row 3: 'bo' wins, and has no amount"),
        ("bo,-1", "Row 3: An amount is negative"),
        ("ann+bo,3", "Row 3 has several winners"),
        ("bo,lots", "no plain number"),
    ],
)
def test_a_table_with_a_bad_amount_is_refused(row, message):
    with pytest.raises(InputError, match=message):
        read_log(io.StringIO(f"winner,kWh\nann,1\n{row}\nbo,2\n"), amount_column="kWh")


def tracker_of(winners, amounts, **options):
    tracker = VectorFairnessTracker(1, 4, window=len(winners), capacity=1, **options)
    won = winners[:, None, None] == np.arange(4)
    tracker.update(won, amounts=won * amounts[:, None, None])
    return tracker


def test_a_verdict_names_who_gets_too_little_even_if_the_turns_are_perfect(honeyjar):
    winners = np.arange(200) % 4
    tracker = tracker_of(winners, np.array([22, 22, 22, 7.4])[winners], log_to="log")
    explanation = explain(tracker)
    assert (explanation.verdict, explanation.remedy) == ("less than their due", "ShareFairly")
    assert "by amount, agent 3 received 370 of 917.5 (fair_share 0.40)" in str(explanation)
    assert "received" in honeyjar("score", "log", "--report", "page.html").out
    assert "received" in Path("page.html").read_text()
    ax = plot_shares(tracker, Figure().subplots())
    assert ax.patches[3].get_width() == pytest.approx(7.4 / 73.4)


@pytest.mark.parametrize(("length", "hold"), [(20, 1), (100, 1), (400, 1), (100, 10)])
def test_a_fair_lottery_with_random_amounts_is_seldom_accused(length, hold):
    rng = np.random.default_rng(0)
    accused = 0
    for _ in range(100):
        draws = rng.integers(4, size=length), rng.exponential(size=length)
        tracker = tracker_of(*(draw.repeat(hold) for draw in draws), merge_repeats=hold > 1)
        accused += explain(tracker, shuffles=1).remedy == "ShareFairly"
    assert accused < 5


@pytest.mark.parametrize("has_amounts", [False, True])
def test_the_compiled_service_scores_equal_the_formulas(has_amounts):
    keys = [prefix + key for prefix in ("recent_", "") for key in (*SERVICE_KEYS, "contests", "rp")]
    options = {"capacity": 2, "weights": [0.1, 0.2, 0.3, 0.4], "window": 100}
    live = FairnessTracker(4, **options)
    for _ in range(300):  # scores that are read so often get compiled
        live.metrics([*keys, "tie_rate"])
    for now, (won, asked, amounts) in enumerate(random_steps(random.Random(0), 4, 150)):
        if now % 7 == 0:
            fresh = FairnessTracker(4, **options)
            fresh.load_state_dict(live.state_dict())
            assert live.metrics(keys) == pytest.approx(fresh.metrics(keys), rel=1e-12)
        live.update(won, rewards=amounts, wanted=asked, amounts=amounts if has_amounts else None)


def test_a_few_huge_amounts_do_not_hide_who_always_gets_little():
    rng = np.random.default_rng(0)
    winners = np.arange(800) % 4
    amounts = rng.lognormal(sigma=3, size=800) * np.where(winners == 0, 0.05, 1)
    assert "0 received" in explain(tracker_of(winners, amounts)).findings[0].evidence


def test_a_plot_says_that_it_shows_one_episode_where_the_verdict_has_all():
    tracker = FairnessTracker(2, capacity=1, history="episode", log_to="log")
    for amount in (9, 1):
        tracker.update(0, amounts=[amount, 0])
        tracker.update(1, amounts=[0, 1], done=True)
    ax = plot_shares(tracker, Figure().subplots())
    assert ax.patches[0].get_width() == 0.5
    assert ax.get_xlabel().endswith("the last finished episode")
