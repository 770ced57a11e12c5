"""Clocks, names and advice: what is doubted, what is not, and where the advice leads."""

import ast
import io
import re
from itertools import permutations

import pytest

from honeyjar_env import InputError, explain, read_log

pytestmark = pytest.mark.filterwarnings("error")
TURNS = "AB" * 8


def read(header, rows, **options):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    return read_log(io.StringIO("\n".join(filter(None, lines)) + "\n"), **options)


def test_a_clock_that_stands_still_is_doubted_unless_it_is_only_coarse():
    instants = [(0.5 * (row // 2), who) for row, who in enumerate("ABBCCA" * 4)]
    with pytest.raises(InputError, match="has the same '% time'"):
        read("% time,winner", instants)
    assert read("% time,winner", instants, episode_column=1).scores().tie_rate == 1
    days = [(f"2025-01-{1 + row // 4:02}", who) for row, who in enumerate(TURNS)]
    assert read("day,winner", days).scores().calt == 1


def test_a_clock_whose_values_repeat_is_still_one():
    rows = [(who, 1000 * turn + 400 * (who == "B")) for who in "AABB" for turn in range(6)]
    with pytest.raises(InputError, match="'2' goes back"):
        read("", rows, winner_column=1)


@pytest.mark.parametrize("form", ["2024.04.{}", "2024-04-{}", "{}.5"])
@pytest.mark.parametrize("place", [0, 1, 9])
def test_a_stray_cell_does_not_hide_a_clock(form, place):
    rows = [[form.format(28 - row), who] for row, who in enumerate(TURNS)]
    rows[place][0] = "2024.04.31"
    with pytest.raises(InputError, match="'time' goes back"):
        read("time,winner", rows)


def test_minutes_that_give_way_to_hours_are_sorted_only_if_they_are_in_order():
    rows = list(zip(["12:00", "48:30", "01:06:34", "01:15:00"], "ABAB", strict=True))
    assert read("at,winner", rows, episode_column="at").scores().calt == 1
    assert read("at,winner", rows).scores().calt == 1
    with pytest.raises(InputError, match="hh:mm:ss"):
        read("at,winner", rows[::2] + rows[1::2], episode_column="at")


def test_a_reaction_time_is_no_clock():
    times = [(37 * row**2) % 101 for row in range(32)]
    by_round = [(row, who, times[row]) for row, who in enumerate(TURNS)]
    assert read("round,winner,time", by_round).scores().calt == 1
    by_player = [(r, p, int(p == who), times.pop()) for r, who in enumerate(TURNS) for p in "AB"]
    assert read("round,player,won,time", by_player).scores().calt == 1


def test_a_game_in_each_row_is_refused_with_pandas_that_works():
    pandas = pytest.importorskip("pandas")
    text = "p1_pay;p2_pay\n" + f"{[9, 4] * 5};{[4, 9] * 5}\n" * 3
    for options in ({}, {"flag_column": "p1_pay", "winner_rule": "highest"}):
        with pytest.raises(InputError, match="pandas") as refusal:
            read_log(io.StringIO(text), **options)
    steps, last = re.search(r"pandas: (.*); (read_log.*\))\. If", str(refusal.value)).groups()
    names = {"table": pandas.read_csv(io.StringIO(text), sep=";"), "ast": ast, "read_log": read_log}
    exec(steps, names)
    scores = eval(last, names).scores()
    assert (scores.races, scores.calt) == (30, 1)


def test_other_events_among_the_decisions_are_left_out_by_where():
    rows = []
    for race, who in enumerate(TURNS):
        rows += [(race, agent, "take", 9 * (agent == who)) for agent in "AB"]
        rows += [(race, "A", "say", ""), (race, "host", "say", "")]
    options = {"flag_column": "taken", "winner_rule": "highest"}
    with pytest.raises(InputError, match="--where action=take"):
        read("round,agent,action,taken", rows, **options)
    with pytest.raises(InputError, match="removes every row of host"):
        read("round,agent,action,taken", rows, where="action=take", **options)
    options |= {"where": "action=take", "agents": "A,B"}
    assert read("round,agent,action,taken", rows, **options).scores().calt == 1


@pytest.mark.parametrize("word", ["and", "und", "with"])
def test_two_known_names_joined_by_a_word_may_be_a_tie(word):
    rows = [["Ana"], [f"Ben {word} Ana"], ["Ben"], ["Ana"]]
    with pytest.raises(InputError, match=f"--tie-separator ' {word} '"):
        read("winner", rows)
    assert read("winner", rows, tie_separator=f" {word} ").scores().tie_rate == 0.25


@pytest.mark.parametrize(
    ("names", "last", "doubt"),
    [("AB", ("", 16), "'16' may name an outcome"), ("12", ("Sum", 16), "labelled 'Sum'")],
)
def test_a_sum_under_the_winners_is_doubted(names, last, doubt):
    rows = [(f"day {'x' * row}", who) for row, who in enumerate(names * 8)]
    with pytest.raises(InputError, match=doubt):
        read("what,winner", [*rows, last])


def test_a_header_above_dates_is_one_and_those_who_take_notes_may_be_the_agents():
    rows = [(f"2025-02-{10 + row}", who, TURNS[row - 1]) for row, who in enumerate(TURNS)]
    with pytest.raises(InputError, match="which column holds the winners"):
        read("date,chair,notes", rows)


def test_tensorboards_export_is_named():
    with pytest.raises(InputError, match="TensorBoard"):
        read("Wall time,Step,Value", [(1.5, 2048, 3.5), (2.5, 4096, 3.7)])


def test_a_log_by_tick_is_pointed_to_its_flags_and_idles_in_ticks():
    ticks = [[who] for who in (["A"] * 3 + ["none"] + ["B"] * 4 + ["none"]) * 8]
    assert "--merge-repeats" in explain(read("winner", ticks)).findings[0].evidence
    rotation, lengths = explain(read("winner", ticks, merge_repeats=True)).findings
    assert "16 of 72 ticks (22%)" in rotation.evidence
    assert lengths.label == "turns of unequal length"


@pytest.mark.parametrize(
    ("place", "note"), [(16, "(16 rows)"), (16, "Exported: 2026-01-01"), (7, "# a short break")]
)
def test_a_note_in_a_single_column_is_no_agent(place, note):
    rows = [[cell] for cell in [*TURNS[:place], note, *TURNS[place:]]]
    with pytest.raises(InputError, match=f"comment or a footer(.|\n)*--skip-row {place + 2}"):
        read("winner", rows)
    assert read("winner", rows, skip_row=place + 2).scores().calt == 1
    assert read("winner", [[f"Player {1 + (who == 'B')}"] for who in TURNS]).scores().calt == 1


@pytest.mark.parametrize("name", ["valid", "is_eval", "lights"])
def test_a_flag_that_describes_the_race_is_no_agent(name):
    rows = [(race, who == "A", who == "B", race % 5 > 1) for race, who in enumerate(TURNS)]
    with pytest.raises(InputError, match=f"'{name}'(.|\n)*--agents Ann,Bo\n"):
        read(f"round,Ann,Bo,{name}", rows)
    assert read(f"round,Ann,Bo,{name}", rows, agents="Ann,Bo").scores().calt == 1


def test_blocks_of_rows_with_players_of_their_own_are_games():
    rows = [("north", who) for who in TURNS] + [("south", who.lower() * 2) for who in TURNS]
    with pytest.raises(InputError, match="--group-by table"):
        read("table,winner", rows)
    assert read("table,winner", rows, group_by="table").scores().calt == 1
    assert read("table,winner", [(table, who[0].upper()) for table, who in rows]).scores().calt == 1


def test_subtotals_between_the_races_are_doubted_together():
    rows = [(race, who) for race, who in enumerate(TURNS)]
    rows = [*rows[:8], ("Subtotal", "A"), *rows[8:], ("Subtotal", "B")]
    with pytest.raises(InputError, match=r"2 such rows(.|\n)*--skip-row 10 --skip-row 19"):
        read("round,winner", rows)
    assert read("round,winner", rows, skip_row=[10, 19]).scores().calt == 1


def test_a_repeated_header_is_skipped_in_any_letter_case():
    rows = [(race, who) for race, who in enumerate(TURNS)]
    scores = read("round,winner", [*rows[:8], ("Round", "WINNER"), *rows[8:]]).scores()
    assert (scores.calt, list(scores.per_agent)) == (1, ["A", "B"])


@pytest.mark.parametrize("word", ["?", "TBD", "#REF!", "cancelled"])
def test_a_placeholder_is_not_taken_for_an_agent(word):
    rows = [[cell] for cell in [*TURNS, word]]
    with pytest.raises(InputError, match="may name an outcome"):
        read("winner", rows)
    assert list(read("winner", rows, empty_value=word).scores().per_agent) == ["A", "B"]


@pytest.mark.parametrize("names", [("01", "1", "2"), ("Ann", "Ann (by forfeit)", "Bo")])
def test_a_leading_zero_or_a_remark_makes_no_new_agent(names):
    with pytest.raises(InputError, match="spellings of one agent"):
        read("winner", [[name] for name in names * 4])


def test_the_colours_of_a_board_game_are_not_its_players():
    pairs = permutations(["Ann", "Bo", "Cy", "Di"], 2)
    rows = [(*pair, ("white", "black")[row % 2]) for row, pair in enumerate(pairs)]
    with pytest.raises(InputError, match="seem to be seats"):
        read("first,second,winner", rows)
    assert read("first,second,winner", rows, agents="white,black").scores().calt == 1


def test_a_race_that_fills_several_rows_counts_once():
    rows = [(f"lot {race}", who) for race, who in enumerate(TURNS) for _ in range(3)]
    with pytest.raises(InputError, match="--episode-column item"):
        read("item,winner", rows)
    assert read("item,winner", rows, episode_column="item").scores().calt == 1


def test_the_rows_of_the_whole_team_are_no_agents():
    rows = [
        (race, agent, int(agent in (who, "all")))
        for race, who in enumerate(TURNS)
        for agent in ("A", "B", "all")
    ]
    with pytest.raises(InputError, match="all the agents together"):
        read("episode,agent,won", rows)
    assert read("episode,agent,won", rows, where="agent!=all", agents="A,B").scores().calt == 1


def test_rllibs_key_for_everyone_is_no_agent():
    cells = [{"A": who == "A", "B": who == "B", "__all__": True} for who in TURNS]
    rows = [(race, f'"{cell}"') for race, cell in enumerate(cells)]
    assert read("round,won", rows, flag_column="won").scores().calt == 1


@pytest.mark.parametrize(("name", "cause"), [("points", "running total"), ("rank", "statistic")])
def test_a_running_total_or_a_rank_is_no_reward(name, cause):
    rows = [(race, who, TURNS[: race + 1].count(who)) for race in range(16) for who in "AB"]
    with pytest.raises(InputError, match=cause):
        read(f"episode,agent,{name}", rows, winner_rule="highest")
