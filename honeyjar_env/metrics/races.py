"""The one form in which races travel between modules."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.game.checks import Bools, Ints
from honeyjar_env.game.jit import quickest

Indices = NDArray[np.uint32]
CHUNK_CELLS = 1 << 17  # small enough for a chunk to stay in the processor's cache


class Races(NamedTuple):
    """Some races in order. Their size follows the arrivals, not the number of agents."""

    sizes: Indices  # (races,): how many arrived in each
    agents: Indices  # (arrivals,): who, race after race

    @classmethod
    def of_lists(cls, races: Sequence[Sequence[int]]) -> Self:
        sizes = np.fromiter(map(len, races), np.uint32, len(races))
        return cls(sizes, np.fromiter(chain.from_iterable(races), np.uint32))

    @classmethod
    def of_table(cls, table: Bools) -> Self:
        """From a (races, n) table."""
        sizes, agents = np.empty(len(table), np.uint32), np.empty(table.size + 1, np.uint32)
        cells = np.require(table, np.bool_, "CW")
        arrivals = quickest(list_arrivals, table.size // 16)(cells, sizes, agents)
        return cls(sizes, agents[:arrivals])

    @classmethod
    def joined(cls, chunks: Iterable["Races"]) -> Self:
        sizes, agents = zip(cls.of_lists([]), *chunks, strict=True)
        return cls(np.concatenate(sizes), np.concatenate(agents))

    def race_of_arrival(self) -> Ints:
        """(arrivals,): the race that each entry of `agents` belongs to."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def solo_wins(self) -> tuple[Ints, Indices]:
        """The races that one agent won alone, and who did."""
        race = self.race_of_arrival()
        alone = self.sizes[race] == 1
        return race[alone], self.agents[alone]

    def between(self, start: int, stop: int) -> "Races":
        first = int(self.sizes[:start].sum())
        sizes = self.sizes[start:stop]
        return Races(sizes, self.agents[first : first + int(sizes.sum())])

    def last(self, count: int) -> "Races":
        return self.between(max(len(self.sizes) - count, 0), len(self.sizes))

    def reordered(self, order: Ints) -> "Races":
        """The same races in another order."""
        starts = np.cumsum(self.sizes, dtype=np.int64) - self.sizes
        sizes = self.sizes[order]
        shifts = starts[order] - (np.cumsum(sizes, dtype=np.int64) - sizes)
        return Races(sizes, self.agents[np.repeat(shifts, sizes) + np.arange(len(self.agents))])

    def lists(self) -> list[list[int]]:
        agents, ends = self.agents.tolist(), np.cumsum(self.sizes).tolist()
        return [agents[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def table_chunks(table: Bools) -> Iterator[Races]:
    """A (races, n) table, a piece at a time."""
    rows = max(CHUNK_CELLS // table.shape[1], 1)
    for start in range(0, len(table), rows):
        yield Races.of_table(table[start : start + rows])


def list_arrivals(table: Bools, sizes: Indices, agents: Indices) -> int:
    """Fill `sizes` and `agents` from the table, and return the number of arrivals."""
    end = np.uint64(0)
    for race in range(table.shape[0]):
        start = end
        for agent in range(table.shape[1]):
            # Always writing, and advancing only on an arrival, leaves no branch to mispredict.
            agents[end] = agent
            end += np.uint64(table[race, agent])
        sizes[race] = end - start
    return int(end)


def last_fifth(table: Bools) -> Bools:
    """The races by which a learner's final behaviour is judged."""
    return table[len(table) * 4 // 5 :]
