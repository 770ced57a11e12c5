"""A lock for objects that are copied and pickled."""

import threading
from typing import Self


class Lock:
    """A reentrant lock, used as `with lock.held:`. Copying it gives a new, unlocked lock."""

    def __init__(self) -> None:
        self.held = threading.RLock()

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()
