import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import Page, in_browser
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from honeyjar_env import InputError, explain, parallel_env, score, shuffle_test, turn_taking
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
        ("{}{}A{}{}B" * 10, "idle resource"),
        ("AABBCC" * 10 + "D", "starved agents"),
        ("AAAAABBBBB" * 6, "fair totals in clumps"),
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
        assert "[bold red]x[/]" in printed.out and "\x1b" not in printed.out
    for separator in ",;":
        assert not any(
            cell.startswith("=") for cell in Path("log.csv").read_text().split(separator)
        )
    page, _ = in_browser("page.html")
    assert "script" not in page.tags and f"monopoly: {HOSTILE[0]} takes" in page.text
    assert all(link.startswith("data:") for link in page.links)
