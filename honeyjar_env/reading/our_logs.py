"""The logs that we write, which describe themselves and so skip the pipeline."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.logs.header import Header
from honeyjar_env.logs.replay import LoggedMatch, Replay
from honeyjar_env.logs.rows import Piece, Rows
from honeyjar_env.metrics.races import Indices, Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.series import Series
from honeyjar_env.metrics.service_series import ServiceSeries, service_rules
from honeyjar_env.metrics.storage.service_counts import PackedSteps
from honeyjar_env.reading.options import ReadOptions
from honeyjar_env.reading.result import Log
from honeyjar_env.reading.spool import RaceSpool, Spool


def read_own(lines: Iterator[str], options: ReadOptions, scoring: dict[str, Any]) -> Log:
    if replace(
        options, group_by=None, encoding=None, agents=None, capacity=None
    ) != ReadOptions() or (options.groups not in ([], ["match"])):
        raise InputError(
            "A honeyjar log describes itself: of the layout flags, keep --group-by match."
        )
    header = Header.parse(next(lines))
    logged = header.scorer
    if options.agents not in (None, logged.n_agents) and options.cast != logged.agents:
        raise InputError(f"This log has the agents {listing(logged.agents)}: leave out --agents.")
    log = OwnLog(header, lines)
    notes = list(log.notes)
    shown = list(log.matches) if options.groups else [log.reported]
    if discarded := [number for number in log.matches if not log.is_in_force(number)]:
        notes.append(_rolled_back(discarded))
    if len(shown) < len(log.matches):
        last = "last finished" if log.finished else "last"
        notes.append(f"the {last} of {len(log.matches)} matches (--group-by match gives each)")
    for number in shown:
        if skipped := log.match(number).first_race:
            notes.append(f"the {skipped:,} races before a checkpoint are not in this log")
    if header.merge_repeats:
        notes.append("repeats were merged")
    scorer = Scorer(logged.agents, **logged.options | scoring)
    if options.groups:
        games = {str(match): log.series(match, scorer, options.capacity) for match in shown or [0]}
    else:
        games = {str(log.reported): log.reported_series(scorer, options.capacity)}
    return Log(games, bool(options.groups), "a honeyjar log", notes)


def _rolled_back(numbers: list[int]) -> str:
    if numbers == list(range(len(numbers))):
        return f"the matches before number {len(numbers):,} were rolled back"
    return f"the matches {listing(numbers, 5)} were rolled back"


def pieces_of(header: Header, lines: Iterator[str], notes: list[str]) -> Iterator[Piece]:
    """Parse the rows after a log's header, and add what is skipped to `notes`."""
    return Rows(header).pieces(_whole_lines(lines, notes))


def _whole_lines(lines: Iterator[str], notes: list[str]) -> Iterator[str]:
    for line in lines:
        if line.endswith(("\n", "\r")):
            yield line
        else:
            notes.append(f"skipped the unfinished last line {line[:40]!r}")


class OwnLog(Replay):
    """The matches in one of our logs, by their numbers, with their races kept on disk."""

    def __init__(self, header: Header, lines: Iterator[str]) -> None:
        super().__init__(header)
        self.matches: dict[int, LoggedMatch] = {}
        self.notes: list[str] = []
        self._races = RaceSpool()
        self._handovers = Spool(np.uint32)
        self._steps = Spool(np.uint8)
        self._rewards = Spool(np.float64)
        for piece in pieces_of(header, lines, self.notes):
            self.add(piece)

    def add(self, piece: Piece) -> None:
        super().add(piece)
        if piece.is_restart:
            return
        self.matches[piece.match] = self.latest
        if piece.steps is not None:
            self._steps.add(piece.match, piece.steps.flags)
            self._rewards.add(piece.match, piece.steps.rewards)
        self._races.add(piece.match, piece.races)
        if self.header.merge_repeats:
            self._handovers.add(piece.match, piece.handovers)

    @property
    def finished(self) -> list[int]:
        """The numbers of the finished matches that have not been rolled back."""
        return list(filter(self.is_finished, filter(self.is_in_force, self.matches)))

    def is_finished(self, number: int) -> bool:
        return self.match(number).is_finished

    @property
    def reported(self) -> int:
        """The number of the match that the monitor reported."""
        return max(self.finished, default=self.last)

    def reported_series(self, scorer: Scorer, capacity: int | None = None) -> Series:
        """Return the reported match, whose verdict draws on all the finished episodes."""
        series = self.series(self.reported, scorer, capacity)
        finished = self.finished
        if series.service and len(finished) > 1:
            series.service.episodes = partial(self._episodes, finished, scorer, capacity)
            series.scope = f"the sum of {len(finished):,} finished episodes"
        return series

    def _episodes(
        self, numbers: list[int], scorer: Scorer, capacity: int | None
    ) -> Iterator[ServiceSeries]:
        each = (self.series(number, scorer, capacity).service for number in numbers)
        return (service for service in each if service)

    def match(self, number: int) -> LoggedMatch:
        return self.matches.get(number, LoggedMatch())

    def series(self, number: int, scorer: Scorer, capacity: int | None = None) -> Series:
        """Return one match as a series. `capacity` replaces the log's own."""
        header = self.header
        chunks = partial(self._races.chunks, number)
        series = Series(scorer, chunks, header.game, self.match(number).handovers)
        if header.merge_repeats:
            series.held = np.full(scorer.n_agents, np.nan)
            series.handover_flags = partial(self._handovers.pieces, number)
        if header.capacity is not None:
            capacity = header.capacity if capacity is None else capacity
            rules = service_rules(scorer, capacity, header.merge_repeats)
            series.service = ServiceSeries(scorer.agents, rules, partial(self.steps, number))
            return series
        if capacity is not None and header.merge_repeats:
            raise InputError(
                "This log holds merged turns, and not how long each lasted: give capacity to the "
                "monitor that writes it, or leave out --capacity."
            )
        return series.with_capacity(capacity)

    def steps(self, number: int) -> Iterator[PackedSteps]:
        n = self.header.scorer.n_agents
        pieces = zip(self._steps.pieces(number), self._rewards.pieces(number), strict=True)
        return (PackedSteps(flags.reshape(-1, n), rewards) for flags, rewards in pieces)

    def races(self, number: int) -> tuple[Races, Indices]:
        """Return a match's races and their handover flags."""
        races = Races.joined(self._races.chunks(number))
        handovers = list(self._handovers.pieces(number)) or [np.zeros(len(races.sizes), np.uint32)]
        return races, np.concatenate(handovers)
