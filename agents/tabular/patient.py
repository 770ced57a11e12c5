"""The patient learner's rule, which its compiled trainer calls too, and its readable learner."""

from typing import Any, NamedTuple, Self

import numpy as np

from honeyjar_env.agents.tabular.tables import PatientTables
from honeyjar_env.base.checks import Floats, check_bool, check_float, check_int, check_option_names
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike
from honeyjar_env.base.seeds import Stream
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Observation
from honeyjar_env.game.policy import SeededPolicy, Transition

SIT_OUT, RUN = range(2)
NO_FLAG = 0  # the state before any solo win; after one, it is 1 + the winner's flag
MATCH_RACES = 200
RACES_PER_AGENT = 50_000


class PatientSettings(NamedTuple):
    gamma: float = 0.98
    rate_up: float = 0.1  # the step size towards a higher target
    rate_down: float = 0.01  # the step size towards a lower target
    epsilon_start: float = 0.1
    epsilon_end: float = 0.01

    @classmethod
    def of(cls, **settings: float) -> "PatientSettings":
        check_option_names(settings, cls._fields)
        lowest = {"epsilon_start": 1e-9, "epsilon_end": 1e-9}  # its fall is geometric
        return cls(**{k: check_float(k, v, lowest.get(k, 0), 1) for k, v in settings.items()})


def epsilon_at(settings: PatientSettings, race: int, races: int) -> Any:
    """Return the exploration rate, which decays geometrically and then stays constant."""
    progress = min(race / races, 1.0)
    return settings.epsilon_start * (settings.epsilon_end / settings.epsilon_start) ** progress


def choose(sit_out: float, run: float, draw: float, epsilon: float) -> int:
    """Choose an action ε-greedily from one uniform `draw`, breaking ties at random."""
    if draw < epsilon:
        return int(draw < epsilon / 2)
    if sit_out == run:
        return int(draw < (1 + epsilon) / 2)
    return int(run > sit_out)


def target_of(
    settings: PatientSettings, cut: bool, arrived: bool, reward: float, best_next: float
) -> float:
    """Return the Q-learning target. With `cut`, the return ends at the agent's own arrival."""
    if cut and arrived:
        return reward
    return reward + settings.gamma * best_next


def updated(settings: PatientSettings, value: float, target: float) -> float:
    """Move a value towards its target, more slowly downwards than upwards.

    A low target may only reflect another agent's exploration.
    """
    rate = settings.rate_up if target > value else settings.rate_down
    return value + rate * (target - value)


class PatientQLearner(SeededPolicy):
    """A Q-learner that sees who last won alone, and whose return ends when it next arrives.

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

    stream_number = Stream.PATIENT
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
        self.settings = PatientSettings.of(**settings)
        self.table: list[list[float]] = []  # by state, the values of sitting out and of running
        self.races = 0
        self.learning = True
        self.new_episode()
        self.seed(seed)

    def act(self, observation: Observation) -> int:
        if self._choice is None:
            self._state = self._state_in(observation)
            sit_out, run = self.table[self._state]
            self._choice = choose(sit_out, run, self._random.random(), self.epsilon)
        return self._choice

    def learn(self, step: Transition) -> None:
        self._reward += step.reward
        if not step.race_over:
            return
        if self.learning and self._choice is not None:
            arrived = bool(step.info["arrived"])
            best_next = max(self.table[self._state_in(step.next_observation)])
            target = target_of(self.settings, self.cut, arrived, self._reward, best_next)
            values = self.table[self._state]
            values[self._choice] = updated(self.settings, values[self._choice], target)
            self.races += 1
        self.new_episode()

    @property
    def epsilon(self) -> float:
        races = self.planned_races or RACES_PER_AGENT * self.n_agents
        return epsilon_at(self.settings, self.races, races) if self.learning else 0.0

    def new_match(self, seat: int, n_agents: int) -> None:
        super().new_match(seat, n_agents)
        self.new_episode()

    def new_episode(self) -> None:
        self._choice = None
        self._reward = 0.0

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
        return 1 + flags.index(1) if 1 in flags else NO_FLAG
