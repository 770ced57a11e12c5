"""Appends steps to logs that can be read while they grow, without ever stopping the training."""

import contextlib
import copy
import math
import os
import shutil
import time
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice, product
from pathlib import Path
from typing import Any, Self

from honeyjar_env.base.errors import InputError, warn_user
from honeyjar_env.base.files import PathLike, atomic, create_unused, lock, writable
from honeyjar_env.logs.format import (
    ALL_WANTED,
    DEFAULT_NAME,
    END,
    EVENTS,
    GAP,
    MAX_OWN_LINE,
    RESTART,
    ROLLBACK,
    Header,
    is_own,
)
from honeyjar_env.logs.read import OwnLog
from honeyjar_env.metrics import steps
from honeyjar_env.metrics.series import Series, window_scope
from honeyjar_env.metrics.steps import StepBatch, StepRecord

_WRITE_BYTES = os.O_WRONLY | getattr(os, "O_BINARY", 0)
_CHECKED_BYTES = 4096
_TURN_ENDED = "\n"  # an empty line, which CSV readers and earlier releases pass over
_MARKER = StepRecord(steps.NO_STEP, wanted=(), total_reward=math.nan)  # in a row that is no step


class LogWriter:
    """A writer that turns one game's steps into rows, and appends them at each `flush`.

    The file is made at the first flush, under the first name that is free. A copy of a writer,
    whether pickled or forked, makes a file of its own that starts with the races so far. If a write
    fails, the file is left as it was before.
    """

    def __init__(self, path: PathLike, header: Header, warn: bool = True) -> None:
        wanted = writable(path)
        has_file_suffix = wanted.suffix[1:].isalpha()  # unlike a folder such as lr0.001
        is_folder = wanted.is_dir() or not (has_file_suffix or wanted.is_file())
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
        self._shows_gap = False
        self.is_in_a_turn = False  # whether a reader would take the last turn to go on

    def use_header(self, header: Header) -> None:
        """Write the rows from now on in the form that this header describes."""
        self.header = header
        self._header = header.text().encode()

    @property
    def is_ours(self) -> bool:
        """Whether this process may write to the file, which a copy of the writer may not."""
        return self._owner == os.getpid()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_owner": None}

    def queue(self, rows: Iterable[StepRecord], batch: int | None = None) -> None:
        """Queue all the rows, or none if interrupted. A batch that was queued is ignored."""
        if batch is not None and batch <= self.batch:
            return
        lines = [self.unwritten]
        match = self.match
        race = self.race
        is_in_a_turn = self.is_in_a_turn
        for step in rows:
            kind = step.kind
            end = step.end
            if kind >= (steps.IDLE if self._has_steps else steps.RACE):
                lines.append(self._line(match, race, EVENTS[kind], step))
                race += 1
                is_in_a_turn = self.header.merge_repeats and len(step.winners) > 0
            if end == steps.TURN and self._has_breaks and race > 0:
                lines.append(self._line(match, race, EVENTS[steps.NO_STEP]))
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

    def restart(self) -> None:
        """Queue a restart line, after which the earlier matches in the file no longer count."""
        self.queue([StepRecord(steps.NO_STEP, end=steps.DROPPED)])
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
            if all(first_lines) and not self.is_unstarted(path):  # the file keeps its version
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

    def claim_for_a_copy(self) -> None:
        """Add half a line to the file, so that any other writer leaves it to `repeat`."""
        with self.start().open("ab") as file:
            file.write(b" ")
        self._attempted = self._bytes + 1

    def add_rewards_column(self) -> None:
        """Go on in an earlier run's log with a column of rewards, under a new line of names."""
        self.use_header(self.header._replace(has_rewards=True))
        self.unwritten += self._header.decode().splitlines(keepends=True)[1]

    def mark_gap(self, has_gap: bool) -> None:
        """Say in the file whether it lacks rows. That needs no room, since it overwrites text."""
        if self.path and self.is_ours and has_gap != self._shows_gap:
            columns = self._header.splitlines()[1]
            with self.path.open("r+b") as file:
                file.seek(len(file.readline()))
                file.write(GAP.encode() if has_gap else columns[: len(GAP)])
            self._shows_gap = has_gap

    def repeat(self, kept: Sequence[tuple[int, int, bool]]) -> None:
        """Copy the given (match, races, is_finished) matches to the end of the log, as new matches.

        The file is replaced in one step: a run killed meanwhile finds it as it was.
        """
        self.queue([StepRecord(steps.NO_STEP, end=steps.DROPPED)])
        finished = [match for match, _, is_finished in kept if is_finished]
        has_races = any(races for _, races, _ in kept)
        path = self.start()
        with atomic(path) as draft, path.open("rb") as file:
            shutil.copyfileobj(file, draft)
            draft.truncate(draft.seek(self._bytes))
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
        headers = (
            self.header._replace(has_rewards=a, wins_by_reward=b).with_amounts(c)
            for a, b, c in product((False, True), repeat=3)
        )
        forms = [header.text().encode() for header in headers]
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
        if self.path is None or not self.is_ours:
            return self._new_file()
        return self.path if self._is_untouched(_size(self.path)) else self._new_file()

    def _is_untouched(self, size: int) -> bool:
        return self._bytes <= size <= max(self._bytes, self._attempted)

    def _line(self, match: int, race: int, event: str, step: StepRecord = _MARKER) -> str:
        line = f"{match},{race},{self._cell(step.winners)}"
        if self._has_events:
            line += f",{event}"
        if self._has_steps:
            askers = None if step.wanted is None else {*step.wanted, *step.winners}
            is_everyone = askers is None or len(askers) == len(self._labels)
            line += f",{ALL_WANTED if is_everyone else self._cell(askers or ())}"
        if self.header.has_rewards:
            reward = float(step.reward_in_total())
            line += f",{reward!r}" if math.isfinite(reward) else ","
        if self.header.has_amounts:
            amounts = step.amounts or ()
            line += "," + " ".join([repr(float(amounts[seat])) for seat in sorted(step.winners)])
        return line + "\n"

    def _cell(self, seats: Collection[int]) -> str:
        return "+".join([self._labels[seat] for seat in sorted(seats)])

    def _append(self, rows: str) -> None:
        """Append text to the file. After an interruption, it rewrites the same bytes in place."""
        path = self.path if self.path and self.is_ours else self._new_file()
        while not self._append_if_untouched(path, rows):
            path = self._new_file()

    def _append_if_untouched(self, path: Path, rows: str) -> bool:
        """Append text, unless another writer has changed the file. Return whether it did."""
        try:
            file = os.open(path, _WRITE_BYTES)  # a file object would double the cost of a row
        except FileNotFoundError:
            return False
        try:
            try:
                lock(file, True)
                return self._write_at_the_end(file, rows)
            finally:
                lock(file, False)
        finally:  # which also frees the lock, if a signal came just before that
            os.close(file)

    def _write_at_the_end(self, file: int, rows: str) -> bool:
        size = os.lseek(file, 0, os.SEEK_END)
        if not self._is_untouched(size):
            return False
        self._attempted = self._bytes + len(rows)
        if size > self._bytes:
            os.lseek(file, self._bytes, os.SEEK_SET)
        rest = rows.encode()
        try:
            while rest:
                rest = rest[os.write(file, rest) :]
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(file, self._bytes)
            raise
        vars(self).update(_bytes=self._attempted, unwritten="")
        return True

    def _new_file(self) -> Path:
        inherited = self._bytes if self.path and _size(self.path) >= self._bytes else 0
        path = create_unused(self.wanted)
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


def write_log(path: Path, series: Series) -> None:
    """Write a finished series of our game to a new log."""
    writer = LogWriter(path, Header(series.scorer, series.game))
    for races in series.chunks():
        writer.queue(StepBatch.of_races(races).records()[0])
        writer.flush()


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


_MOST_UNWRITTEN = 4_000_000  # characters of one log's rows that wait for a failed write
_SECONDS = 1.0  # between writes of many games
_SHARE_OF_TIME = 0.1  # that writing by the clock may take


class LogFiles:
    """The logs of a tracker, with one writer for each game."""

    is_dry = False  # whether this is a `dry_copy`

    def __init__(self, log_to: PathLike, header: Header, games: int, resuming: bool) -> None:
        self.writers = [
            LogWriter(log_to, header, warn=game == 0 and not resuming) for game in range(games)
        ]
        self.failed = False  # for good, after too many rows have waited
        self.is_failing = False  # whether rows wait for a write that has failed
        self._keeps_rewards = header.has_rewards
        self._log_to = Path(log_to).expanduser().absolute()
        self._header = header
        self._due = 0.0  # the first races make the files at once

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"is_dry": False, "_due": 0.0}

    def dry_copy(self) -> Self:
        """Return a copy that queues rows and gives bookmarks, but writes nothing."""
        clone = copy.copy(self)
        clone.writers = list(map(copy.copy, self.writers))
        clone.is_dry = True
        return clone

    def leave_out_rewards(self) -> None:
        """Write the logs that have no file yet without a column of rewards."""
        self._keeps_rewards = False
        for writer in self.writers:
            if writer.path is None and not writer.header.has_amounts:
                writer.use_header(writer.header._replace(has_rewards=False))

    @property
    def has_rows(self) -> bool:
        return any(writer.match or writer.race for writer in self.writers)

    def use_amounts(self, has_amounts: bool) -> None:
        """Give logs that have no rows yet a column of amounts, or take it away."""
        self._header = self._header.with_amounts(has_amounts)
        with self.guarded() as writers:
            for writer in writers:
                writer.use_header(writer.header.with_amounts(has_amounts))
                if writer.is_ours and writer.path and writer.is_unstarted(writer.path):
                    writer.continue_in(writer.path, 0, 0)  # which writes the header anew

    def leave_out_doubt(self) -> None:
        """Write the logs that have no file yet without a mark that their winners need checking."""
        self._header = self._header._replace(wins_by_reward=False)
        for writer in self.writers:
            if writer.path is None:
                writer.use_header(writer.header._replace(wins_by_reward=False))

    @property
    def marks_doubt(self) -> bool:
        return self._header.wins_by_reward

    def queue(self, number: int, batch: StepBatch, records: Sequence[StepRecord] = ()) -> None:
        """Queue the rows of a counted batch. If it is of one game, its `records` save time."""
        if self.failed:
            return
        rows = {0: _as_counted(records, batch)} if records else self._rows_of(batch)
        for game in rows:
            if self._keeps_rewards and not self.writers[game].header.has_rewards:
                self.writers[game].add_rewards_column()
            self.writers[game].queue(rows[game], number)

    def _rows_of(self, batch: StepBatch) -> dict[int, list[StepRecord]]:
        """Return each game's steps that add a row or end a turn in its log."""
        has_capacity = self._header.capacity is not None
        matters = batch.kinds >= (steps.IDLE if has_capacity else steps.RACE)
        matters |= batch.ends > steps.NOTHING
        if self._header.merge_repeats:  # the first step of a gap ends a turn
            is_gap = (batch.kinds == steps.SKIPPED) | (batch.kinds == steps.IDLE)
            matters[0] |= is_gap[0]
            matters[1:] |= is_gap[1:] & ~is_gap[:-1]
        return batch.records(matters)

    def seconds_to_wait(self) -> float:
        """Return how long it is until the rows of many games, or of a failed write, are due."""
        return self._due - time.monotonic()

    def flush(self) -> None:
        """Write the queued rows of every game."""
        if self.failed or self.is_dry:
            return
        start = time.monotonic()
        try:
            # All files are made before any race is written, and in the order of the games. So a
            # later run can tell that missing files held nothing.
            if len(self.writers) > 1 and any(writer.unwritten for writer in self.writers):
                for writer in self.writers:
                    writer.start()
            for writer in self.writers:
                writer.flush()
            if self.is_failing:
                for writer in self.writers:
                    writer.mark_gap(False)
                self.is_failing = False
        except OSError as error:
            self._fail(error, can_retry=True)
        end = time.monotonic()
        if self.is_failing or self.writers[0].path:
            self._due = end + max(_SECONDS, (end - start) / _SHARE_OF_TIME)

    @contextlib.contextmanager
    def guarded(self) -> Iterator[list[LogWriter]]:
        """Yield the writers for a change that has no second try, and stop logging if it fails."""
        try:
            yield [] if self.failed or self.is_dry else self.writers
        except OSError as error:
            self._fail(error, can_retry=False)

    def _fail(self, error: OSError, can_retry: bool) -> None:
        """Mark the logs as incomplete, and keep their rows for another try if that is possible."""
        waiting = max(len(writer.unwritten) for writer in self.writers)
        self.failed = not can_retry or waiting > _MOST_UNWRITTEN
        for writer in self.writers:
            with contextlib.suppress(OSError):
                writer.mark_gap(True)
            if self.failed:
                writer.unwritten = ""
        is_news = self.failed or not self.is_failing
        self.is_failing = True
        if is_news:
            outlook = "It gets no more rows" if self.failed else "Its rows wait for another try"
            warn_user(
                f"Cannot write the log in {self._log_to} ({error.strerror or error}). {outlook}; "
                "training and scoring go on."
            )

    def series(self, game: int, races: int) -> Series | None:
        """Read a game's match from its log, or return None unless the log holds all its races."""
        path = self.writers[game].path
        if self.is_failing or path is None or not path.exists():
            return None
        log = self._read(path)
        match = log.match(log.reported)
        if match.races != races or match.first_race:
            return None
        series = log.reported_series(self._header.scorer)
        scope = window_scope(races, races, "race")
        if series.service:
            scope = window_scope(series.service.length, series.service.length, "step")
        series.scope = f"{series.scope or scope}, from its log"
        return series

    def _read(self, path: Path) -> OwnLog:
        if self.writers[0].is_unstarted(path):
            return OwnLog(self._header, iter(()))
        with path.open(encoding="utf-8", errors="replace") as file:
            return OwnLog(self._checked_header(path, file.readline()), file)

    def _checked_header(self, path: Path, line: str) -> Header:
        """Parse the first line of a log, and refuse the log if it is of another kind of run."""
        header = Header.parse(line) if is_own(line) else None
        if header is None or not header.describes_the_same_run(self._header):
            raise InputError(
                f"{path} is not a log of this game with these agents and scoring options: use "
                "those of the earlier run, or another log_to."
            )
        return header


def _as_counted(records: Sequence[StepRecord], batch: StepBatch) -> Iterable[StepRecord]:
    """Return the records with the kinds, ends and total rewards that counting gave them."""
    for place, step in enumerate(records):
        total = math.nan if batch.totals is None else batch.totals.item(place)
        kind = batch.kinds.item(place)
        end = batch.ends.item(place)
        yield StepRecord(kind, step.winners, None, end, step.wanted, total, amounts=step.amounts)
