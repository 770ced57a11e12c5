"""The code in the README, the docs, the docstrings and the examples runs."""

import re
import shlex
import shutil
from pathlib import Path

import nbclient
import nbformat
import pytest
from helpers import ROOT, python

import honeyjar_env
from honeyjar_env.metrics.scores import KEYS, SERVICE_KEYS

TRAINING = {"README.md", "libraries.md", "learners.md"}
PAGES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in TRAINING))
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
]
# Tests of their own run these: they are slow, never end, or need a cluster.
ELSEWHERE = re.compile(r"honeyjar (reproduce|baselines|watch)|--ray|(rllib|torchrl|jaxmarl) import")


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, honeyjar):
    shutil.copytree(ROOT / "examples", "examples")
    text, names = page.read_text("utf-8"), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python" and not ELSEWHERE.search(code):
            exec(code, names)
        for line in code.splitlines() * (language == "sh"):
            if line.startswith("honeyjar ") and not ELSEWHERE.search(line):
                assert honeyjar(*shlex.split(line, comments=True)[1:]).out
    links = re.findall(r"\]\((?!https:)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.slow
def test_the_worked_study_at_a_small_size():
    small = ["--seeds", "2", "--steps", "1000", "--test-steps", "300"]
    printed = python(ROOT / "examples" / "study.py", "out", *small)
    assert len(re.findall(r"(?m)^\w+, seed \d: ", printed)) == 6
    assert (
        len(re.findall(r"(?m)^(mean_reward|min_fair_share|in_turn) .* \d\.\d\d \[", printed)) == 9
    )
    assert "min_fair_share" in Path("out/tradeoff.svg").read_text("utf-8")
    assert "Reward and fairness" in Path("out/report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_table_of_remedies_at_a_small_size():
    small = ["--seeds", "1", "--steps", "500", "--workers", "1", "--out", "out"]
    printed = python(ROOT / "examples" / "remedies_table.py", "fading-dqn", *small)
    rows = [line.split(" | ")[1] for line in printed.splitlines()[2:]]
    assert rows == ["untrained", "no wrapper", "TakeTurns", "ShareFairly"]
    assert len(Path("out/remedies.csv").read_text().splitlines()) == 5


def test_every_score_is_documented():
    text = (ROOT / "docs" / "scores.md").read_text("utf-8")
    assert [key for key in KEYS + SERVICE_KEYS if f"`{key}`" not in text] == []


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("monitor_loop", r"calt 0\.3\d, and by chance 0\.36"),
        ("other_env", r"[1-9]\d* catches"),
        ("before_and_after", r"calt 0\.0\d\n.*calt (0\.9|1)"),
        ("compare_methods", r"Difference\(mean=0\.\d+, low=0\."),
        ("scheduler", r"untrained PPO .*(due|wait)\ntrained PPO .*turn-taking\n$"),
        ("make_gif", r"120 frames"),
        ("cleanrl_ppo", r"^recent calt 0\.[0-4](.|\n)*calt (0\.9\d|1\.00)\n$"),
        ("sb3_independent", r"models for \['agent_0', 'agent_1'\]"),
    ],
)
@pytest.mark.slow
def test_examples(name, expected):
    assert re.search(expected, python(ROOT / "examples" / f"{name}.py"))


@pytest.mark.slow
def test_a_method_of_ones_own_is_trained_and_evaluated():
    printed = python(ROOT / "examples" / "own_method.py", "3", "1")
    assert re.fullmatch(r"(\w+: reward_fairness [\d.]+, calt [\d.]+, by chance 0.36\n){2}", printed)


@pytest.mark.slow
def test_shared_ppo_learns_to_take_turns_in_its_live_curve():
    printed = python(ROOT / "examples" / "sb3_shared_ppo.py")
    curve = [float(value) for value in re.findall(r"recent_calt +\| ([\d.]+)", printed)]
    assert curve[0] < 0.5
    assert curve[-1] > 0.95


@pytest.mark.slow
def test_the_tutorial_runs_and_its_policy_beats_its_control(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)
    nbclient.execute(notebook)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = {kind for output in outputs for kind in output.get("data", ())}
    assert {"image/png", "text/html"} <= shown
    printed = "".join(output.get("text", "") for output in outputs)
    trained, control = map(float, re.findall(r"fresh=([\d.]+)", printed))
    assert trained > 0.9
    assert control < 0.5


def test_the_figure_of_the_scores_is_drawn_from_them():
    printed = python(ROOT / "docs" / "draw_scores.py", "scores.svg")
    assert re.match(r"a rotation 0\.9\d 1\.00 1\.00\nblocks", printed)
    assert Path("scores.svg").stat().st_size > 10_000


def test_the_citation_has_the_version():
    assert f"version: {honeyjar_env.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
