"""Trained tables as frozen players, without a dict of every state for every seat."""

from typing import Any, Self

import numpy as np

from honeyjar_env.agents.tabular.tables import Tables, check_size
from honeyjar_env.game.match import Observation
from honeyjar_env.game.policy import Policy


class GreedyTable(Policy):
    """A policy that plays like `QLearner.greedy(tables.of_seat(seat))`."""

    def __init__(self, rows: dict[bytes, int], tables: Tables, seat: int) -> None:
        width = tables.values.shape[1]
        self._rows = rows
        self._values = tables.values
        self._column = seat % width
        self._order = np.argsort(tables.views[seat])
        self._owner = _key(seat - seat % width)

    def __deepcopy__(self, _: object) -> Self:
        return self  # it never changes

    def act(self, observation: Observation) -> int:
        check_size(len(self._order) or len(observation), len(observation))
        row = self._rows.get(_key(observation[self._order]) + self._owner)
        if row is None:
            return 0
        stay, move = self._values[row, self._column]
        return int(move > stay)


def greedy_team(tables: Tables) -> list[Policy]:
    """Create a greedy policy for each seat."""
    moving = np.flatnonzero((tables.values[..., 1] > tables.values[..., 0]).any(axis=1))
    keys = np.column_stack([tables.states[moving], tables.owners[moving]]).astype(np.float32)
    rows = dict(zip(map(_key, keys), moving.tolist(), strict=True))
    return [GreedyTable(rows, tables, seat) for seat in range(len(tables.views))]


def _key(numbers: Any) -> bytes:
    return np.asarray(numbers, np.float32).tobytes()
