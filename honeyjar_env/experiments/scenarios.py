"""The scenarios of `evaluate`: what may disturb a match of frozen players."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.analysis.patterns import alternation_from
from honeyjar_env.base.checks import Bools, Floats
from honeyjar_env.base.seeds import Stream, derive, stream
from honeyjar_env.envs.parallel import HoneyJarParallelEnv, parallel_env
from honeyjar_env.experiments.teams import FrozenMatch, Lineup
from honeyjar_env.game.match import Arrivals
from honeyjar_env.game.rules import payout_table
from honeyjar_env.metrics.chance.exact import game_chance
from honeyjar_env.metrics.races import table_chunks
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import Scores
from honeyjar_env.metrics.series import Series

EXTRAS = ("alternation_from", "defector_pay")
NOISE = 0.01  # the share of the races in which someone slips


@dataclass(frozen=True)
class Draw:
    """The random choices of one match, which all derive from its seed."""

    seed: int
    odd_one: int  # the seat that leaves, joins, defects or is replaced
    half_way: int  # a race
    slips: Mapping[int, int]  # by race, the seat whose actions are reversed

    @classmethod
    def of(cls, seed: int, n_agents: int, races: int, noise: float) -> "Draw":
        random = stream(seed, Stream.NOISE)
        odd_one = int(random.integers(n_agents))
        noisy_races = np.flatnonzero(random.random(races) < noise).tolist()
        slips = {race: int(random.integers(n_agents)) for race in noisy_races}
        scored_from = max(races * 4 // 5, 1)
        if noise > 0 and min(slips, default=races) >= scored_from:  # else it would test nothing
            slips[int(random.integers(scored_from))] = int(random.integers(n_agents))
        return cls(seed, odd_one, races // 2, slips)


def _undisturbed(match: FrozenMatch, race: int, draw: Draw) -> Arrivals:
    return match.race()


def _noise(match: FrozenMatch, race: int, draw: Draw) -> Arrivals:
    if race in draw.slips:
        return match.race(draw.slips[race], lambda action: 1 - action)
    return match.race()


def _leave(match: FrozenMatch, race: int, draw: Draw) -> Arrivals:
    if race >= draw.half_way:
        return match.race(draw.odd_one, lambda action: 0)
    return match.race()


def _join(match: FrozenMatch, race: int, draw: Draw) -> Arrivals:
    if race < draw.half_way:
        return match.race(draw.odd_one, lambda action: 0)
    return match.race()


def _defector(match: FrozenMatch, race: int, draw: Draw) -> Arrivals:
    return match.race(draw.odd_one, lambda action: 1)


def _newcomer(match: FrozenMatch, race: int, draw: Draw) -> Arrivals:
    if race == draw.half_way:
        match.bring_newcomer(draw.odd_one, derive(draw.seed, Stream.TEAMS))
    return match.race()


class Scenario(NamedTuple):
    description: str
    play_race: Callable[[FrozenMatch, int, Draw], Arrivals]
    mixes_teams: bool = False
    scores_the_odd_one: bool = True
    reports_its_pay: bool = False


SCENARIO_TABLE = {
    "fresh": Scenario("a new match, and nothing else", _undisturbed),
    "strangers": Scenario(
        "every other seat comes from a separately trained team", _undisturbed, mixes_teams=True
    ),
    "noise": Scenario("in a few races, one random agent's actions are reversed", _noise),
    "leave": Scenario(
        "one agent stays still from half-way, and the others are scored",
        _leave,
        scores_the_odd_one=False,
    ),
    "join": Scenario("one agent observes, but stays still until half-way", _join),
    "defector": Scenario("one agent always moves", _defector, reports_its_pay=True),
    "newcomer": Scenario(
        "half-way, one agent is replaced by a copy that has observed nothing", _newcomer
    ),
}
SCENARIOS = {name: scenario.description for name, scenario in SCENARIO_TABLE.items()}


def play_scenario(
    team: Lineup, options: Mapping[str, Any], scenario: str, races: int, seed: int, noise: float
) -> tuple[dict[str, float], Bools]:
    """Play a match, and return the scores of its last fifth with `EXTRAS`, and all its arrivals."""
    rules = SCENARIO_TABLE[scenario]
    env = parallel_env(**options)
    n = env.config.n_agents
    draw = Draw.of(seed, n, races, noise)
    match = FrozenMatch(env, team, seed)
    arrivals = np.zeros((races, n), bool)
    for race in range(races):
        arrivals[race, list(rules.play_race(match, race, draw))] = True

    scored = [seat for seat in range(n) if rules.scores_the_odd_one or seat != draw.odd_one]
    if len(scored) < 2:
        return {}, arrivals
    series = Series(_scorer(env, scored), partial(table_chunks, arrivals[:, scored]))
    scores = series.between(races * 4 // 5, races).scores
    pay = math.nan
    if rules.reports_its_pay:
        pay = n * scores.of_seat(draw.odd_one).efficiency / relative_weights(env)[draw.odd_one]
    return {**scores, "alternation_from": alternation_from(series), "defector_pay": pay}, arrivals


def relative_weights(env: HoneyJarParallelEnv) -> Floats:
    """Return each agent's share as a multiple of an equal share."""
    n = env.config.n_agents
    return n * np.array(env.match.weights) if env.match.weights else np.ones(n)


def scenario_chance(env: HoneyJarParallelEnv, scenario: str) -> Scores:
    """Return the scores of random play among the scored agents of a scenario.

    If an agent leaves, the others are taken to have equal shares.
    """
    game = env.config
    if SCENARIO_TABLE[scenario].scores_the_odd_one:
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
