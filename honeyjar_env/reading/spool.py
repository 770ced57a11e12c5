"""Arrays parked in a temporary file, so that a log of any length needs little memory."""

import tempfile
import weakref
from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.metrics.races import Races


class EventSpool:
    """A store of array pieces by key, which moves to a temporary file once it is large."""

    def __init__(self, dtype: Any) -> None:
        self._dtype = np.dtype(dtype)
        self._file = tempfile.SpooledTemporaryFile(1 << 22)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._pieces: dict[Hashable, list[tuple[int, int]]] = defaultdict(list)

    def add(self, key: Hashable, piece: NDArray[Any]) -> None:
        self._pieces[key].append((self._file.seek(0, 2), piece.nbytes))
        self._file.write(piece.tobytes())

    def pieces(self, key: Hashable) -> Iterator[NDArray[Any]]:
        for offset, size in self._pieces[key]:
            self._file.seek(offset)
            yield np.frombuffer(self._file.read(size), self._dtype).copy()

    def count(self, key: Hashable) -> int:
        return sum(size for _, size in self._pieces[key]) // int(self._dtype.itemsize)


class RaceSpool:
    """The races of each game of a log."""

    def __init__(self) -> None:
        self._sizes = EventSpool(np.uint32)
        self._agents = EventSpool(np.uint32)

    def add(self, game: Hashable, races: Races) -> None:
        self._sizes.add(game, races.sizes)
        self._agents.add(game, races.agents)

    def chunks(self, game: Hashable) -> Iterator[Races]:
        return map(Races, self._sizes.pieces(game), self._agents.pieces(game))
