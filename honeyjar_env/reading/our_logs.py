"""The logs that we write, which describe themselves and so skip the pipeline."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from honeyjar_env.base.checks import InputError, listing
from honeyjar_env.logs.header import Header
from honeyjar_env.logs.rows import Piece, Rows
from honeyjar_env.metrics.races import Indices, Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.series import Series
from honeyjar_env.metrics.service_series import ServiceSeries, service_rules
from honeyjar_env.metrics.storage.service_counts import Packed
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
    if log.first_in_force:
        notes.append(f"the matches before number {log.first_in_force:,} were rolled back")
    if len(shown) < len(log.matches):
        last = "last finished" if log.finished else "last"
        notes.append(f"the {last} of {len(log.matches)} matches (--group-by match gives each)")
    for number in shown:
        if skipped := log.match(number).first_race:
            notes.append(f"the {skipped:,} races before a checkpoint are not in this log")
    if header.merge_repeats:
        notes.append("repeats were merged")
    scorer = Scorer(logged.agents, **logged.options | scoring)
    games = {str(number): log.series(number, scorer, options.capacity) for number in shown or [0]}
    return Log(games, bool(options.groups), "a honeyjar log", notes)


def pieces_of(header: Header, lines: Iterator[str], notes: list[str]) -> Iterator[Piece]:
    """Parse the rows after a log's header in batches, and add what is skipped to `notes`."""
    rows = Rows(header)
    has_steps = header.capacity is not None  # each takes n bytes
    lines_at_once = min(1 << 15, (1 << 24) // header.scorer.n_agents) if has_steps else 1 << 15
    while batch := list(islice(lines, lines_at_once)):
        if not batch[-1].endswith(("\n", "\r")):
            notes.append(f"skipped the unfinished last line {batch.pop()[:40]!r}")
        yield from rows.pieces(batch)


@dataclass
class LoggedMatch:
    first_race: int = 0  # not 0 if the log was started from a checkpoint
    races: int = 0
    handovers: int = 0
    has_end: bool = False
    rows: int = 0  # more than the races, if the log has a row for each step


class OwnLog:
    """The matches in one of our logs, by their numbers."""

    def __init__(self, header: Header, lines: Iterator[str]) -> None:
        self.header = header
        self.matches: dict[int, LoggedMatch] = {}
        self.notes: list[str] = []
        self.first_in_force = 0  # the matches before it were rolled back
        self._races = RaceSpool()
        self._handovers = Spool(np.uint32)
        self._steps = Spool(np.uint8)
        for piece in pieces_of(header, lines, self.notes):
            self.add(piece)

    def add(self, piece: Piece) -> None:
        if piece.is_restart:
            self.first_in_force = piece.match
            return
        match = self.matches.setdefault(piece.match, LoggedMatch(piece.first_race))
        match.races += len(piece.races.sizes)
        match.rows += piece.rows
        if piece.steps is not None:
            self._steps.add(piece.match, piece.steps)
        match.has_end = piece.has_end
        self._races.add(piece.match, piece.races)
        if self.header.merge_repeats:
            match.handovers += int(piece.handovers.sum())
            self._handovers.add(piece.match, piece.handovers)

    @property
    def last(self) -> int:
        return max([self.first_in_force, *self.matches])

    @property
    def finished(self) -> list[int]:
        """The numbers of the finished matches that have not been rolled back."""
        in_force = (number for number in self.matches if number >= self.first_in_force)
        return list(filter(self.is_finished, in_force))

    def is_finished(self, number: int) -> bool:
        match = self.match(number)
        return self.header.is_finished(match.first_race + match.races, match.has_end)

    @property
    def reported(self) -> int:
        """The number of the match that the monitor reported."""
        return max(self.finished, default=self.last)

    def match(self, number: int) -> LoggedMatch:
        return self.matches.get(number, LoggedMatch())

    def series(self, number: int, scorer: Scorer, capacity: int | None = None) -> Series:
        """Return one match as a series. `capacity` replaces the log's own."""
        header = self.header
        chunks = partial(self._races.chunks, number)
        series = Series(scorer, chunks, header.game, self.match(number).handovers)
        if header.merge_repeats:
            series.held = np.full(scorer.n_agents, np.nan)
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

    def steps(self, number: int) -> Iterator[Packed]:
        n = self.header.scorer.n_agents
        return (piece.reshape(-1, n) for piece in self._steps.pieces(number))

    def races(self, number: int) -> tuple[Races, Indices]:
        """Return a match's races and their handover flags."""
        races = Races.joined(self._races.chunks(number))
        handovers = list(self._handovers.pieces(number)) or [np.zeros(len(races.sizes), np.uint32)]
        return races, np.concatenate(handovers)
