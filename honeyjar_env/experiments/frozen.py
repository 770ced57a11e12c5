"""A match of frozen players, race by race, in which one agent's actions can be changed."""

import copy
from collections.abc import Callable, Sequence

from honeyjar_env.agents.models import ModelPolicy
from honeyjar_env.agents.patient.learner import PatientQLearner
from honeyjar_env.agents.players import RunsAt
from honeyjar_env.agents.protocols import SlotLearning, SplittingRing
from honeyjar_env.agents.protocols.rota import Rota
from honeyjar_env.agents.tabular.greedy import GreedyTable
from honeyjar_env.envs.actions import checked_move
from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.envs.types import Observations
from honeyjar_env.game.match import Arrivals
from honeyjar_env.game.policy import AlwaysMove, Policy, RoundRobin, take_seat
from honeyjar_env.game.seating import Seating

Change = Callable[[int], int]  # from the action that a player chose to the one that is played
Lineup = Sequence[Policy] | Callable[[int], Sequence[Policy]]  # to copy, or to make from a seed
_STEADY = (
    AlwaysMove,
    GreedyTable,
    PatientQLearner,
    Rota,
    RoundRobin,
    RunsAt,
    SlotLearning,
    SplittingRing,
)


class FrozenMatch:
    """A match that is played by copies of `team` in a new `env`."""

    def __init__(self, env: HoneyJarParallelEnv, team: Lineup, seed: int) -> None:
        self.env = env
        self._team = team
        self._seed = seed
        players = new_players(team, seed)
        self._agents = env.possible_agents
        copies = dict(zip(self._agents, players, strict=True))
        self._seating = Seating(copies, self._agents, env.match)
        self._seating.new_match()
        self._seating.seed(seed)
        self._is_steady = all(map(_is_steady, players))
        self._seen: Observations = {}

    def race(self, seat: int = 0, change: Change | None = None) -> Arrivals:
        """Play one race, with `change` applied to every action of that seat."""
        env = self.env
        match = env.match
        seating = self._seating
        agent = self._agents[seat]
        if not env.agents:
            self._seen = env.reset()[0]
            seating.new_episode()
        race = match.races
        while match.races == race:
            actions = seating.act(self._seen)
            if change:
                actions[agent] = change(checked_move(actions[agent], agent))
            if self._is_steady and match.rounds and not any(actions.values()):
                match.rounds = env.config.max_rounds - 1  # nothing will change until it runs out
            result = env.step(actions)
            seating.learn(self._seen, actions, result)
            self._seen = result[0]
        return match.last_arrivals

    def bring_newcomer(self, seat: int, seed: int) -> None:
        """Replace a seat's player with a copy that has observed nothing of the match."""
        team = self._team
        newcomer = team(self._seed)[seat] if callable(team) else _copy(team[seat])
        take_seat(newcomer, seat, len(self._agents))
        newcomer.seed(seed)
        newcomer.new_episode()
        policies = self._seating.policies | {self._agents[seat]: newcomer}
        self._seating = Seating(policies, self._agents, self.env.match)


def new_players(team: Lineup, seed: int) -> Sequence[Policy]:
    return team(seed) if callable(team) else [_copy(policy) for policy in team]


def _copy(policy: Policy) -> Policy:
    return policy.twin() if isinstance(policy, ModelPolicy) else copy.deepcopy(policy)


def _is_steady(policy: Policy) -> bool:
    """Return whether a policy always repeats its action for an observation within a race."""
    return type(policy) in _STEADY or (type(policy) is ModelPolicy and policy.shareable)
