"""Our own logs, changed so much that they can only be read as plain tables."""

import csv
from pathlib import Path

import pytest
from openpyxl import Workbook

from honeyjar_env import FairnessTracker, read_log

pytestmark = pytest.mark.filterwarnings("error")
WEIGHTS = [2 / 3, 1 / 3]


@pytest.fixture
def text():
    tracker = FairnessTracker(2, weights=WEIGHTS, log_to="log")
    for winner in [0, 0, 1] * 20:
        tracker.update(winner)
    tracker.flush()
    return tracker.log_path.read_text()


def assert_is_read_as_a_table_with_a_warning(path):
    with pytest.warns(UserWarning, match="options in its header are ignored"):
        log = read_log(path, weights=WEIGHTS)
    assert log.scores() == read_log("log").scores()


@pytest.mark.parametrize("above", ["sep=,", "My first run", "", "# Exported on Monday"])
def test_a_log_with_a_line_above_its_header_draws_a_warning(text, above):
    Path("edited.csv").write_text(f"{above}\n{text}")
    assert_is_read_as_a_table_with_a_warning("edited.csv")


def test_a_log_saved_as_a_workbook_draws_a_warning(text):
    book = Workbook()
    for row in csv.reader(text.splitlines()):
        book.active.append(row)
    book.save("edited.xlsx")
    assert_is_read_as_a_table_with_a_warning("edited.xlsx")


def test_a_log_without_its_header_is_an_ordinary_table(text):
    _, rows = text.split("\n", 1)
    Path("edited.csv").write_text(rows)
    assert read_log("edited.csv", weights=WEIGHTS).scores() == read_log("log").scores()
