"""A cache for the cells of a long file."""

from collections.abc import Callable
from typing import Any, TypeVar

Meaning = TypeVar("Meaning")
_MOST = 100_000


class Memo(dict[Any, Meaning]):
    """Works out each distinct cell once. It forgets when full, so that memory stays flat."""

    def __init__(self, function: Callable[[Any], Meaning]) -> None:
        self._function = function

    def __missing__(self, cell: Any) -> Meaning:
        if len(self) > _MOST:
            self.clear()
        self[cell] = meaning = self._function(cell)
        return meaning
