"""A series of races that can be iterated repeatedly without being held in memory."""

import sys
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any, Protocol

from honeyjar_env.base.checks import Floats, Ints
from honeyjar_env.base.errors import InputError, counted
from honeyjar_env.base.pickles import SameRelease
from honeyjar_env.game.config import GameConfig
from honeyjar_env.metrics.chance.exact import game_chance
from honeyjar_env.metrics.chance.lotteries import lottery_baseline
from honeyjar_env.metrics.counts import Counts
from honeyjar_env.metrics.outcomes import Outcomes, scorer_and_races
from honeyjar_env.metrics.races import Chunk, Indices, Races, as_races
from honeyjar_env.metrics.scorer import Scorer, Shares
from honeyjar_env.metrics.scores import Scores
from honeyjar_env.metrics.service import ServiceRules
from honeyjar_env.metrics.service_series import ServiceSeries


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
    service: ServiceSeries | None = None  # their steps, if the resource has a capacity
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
        """Return the steps from `start` to `stop` with their races, or those races if no more."""
        if not self.service:
            return self.between(start, stop)
        part = self.between(*(self.service.races_before(step) for step in (start, stop)))
        part.service = self.service.between(start, stop)
        part.doubt = self.doubt
        return part

    @property
    def all_scores(self) -> dict[str, float]:
        """The scores together with any service scores, and the counts by which those combine."""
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
