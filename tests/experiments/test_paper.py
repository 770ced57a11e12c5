import csv
import json
import math
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, FIXTURES, in_browser
from matplotlib.image import imread

from honeyjar_env import chance, score
from honeyjar_env.experiments import leaderboard
from honeyjar_env.experiments.paper import published
from honeyjar_env.experiments.paper.study import UNEXPLAINED, at_most, judge, reason
from honeyjar_env.experiments.paper.timing import rp_alone


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    done = subprocess.run([*COMMAND, "reproduce", "--out", folder], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "The 30 configurations" in done.stdout
    return folder


@pytest.fixture(scope="module")
def studies(folder):
    return {s["name"]: s for s in json.loads((folder / "results.json").read_text())["studies"]}


@pytest.mark.slow
def test_means_over_seeds_hold_the_published_table(studies):
    checks = studies["results"]["checks"]
    assert len(checks) == 40
    for check in checks:
        # A published number is one draw. Five sd allow for 40 tests with an sd from ten seeds.
        margin = 5 * check["sd"] * math.sqrt(1 + 1 / 10) + 0.0005
        assert abs(check["mean"] - float(check["published"])) <= margin, check


@pytest.mark.slow
def test_random_baselines_hold_the_exact_values(studies):
    rows = [row for row in studies["results"]["rows"] if row["policy"] == "random"]
    for row in (row for row in rows if row["metric"] in ("efficiency", "rp", "calt")):
        exact = chance(row["n_agents"], row["payoff"])[row["metric"]]
        assert abs(row["mean"] - exact) <= 5 * row["sd"] / math.sqrt(10), row


@pytest.mark.slow
def test_the_known_differences_are_found_and_explained(studies):
    checks = {c["quantity"]: c for study in studies.values() for c in study["checks"]}
    differing = {name for name, check in checks.items() if check["verdict"] == "differs"}
    assert {"ABBAABBA: aalt", "type_b, n = 10: rp", "n = 3: relative change of calt"} <= differing
    assert not {"type_b_arrivals, n = 10: rp", "rp with calt", "ABBAABBA: calt"} & differing
    assert all(checks[name]["why"] for name in differing)
    assert len(studies["spearman"]["checks"]) == 3 * len(published.SPEARMAN) + 4


@pytest.mark.slow
def test_rp_misses_what_cadence_sees(studies):
    rows = [row for row in studies["orders"]["rows"] if row["n_agents"] == 5]
    rp, cadence = (
        [row["mean"] for row in rows if row["metric"] == key] for key in ("rp", "cadence")
    )
    assert min(rp) > 0.98
    assert min(cadence) < 0.1
    assert max(cadence) == 1


@pytest.mark.slow
def test_the_files(folder, studies):
    results = json.loads((folder / "results.json").read_text())
    assert results["seeds"] == list(range(10))
    assert "numba" in results["versions"]
    with open(folder / "comparison.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == sum(len(study["checks"]) for study in studies.values())
    assert all(not row["published"].startswith("'") for row in rows)
    drawn = {name for name, study in studies.items() if study["rows"]}
    for pattern in ("figures/*.svg", "figures/*.pdf", "tables/*.csv"):
        assert {path.stem for path in folder.glob(pattern)} == drawn


@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.slow
def test_results_keep_every_field_of_earlier_versions(folder, studies, version):
    old = json.loads((FIXTURES / version / "results.json").read_text())
    assert old.keys() <= json.loads((folder / "results.json").read_text()).keys()
    for study in old["studies"]:
        for part in ("checks", "rows"):
            assert study[part][0].keys() <= studies[study["name"]][part][0].keys()


@pytest.mark.slow
def test_the_report_opens_in_a_browser_and_needs_no_network(folder, studies):
    page, shot = in_browser(folder / "report.html")
    assert all(study["title"] in page.text for study in studies.values())
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert "script" not in page.tags
    assert " nan" not in page.text
    red, _, blue = imread(shot)[1200:, :, :3].reshape(-1, 3).T
    assert (red - blue > 0.6).sum() > 1000  # the lines of the first figure


def test_a_folder_with_other_files_is_refused(honeyjar, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert "not empty" in honeyjar("reproduce", "--out", tmp_path, code=2).err


def test_the_rule_of_the_verdicts():
    assert judge("x", "0.5", [0.5]).verdict == "needs more seeds"
    runs = [0.50, 0.51, 0.49, 0.50]  # 99% of further runs lie within 0.053
    assert [judge("x", number, runs).verdict for number in ("0.550", "0.560")] == [
        "agrees",
        "differs",
    ]
    assert [at_most("x", 0.02, value).verdict for value in (-0.01, -0.03)] == ["agrees", "differs"]


def test_the_baselines_command(honeyjar, monkeypatch):
    from honeyjar_env.experiments import baselines

    monkeypatch.setattr(baselines, "DEEP_STEPS", 120)
    monkeypatch.setattr(
        baselines, "SHAPING", [part | {"n_agents": [2, 3]} for part in baselines.SHAPING]
    )
    monkeypatch.setattr(baselines, "CROWD", [part | {"episodes": 300} for part in baselines.CROWD])
    lines = honeyjar(
        "baselines", "--out", "out", "--seeds", 2, "--deep-seeds", 1, "-j", 1, "--only", "training"
    ).out.splitlines()
    rows = [line.split() for line in lines]
    assert ["round_robin", "none", *["1.00"] * 4] in rows
    assert sum(row[:1] in (["ppo"], ["dqn"]) for row in rows) == 6


@pytest.mark.slow
def test_claims_are_counted_once_and_reasons_are_borne_out(folder, studies):
    claims = {
        c["claim"]: c["verdict"]
        for c in json.loads((folder / "results.json").read_text())["claims"]
    }
    assert all(check["claim"] in claims for study in studies.values() for check in study["checks"])
    assert sum("Rosenthal moves" in text for text in claims) == 1
    assert claims["RP correlates weakly with efficiency"] == "differs"
    assert claims["The results table's reward_min_max of q_learning"] == "inconclusive"
    assert judge("x", "0.58", [0.3, 0.6, 0.8]).verdict == "inconclusive"
    assert reason(False, "because") == UNEXPLAINED


@pytest.mark.slow
def test_random_play_is_judged_without_our_seeds(studies):
    checks = [c for c in studies["results"]["checks"] if c["quantity"].startswith("random")]
    assert {check["verdict"] for check in checks} == {"agrees"}
    assert [c["mean"] for c in checks if c["quantity"] == "random, n = 8: rp"] == [chance(8).rp]
    table = np.random.default_rng(0).random((500, 4)) < 0.3
    assert rp_alone(table) == pytest.approx(score(table).rp)


@pytest.mark.slow
def test_the_leaderboard_resumes_from_stored_runs(honeyjar, monkeypatch):
    kept = [e for e in leaderboard.ENTRIES if e.player in ("splitting_ring", "rested")]
    monkeypatch.setattr(leaderboard, "ENTRIES", kept)
    shutil.copytree(FIXTURES / "v2" / "leaderboard", "out/leaderboard")
    stored = {path: path.stat().st_mtime_ns for path in Path("out/leaderboard").iterdir()}
    honeyjar("baselines", "--out", "out", "--seeds", 2, "--only", "leaderboard", "-j", 1)
    assert all(path.stat().st_mtime_ns == time for path, time in stored.items())
    ring, rested = (
        line.split(" | ") for line in Path("out/leaderboard.md").read_text().splitlines()[4:]
    )
    assert (rested[4], ring[4], ring[5]) == ("0.00=", "1.00=", "own code")
    assert float(ring[10].split()[0].rstrip("=")) > 5  # the stored run has gained an exploitability
