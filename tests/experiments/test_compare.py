"""Methods are compared over their seeds, from whatever wrote their logs."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES, Page
from matplotlib.figure import Figure
from scipy import stats

import honeyjar_env
from honeyjar_env import InputError, VectorFairnessTracker, chance, read_log, score
from honeyjar_env.agents import play, train_patient, train_q_learning
from honeyjar_env.experiments import compare
from honeyjar_env.report.curves import plot_curves
from honeyjar_env.wrappers import TemporalFairnessMonitor

N = 3


def winners(seed, order, races=300, games=2):
    """(races, games): in turn with probability `order`, and else by lot."""
    random = np.random.default_rng([seed, int(100 * order)])
    in_turn = np.arange(races)[:, None] % N
    by_lot = random.integers(N, size=(races, games))
    return np.where(random.random((races, games)) < order, in_turn, by_lot)


def logged(folder, seats, episode=None, n=N, **options):
    history = "episode" if episode else "match"
    tracker = VectorFairnessTracker(seats.shape[1], n, history=history, log_to=folder, **options)
    done = np.zeros(seats.shape, bool)
    if episode:
        done[episode - 1 :: episode] = True
    tracker.update(np.eye(n, dtype=bool)[seats], done=done)
    tracker.flush()


def methods(seeds=4, **options):
    for name, order in {"loose": 0.2, "tight": 0.9}.items():
        for seed in range(seeds):
            logged(f"{name}/{seed}", winners(seed, order), **options)
    return ["loose", "tight"]


def cadence(seats):
    return np.mean([score(game, N).cadence for game in seats.T])


def test_each_seed_is_the_mean_of_its_games():
    result = compare(methods())
    played = [winners(seed, 0.9) for seed in range(4)]
    last_fifths = [cadence(seats[240:]) for seats in played]
    assert result.values("cadence", "tight") == pytest.approx(last_fifths)
    assert result.values("cadence", "tight", "whole") == pytest.approx(list(map(cadence, played)))
    second_point = np.mean([cadence(seats[15:30]) for seats in played])
    assert result.curve("cadence", "tight")[1]["mean"] == pytest.approx(second_point)
    theirs = stats.ttest_ind(last_fifths, result.values("cadence", "loose"), equal_var=False)
    gap = result.difference("cadence", "loose", "tight")
    assert gap[1:] == pytest.approx((*theirs.confidence_interval(), theirs.pvalue))
    assert result.problems == []
    assert result.notes == [
        "loose has 4 seeds with 8 games in all; tight has 4 seeds with 8 games in all. "
        "A seed's games are averaged first."
    ]


def test_the_table_has_chance_and_corrects_for_all_its_comparisons():
    result = compare(methods())
    rows = [row for row in result.table(["cadence", "calt"]) if row["phase"] == "whole"]
    tested = sorted((row["p_value"], row["p_holm"]) for row in rows if row["method"] == "tight")
    assert tested[0][1] == 2 * tested[0][0]
    assert math.isnan(rows[0]["difference"])
    lottery = read_log("loose/0/winners.csv").series.chance.cadence
    assert rows[0]["chance"] == pytest.approx(lottery, abs=0.01)


def test_score_counts_runs_and_not_their_games(honeyjar):
    methods()
    logged("tight/4", winners(4, 0.1, games=7))
    log = read_log("tight")
    seeds = compare(["tight"]).values("cadence", "tight", "whole")
    found = log.intervals(["cadence"])["(all games)"]["cadence"]
    assert (found.seeds, log.scores().cadence) == (5, pytest.approx(seeds.mean()))
    assert found.low == pytest.approx(stats.ttest_1samp(seeds, 0).confidence_interval().low)
    assert "5 runs (15 games, averaged" in honeyjar("score", "tight").out
    assert read_log("tight/4").counted == "the 7 games of one run"


def test_episodes_keep_their_own_scores_and_the_unfinished_one_has_none():
    seats = winners(0, 0.7, races=300 * 7 + 4, games=1)  # more episodes than one block holds
    logged("episodic/0", seats, episode=7)
    each = [cadence(seats[start : start + 7]) for start in range(0, 2100, 7)]
    result = compare(["episodic"])
    assert result.values("cadence", "episodic", "whole") == pytest.approx([np.mean(each)])
    assert result.values("cadence", "episodic") == pytest.approx([np.mean(each[240:])])
    curve = [row["mean"] for row in result.curve("cadence", "episodic")]
    assert curve == pytest.approx(np.reshape(each, (20, 15)).mean(axis=1))


@pytest.mark.parametrize("episode", [None, 30])
def test_the_service_scores_come_where_the_logs_have_them(episode):
    result = compare(methods(2, capacity=1, episode=episode))
    last_fifth = winners(0, 0.9)[240:].T.reshape(-1, episode or 60)
    logs = [read_log(np.eye(N, dtype=int)[game], capacity=1) for game in last_fifth]
    expected = np.mean([log.service().in_turn for log in logs])
    assert result.values("in_turn", "tight")[0] == pytest.approx(expected)
    assert {"cadence", "in_turn"} <= set(result.metrics)
    assert result.chance("in_turn", "tight") == 0.5


def test_trained_runs_and_monitors_logs_meet():
    run = train_q_learning(N, 400, 0)
    run.save("paper/0")
    train_patient(N, 900, 0).save("patient")
    env = TemporalFairnessMonitor(honeyjar_env.parallel_env(N), log_to="random/a.csv")
    play(env, "random", 100, 0)
    env.close()
    result = compare({"q": "paper", "p": Path("patient"), "r": "random/a.csv"})
    assert result.values("calt", "q").tolist() == [run.final_scores.calt]
    assert result.values("calt", "r", "whole").tolist() == [env.scores().calt]
    assert result.chance("calt", "p") == chance(N).calt
    assert "Too few seeds in q, p, r" in result.notes[1]


def test_three_seeds_are_called_too_few_and_numbered_logs_are_one_seed():
    assert "10% of the time" in compare(methods(3)).notes[1]
    assert compare(["tight/0"]).seeds == {"0": ["winners.csv"]}


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"n": 4}, "agents"),
        ({"payoff": "iqf"}, "payoff"),
        ({"weights": [0.5, 0.25, 0.25]}, "weights"),
        ({"episode": 10}, "history"),
        ({"merge_repeats": True}, "merge_repeats"),
        ({"capacity": 2}, "capacity"),
    ],
)
def test_other_agents_or_scoring_are_refused_by_name(options, named):
    logged("odd/0", winners(0, 0.5), **options)
    with pytest.raises(InputError, match=f"odd has {named} = .* but loose has"):
        compare([*methods(1), "odd"])


def test_no_run_is_dropped_in_silence():
    methods()
    Path("tight/4").mkdir()
    text = Path("tight/0/winners.csv").read_text()
    Path("tight/5.csv").write_text("".join(text.splitlines(True)[:2]))
    Path("tight/6.csv").write_text(text[:-2])
    logged("tight/7", winners(7, 0.9, races=50))
    Path("tight/3/scores.json").write_text('{"complete": false}')
    with pytest.warns(UserWarning, match="tight, run") as caught:
        result = compare(["loose", "tight"])
    said = dict(str(warning.message).removeprefix("tight, run ").split(": ") for warning in caught)
    assert [name for name in said if "empty" in said[name]] == ["4", "5.csv"]
    assert [name for name in said if "unfinished" in said[name]] == ["3", "6.csv", "7"]
    assert np.isnan(result.values("calt", "tight")).tolist() == [0, 0, 0, 0, 1, 1, 0, 0]
    assert result.table(["calt"])[1]["seeds"] == 6


def test_what_was_rolled_back_does_not_count():
    Path("log.csv").write_text((FIXTURES / "v4" / "rolled_back.csv").read_text() + "1,2,,end\n")
    with pytest.warns(UserWarning, match="rolled back"):
        result = compare({"it": "log.csv"})
    assert result.values("jain", "it", "whole").tolist() == [score([0, 1], N).jain]


def test_bad_input_is_named():
    methods(1)
    Path("bare").mkdir()
    Path("torn").mkdir()
    Path("torn/0.csv").write_text(Path("tight/0/winners.csv").read_text() + "0,7,1\n")
    faults = {"nothing": [], "no folder": ["x"], "no honeyjar log": ["bare"], "0.csv": ["torn"]}
    for cause, folders in (faults | {"twice": ["tight"] * 2, "Save": [3]}).items():
        with pytest.raises(InputError, match=cause):
            compare(folders)
    with pytest.raises(InputError, match="pick one of tight"):
        compare("tight").values("calt", "other")


def test_the_curves_have_a_band_each_and_a_line_of_chance():
    result = compare({"_a $b$": methods()[0], "tight": "tight"})
    ax = plot_curves(result, "cadence", Figure().subplots())
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[:3] == [r"_a \$b\$ (4 seeds)", "tight (4 seeds)", "chance"]
    assert len(ax.collections) == 2
    means = [row["mean"] for row in result.curve("cadence", "_a $b$")]
    assert ax.lines[0].get_ydata().tolist() == means


def test_the_command_writes_each_form_and_keeps_names_as_text(honeyjar):
    methods()
    name = "=<b>[red]x"
    Path("tight").rename(name)
    files = ["--csv", "t.csv", "--report", "r.html", "--metrics", "calt"]
    printed = honeyjar("compare", "loose", name, *files)
    assert name in printed.out
    assert "16/16 logs" in printed.err
    rows = list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert (rows[1]["method"], rows[1]["format_version"]) == ("'" + name, "1")
    assert "b" not in Page(Path("r.html").read_text()).tags
    assert "already exists" in honeyjar("compare", "loose", *files, code=2).err

    now = json.loads(honeyjar("compare", "loose", name, "--json", "--metrics", "calt").out)
    assert float(rows[1]["mean"]) == pytest.approx(np.mean(now["table"][1]["values"]))
    stored = json.loads((FIXTURES / "v4" / "compare.json").read_text())
    assert (now["version"], now.keys() >= stored.keys()) == (1, True)
    assert all(now[part][0].keys() >= stored[part][0].keys() for part in ("table", "curves"))
