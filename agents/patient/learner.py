"""The readable version of the patient learner, and the stored form of its tables."""

from typing import NamedTuple, Self

import numpy as np

from honeyjar_env.agents.patient import rule
from honeyjar_env.agents.tabular.tables import stored_arrays
from honeyjar_env.base.checks import Floats, check_bool, check_float, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike, atomic, unused_file
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Observation
from honeyjar_env.game.policy import Policy, Transition

VERSION = 1
TABLES_NAME = "patient.npz"


class PatientTables(NamedTuple):
    """The Q-values, of the shape (seats, n + 1, 2): latest winner or none, then action."""

    values: Floats

    def save(self, path: PathLike) -> None:
        with atomic(unused_file(path)) as file:
            np.savez_compressed(file, version=VERSION, patient_values=self.values)

    @classmethod
    def load(cls, path: PathLike) -> "PatientTables":
        with stored_arrays(path, VERSION) as arrays:
            values = np.asarray(arrays["patient_values"], np.float64)
            if values.ndim != 3 or values.shape[2] != 2 or not np.isfinite(values).all():
                raise ValueError("its values are no such tables")
        return cls(values)


def holds_patient_tables(path: PathLike) -> bool:
    with stored_arrays(path, None) as arrays:
        return "patient_values" in arrays


class PatientQLearner(Policy):
    """Q-learning on who last won alone, with a return that ends at its own next arrival.

    It needs `observation="last_winner"`, and chooses once a race whether to sit out or to run. Its
    rule uses neither n nor its seat. Its name is `"patient"`.

    Args:
        races: the number of races over which ε decays; by default 50,000 n.
        seed: the seed of the exploration. A seed given to `play` or to an env's `reset` replaces
            it.
        cut: False makes it maximise its whole return, as other learners do.
        r_high: the game's reward of a solo win, at which every value starts.
        **settings: `gamma`, `epsilon_start`, `epsilon_end`, and the step sizes `rate_up` and
            `rate_down`.

    Raises:
        InputError: if a setting is unknown or out of range.

    Examples:
        >>> from honeyjar_env import agents, parallel_env
        >>> env = parallel_env(2, "last_winner", races_per_episode=200, history="episode")
        >>> team = [PatientQLearner(races=1000) for _ in range(2)]
        >>> agents.play(env, team, races=1000, seed=0).shape
        (1000, 2)
    """

    _seeds_by_seat = True
    _choice: int | None  # of this race

    def __init__(
        self,
        races: int | None = None,
        seed: int | None = None,
        cut: bool = True,
        r_high: float = GameConfig.r_high,
        **settings: float,
    ) -> None:
        self.planned_races = None if races is None else check_int("races", races, 1)
        self.cut = check_bool("cut", cut)
        self.r_high = check_float("r_high", r_high, 1e-12)
        self.settings = rule.PatientSettings.of(**settings)
        self.table: list[list[float]] = []  # by state, the values of sitting out and of running
        self.races = 0
        self.learning = True
        self.new_episode()
        self.seed(seed)

    def act(self, observation: Observation) -> int:
        if self._choice is None:
            self._state = self._state_in(observation)
            sit_out, run = self.table[self._state]
            self._choice = rule.choose(sit_out, run, self._random.random(), self.epsilon)
        return self._choice

    def learn(self, step: Transition) -> None:
        self._reward += step.reward
        if not step.race_over:
            return
        if self.learning and self._choice is not None:
            arrived = bool(step.info["arrived"])
            best_next = max(self.table[self._state_in(step.next_observation)])
            target = rule.target(self.settings, self.cut, arrived, self._reward, best_next)
            values = self.table[self._state]
            values[self._choice] = rule.updated(self.settings, values[self._choice], target)
            self.races += 1
        self.new_episode()

    @property
    def epsilon(self) -> float:
        races = self.planned_races or rule.RACES_PER_AGENT * self.n_agents
        return rule.epsilon_at(self.settings, self.races, races) if self.learning else 0.0

    def new_match(self, seat: int, n_agents: int) -> None:
        self.change_seat(seat)
        super().new_match(seat, n_agents)
        self.new_episode()

    def new_episode(self) -> None:
        self._choice = None
        self._reward = 0.0

    def seed(self, seed: int | None) -> None:
        self._random = rule.exploration_stream(seed, self.seat)
        self._seed = seed

    def freeze(self) -> None:
        self.learning = False

    @classmethod
    def greedy(cls, table: Floats) -> Self:
        """Create a policy that plays a trained table, and neither explores nor learns."""
        learner = cls()
        learner.table = table.tolist()
        learner.freeze()
        return learner

    @classmethod
    def load(cls, path: PathLike, seat: int = 0) -> Self:
        """Make a player of a saved table.

        Args:
            path: a file written by `save`, or the `patient.npz` of a run.
            seat: whose table to take.

        Returns:
            A greedy policy, which neither explores nor learns.

        Raises:
            InputError: if the file holds no such table.
        """
        values = PatientTables.load(path).values
        return cls.greedy(values[check_int("seat", seat, 0, len(values) - 1)])

    def save(self, path: PathLike) -> None:
        """Write a NumPy `.npz` file.

        Args:
            path: a name that is not taken.

        Raises:
            InputError: if the file exists.
        """
        PatientTables(np.reshape(self.table, (1, -1, 2))).save(path)

    def _state_in(self, observation: Observation) -> int:
        """Return the table row for an observation, whose second half flags the latest winner."""
        flags = observation.tolist()[len(observation) // 2 :]
        if not self.table:
            self.table = [[self.r_high, self.r_high] for _ in range(1 + len(flags))]
        is_seated = self.n_agents > 1
        if len(self.table) != 1 + len(flags) or (
            is_seated and len(observation) != 2 * self.n_agents
        ):
            raise InputError(
                f"A patient learner cannot read an observation of {len(observation)} numbers here: "
                'use observation="last_winner", no shaping, and the n_agents of its training.'
            )
        return 1 + flags.index(1) if 1 in flags else rule.NOBODY
