"""Appends races to a log that can be read while it grows."""

import contextlib
import os
import shutil
import zlib
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from honeyjar_env.base.files import PathLike, atomic, claim, writable
from honeyjar_env.base.warn import warn_user
from honeyjar_env.logs.header import DEFAULT_NAME, END, HANDOVER, Header
from honeyjar_env.logs.rows import MAX_OWN_LINE
from honeyjar_env.metrics.races import Indices, Races

_CHECKED_BYTES = 4096
Handovers = Sequence[int] | Indices | None  # for each race, whether it was one
Match = tuple[Sequence[Sequence[int]], Handovers]


class LogWriter:
    """Writes each race through to the system at once, so a crash loses none.

    The file is made at the first race, under the first name that is free. A copy of a writer,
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
        self._header = header.text().encode()
        self._has_events = header.has_events
        self._labels = [str(seat) for seat in range(header.scorer.n_agents)]
        self.path: Path | None = None
        self._owner: int | None = None  # the process that may append to `path`
        self._bytes = 0
        self.match = 0
        self.race = 0  # the number of the next

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_owner": None}

    def record(self, arrivals: Sequence[int], handover: bool = False) -> None:
        self._record([arrivals], [handover])

    def record_many(self, races: Races, handovers: Handovers = None) -> None:
        if len(races.sizes):
            self._record(races.lists(), handovers)

    def record_matches(self, matches: Sequence[Match]) -> None:
        """Several matches' races in one write. All but the last were played to their end."""
        rows = []
        match = self.match
        race = self.race
        for index, (races, handovers) in enumerate(matches):
            rows.append(self._rows(match, race, races, handovers))
            race += len(races)
            if index < len(matches) - 1:
                rows.append(self._end_row(match, race))
                match += 1 if race > 0 or self._has_events else 0
                race = 0
        if text := "".join(rows):
            self._append(text)
        self.match = match
        self.race = race

    def finish(self) -> None:
        """The match was played to its end. Start the next."""
        self.record_matches([([], None), ([], None)])

    def clear(self) -> None:
        """Start the next match; earlier ones stay in the file."""
        if self.race > 0:
            self.match += 1
        self.race = 0

    def continue_in(self, path: Path, match: int, races: int) -> None:
        """Go on in an earlier run's file, after so many races of its last match."""
        with path.open("r+b") as file:
            end = file.seek(0, os.SEEK_END)
            start = file.seek(max(end - MAX_OWN_LINE, 0))
            self._bytes = start + file.read().rfind(b"\n") + 1
            file.truncate(self._bytes)  # half a line is no race
            if self._bytes < len(self._header) and self.is_unstarted(path):
                file.seek(0)
                self._bytes = file.write(self._header)
        self.path = path.absolute()
        self._owner = os.getpid()
        self.match = match
        self.race = races

    def start_afresh(self) -> None:
        """Leave any file as it is. The next race makes a new one."""
        self.path = None
        self._bytes = 0
        self.match = 0
        self.race = 0

    def repeat(self, kept: Sequence[tuple[int, int, bool]]) -> None:
        """Copy (match, races, whether it is finished) as new matches, so that they come last.

        The file is replaced in one step: a run killed meanwhile finds it as it was.
        """
        self.clear()
        path = self.start()
        with atomic(path) as draft, path.open("rb") as file:
            shutil.copyfileobj(file, draft)
            for match, races, is_finished in kept:
                file.seek(0)
                prefix = b"%d," % match
                rows = (line.removeprefix(prefix) for line in file if line.startswith(prefix))
                draft.writelines(b"%d,%b" % (self.match, row) for row in islice(rows, races))
                self.race = races
                if is_finished:
                    draft.write(self._end_row(self.match, races).encode())
                    self.match += 1
                    self.race = 0
        self._bytes = _size(path)

    def is_unstarted(self, path: Path) -> bool:
        """Whether a file holds no more than this log's header, or the start of it."""
        return _size(path) <= len(self._header) and self._header.startswith(path.read_bytes())

    def bookmark(self) -> dict[str, Any]:
        """Where the log stands, for a checkpoint."""
        path = self.start()
        checksum = tail_checksum(path, self._bytes)
        place = {"match": self.match, "race": self.race}
        return {"file": path.name, "bytes": self._bytes, "checksum": checksum, **place}

    def start(self) -> Path:
        """The file, which is made if there is none, or if another writer has touched it."""
        path = self.path
        if not (path and self._owner == os.getpid() and _size(path) == self._bytes):
            self.path = path = self._new_file()
        return path

    def _record(self, races: Sequence[Sequence[int]], handovers: Handovers = None) -> None:
        self._append(self._rows(self.match, self.race, races, handovers))
        self.race += len(races)

    def _rows(
        self, match: int, first: int, races: Sequence[Sequence[int]], handovers: Handovers
    ) -> str:
        label = self._labels.__getitem__
        cells = ["+".join(map(label, race)) for race in races]
        if self._has_events:
            flags = [0] * len(cells) if handovers is None else handovers
            events = (HANDOVER if flag else "" for flag in flags)
            cells = [f"{cell},{event}" for cell, event in zip(cells, events, strict=True)]
        return "".join([f"{match},{number},{cell}\n" for number, cell in enumerate(cells, first)])

    def _end_row(self, match: int, races: int) -> str:
        """Our own game needs none: its finished matches all have the same length."""
        return f"{match},{races},,{END}\n" if self._has_events else ""

    def _append(self, rows: str) -> None:
        path = self.start()
        try:
            with path.open("ab") as file:
                file.write(rows.encode())
        except OSError:
            with contextlib.suppress(OSError):
                os.truncate(path, self._bytes)
            raise
        self._bytes += len(rows)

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
        except OSError:
            path.unlink()
            raise
        self._owner = os.getpid()
        self._bytes = _size(path)
        return path


def tail_checksum(path: Path, end: int) -> int:
    """Of the bytes just before `end`, by which a checkpoint knows its log."""
    with path.open("rb") as file:
        start = file.seek(max(end - _CHECKED_BYTES, 0))
        return zlib.crc32(file.read(end - start))


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return -1
