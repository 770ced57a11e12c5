"""The running counts behind the scores, and their compiled counterparts."""

import numpy as np
import pytest
from helpers import close

from honeyjar_env import FairnessTracker, VectorFairnessTracker, score
from honeyjar_env.metrics.keys import Query
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import AGENT_SCORES
from honeyjar_env.metrics.steps import StepBatch
from honeyjar_env.metrics.storage import headline, masks, records
from honeyjar_env.metrics.storage import matches as storage
from honeyjar_env.metrics.storage.matches import Matches

N = 4
WINDOW = 23
TABLE = np.random.default_rng(0).random((400, N)) < 0.3


def counted(table, window=0, races_before=0):
    matches = Matches(Scorer(range(N)), window=window)
    matches.number_from(0, races_before)
    if window:
        matches.start_sliding()
    matches.add(StepBatch.of_races(Races.of_table(table), table.any(axis=1)))
    return matches


@pytest.mark.parametrize("name", [*records.GAME_COUNTS, *records.AGENT_COUNTS, "sizes"])
def test_every_declared_count_leaves_the_window(name):
    for end in range(WINDOW + 1, 400, 31):
        slid = counted(TABLE[:end], WINDOW).counts(segment=records.RECENT)
        fresh = counted(TABLE[end - WINDOW : end], races_before=end - WINDOW).counts()
        # Where an agent has too few wins, these hold leftovers that no formula reads.
        is_read = True
        if name in ("first_win", "last_win"):
            is_read = fresh.wins > 0
        if name == "longest_cycle_start":
            is_read = fresh.wins > 1
        assert (getattr(slid, name) * is_read == getattr(fresh, name) * is_read).all()


def test_a_table_counted_as_masks_has_the_counts_of_its_races():
    assert masks.is_worthwhile(TABLE)
    as_masks = Matches(Scorer(range(N)))
    as_masks._add_as_masks(TABLE)
    plain = Matches(Scorer(range(N)))
    plain.add_chunk(Races.of_table(TABLE))
    for name in (*records.GAME_COUNTS, *records.AGENT_COUNTS, "sizes"):
        assert (getattr(as_masks.counts(), name) == getattr(plain.counts(), name)).all(), name


@pytest.mark.parametrize("weights", [None, [0.4, 0.3, 0.2, 0.1]])
def test_the_quick_headline_equals_the_formulas(weights, monkeypatch):
    monkeypatch.setattr(storage, "_LIVE_READINGS", 0)
    tracker = FairnessTracker(N, 100, weights=weights, alpha=2)
    for race in TABLE[:150]:
        tracker.update(race)
        expected = {**tracker.scores(), **{f"recent_{k}": v for k, v in tracker.recent().items()}}
        for key, value in tracker.metrics(headline.RACE_KEYS).items():
            assert value == expected[key]


def test_the_quick_headline_of_many_games_equals_the_formulas(monkeypatch):
    tracker = VectorFairnessTracker(4, N, WINDOW)
    won = TABLE.reshape(100, 4, N) & (np.arange(4) > 0)[:, None]  # game 0 has no race
    tracker.update(won)
    query = Query.of(headline.RACE_KEYS)
    by_the_formulas = tracker.table(query)
    monkeypatch.setattr(storage, "_LIVE_READINGS", 0)
    np.testing.assert_array_equal(tracker.table(query), by_the_formulas)


def test_a_race_that_is_read_at_once_counts_as_one_in_a_batch():
    at_once, in_a_batch = FairnessTracker(N, WINDOW), FairnessTracker(N, WINDOW)
    for race, rewards in zip(TABLE, np.random.default_rng(1).random(TABLE.shape), strict=True):
        in_a_batch.update(race, rewards=rewards)
        at_once.update(race, rewards=rewards)
        at_once.metrics("races")
    assert at_once.state_dict() == in_a_batch.state_dict()


def test_many_games_count_as_one_does():
    tracker = VectorFairnessTracker(4, N, WINDOW)
    games = TABLE.reshape(4, 100, N)
    tracker.update(games.swapaxes(0, 1), over=np.ones((100, 4), bool))
    for game, table in zip(tracker.games, games, strict=True):
        close(game.scores(), score(table), 0)
        close(game.recent(), score(table[-WINDOW:]), 0)


@pytest.mark.parametrize("key", AGENT_SCORES)
def test_a_games_score_is_the_mean_of_its_agents(key):
    scores = score(TABLE)
    assert scores[key] == pytest.approx(scores.column(key).mean())


@pytest.mark.parametrize(
    ("key", "enough"),
    [("recent_calt", 20), ("recent_cadence", 40), ("coordination_recent_rp", 200)],
)
def test_a_window_that_is_too_short_for_a_score_is_named_once(key, enough, recwarn):
    FairnessTracker(20, enough).metrics(key)
    tracker = FairnessTracker(20, enough - 1)
    tracker.metrics("rp")
    assert not recwarn.list
    tracker.metrics(key)
    tracker.metrics(key)
    assert [f"window={enough} " in str(warning.message) for warning in recwarn.list] == [True]
