"""What `compare` and `watch` show of runs on someone else's env."""

from pathlib import Path

import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

from honeyjar_env import FairnessTracker
from honeyjar_env.agents import Policy
from honeyjar_env.cli.app import app
from honeyjar_env.experiments import compare, exploitability
from honeyjar_env.metrics.scores import PAYOFF_KEYS
from honeyjar_env.report.tradeoff import plot_tradeoff


@pytest.fixture
def result():
    for method, served in (("unfair", 2), ("fair", 3)):
        for seed in range(2):
            tracker = FairnessTracker(3, capacity=1, log_to=f"{method}/{seed}")
            for step in range(600):
                tracker.update(step % served, rewards=[-served, -seed, 0])
    return compare(["unfair", "fair"])


def test_the_payoff_of_our_game_is_kept_but_not_shown(result):
    assert result.shown_metrics[:3] == ["mean_reward", "min_fair_share", "in_turn"]
    assert {"efficiency", "reward_fairness"} <= {row["metric"] for row in result.table()}
    commands = (["compare", "unfair", "fair", "--report", "page.html"], ["watch", "fair", "--once"])
    texts = [CliRunner().invoke(app, command).output for command in commands]
    for text in (*texts, Path("page.html").read_text("utf-8")):
        assert "min_fair_share" in text
        assert not any(key in text for key in PAYOFF_KEYS)
    asked = CliRunner().invoke(app, ["compare", "fair", "--metrics", "efficiency"])
    assert "efficiency" in asked.output


def test_the_worst_seed_and_the_dots(result):
    row = result.table("mean_reward")[0]
    assert (row["mean"], row["worst"]) == (-2.5, -3)
    assert row["low"] < -3
    ax = plot_tradeoff(result, ax=Figure().subplots())
    dots = [method.get_offsets().round(9).tolist() for method in ax.collections]
    assert dots == [[[-2, 0], [-3, 0]], [[-3, 1], [-4, 1]]]


@pytest.mark.parametrize("key", ["max_delay", "delay", "min_fair_share", "in_turn", "mean_reward"])
def test_a_steady_curve_ends_at_the_value_in_the_table(result, key):
    end = result.curve(key, "unfair")[-1]["mean"]
    assert end == pytest.approx(result.values(key, "unfair").mean(), abs=0.01)


class Grim(Policy):
    """Follows the rotation 0, 1, 0, 2, and runs for ever after any slip."""

    def new_match(self, seat, n_agents):
        super().new_match(seat, n_agents)
        self.race = 0
        self.is_angry = False

    def hear_end(self, end):
        self.is_angry |= list(end.arrivals) != [[0, 1, 0, 2][self.race % 4]]
        self.race += 1

    def act(self, observation):
        return int(self.is_angry or [0, 1, 0, 2][self.race % 4] == self.seat)


def test_a_cheats_pay_is_measured_against_its_own_share():
    game = {"n_agents": 3, "n_positions": 2, "max_rounds": 1, "weights": [0.5, 0.25, 0.25]}
    found = exploitability([Grim() for _ in range(3)], 1, seat=0, races=100, workers=1, **game)
    assert (found.pay, found.others_pay) == pytest.approx((1, 1), abs=0.03)
