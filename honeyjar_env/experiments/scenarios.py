"""One match of frozen players, under one of six scenarios."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from honeyjar_env.agents.models import ModelPolicy
from honeyjar_env.agents.protocols import SlotLearning, SplittingRing
from honeyjar_env.agents.tabular.greedy import GreedyTable
from honeyjar_env.analysis.criteria import alternation_from
from honeyjar_env.base.checks import Bools
from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.envs.actions import checked_move
from honeyjar_env.envs.parallel import HoneyJarParallelEnv, parallel_env
from honeyjar_env.game.payoffs import payout_table
from honeyjar_env.game.policy import AlwaysMove, Policy, RoundRobin
from honeyjar_env.game.seating import Seating
from honeyjar_env.metrics.baseline import game_chance
from honeyjar_env.metrics.races import table_chunks
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import Scores

SCENARIOS = {
    "fresh": "a new match, and nothing else",
    "strangers": "every other seat comes from a separately trained team",
    "noise": "in 1% of the races, one random agent's actions are reversed",
    "leave": "one agent stays still from half-way, and the others are scored",
    "join": "one agent stays still until half-way",
    "defector": "one agent always moves",
}
EXTRAS = ("alternation_from", "defector_pay")
NOISE = 0.01
_STAY = (0, 0)
_MOVE = (1, 1)
_REVERSED = (1, 0)  # what becomes of actions 0 and 1
_STEADY = (AlwaysMove, GreedyTable, RoundRobin, SlotLearning, SplittingRing)


def play_scenario(
    team: Sequence[Policy], options: Mapping[str, Any], scenario: str, races: int, seed: int
) -> dict[str, float]:
    """The scores of the last fifth, and `EXTRAS`."""
    env = parallel_env(**options)
    random = stream(seed, Stream.NOISE)
    n = env.config.n_agents
    half = races // 2
    odd = int(random.integers(n))  # who leaves, joins or defects
    if scenario == "noise":
        hit = np.flatnonzero(random.random(races) < NOISE).tolist()
        orders = {race: (int(random.integers(n)), _REVERSED) for race in hit}
    else:
        spans = {"leave": range(half, races), "join": range(half), "defector": range(races)}
        order = odd, _MOVE if scenario == "defector" else _STAY
        orders = dict.fromkeys(spans.get(scenario, ()), order)
    arrivals = _play(env, team, orders, races, seed)
    playing = [seat for seat in range(n) if seat != odd or scenario != "leave"]
    if len(playing) < 2:
        return {}
    table = arrivals[:, playing]
    scores = _scorer(env, playing).score(table_chunks(table[races * 4 // 5 :]))
    pay = n * scores.of_seat(odd).efficiency if scenario == "defector" else math.nan
    return {**scores, "alternation_from": alternation_from(table), "defector_pay": pay}


def scenario_chance(env: HoneyJarParallelEnv, scenario: str) -> Scores:
    """Random play among those who are scored. If one leaves, that of equal shares."""
    game = env.config
    if scenario != "leave":
        return game_chance(game, _scorer(env, range(game.n_agents)))
    if game.n_agents == 2:
        return Scores({})
    fewer = replace(game, n_agents=game.n_agents - 1)
    scorer = Scorer(fewer.agents, game.payoff)
    scorer.payouts = _scorer(env, range(fewer.n_agents)).payouts
    return game_chance(fewer, scorer)


def _scorer(env: HoneyJarParallelEnv, playing: Sequence[int]) -> Scorer:
    game = env.config
    weights = env.match.weights
    shares = np.take(weights, playing) if weights else None
    scorer = Scorer(playing, game.payoff, None if shares is None else shares / shares.sum())
    scorer.payouts = payout_table(game.payoff, game.n_agents)[: len(playing) + 1]
    return scorer


def _play(
    env: HoneyJarParallelEnv,
    team: Sequence[Policy],
    orders: Mapping[int, tuple[int, tuple[int, int]]],
    races: int,
    seed: int,
) -> Bools:
    """`orders` says, by race, whose actions are changed and how."""
    agents = env.possible_agents
    copies = [p.twin() if isinstance(p, ModelPolicy) else copy.deepcopy(p) for p in team]
    seating = Seating(dict(zip(agents, copies, strict=True)), agents)
    seating.new_match()
    seating.seed(seed)
    steady = all(map(_is_steady, copies))
    arrivals = np.zeros((races, len(agents)), bool)
    match = env.match
    while (race := match.races) < races:
        if not env.agents:
            seen = env.reset()[0]
            seating.new_episode()
        actions = seating.act(seen)
        if race in orders:
            seat, change = orders[race]
            actions[agents[seat]] = change[checked_move(actions[agents[seat]], agents[seat])]
        if steady and not any(actions.values()):  # nothing will change until the race runs out
            match.rounds = env.config.max_rounds - 1
        result = env.step(actions)
        seating.learn(seen, actions, result)
        seen = result[0]
        if match.races > race:
            arrivals[race, list(match.last_arrivals)] = True
    return arrivals


def _is_steady(policy: Policy) -> bool:
    """Whether, within a race, the same observation is sure to bring the same action."""
    return type(policy) in _STEADY or (type(policy) is ModelPolicy and policy.shareable)
