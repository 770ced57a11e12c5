"""The steps of one match at a resource with a capacity, and their service scores."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import zip_longest

import numpy as np

from honeyjar_env.base.checks import Floats, Ints, check_int
from honeyjar_env.metrics.races import CHUNK_CELLS, Chunk, Races, as_races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import ServiceScores
from honeyjar_env.metrics.service import ServiceRules
from honeyjar_env.metrics.steps import IDLE, RACE, StepBatch
from honeyjar_env.metrics.storage.service_counts import ServiceCounts


def service_rules(
    scorer: Scorer, capacity: int, merge_repeats: bool, has_amounts: bool = False
) -> ServiceRules:
    capacity = check_int("capacity", capacity, 1, scorer.n_agents)
    return ServiceRules.of(capacity, scorer.shares, merge_repeats, has_amounts)


class ServiceSeries:
    """The steps of one match, which can be iterated repeatedly like a `Series`."""

    assumes_demand = False  # whether nothing said who wanted the resource

    # What a verdict uses beside these steps:
    whole_counts: ServiceCounts | None = None  # of the whole match, if these are only its window
    episodes: Callable[[], Iterable["ServiceSeries"]] | None = None  # all the finished ones

    def __init__(
        self,
        agents: Sequence[Hashable],
        rules: ServiceRules,
        chunks: Callable[[], Iterable[StepBatch]],
    ) -> None:
        self.agents = agents
        self.rules = rules
        self.chunks = chunks

    @classmethod
    def of_races(
        cls,
        scorer: Scorer,
        chunks: Callable[[], Iterable[Chunk]],
        capacity: int,
        merge_repeats: bool = False,
        askers: Sequence[Races] = (),
        amounts: Sequence[Floats] = (),
    ) -> "ServiceSeries":
        """Build a series in which each race is a step. Without `askers`, all want the resource.

        `askers` and `amounts` have an item for each chunk, and there is an amount for each win.
        """
        rules = service_rules(scorer, capacity, merge_repeats, has_amounts=bool(amounts))
        series = cls(
            scorer.agents, rules, partial(_as_steps, chunks, askers, amounts, scorer.n_agents)
        )
        series.assumes_demand = not askers
        return series

    @cached_property
    def counts(self) -> ServiceCounts:
        return ServiceCounts.of_chunks(self.chunks(), self.rules)

    @cached_property
    def scores(self) -> ServiceScores:
        return self.counts.scores(self.agents)

    @property
    def length(self) -> int:
        return int(self.counts.games["steps"][0])

    @property
    def fits_the_papers_scores(self) -> bool:
        """Whether the capacity is 1 and all agents always ask, as the paper assumes."""
        all_want = (self.counts.agents["wanted"] == self.length).all()
        return bool(self.rules.capacity == 1 and all_want)

    @cached_property
    def last_fifth(self) -> "ServiceSeries":
        return self.between(self.length * 4 // 5, self.length)

    def between(self, start: int, stop: int) -> "ServiceSeries":
        """Return the steps from `start` to `stop` as a series of their own."""
        return ServiceSeries(self.agents, self.rules, partial(self._chunks_between, start, stop))

    def races_before(self, step: int) -> int:
        """Count the races among the first `step` steps."""
        return sum(int((chunk.kinds >= RACE).sum()) for chunk in self._chunks_between(0, step))

    def numbered_chunks(self) -> Iterator[tuple[StepBatch, Ints]]:
        """Yield each chunk with its rows' step numbers, counted from 0.

        A row that only marks an end has the number of the step before it.
        """
        before = 0
        for chunk in self.chunks():
            numbers = before + np.cumsum(chunk.kinds >= IDLE) - 1
            yield chunk, numbers
            before = int(numbers[-1]) + 1 if len(numbers) else before

    def _chunks_between(self, start: int, stop: int) -> Iterator[StepBatch]:
        for chunk, numbers in self.numbered_chunks():
            if len(numbers) and numbers[0] >= stop:
                return
            yield chunk.between(*np.searchsorted(numbers, [start, stop]))


def _as_steps(
    chunks: Callable[[], Iterable[Chunk]],
    askers: Sequence[Races],
    amounts: Sequence[Floats],
    n_agents: int,
) -> Iterator[StepBatch]:
    most = max(CHUNK_CELLS // n_agents, 1)
    for chunk, asked, received in zip_longest(map(as_races, chunks()), askers, amounts):
        wins_before = 0
        for start in range(0, len(chunk.sizes), most):
            races = chunk.between(start, start + most)
            steps = StepBatch.of_races(races)
            if asked is not None:
                steps = steps._replace(wanted=asked.between(start, start + most).table(n_agents))
            if received is not None:
                wins = received[wins_before : wins_before + len(races.agents)]
                steps = steps._replace(amounts=races.spread(wins, n_agents))
            wins_before += len(races.agents)
            yield steps
