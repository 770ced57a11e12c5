"""Patient learners on the compiled path.

A test checks that the compiled loop agrees with `PatientQLearner`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from honeyjar_env.agents.loop import MAX_CELLS
from honeyjar_env.agents.tabular import patient
from honeyjar_env.agents.tabular.patient import PatientQLearner, PatientSettings
from honeyjar_env.agents.tabular.plan import DEFAULT_AGENTS
from honeyjar_env.agents.tabular.tables import PATIENT_TABLES_NAME, PatientTables
from honeyjar_env.agents.training import PlayedRun, Trainer
from honeyjar_env.base.checks import (
    Bools,
    Floats,
    Ints,
    check_bool,
    check_int,
    check_option_names,
    options_among,
)
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.jit import compiled
from honeyjar_env.base.seeds import Streams, next_uniform, stream, stream_states
from honeyjar_env.game.config import GAME_OPTIONS, GameConfig
from honeyjar_env.metrics.scorer import SCORING_OPTIONS, Scorer
from honeyjar_env.shaping.settings import Shaping

NO_WINNER = -1
PATIENT = "patient"
OBSERVATION = "last_winner"


def train_races(
    settings: PatientSettings,
    cuts: Bools,  # (n,)
    values: Floats,  # (n, n + 1, 2)
    streams: Streams,
    payouts: Floats,  # (n + 1,)
    game: tuple[bool, bool, int],
    choices: Ints,  # (n,): scratch
    arrivals: Bools,  # (all races, n)
    winner: int,
    start: int,
    stop: int,
) -> int:
    """Play the races from `start` to `stop`, and return the latest solo winner.

    `winner` is the latest solo winner before them. Runners move in every round, so they arrive
    together.
    """
    can_arrive, egocentric, match_races = game
    n = len(cuts)
    for race in range(start, stop):
        if race % match_races == 0:
            winner = NO_WINNER
        epsilon = patient.epsilon_at(settings, race, len(arrivals))
        count = 0
        runner = NO_WINNER
        for seat in range(n):
            row = values[seat, _state(winner, seat, n, egocentric)]
            choices[seat] = patient.choose(row[0], row[1], next_uniform(streams, seat), epsilon)
            if choices[seat] == patient.RUN and can_arrive:
                arrivals[race, seat] = True
                count += 1
                runner = seat
        next_winner = runner if count == 1 else winner
        for seat in range(n):
            arrived = arrivals[race, seat]
            following = values[seat, _state(next_winner, seat, n, egocentric)]
            best_next = np.maximum(following[0], following[1])
            reward = payouts[count] * arrived
            target = patient.target_of(settings, cuts[seat], arrived, reward, best_next)
            row = values[seat, _state(winner, seat, n, egocentric)]
            row[choices[seat]] = patient.updated(settings, row[choices[seat]], target)
        winner = next_winner
    return winner


def _state(winner: int, seat: int, n: int, egocentric: bool) -> int:
    if winner == NO_WINNER:
        return patient.NO_FLAG
    return 1 + ((winner - seat) % n if egocentric else winner)


class PatientRun(PlayedRun):
    """The result of `train_patient`, which `evaluate`, `explain` and the plots accept.

    Args:
        game: the options of the game.
        scorer: the options of scoring.
        arrivals: (races, n) booleans: who arrived in each race.
        options: the options of the run.
        tables: the learned Q-tables. Their `values` are (n, n + 1, 2).

    Examples:
        >>> train_patient(3, races=100).tables.values.shape
        (3, 4, 2)
    """

    tables: PatientTables
    _tables_name = PATIENT_TABLES_NAME

    def policy(self, seat: int) -> PatientQLearner:
        """Make a player of one agent's table.

        Args:
            seat: the agent's number, from 0.

        Returns:
            A greedy policy, for any env with the options of this run.
        """
        seat = check_int("seat", seat, 0, self.game.n_agents - 1)
        return PatientQLearner.greedy(self.tables.values[seat])


def train_patient(
    n_agents: int = DEFAULT_AGENTS,
    races: int | None = None,
    seed: int = 0,
    cut: bool | Sequence[bool] = True,
    **options: Any,
) -> PatientRun:
    """Train one independent `PatientQLearner` for each agent, in a compiled loop.

    The races are played in matches of 200, or of `races_per_episode` under `history="episode"`.

    Args:
        n_agents: as in `parallel_env`.
        races: how many races to train for; by default 50,000 n.
        seed: the seed of the exploration.
        cut: as in `PatientQLearner`; or a list, with that of each agent.
        **options: those of `parallel_env` but shaping, the settings of `PatientQLearner`, and
            `score`'s `alpha` and `beta`.

    Returns:
        The races and the tables.

    Raises:
        InputError: if an option is unknown, or the races would not fit in memory.

    Examples:
        >>> train_patient(n_agents=3).final_scores.calt > 0.9
        True
    """
    trainer = PatientTrainer(n_agents=n_agents, episodes=races, seed=seed, cut=cut, **options)
    trainer.finish()
    return trainer.run()


class PatientTrainer(Trainer):
    """The trainer of patient learners. As in the other trainers, `episodes` counts races."""

    def __init__(
        self,
        episodes: int | None = None,
        seed: int = 0,
        cut: bool | Sequence[bool] = True,
        shaping: Any = None,
        **options: Any,
    ) -> None:
        known = (*GAME_OPTIONS, *PatientSettings._fields, *SCORING_OPTIONS)
        check_option_names(options, dict.fromkeys(known))
        options.setdefault("observation", OBSERVATION)
        self.game = game = GameConfig(**options_among(options, GAME_OPTIONS))
        if game.observation != OBSERVATION or Shaping.optional(shaping):
            raise InputError(
                f'Patient learners see observation="{OBSERVATION}", and get the game\'s own '
                "rewards: leave out observation and shaping."
            )
        n = game.n_agents
        self.scorer = Scorer(game.agents, **options_among(options, SCORING_OPTIONS))
        self._settings = PatientSettings.of(**options_among(options, PatientSettings._fields))
        self._cuts = _cuts(cut, n)
        races = patient.RACES_PER_AGENT * n if episodes is None else episodes
        races = check_int("races (--episodes)", races, 1, MAX_CELLS // n)
        seed = check_int("seed", seed, 0)
        streams = (stream(seed, PatientQLearner.stream_number, seat) for seat in range(n))
        self._streams = stream_states(streams)
        self._values = np.full((n, n + 1, 2), game.r_high)
        self._winner = NO_WINNER
        self.arrivals = np.zeros((races, n), bool)
        self._options = {"policy": PATIENT, **game.to_json(), **self.scorer.options}
        self._options |= self._settings._asdict() | {
            "shaping": None,
            "episodes": races,
            "seed": seed,
        }
        self._options["cut"] = self._cuts.tolist() if np.ndim(cut) else bool(cut)

    def _play_until(self, stop: int) -> None:
        game = self.game
        can_arrive = game.goal <= game.max_rounds
        rules = can_arrive, game.egocentric, game.match_races or patient.MATCH_RACES
        learners = self._settings, self._cuts, self._values, self._streams
        choices = np.zeros(game.n_agents, np.int64)
        self._winner = compiled(train_races)(
            *learners, game.payouts, rules, choices, self.arrivals, self._winner, self.races, stop
        )
        self.races = stop

    def run(self) -> PatientRun:
        tables = PatientTables(self._values.copy())
        return PatientRun(
            self.game, self.scorer, self.arrivals[: self.races], self._options, tables
        )


def _cuts(cut: Any, n_agents: int) -> Bools:
    cuts = list(cut) if np.ndim(cut) else [cut] * n_agents
    if len(cuts) != n_agents:
        raise InputError(f"cut must be True, False, or a list of {n_agents} of them; got {cut!r}.")
    return np.array([check_bool("cut", each) for each in cuts])
