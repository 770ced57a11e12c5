"""The representation of races that the modules pass to each other."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints

Indices = NDArray[np.uint32]
CHUNK_CELLS = 1 << 20  # small enough for a chunk to stay in the processor's cache


class Races(NamedTuple):
    """A sequence of races, stored sparsely so that its size depends only on the arrivals."""

    sizes: Indices  # (races,): how many arrived in each
    agents: Indices  # (arrivals,): the seats that arrived, race after race

    @classmethod
    def of_lists(cls, races: Sequence[Sequence[int]]) -> Self:
        sizes = np.fromiter(map(len, races), np.uint32, len(races))
        return cls(sizes, np.fromiter(chain.from_iterable(races), np.uint32))

    @classmethod
    def of_table(cls, table: Bools) -> Self:
        """Build races from a boolean table of the shape (races, n)."""
        races, n = table.shape
        cells = np.flatnonzero(table)  # several times quicker than going row by row
        race = cells // n
        sizes = np.bincount(race, minlength=races)
        return cls(sizes.astype(np.uint32), (cells - race * n).astype(np.uint32))

    @classmethod
    def joined(cls, chunks: Iterable["Races"]) -> Self:
        sizes, agents = zip(cls.of_lists([]), *chunks, strict=True)
        return cls(np.concatenate(sizes), np.concatenate(agents))

    def race_of_arrival(self) -> Ints:
        """Return the index of the race that each entry of `agents` belongs to."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def solo_wins(self) -> tuple[Ints, Indices]:
        """Return the indices of the races that had a single winner, and those winners."""
        race = self.race_of_arrival()
        alone = self.sizes[race] == 1
        return race[alone], self.agents[alone]

    def sole_winners(self) -> Ints:
        """Return the single winner of each race, or -1 for a tie or an empty race."""
        winners = np.full(len(self.sizes), -1)
        winners.put(*self.solo_wins())
        return winners

    def between(self, start: int, stop: int) -> "Races":
        first = int(self.sizes[:start].sum())
        sizes = self.sizes[start:stop]
        return Races(sizes, self.agents[first : first + int(sizes.sum())])

    def last(self, count: int) -> "Races":
        return self.between(max(len(self.sizes) - count, 0), len(self.sizes))

    def picked(self, order: Ints) -> "Races":
        """Return the races with the given indices, in the given order."""
        sizes = self.sizes[order]
        shifts = np.cumsum(self.sizes, dtype=np.int64)[order] - np.cumsum(sizes, dtype=np.int64)
        return Races(sizes, self.agents[np.repeat(shifts, sizes) + np.arange(int(sizes.sum()))])

    def table(self, n_agents: int) -> Bools:
        """Return the arrivals as a boolean table of the shape (races, n)."""
        table = np.zeros((len(self.sizes), n_agents), bool)
        table[self.race_of_arrival(), self.agents] = True
        return table

    def spread(self, values: Any, n_agents: int) -> Floats:
        """Return a (races, agents) table with a value for each arrival, and zeros elsewhere."""
        table = np.zeros((len(self.sizes), n_agents))
        table[self.race_of_arrival(), self.agents] = values
        return table

    def lists(self) -> list[list[int]]:
        agents = self.agents.tolist()
        ends = np.cumsum(self.sizes).tolist()
        return [agents[start:end] for start, end in zip([0, *ends], ends, strict=False)]


Chunk = Races | Bools  # some races, as lists or as a (races, n) table


def as_races(chunk: Chunk) -> Races:
    return chunk if isinstance(chunk, Races) else Races.of_table(chunk)


def table_chunks(table: Bools) -> Iterator[Bools]:
    """Split a (races, n) table into chunks that fit in the processor's cache."""
    rows = max(CHUNK_CELLS // table.shape[1], 1)
    for start in range(0, len(table), rows):
        yield np.require(table[start : start + rows], np.bool_, ["C", "W"])
