"""Tables that say who asked, and tables that mean something other than who won."""

import io
import json
import random
import warnings

import pytest
from helpers import close
from schedulers import literal_service

from honeyjar_env import InputError, read_log, score

NAMES = ["ann", "bo", "cy"]


def read(text, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return read_log(io.StringIO(text), **options)


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def table_of(layout, steps):
    """Write (winners, askers) in one of the layouts, and return it with the options to read it."""

    def names(seats):
        return "+".join(NAMES[seat] for seat in sorted(seats))

    def flags(seats):
        return [int(seat in seats) for seat in range(3)]

    numbered = list(enumerate(steps))
    if layout == "row per agent":
        rows = [
            f"{now},{NAMES[seat]},{int(seat in won)},{int(seat in asked)}\n"
            for seat in range(3)  # so the rows must be sorted
            for now, (won, asked) in numbered
        ]
        return "round,agent,won,asked\n" + "".join(rows), {}
    if layout == "lists":
        records = ({"won": flags(won), "asked": flags(asked)} for won, asked in steps)
        return lines(records), {"agents": NAMES}
    if layout == "column per agent":
        rows = [f"{now},{str(flags(won))[1:-1]},{names(asked)}\n" for now, (won, asked) in numbered]
        return "round,ann,bo,cy,asked\n" + "".join(rows), {}
    rows = [f"{now},{names(won)},{names(asked)}\n" for now, (won, asked) in numbered]
    return "round,winner,asked\n" + "".join(rows), {}


@pytest.mark.parametrize("merge_repeats", [False, True])
@pytest.mark.parametrize("layout", ["winners", "row per agent", "column per agent", "lists"])
def test_the_demand_is_read_in_every_layout(layout, merge_repeats):
    rng = random.Random(0)
    steps = [
        [{seat for seat in range(3) if rng.random() < odds} for odds in (0.3, 0.6)]
        for _ in range(60)
    ]
    text, options = table_of(layout, steps)
    log = read(text, capacity=1, wanted_column="asked", merge_repeats=merge_repeats, **options)
    expected = literal_service([(*step, False) for step in steps], 3, 1, None, merge_repeats)
    close(log.service(), expected)
    assert "assumed" not in log.reading
    with pytest.raises(InputError, match="--wanted-column asked"):
        read(text, capacity=1, agents=NAMES)
    log = read(text, capacity=1, agents=NAMES, confirm="everyone-asks")
    assert "everyone is assumed to want the resource in every step" in log.reading


def test_the_demand_stays_with_its_race_in_groups_and_past_skipped_rows():
    text = "game,round,ann,bo,asked\n1,1,0,0,bo\n1,2,5,0,ann\n2,1,5,0,all\n2,2,0,0,\n"
    options = {"agents": ["ann", "bo"], "winner_rule": "positive", "blank_rows": "skip"}
    log = read(text, capacity=1, wanted_column="asked", group_by="game", **options)
    assert [game.service.scores.max_delay for game in log.games.values()] == [0, 1]


def test_an_agent_who_only_asks_is_an_agent():
    log = read("winner,asked\n" + "ann,ann+bo\n" * 5, capacity=1, wanted_column="asked")
    assert log.service().per_agent["bo"].fair_share == 0


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("winner,asked\nann,bo\n", {}, "also pass --capacity"),
        ("round,agent,won,asked\n1,a,1,7\n1,b,0,1\n", {"capacity": 1}, "'7' is not a flag"),
        ('winner,asked\nann,"[1, 1]"\nbo,"[1, 1]"\n', {"capacity": 1}, "names no agents"),
    ],
)
def test_bad_demand_is_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, wanted_column="asked", **options)


@pytest.mark.parametrize("capacity", [None, 1])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("submit,start", "{0},{0}"),
        ("ArrivalTime,Service Start", "08:{0},09:{0}"),
        ("start_time,wait_time", "{0},0"),
    ],
)
def test_a_trace_of_requests_stops_the_reader_even_if_nobody_waited(header, row, capacity):
    rows = "".join(f"{NAMES[job % 2]},{row.format(10 + 2 * job)}\n" for job in range(8))
    with pytest.raises(InputError, match="trace of requests"):
        read_log(io.StringIO(f"user,{header}\n{rows}"), winner_column="user", capacity=capacity)


def test_rows_that_repeat_a_winner_are_reported():
    log = read("slot,user\n1,a\n2,b\n2,b\n2,b\n3,a\n", winner_column="user", episode_column="slot")
    assert "2 rows merged for repeating a winner" in log.reading


def test_a_winning_action_is_not_taken_for_an_agent():
    rounds = [{"choices": [a, a, a], "winner": b} for a, b in (("x", "y"), ("y", "x"))] * 3
    with pytest.raises(InputError, match="chose in column 'choices'"):
        read_log(io.StringIO(json.dumps(rounds)))


def test_the_only_list_with_winners_is_read():
    document = {"players": [{"id": "a"}, {"id": "b"}], "rounds": [{"winner": w} for w in "abab"]}
    assert read(json.dumps(document)).scores().races == 4


def test_the_advice_on_mixed_records_leads_to_the_races():
    records = []
    for game in range(2):
        steps = ({"episode": game, "tick": tick, "winner": NAMES[tick % 3]} for tick in range(6))
        records += [{"type": "step", **step} for step in steps]
        records.append({"type": "end", "episode": game, "meals": [2, 2]})
    with pytest.raises(InputError, match="--where type=step"):
        read(lines(records))
    with pytest.raises(InputError, match="--group-by"):
        read(lines(records), where="type=step")
    log = read(lines(records), where="type=step", group_by="episode", episode_column="tick")
    assert log.scores().races == 12


def test_a_game_in_each_row_is_not_read_as_many_agents():
    text = lines([{"pay_x": [5, 0, 5, 0], "pay_y": [0, 5, 0, 5]}] * 2)
    with pytest.raises(InputError, match="one agent's values in a whole game"):
        read(text)
    with pytest.raises(InputError, match="one agent's values in a whole game"):
        read_log(io.StringIO(text), flag_column="pay_x", winner_rule="highest")


@pytest.mark.parametrize(
    "twin", ["An\tn Lee", "Ann Lee\\n", "Ann Lee<br/>", '<b class="x">Ann Lee</b>', "Ann&nbsp;Lee"]
)
def test_names_that_differ_only_in_stray_markup(twin):
    with pytest.raises(InputError, match="spellings of one agent"):
        read_log(io.StringIO(lines({"winner": name} for name in ["Ann Lee", "Bo", twin] * 3)))


def test_observed_weights_score_the_order_of_each_game_by_its_own_shares():
    turns = {"x": "AAB" * 20, "y": "ABBB" * 15}
    rows = (f"{game},{winner}\n" for game, winners in turns.items() for winner in winners)
    log = read("pair,winner\n" + "".join(rows), group_by="pair", weights="observed", capacity=1)
    for game, winners in turns.items():
        shares = [winners.count(agent) / len(winners) for agent in "AB"]
        close(log.games[game].scores, {**score(winners, weights=shares), "jain": 1})
        assert log.games[game].service.scores.min_fair_share == pytest.approx(1)


def test_observed_weights_name_the_game_in_which_an_agent_never_wins():
    with pytest.raises(InputError, match=r"Game y: .* B has none"):
        read("pair,winner\nx,A\nx,B\ny,A\ny,A\n", group_by="pair", weights="observed")
