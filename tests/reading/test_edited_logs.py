"""Our own logs, as editors and spreadsheets save them."""

import csv
from pathlib import Path

import pytest
from openpyxl import Workbook

from honeyjar_env import FairnessTracker, read_log
from honeyjar_env.base.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
WEIGHTS = [2 / 3, 1 / 3]


@pytest.fixture(params=[None, 1])
def text(request):
    tracker = FairnessTracker(2, weights=WEIGHTS, capacity=request.param, log_to="log")
    for winner in [0, 0, 1] * 20:
        tracker.update(winner)
    tracker.flush()
    return tracker.log_path.read_text()


@pytest.mark.parametrize("above", ["sep=,", "My first run", "", "# Exported on Monday"])
def test_lines_above_the_header_change_nothing(text, above):
    Path("edited.csv").write_text(f"{above}\n{text}")
    assert_is_the_same("edited.csv")


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("is_reordered", [False, True])
def test_a_spreadsheet_may_split_the_header_and_reorder_the_columns(text, separator, is_reordered):
    header, *rows = csv.reader(text.splitlines())
    with open("edited.csv", "w", newline="") as file:
        rows = [row[::-1] if is_reordered else row for row in rows]
        csv.writer(file, delimiter=separator).writerows([header, *rows])
    assert_is_the_same("edited.csv")


def test_a_spreadsheet_may_leave_out_the_last_line_break(text):
    Path("edited.csv").write_bytes("\r\n".join(text.splitlines()).encode())
    assert_is_the_same("edited.csv")


def test_a_log_may_be_saved_as_a_workbook(text):
    book = Workbook()
    for row in csv.reader(["My run", *text.splitlines()]):
        book.active.append([int(cell) if cell.isdigit() else cell for cell in row])
    book.save("edited.xlsx")
    assert_is_the_same("edited.xlsx")


def test_our_columns_without_their_header_are_refused(text):
    Path("edited.csv").write_text(text.split("\n", 1)[1])
    with pytest.raises(InputError, match="first line is missing"):
        read_log("edited.csv", weights=WEIGHTS)


def test_a_log_without_rows_has_no_scores(text):
    Path("edited.csv").write_text("".join(text.splitlines(True)[:2]))
    with pytest.raises(InputError, match="holds no races"):
        read_log("edited.csv")


def assert_is_the_same(path):
    edited = read_log(path)
    original = read_log("log")
    assert edited.scores() == original.scores()
    assert edited.series.scorer.options == original.series.scorer.options
    if original.series.service:
        assert edited.service() == original.service()
