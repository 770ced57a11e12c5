"""A cache for the cells of a long file."""

from collections.abc import Callable
from typing import Any, TypeVar

Meaning = TypeVar("Meaning")
_MOST = 100_000


class Memo(dict[Any, Meaning]):
    """A dict that computes missing values with a function, and empties itself when it is full."""

    def __init__(self, function: Callable[[Any], Meaning]) -> None:
        self._function = function

    def __missing__(self, cell: Any) -> Meaning:
        if len(self) > _MOST:
            self.clear()
        self[cell] = meaning = self._function(cell)
        return meaning
