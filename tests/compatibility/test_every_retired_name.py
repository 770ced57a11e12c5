"""Every retired function and member is called with real arguments, and gives the right result.

The kernels run uncompiled here, so that the last test can see which functions were called.
"""

import ast
import math
import signal
import sys
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from helpers import ROOT, close, python, race

import honeyjar_env
from honeyjar_env import FairnessTracker, InputError, parallel_env, read_log, score, vector_env
from honeyjar_env.agents.protocols.rota import first_record
from honeyjar_env.game.config import GameConfig
from honeyjar_env.logs.header import Header
from honeyjar_env.logs.writer import LogWriter
from honeyjar_env.metrics.query import Query
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.series import Series
from honeyjar_env.metrics.storage.matches import Matches
from honeyjar_env.retired import book, ledger, many_games, names, recorder, tally, trackers
from honeyjar_env.retired.interrupts import uninterrupted
from honeyjar_env.tracking.logs import MatchLogs
from honeyjar_env.tracking.winner_warnings import WinnerWarnings
from honeyjar_env.wrappers import TemporalFairnessMonitor as Monitor
from honeyjar_env.wrappers.aec_steps import AECSteps
from honeyjar_env.wrappers.other_envs import OtherEnv
from honeyjar_env.wrappers.winners import WinnerFinder

TABLE = np.random.default_rng(0).random((120, 4)) < 0.3
SCORER = Scorer(range(4))
KEYS = ["races", "efficiency", "reward_fairness", "rp", "rp_reach", "calt", "cadence", "max_wait"]
RACES = Query.of("races")
ABC = Races.of_lists([[0], [1], [2]])
HEADER = Header(Scorer(range(3)), None)
EPISODES = Header(Scorer(range(3)), None, "episode")
ONE, NONE = np.ones(1, bool), np.zeros(1, bool)
CHECKS = []


def check(function):
    CHECKS.append(function)
    return function


def same(scores, races):
    expected = score(races)
    close(scores, {key: expected[key] for key in KEYS})


def seat(number, n=3):
    """The (n, 1) arrivals of one game in which this seat wins."""
    return (np.arange(n) == number)[:, None]


@check
def a_scorer_counts_and_reads_a_tally():
    for races in (TABLE, TABLE[:9]):  # with more races than kinds of race, and with fewer
        same(SCORER.read(SCORER.tally([races])), races)
    counted = SCORER.tally([Races.of_table(TABLE)])
    expected = score(TABLE)
    same(SCORER.values(counted)[0], TABLE)
    assert SCORER.windows(counted)["alt_ratio"] == pytest.approx(expected.alt_ratio)
    assert SCORER.cadences(counted) == pytest.approx(expected.column("cadence"))
    assert SCORER.alternation([0.25] * 6)["pa_equivalent_agents"] == 2
    ideal = SCORER.rotation([np.full(4, 3.0)] * 2, [np.full(4, 0.25)] * 2)
    assert ideal["rp"].tolist() == [1] * 4
    same(SCORER.read(Series.of(TABLE).tally), TABLE)
    tally.clear(counted)
    assert SCORER.read(counted).races == 0


@check
def small_properties_keep_their_values():
    query = Query.of(["races", "recent_cadence"])
    assert query.places[0] == 0
    assert query.families == (1, 8)
    assert GameConfig(observation="type_b").flags_up_to == 1
    assert first_record(3).ties_of_all == 0
    assert parallel_env(shaping="queue").referee.shown == [0, 1, 2]
    assert trackers.first_of_many(Series.of("AB"), 2).scope.startswith("game 0 of 2")
    assert trackers.ends_from(np.array([True, False, True])).tolist() == [2, 1, 1]


@check
def a_book_follows_its_window():
    kept = book.Book(SCORER, 25)
    kept.add_many(Races.of_table(TABLE[:60]))
    for row in TABLE[60:]:
        kept.add(np.flatnonzero(row).tolist())
    same(dict(zip(KEYS, kept.values(Query.of(KEYS)), strict=True)), TABLE)
    same(kept.recent(), TABLE[-25:])
    same(SCORER.read(kept.whole()), TABLE)
    assert kept.latest().lists() == Races.of_table(TABLE[-25:]).lists()
    assert kept.__getstate__()["races"] == 120


@check
def a_ledger_follows_its_games():
    kept = ledger.Ledger(SCORER, 1, 25)
    for row in TABLE:
        kept.record(row[:, None].copy(), ONE, NONE)
    same(kept.scores(0), TABLE)
    same(kept.scores(0, recent=True), TABLE[-25:])
    assert kept.values(RACES).tolist() == [[120]]
    assert kept.latest(0)[0].lists() == Races.of_table(TABLE[-25:]).lists()
    kept.clear(ONE, forget=True)
    assert not kept.has_races(ONE)


@check
def a_compiled_recorder_scores_and_logs():
    core = vector_env(1)
    logs = MatchLogs("compiled.csv", HEADER, 1, False)
    games = many_games.CompiledRecorder(core, ledger.Ledger(HEADER.scorer, 1, 3), logs)
    games.take_over(core, [ABC])
    games.clear(ONE, forget=False)
    for number in (0, 0, 1, 2):
        games.record(seat(number), ONE, NONE)
    game = games.games[0]
    for reader in (games, game):
        same(reader.scores(), "AABC")
        same(reader.recent(), "ABC")
        assert reader.values(RACES) == [4]
        same(reader.series.scores, "AABC")
    same(read_log(game.log_path).scores(), "AABC")
    assert (games.changed().tolist(), games.changed().tolist()) == ([0], [])
    plain = many_games.ManyGames()
    plain.games = [game, game]
    assert plain.table(RACES).tolist() == [[4], [4]]
    assert (plain.changed().tolist(), plain.flush()) == ([0, 1], None)


@check
def a_ctrl_c_waits_for_the_end_of_the_block():
    reached = []
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        signal.raise_signal(signal.SIGINT)
        reached.append(True)
    assert reached


def one_game_takes_every_kind_of_step(one):
    """`one` has three agents, `history="episode"` and `merge_repeats`."""
    one.record_many(Races.of_lists([[0], [0], [1]]))
    one.end_turn()
    one.record([1])
    one.pay([1.0, 1.0, 1.0])
    one.end_episode()
    one.pay([3.0, 0.0, 0.0], finished=True)
    one.record([2])
    assert (one.size_counts(), one.running_races, one.journal) == ([0, 3, 0, 0], 1, None)
    assert one.copy().metrics("equality")["equality"] == pytest.approx(2 / 3)
    assert one.including([0], 1).running_races == 2
    one.restart(forget=False)
    assert (one.races, one.running_races) == (3, 0)


@check
def a_tracker_takes_every_kind_of_step():
    one_game_takes_every_kind_of_step(FairnessTracker(history="episode", merge_repeats=True))


@check
def one_game_of_many_takes_every_kind_of_step():
    tracker = honeyjar_env.VectorFairnessTracker(2, 3, history="episode", merge_repeats=True)
    game = tracker.games[1]
    one_game_takes_every_kind_of_step(game)
    game.step(2, done=False)
    game.reset()
    assert game.running_races == 0
    game.propose(0)
    game.confirm()
    assert game.recent_races().lists() == [[0]]
    game.forget()
    game.update((0, 1))
    assert game.races_of(0) == game.races == 1
    game.clear()
    assert tracker.scores().races == 0


@check
def one_game_of_many_reads_like_a_tracker():
    tracker = honeyjar_env.VectorFairnessTracker(2, 3, window=2, log_to="many")
    game = tracker.games[1]
    shared = "changes history lock logs merge_repeats n_agents pauses scorer window"
    for name in shared.split():
        assert getattr(game, name) is getattr(tracker, name)
    assert (game.recorder, game.tracker, game.listeners) == (tracker, game, [game])
    assert (game.game, game.n_games, game.match) == (1, 1, None)
    empty = game.state_dict()
    game.take_over(ABC)
    same(game.scores_of(0), "ABC")
    assert (game.values(RACES), game.table(RACES).tolist()) == ([3], [[3]])
    assert game.window_of(0).length == 2
    assert game.chance().solo_rate == 1
    assert (game.seats_of((2, 0)), game.amounts_of({1: 5})) == ([2, 0], [0, 5, 0])
    with pytest.warns(UserWarning, match="too short"):
        game.check_window(Query.of("recent_calt"))
    with pytest.raises(InputError, match="resume together"):
        game.resume(True)
    game.prepare_to_load(empty)()
    assert game.races == 0
    game.write_race([2], False)
    game.write_end(False)
    game.flush()
    assert game.log.path.read_text().endswith(",0,2\n")
    assert game.log.race == 0


@check
def a_vector_tracker_takes_the_old_steps():
    tracker = trackers.VectorTracker(HEADER.scorer, 1, 9, "match", False)
    tracker.add(seat(0).T[None], ONE[None], None, None)
    tracker.record(seat(1), ONE, NONE)
    tracker.pay([1, 1, 0])
    assert tracker.metrics(["races", "equality"]) == pytest.approx({"races": 2, "equality": 2 / 3})
    assert tracker.recorders[0].races == 2
    for forget in (tracker.restart, tracker.clear):
        tracker.games[0].record([0])
        forget(ONE, True)
        assert tracker.scores().races == 0


@check
def a_log_writer_takes_the_old_calls():
    writer = LogWriter("old.csv", EPISODES)
    writer.record_matches([([[0], [1]], None), ([[2]], None)])
    writer.record([0], handover=True)
    writer.finish()
    writer.record([1])
    writer.clear()
    assert read_log("old.csv").scores() == score("CA", 3)
    writer.start_afresh()
    writer.record([1])
    assert read_log(writer.path).scores() == score("B", 3)
    LogWriter("resumed.csv", HEADER).record_many(ABC)
    assert MatchLogs("resumed.csv", HEADER, 1, True).resume(True)[0].lists() == ABC.lists()


@check
def the_adapters_of_other_envs_take_the_old_calls():
    warnings = WinnerWarnings("Change it.")
    with pytest.warns(UserWarning, match="ties of everyone"):
        warnings.see_winners(20, 20)
    with pytest.warns(UserWarning, match="no race"):
        warnings.see_idling(1000, False)
    tracker = FairnessTracker(2, agents="ab", history="episode")
    adapter = OtherEnv(WinnerFinder("positive_reward", "ab"), tracker)
    adapter.pay({"a": 3.0, "b": 1.0})
    assert tracker.metrics("equality") == {"equality": 0.75}
    with pytest.warns(UserWarning, match="ties of everyone"):
        for _ in range(20):
            adapter.doubt(["a", "b"])
    finder = WinnerFinder("top_return", "ab")
    env = SimpleNamespace(agents=["a", "b"])
    assert finder.decide(env, {"a": 1, "b": 2}, {}, {}, {}) is None
    assert finder.decide(env, {"a": 2, "b": 0}, {"a": True, "b": True}, {}, {}) == ["a"]
    tracker.update("a", rewards=[0, 0])
    AECSteps(adapter.finder, tracker, True).restart()
    assert tracker.races == 0


@check
def a_recorder_takes_the_old_calls():
    one = recorder.Recorder("abc", None, 9, "recorder.csv", {})
    one.take_over(ABC)
    one.step("a", done=False)
    one.propose("b")
    one.confirm()
    same(one.scores(), "ABCAB")
    both = recorder.Games.of([one, one])
    assert (both.scores().races, both.recent().races) == (10, 10)
    one.clear()
    one.update("c")
    again = recorder.Recorder("abc", None, 9, "recorder.csv", {}, resuming=True)
    assert again.resume(True).lists() == [[2]]


@check
def a_recorder_listens_to_some_agents_and_their_rewards():
    env = parallel_env()
    one, seats = recorder.recorder_for(env.match, ["agent_2", "agent_0"], 9, None, {}, False)
    recorder.listen(env.match, one, seats, Races.of_lists([]))
    recorder.listen_to_rewards(env, one, [2, 0])
    race(env, 2)
    assert one.recent_races().lists() == [[0]]
    assert one.metrics("equality") == {"equality": 0.5}
    env.reset(options={"new_match": True})
    assert one.races == 0


@check
def the_old_makers_of_vector_trackers_listen_to_their_games():
    games = vector_env(1, n_agents=2, n_positions=2)
    tracker = trackers.CompiledTracker(games)
    games.reset()
    games.step([1, 0])
    assert tracker.metrics("solo_rate") == {"solo_rate": 1}
    games = gymnasium.make_vec("HoneyJar-v0", 2, "sync", n_positions=2)
    tracker = trackers.separate_games(games.envs, 9, None, {}, False)
    games.reset(seed=0)
    games.step([1, 1])
    assert tracker.scores().races == 2


@check
def separate_recorders_read_as_one():
    each = [recorder.Recorder("abc", None, 9, f"game{game}.csv", {}) for game in range(2)]
    both = trackers.SeparateGames(each)
    empty = both.state_dict()
    each[0].update("a")
    with both.paused():
        each[1].update("a")
    assert [scores.races for scores in both.scores_per_game()] == [1, 0]
    assert both.metrics(["races", "chance_solo_rate"]) == {"races": 1, "chance_solo_rate": 1}
    assert (both.series.length, both.log_path.name) == (1, "game0.csv")
    both.load_state_dict(empty)
    assert both.scores().races == 0
    for abstract in (trackers.Readable().chance, lambda: trackers.Readable().table(RACES)):
        with pytest.raises(NotImplementedError):
            abstract()


@check
def old_steps_reach_a_log():
    flags = np.ones((3, 1), bool)
    steps = trackers.Steps(np.eye(3, dtype=bool)[:, None], flags, ~flags, ~flags)
    assert steps.between(1, 3).picked(flags[1:])[0].lists() == [[1], [2]]
    log = trackers.StepLog(MatchLogs("steps.csv", HEADER, 1, False))
    log.add(None, steps.between(0, 1))
    log.restart(ONE)
    log.add(None, steps)
    same(read_log("steps.csv").scores(), "ABC")


@check
def pay_and_stored_matches_keep_their_totals():
    pay = trackers.Pay(1, 2)
    pay.add_steps(np.array([[[1.0, 0]], [[0, 2]]]), np.array([[True], [False]]))
    assert (pay.finished.tolist(), pay.running.tolist()) == ([[1, 0]], [[0, 2]])
    pay.finish(0)
    assert (pay.finished.tolist(), pay.running.tolist()) == ([[0, 2]], [[0, 0]])
    tracker = FairnessTracker()
    tracker.update(1, rewards=[0, math.pi, 0])
    matches = Matches(HEADER.scorer, 1, 9)
    stored = tracker.state_dict()["games"][0]["running"]
    assert trackers.load_match(stored, matches, 0).tolist() == [0, math.pi, 0]
    assert matches.races(0) == 1


@pytest.fixture(autouse=True)
def uncompiled(monkeypatch):
    monkeypatch.setattr("honeyjar_env.base.jit._compile", lambda kernel: kernel)
    monkeypatch.setattr("honeyjar_env.base.jit._PATIENCE", 0)
    monkeypatch.setattr("honeyjar_env.metrics.chance.lotteries._MOST_LOTTERIES", 2)
    with np.errstate(over="ignore"):  # the bit masks wrap around
        yield


@pytest.mark.parametrize("function", CHECKS, ids=lambda function: function.__name__)
def test_a_retired_name_gives_its_result(function):
    function()


def retired_functions():
    """The file and the first line of each function in `retired` that has a body."""
    for path in (ROOT / "honeyjar_env" / "retired").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.FunctionDef) and ast.unparse(node.body) != "...":
                line = min(part.lineno for part in (node, *node.decorator_list))
                if node.name not in ("_of_the_tracker", "_on_the_tracker", "_on_the_game"):
                    yield path.stem, line, node.name  # those three run on import


def test_the_checks_call_every_retired_function_and_member():
    functions, members = set(), set()

    def note(frame, event, _):
        code = frame.f_code
        module = frame.f_globals.get("__name__") or ""
        if event == "call" and module.startswith("honeyjar_env.retired."):
            functions.add((module.rpartition(".")[2], code.co_firstlineno, code.co_name))
        elif event == "call" and (module, code.co_name) == ("honeyjar_env.base.moved", "call"):
            members.add((frame.f_locals["kind"].__name__, frame.f_locals["name"]))

    sys.setprofile(note)
    try:
        for function in CHECKS:
            function()
    finally:
        sys.setprofile(None)
    promised = {
        (kind, name)
        for kind, lists in names.RETIRED_MEMBERS.items()
        for name in " ".join(lists).split()
    }
    assert sorted(promised - members) == []
    assert sorted(set(retired_functions()) - functions) == []


def test_live_code_loads_nothing_that_is_retired():
    program = """
import sys, gymnasium, honeyjar_env
from honeyjar_env.wrappers import TemporalFairnessMonitor
games = TemporalFairnessMonitor(gymnasium.make_vec("HoneyJar-v0", 2, "sync"), log_to="logs")
games.reset()
with games.games[0].paused():
    games.step([1, 1])
games.load_state_dict(games.state_dict())
print(games.metrics()["races"], *(name for name in sys.modules if "retired." in name))"""
    assert python("-c", program).split() == ["0.0", "honeyjar_env.retired.names"]


def test_a_compiled_game_cannot_pause_alone():
    with pytest.raises(InputError, match="All games pause together"):
        Monitor(vector_env(2)).games[0].paused()
