"""Appends races to a log that can be read while it grows."""

import contextlib
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from honeyjar_env.base.files import PathLike, claim, writable
from honeyjar_env.logs.header import DEFAULT_NAME, Header
from honeyjar_env.logs.rows import MAX_OWN_LINE
from honeyjar_env.metrics.races import Races


class LogWriter:
    """Writes each race through to the system at once, so a crash loses none.

    The file is made at the first race, under the first name that is free. A copy of a writer,
    whether pickled or forked, makes a file of its own that starts with the races so far. If a write
    fails, the file is left as it was before.
    """

    def __init__(self, path: PathLike, header: Header, warn: bool = True) -> None:
        wanted = writable(path)
        is_folder = wanted.is_dir() or not wanted.suffix
        self._wanted = writable(wanted / DEFAULT_NAME) if is_folder else wanted
        if warn and not is_folder and wanted.exists():
            warnings.warn(f"{path} exists and is kept: logging to a numbered name.", stacklevel=5)
        self._header = header.text().encode()
        self._labels = [str(seat) for seat in range(header.scorer.n_agents)]
        self.path: Path | None = None
        self._owner: int | None = None  # the process that may append to `path`
        self._bytes = self._match = self._race = 0

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_owner": None}

    def record(self, arrivals: Sequence[int]) -> None:
        self._append([arrivals])

    def record_many(self, races: Races) -> None:
        if len(races.sizes):
            self._append(races.lists())

    def clear(self) -> None:
        """Start the next match; earlier ones stay in the file."""
        self._match, self._race = self._match + (self._race > 0), 0

    def continue_in(self, path: Path, match: int, races: int) -> None:
        """Go on in an earlier run's file, after so many races of its last match."""
        with path.open("r+b") as file:
            end = file.seek(0, os.SEEK_END)
            start = file.seek(max(end - MAX_OWN_LINE, 0))
            self._bytes = start + file.read().rfind(b"\n") + 1
            file.truncate(self._bytes)  # half a line is no race
        self.path, self._owner, self._match, self._race = path.absolute(), os.getpid(), match, races

    def start(self) -> Path:
        """The file, which is made if there is none, or if another writer has touched it."""
        path = self.path
        if not (path and self._owner == os.getpid() and _size(path) == self._bytes):
            self.path = path = self._new_file()
        return path

    def _append(self, races: Sequence[Sequence[int]]) -> None:
        label = self._labels.__getitem__
        rows = "".join(
            f"{self._match},{number},{'+'.join(map(label, race))}\n"
            for number, race in enumerate(races, self._race)
        )
        path = self.start()
        try:
            with path.open("ab") as file:
                file.write(rows.encode())
        except OSError:
            with contextlib.suppress(OSError):
                os.truncate(path, self._bytes)
            raise
        self._bytes += len(rows)
        self._race += len(races)

    def _new_file(self) -> Path:
        inherited = self._bytes if self.path and _size(self.path) >= self._bytes else 0
        path = claim(self._wanted)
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
        self._owner, self._bytes = os.getpid(), _size(path)
        return path


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return -1
