"""Adds an agent's three numbers about the queue to an observation of any space."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from honeyjar_env.base.errors import InputError
from honeyjar_env.shaping.queues import Queues
from honeyjar_env.tracking.arrays import float_type

_KEY = "turn"
_MASK = "action_mask"
_BESIDE_THE_MASK = ("observation", "observations")  # libraries pass on nothing else


class ExtendedSpace:
    """An observation space, extended by the numbers of `n_agents` agents in a queue.

    `depth` is the number of remedies below, each of which may have added a key of its own.
    """

    space: spaces.Space[Any]

    def __init__(self, inner: spaces.Space[Any], n_agents: int, queue: Queues, depth: int) -> None:
        low = np.array(queue.lowest_shown * n_agents, np.float32)
        high = np.array(queue.highest_shown * n_agents, np.float32)
        self._key = f"{_KEY}_{depth + 1}" if depth else _KEY
        self._part: ExtendedSpace | None = None  # the entry beside an action mask
        self._is_dict = isinstance(inner, spaces.Dict)
        self.flat_type: Any = None
        if isinstance(inner, spaces.Box) and _is_flat(inner):
            self.flat_type = np.result_type(inner.dtype, np.float32)  # integers cannot hold a place
            low = np.concatenate([inner.low, low], dtype=self.flat_type)
            high = np.concatenate([inner.high, high], dtype=self.flat_type)
            self.space = spaces.Box(low, high, dtype=self.flat_type)
        elif not isinstance(inner, spaces.Dict):
            self.space = spaces.Dict([("observation", inner), (self._key, spaces.Box(low, high))])
        elif _MASK in inner.spaces and (flat := _flat_entries(inner)):
            self._key = flat[0]
            self._part = ExtendedSpace(inner[self._key], n_agents, queue, depth)
            self.space = spaces.Dict(list({**inner.spaces, self._key: self._part.space}.items()))
        elif self._key in inner.spaces:
            raise InputError(
                f"The wrapper adds the key {self._key!r} to the observation, which has one "
                "already: rename the env's own key."
            )
        else:
            self.space = spaces.Dict([*inner.spaces.items(), (self._key, spaces.Box(low, high))])

    def extend(self, observation: Any, numbers: NDArray[np.float32]) -> Any:
        """Return a new observation that holds the env's own and these numbers."""
        if self.flat_type is not None:
            return np.concatenate((observation, numbers), axis=None, dtype=self.flat_type)
        if self._part:
            return {**observation, self._key: self._part.extend(observation[self._key], numbers)}
        if self._is_dict:
            return {**observation, self._key: numbers.copy()}
        return {"observation": observation, self._key: numbers.copy()}


def _is_flat(space: Any) -> bool:
    return isinstance(space, spaces.Box) and len(space.shape) == 1


def _flat_entries(space: spaces.Dict) -> list[str]:
    return [key for key in _BESIDE_THE_MASK if _is_flat(space.spaces.get(key))]


class AgentObservations:
    """The extended observations of an env's agents, of whom those in `seats` are in the queue.

    If none of them is, they are schedulers, and each sees the whole queue. Otherwise an agent who
    is not in the queue keeps its own observation.
    """

    def __init__(
        self,
        inner: Mapping[Hashable, spaces.Space[Any]],
        seats: Mapping[Hashable, int],
        queue: Queues,
        depth: int,
    ) -> None:
        self._seats = seats
        self._are_schedulers = seats.keys().isdisjoint(inner)
        n_shown = len(seats) if self._are_schedulers else 1
        self._extensions = {
            agent: ExtendedSpace(space, n_shown, queue, depth)
            for agent, space in inner.items()
            if self._are_schedulers or agent in seats
        }
        extended = {agent: extension.space for agent, extension in self._extensions.items()}
        self.spaces: dict[Any, Any] = {**inner, **extended}
        forms = {(part.flat_type, part.space.shape) for part in self._extensions.values()}
        are_alike = len(forms) == 1 and len(extended) == len(seats) and not self._are_schedulers
        self._table_type = forms.pop()[0] if are_alike else None
        self._in_seat_order = list(seats)

    def extend(self, observations: Mapping[Any, Any], shown: NDArray[np.float32]) -> dict[Any, Any]:
        """Extend each agent's observation by its row of `shown`, which has the shape (n, 3)."""
        if self._table_type is not None and list(observations) == self._in_seat_order:
            own = np.array(list(observations.values()), self._table_type)
            table = np.concatenate((own.reshape(len(shown), -1), shown), axis=1)  # one call for all
            return dict(zip(observations, table))  # noqa: B905
        extended = dict(observations)
        for agent, observation in observations.items():
            if extension := self._extensions.get(agent):
                numbers = shown.ravel() if self._are_schedulers else shown[self._seats[agent]]
                extended[agent] = extension.extend(observation, numbers)
        return extended


def with_numbers(rows: NDArray[Any], shown: NDArray[np.float32]) -> NDArray[Any]:
    """Append the numbers of a queue to flat observations, with a row for each agent or game."""
    return np.concatenate((rows, shown.reshape(len(rows), -1)), axis=1, dtype=float_type(rows))
