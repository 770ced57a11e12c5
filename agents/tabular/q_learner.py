"""The paper's learning rule, which the compiled trainer calls too, and its readable learner."""

import functools
from typing import Any, NamedTuple, Self

from honeyjar_env.agents.tabular.tables import QTable, Tables, check_size
from honeyjar_env.base.checks import check_float, check_int, check_option_names
from honeyjar_env.base.files import PathLike
from honeyjar_env.base.seeds import Stream
from honeyjar_env.game.config import episode_budget
from honeyjar_env.game.match import Observation
from honeyjar_env.game.policy import SeededPolicy, Transition

_budget = functools.cache(episode_budget)  # a match may start with every race


class Settings(NamedTuple):
    """The learner's hyperparameters, each from 0 to 1. The defaults are the paper's."""

    learning_rate: float = 0.3
    gamma: float = 0.999
    epsilon_start: float = 0.9
    epsilon_end: float = 0.004
    decay_share: float = 0.75  # the part of the budget over which epsilon falls

    @classmethod
    def of(cls, **settings: Any) -> "Settings":
        check_option_names(settings, cls._fields)
        return cls(**{name: check_float(name, value, 0, 1) for name, value in settings.items()})


def epsilon_at(s: Settings, race: int, budget: int) -> float:
    decay = int(s.decay_share * budget)
    if race >= decay:
        return s.epsilon_end
    return s.epsilon_start - (s.epsilon_start - s.epsilon_end) * race / decay


def choose(stay: float, move: float, draw: float, epsilon: float) -> bool:
    """Return whether to move, choosing ε-greedily from a single uniform draw."""
    return (draw < epsilon / 2) | ((draw >= epsilon) & (move > stay))


def updated(s: Settings, value: float, reward: float, future: float) -> float:
    return value + s.learning_rate * (reward + s.gamma * future - value)


class QLearner(SeededPolicy):
    """The paper's learner: tabular Q-learning, with an exploration rate that falls race by race.

    Args:
        episodes: the number of races that the decay is planned for; by default the paper's budget.
        seed: the seed of the exploration. A seed given to `play` or to an env's `reset` replaces
            it.
        **settings: `learning_rate`, `gamma`, `epsilon_start`, `epsilon_end`, and `decay_share`,
            the part of the races over which ε falls. The defaults are the paper's.

    Raises:
        InputError: if a setting is unknown or out of range.

    Examples:
        >>> from honeyjar_env import agents, parallel_env
        >>> learner = QLearner(episodes=500)
        >>> races = agents.play(parallel_env(2), [learner, "random"], races=500, seed=0)
        >>> learner.races, round(learner.epsilon, 3)
        (500, 0.004)
    """

    stream_number = Stream.EXPLORATION

    def __init__(
        self, episodes: int | None = None, seed: int | None = None, **settings: float
    ) -> None:
        self.episodes = None if episodes is None else check_int("episodes", episodes, 1)
        self.settings = Settings.of(**settings)
        self.table: QTable = {}
        self.races = 0
        self.learning = True  # False plays greedily and leaves the table alone
        self._paper_budget = episode_budget(2)
        self.seed(seed)

    @classmethod
    def greedy(cls, table: QTable) -> Self:
        """Create a policy that plays a trained table, and neither explores nor learns."""
        learner = cls()
        learner.table = table
        learner.learning = False
        return learner

    @classmethod
    def load(cls, path: PathLike, seat: int = 0) -> Self:
        """Make a player of a saved table.

        Args:
            path: a file written by `save`, or the `tables.npz` of a run.
            seat: whose table to take.

        Returns:
            A greedy policy, which neither explores nor learns.

        Raises:
            InputError: if the file holds no such table.
        """
        return cls.greedy(Tables.load(path).of_seat(seat))

    def freeze(self) -> None:
        self.learning = False

    def save(self, path: PathLike) -> None:
        """Write a NumPy `.npz` file.

        Args:
            path: a name that is not taken.

        Raises:
            InputError: if the file exists.
        """
        Tables.of([self.table]).save(path)

    @property
    def shareable(self) -> bool:
        return not self.learning

    @property
    def epsilon(self) -> float:
        budget = self.episodes or self._paper_budget
        return epsilon_at(self.settings, self.races, budget) if self.learning else 0.0

    def new_match(self, seat: int, n_agents: int) -> None:
        super().new_match(seat, n_agents)
        self._paper_budget = _budget(n_agents)

    def act(self, observation: Observation) -> int:
        stay, move = self.table.get(self._state(observation), (0.0, 0.0))
        return int(choose(stay, move, self._random.random(), self.epsilon))

    def learn(self, step: Transition) -> None:
        if not self.learning:
            return
        values = self._values(step.observation)
        is_last = step.terminated or step.claimed
        future = 0.0 if is_last else max(self._values(step.next_observation))
        values[step.action] = updated(self.settings, values[step.action], step.reward, future)
        self.races += step.race_over

    def _values(self, observation: Observation) -> list[float]:
        return self.table.setdefault(self._state(observation), [0.0, 0.0])

    def _state(self, observation: Observation) -> tuple[float, ...]:
        state = tuple(observation.tolist())
        check_size(len(next(iter(self.table), state)), len(state))
        return state
