import json
import math
import pickle
import threading

import literal
import numpy as np
import pytest
from helpers import FIXTURES, close
from hypothesis import given
from hypothesis import strategies as st

from honeyjar_env import FairnessTracker, InputError, coordination_score, episode_budget, score
from honeyjar_env.base import jit
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import KEYS

CASES = [json.loads(line) for line in (FIXTURES / "sequences.jsonl").read_text().splitlines()]
UNBOUNDED = {"races", "max_wait", "avg_wait", "avg_wait_reach", "pa_equivalent_agents"}


@st.composite
def games(draw):
    n = draw(st.integers(2, 6))
    seats = st.integers(0, n - 1)
    races = draw(st.lists(st.sets(seats, max_size=1) | st.sets(seats), min_size=1, max_size=24))
    parts = draw(st.none() | st.lists(st.integers(1, 5), min_size=n, max_size=n))
    options = {
        "payoff": draw(st.sampled_from(["ilf", "iqf", "rosenthal"])),
        "weights": parts and [part / sum(parts) for part in parts],
        "alpha": draw(st.sampled_from([1.0, 0.0, 2.5])),
    }
    return races, n, options


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["sequence"][:20])
def test_reference_sequences(case):
    expected = {key: math.nan if v is None else v for key, v in case["expected"].items()}
    actual = score(case["sequence"], case["n_agents"], **case["options"])
    close(actual, expected)


@given(games())
def test_scores_follow_the_definitions_and_stay_in_range(game):
    races, n, options = game
    actual = score(races, n, **options)
    close(actual, literal.scores(races, n, **options))
    assert not any(actual[key] < 0 or actual[key] > 1 for key in set(KEYS) - UNBOUNDED)
    share = (options["weights"] or [1 / n])[0]
    close(actual.per_agent[0], literal.agent_scores(races, 0, share, options["alpha"], 1))


@given(games(), st.integers(1, 8))
def test_streaming_equals_batch_at_every_prefix_and_window(game, window):
    races, n, options = game
    tracker = FairnessTracker(n, window, **options)
    for count, race in enumerate(races, 1):
        tracker.update(race)
        assert tracker.scores() == score(races[:count], n, **options)
        assert tracker.recent() == score(races[:count][-window:], n, **options)


@given(games(), st.data())
def test_relabelling_agents_changes_nothing(game, data):
    races, n, options = game
    new = data.draw(st.permutations(range(n)))
    weights = options["weights"] and [options["weights"][new.index(seat)] for seat in range(n)]
    relabelled = [{new[seat] for seat in race} for race in races]
    close(score(relabelled, n, **options | {"weights": weights}), score(races, n, **options))


@given(
    st.integers(2, 5).flatmap(lambda n: st.permutations(range(n))), st.integers(0, 20), st.data()
)
def test_calt_and_cadence_are_one_exactly_under_perfect_alternation(order, extra, data):
    n = len(order)
    races = [{order[index % n]} for index in range(n + extra)]
    assert (score(races, n).calt, score(races, n).cadence) == (1.0, 1.0)
    at = data.draw(st.integers(0, len(races) - 1))
    races[at] = data.draw(st.sets(st.integers(0, n - 1)).filter(lambda other: other != races[at]))
    assert max(score(races, n).calt, score(races, n).cadence) < 1


@pytest.mark.parametrize("n", [2, 3, 8, 20, 62, 70])
def test_compiled_and_interpreted_lists_and_tables_agree_to_the_bit(n, monkeypatch):
    random = np.random.default_rng(n)
    table = random.random((400, n)) < 1.3 / n
    pieces = np.split(table, sorted(random.integers(0, 400, 9)))
    mixed = [Races.of_table(piece) if index % 2 else piece for index, piece in enumerate(pieces)]
    scorer, results = Scorer(range(n), "rosenthal"), []
    for patience in (0, math.inf):
        monkeypatch.setattr(jit, "_PATIENCE", patience)
        results += [scorer.score(chunks) for chunks in ([table], [Races.of_table(table)], mixed)]
    assert all(result == results[0] for result in results)


def test_every_way_to_write_races_gives_the_same_scores():
    rows = [[1, 0, 0], [0, 1, 1], [0, 0, 0], [0, 0, 1]]
    for outcomes in (
        rows,
        np.array(rows),
        np.asfortranarray(np.array(rows, bool)),
        [0, (1, 2), None, np.int64(2)],
        ["ann", {"bo", "cy"}, [], "cy"],
    ):
        assert score(outcomes) == score("A{BC}{}C")


@pytest.mark.parametrize(
    ("outcomes", "options", "message"),
    [
        ([[0, 1], [1, 0]], {}, "np.array"),
        ("AB{A", {}, "character 3"),
        ("AAAA", {}, "n_agents"),
        ("ABC", {"n_agents": 2}, "3 arrive"),
        ([0, -1], {}, "seat"),
        ([(0, 0, 2)], {}, "once"),
        (np.array([[0, 2]]), {}, "only 0 and 1"),
        ("AB", {"weights": [0.5, 0.6]}, "sum to 1"),
        ("AB", {"weights": [1.5, -0.5]}, "positive"),
        ("AB", {"payoff": "ilff"}, "Did you mean 'ilf'"),
        ("AB", {"alpha": 0, "beta": 0}, "both"),
        ("AB", {"n_agents": 10**12}, "1,000,000"),
    ],
)
def test_bad_input_is_named(outcomes, options, message):
    with pytest.raises(InputError, match=message):
        score(outcomes, **options)


def test_scores_are_a_read_only_mapping():
    s = score("AB", 3)
    assert s.rp == s["rp"] == dict(s)["rp"]
    with pytest.raises(AttributeError, match="read-only"):
        s.rp = 1


def test_an_undefined_score_is_nan_in_python_and_null_in_json():
    s = score("AB", 3)
    assert math.isnan(s.calt)
    assert s.to_json()["calt"] is None


def test_scores_can_travel_to_a_worker():
    assert pickle.loads(pickle.dumps(score("AB", 3))) == score("AB", 3)


def test_before_the_first_race_only_their_number_is_defined():
    assert [k for k, v in FairnessTracker().scores().items() if not math.isnan(v)] == ["races"]


def test_tracker_state_does_not_grow_with_the_races():
    tracker, sizes = FairnessTracker(3, window=50), []
    for _ in range(2):
        for race in range(30_000):
            tracker.update(race % 3)
        assert tracker.scores().cadence == 1
        sizes.append(len(pickle.dumps(tracker)))
    assert sizes[1] < sizes[0] + 1000


@pytest.mark.parametrize("race", [(0, 3), (1, 1), "x", 0.5, [True, False], -1])
def test_a_refused_update_leaves_the_tracker_alone(race):
    tracker = FairnessTracker(3)
    tracker.update(0)
    with pytest.raises(InputError):
        tracker.update(race)
    assert tracker.scores() == score([0], 3)


def test_budgets_and_coordination():
    assert list(map(episode_budget, (2, 3, 5, 8, 10))) == [1000, 4721, 31839, 174583, 385281]
    assert [coordination_score(value, 0.5) for value in (0.25, 0.5, 1)] == [-0.5, 0, 1]


@pytest.mark.parametrize(("n", "window"), [(2, 1), (3, 2), (3, 40), (7, 64), (70, 300)])
def test_the_window_equals_a_fresh_count_however_seldom_it_is_read(n, window):
    random = np.random.default_rng(n)
    odds = random.dirichlet(np.full(n, 0.7)) * 1.2
    table = random.random((12_000, n)) < odds * random.integers(0, 2, (120, 1, n)).repeat(
        100, 1
    ).reshape(-1, n)
    options = {"payoff": "rosenthal", "weights": (odds + 0.1) / (odds + 0.1).sum()}
    tracker, looks = FairnessTracker(n, window, **options), set(random.integers(1, 5000, 150))
    for count, row in enumerate(table, 1):
        tracker.update(np.flatnonzero(row).tolist())
        if count in looks or count == len(table):
            recent, expected = tracker.recent(), score(table[:count][-window:], **options)
            assert recent == expected
            assert list(recent.per_agent.values()) == list(expected.per_agent.values())


@pytest.mark.filterwarnings("ignore:A window of")
def test_metrics_are_the_defined_floats_that_were_asked_for():
    tracker = FairnessTracker(3, window=2)
    assert tracker.metrics() == {"races": 0.0}
    for race in (0, 1, 2):
        tracker.update(race)
    asked = tracker.metrics(["calt", "recent-calt", "recent_races", "max_wait"], "x/")
    assert asked == {"x/calt": 1.0, "x/recent_races": 2.0, "x/max_wait": 2.0}
    assert all(type(value) is float for value in asked.values())
    assert all(tracker.metrics(key) == {key: value} for key, value in tracker.scores().items())
    with pytest.raises(InputError, match="Did you mean 'calt'"):
        tracker.metrics("callt")


def test_reading_from_another_thread_changes_nothing():
    tracker, done, seen = FairnessTracker(3, window=30), threading.Event(), set()

    def read():
        while not done.wait(0.0005):
            seen.add(tracker.metrics("recent_calt").get("recent_calt", 1.0))
            tracker.scores()

    reader = threading.Thread(target=read)
    reader.start()
    for race in range(60_000):
        tracker.update(race % 3)
    done.set(), reader.join()
    assert (tracker.races, tracker.scores().calt, seen) == (60_000, 1.0, {1.0})


def test_where_names_are_numbers_no_other_number_is_a_seat():
    tracker = FairnessTracker(3, agents=[1, 2, 3])
    tracker.update(1)
    with pytest.raises(InputError, match="Unknown agent 0"):
        tracker.update(0)
    pairs = FairnessTracker(2, agents=[("red", 0), ("red", 1)])
    pairs.update(("red", 1))
    assert tracker.scores().per_agent[1].wins == pairs.scores().per_agent["red", 1].wins == 1
