"""The course of a run: its scores over the whole, over the last fifth, and along the way."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.logs.header import Header
from honeyjar_env.metrics.chance.exact import game_chance
from honeyjar_env.metrics.chance.lotteries import mean_lottery_baseline
from honeyjar_env.metrics.scores import KEYS, SERVICE_KEYS
from honeyjar_env.metrics.series import Series
from honeyjar_env.metrics.service import chance_of
from honeyjar_env.reading.spool import Spool

METRICS = (*KEYS, *SERVICE_KEYS)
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


PHASES = {"whole": RunSegment(0, 1, 1), "last_fifth": RunSegment(4, 5, 5)}


class Game(Protocol):
    """The races in one log, which can be scored segment by segment."""

    @property
    def most_points(self) -> int: ...

    def values(self, segment: RunSegment) -> Floats:
        """Return the value of each of `METRICS` over a segment."""

    def lotteries(self, segment: RunSegment) -> Floats:
        """Return rows of `_lottery_like` that represent a segment, for computing chance."""


class OneMatch:
    """A log of one long match. Each segment is scored as if there were no other races."""

    def __init__(self, series: Series) -> None:
        self._series = series

    @property
    def most_points(self) -> int:
        length = (self._series.service or self._series).length
        return length // (_LEAST_CYCLES * self._series.scorer.n_agents)

    def values(self, segment: RunSegment) -> Floats:
        return _values_of(self._between(segment))

    def lotteries(self, segment: RunSegment) -> Floats:
        return _lottery_like(self._between(segment))[np.newaxis]

    def _between(self, segment: RunSegment) -> Series:
        part = self._series.between(*segment.of(self._series.length))
        if service := self._series.service:
            part.service = service.between(*segment.of(service.length))
        return part


class Episodes:
    """A log of episodes, whose scores are kept on disk and averaged over each segment."""

    def __init__(self) -> None:
        self.count = 0
        self._blocks = Spool(np.float64)
        self._latest: list[Floats] = []

    def add(self, episode: Series) -> None:
        if len(self._latest) == _BLOCK:
            self._blocks.add(None, np.array(self._latest))
            self._latest.clear()
        self._latest.append(np.concatenate([_values_of(episode), _lottery_like(episode)]))
        self.count += 1

    @property
    def most_points(self) -> int:
        return self.count

    def values(self, segment: RunSegment) -> Floats:
        total = np.zeros(len(METRICS))
        defined = np.zeros(len(METRICS))
        for rows in self._rows(range(*segment.of(self.count))):
            scores = rows[:, : len(METRICS)]
            total += np.nansum(scores, axis=0)
            defined += np.count_nonzero(~np.isnan(scores), axis=0)
        return _means(total, defined)

    def lotteries(self, segment: RunSegment) -> Floats:
        start, stop = segment.of(self.count)
        sample = range(start, stop, math.ceil((stop - start) / _EPISODES_FOR_CHANCE))
        return np.concatenate([rows[:, len(METRICS) :] for rows in self._rows(sample)])

    def _rows(self, numbers: range) -> Iterable[Floats]:
        for index, block in enumerate(self._all_blocks()):
            in_block = range(index * _BLOCK, index * _BLOCK + len(block))
            yield block[[number in numbers for number in in_block]]

    def _all_blocks(self) -> Iterable[Floats]:
        yield from (block.reshape(_BLOCK, -1) for block in self._blocks.pieces(None))
        yield np.array(self._latest)


class GameCourse(NamedTuple):
    """The scores of one game, over each phase and along the learning curve."""

    phases: Floats  # (PHASES, METRICS)
    curve: Floats  # (POINTS, METRICS)
    lotteries: list[Floats]  # for each phase

    @classmethod
    def of(cls, game: Game) -> "GameCourse":
        parts = min(max(game.most_points, 1), POINTS)
        along = np.array([game.values(RunSegment(part, part + 1, parts)) for part in range(parts)])
        part_of_each_point = (passed() * parts).astype(int)
        phases = np.array([game.values(segment) for segment in PHASES.values()])
        lotteries = [game.lotteries(segment) for segment in PHASES.values()]
        return cls(phases, along[part_of_each_point], lotteries)


class Course(NamedTuple):
    """The scores of one run, which are the means over its games."""

    phases: Floats  # (PHASES, METRICS)
    chance: Floats  # (PHASES, METRICS)
    curve: Floats  # (POINTS, METRICS)

    @classmethod
    def of(cls, games: Sequence[GameCourse], header: Header) -> "Course":
        phases = mean_of_defined([game.phases for game in games])
        lotteries = zip(*(game.lotteries for game in games), strict=True)
        chance = np.array([_chance(header, np.concatenate(rows)) for rows in lotteries])
        return cls(phases, chance, mean_of_defined([game.curve for game in games]))

    @classmethod
    def of_nothing(cls) -> "Course":
        phases = np.full((len(PHASES), len(METRICS)), np.nan)
        return cls(phases, phases, np.full((POINTS, len(METRICS)), np.nan))


def passed() -> Floats:
    """Return the fraction of a run that has passed at the middle of each curve point."""
    return (np.arange(POINTS) + 0.5) / POINTS


def mean_of_defined(arrays: Sequence[Floats]) -> Floats:
    return _means(np.nansum(arrays, axis=0), np.count_nonzero(~np.isnan(arrays), axis=0))


def _means(total: Floats, count: Floats) -> Floats:
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def _values_of(series: Series) -> Floats:
    scores = {**series.scores, **(series.service.scores if series.service else {})}
    return np.array([scores.get(metric, np.nan) for metric in METRICS], np.float64)


def _lottery_like(series: Series) -> Floats:
    """Return what a series' chance depends on: its handovers and its race sizes."""
    return np.array([series.handovers, *series.sizes], np.float64)


def _chance(header: Header, lotteries: Floats) -> Floats:
    if header.game:
        chance = game_chance(header.game, header.scorer)
    else:
        counts = lotteries.astype(np.int64)
        chance = mean_lottery_baseline(counts[:, 1:], counts[:, 0], header.scorer)
    return np.array([*chance.values(), *map(chance_of, SERVICE_KEYS)], np.float64)
