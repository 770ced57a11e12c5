"""Arrays parked in a temporary file, so that a log of any length needs little memory."""

import tempfile
import weakref
from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray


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
