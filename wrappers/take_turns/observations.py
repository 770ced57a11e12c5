"""Adds an agent's three numbers about the queue to an observation of any space."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from honeyjar_env.base.errors import InputError

KEY = "turn"
_LOW = (0.0, 0.0, -1.0)  # whether it may go, its place, and its credit
_HIGH = (1.0, 1.0, 1.0)


class TurnObservation:
    """An observation space, extended by the numbers of `n_agents` agents."""

    space: spaces.Space[Any]

    def __init__(self, inner: spaces.Space[Any], n_agents: int) -> None:
        low = np.array(_LOW * n_agents, np.float32)
        high = np.array(_HIGH * n_agents, np.float32)
        self._is_flat = False
        self._is_dict = False
        if isinstance(inner, spaces.Box) and len(inner.shape) == 1:
            self._is_flat = True
            dtype: Any = np.result_type(inner.dtype, np.float32)  # integers cannot hold a place
            low = np.concatenate([inner.low, low], dtype=dtype)
            high = np.concatenate([inner.high, high], dtype=dtype)
            self.space = spaces.Box(low, high, dtype=dtype)
        elif isinstance(inner, spaces.Dict):
            if KEY in inner.spaces:
                raise InputError(
                    f"TakeTurns adds the key {KEY!r} to the observation, which has one already: "
                    "rename the env's own key."
                )
            self._is_dict = True
            self.space = spaces.Dict([*inner.spaces.items(), (KEY, spaces.Box(low, high))])
        else:
            self.space = spaces.Dict([("observation", inner), (KEY, spaces.Box(low, high))])

    def extend(self, observation: Any, turn: NDArray[np.float32]) -> Any:
        """Return a new observation that holds the env's own and the numbers in `turn`."""
        if self._is_flat:
            return np.concatenate((observation, turn), axis=None, dtype=self.space.dtype)
        if self._is_dict:
            return {**observation, KEY: turn.copy()}
        return {"observation": observation, KEY: turn.copy()}


class AgentObservations:
    """The extended observations of an env's agents, of whom those in `seats` are in the queue.

    If none of them is, they are schedulers, and each sees the whole queue. Otherwise an agent who
    is not in the queue keeps its own observation.
    """

    def __init__(
        self, inner: Mapping[Hashable, spaces.Space[Any]], seats: Mapping[Hashable, int]
    ) -> None:
        self._seats = seats
        self._are_schedulers = seats.keys().isdisjoint(inner)
        self._extensions = {
            agent: TurnObservation(space, len(seats) if self._are_schedulers else 1)
            for agent, space in inner.items()
            if self._are_schedulers or agent in seats
        }
        extended = {agent: extension.space for agent, extension in self._extensions.items()}
        self.spaces: dict[Any, Any] = {**inner, **extended}

    def extend(self, observations: Mapping[Any, Any], turns: NDArray[np.float32]) -> dict[Any, Any]:
        """Extend each agent's observation by its row of `turns`, which has the shape (n, 3)."""
        extended = dict(observations)
        for agent, observation in observations.items():
            if extension := self._extensions.get(agent):
                turn = turns.ravel() if self._are_schedulers else turns[self._seats[agent]]
                extended[agent] = extension.extend(observation, turn)
        return extended
