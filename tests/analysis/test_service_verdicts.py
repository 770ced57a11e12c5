"""Verdicts on a resource with a capacity, and what is said where none was given."""

import numpy as np
import pytest
from helpers import Page
from schedulers import schedule

from honeyjar_env import FairnessTracker, VectorFairnessTracker, explain, read_log
from honeyjar_env.analysis.service_findings import diagnose_service
from honeyjar_env.report.pages import write_report

OF_ORDER_OR_SHARES = ("turn-taking", "in turn", "some order", "passed", "less than", "monopoly")


def tracked(won, wanted=None, **options):
    tracker = VectorFairnessTracker(1, won.shape[1], window=len(won), **options)
    tracker.update(won[:, None], wanted=None if wanted is None else wanted[:, None])
    return tracker


def long_first(agent, _):
    return 1 if agent else 98


@pytest.mark.parametrize(
    ("rule", "rates", "capacity", "holds", "labels"),
    [
        ("round robin", [1] * 6, 2, None, ["turn-taking"]),
        ("round robin", [0.9, 0.2, 0.2, 0.1], 1, None, ["turn-taking"]),
        ("priority", [1] * 6, 2, None, ["less than their due", "passed over"]),
        ("priority", [0.25] * 4, 1, None, ["less than their due", "passed over"]),
        ("lottery", [1] * 4, 1, None, ["no order"]),
        (
            "round robin",
            [1] * 3,
            1,
            long_first,
            ["less than their due", "more than their due", "in turn, with unequal shares"],
        ),
        ("lottery", [1] * 3, 1, lambda agent, _: 2 if agent else 20, ["less than their due"]),
        ("priority", [1] * 3, 1, lambda *_: 9999, ["monopoly"]),
        ("priority", [0.3, 0], 1, None, ["no order to judge"]),
    ],
)
def test_well_known_schedulers(rule, rates, capacity, holds, labels):
    steps = schedule(rule, rates, capacity, holds=holds)
    tracker = tracked(*steps, capacity=capacity, merge_repeats=holds is not None)
    assert [finding.label for finding in explain(tracker).findings] == labels


def test_the_agent_who_is_passed_over_is_named_with_its_share():
    tracker = tracked(*schedule("priority", [0.25] * 4), capacity=1)
    share = tracker.games[0].service().per_agent[3].fair_share
    assert f"3 is {share:.2f}" in str(explain(tracker))


def test_a_rota_that_often_slips_has_some_order():
    random = np.random.default_rng(0)
    winners = np.where(
        random.random(2000) < 0.6, np.arange(2000) % 4, random.integers(4, size=2000)
    )
    assert explain(winners, capacity=1).verdict == "some order"


@pytest.mark.parametrize(
    ("races", "label"),
    [("{ABC}{ABC}{AB}", "collisions"), ("{}{}{AB}{}{CA}{}{BC}", "idle while agents wait")],
)
def test_waste(races, label):
    assert explain(races * 30, capacity=2).verdict == label


LOTTERIES = {
    "short": ([1] * 2, 1, 12, {}),
    "capacity of two": ([1] * 6, 2, 200, {}),
    "unequal demand": ([0.6, 0.5, 0.2, 0.05], 1, 300, {}),
    "many": ([0.2] * 20, 3, 100, {}),
    "weights": ([1] * 3, 1, 300, {"weights": [0.6, 0.3, 0.1]}),
    "holds": ([0.9, 0.3, 0.05], 1, 600, {"holds": lambda _, rng: rng.randint(1, 12)}),
    "holds with a capacity of two": (
        [1] * 5,
        2,
        300,
        {"holds": lambda _, rng: rng.choice([1, 1, 15])},
    ),
}


@pytest.mark.parametrize("name", LOTTERIES)
@pytest.mark.slow
def test_a_lottery_seldom_draws_a_finding(name):
    rates, capacity, length, more = LOTTERIES[name]
    alarms = 0
    for seed in range(200):
        steps = schedule("lottery", rates, capacity, length, seed, **more)
        options = {"merge_repeats": "holds" in more, "weights": more.get("weights")}
        findings = diagnose_service(tracked(*steps, capacity=capacity, **options).series.service)
        alarms += any(finding.label.startswith(OF_ORDER_OR_SHARES) for finding in findings)
    print(name, alarms)
    assert alarms < 10


def test_the_report_draws_who_holds_and_who_waits():
    tracker = FairnessTracker(3, agents=["<b>", "$x$", "c"], capacity=1, log_to="log.csv")
    for won, wanted in zip(*schedule("priority", [0.4] * 3, 1, 400), strict=True):
        tracker.update(won, wanted=wanted)
    page = Page(write_report(read_log("log.csv"), "page.html").read_text())
    assert "Who holds it, and who waits" in page.text
    assert (page.tags.count("img"), "b" in page.tags) == (2, False)


@pytest.mark.parametrize(("races", "is_hinted"), [("{AB}{CD}{EF}", True), ("{AB}{CDE}F", False)])
def test_ties_of_one_size_point_to_capacity(races, is_hinted):
    assert ("--capacity 2" in str(explain(races * 30))) == is_hinted


@pytest.mark.parametrize("source", ["tracker", "paid tracker", "table"])
@pytest.mark.parametrize(
    ("holds", "verdict"),
    [
        (lambda *_: 10, "turn-taking"),
        (long_first, "turns of unequal length"),
        (lambda *_: 9999, "monopoly"),
    ],
)
def test_merged_turns_do_not_hide_how_long_they_were_held(source, holds, verdict):
    won, _ = schedule("round robin", [1] * 3, 1, 1500, holds=holds)
    tracker = VectorFairnessTracker(1, 3, merge_repeats=True)
    tracker.update(won[:, None], rewards=np.ones((1500, 1, 3)) if "paid" in source else None)
    played = read_log(won, merge_repeats=True) if source == "table" else tracker
    assert explain(played).verdict == verdict


def test_a_log_of_merged_turns_says_that_it_has_no_holding_times():
    won, _ = schedule("round robin", [1] * 3, 1, 1500, holds=long_first)
    tracked(won, merge_repeats=True, log_to="log.csv").flush()
    assert "unknown holding times" in str(explain(read_log("log.csv")))
