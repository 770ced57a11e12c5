"""A lock for objects that are copied and pickled."""

import threading
from typing import Self


class Lock:
    """Use `with lock.held:`. A copy is a new lock, and is free."""

    def __init__(self) -> None:
        self.held = threading.RLock()

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()
