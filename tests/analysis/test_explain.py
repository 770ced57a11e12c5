import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import Page, in_browser
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from honeyjar_env import (
    InputError,
    criteria,
    explain,
    mean_scores,
    parallel_env,
    score,
    shuffle_test,
    turn_taking,
)
from honeyjar_env.metrics.chance.lotteries import draw
from honeyjar_env.metrics.series import Series
from honeyjar_env.report import plots
from honeyjar_env.report.pages import write_report
from honeyjar_env.wrappers import TemporalFairnessMonitor

HOSTILE = [
    "<script>alert(1)</script>",
    "[bold red]x[/]",
    r"$\frac{$",
    "=cmd,=1;=2",
    "\x1b[2Jz",
    "蜂",
]


@pytest.mark.parametrize(
    ("sequence", "verdict"),
    [
        ("ABC" * 20, "turn-taking"),
        ("ABCABC", "turn-taking"),
        ("{AB}" * 60 + "AB" * 20, "turn-taking in the end"),
        ("AAAAAAAAAB" * 6, "monopoly"),
        ("{AB}{AB}{AB}A{AB}B" * 10, "collisions"),
        ("{}{}A{}{}B{}A{}A{}B{}B" * 10, "idle resource"),
        ("{}{}A{}{}B" * 10, "turn-taking with idle races"),
        ("AABBCC" * 10 + "D", "starved agents"),
        ("AAAAABBBBB" * 6, "turn-taking in blocks of 5"),
        ("A" + "BBCCAA" * 8 + "B", "turn-taking in blocks of 2"),
        ("AA{}BB{}{}" * 9, "turn-taking in blocks of 2 with idle races"),
        ("ABC" * 6 + "DBC" * 6, "turn-taking with a changing cast"),
        ("ABCBCACABACBBACCBA", "fair by rounds"),
        ("A" * 30 + "B" * 30, "fair totals in clumps"),
        ("AAAAAABBBBAAABBBBBBBAAAAAAABBBBB" * 2, "fair totals in clumps"),
        ("AAB" * 12, "unequal shares"),
        ("AAAAAAAABBBB" * 3, "unequal shares"),
        ("ABAB", "too few races"),
        ("AABABAAABA", "too few races"),
        ("ABCABCAABBCCBACCBA" * 20, "some order"),
        ("AABABBBAABBABABBAABA", "fair totals without order"),
        ("ABA", "too few races"),
    ],
)
def test_verdicts(sequence, verdict):
    assert explain(sequence).verdict == verdict


def test_weights_change_what_is_fair():
    assert explain("AAAB" * 20).verdict == "monopoly"
    assert explain("AAAB" * 20, weights=[0.75, 0.25]).verdict == "turn-taking"


@pytest.mark.slow
def test_a_long_series_is_judged_as_a_whole():
    explanation = explain(np.repeat(np.eye(2, dtype=bool), 600_000, axis=0), shuffles=19)
    assert explanation.verdict == "fair totals in clumps"
    assert explanation.shuffle.cadence.expected == pytest.approx(0.625, abs=0.005)


def test_the_permutation_test_approaches_the_exact_one():
    races = [0, 1, (0, 1), 0, 1, None]
    every = np.array([score(order).calt for order in itertools.permutations(races)])
    test = shuffle_test(races, 4000)
    assert test.calt.expected == pytest.approx(every.mean(), abs=4 * every.std() / 4000**0.5)
    assert test.calt.p_value == pytest.approx((every >= score(races).calt - 1e-12).mean(), abs=0.03)
    assert shuffle_test(races, seed=1) == shuffle_test(races, seed=1) != shuffle_test(races, seed=2)


@given(st.lists(st.sets(st.integers(0, 2), max_size=2), min_size=1, max_size=40), st.integers(3, 9))
def test_raffenspergers_value_follows_its_definition(races, r):
    windows = [races[start : start + r] for start in range(len(races) - r + 1)]
    values = [3 * min(window.count({agent}) for agent in range(3)) / r for window in windows]
    expected = np.mean(values) if values else math.nan
    assert turn_taking(races, r, n_agents=3) == pytest.approx(expected, nan_ok=True)


def test_plots_draw_the_data_on_the_axes_given():
    winners, over_time, shares, waits = Figure().subplots(4)
    assert plots.plot_winners("AB{AB}{}", winners) is winners
    assert (np.asarray(winners.images[0].get_array()).min(axis=2) < 1).tolist() == [
        [1, 0, 1, 0],
        [0, 1, 1, 0],
    ]
    plots.plot_scores("A" * 10 + "AB" * 5, over_time, keys=["calt"])
    assert list(over_time.lines[0].get_ydata()) == [0.25, 1]
    assert [bar.get_width() for bar in plots.plot_shares("AAAB", shares).patches] == [0.75, 0.25]
    assert list(plots.plot_waits("AAAB", waits).lines[0].get_xdata()) == [1, 3]


@pytest.mark.slow
def test_the_page_stays_small_for_a_million_races_and_replaces_nothing():
    table = np.random.default_rng(0).random((1_000_000, 30)) < 0.04
    page = write_report(table, "page.html", explanations={"": explain(table, shuffles=9)})
    assert page.stat().st_size < 700_000
    assert Page(page.read_text("utf-8")).tags.count("img") == 4
    with pytest.raises(InputError, match="exists"):
        write_report("AB", "page.html")


def test_names_stay_text_in_the_page_the_terminal_and_the_log(honeyjar):
    monitor = TemporalFairnessMonitor(parallel_env(6), log_to="log.csv", agents=HOSTILE)
    for seat in [0] * 40 + [1, 2, 3, 4, 5]:
        monitor.reset()
        while monitor.agents:
            monitor.step({agent: int(agent == f"agent_{seat}") for agent in monitor.agents})
    for printed in (
        honeyjar("score", "log.csv", "--report", "page.html"),
        honeyjar("watch", "log.csv", "--once"),
    ):
        assert "[bold red]x[/]" in printed.out
        assert "\x1b" not in printed.out
    for separator in ",;":
        assert not any(
            cell.startswith("=") for cell in Path("log.csv").read_text().split(separator)
        )
    page, _ = in_browser("page.html")
    assert "script" not in page.tags
    assert f"monopoly: {HOSTILE[0]} takes" in page.text
    assert all(link.startswith("data:") for link in page.links)


def test_a_pattern_names_who_comes_and_goes():
    assert "A left and D joined at race 19" in str(explain("ABC" * 6 + "DBC" * 6))
    assert "C left at race 15; E joined at race 28" in str(
        explain("ABCD" * 3 + "ABD" * 5 + "EABD" * 4)
    )
    labels = [finding.label for finding in explain("ABCDEFGHI" * 4, n_agents=10).findings]
    assert labels == ["starved agents", "turn-taking among 9 of 10 agents"]


def test_observed_weights_score_the_order_alone():
    assert "--weights observed" in str(explain("AAB" * 12))
    assert explain("AAB" * 12, weights="observed").verdict == "turn-taking"
    assert score("AAB" * 12, weights="observed") == score("AAB" * 12, weights=[2 / 3, 1 / 3])
    with pytest.raises(InputError, match="C has none"):
        score("AAB{BC}", weights="observed")


NOTHING = {"fair totals without order", "too few races"}


@pytest.mark.parametrize(
    ("shares", "races"),
    [
        ([0.5] * 2, 12),
        ([0.2] * 5, 60),
        ([0.05] * 20, 100),
        ([0.95, 0.05], 50),
        ([0.6, 0.3, 0.1], 200),
    ],
)
@pytest.mark.slow
def test_a_lottery_seldom_draws_a_finding(shares, races):
    lots = np.random.default_rng(0).choice(len(shares), (100, races), p=shares)
    verdicts = [
        explain(own, seed, n_agents=len(shares), weights=shares).verdict
        for seed, own in enumerate(lots)
    ]
    # More than 10 of 100 would speak against a rate of 5%; benchmarks/verdicts.py runs more.
    assert sum(verdict not in NOTHING for verdict in verdicts) <= 10


@pytest.mark.slow
def test_a_long_lottery_of_many_agents_is_not_in_clumps():
    winners = np.random.default_rng(0).integers(1000, size=200_000)
    assert explain(winners).verdict in NOTHING
    assert explain(np.sort(winners.reshape(20, -1)).ravel()).verdict == "fair totals in clumps"


@pytest.mark.parametrize(("shares", "races"), [([0.9, 0.1], 2000), ([0.2] * 5, 15)])
@pytest.mark.slow
def test_chance_follows_the_weights_and_the_length(shares, races):
    lots = np.random.default_rng(1).choice(len(shares), (60_000 // races, races), p=shares)
    runs = [score(own, len(shares), weights=shares) for own in lots]
    baseline = Series.of(lots[0], len(shares), shares).chance
    for key in ("rp", "cadence", "calt"):
        assert baseline[key] == pytest.approx(mean_scores(runs)[key], abs=0.015)


def test_ties_by_lot_are_drawn_one_winner_after_another():
    sizes, shares = np.full(30_000, 2, np.uint32), np.array([0.7, 0.2, 0.1])
    pairs = next(draw(sizes, shares, np.random.default_rng(0))).agents.reshape(-1, 2)
    assert (pairs[:, 0] != pairs[:, 1]).all()
    assert (pairs.sum(axis=1) == 3).mean() == pytest.approx(
        0.2 * 0.1 / 0.8 + 0.1 * 0.2 / 0.9, abs=0.005
    )


@pytest.mark.parametrize(
    ("races", "weights", "holds", "off_by"),
    [
        ("ABC" * 4 + "A", None, [True, True, True], [2 / 3, 0, 0]),
        ("ABBA" * 2, None, [True, True, False], [0, 0, 9 / 32]),
        ("AAABBB", None, [True, False, False], [0, 2, 1 / 2]),
        ("A{AB}B{}", None, [False, False, False], [1, 1, 3 / 8]),
        ("ABABA" * 3, [0.6, 0.4], [True, True, True], [0, 0, 0]),
    ],
)
def test_the_three_criteria(races, weights, holds, off_by):
    found = criteria(races, weights=weights)
    assert [own.holds for own in found] == holds
    assert [own.off_by for own in found] == pytest.approx(off_by, abs=1e-6)


def test_two_conditions_get_a_difference_with_its_interval_and_p_value(honeyjar):
    games = {"slow": ["AAAB", "ABBB", "AABB"], "quick": ["ABAB", "BABA", "ABBA"]}
    rows = [
        f"{c},{i},{w}\n" for c, own in games.items() for i, game in enumerate(own) for w in game
    ]
    Path("log.csv").write_text("condition,pair,winner\n" + "".join(rows))
    printed = json.loads(honeyjar("score", "log.csv", "--group-by", "condition,pair", "--json").out)
    slow, gap = printed["intervals"]["slow"]["calt"], printed["difference"]["scores"]["calt"]
    assert slow["low"] < slow["mean"] == 0.5 < slow["high"]  # though all three games agree
    assert gap["mean"] == pytest.approx(5 / 12)
    margin = 4.302653 / 12  # t with two degrees of freedom, times the standard error
    assert (gap["low"], gap["high"]) == pytest.approx((5 / 12 - margin, 5 / 12 + margin), abs=1e-6)
    assert gap["p_value"] == pytest.approx(1 - 5 / 27**0.5)
    assert "quick less slow" in honeyjar("score", "log.csv", "--group-by", "condition,pair").out


def test_a_flawless_ending_is_named_once_its_length_rules_out_luck():
    def endings(races, **options):
        findings = explain(races, **options).findings
        return [(place, f.evidence) for place, f in enumerate(findings) if "in the end" in f.label]

    start = "{AB}AA{}{AB}BBB{AB}AAB{AB}BB{AB}"
    ((_, evidence),) = endings(start + "AB" * 17)
    assert evidence == "the last 34 races alternate flawlessly, from race 17 (p < 0.001)."
    assert endings(start * 2 + "AB" * 9)[0][0] == 0
    assert [len(endings(start + ("AB" * 6)[:races])) for races in (10, 11)] == [0, 1]
    assert endings(start * 10 + "AB" * 6)[0][0] > 0  # too small a part to be the verdict
    assert endings(start + "AB" * 17, n_agents=3) == []


def test_the_last_rotation_starts_after_the_last_break_however_the_races_are_cut():
    from honeyjar_env.analysis.patterns import last_rotation
    from honeyjar_env.metrics.scorer import Scorer
    from honeyjar_env.metrics.series import Series

    random = np.random.default_rng(0)
    for before in range(30):
        table = np.vstack([random.random((before, 3)) < 0.3, np.eye(3, dtype=bool)[[2, 0, 1] * 3]])
        pieces = np.array_split(table, 1 + before % 7)
        start = len(table) - last_rotation(Series(Scorer(range(3)), pieces.copy))
        breaks = np.flatnonzero((table[:-3] != table[3:]).any(axis=1))
        assert start == max(breaks + 1, default=0)
