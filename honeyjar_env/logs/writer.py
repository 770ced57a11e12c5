"""Appends races to a log that can be read while it grows."""

import contextlib
import math
import os
import shutil
import zlib
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from honeyjar_env.base.errors import warn_user
from honeyjar_env.base.files import FileLock, PathLike, atomic, claim, writable
from honeyjar_env.logs.header import (
    BREAK,
    DEFAULT_NAME,
    END,
    EVERYONE,
    HANDOVER,
    IDLE,
    REPEAT,
    RESTART,
    ROLLBACK,
    Header,
)
from honeyjar_env.logs.rows import MAX_OWN_LINE
from honeyjar_env.metrics import steps
from honeyjar_env.metrics.races import Indices, Races

_CHECKED_BYTES = 4096
_TURN_ENDED = "\n"  # an empty line, which CSV readers and earlier releases pass over
_EVENTS = {steps.IDLE: IDLE, steps.REPEAT: REPEAT, steps.RACE: "", steps.HANDOVER: HANDOVER}


class LogRow(NamedTuple):
    """A step as the log shows it."""

    kind: int
    winners: Sequence[int] = ()
    end: int = steps.NOTHING
    wanted: Sequence[int] = ()  # only with a capacity
    reward: float = math.nan  # likewise


class LogWriter:
    """A writer that turns one game's steps into rows, and appends them at each `flush`.

    The file is made at the first flush, under the first name that is free. A copy of a writer,
    whether pickled or forked, makes a file of its own that starts with the races so far. If a write
    fails, the file is left as it was before.
    """

    def __init__(self, path: PathLike, header: Header, warn: bool = True) -> None:
        wanted = writable(path)
        is_folder = wanted.is_dir() or not wanted.suffix
        self.wanted = writable(wanted / DEFAULT_NAME) if is_folder else wanted
        if warn and not is_folder and wanted.exists():
            warn_user(
                f"{path} exists and is kept: logging to a numbered name, unless a checkpoint of "
                "that log is loaded."
            )
        self.use_header(header)
        self._has_events = header.has_events
        self._has_steps = header.capacity is not None
        self._has_breaks = self._has_steps and header.merge_repeats
        self._is_episodic = header.is_episodic
        self._labels = [str(seat) for seat in range(header.scorer.n_agents)]
        self.path: Path | None = None
        self._owner: int | None = None  # the process that may append to `path`
        self._bytes = 0
        self._attempted = 0  # where the latest write was to end; it may have been interrupted
        self.match = 0
        self.race = 0  # the number of the next row
        self.batch = 0  # the number of the latest batch that was queued
        self.unwritten = ""
        self.is_in_a_turn = False  # whether a reader would take the last turn to go on

    def use_header(self, header: Header) -> None:
        """Write the rows from now on in the form that this header describes."""
        self.header = header
        self._header = header.text().encode()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_owner": None}

    def queue(self, rows: Iterable[LogRow], batch: int | None = None) -> None:
        """Queue all the rows, or none if interrupted. A batch that was queued is ignored."""
        if batch is not None and batch <= self.batch:
            return
        lines = [self.unwritten]
        match = self.match
        race = self.race
        is_in_a_turn = self.is_in_a_turn
        for kind, winners, end, wanted, reward in rows:
            if kind >= (steps.IDLE if self._has_steps else steps.RACE):
                lines.append(self._line(match, race, _EVENTS[kind], winners, wanted, reward))
                race += 1
                is_in_a_turn = self.header.merge_repeats and len(winners) > 0
            if end == steps.TURN and self._has_breaks and race > 0:
                lines.append(self._line(match, race, BREAK))
                race += 1
                is_in_a_turn = False
            if end < steps.FINISHED:
                if is_in_a_turn and (end == steps.TURN or steps.SKIPPED <= kind <= steps.IDLE):
                    lines.append(_TURN_ENDED)
                    is_in_a_turn = False
                continue
            is_in_a_turn = False
            has_end_row = end == steps.FINISHED and self._has_events
            if has_end_row:  # our game needs none: its finished matches all have the same length
                lines.append(self._line(match, race, END))
            if race > 0 or has_end_row:
                match += 1
            race = 0
            if end == steps.FORGOTTEN and self._is_episodic and match > 0:
                lines.append(RESTART + "\n")
        vars(self).update(
            match=match,
            race=race,
            batch=batch or self.batch,
            unwritten="".join(lines),
            is_in_a_turn=is_in_a_turn,
        )

    def flush(self) -> None:
        """Append the queued rows to the file."""
        if self.unwritten:
            self._append(self.unwritten)

    def record_many(self, races: Races, handovers: Sequence[int] | Indices | None = None) -> None:
        """Write races to the file immediately."""
        self.queue(rows_of(races, handovers))
        self.flush()

    def restart(self) -> None:
        """Queue a restart line, after which the earlier matches in the file no longer count."""
        self.queue([LogRow(steps.NO_STEP, end=steps.DROPPED)])
        self.unwritten += RESTART + "\n"

    def note_turn(self, goes_on: bool) -> None:
        """Record whether the turn in the last row goes on, after rows were copied or restored."""
        self.is_in_a_turn = self.header.merge_repeats and self.race > 0
        if not goes_on:
            self.unwritten += _TURN_ENDED if self.is_in_a_turn else ""
            self.is_in_a_turn = False

    def continue_in(self, path: Path, match: int, races: int) -> None:
        """Continue in an earlier run's file, at the given match and race."""
        with path.open("r+b") as file:
            end = file.seek(0, os.SEEK_END)
            start = file.seek(max(end - MAX_OWN_LINE, 0))
            self._bytes = start + file.read().rfind(b"\n") + 1
            file.truncate(self._bytes)  # half a line is no race
            file.seek(0)
            first_lines = [file.readline(MAX_OWN_LINE) for _ in range(2)]
            if all(first_lines):  # the file keeps its version, with or without rewards
                self.use_header(Header.parse(first_lines[0].decode(errors="replace")))
            else:
                file.seek(0)
                file.truncate()
                self._bytes = file.write(self._header)
        self.path = path.absolute()
        self._owner = os.getpid()
        self.match = match
        self.race = races
        self._attempted = 0

    def repeat(self, kept: Sequence[tuple[int, int, bool]]) -> None:
        """Copy the given (match, races, is_finished) matches to the end of the log, as new matches.

        The file is replaced in one step: a run killed meanwhile finds it as it was.
        """
        self.queue([LogRow(steps.NO_STEP, end=steps.DROPPED)])
        finished = [match for match, _, is_finished in kept if is_finished]
        has_races = any(races for _, races, _ in kept)
        path = self.start()
        with atomic(path) as draft, path.open("rb") as file:
            shutil.copyfileobj(file, draft)
            if finished:  # the episodes before it still count, and those after it no longer do
                draft.write((ROLLBACK % finished[0]).encode() + b"\n")
            elif self._is_episodic or not has_races:
                draft.write(RESTART.encode() + b"\n")  # else readers would take an earlier match
            for match, races, is_finished in kept:
                file.seek(0)
                prefix = b"%d," % match
                rows = (line.removeprefix(prefix) for line in file if line.startswith(prefix))
                draft.writelines(b"%d,%b" % (self.match, row) for row in islice(rows, races))
                self.race = races
                if is_finished:
                    if self._has_events:
                        draft.write(self._line(self.match, races, END).encode())
                    self.match += 1
                    self.race = 0
            size = draft.tell()
        self._bytes = size

    def is_unstarted(self, path: Path) -> bool:
        """Return whether a file holds nothing beyond this log's header, or a part of it."""
        forms = [self.header._replace(has_rewards=flag).text().encode() for flag in (False, True)]
        is_short = _size(path) <= max(map(len, forms))
        return is_short and any(form.startswith(path.read_bytes()) for form in forms)

    def bookmark(self) -> dict[str, Any] | None:
        """Return the log's current position for a checkpoint, or None if it has no file yet."""
        if not self.path:
            return None
        checksum = tail_checksum(self.path, self._bytes)
        place = {"match": self.match, "race": self.race, "unwritten": self.unwritten}
        return {"file": self.path.name, "bytes": self._bytes, "checksum": checksum, **place}

    def start(self) -> Path:
        """Return the log's file, creating one if there is none or another writer changed it."""
        if self.path is None or self._owner != os.getpid():
            return self._new_file()
        return self.path if self._is_untouched(self.path) else self._new_file()

    def _is_untouched(self, path: Path) -> bool:
        return self._bytes <= _size(path) <= max(self._bytes, self._attempted)

    def _line(
        self,
        match: int,
        race: int,
        event: str,
        winners: Sequence[int] = (),
        wanted: Sequence[int] = (),
        reward: float = math.nan,
    ) -> str:
        line = f"{match},{race},{self._cell(winners)}"
        if self._has_events:
            line += f",{event}"
        if self._has_steps:
            line += f",{EVERYONE if len(wanted) == len(self._labels) else self._cell(wanted)}"
        if self.header.has_rewards:
            line += f",{float(reward)!r}" if math.isfinite(reward) else ","
        return line + "\n"

    def _cell(self, seats: Sequence[int]) -> str:
        return "+".join(map(self._labels.__getitem__, seats))

    def _append(self, rows: str) -> None:
        """Append text to the file. After an interruption, it rewrites the same bytes in place."""
        path = self.path if self.path and self._owner == os.getpid() else self._new_file()
        while not self._append_if_untouched(path, rows):
            path = self._new_file()

    def _append_if_untouched(self, path: Path, rows: str) -> bool:
        """Append text, unless another writer has changed the file. Return whether it did."""
        try:
            file = path.open("r+b")
        except FileNotFoundError:
            return False
        with file, FileLock(file):
            if not self._is_untouched(path):
                return False
            self._attempted = self._bytes + len(rows)
            try:
                file.seek(self._bytes)
                file.write(rows.encode())
                file.flush()
            except OSError:
                with contextlib.suppress(OSError):
                    os.truncate(path, self._bytes)
                raise
        vars(self).update(_bytes=self._attempted, unwritten="")
        return True

    def _new_file(self) -> Path:
        inherited = self._bytes if self.path and _size(self.path) >= self._bytes else 0
        path = claim(self.wanted)
        try:
            with path.open("ab") as file:
                if self.path and inherited:
                    with self.path.open("rb") as earlier:
                        while piece := earlier.read(min(inherited - file.tell(), 1 << 20)):
                            file.write(piece)
                else:
                    file.write(self._header)
            vars(self).update(path=path, _owner=os.getpid(), _bytes=_size(path), _attempted=0)
        except BaseException:
            if path != self.path:
                path.unlink()
            raise
        return path


def rows_of(races: Races, handovers: Sequence[int] | Indices | None = None) -> list[LogRow]:
    flags = [0] * len(races.sizes) if handovers is None else handovers
    pairs = zip(flags, races.lists(), strict=True)
    return [LogRow(steps.HANDOVER if flag else steps.RACE, seats) for flag, seats in pairs]


def tail_checksum(path: Path, end: int) -> int:
    """Return a checksum of the bytes before `end`, by which a checkpoint recognises its log."""
    with path.open("rb") as file:
        start = file.seek(max(end - _CHECKED_BYTES, 0))
        return zlib.crc32(file.read(end - start))


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return -1
