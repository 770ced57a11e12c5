"""A finished match: its races and any service steps, which need not be held in memory."""

import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import zip_longest
from typing import Any, Protocol

import numpy as np

from honeyjar_env.base.checks import Floats, Ints, check_int
from honeyjar_env.base.errors import InputError, counted
from honeyjar_env.base.release import SameRelease
from honeyjar_env.game.config import GameConfig
from honeyjar_env.metrics.chance.exact import game_chance
from honeyjar_env.metrics.chance.lotteries import lottery_baseline
from honeyjar_env.metrics.counts import Counts
from honeyjar_env.metrics.outcomes import Outcomes, scorer_and_races
from honeyjar_env.metrics.races import CHUNK_CELLS, Chunk, Indices, Races, as_races
from honeyjar_env.metrics.scorer import Scorer, Shares
from honeyjar_env.metrics.scores import Scores, ServiceScores
from honeyjar_env.metrics.service import ServiceRules
from honeyjar_env.metrics.steps import IDLE, RACE, StepBatch
from honeyjar_env.metrics.storage.service_counts import ServiceCounts


class HasSeries(Protocol):
    """A training run, a log, a tracker or a monitor."""

    @property
    def series(self) -> "Series": ...


class Series(SameRelease):
    """The races of one game and their scoring options. `game` is set for our own game.

    If repeats were merged, `handovers` is how many races followed another with no gap between.
    Those cannot have the same winners, whatever the agents do.
    """

    doubt: str | None = None  # why its winners are unknown, if they are
    is_a_window = False  # whether its match has earlier races or steps
    n_games = 1  # of the tracker that it comes from, if it stands for all of them
    all_games: Callable[[], Iterable["Series"]] | None = None  # then each, from the worst
    scope = ""  # which part of a monitor's races these are
    service: "ServiceSeries | None" = None  # their steps, if the resource has a capacity
    held: Floats | None = None  # if repeats were merged, each agent's steps; NaN if unknown
    ticks: int | None = None  # if a table's repeats were merged, how many rows it had
    handover_flags: Callable[[], Iterable[Indices]] | None = None  # in chunks, if they are known

    def __init__(
        self,
        scorer: Scorer,
        chunks: Callable[[], Iterable[Chunk]],
        game: GameConfig | None = None,
        handovers: int = 0,
    ) -> None:
        self.scorer = scorer
        self.game = game
        self.handovers = handovers
        self._chunks = chunks

    @classmethod
    def of(
        cls,
        outcomes: "Played",
        n_agents: int | None = None,
        weights: Shares = None,
        **scoring: Any,
    ) -> "Series":
        """Build a series from a training run, a log, a monitor, or the arguments of `score`."""
        series = outcomes if isinstance(outcomes, Series) else getattr(outcomes, "series", None)
        if series is None and getattr(outcomes, "has_wrapper_attr", lambda _: False)("series"):
            series = outcomes.get_wrapper_attr("series")  # type: ignore[union-attr]
        if isinstance(series, Series):
            if n_agents is not None or weights is not None or scoring:
                raise InputError(
                    "A run, a log or a monitor has its scoring options: set them when making it."
                )
            return series
        capacity = scoring.pop("capacity", None)
        scorer, chunks = scorer_and_races(outcomes, n_agents, weights=weights, **scoring)
        return cls(scorer, list(chunks).copy).with_capacity(capacity)

    def with_capacity(self, capacity: int | None) -> "Series":
        """Add service scores, with each race as a step in which all want the resource."""
        if capacity is not None:
            self.service = ServiceSeries.of_races(self.scorer, self._chunks, capacity)
        return self

    @classmethod
    def of_window(
        cls,
        scorer: Scorer,
        latest: Races,
        races: int,
        game: GameConfig | None = None,
        handovers: int = 0,
    ) -> "Series":
        """Build a series from the `latest` races of a match that has `races` in total."""
        series = cls(scorer, [latest].copy, game, handovers)
        series.scope = window_scope(len(latest.sizes), races, "race")
        series.is_a_window = len(latest.sizes) < races
        return series

    def with_observed_shares(self) -> "Series":
        scorer = self.scorer.observing(self._chunks())
        series = Series(scorer, self._chunks, self.game, self.handovers)
        series.ticks = self.ticks
        if self.service:
            before = self.service.rules
            rules = ServiceRules.of(
                before.capacity, scorer.shares, before.merge_repeats, before.has_amounts
            )
            series.service = ServiceSeries(scorer.agents, rules, self.service.chunks)
        return series

    @cached_property
    def counts(self) -> Counts:
        return self.scorer.count(self._chunks())

    @cached_property
    def scores(self) -> Scores:
        scores = self.scorer.scores_of(self.counts)
        if self.service:
            scores = scores.with_service(self.service.scores)
        return scores.in_doubt() if self.doubt else scores

    @property
    def length(self) -> int:
        return int(self.counts.races[0])

    @property
    def wins(self) -> Ints:
        """The number of solo wins of each agent."""
        wins: Ints = self.counts.wins[:, 0]
        return wins

    @property
    def sizes(self) -> Ints:
        """The number of races that had 0, 1, ... n arrivals."""
        sizes: Ints = self.counts.sizes[:, 0]
        return sizes

    @cached_property
    def chance(self) -> Scores:
        """The scores of random play in our game, or else of lotteries with the same race sizes."""
        if self.game:
            return game_chance(self.game, self.scorer)
        return lottery_baseline(self.sizes, self.scorer, self.handovers)

    @cached_property
    def last_fifth(self) -> "Series":
        return self.between(self.length * 4 // 5, self.length)

    def between(self, start: int, stop: int) -> "Series":
        """Return the races from `start` to `stop` as a series of their own."""
        handovers = self._handovers_between(start, stop)
        return Series(self.scorer, partial(self._chunks_from, start, stop), self.game, handovers)

    def part(self, start: int, stop: int) -> "Series":
        """Return a part of the match. With a capacity the bounds count steps, and else races."""
        if not self.service:
            return self.between(start, stop)
        part = self.between(*(self.service.races_before(step) for step in (start, stop)))
        part.service = self.service.between(start, stop)
        part.doubt = self.doubt
        return part

    @property
    def all_scores(self) -> dict[str, float]:
        """The scores, any service scores, and the counts that weight a mean over games."""
        served = self.service.scores if self.service else None
        if served and self.doubt:
            served = served.in_doubt()
        return {**self.scores, **(served.with_counts if served else {})}

    def _handovers_between(self, start: int, stop: int) -> int:
        """Count the handovers among some races, or estimate them if only their total is known."""
        if self.handover_flags is None:
            return round(self.handovers / max(self.length - 1, 1) * (stop - start))
        handovers = 0
        for flags in self.handover_flags():
            handovers += int(flags[max(start, 0) : max(stop, 0)].sum())
            start -= len(flags)
            stop -= len(flags)
        return handovers

    @property
    def final_scores(self) -> Scores:
        """The scores of the last fifth of the races."""
        return self.last_fifth.scores

    def chunks(self) -> Iterator[Races]:
        """Iterate over all the races, one chunk at a time."""
        return (races for _, races in self.pieces())

    def pieces(self, start: int = 0, stride: int | None = None) -> Iterator[tuple[int, Races]]:
        """Iterate over the races from `start`, in chunks that cross no multiple of `stride`.

        Each comes with the number of its first race.
        """
        first = start
        for races in map(as_races, self._chunks_from(start)):
            at = 0
            length = len(races.sizes)
            while at < length:
                stop = min(at + stride - (first + at) % stride, length) if stride else length
                yield first + at, races.between(at, stop)
                at = stop
            first += length

    def _chunks_from(self, start: int, stop: int = sys.maxsize) -> Iterator[Chunk]:
        for chunk in self._chunks():
            length = len(chunk.sizes if isinstance(chunk, Races) else chunk)
            first = max(start, 0)
            end = min(stop, length)
            if end - first == length:
                yield chunk
            elif first < end:
                yield chunk.between(first, end) if isinstance(chunk, Races) else chunk[first:end]
            start -= length
            stop -= length
            if stop <= 0:
                return


Played = Outcomes | Series | HasSeries


def window_scope(kept: int, total: int, noun: str) -> str:
    if kept == total:
        return f"the whole match: {counted(total, noun)}"
    part = f"the last {kept:,} of {total:,} {noun}s"
    return f"the window: {part}, since the whole match is not in a log"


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
