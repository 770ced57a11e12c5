"""One file inside gzip, bz2, xz or zip."""

import bz2
import contextlib
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePath
from typing import IO, Any

from honeyjar_env.base.errors import InputError, listing

MAX_UNPACKED = 1 << 30  # bytes
_STREAMS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)


@contextlib.contextmanager
def unpacked(file: IO[bytes], name: str) -> Iterator[tuple[IO[bytes], str]]:
    """Yield the file inside an archive, or else the file itself, with its name's suffix."""
    with tempfile.TemporaryFile() as copy:
        try:
            inner, name = _inner(file, name)
            while inner and (piece := inner.read(1 << 20)):
                if copy.tell() + len(piece) > MAX_UNPACKED:
                    raise InputError(
                        f"The file unpacks to over {MAX_UNPACKED >> 30} GiB: unpack it."
                    )
                copy.write(piece)
        except _DAMAGE as error:
            raise InputError(f"Cannot unpack the file ({error}): pack it again.") from None
        result = copy if inner else file
        result.seek(0)
        yield result, PurePath(name).suffix.lower()


def _inner(file: IO[bytes], name: str) -> tuple[IO[bytes] | None, str]:
    magic = file.read(10)
    file.seek(0)
    for mark, open_stream in _STREAMS.items():
        if re.match(mark, magic):
            return open_stream(file), PurePath(name).stem
    if not magic.startswith(b"PK\3\4") or not zipfile.is_zipfile(file):
        return None, name
    archive = zipfile.ZipFile(file)
    members = [m for m in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", m)]
    if "[Content_Types].xml" in members:  # a workbook
        return None, name
    if len(members) != 1:
        raise InputError(
            f"The archive holds {listing(members, 5) or 'nothing'}: pack one file only."
        )
    return archive.open(members[0]), members[0]
