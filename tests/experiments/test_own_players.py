"""Evaluating players of one's own, and the rota under two disturbances at once."""

import threading
from itertools import permutations

import numpy as np
import pytest

from honeyjar_env import InputError, parallel_env, score
from honeyjar_env.agents import PlayerFactory, Policy, Rota, RoundRobin, play
from honeyjar_env.experiments import evaluate, exploitability
from honeyjar_env.experiments.scenarios import Draw
from honeyjar_env.experiments.teams import FrozenMatch

ONE_SHOT = {"n_agents": 3, "n_positions": 2, "max_rounds": 1}


class InOrder(Policy):
    """It never calls `super()`, and gives up for good after one race without a solo win."""

    def new_match(self, seat, n_agents):
        self.race = 0
        self.is_angry = False
        self.mine = self.seat

    def hear_end(self, end):
        self.race += 1
        self.is_angry |= len(end.arrivals) != 1

    def act(self, observation):
        return int(self.is_angry or self.race % self.n_agents == self.mine)


class WithClient(RoundRobin):
    def __init__(self):
        self.client = threading.Lock()


def test_a_policy_knows_its_seat_without_calling_super():
    assert score(play(parallel_env(3), [InOrder() for _ in range(3)], 30)).calt == 1


def test_a_grim_trigger_fails_noise_however_short_the_match():
    result = evaluate(InOrder(), 10, races=30, scenarios=["fresh", "noise"], workers=1, **ONE_SHOT)
    assert result.values("calt").min() == 1
    assert result.values("calt", "noise").max() < 0.1


def test_a_match_that_has_a_slip_gets_no_other_and_no_noise_means_none():
    assert sorted(Draw.of(0, 3, 300, 0.01).slips) == [4, 169]
    assert Draw.of(0, 3, 30, 0).slips == {}


def test_a_player_that_cannot_be_copied_is_pointed_to_the_factory():
    with pytest.raises(InputError, match="PlayerFactory"):
        evaluate([WithClient() for _ in range(3)], workers=1)
    lock = threading.Lock()
    with pytest.raises(InputError, match="PlayerFactory"):
        evaluate(lambda _: int(lock.locked()), 1, scenarios="fresh", workers=2, **ONE_SHOT)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_a_factorys_players_score_as_copied_ones(workers):
    def make(seed):
        players = [Rota() for _ in range(3)]
        players[0].client = threading.Lock()
        return players

    options = {"seeds": 2, "races": 60, "workers": workers, **ONE_SHOT}
    assert (
        evaluate(PlayerFactory(make), **options).to_json() == evaluate("rota", **options).to_json()
    )
    assert exploitability(PlayerFactory(make), **options) == exploitability("rota", **options)


def test_the_factory_makes_the_strangers_from_another_seed():
    seeds = []
    factory = PlayerFactory(lambda seed: seeds.append(seed) or [WithClient() for _ in range(3)])
    evaluate(factory, [5], scenarios="strangers", races=15, workers=1, **ONE_SHOT)
    assert seeds[0] == 5 != seeds[1]
    with pytest.raises(InputError, match="n_agents=3"):
        evaluate(factory, 1, workers=1)


def disturb(match, what, seat, race):
    """What a disturbance that began `race` races ago does to this seat's actions."""
    if what == "newcomer" and race == 0:
        match.bring_newcomer(seat, 7)
    if what == "leave" or (what == "pause" and race < 40):
        return lambda action: 0
    if what == "slip" and race == 0:
        return lambda action: 1 - action
    if what == "spree" and race < 40:
        return lambda action: 1
    return None


@pytest.mark.parametrize(
    "pair", list(permutations(["leave", "pause", "newcomer", "slip", "spree"], 2)), ids="-".join
)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_the_rota_recovers_from_any_two_disturbances(pair, seed):
    match = FrozenMatch(parallel_env(5, max_rounds=3), [Rota()] * 5, seed)
    seating = lambda: match._seating  # noqa: E731
    races = []
    for race in range(900):
        starts = zip((0, 3), pair, (50, 70), strict=True)
        changes = {
            seat: disturb(match, what, seat, race - at) for seat, what, at in starts if race >= at
        }
        if leaver := changes.get(0):
            player = seating().policies["agent_0"]
            player.move = lambda player=player, change=leaver: change(Rota.move(player))
        races.append(set(match.race(3, changes.get(3))))
        vars(seating().policies["agent_0"]).pop("move", None)
    playing = 4 if "leave" in pair else 5
    assert {len(race) for race in races[-100:]} == {1}
    assert len(set.union(*races[-playing:])) == playing


@pytest.mark.parametrize(("payoff", "most"), [("ilf", 0.5), ("rosenthal", 1.6)])
def test_two_who_always_run_are_punished(payoff, most):
    races = play(parallel_env(10, payoff=payoff), ["always_move"] * 2 + ["rota"] * 8, 2000, seed=0)
    assert np.all(10 * score(races, payoff=payoff).column("efficiency")[:2] < most)
