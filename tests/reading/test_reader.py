import bz2
import gzip
import io
import json
import lzma
import pickle
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import ROOT, close
from hypothesis import given, settings
from hypothesis import strategies as st

from honeyjar_env import InputError, explain, read_log, score

EXPECTED = score("AB{AB}{}CA{ABC}")
WINNERS = "episode,winner\n1,Ann\n2,Béa\n3,Ann+Béa\n4,\n5,Cy\n6,Ann\n7,tie\n"
FLAGS = [[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 0], [0, 0, 1], [1, 0, 0], [1, 1, 1]]
WIDE = "round,Ann,Béa,Cy\n" + "".join(f"{i},{a},{b},{c}\n" for i, (a, b, c) in enumerate(FLAGS, 1))
LONG = "episode,agent,won\n" + "".join(
    f"{i + 8},{name},{row[seat]}\n"
    for seat, name in enumerate(["Ann", "Béa", "Cy"])
    for i, row in reversed(list(enumerate(FLAGS)))
)
MANGLES = {
    "clean": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "code page": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "semicolons": lambda text: ("sep=;\n" + text.replace(",", ";")).encode(),
    "title": lambda text: ("Results, December\n\n" + text).encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n").encode(),
    "header case": lambda text: (text[:13].upper() + text[13:]).encode(),
    "spaces": lambda text: text.replace(",", " , ").replace("\n", "\xa0\n").encode(),
    "floats": lambda text: text.replace("1,", "1.0,").replace(",1\n", ",1.0\n").encode(),
    "quotes": lambda text: "".join(
        '"' + '","'.join(r.split(",")) + '"\r' for r in text.splitlines()
    ).encode(),
    "fence": lambda text: f"```csv\n{text}   \n```\n".encode(),
    "repeated header": lambda text: (text + text.splitlines()[0]).encode(),
}


def read(text, **options):
    return read_log(io.StringIO(text), **options)


@pytest.mark.parametrize("mangle", MANGLES)
@pytest.mark.parametrize("text", [WINNERS, WIDE, LONG], ids=["winners", "wide", "long"])
def test_messy_files_read_as_the_clean_one(text, mangle):
    assert read_log(io.BytesIO(MANGLES[mangle](text))).scores() == EXPECTED


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("A\nB\n{AB}\nnone\nC\nA\nA+B+C\n\n", {}),
        ("winner\nA\nB\nA+B\n\nC\nA\nall\n", {"blank_rows": "empty"}),
        ('winner\n0\n1.0\n"[0, 1]"\n""\n2\n0\n"(0, 1, 2)"\n', {}),
        ("race,winner\n1,A\n2,B\n3,A\n3,B\n4,nobody\n5,C\n6,A\n7,A\n7,B\n7,C\n", {}),
        ("at,winner\nr10,tie\nr2,B\nr1,A\nr3,A+B\nr4,-\nr5,C\nr6,A\n", {"episode_column": "at"}),
        (
            'A|"so|x\nB|b|x\nA&B|c|x\n-1|d|x\nC|e|x\nA|f|x\nX|g|x\n',
            {"winner_column": 1, "tie_separator": "&", "empty_value": -1, "tie_value": "X"},
        ),
        ("".join(" ".join(f"{flag:.18e}" for flag in row) + "\n" for row in FLAGS), {}),
        (WIDE.replace(",1", ",TRUE").replace(",0", ",no"), {}),
        (
            LONG.replace("won", "act").replace(",1\n", ",Go\n"),
            {"flag_column": 3, "flag_value": "go"},
        ),
        (json.dumps(FLAGS), {}),
        (json.dumps({"note": "x", "winners": ["A", "B", ["A", "B"], None, "C", "A", "tie"]}), {}),
        (pd.read_csv(io.StringIO(WINNERS)).to_json(), {}),
        (pd.read_csv(io.StringIO(WIDE)).to_json(orient="split"), {}),
        (pd.read_csv(io.StringIO(LONG)).to_json(orient="records", lines=True), {}),
        (pd.DataFrame(FLAGS).to_csv(), {}),
    ],
)
def test_layouts(text, options):
    assert read(text, **options).scores() == EXPECTED


def test_workbooks_arrays_and_data_frames():
    book = openpyxl.Workbook()
    for row in [["My game"], [], *(line.split(",") for line in WINNERS.splitlines())]:
        book.active.append([float(cell) if cell.isdigit() else cell or None for cell in row])
    book.save("one.xlsx")
    book.create_sheet("more").append(["winner"])
    book.save("two.xlsx")
    np.save("flags.npy", np.asfortranarray(np.array(FLAGS, bool)))
    np.save("names.npy", np.array(["A", "B", "A+B", "", "C", "A", "tie"]))
    frames = [pd.read_csv(io.StringIO(text)) for text in (WINNERS, WIDE, LONG)]
    for source in ("one.xlsx", "flags.npy", Path("names.npy"), np.array(FLAGS), *frames):
        assert read_log(source).scores() == EXPECTED
    with pytest.raises(InputError, match="--sheet"):
        read_log("two.xlsx")
    assert read_log("two.xlsx", sheet="sheet").scores() == EXPECTED


def test_it_says_how_it_read_the_file():
    assert read("Title\n" + WINNERS).reading == (
        "Read comma-separated text: winners in column 'winner', episodes in 'episode'; 3 agents "
        "(Ann, Béa, Cy), 7 races, 2 ties, 1 empty; 'tie' means everyone; 1 row skipped."
    )


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("home,away\nA,B\nB,A\nA,B\n", "--header"),
        ("round,winner\n1,A\n2,B\n1,B\n2,A\n", "--group-by"),
        ("episode,round,winner\n1,3,A\n2,2,B\n", "--episode-column"),
        ("episode,agent,won\n1,A,1\n1,B,0\n1,A,0\n1,B,1\n", "--group-by"),
        ("episode,agent,dec\n1,A,go\n1,B,stay\n", "--flag-column"),
        ("winner\nA\n\nB\n", "--blank-rows"),
        ("episode,winner\n1,A\n2\n3,B\n", "--blank-rows"),
        ('{"winner": "A"}\n{"loss": 3}\n{"winner": "B"}\n', "--blank-rows"),
        ("Carla\nAnna\nBoris\nAnna\n", "--no-header"),
        ("0,1\n1,0\n0,1\n", "--no-header"),
        ("[[0, 1], [1, 0]]", "--winner-column 1"),
        ("winner\nAnn\nann\nBo\n", "--ignore-case"),
        ("winner\nA\nB\nA,B\n", "--tie-separator"),
        ("winner\n0\n1\n-1\n", "--empty-value"),
        ("winner\nA\nA\n", "--agents"),
        ("episode,winner\n1,A\n2,A,B\n3,B\n", "--separator"),
        ("episode,winner\n1,A\n2,B\nTotal,2\n", "delete that row"),
        ("A,B\n1,0\n2,1\n0,1\n1,0\n", "--winner-column"),
        ('episode,winner\n1,A\n2,"B\n3,A\n4,B\n', "quote"),
        ('[{"winner": "A"}, {', "not valid JSON"),
        ("episode,winner\n-,-\n1,A\n2,B\n", "'-' does not fit"),
        ("episode\n1\n2\n", "--winner-column"),
        (LONG.replace("won\n", "won\n#,name,0/1\n"), "Row 2: '#'"),
        ("episode,who,winner\n1,A,1\n1,B,0\n2,A,0\n2,B,1\n", "--agent-column"),
        ("A,B,tie\n1,0,0\n0,0,1\n0,1,0\n", "--agents"),
        ("step,winner\n1,A\n1,B\n2,A\n3,B\n", "--episode-column step"),
        ("episode,winner\ne1,A\ne1,B\ne2,A\n", "--episode-column episode"),
        ("lab,round,winner\nx,1,A\ny,1,A\nx,2,B\ny,2,A\n", "--group-by"),
        ("x\nA\nB\nA\n", "--header"),
        ("", "empty"),
        ("episode,winner\n", "no races"),
    ],
)
def test_where_two_readings_are_plausible_it_stops_and_names_the_fix(text, flag):
    with pytest.raises(InputError, match=flag):
        read(text)


def test_doubtful_names_are_never_passed_over_in_silence():
    with pytest.raises(InputError, match="--encoding"):
        read_log(io.BytesIO("winner\nBéa\nAnn\n".encode() + "Béa\n".encode("cp1252")))
    with pytest.raises(InputError, match="spellings of one agent"):
        read("winner\nAnn\n*Ann*\nBo\n")


def test_an_encoding_that_no_mark_shows_must_be_named():
    data = WINNERS.encode("utf-16-be")
    with pytest.raises(InputError, match="--encoding"):
        read_log(io.BytesIO(data))
    assert read_log(io.BytesIO(data), encoding="utf-16-be").scores() == EXPECTED


def test_agents_who_never_won_and_weights():
    text = "winner\nB\nA\nB\nB\n"
    assert read(text, agents=3).scores() == read(text, agents="A,B,C").scores() == score("BABB", 3)
    weighted = score("BABB", weights=[0.25, 0.75], payoff="iqf")
    close(read(text, weights={"B": 0.75, "A": 0.25}, payoff="iqf").scores(), weighted)
    with pytest.raises(InputError, match="'B' is not among --agents"):
        read(text, agents=["A", "C"])
    assert list(read("winner\nNA\nEU\nC++\n", agents="NA,EU,C++").scores().per_agent) == [
        "NA",
        "EU",
        "C++",
    ]


def test_an_agent_may_be_called_like_a_column():
    assert read("bot\nplayer\nbot\nplayer\nplayer\n").scores() == score("ABABB")


def test_a_winner_that_is_repeated_on_each_players_row():
    text = "round,player,winner\n1,A,B\n1,B,B\n2,A,A\n2,B,A\n"
    assert read(text, episode_column="round").scores() == score("BA")


def test_a_short_counter_is_not_taken_for_an_agent():
    assert read("step,A,B\n0,1,0\n1,0,1\n").scores() == score("AB")


def test_games_are_scored_apart():
    with pytest.raises(InputError, match="--group-by pair"):
        read("winner,pair\nA,x\nB,x\nA,y\n")
    text = "lab,pair,round,winner\nx,1,1,A\nx,2,1,A\nx,1,2,B\nx,2,2,A\ny,1,1,tie\ny,1,2,B\n"
    log = read(text, group_by="lab,pair")
    expected = {"x/1": score("AB"), "x/2": score("AA", 2), "y/1": score("{AB}B")}
    assert {name: game.scores for name, game in log.games.items()} == expected
    assert log.means()["x"].calt == (1 + 0.25) / 2
    apart = read("g,winner\n1,A\n1,B\n2,C\n2,D\n2,E\n", group_by="g")
    assert [game.scorer.agents for game in apart.games.values()] == [["A", "B"], ["C", "D", "E"]]
    with pytest.raises(InputError, match="--agents"):
        read("g,winner\n1,A\n1,B\n2,B\n2,C\n", group_by="g")


@settings(max_examples=40)
@given(st.lists(st.sets(st.integers(0, 2)), min_size=1, max_size=40), st.randoms(), st.booleans())
def test_races_survive_any_cut_into_batches_and_any_order(races, random, shuffle):
    rows = [f"{i},{'ABC'[s]},{int(s in race)}\n" for i, race in enumerate(races) for s in range(3)]
    if shuffle:
        random.shuffle(rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("honeyjar_env.reading.races._ENTRIES_AT_ONCE", 1)
        log = read("episode,agent,won\n" + "".join(rows), confirm="all-ties")
    assert log.scores() == score(races, 3)


@pytest.mark.slow
def test_limits_and_pickles_are_refused():
    np.save("objects.npy", np.array([{}]))
    Path("log.pkl").write_bytes(pickle.dumps(["A", "B"]))
    Path("line.csv").write_text("A" * (2**20 + 1))
    Path("names.csv").write_text("winner\n" + "".join(f"n{i}\n" for i in range(100_001)))
    causes = {
        "objects.npy": "pickled",
        "log.pkl": "Pickles",
        "line.csv": "longer",
        "names.csv": "100,000",
    }
    for name, message in (causes | {"missing.csv": "Cannot open"}).items():
        with pytest.raises(InputError, match=message):
            read_log(name)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "upgrade"),
        ("\n0,2,", "\n0,3,", "follows"),
        ("\n0,2,", "\n0,2,7+", "damaged"),
        ('"agents"', "", "first line"),
    ],
)
def test_a_damaged_or_newer_log_of_ours_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        read((ROOT / "tests/fixtures/v1/run/winners.csv").read_text().replace(old, new))


REAL = ROOT.parent / "shared" / "data"
VOLUNTEERS = {"group_by": "gid", "flag_column": "dec", "flag_value": "Cooperation"}


@pytest.mark.skipif(not REAL.is_dir(), reason="these public data sets are not ours to ship")
def test_real_logs():
    battle = read_log(REAL / "battle_of_the_exes.csv", group_by="condition,dyad")
    for scores, expected in (
        (battle.means()["ballistic"], (0.4927, 0.4007, 0.4758)),
        (battle.means()["dynamic"], (0.6620, 0.5938, 0.6415)),
        (
            read_log(REAL / "volunteers_dilemma.csv", **VOLUNTEERS).scores(),
            (0.6671, 0.5775, 0.6498),
        ),
        (read_log(REAL / "bitcoin_blocks.csv", winner_column=2).scores(), (0.1845, 0.0781, 0.1626)),
        (read_log(REAL / "world_cups.csv").scores(), (0.6016, 0.3940, 0.6637)),
        (read_log(REAL / "meeting.txt", winner_column=1).scores(), (0.2838, 0.1587, 0.2238)),
    ):
        close(scores, zip(("rp", "calt", "cadence"), expected, strict=True), 5e-5)
    assert explain(battle.games["ballistic/34"]).verdict == "fair totals in clumps"


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, "zip"])
def test_one_packed_file_reads_as_the_plain_one(pack, monkeypatch):
    if pack == "zip":
        with zipfile.ZipFile("log.bin", "w") as archive:
            archive.writestr("__MACOSX/._log.csv", "x"), archive.writestr("logs/log.csv", WINNERS)
    else:
        Path("log.bin").write_bytes(pack(WINNERS.encode()))
        with pytest.raises(InputError, match="Cannot unpack"):
            read_log(io.BytesIO(Path("log.bin").read_bytes()[:-9]))
    assert read_log("log.bin").scores() == EXPECTED
    monkeypatch.setattr("honeyjar_env.reading.files.MAX_UNPACKED", 20)
    with pytest.raises(InputError, match="unpacks to over"):
        read_log("log.bin")


@pytest.mark.parametrize("text", [WINNERS, WIDE, LONG], ids=["winners", "wide", "long"])
def test_parquet_and_markdown(text):
    pd.read_csv(io.StringIO(text)).to_parquet("log.parquet")
    head, *rows = (line.replace(",", " | ") for line in text.splitlines())
    rule = "|".join([":--"] * len(head.split("|")))
    lines = [f"| {line} |" for line in (head, rule, *rows)]
    page = "# Results\n\nSo far, and more.\n\n" + "\n".join(lines) + "\n\nThe end.\n"
    assert read_log("log.parquet").scores() == read(page).scores() == EXPECTED
    assert read_log(io.BytesIO(page.replace("\n", "\r").encode())).scores() == EXPECTED
    with pytest.raises(InputError, match="one table"):
        read(page + page)


@pytest.mark.parametrize(("rule", "races"), [("highest", "A{AB}BC"), ("positive", "{AB}{AB}{}C")])
def test_rewards_give_the_winners_as_in_the_monitor(rule, races):
    rewards = [(10, 0.5, -1), (0.1 + 0.2, 0.3, 0), (-2, -1e-05, -3), ("", 0, 1.5)]
    frame = pd.DataFrame(rewards, columns=list("ABC")).rename_axis("episode").reset_index()
    long = frame.melt("episode", var_name="agent", value_name="return")
    for table in (frame, long):
        assert read(table.to_csv(index=False), winner_rule=rule).scores() == score(races)
    with pytest.raises(InputError, match="--winner-rule"):
        read(frame.to_csv(index=False))
    with pytest.raises(InputError, match="--agents"):
        read_log(frame.assign(ep_len=50), winner_rule=rule)
    assert read_log(frame.assign(ep_len=50), winner_rule=rule, agents="A,B,C").scores() == score(
        races
    )


def test_no_column_of_rewards_is_dropped_for_its_gaps_or_its_signs():
    text = "episode,Ann,Bo,Cy\n1,0,−1,\n2,1,−2,\n3,0,−1,\n4,0,−3,5\n"
    with pytest.raises(InputError, match="'Bo' is on another scale"):
        read(text, winner_rule="highest")
    log = read(text, winner_rule="highest", agents="Ann,Bo,Cy")
    assert log.scores() == score("AAAC", 3)
    assert "missing reward" in log.reading


def test_choosing_and_merging_rows():
    text = "phase,winner\n" + "eval,C\n" * 2000 + "train,A\ntrain,A\nwarm,B\ntrain,B\ntrain,A\n"
    with pytest.raises(InputError, match="removes every row of C"):
        read(text, where="phase=train")
    assert read(text, where="phase=train", agents="A,B").scores() == score("AABA")
    for where in (["phase=train", "phase=warm"], "phase!=eval", {"phase": ["train", "warm"]}):
        assert read(text, where=where, agents=2).scores() == score("AABBA")
    assert read(text, merge_repeats=True).scores() == score("CABA")
    with pytest.raises(InputError, match=r"No row meets.*eval"):
        read(text, where="phase=test")


def test_each_game_may_have_its_own_cast_and_sessions_are_not_joined_in_silence():
    text = "session,pair,winner\nx,1,A\nx,1,B\nx,1,C\nx,2,B\nx,2,C\ny,2,C\ny,2,B\n"
    with pytest.raises(InputError, match="--group-by pair --group-by session"):
        read(text, group_by="pair", own_casts=True)
    games = read(text, group_by="pair", own_casts=True, confirm="one-game").games.values()
    assert [game.scorer.agents for game in games] == [["A", "B", "C"], ["B", "C"]]


@pytest.mark.parametrize("options", [{}, {"header": False}, {"header": True}, {"winner_column": 1}])
@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("WEBVTT\n\n00:01.0 --> 00:02.0\nAna: yes\n", "subtitles"),
        ("1\n00:00:01,000 --> 00:00:02,000\nyes\n", "subtitles"),
        ("250101_0900\t1\tglobals\tPeriod\n250101_0900\t1\tglobals\t1\n", "z-Tree"),
        ("participant.code,app.1.player.go,app.2.player.go\nab,1,0\ncd,0,1\n", "oTree"),
        ("".join(f"{'AB'[i % 2]}o: this is remark {i}\n" for i in range(6)), "transcript"),
        ("winner\n" + "".join(f"0x{i}f\n" for i in range(30)), "new agent"),
    ],
)
def test_what_is_no_log_is_named_whatever_the_flags(text, kind, options):
    with pytest.raises(InputError, match=kind):
        read(text, **options)


def test_names_that_may_be_misread():
    with pytest.raises(InputError, match=r"(?s)'NA'.*--agents"):
        read("round,winner\n1,EU\n2,NA\n3,\n4,APAC\n")
    with pytest.raises(InputError, match="spellings of one agent"):
        read("winner\nAnn\n\uff21nn\nBo\n")
    assert read("winner\n[a]x[b]\n(c) (d)\n").series.scorer.agents == ["(c) (d)", "[a]x[b]"]
    assert read("winner\n" + "".join(f"n{i}\n" for i in range(30)), agents=30).scores().calt == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g,e,who,ok\nx,#,name,0/1\nx,1,A,1\nx,1,B,0\n", "Row 2: '#' does not fit"),
        ("g,e,who,ok\nx,1,A,1\nx,1,B,0\nx,2,B,0\nx,2,B,0\n", "Row 5: 'B'.* in row 4"),
        ("g,e,who,ok\nx,1,A,1\n\nx,1,,0\n", "Row 4: No agent"),
        ("g,e,who,ok\nx,1,A,1\n,1,B,0\n", "Row 3: The cell that names the game"),
        ("g,e,who,ok\nx,1,A,1\nx,1,B,0,1\n", "Row 3 has 5 cells"),
    ],
)
def test_a_refusal_names_the_row_and_no_flag_that_was_passed(text, message):
    columns = {"episode_column": "e", "agent_column": "who", "flag_column": "ok", "group_by": "g"}
    with pytest.raises(InputError, match=message) as refusal:
        read(text, separator=",", **columns)
    assert "--" not in str(refusal.value)
