"""The order of a log is never misread in silence."""

import io

import pytest

from honeyjar_env import InputError, read_log

pytestmark = pytest.mark.filterwarnings("error")
SHUFFLE = [2, 0, 3, 1]


def log_of(times, order=SHUFFLE, column="when", **options):
    rows = "".join(f'"{times[i]}",{"ABCD"[i]}\n' for i in order)
    return read_log(io.StringIO(f"{column},winner\n{rows}"), **options)


def winners(log):
    names = log.series.scorer.agents
    return "".join(names[race[0]] for _, races in log.series.pieces() for race in races.lists())


COLUMNS = [
    "30/12/2024 06/01/2025 13/01/2025 03/02/2025",
    "12/30/2024 1/6/2025 1/13/2025 2/3/2025",
    "30.12.24 06.01.25 13.01.25 03.02.25",
    "24-12-30 25-01-06 25-01-13 25-02-03",
    "31/12/98 01/06/99 01/01/00 13/01/01",
    "2024/12/30 2025/01/06 2025/01/13 2025/02/03",
    "30-Dec-24 6-Jan-25 13-Jan-25 3-Feb-25",
    "Dec_30,_2024 January_6th,_2025 13_Jan_2025 Mon,_3_Feb_2025",
    "Nov_2024 Dec_2024 Jan_2025 Feb_2025",
    "01/01/2025 01/02/2025 01/03/2025 01/04/2025",
    "1/13/25_12:30_AM 1/13/25_9:00_AM 1/13/25_12:10_PM 1/13/25_1:00_PM",
    "9:05_am 11:00_am 12:30_pm 1:15_pm",
    "9:59 10:02 59:30 75:00",
    "0:00:09.5 0:00:10 0:09:00 0:10:00",
    "13_Jan_2025_12:00_GMT+9 13_Jan_2025_09:00_CET 13_Jan_2025_08:30_UTC 13_Jan_2025_04:00_EST",
    "2025-01-13T12:00+09:00 2025-01-13T08:00Z 2025-01-13T09:30+01:00 2025-01-13T04:00-05:00",
]


@pytest.mark.parametrize("column", COLUMNS)
def test_dates_and_times_sort_or_else_stop_the_reader(column):
    times = [time.replace("_", " ") for time in column.split()]
    log = log_of(times, episode_column="when")
    assert winners(log) == "ABCD"
    assert "sorted" in log.reading
    assert winners(log_of(times, range(4))) == "ABCD"
    with pytest.raises(InputError, match=r"(?s)row 3.*--episode-column when"):
        log_of(times)
    assert winners(log_of(times, episode_column="none")) == "CADB"


def test_it_asks_when_the_order_depends_on_day_and_month():
    times = ["01/03/2025", "02/03/2025", "01/04/2025", "02/04/2025"]
    with pytest.raises(InputError, match=r"(?s)Row \d.*--day-first.*--month-first"):
        log_of(times, episode_column="when")
    orders = [winners(log_of(times, episode_column=1, day_first=first)) for first in (True, False)]
    assert orders == ["ABCD", "ACBD"]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["13/01/2025", "14/01/2025", "15/01/2025", "01/16/2025"], "Row 4.*01/16/2025"),
        (["13/01/2025", "soon", "15/01/2025", "16/01/2025"], "Row 5.*soon"),
        (["Dec 20", "Dec 27", "Jan 3", "Jan 10"], "without its year"),
        (["23:10", "23:50", "00:05", "00:40"], "without its day"),
        ([f"3 May 2025 9:00 {zone}" for zone in ("IST", "BST", "CET", "UTC")], "zone"),
    ],
)
def test_dates_that_cannot_be_placed_are_refused(times, message):
    with pytest.raises(InputError, match=message):
        log_of(times, episode_column="when")


@pytest.mark.parametrize("times", ["Dec_20 Dec_27 Jan_3 Jan_10", "23:10 23:50 00:05 00:40"])
def test_a_log_in_order_may_pass_new_year_or_midnight(times):
    assert winners(log_of(times.replace("_", "-").split(), range(4), episode_column=1)) == "ABCD"


def test_labels_that_cannot_be_sorted_are_not_said_to_be():
    with pytest.raises(InputError, match="cannot be sorted"):
        log_of(["final", "heat", "semi", "group"], episode_column="when")
    log = log_of(["final", "heat", "semi", "group"], episode_column="when", confirm="file-order")
    assert winners(log) == "CADB"
    assert "file order" in log.reading


def test_a_counter_is_watched_to_the_end_and_within_each_game():
    rows = [f"x,{number},{'AB'[number % 2]},{number % 7}\n" for number in range(40_000)]
    head = "lab,height,winner,response_time\n"
    assert read_log(io.StringIO(head + "".join(rows))).scores().calt == 1
    again = "".join(rows + [row.replace("x", "y") for row in rows[:9]])
    with pytest.raises(InputError, match="--group-by lab"):
        read_log(io.StringIO(head + again))
    with pytest.raises(InputError, match="'height' goes back in row 40,002"):
        read_log(io.StringIO(head + again), confirm="one-game")
    assert (
        len(read_log(io.StringIO(head + again), group_by="lab", episode_column="none").games) == 2
    )
    scrambled = "".join(f"{number * 7 % 10},{'AB'[number % 2]}\n" for number in range(10))
    with pytest.raises(InputError, match="--episode-column"):
        read_log(io.StringIO("n,winner\n" + scrambled))


def test_rttm_is_read_in_order_of_onset():
    turns = [(0.5, "A"), (10.25, "A"), (2, "B"), (100, "B")]
    text = "".join(f"SPEAKER f 1 {at} 1.5 <NA> <NA> {who} <NA> <NA>\n" for at, who in turns)
    assert winners(read_log(io.StringIO(text))) == "ABAB"
