"""`evaluate(log_to=...)` keeps the races of frozen policies."""

from pathlib import Path

import pytest
from typer.testing import CliRunner

from honeyjar_env import InputError, explain, read_log
from honeyjar_env.cli.app import app
from honeyjar_env.experiments import compare, evaluate


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_logs_give_the_scores_of_the_evaluation(workers):
    game = {"n_agents": 3, "weights": [0.5, 0.25, 0.25], "races": 100, "workers": workers}
    result = evaluate("random", [3, 8], scenarios=["fresh", "defector"], log_to="out", **game)
    logged = compare(["out/fresh", "out/defector"])
    assert logged.seeds["fresh"] == ["3", "8"]
    for scenario in result.scenarios:
        assert logged.values("cadence", scenario) == pytest.approx(
            result.values("cadence", scenario)
        )


def test_the_flag_and_that_no_log_is_replaced():
    flags = ["--scenario", "fresh", "--seeds", "1", "--races", "50", "--workers", "1"]
    CliRunner().invoke(app, ["evaluate", "round_robin", *flags, "--log-to", "out"])
    assert explain(read_log("out/fresh/0/winners.csv")).verdict == "turn-taking"
    with pytest.raises(InputError, match="already exists"):
        evaluate("random", 2, scenarios=["noise", "fresh"], log_to="out", workers=1)
    assert list(Path("out").rglob("*.csv")) == [Path("out/fresh/0/winners.csv")]
