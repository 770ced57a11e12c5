"""Appends races to a log that can be read while it grows."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from honeyjar_env.base.files import PathLike, claim, writable
from honeyjar_env.logs.header import DEFAULT_NAME, Header
from honeyjar_env.metrics.races import Races


class LogWriter:
    """Writes each race through to the system at once, so a crash loses none.

    The file is made at the first race, under the first name that is free. A copy of a writer,
    whether pickled or forked, makes a file of its own that starts with the races so far.
    """

    def __init__(self, path: PathLike, header: Header) -> None:
        wanted = writable(path)
        is_folder = wanted.is_dir() or not wanted.suffix
        self._wanted = writable(wanted / DEFAULT_NAME) if is_folder else wanted
        if not is_folder and wanted.exists():
            warnings.warn(f"{path} exists and is kept: logging to a numbered name.", stacklevel=4)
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

    def _append(self, races: Sequence[Sequence[int]]) -> None:
        label = self._labels.__getitem__
        rows = "".join(
            f"{self._match},{number},{'+'.join(map(label, race))}\n"
            for number, race in enumerate(races, self._race)
        )
        if self._owner != os.getpid() or self.path is None or not self.path.exists():
            self.path = self._start_file()
        with self.path.open("ab") as file:
            file.write(rows.encode())
        self._bytes += len(rows)
        self._race += len(races)

    def _start_file(self) -> Path:
        inherited = self._bytes if self.path and self.path.exists() else 0
        path = claim(self._wanted)
        with path.open("ab") as file:
            if self.path and inherited:
                with self.path.open("rb") as earlier:
                    while piece := earlier.read(min(inherited - file.tell(), 1 << 20)):
                        file.write(piece)
            else:
                file.write(self._header)
            self._owner, self._bytes = os.getpid(), file.tell()
        return path
