"""The rota, and the search for a cheat that pays."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import FIXTURES, Page
from hypothesis import given, settings
from hypothesis import strategies as st

from honeyjar_env import InputError, OrderError, Shaping, parallel_env, score, vector_env
from honeyjar_env.agents import Rota, Transition, play, train_q_learning
from honeyjar_env.agents.players import RunsAt
from honeyjar_env.agents.protocols import RotaRecord, first_record, record_after
from honeyjar_env.analysis.patterns import alternation_from
from honeyjar_env.experiments import evaluate, exploitability
from honeyjar_env.experiments.teams import FrozenMatch
from honeyjar_env.game.match import RaceEnd
from honeyjar_env.game.policy import CoinTossingPolicy
from honeyjar_env.metrics.series import Series

QUICK = {"seeds": 2, "races": 300, "workers": 1}
IN_TURN = RotaRecord(((0,), (1,), (2,)), (0, 0, 0))


def after(record, *races):
    """Each race is given by who arrived."""
    for arrivals in races:
        cells = tuple(2 if seat in arrivals else 0 for seat in range(len(record.debts)))
        record = record_after(record, RaceEnd(cells, arrivals))
    return record


def test_twins_are_told_apart_by_their_end_cells():
    record = record_after(first_record(4), RaceEnd((2, 0, 1, 0), (0,)))
    assert record.queue == ((1, 3), (2,), (0,))


def test_an_arrival_goes_to_the_back():
    assert after(IN_TURN, (0,)).queue == ((1,), (2,), (0,))


def test_an_owner_who_stays_is_away_until_it_has_arrived_for_free():
    assert after(IN_TURN, ()).away == {0}
    back = after(IN_TURN, (), (0, 1))
    assert (back.away, back.debts) == (set(), (0, 0, 0))


def test_a_stolen_arrival_costs_the_next_turn():
    assert after(IN_TURN, (0, 2)).debts == (0, 0, 3)
    repaid = after(IN_TURN, (0, 2), (1,), (0,))
    assert (repaid.owner, repaid.debts) == (1, (0, 0, 0))


def test_a_third_theft_is_punished_until_the_debtor_has_sat_out_n_races():
    thief = after(IN_TURN, (0, 2), (1, 2), (0, 2))
    assert after(thief, (0, 1, 2), (0, 1), (0, 1)).punished == {2}
    assert after(thief, (0, 1), (0, 1), (0, 1)).punished == set()


def test_a_deadlock_starts_everyone_afresh():
    assert after(IN_TURN, *[(0, 1, 2)] * 59).punished
    assert after(IN_TURN, *[(0, 1, 2)] * 60).twins == {0, 1, 2}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_positions": 2},
        {"n_positions": 6, "max_rounds": 5},
        {"races_per_episode": 7},
        {"races_per_episode": 100, "history": "episode"},
        {"observation": "type_b", "egocentric": True, "payoff": "rosenthal"},
        {"shaping": Shaping("wait", view="echo")},
        {"shaping": Shaping("queue", view="own"), "weights": [0.4, 0.3, 0.2, 0.1]},
    ],
    ids=str,
)
def test_the_rota_takes_turns_under_every_option(options):
    races = play(parallel_env(4, **options), "rota", 100, seed=0)
    assert alternation_from(Series.of(races)) < 25


def test_the_seat_does_not_choose_the_turn():
    last = {play(parallel_env(3), "rota", 30, seed)[-3:].argmax(1).tobytes() for seed in range(40)}
    assert len(last) == 6


def test_rota_opponents_make_room_for_a_seat_that_joins_in():
    env = gymnasium.make("HoneyJar-v0", opponents="rota", races_per_episode=90)
    me = Rota(seed=5)
    me.new_match(0, 3)
    env.reset(seed=0)
    wins = []
    while len(wins) < 90:
        info = env.step(me.move())[4]
        if info["race_over"]:
            me.hear_end(env.unwrapped.match.last_end)
            wins.append(info["won"])
    assert sum(wins[30:]) == 20


def test_a_rota_that_is_not_told_the_cells_says_so():
    seen = np.zeros(3, np.float32)
    with pytest.raises(OrderError, match="hear_end"):
        Rota().learn(Transition(seen, 1, 0.0, seen, True, False, {"race_over": 1.0}))


@pytest.mark.slow
def test_the_rota_mends_itself():
    result = evaluate("rota", 3, n_agents=5, workers=1)
    for scenario in ("leave", "join", "newcomer"):
        assert result.values("calt", scenario).tolist() == [1, 1, 1]
    assert result.values("calt", "noise").mean() > 0.95


@settings(max_examples=60)
@given(st.integers(2, 5), st.lists(st.sampled_from([0, 1, None]), min_size=1, max_size=40))
@pytest.mark.slow
def test_no_repeated_pattern_of_moves_beats_taking_turns(n, pattern):
    """None stands for the honest move."""
    match = FrozenMatch(parallel_env(n, max_rounds=4), [Rota()] * n, seed=0)
    moves = iter(pattern * 2000)

    def cheat(honest):
        move = next(moves)
        return honest if move is None else move

    races = [match.race(0, cheat) for _ in range(400)]
    assert n * score(races, n_agents=n).of_seat(0).efficiency <= 1.02


@pytest.mark.parametrize("payoff", ["ilf", "iqf"])
@pytest.mark.parametrize("n", [2, 5])
@pytest.mark.slow
def test_no_deviation_is_found_that_pays_against_the_rota(n, payoff):
    assert exploitability("rota", n_agents=n, payoff=payoff, **QUICK).pay <= 1.02


@pytest.mark.parametrize(("payoff", "tie"), [("ilf", 1 / 4), ("iqf", 1 / 16), ("rosenthal", 1 / 2)])
@pytest.mark.slow
def test_always_running_beside_round_robin_pays_a_turn_and_the_ties(payoff, tie):
    found = exploitability("round_robin", n_agents=4, payoff=payoff, **QUICK)
    assert (found.pay, found.others_pay) == pytest.approx((1 + 3 * tie, tie))


@pytest.mark.slow
def test_the_best_response_learns_to_run_beside_round_robin():
    assert exploitability("round_robin", 1, n_agents=4, workers=1).tried["best_response"] > 1.5


@pytest.mark.slow
def test_a_feint_pays_better_than_running_against_the_ring():
    found = exploitability("splitting_ring", 2, n_agents=6, races=1000, workers=1)
    assert "feint" in found.deviation
    assert found.pay > 1.5 * found.tried["always_run"]


def test_pay_is_the_games_own_whatever_the_shaping_fines():
    found = exploitability(RunsAt(0), n_agents=3, shaping="queue", payoff="rosenthal", **QUICK)
    assert found.pay > 1.3


def test_the_default_seat_is_the_one_that_is_paid_best():
    found = exploitability([lambda _: 0, lambda _: 1], max_rounds=2, **QUICK)
    assert (found.seat, found.pay, found.others_pay) == (1, 2, 0)


@pytest.mark.slow
def test_a_lucky_script_does_not_report_less_than_honest_play():
    """On the seed of the search, stealing every second race happens to be taking turns."""
    steps = []
    found = exploitability(
        "rota", 2, n_agents=2, workers=1, progress=lambda *step: steps.append(step)
    )
    assert found.tried["steal_every_2nd"] > found.tried["honest"]
    assert found.deviation == "honest"
    assert found.pays == pytest.approx([1, 1], abs=0.01)
    assert steps == [(done, 20) for done in range(1, 21)]


class FirstWinnerKeepsTheJar(CoinTossingPolicy):
    """Tosses coins until somebody wins alone, who then keeps the jar."""

    def new_match(self, seat, n_agents):
        super().new_match(seat, n_agents)
        self.runs = True
        self.is_settled = False

    def move(self):
        return int(self.runs)

    def observe_outcome(self, arrived, arrivals):
        self.is_settled |= arrivals == 1
        if not self.is_settled:
            self.runs = self._random.random() < 0.5


@pytest.mark.slow
def test_lucky_honest_play_does_not_hide_that_always_running_pays():
    team = [FirstWinnerKeepsTheJar(), FirstWinnerKeepsTheJar()]
    found = [
        exploitability(team, 6, seed=seed, races=100, max_rounds=2, workers=1) for seed in range(6)
    ]
    assert any(own.tried["honest"] == own.tried["always_run"] for own in found)
    assert min(own.pay for own in found) > 1.8


@pytest.mark.slow
def test_the_workers_change_no_exploitability():
    run = train_q_learning(3, 2000, shaping="queue")
    assert exploitability(run, 2, races=60, workers=2) == exploitability(
        run, 2, races=60, workers=1
    )


def test_a_newcomer_upsets_the_ring_and_a_listener_does_not():
    result = evaluate("splitting_ring", 3, scenarios=["join", "newcomer"], n_agents=10, workers=1)
    assert result.values("calt", "newcomer").mean() < 0.5 < result.values("calt", "join").min()


def test_the_rate_of_noise_can_be_set():
    def solo_rate(noise):
        result = evaluate("round_robin", scenarios="noise", noise=noise, **QUICK)
        return result.values("solo_rate", "noise").tolist()

    assert (solo_rate(0), solo_rate(1)) == ([1, 1], [0, 0])
    with pytest.raises(InputError, match="noise"):
        solo_rate(5)


@pytest.mark.parametrize("kind", ["queue", "wait"])
def test_a_view_alone_leaves_the_games_rewards(kind):
    shaped, viewed, plain = (
        vector_env(4, shaping=shaping) for shaping in (kind, Shaping(kind, rewards=False), None)
    )
    scalar = parallel_env(shaping=Shaping(kind, rewards=False), races_per_episode=9, n_positions=2)
    for env in (shaped, viewed, plain, scalar):
        env.reset()
    for actions in np.random.default_rng(0).integers(2, size=(100, 12)):
        seen, rewards = viewed.step(actions)[:2]
        assert (seen == shaped.step(actions)[0]).all()
        assert (rewards == plain.step(actions)[1]).all()
    paid = [scalar.step({"agent_0": 1, "agent_1": 0, "agent_2": 0})[1]["agent_0"] for _ in "abc"]
    assert paid == [100] * 3


def test_the_trainer_learns_from_the_games_rewards_under_a_view_alone():
    run = train_q_learning(5, shaping=Shaping("queue", rewards=False), payoff="rosenthal")
    assert (
        run.final_scores.calt < 0.3 < 0.9 < train_q_learning(5, shaping="queue").final_scores.calt
    )


def test_the_command_reports_exploitability(honeyjar):
    flags = "evaluate", "round_robin", "-n", 4, "--seeds", 2, "--races", 100, "-j", 1
    printed = json.loads(honeyjar(*flags, "--exploitability", "--json").out)["exploitability"]
    assert printed == json.loads((FIXTURES / "v3" / "exploitability.json").read_text())
    assert "1.75" in honeyjar(*flags, "--exploitability", "--report", "page.html").out
    assert "Does cheating pay?" in Page(Path("page.html").read_text("utf-8")).text
