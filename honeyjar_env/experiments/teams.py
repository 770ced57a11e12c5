"""Turns whatever `evaluate` is given into a frozen team, and plays its match race by race."""

import contextlib
import copy
import json
import os
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from honeyjar_env.agents.independent import IndependentRun, SB3Learner
from honeyjar_env.agents.models import ModelPolicy, origin_of, warn_of_other_games
from honeyjar_env.agents.players import (
    NAMED_POLICIES,
    PlayerFactory,
    RunsAt,
    Team,
    as_policies,
    as_policy,
    by_seat,
)
from honeyjar_env.agents.protocols import Rota, SlotLearning, SplittingRing
from honeyjar_env.agents.tabular.patient import PatientQLearner
from honeyjar_env.agents.tabular.patient_trainer import OBSERVATION, PATIENT, train_patient
from honeyjar_env.agents.tabular.plan import DEFAULT_AGENTS
from honeyjar_env.agents.tabular.tables import (
    PATIENT_TABLES_NAME,
    TABLES_NAME,
    GreedyTable,
    PatientTables,
    Tables,
    greedy_team,
    load_any_tables,
)
from honeyjar_env.agents.tabular.trainer import train_q_learning
from honeyjar_env.agents.training import SUMMARY_NAME, VERSION, PlayedRun
from honeyjar_env.base.checks import check_choice, check_version, options_among
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike
from honeyjar_env.base.seeds import Stream, derive
from honeyjar_env.envs.parallel import HoneyJarParallelEnv, checked_move
from honeyjar_env.envs.types import GameOptions, Observations
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Arrivals
from honeyjar_env.game.policy import (
    AlwaysMove,
    OutcomeOnlyPolicy,
    Policy,
    RoundRobin,
    Seating,
    take_seat,
)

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
Entrant = Team | PlayerFactory | PlayedRun | IndependentRun | Tables | PatientTables | PathLike
USE_A_FACTORY = (
    "Pass PlayerFactory(lambda seed: [...]) from honeyjar_env.agents, which makes the players "
    "where they play. If that function itself holds a client or a lock, pass workers=1 too."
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
    return policy.copy_for_seat() if isinstance(policy, ModelPolicy) else copy.deepcopy(policy)


def _is_steady(policy: Policy) -> bool:
    """Return whether a policy always repeats its action for an observation within a race."""
    return type(policy) in _STEADY or (type(policy) is ModelPolicy and policy.shareable)


class Entrants(NamedTuple):
    """The players to evaluate, with the known options of their game and their training."""

    players: Team | PlayerFactory
    game: dict[str, Any]  # the options that are known
    training: dict[str, Any] | None = None  # of its trainer, which can train strangers

    @classmethod
    def of(cls, entrant: Entrant) -> "Entrants":
        if isinstance(entrant, os.PathLike) or (isinstance(entrant, str) and _is_path(entrant)):
            return cls._of_path(Path(entrant).expanduser())
        if isinstance(entrant, PlayedRun):
            return cls._of_run(entrant.options, entrant.tables)
        if isinstance(entrant, Tables):
            return cls(greedy_team(entrant), {"n_agents": len(entrant.views)})
        if isinstance(entrant, PatientTables):
            return cls(
                _greedy(entrant), {"n_agents": len(entrant.values), "observation": OBSERVATION}
            )
        if isinstance(entrant, PlayerFactory):
            return cls(entrant, {})
        if isinstance(entrant, IndependentRun):
            return cls(entrant.policies, {"n_agents": len(entrant.policies), **entrant.game})
        game: dict[str, Any] = {}
        for player in reversed(_listed(entrant)):  # the first model's game wins
            origin = player.origin if isinstance(player, ModelPolicy) else origin_of(player)
            game |= origin.options
            is_named_patient = isinstance(player, str) and player.lower() == PATIENT
            if is_named_patient or isinstance(player, PatientQLearner):
                game["observation"] = OBSERVATION
        if isinstance(entrant, list | tuple | Mapping):
            game["n_agents"] = len(entrant)
        return cls(entrant, game)

    @classmethod
    def _of_run(cls, options: dict[str, Any], tables: Tables | PatientTables | None) -> "Entrants":
        game = options_among(options, GameOptions.__annotations__)
        return cls(_greedy(tables), game, options) if tables else cls(options["policy"], game)

    @classmethod
    def _of_path(cls, path: Path) -> "Entrants":
        if path.suffix.lower() == ".zip":
            raise InputError(
                "A model's file holds pickles, which are never loaded. Load it yourself, as with "
                "PPO.load(), and pass the model to evaluate() in Python."
            )
        if not path.exists():
            raise InputError(f"There is no {path}: pass a run's folder, or its {TABLES_NAME}.")
        file = path
        if path.is_dir():
            file = path / PATIENT_TABLES_NAME
            if not file.exists():
                file = path / TABLES_NAME
        summary = file.with_name(SUMMARY_NAME)
        if not (file.name in (TABLES_NAME, PATIENT_TABLES_NAME) and summary.exists()):
            if not file.exists():
                raise InputError(f"{path} holds no {TABLES_NAME}: pass a folder of train --out.")
            return cls.of(load_any_tables(file))
        try:
            stored = json.loads(summary.read_bytes())
            check_version(summary, stored["version"], VERSION)
            options = dict(stored["options"])
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            raise InputError(f"{summary} is damaged: move it away, and name the options.") from None
        if options.get("policy") == PATIENT:
            if not (file := file.with_name(PATIENT_TABLES_NAME)).exists():
                raise InputError(f"{file} is missing, so what this run learnt is not known.")
            return cls._of_run(options, PatientTables.load(file))
        return cls._of_run(options, None if "policy" in options else Tables.load(file))

    @property
    def trained(self) -> bool:
        """Whether the players were trained, so that a second team would differ from this one."""
        return not all(
            isinstance(player, str | OutcomeOnlyPolicy) for player in _listed(self.players)
        )

    def strangers(self, env: HoneyJarParallelEnv, sample: bool) -> Lineup | None:
        """Create or train a second team from another seed, or return None if that is impossible."""
        if isinstance(self.players, PlayerFactory):
            return partial(_with_another_seed, partial(_made, self.players, env.config, sample))
        if not self.training:
            return None
        options = dict(self.training)
        options["seed"] = derive(options["seed"], Stream.TEAMS)
        if options.pop("policy", None) == PATIENT:
            return _greedy(train_patient(races=options.pop("episodes"), **options).tables)
        return _greedy(train_q_learning(**options).tables)

    def one_long_match(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the options of the evaluation game. The given options replace the known ones."""
        game = {"n_agents": DEFAULT_AGENTS, **self.game, **options}
        return game | {"history": "match", "render_mode": None}

    def frozen_for(self, env: HoneyJarParallelEnv, sample: bool) -> Lineup:
        """Return the frozen team for an env, and warn if a model was trained on another game."""
        if isinstance(self.players, PlayerFactory):
            return partial(_made, self.players, env.config, sample)
        team = self.frozen(env.config, sample)
        warn_of_other_games(team, env)
        return team

    def frozen(self, game: GameConfig, sample: bool) -> list[Policy]:
        """Return copies of the players that neither learn nor explore."""
        players: Any = self.players
        has_seats = isinstance(players, list | tuple | Mapping)
        if has_seats and self.game.get("n_agents", game.n_agents) != game.n_agents:
            raise InputError(
                f"These are the players of {self.game['n_agents']} seats, and the game has "
                f"{game.n_agents}: leave out n_agents."
            )
        if has_seats:
            seated = list(map(as_policy, _listed(by_seat(players, game.agents))))
        else:
            seated = [as_policy(players)] * game.n_agents
        return _frozen([_copy_of(policy, sample) for policy in seated])


def _frozen(team: list[Policy]) -> list[Policy]:
    for policy in team:
        policy.freeze()
    return team


def _greedy(tables: Tables | PatientTables) -> list[Policy]:
    if isinstance(tables, PatientTables):
        return [PatientQLearner.greedy(table) for table in tables.values]
    return greedy_team(tables)


def _made(factory: PlayerFactory, game: GameConfig, sample: bool, seed: int) -> list[Policy]:
    players = by_seat(factory.make(seed), game.agents)
    if isinstance(players, list | tuple) and len(players) != game.n_agents:
        raise InputError(
            f"The factory made {len(players)} players, and the game has {game.n_agents} seats: "
            f"pass n_agents={len(players)}."
        )
    team = as_policies(players, game.n_agents)
    team = [_copy_of(p, sample) if isinstance(p, ModelPolicy | SB3Learner) else p for p in team]
    return _frozen(team)


def _with_another_seed(make: Callable[[int], list[Policy]], seed: int) -> list[Policy]:
    return make(derive(seed, Stream.TEAMS))


@contextlib.contextmanager
def advising_a_factory() -> Iterator[None]:
    """Turn a failure to pickle players for a worker into advice to use a `PlayerFactory`."""
    try:
        yield
    except (pickle.PicklingError, TypeError) as error:
        if "pickle" not in str(error):
            raise
        raise InputError(f"These players cannot be sent to a worker. {USE_A_FACTORY}") from error


def _listed(players: Any) -> list[Any]:
    if isinstance(players, Mapping):
        return list(players.values())
    return list(players) if isinstance(players, list | tuple) else [players]


def _copy_of(policy: Policy, sample: bool) -> Policy:
    if isinstance(policy, SB3Learner):
        policy = ModelPolicy(policy.model)
    if isinstance(policy, ModelPolicy):  # playing changes no model
        return policy.copy_for_seat(sample)
    try:
        return copy.deepcopy(policy)
    except (TypeError, RuntimeError, copy.Error, pickle.PicklingError) as error:
        raise InputError(f"A player cannot be copied ({error}). {USE_A_FACTORY}") from None


def _is_path(text: str) -> bool:
    """Return whether text is a path. A policy's name takes priority over a folder's."""
    try:
        check_choice("players", text, NAMED_POLICIES)
    except InputError:
        if not (os.path.exists(text) or {".", "/", os.sep} & set(text)):
            raise
        return True
    return False
