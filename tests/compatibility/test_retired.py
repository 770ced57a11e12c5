"""The inner parts of earlier releases still give today's scores, under their old paths."""

import numpy as np
import pytest
from helpers import close

from honeyjar_env import score
from honeyjar_env.metrics.query import Query
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.retired.book import Book
from honeyjar_env.retired.ledger import Ledger

TABLE = np.random.default_rng(0).random((120, 4)) < 0.3
SCORER = Scorer(range(4))
RELEASED = Query.of(["races", "efficiency", "reward_fairness", "rp", "rp_reach", "calt", "cadence"])


def same(scores, races):
    expected = score(races)
    close(scores, {key: expected[key] for key in RELEASED.keys})


@pytest.mark.parametrize("chunk", [TABLE, Races.of_table(TABLE)], ids=["table", "lists"])
@pytest.mark.slow
def test_a_tally(chunk):
    same(SCORER.read(SCORER.tally([chunk])), TABLE)


@pytest.mark.slow
def test_a_book():
    book = Book(SCORER, 25)
    for race in TABLE:
        book.add(np.flatnonzero(race).tolist())
    same(dict(zip(RELEASED.keys, book.values(RELEASED), strict=True)), TABLE)
    same(book.recent(), TABLE[-25:])


@pytest.mark.slow
def test_a_ledger():
    ledger = Ledger(SCORER, 1, 25)
    for race in TABLE:
        ledger.record(race[:, None].copy(), np.ones(1, bool), np.zeros(1, bool))
    same(ledger.scores(0), TABLE)
    same(ledger.scores(0, recent=True), TABLE[-25:])
