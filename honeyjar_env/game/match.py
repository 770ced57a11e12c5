"""The race, and what one race leaves to the next."""

from collections import deque
from collections.abc import Iterable
from operator import add
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Weights, target_shares
from honeyjar_env.base.release import SameRelease
from honeyjar_env.game.config import GameConfig

Arrivals = tuple[int, ...]
Observation = NDArray[np.float32]
LATEST = 20  # the number of recent races that a picture shows


class RaceEnd(NamedTuple):
    """The public outcome of a race: where each agent stood, and who arrived."""

    cells: tuple[int, ...]  # where each seat stood
    arrivals: Arrivals  # the seats that reached the jar


class Listener(Protocol):
    """An observer of a match, which is notified of every finished race under any wrappers."""

    def record(self, arrivals: Arrivals, /) -> None: ...

    def clear(self) -> None: ...


class Match(SameRelease):
    """A series of races among the same agents. The envs check the moves before passing them on."""

    def __init__(self, config: GameConfig, weights: Weights = None) -> None:
        self.config = config
        shares = target_shares(weights, config.agents)
        self.weights: list[float] | None = None if weights is None else shares.tolist()
        self.listeners: list[Listener] = []
        self.payouts: list[float] = config.payouts.tolist()
        self._goal = config.goal
        self._flag_table: list[list[list[int]]] = config.flag_table.tolist()
        self.clear()
        self.start_race()

    def clear(self, listeners: Iterable[Listener] | None = None) -> None:
        """Forget all earlier races, and notify the given listeners, or by default all."""
        self.races = 0
        self.last_arrivals: Arrivals = ()
        self.end_cells = [0] * self.config.n_agents  # where everyone stood when that race ended
        self.latest: deque[Arrivals] = deque(maxlen=LATEST)
        self.flags = [0] * self.config.n_agents if self._flag_table else []
        for listener in self.listeners if listeners is None else listeners:
            listener.clear()

    @property
    def last_end(self) -> RaceEnd:
        return RaceEnd(tuple(self.end_cells), self.last_arrivals)

    def start_race(self) -> None:
        self.positions = [0] * self.config.n_agents
        self.rounds = 0

    def play_round(self, moves: Iterable[int]) -> Arrivals | None:
        """Move all agents at once, and return the arrivals, or None if the race goes on."""
        positions = list(map(add, self.positions, moves))
        self.positions = positions
        self.rounds += 1
        goal = self._goal
        if goal not in positions and self.rounds < self.config.max_rounds:
            return None
        arrivals = tuple([seat for seat, cell in enumerate(positions) if cell == goal])
        self.end_cells = positions
        self.record(arrivals)
        return arrivals

    def record(self, arrivals: Arrivals) -> None:
        """Add a finished race to the history, and notify the listeners."""
        self.races += 1
        self.last_arrivals = arrivals
        self.latest.append(arrivals)
        if self._flag_table:
            next_flag = self._flag_table[len(arrivals)]
            before = self.flags
            self.flags = [next_flag[flag][False] for flag in before]
            for seat in arrivals:
                self.flags[seat] = next_flag[before[seat]][True]
        for listener in self.listeners:
            listener.record(arrivals)


def state_bounds(config: GameConfig) -> Observation:
    """Return the highest value of each entry of the state."""
    flags = config.n_agents if config.has_flags else 0
    return np.array([config.goal] * config.n_agents + [1] * flags, np.float32)


def view_indices(config: GameConfig) -> NDArray[np.intp]:
    """Return an (n, size) array of the state indices that make up each seat's observation."""
    n = config.n_agents
    seats = np.arange(n)
    first_seen = seats if config.egocentric else np.zeros_like(seats)
    block = (first_seen[:, None] + seats) % n
    return np.hstack([block, block + n]) if config.has_flags else block
