"""Writes a tracker's logs, without ever stopping the training, and reads them back."""

import contextlib
import copy
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from honeyjar_env.base.errors import InputError, warn_user
from honeyjar_env.base.files import PathLike
from honeyjar_env.logs.header import Header
from honeyjar_env.logs.rows import is_own
from honeyjar_env.logs.writer import LogRow, LogWriter
from honeyjar_env.metrics.series import Series, whole_match, window_scope
from honeyjar_env.reading.our_logs import OwnLog

_SECONDS = 1.0  # between writes of many games
_SHARE_OF_TIME = 0.1  # that writing by the clock may take


class LogFiles:
    """The logs of a tracker, with one writer for each game."""

    writing_process: int | None = None  # the process that flushes the logs when it exits
    _is_dry = False

    def __init__(self, log_to: PathLike, header: Header, games: int, resuming: bool) -> None:
        self.writers = [
            LogWriter(log_to, header, warn=game == 0 and not resuming) for game in range(games)
        ]
        self.failed = False
        self._log_to = Path(log_to).expanduser().absolute()
        self._header = header
        self._due = 0.0  # the first races make the files at once

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"writing_process": None, "_is_dry": False, "_due": 0.0}

    def dry_copy(self) -> Self:
        """Return a copy that queues rows and gives bookmarks, but writes nothing."""
        clone = copy.copy(self)
        clone.writers = list(map(copy.copy, self.writers))
        clone._is_dry = True
        return clone

    def leave_out_rewards(self) -> None:
        """Write the logs that have no file yet without a column of rewards."""
        for writer in self.writers:
            if writer.path is None and writer.header.has_rewards:
                writer.use_header(writer.header._replace(has_rewards=False))

    def queue(self, batch: int, rows: Mapping[int, list[LogRow]]) -> None:
        """Queue each game's rows of one batch for writing."""
        for game in () if self.failed else rows:
            self.writers[game].queue(rows[game], batch)

    def is_time_to_write(self) -> bool:
        """Return whether it is time to write the queued rows of many games."""
        return time.monotonic() > self._due

    def flush(self) -> None:
        """Write the queued rows of every game."""
        start = time.monotonic()
        with self.guarded() as writers:
            waiting = [writer for writer in writers if writer.unwritten]
            # All files are made before any race is written, and in the order of the games. So a
            # later run can tell that missing files held nothing.
            if waiting and len(writers) > 1:
                for writer in writers:
                    writer.start()
            for writer in waiting:
                writer.flush()
        end = time.monotonic()
        if self.failed or self.writers[0].path:
            self._due = end + max(_SECONDS, (end - start) / _SHARE_OF_TIME)

    @contextlib.contextmanager
    def guarded(self) -> Iterator[list[LogWriter]]:
        """Yield the writers, and stop logging if one fails, since a gap would give wrong scores."""
        try:
            yield [] if self.failed or self._is_dry else self.writers
        except OSError as error:
            self.failed = True
            warn_user(
                f"Cannot write the log in {self._log_to} ({error.strerror or error}). It keeps the "
                "races so far, and gets no more; training and scoring go on."
            )

    def series(self, game: int, races: int) -> Series | None:
        """Read a game's match from its log, or return None unless the log holds all its races."""
        path = self.writers[game].path
        if self.failed or path is None or not path.exists():
            return None
        log = self._read(path)
        match = log.match(log.reported)
        if match.races != races or match.first_race:
            return None
        series = log.reported_series(self._header.scorer)
        scope = whole_match(races)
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


def check_writable(path: Path) -> None:
    """Refuse to go on in an earlier log if it cannot be written."""
    if not os.access(path, os.R_OK | os.W_OK):
        raise InputError(
            f"Cannot go on in the log {path}, because it is read-only: make it writable, or use "
            "another log_to."
        )
