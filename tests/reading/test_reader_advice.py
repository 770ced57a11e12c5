"""A reading is inferred only if it leaves nothing unexplained, and its advice is safe to follow."""

import contextlib
import io
import json
import re
import shlex
from itertools import accumulate

import pytest

from honeyjar_env import InputError, explain, read_log, score

pytestmark = pytest.mark.filterwarnings("error")
TURNS = "AB" * 10
HIGHEST = {"winner_rule": "highest"}
A = [int(winner == "A") for winner in TURNS]
B = [1 - won for won in A]


def table(separator=",", **columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    quoted = lambda cell: f'"{cell}"' if separator in str(cell) else str(cell)  # noqa: E731
    return "".join(separator.join(map(quoted, row)) + "\n" for row in rows)


def paid(wins, high=5, low=2):
    return [high if won else low for won in wins]


def attempt(text, options):
    """The log, if it was read, or else why it was not."""
    try:
        return read_log(io.StringIO(text), **options), ""
    except InputError as error:
        return None, str(error)


def following_advice(text, truth, **options):
    """Plays a user who knows the file, but passes only the flags that a message names."""
    messages = []
    while True:
        log, message = attempt(text, options)
        if not message:
            return log, " ".join(messages)
        messages.append(message)
        flags = {flag.replace("-", "_") for flag in re.findall(r"--([a-z-]+)", message)}
        flags |= {"header"} if "no_header" in flags else set()
        new = {name: truth[name] for name in flags & truth.keys() - options.keys()}
        assert new, f"no way on from: {message}"
        options |= new


def lists(form):
    return table(episode=range(20), rewards=[form.format(10.0 * a, 10.0 - 10 * a) for a in A])


TICKS = "round,tick,player,reward\n" + "".join(
    f"{race},{tick},{name},{4 * (tick == 2 and name == winner)}\n"
    for race, winner in enumerate(TURNS)
    for tick in range(3)
    for name in "AB"
)
ENVS = table(env_id=[0, 1] * 20, episode=sorted([*range(20)] * 2), winner="ABBA" * 10)
STARTS = [race + 0.25 for race in (*range(0, 40, 4), *range(2, 40, 4))]
BOTH = {"agents": "a,b"}
# Each file, the flags that read it rightly, and the exact words that its advice must have.
FILES = {
    "list": (lists("[{}, {}]"), HIGHEST, ""),
    "dict": (lists("{{'a': {}, 'b': {}}}"), HIGHEST, ""),
    "numpy": (lists("[{} {}]"), HIGHEST, ""),
    "arrays": (lists("{{'a': array([{}], dtype=float32), 'b': np.float64({})}}"), HIGHEST, ""),
    "tensor": (lists("tensor([{}, {}])"), HIGHEST, ""),
    "unnamed list": (lists("({}, {})").replace("rewards", "r"), HIGHEST, ""),
    "json list": (
        "".join(json.dumps({"episode": i, "rewards": [a, 1 - a]}) + "\n" for i, a in enumerate(A)),
        HIGHEST,
        "",
    ),
    "two lists": (
        table(actions=["[1, 1]"] * 20, pay=[[3 * a, 3 - 3 * a] for a in A]),
        HIGHEST | {"flag_column": "pay"},
        "",
    ),
    "flags called winners": (
        table(winners=[[a, 1 - a] for a in A]),
        {"flag_column": "winners"},
        "--flag-column winners",
    ),
    "parallel envs": (ENVS, {"group_by": "env_id"}, "--group-by env_id"),
    "parallel, by any name": (ENVS.replace("env_id", "k"), {"group_by": "k"}, "--group-by k"),
    "parallel, unnumbered": (
        table(k=[0, 1] * 20, winner="ABBA" * 10),
        {"group_by": "k"},
        "--group-by k",
    ),
    "parallel, counted together": (
        table(step=range(40), k=[0, 1] * 20, winner="ABBA" * 10),
        {"group_by": "k"},
        "--group-by k",
    ),
    "parallel, with a column per agent": (
        table(
            round=sorted([*range(20)] * 2), a=[1, 0, 0, 1] * 10, b=[0, 1, 1, 0] * 10, k=[0, 1] * 20
        ),
        {"group_by": "k"},
        "--group-by",
    ),
    "a winner beside the rewards": (
        table(a=paid(A, 5.5, 0.5), b=paid(B, 5.5, 0.5), best=B),
        HIGHEST | BOTH,
        "--agents a,b",
    ),
    "two measures": (
        table(
            **{"move.a": paid(A, 3, 7), "move.b": paid(A, 1, 4), "pay.a": paid(A), "pay.b": paid(B)}
        ),
        HIGHEST | {"agents": "pay.a,pay.b"},
        "--agents pay.a,pay.b",
    ),
    "one game after another": (
        table(k=[0] * 20 + [1] * 20, round=[*range(20)] * 2, winner=TURNS + TURNS[::-1]),
        {"group_by": "k"},
        "--group-by k",
    ),
    "copies": (
        table(Step=range(20), a=A, a__MIN=A, b=B, b__MIN=B),
        BOTH,
        "--agents a,b",
    ),
    "running totals": (
        table(a=paid(A), b=paid(B), x=accumulate(paid(A)), y=accumulate(paid(B))),
        HIGHEST | BOTH,
        "--agents a,b",
    ),
    "a sum": (
        table(a=paid(A, 9), b=paid(B), c=paid(A, 11, 7)),
        HIGHEST | BOTH,
        "--agents a,b",
    ),
    "a constant": (table(a=paid(A), b=paid(B), cap=[50] * 20), HIGHEST | BOTH, "--agents a,b"),
    "a clock": (
        table(a=paid(A), b=paid(B), wall=[0.7 * race for race in range(20)]),
        HIGHEST | BOTH,
        "--agents a,b",
    ),
    "another kind": (
        table(a=A, b=B, late=[race % 3 == 0 for race in range(20)]),
        BOTH,
        "--agents a,b",
    ),
    "thousands": (
        table(
            ";", episode=[f"{race:,}".replace(",", ".") for race in range(991, 1011)], winner=TURNS
        ),
        {"episode_column": "episode", "decimal_comma": True},
        "",
    ),
    "thousands or decimals": (
        table(";", a=paid(A, "1.500", 900), b=paid(B, "1.500", 900)),
        HIGHEST | {"decimal_comma": True},
        "--decimal-comma",
    ),
    "sorted by speaker": (
        table(tmin=STARTS, winner=sorted(TURNS), tmax=[start + 0.5 for start in STARTS]),
        {"episode_column": "tmin"},
        "--episode-column tmin",
    ),
    "actions": (
        table(round=range(20), a=paid(A, "GO", "WAIT"), b=paid(B, "GO", "WAIT")),
        BOTH | {"flag_value": "GO"},
        "",
    ),
    "rows with no value": (
        table(step=range(22), a=[*paid(A), "", ""], b=[*paid(B), "", ""]),
        HIGHEST | {"blank_rows": "skip"},
        "--blank-rows skip",
    ),
    "rows with no flag": (
        table(step=range(22), a=[*A, "", ""], b=[*B, "", ""]),
        {"blank_rows": "skip"},
        "--blank-rows skip",
    ),
    "ticks": (TICKS, HIGHEST | {"where": "tick=2"}, "--where tick=2"),
    "a word for no reward": (
        table(round=range(20), a=paid(A, 5, "out"), b=paid(B, 5, "out")),
        HIGHEST | {"empty_value": "out"},
        "",
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_following_the_advice_gives_the_right_result(name):
    text, truth, exact = FILES[name]
    rule = {key: truth[key] for key in HIGHEST if key in truth and exact}
    log, said = following_advice(text, truth, **rule)
    assert log.scores().calt == 1
    assert log.scores().avg_wait == score(TURNS).avg_wait
    assert exact in said
    assert "delete that row" not in said


# The refusals of test_reader.py that a flag settles, with what each file means.
QUESTIONS = [
    ("home,away\nA,B\nB,A\nA,B\n", {"winner_column": "home", "header": True}, "ABA"),
    ("round,winner\n1,A\n2,B\n1,B\n2,A\n", {"episode_column": "none"}, "ABBA"),
    ("episode,round,winner\n1,3,A\n2,2,B\n", {"episode_column": "round"}, "BA"),
    ("episode,agent,dec\n1,A,go\n1,B,stay\n", {"flag_column": "dec", "flag_value": "go"}, "A"),
    ("winner\nA\n\nB\n", {"blank_rows": "empty"}, "A{}B"),
    ("episode,winner\n1,A\n2\n3,B\n", {"blank_rows": "skip"}, "AB"),
    ('{"winner": "A"}\n{"loss": 3}\n{"winner": "B"}\n', {"blank_rows": "skip"}, "AB"),
    ("Carla\nAnna\nBoris\nAnna\n", {"header": True}, "ABA"),
    ("0,1\n1,0\n0,1\n", {"header": False}, "BAB"),
    ("[[0, 1], [1, 0]]", {"header": False}, "BA"),
    ("[[0, 1], [1, 0]]", {"winner_column": 1}, "{AB}{AB}"),
    ("winner\nAnn\nann\nBo\n", {"ignore_case": True}, "AAB"),
    ("winner\nA\nB\nA,B\n", {"tie_separator": ","}, "AB{AB}"),
    ("winner\n0\n1\n-1\n", {"empty_value": -1}, "AB{}"),
    ("winner\nA\nA\n", {"agents": 2}, "AA"),
    ("A,B\n1,0\n2,1\n0,1\n1,0\n", HIGHEST, "AABA"),
    (
        "episode,who,winner\n1,A,1\n1,B,0\n2,A,0\n2,B,1\n",
        {"agent_column": "who", "flag_column": "winner"},
        "AB",
    ),
    ("step,winner\n1,A\n1,B\n2,A\n3,B\n", {"episode_column": "step"}, "{AB}AB"),
    ("episode,winner\ne1,A\ne1,B\ne2,A\n", {"episode_column": "episode"}, "{AB}A"),
    ("x\nA\nB\nA\n", {"header": True}, "ABA"),
    ("A,B,tie\n1,0,0\n1,1,1\n0,1,0\n", {"agents": "A,B"}, "A{AB}B"),
    (
        table(slot=range(8), winner=["n0", "n1", "collision", "idle"] * 2),
        {"tie_value": "collision", "empty_value": "idle"},
        "AB{AB}{}" * 2,
    ),
    (table(winner=["n0", "n1", "jam"] * 2), {"tie_value": "jam"}, "AB{AB}" * 2),
]


@pytest.mark.parametrize(("text", "truth", "races"), QUESTIONS)
def test_each_question_names_the_flag_that_answers_it(text, truth, races):
    log, said = following_advice(text, truth)
    assert said
    assert log.scores() == score(races, 2)


def commands_in(message):
    return [shlex.split(line)[1:] for line in message.splitlines() if line.startswith("  honeyjar")]


@pytest.mark.parametrize("name", ["copies", "running totals", "parallel envs", "ticks"])
def test_a_stop_prints_a_command_to_paste_that_reads_the_file_rightly(name, honeyjar, tmp_path):
    text, truth, _ = FILES[name]
    path = tmp_path / "my log.csv"
    path.write_text(text.replace("a__MIN", "my a__MIN").replace(",a,", ",my a,"))
    given = ["--winner-rule", "highest"] if "winner_rule" in truth else []
    stop = honeyjar("score", str(path), *given, code=2)
    results = []
    for command in commands_in(stop.err)[:2]:
        with contextlib.suppress(AssertionError):  # another reading may stop again
            printed = json.loads(honeyjar(*command, "--json").out)
            results += [
                game["scores"]["calt"] for game in printed.get("groups", {"": printed}).values()
            ]
    assert 1 in results


def test_a_row_of_units_is_skipped_or_confirmed():
    text = "time,winner\ns,name\n" + "".join(f"{row},{who}\n" for row, who in enumerate(TURNS))
    assert "--skip-row 2" in attempt(text, {})[1]
    assert attempt(text, {"skip_row": 2})[0].scores() == score(TURNS)


def test_a_column_that_is_left_over_is_not_taken_for_the_winners():
    log, said = attempt(table(round=range(20), loser=TURNS), {})
    assert log is None
    assert "--winner-column loser" not in said


def test_the_end_of_an_episode_is_no_agent():
    log, _ = attempt(table(round=range(20), a=A, b=B, done=[0] * 19 + [1]), {})
    assert log.scores() == score(TURNS)


def test_a_rota_with_a_row_for_each_person_is_refused():
    days = {
        f"2025-01-{day:02}": paid([day % 3 == row for row in range(3)], "duty", "")
        for day in range(1, 13)
    }
    text = table(name=["Ann", "Bo", "Cy"], **days)
    assert "a row for each 'name'" in attempt(text, {"header": True, "flag_value": "duty"})[1]


def test_scores_by_seat_are_refused_without_advice_to_take_seats_for_agents():
    text = table(
        home=paid(A, "Ann", "Bo"), away=paid(B, "Ann", "Bo"), goals=paid(A), against=paid(B)
    )
    _, said = attempt(text, HIGHEST)
    assert "who sits in each seat" in said
    assert "--agents" not in said


def test_a_word_for_a_tie_counts_among_flags():
    rows = "".join(
        f"{race},A,{a}\n{race},B,{b}\n"
        for race, (a, b) in enumerate([("win", "loss"), ("tie", "tie")] * 4)
    )
    options = {"flag_column": "outcome", "flag_value": "win", "tie_value": "tie"}
    assert attempt("round,agent,outcome\n" + rows, options)[0].scores() == score("A{AB}" * 4)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("winner\nA\nB\n", {"sheet": "one"}, "--sheet does not apply"),
        ('["A", "B"]', {"separator": ","}, "--separator does not apply"),
        (" ".join(TURNS * 2), {}, "on one line"),
    ],
)
def test_no_flag_is_ignored_and_the_cause_is_named(text, options, message):
    assert message in attempt(text, options)[1]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table(";", a=paid(A, "0,8751", "0,3333"), b=paid(B, "0,8751", "0,3333")), HIGHEST),
        (table(";", a=paid(A, "1.500", "2,5"), b=paid(B, "1.200,5", 900)), HIGHEST),
        (table(";", a=paid(A, "1 500,5", 900), b=paid(B, "1'500", 900)), HIGHEST),
        (table(";", a=paid(A, "2.500", "1.250"), b=paid(B, "2.500", "1.250")), HIGHEST),
        (table(a=paid(A, 5, 1.234), b=paid(B, 5, 1.234)), HIGHEST),
        (table(a=paid(A, "1,234.5", 999), b=paid(B, "1,234", 999)), HIGHEST),
        (table(r=paid(A), g=paid(B)), HIGHEST),
        (table(reward_max=paid(A), reward_bo=paid(B)), HIGHEST),
        (table(won=[[bool(a), not a] for a in A]), {}),
        (table(won=[{"x": a, "y": 1 - a} for a in A]), {}),
        (table(rewards=[[a, 3] for a in A], winner=TURNS), {}),
        (
            table(round=range(20), a=paid(A, "GO", "WAIT"), b=paid(B, "GO", "WAIT")),
            {"flag_value": "GO"},
        ),
        (
            table(
                StartTime=range(20), EndTime=[i + 3 * (i % 4 == 0) for i in range(20)], winner=TURNS
            ),
            {},
        ),
        (table(episode=range(20), epsilon=[0.9**race for race in range(20)], winner=TURNS), {}),
        (table(winner=TURNS, delay=[race * 7 % 20 / 3 for race in range(20)]), {}),
    ],
)
def test_what_is_accounted_for_is_read_without_a_word(text, options):
    log, said = attempt(text, options)
    assert said == ""
    assert log.scores() == score(TURNS)


def test_one_late_cell_settles_the_decimal_mark_of_the_whole_file():
    text = "a;b\n" + "1.500;900\n900;1.500\n" * 1000
    assert attempt(text + "0,5;0\n", HIGHEST)[0].scores() == score("AB" * 1000 + "A")
    assert attempt(text + "0.5;0\n", HIGHEST)[0].scores() == score("BA" * 1000 + "A")


def test_numbered_agents_may_never_win_or_always_tie():
    log, said = attempt(table(p0=A, p1=B, p2=[0] * 20), {})
    assert (log.scores(), said) == (score(TURNS, 3), "")
    log, said = attempt(table(winners=[[0, 1], [2, 3]] * 5), {"winner_column": 1})
    assert (log.scores(), said) == (score("{AB}{CD}" * 5), "")


def test_a_monopolys_last_row_is_no_summary():
    log, said = attempt(table(a=[10] * 9, b=[0] * 9), HIGHEST)
    assert (log.scores(), said) == (score("A" * 9, 2), "")


def test_agents_name_the_places_of_a_list():
    log, _ = attempt(lists("[{}, {}]"), HIGHEST | {"agents": "Zoe,Al"})
    assert log.series.scorer.agents == ["Zoe", "Al"]
    assert log.scores() == score(TURNS)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table(a0=[1, 2, 3, 1], a1=[1, 2, 3, 1]), HIGHEST, "a tie of everyone.*shared by the team"),
        (table(a=paid(A), b=paid(B), c=paid(A, "$9", "$1")), HIGHEST, "--agents a,b"),
        (table(winner=["A+B"] * 5), {}, "a tie of everyone"),
        (table(a=[*paid(A), 70], b=[*paid(B), 70]), HIGHEST, "Row 22 holds the sums"),
        (table(a=[*paid(A), 3.5], b=[*paid(B), 3.5]), HIGHEST, "Row 22 holds the means"),
        (table(a=[*A, 10], b=[*B, 10]), {}, "Row 22 holds the sums"),
        (table(winner=[*TURNS, "Sum 20"]), {}, "labelled 'Sum 20'"),
    ],
)
def test_an_implausible_result_is_named(text, options, message):
    assert re.search(message, attempt(text, options)[1])


@pytest.mark.parametrize("options", [{}, HIGHEST])
@pytest.mark.parametrize(
    "text",
    [
        '#{"t_start": 1.0}\nr,l,t\n0,20,0.1\n10,20,0.2\n',
        table(r=paid(A), l=[20] * 20, t=[race / 7 for race in range(20)]),
        table(episode=range(20), reward=paid(A)),
        table(episode_reward_mean=paid(A), episode_reward_max=paid(B), timesteps=range(20)),
        table(**{"policy_reward_mean/p0": paid(A), "policy_reward_mean/p1": paid(B)}),
        json.dumps({"return_mean": {"steps": [1, 2], "values": [0.5, 0.7]}}),
        json.dumps({"return_mean": [0.5, 0.7], "loss": [1]}),
    ],
)
def test_means_and_single_returns_are_pointed_to_the_monitor(text, options):
    log, said = attempt(text, options)
    assert log is None
    assert "log_to" in said


def test_games_with_one_agent_are_skipped_together():
    text = table(talk="11112233344", speaker="ABABCCBCBAA")
    log, _ = attempt(text, {"group_by": "talk", "own_casts": True})
    assert list(log.games) == ["1", "3"]
    assert "2 games with one agent skipped (2, 4)" in log.reading


def test_one_bad_cell_is_a_fault_of_its_row():
    text = table(a=[*paid(A), "oops"], b=[*paid(B), 1])
    assert re.match("Row 22.*delete that row", attempt(text, HIGHEST)[1])


def test_every_solo_win_to_one_agent_is_a_monopoly():
    assert explain("{AB}BBBBBBBBB").verdict == "monopoly"
