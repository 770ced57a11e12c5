"""Summaries of a long series that are small enough to plot."""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats, Ints
from honeyjar_env.metrics.scores import Scores
from honeyjar_env.metrics.series import Series, ServiceSeries
from honeyjar_env.metrics.service import WANTED, WON
from honeyjar_env.metrics.steps import IDLE
from honeyjar_env.metrics.storage.service_counts import pack


class WinMap(NamedTuple):
    """Each agent's rates of solo wins and ties, in columns of `stride` races."""

    first: int  # the race at which the first column starts
    stride: int
    solo: Floats  # (seats, columns)
    tied: Floats  # (seats, columns)


def leading_seats(wins: Ints, most: int) -> Ints:
    """Return all seats in order, or only the `most` with the most wins if there are more."""
    return np.arange(len(wins)) if len(wins) <= most else np.argsort(-wins, kind="stable")[:most]


def win_map(series: Series, seats: Ints, columns: int, start: int = 0) -> WinMap:
    stride = max(math.ceil((series.length - start) / columns), 1)
    skipped = start // stride
    width = max(math.ceil(series.length / stride) - skipped, 1)
    rows = np.full(series.scorer.n_agents, len(seats))  # the last row takes those not shown
    rows[seats] = np.arange(len(seats))
    counts = np.zeros((2, len(seats) + 1, width))
    races = np.zeros(width)
    for first, piece in series.pieces(start, stride):
        column = first // stride - skipped
        tied = np.repeat(piece.sizes > 1, piece.sizes)
        np.add.at(counts[:, :, column], (tied.astype(int), rows[piece.agents]), 1)
        races[column] += len(piece.sizes)
    solo, tied_rates = counts[:, :-1] / np.maximum(races, 1)
    return WinMap(skipped * stride, stride, solo, tied_rates)


def scores_over_time(series: Series, points: int) -> list[tuple[int, Scores]]:
    """Score consecutive segments, and return each one's middle race with its scores.

    A segment holds at least five cycles, or else the whole series; a short last one is left out.
    """
    stride = min(max(series.length // points, 5 * series.scorer.n_agents), series.length)
    segments = groupby(series.pieces(0, stride), lambda piece: piece[0] // stride)
    return [
        (index * stride + stride // 2, Scores(series.scorer.score(races for _, races in pieces)))
        for index, pieces in segments
        if (index + 1) * stride <= series.length
    ]


class ServiceMap(NamedTuple):
    """Each agent's rates of holding and waiting, in columns of `stride` steps."""

    stride: int
    holding: Floats  # (seats, columns)
    waiting: Floats  # (seats, columns)


def service_map(series: ServiceSeries, seats: list[int], columns: int) -> ServiceMap:
    stride = max(math.ceil(series.length / columns), 1)
    width = max(math.ceil(series.length / stride), 1)
    holding, waiting = np.zeros((2, width, len(seats)))
    for steps_of_chunk, numbers in series.numbered_chunks():
        chunk = pack(steps_of_chunk, len(series.agents))
        is_step = steps_of_chunk.kinds >= IDLE
        won = chunk[is_step] & WON > 0
        served = won & (won.sum(axis=1, keepdims=True) <= series.rules.capacity)
        waits = (chunk[is_step] & WANTED > 0) & ~served
        np.add.at(holding, numbers[is_step] // stride, served[:, seats])
        np.add.at(waiting, numbers[is_step] // stride, waits[:, seats])
    steps = np.clip(series.length - stride * np.arange(width), 1, stride)
    return ServiceMap(stride, holding.T / steps, waiting.T / steps)
