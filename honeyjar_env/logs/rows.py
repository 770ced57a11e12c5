"""Reads the rows of the logs that we write, whole or as they grow."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, groupby, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from honeyjar_env.base.errors import InputError
from honeyjar_env.base.memo import Memo
from honeyjar_env.base.text import name_of
from honeyjar_env.logs.decimal_marks import DecimalMarks
from honeyjar_env.logs.header import (
    BREAK,
    COLUMNS,
    END,
    EVERYONE,
    HANDOVER,
    IDLE,
    MARK,
    REPEAT,
    RESTART,
    ROLLBACK,
    STEP_COLUMNS,
    Header,
)
from honeyjar_env.metrics import steps
from honeyjar_env.metrics.races import Indices, Races
from honeyjar_env.metrics.storage.service_counts import Packed, PackedSteps, pack

MAX_OWN_LINE = 1 << 26
_RESTART_MARK = "honeyjar-restart"
_KINDS = {"": steps.RACE, HANDOVER: steps.HANDOVER, REPEAT: steps.REPEAT, IDLE: steps.IDLE}
_KINDS |= {BREAK: steps.NO_STEP}
Seats = tuple[int, ...]
_ROLLBACK = re.compile(re.escape(ROLLBACK).replace("%d", "([0-9]{1,18})"))
_CELLS_AT_ONCE = 1 << 21  # with a capacity, a row takes some bytes for each agent
_LINES_AT_ONCE = 1 << 15


def is_own(first_line: str) -> bool:
    """Return whether a file's first line marks it as one of our logs."""
    return first_line.lstrip('\ufeff "').startswith(MARK.strip())


def logs_in(folder: Path) -> list[Path]:
    """Return the paths of our logs in a folder and its subfolders, each log once.

    Hidden folders and files are left out, because editors keep copies in them.
    """
    paths = sorted(folder.rglob("*"), key=Path.is_symlink)
    is_visible = (not any(map(is_hidden, path.relative_to(folder).parts)) for path in paths)
    logs: dict[Path, Path] = {}
    for path in filter(is_own_file, compress(paths, is_visible)):
        logs.setdefault(path.resolve(), path)
    return sorted(logs.values())


def is_hidden(name: str) -> bool:
    return name.startswith(".")


def is_own_file(path: Path) -> bool:
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return is_own(file.read(64).decode(errors="replace"))


class Piece(NamedTuple):
    """Consecutive rows of one match."""

    match: int
    first_race: int
    races: Races
    handovers: Indices  # 1 or 0 for each race
    has_end: bool
    is_restart: bool = False  # a restart has no races, and discards the matches before it
    steps: PackedSteps | None = None  # one for each row, if the log has a capacity
    keeps_before: int = 0  # a restart keeps the matches that were in force before this one
    has_turn_ended: bool = False  # after these rows, although none of them shows it

    @property
    def rows(self) -> int:
        return len(self.handovers if self.steps is None else self.steps)


class Rows:
    """A parser that turns complete lines into races, and checks that no row is missing."""

    def __init__(self, header: Header) -> None:
        self._n = header.scorer.n_agents
        self._has_steps = header.capacity is not None
        self._has_rewards = header.has_rewards
        self._merges_repeats = header.merge_repeats
        self._batch = min(_LINES_AT_ONCE, max(_CELLS_AT_ONCE // self._n, 1))
        self._width = len(COLUMNS) + (1 if header.has_events else 0) + (1 if self._has_steps else 0)
        self._events = {END, *_KINDS} if self._has_steps else {END, "", HANDOVER}
        self._cells = Memo(self._winners_and_event)
        self._decimal_marks = DecimalMarks(column=self._width)
        self._last: tuple[int, int] | None = None
        self._has_restarted = False

    def races(self, lines: Iterable[str]) -> Iterator[tuple[int, Races]]:
        """Yield the number and the races of each match in turn."""
        return ((piece.match, piece.races) for piece in self.pieces(lines))

    def pieces(self, lines: Iterable[str]) -> Iterator[Piece]:
        """Parse lines into pieces of matches and restarts."""
        for is_restart, run in groupby(lines, lambda line: _RESTART_MARK in line):
            if is_restart:
                yield from map(self._restart, run)
                continue
            while batch := list(islice(run, self._batch if self._has_steps else _LINES_AT_ONCE)):
                yield from self._pieces(batch)
                if self._merges_repeats and self._last and not batch[-1].strip():
                    yield _no_rows(self._last[0])._replace(has_turn_ended=True)

    def _restart(self, line: str) -> Piece:
        rollback = _ROLLBACK.fullmatch(line.strip())
        if not (rollback or line.strip() == RESTART):
            raise InputError(
                f"This release does not know the log's line {line[:60]!r}: use the unedited log, "
                "or upgrade honeyjar-env."
            )
        self._has_restarted = True
        piece = _no_rows(self._last[0] + 1 if self._last else 0)
        return piece._replace(is_restart=True, keeps_before=int(rollback[1]) if rollback else 0)

    def _pieces(self, lines: Iterable[str]) -> Iterator[Piece]:
        rows = [row for line in lines if (row := self._parse(line))]
        self._decimal_marks.check()
        for match, match_rows in groupby(rows, lambda row: row[0]):
            _, numbers, winners, events, wanted, rewards = zip(*match_rows, strict=True)
            if END in events[:-1]:
                raise InputError(f"Match {match:,} goes on after its end: use the unedited log.")
            has_end = events[-1] == END
            count = len(events) - 1 if has_end else len(events)
            if self._has_steps:
                races, handovers, flags = self._of_steps(
                    winners[:count], events[:count], wanted[:count]
                )
                packed = PackedSteps(flags, np.array(rewards[:count], np.float64))
                yield Piece(match, numbers[0], races, handovers, has_end, steps=packed)
                continue
            handovers = np.fromiter(map(HANDOVER.__eq__, events[:count]), np.uint32, count)
            yield Piece(match, numbers[0], Races.of_lists(winners[:count]), handovers, has_end)

    def _of_steps(
        self, winners: Sequence[Seats], events: Sequence[str], wanted: Sequence[Seats | None]
    ) -> tuple[Races, Indices, Packed]:
        kinds = np.fromiter(map(_KINDS.__getitem__, events), np.uint8, len(events))
        won = Races.of_lists(winners).table(self._n)
        asked = Races.of_lists([seats or () for seats in wanted]).table(self._n)
        asked[[seats is None for seats in wanted]] = True
        packed = pack(won, asked, kinds, kinds == steps.NO_STEP)
        is_race = kinds >= steps.RACE
        handovers = (kinds[is_race] == steps.HANDOVER).astype(np.uint32)
        return Races.of_table(won[is_race]), handovers, packed

    def _parse(self, line: str) -> tuple[int, int, Seats, str, Seats | None, float] | None:
        try:
            match_cell, race_cell, rest = line.split(",", 2)
            match = int(match_cell)
            race = int(race_cell)
            reward = math.nan
            if self._has_rewards:
                rest, reward_cell = rest.rsplit(",", 1)
                reward = _reward_in(reward_cell)
            winners, event, wanted = self._cells[rest]
        except ValueError:
            # A spreadsheet may have saved the log again, in a form of its own.
            if self._has_rewards:
                line = self._decimal_marks.with_decimal_point(line)
            cells = [name_of(cell.strip('" \r\n')) for cell in re.split("[,;\t]", line)]
            if not any(cells) or tuple(map(str.lower, cells[:3])) in (COLUMNS, STEP_COLUMNS[:3]):
                return None
            width = self._width + 1 if self._has_rewards else self._width
            if (tidied := ",".join(cells[:width])) == line:
                raise InputError(f"The log's row {line[:60]!r} is damaged: mend it.") from None
            return self._parse(tidied)
        if self._last:
            last_match, last_race = self._last
            goes_on = match == last_match and race == last_race + 1
            # After a checkpoint was loaded, the first races of a match may be in another log.
            starts = match > last_match and (race == 0 or self._has_restarted)
            if not (goes_on or starts):
                raise InputError(f"Race {race:,} follows race {last_race:,}: use the unedited log.")
        self._last = match, race
        return match, race, winners, event, wanted, reward

    def _winners_and_event(self, rest: str) -> tuple[Seats, str, Seats | None]:
        """Parse a row's winners, its event and its askers, who are None if everyone asked."""
        cell, *more = rest.split(",")
        event = more[0].strip() if more else ""
        if len(COLUMNS) + len(more) != self._width or event not in self._events:
            raise ValueError(rest)
        wanted = more[1].strip() if self._has_steps else ""
        askers = None if wanted == EVERYONE else self._seats(wanted)
        return self._seats(cell), event, askers

    def _seats(self, cell: str) -> tuple[int, ...]:
        seats = tuple(map(int, cell.split("+"))) if cell.strip() else ()
        if len(set(seats)) < len(seats) or not all(0 <= seat < self._n for seat in seats):
            raise ValueError(cell)
        return seats


def _no_rows(match: int) -> Piece:
    no_races = Races.of_lists([])
    return Piece(match, 0, no_races, no_races.sizes, False)


def _reward_in(cell: str) -> float:
    """Parse a cell of the reward column, which is empty if the reward is unknown."""
    if not cell.strip():
        return math.nan
    if not math.isfinite(reward := float(cell)):
        raise ValueError(cell)
    return reward
