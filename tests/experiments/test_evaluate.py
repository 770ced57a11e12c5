import copy
import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES, Page

from honeyjar_env import InputError, Shaping, chance, parallel_env, score
from honeyjar_env.agents import QLearner, SlotLearning, SplittingRing, play, train_q_learning
from honeyjar_env.agents.tabular.tables import greedy_team
from honeyjar_env.analysis.patterns import alternation_from
from honeyjar_env.experiments import evaluate, sweep, teams
from honeyjar_env.metrics.series import Series

QUICK = {"seeds": 2, "races": 400, "workers": 1}


@pytest.mark.parametrize("name", ["splitting_ring", "slot_learning"])
@pytest.mark.parametrize("n", [2, 3, 10])
@pytest.mark.slow
def test_the_protocols_reach_perfect_alternation_in_an_order_of_chance(name, n):
    tables = [play(parallel_env(n, max_rounds=2), name, 900, seed) for seed in range(8)]
    assert all(alternation_from(Series.of(table)) < 800 for table in tables)
    assert len({table[-n:].tobytes() for table in tables}) > 1
    assert sweep({"policy": name, "n_agents": n, "episodes": 900}, 1, workers=1).values(
        "calt", "last_fifth"
    ) == [1]


def test_the_protocols_rules():
    ring, heard = SplittingRing(0), []
    ring.size, ring.ahead = 3, 1
    for arrived, arrivals in [(False, 2), (False, 0), (False, 1), (True, 1)]:
        ring.observe_outcome(arrived, arrivals)
        heard.append((ring.size, ring.ahead, ring.move()))
    assert heard == [(4, 2, 0), (3, 1, 0), (3, 0, 1), (3, 2, 0)]
    slots = SlotLearning(0)
    slots.new_match(0, 2)
    for arrived, arrivals in [(True, 2), (False, 1), (False, 0), (True, 1)]:
        slots.observe_outcome(arrived, arrivals)
    assert (slots.values, slots.move()) == ([-0.1, 0.1], 0)


@pytest.fixture(scope="module")
def in_turn():
    return evaluate("round_robin", n_agents=4, **QUICK | {"races": 4000})


@pytest.mark.parametrize(
    ("scenario", "metric", "value"),
    [
        ("fresh", "calt", 1),
        ("fresh", "alternation_from", 0),
        ("strangers", "calt", 1),
        ("join", "calt", 1),
        ("leave", "empty_rate", 0.25),
        ("leave", "jain", 1),  # of the three who play
        ("defector", "defector_pay", 1 + 3 / 4),
    ],
)
def test_each_scenario_does_what_it_says(in_turn, scenario, metric, value):
    assert in_turn.values(metric, scenario).tolist() == [value] * 2


def test_noise_spoils_a_few_races(in_turn):
    assert all(0.9 < value < 1 for value in in_turn.values("calt", "noise"))


def test_an_agent_joins_half_way(in_turn):
    assert all(1996 < race <= 2000 for race in in_turn.values("alternation_from", "join"))


def test_chance_is_among_those_who_play(in_turn):
    assert in_turn.chance["fresh"].calt == chance(4).calt
    assert in_turn.chance["leave"].calt == chance(3).calt


def test_the_ring_mends_itself_but_not_against_a_defector():
    result = evaluate("splitting_ring", n_agents=6, **QUICK)
    for name in ("leave", "join"):
        assert (result.values("alternation_from", name) < 200 + 30).all()
    assert (result.values("calt", "defector") < 0.3).all()


def test_wait_learners_jam_when_frozen_and_queue_learners_do_not():
    runs = {kind: train_q_learning(5, shaping=kind) for kind in ("wait", "queue")}
    assert all(run.final_scores.calt > 0.95 for run in runs.values())
    results = {
        kind: evaluate(run, scenarios=["fresh", "strangers"], **QUICK) for kind, run in runs.items()
    }
    assert (results["wait"].values("calt") < 0.01).all()
    assert results["queue"].values("calt", "strangers").tolist() == [1, 1]


def test_players_are_frozen_copies():
    learners = [QLearner(300) for _ in range(3)]
    play(parallel_env(shaping="queue"), learners, 300, seed=0)
    before = copy.deepcopy([(own.table, own.races, own.learning) for own in learners])
    result = evaluate(learners, shaping="queue", **QUICK)
    assert [(own.table, own.races, own.learning) for own in learners] == before
    greedy = [QLearner.greedy(own.table) for own in learners]
    assert (
        result.values("rp")[0] == score(play(parallel_env(shaping="queue"), greedy, 400)[320:]).rp
    )
    with pytest.raises(InputError, match="second"):
        result.values("calt", "strangers")


def test_strangers_take_every_other_seat():
    stay = [lambda _: 0] * 4
    result = evaluate(
        "round_robin", scenarios="strangers", strangers=stay, n_agents=4, max_rounds=2, **QUICK
    )
    assert result.values("solo_rate", "strangers").tolist() == [0.5, 0.5]


@pytest.mark.parametrize("shaping", [None, "queue", Shaping("wait", view="echo")], ids=str)
def test_greedy_tables_play_as_greedy_learners(shaping):
    run = train_q_learning(3, 800, shaping=shaping, observation="type_b", egocentric=True)
    for seat, player in enumerate(greedy_team(run.tables)):
        learner = run.policy(seat)
        assert all(player.act(own) == learner.act(own) for own in map(np.float32, learner.table))


def test_neither_workers_nor_skipped_rounds_change_a_result(monkeypatch):
    options = {"seeds": 2, "races": 100, "n_agents": 3, "max_rounds": 5}
    expected = evaluate("slot_learning", workers=2, **options).to_json()
    monkeypatch.setattr(teams, "_STEADY", ())
    assert evaluate("slot_learning", workers=1, **options).to_json() == expected


QUICK_FLAGS = "--seeds", 2, "--races", 100, "-j", 1


@pytest.fixture
def trained(honeyjar):
    """Makes the folders `run` and `ring`, and gives what the two commands printed."""
    learners = honeyjar("train", "-n", 3, "--shaping", "queue", "--out", "run")
    ring = honeyjar("train", "-n", 4, "--policy", "splitting-ring", "--out", "ring", "--json")
    return learners.out, json.loads(ring.out)


def test_train_says_how_its_policies_do_when_frozen(trained):
    text, ring = trained
    assert text.splitlines()[-1].startswith("Frozen")
    assert ring["last_fifth"]["calt"] == ring["frozen"]["calt"] == 1


@pytest.mark.parametrize("players", ["run", "run/tables.npz", "ring", "round_robin"])
def test_the_command_takes_folders_tables_and_names(players, trained, honeyjar):
    printed = json.loads(honeyjar("evaluate", players, *QUICK_FLAGS, "--json").out)
    assert printed["scenarios"]["strangers"]["calt"]["values"] == [1, 1]


def test_the_commands_json_keeps_its_keys(honeyjar):
    printed = json.loads(honeyjar("evaluate", "round_robin", *QUICK_FLAGS, "--json").out)
    stored = json.loads((FIXTURES / "v2" / "evaluation.json").read_text())
    assert stored.keys() <= printed.keys()
    assert stored["version"] == printed["version"]
    old, new = (own["scenarios"]["fresh"]["calt"] for own in (stored, printed))
    assert old.keys() <= new.keys()


def test_the_command_prints_a_table_and_writes_a_page(trained, honeyjar):
    assert "chance" in honeyjar("evaluate", "run", *QUICK_FLAGS, "--report", "page.html").out
    assert "defector" in Page(Path("page.html").read_text("utf-8")).text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["model.zip"], "pickles"),
        (["splitting_rng"], "Did you mean"),
        (["run", "-n", 4], "3 seats"),
        (["run", "--shaping", "none"], "observations of 4"),
    ],
)
def test_the_command_refuses_players_that_do_not_fit(arguments, message, trained, honeyjar):
    assert message in honeyjar("evaluate", *arguments, code=2).err


def test_perfect_alternation_needs_two_whole_cycles():
    starts = [
        alternation_from(Series.of(winners))
        for winners in ([1, 1, 0, 1, 2, 0, 1, 2], [0, 0, 1, 2, 0])
    ]
    assert starts[0] == 2
    assert math.isnan(starts[1])
