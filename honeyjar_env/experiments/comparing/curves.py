"""The course of a run: its scores over the whole, over the last fifth, and along the way."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.files import Spool
from honeyjar_env.logs.format import Header
from honeyjar_env.metrics import service
from honeyjar_env.metrics.chance.exact import game_chance
from honeyjar_env.metrics.chance.lotteries import mean_lottery_baseline
from honeyjar_env.metrics.scores import KEYS, MAXIMA, SERVICE_KEYS, WEIGHTED_BY, zero_if_collapsed
from honeyjar_env.metrics.series import Series
from honeyjar_env.metrics.service import chance_of

METRICS = tuple(dict.fromkeys([*KEYS, *SERVICE_KEYS]))
SCORE_COLUMNS = (*METRICS, *service.WEIGHT_KEYS)  # the counts are the weights of some scores
# These scores grow or shrink with the length of the segment. So that a curve agrees with the table
# of the last fifth, each of its points scores the fifth of the run that ends there.
OVER_A_FIFTH = (
    *("reward_fairness", "reward_min_max", "jain", "max_wait"),
    *("fair_share", "min_fair_share", "delay", "max_delay"),
)
POINTS = 20  # of a curve
_LEAST_CYCLES = 5  # in the segment of races behind one point
_EPISODES_FOR_CHANCE = 32
_BLOCK = 256  # episodes


class RunSegment(NamedTuple):
    """The segment of a run from `start / parts` to `stop / parts` of its length."""

    start: int
    stop: int
    parts: int

    def of(self, length: int) -> tuple[int, int]:
        return length * self.start // self.parts, length * self.stop // self.parts

    def last_fifth(self) -> "RunSegment":
        """Return the fifth of the run that ends with this segment, or as much as there is."""
        return RunSegment(max(5 * self.stop - self.parts, 0), 5 * self.stop, 5 * self.parts)


PHASE_SEGMENTS = {"whole": RunSegment(0, 1, 1), "last_fifth": RunSegment(4, 5, 5)}


class OneMatch:
    """A log of one long match. Each segment is scored as if there were no other races."""

    def __init__(self, series: Series) -> None:
        self._series = series

    @property
    def most_points(self) -> int:
        length = (self._series.service or self._series).length
        return length // (_LEAST_CYCLES * self._series.scorer.n_agents)

    def values(self, segment: RunSegment) -> Floats:
        """Return the value of each of `SCORE_COLUMNS` over a segment."""
        return _values_of(self._between(segment))

    def point(self, segment: RunSegment) -> Floats:
        """Return the values that a learning curve shows for a segment."""
        is_over_a_fifth = np.isin(SCORE_COLUMNS, OVER_A_FIFTH)
        return np.where(is_over_a_fifth, self.values(segment.last_fifth()), self.values(segment))

    def lotteries(self, segment: RunSegment) -> Floats:
        """Return rows of `_lottery_like` that represent a segment, for computing chance."""
        return _lottery_like(self._between(segment))[np.newaxis]

    def _between(self, segment: RunSegment) -> Series:
        return self._series.part(*segment.of((self._series.service or self._series).length))


class Episodes:
    """A log of episodes, whose scores are kept on disk and averaged over each segment."""

    def __init__(self) -> None:
        self.count = 0
        self._blocks = Spool(np.float64)
        self._latest: list[Floats] = []

    def add(self, episode: Series, number: int) -> None:
        """Score an episode, which is the match with this number in its log."""
        self._add_row(np.concatenate([_values_of(episode), _lottery_like(episode), [number]]))

    def only(self, is_kept: Callable[[int], bool]) -> "Episodes":
        """Return the episodes whose numbers pass a test."""
        kept = Episodes()
        for row in chain.from_iterable(self._all_blocks()):
            if is_kept(int(row[-1])):
                kept._add_row(row)
        return kept

    def _add_row(self, row: Floats) -> None:
        if len(self._latest) == _BLOCK:
            self._blocks.add(None, np.array(self._latest))
            self._latest.clear()
        self._latest.append(row)
        self.count += 1

    @property
    def most_points(self) -> int:
        return self.count

    def values(self, segment: RunSegment) -> Floats:
        blocks = self._rows(range(*segment.of(self.count)))
        return combined(rows[:, : len(SCORE_COLUMNS)] for rows in blocks)

    point = values  # each episode is scored by itself, so the segment's length does not matter

    def lotteries(self, segment: RunSegment) -> Floats:
        start, stop = segment.of(self.count)
        sample = range(start, stop, math.ceil((stop - start) / _EPISODES_FOR_CHANCE))
        return np.concatenate([rows[:, len(SCORE_COLUMNS) : -1] for rows in self._rows(sample)])

    def _rows(self, numbers: range) -> Iterable[Floats]:
        for index, block in enumerate(self._all_blocks()):
            in_block = range(index * _BLOCK, index * _BLOCK + len(block))
            yield block[[number in numbers for number in in_block]]

    def _all_blocks(self) -> Iterable[Floats]:
        yield from (block.reshape(_BLOCK, -1) for (block,) in self._blocks.pieces(None))
        yield np.array(self._latest)


Game = OneMatch | Episodes


class GameCourse(NamedTuple):
    """The scores of one game, over each phase and along the learning curve."""

    phases: Floats  # (PHASE_SEGMENTS, SCORE_COLUMNS)
    curve: Floats  # (POINTS, SCORE_COLUMNS)
    lotteries: list[Floats]  # for each phase

    @classmethod
    def of(cls, game: Game) -> "GameCourse":
        parts = min(max(game.most_points, 1), POINTS)
        along = np.array([game.point(RunSegment(part, part + 1, parts)) for part in range(parts)])
        part_of_each_point = (passed() * parts).astype(int)
        phases = np.array([game.values(segment) for segment in PHASE_SEGMENTS.values()])
        lotteries = [game.lotteries(segment) for segment in PHASE_SEGMENTS.values()]
        return cls(phases, along[part_of_each_point], lotteries)


class Course(NamedTuple):
    """The scores of one run, which are the means over its games."""

    phases: Floats  # (PHASE_SEGMENTS, SCORE_COLUMNS)
    chance: Floats  # (PHASE_SEGMENTS, SCORE_COLUMNS)
    curve: Floats  # (POINTS, SCORE_COLUMNS)

    @classmethod
    def of(cls, games: Sequence[GameCourse], weights: Sequence[float], header: Header) -> "Course":
        phases = combined((game.phases[np.newaxis] for game in games), weights)
        curve = combined((game.curve[np.newaxis] for game in games), weights)
        lotteries = zip(*(game.lotteries for game in games), strict=True)
        chance = np.array([_chance(header, np.concatenate(rows)) for rows in lotteries])
        return cls(_with_collapses(phases), chance, _with_collapses(curve))

    @classmethod
    def of_nothing(cls) -> "Course":
        phases = np.full((len(PHASE_SEGMENTS), len(SCORE_COLUMNS)), np.nan)
        return cls(phases, phases, np.full((POINTS, len(SCORE_COLUMNS)), np.nan))

    def by_phase(self) -> dict[str, dict[str, float]]:
        """Return the scores of each phase by their keys."""
        rows = zip(PHASE_SEGMENTS, self.phases.tolist(), strict=True)
        return {phase: dict(zip(SCORE_COLUMNS, row, strict=True)) for phase, row in rows}


def passed() -> Floats:
    """Return the fraction of a run that has passed at the middle of each curve point."""
    return (np.arange(POINTS) + 0.5) / POINTS


def combined(blocks: Iterable[Floats], block_weights: Iterable[float] | None = None) -> Floats:
    """Combine games or episodes, which lie along the first axis of each block.

    Most scores are averaged where they are defined. The longest waits are the largest, and
    `in_turn` and `mean_reward` are weighted by their counts, which are added up.
    """
    total: Any = 0.0
    total_weight: Any = 0.0
    largest: Any = np.nan
    for scores, block_weight in zip(blocks, block_weights or repeat(1.0), strict=False):
        weights = ~np.isnan(scores) * block_weight
        for key in ("in_turn", "mean_reward"):
            column = SCORE_COLUMNS.index(key)
            counts = np.nan_to_num(scores[..., SCORE_COLUMNS.index(WEIGHTED_BY[key])])
            weights[..., column] = counts * ~np.isnan(scores[..., column])
        total += np.nansum(scores * weights, axis=0)
        total_weight += weights.sum(axis=0)
        largest = np.fmax(largest, np.fmax.reduce(scores, axis=0, initial=np.nan))
    means = np.where(np.isin(SCORE_COLUMNS, MAXIMA), largest, _means(total, total_weight))
    return np.where(np.isin(SCORE_COLUMNS, service.WEIGHT_KEYS), total, means)


def mean_of_defined(arrays: Sequence[Floats]) -> Floats:
    return _means(np.nansum(arrays, axis=0), np.count_nonzero(~np.isnan(arrays), axis=0))


def _means(total: Floats, count: Floats) -> Floats:
    return np.where(count > 0, total / np.where(count > 0, count, 1), np.nan)


def _values_of(series: Series) -> Floats:
    scores = series.all_scores
    return np.array([scores.get(column, np.nan) for column in SCORE_COLUMNS], np.float64)


def _with_collapses(table: Floats) -> Floats:
    rows = (zero_if_collapsed(dict(zip(SCORE_COLUMNS, row, strict=True))) for row in table.tolist())
    return np.array([list(row.values()) for row in rows])


def _lottery_like(series: Series) -> Floats:
    """Return what a series' chance depends on: its handovers and its race sizes."""
    return np.array([series.handovers, *series.sizes], np.float64)


def _chance(header: Header, lotteries: Floats) -> Floats:
    if header.game:
        chance = game_chance(header.game, header.scorer)
    else:
        counts = lotteries.astype(np.int64)
        chance = mean_lottery_baseline(counts[:, 1:], counts[:, 0], header.scorer)
    of_service = service.VALUE_KEYS if header.capacity else ()
    values = [
        chance_of(key) if key in of_service else chance.get(key, np.nan) for key in SCORE_COLUMNS
    ]
    return np.array(values, np.float64)
