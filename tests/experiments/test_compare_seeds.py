"""`compare` and `sweep` take the right runs for seeds, and keep those that failed."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from honeyjar_env import FairnessTracker, VectorFairnessTracker
from honeyjar_env.experiments import compare, sweep
from honeyjar_env.report.tradeoff import plot_tradeoff

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROTATION = [0, 1, 2] * 100


def run(winners, log_to=None, **options):
    tracker = FairnessTracker(3, capacity=1, log_to=log_to, **options)
    for winner in winners:
        tracker.update(winner, rewards=[float(seat == winner) for seat in range(3)])
    return tracker


@pytest.mark.parametrize("name", ["", "seed{}", "seed{}_lr0.001", "seed-{}.csv"])
def test_the_games_of_one_run_are_one_seed(name):
    seeds = range(1, 4) if name else [0]
    for seed in seeds:
        tracker = VectorFairnessTracker(4, 3, log_to=f"method/{name.format(seed)}")
        tracker.update(np.ones((30, 4, 3), bool).cumsum(axis=2) == 1)
        tracker.flush()
    result = compare(["method"])
    assert f"{len(seeds)} seed" in result.notes[0]
    assert f"{4 * len(seeds)} games" in result.notes[0]


def test_an_aborted_run_is_left_out_beside_its_rerun_and_among_the_seeds():
    for winners in ([0] * 30, ROTATION):
        run(winners, "method/0")
    run(ROTATION, "method/1"), run([0] * 30, "method/2")
    result = compare(["method"])
    np.testing.assert_array_equal(result.values("min_fair_share", "method"), [1, 1, np.nan])
    assert len(result.problems) == 2


def test_a_seed_that_has_collapsed_stays_in_the_mean_and_is_the_worst():
    run(ROTATION * 2, "method/0"), run(ROTATION + [()] * 300, "method/1")
    rows = compare(["method"]).table(["min_fair_share", "in_turn", "cadence"])
    last_fifth = [(row["mean"], row["worst"]) for row in rows if row["phase"] == "last_fifth"]
    assert last_fifth == [pytest.approx((0.5, 0))] * 3


def test_episodes_are_weighted_by_their_steps_and_give_their_longest_wait():
    tracker = FairnessTracker(2, capacity=1, history="episode", log_to="method/0")
    tracker.update(0, rewards=[10, 0], done=True)
    for step in range(99):
        tracker.update(int(step > 6 and step % 2), rewards=[0, 0], done=step == 98)
    result = compare(["method"])
    assert result.values("mean_reward", "method", "whole") == pytest.approx(0.1)
    assert result.values("max_delay", "method", "whole") == 7


def test_a_sweep_keeps_the_service_scores_of_a_monitor_and_refuses_a_mere_window():
    def function(seed, window):
        return run(ROTATION, window=window)

    for _ in range(2):  # the second time, from its folder
        result = sweep({"window": [1000, 10]}, 1, "out", function=function, workers=1)
        assert result.values("min_fair_share", window=1000) == 1
        assert "mean_reward" in {row["metric"] for row in result.table()}
        assert "log_to" in result.failures[0].error


def test_the_tradeoff_takes_a_phase_and_tells_twelve_methods_apart():
    run([0, 1] * 50 + ROTATION, "method/0")
    result = compare({f"method{number}": "method" for number in range(12)})
    ax = plot_tradeoff(result, "max_delay", ax=Figure().subplots(), phase="whole")
    assert ax.collections[0].get_offsets()[0, 1] == 102
    looks = {
        (dots.get_facecolor().tobytes(), dots.get_paths()[0].vertices.tobytes())
        for dots in ax.collections
    }
    assert len(looks) == 12


@pytest.mark.parametrize("failing", ["method/2", "method/1"])
def test_a_seed_or_a_game_whose_episodes_end_early_was_not_aborted(failing):
    for folder, episode in [("method/0", ROTATION), ("method/1", ROTATION), (failing, [0] * 9)]:
        tracker = FairnessTracker(3, capacity=1, history="episode", log_to=folder)
        for _ in range(5):
            for step, winner in enumerate(episode, 1):
                tracker.update(winner, done=step == len(episode))
    result = compare(["method"])
    expected = [1, 1, 0] if failing == "method/2" else [1, 0.5]
    assert result.values("min_fair_share", "method").tolist() == pytest.approx(expected)
    assert not result.problems
