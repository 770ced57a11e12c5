"""Writing results without ever replacing a file, or leaving half of one."""

import contextlib
import os
import re
import secrets
import sys
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.errors import InputError

if sys.platform != "win32":
    import fcntl

PathLike = str | os.PathLike[str]
_DRAFT = ".honeyjar-draft"  # the suffix of temporary files, which a killed writer may leave
_last_claimed: dict[Path, int] = {}  # saves each of many games from trying every name


def writable(path: PathLike) -> Path:
    """Return the absolute path after checking that it is writable, without creating it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a path to write to; got {path!r}.")
    full = Path(path).expanduser().absolute()
    try:
        folder = next(parent for parent in full.parents if os.path.exists(parent))
        for name in full.relative_to(folder).parts:
            _look_at(folder / name)
        _look_at(full)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write {str(path)[:200]}: {cause}. Choose another path.") from None
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"Cannot write {path}: {folder} is no writable folder. Choose another.")
    return full


def _look_at(path: Path) -> None:
    """Raise the system's error if a path cannot exist, for example because it is too long."""
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        path.stat()


def unused_file(path: PathLike) -> Path:
    """Return the absolute path after checking that no file exists there."""
    full = writable(path)
    if os.path.lexists(full):
        raise InputError(f"{path} already exists: choose another name, or move it away.")
    return full


def unused_folder(path: PathLike) -> Path:
    """Return the absolute path after checking that the folder is new or empty."""
    full = writable(Path(path) / "results").parent
    if full.exists() and any(entry.suffix != _DRAFT for entry in full.iterdir()):
        raise InputError(f"{path} is not empty: choose a new folder, so that no result is lost.")
    return full


def create_unused(path: Path) -> Path:
    """Create and return `path`, or the first free one of `name-1.csv`, `name-2.csv` and so on."""
    path.parent.mkdir(parents=True, exist_ok=True)
    number = _last_claimed.get(path, 0)
    if not _numbered(path, number).exists():  # the files have been moved away since
        number = 0
    while True:
        try:
            _numbered(path, number).touch(exist_ok=False)
        except FileExistsError:
            number += 1
        else:
            _last_claimed[path] = number
            return _numbered(path, number)


def is_named_after(path: Path, wanted: Path) -> bool:
    """Return whether `path` is `wanted` or one of the numbered names of `create_unused`."""
    name = f"{re.escape(wanted.stem)}(-[1-9][0-9]*)?{re.escape(wanted.suffix)}"
    return path.parent == wanted.parent and re.fullmatch(name, path.name) is not None


def _numbered(path: Path, number: int) -> Path:
    return path.with_stem(f"{path.stem}-{number}") if number else path


@contextlib.contextmanager
def locked(path: Path) -> Iterator[IO[bytes]]:
    """Open and lock the file that has this path, even if it is replaced during the wait."""
    while True:
        with path.open("r+b") as file, _holding_lock(file.fileno()):
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                yield file
                return


@contextlib.contextmanager
def folder_locked(folder: Path) -> Iterator[None]:
    """Lock a folder against other processes that do the same, where the system can."""
    if sys.platform == "win32":
        yield
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with _holding_lock(descriptor):
            yield
    finally:
        os.close(descriptor)


def file_version(path: Path) -> tuple[int, int]:
    """Return a value that changes when a file grows or is replaced."""
    status = path.stat()
    return status.st_ino, status.st_size


def lock(descriptor: int, is_held: bool) -> None:
    """Take or release a lock for which other processes wait, if the system has such locks.

    Closing the file would not release it if the process has forked meanwhile.
    """
    if sys.platform != "win32":
        try:  # noqa: SIM105  # each row of a log pays for this twice
            fcntl.flock(descriptor, fcntl.LOCK_EX if is_held else fcntl.LOCK_UN)
        except OSError:
            pass


@contextlib.contextmanager
def _holding_lock(descriptor: int) -> Iterator[None]:
    lock(descriptor, True)
    try:
        yield
    finally:
        lock(descriptor, False)


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Open a temporary file, and rename it to `path` once it is completely written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(8)}{_DRAFT}")
    try:
        with draft.open("xb") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode(errors="replace"))


class Spool:
    """A store of flat arrays by key, which moves to a temporary file once it is large.

    Each piece is a tuple of arrays, one for each of `dtypes`.
    """

    def __init__(self, *dtypes: Any) -> None:
        self._dtypes = [np.dtype(dtype) for dtype in dtypes]
        self._file = tempfile.SpooledTemporaryFile(1 << 22)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._pieces: dict[Hashable, list[tuple[int, ...]]] = defaultdict(list)

    def add(self, key: Hashable, *arrays: NDArray[Any]) -> None:
        self._pieces[key].append((self._file.seek(0, 2), *(array.nbytes for array in arrays)))
        self._file.writelines(array.tobytes() for array in arrays)

    def pieces(self, key: Hashable) -> Iterator[list[NDArray[Any]]]:
        for offset, *sizes in self._pieces[key]:
            self._file.seek(offset)
            parts = zip(sizes, self._dtypes, strict=True)
            yield [np.frombuffer(self._file.read(size), dtype).copy() for size, dtype in parts]
