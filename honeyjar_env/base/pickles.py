"""Checks on pickles, which carry objects between the processes of one release only."""

import threading
from typing import Any, Self

from honeyjar_env.base.errors import InputError
from honeyjar_env.base.version import VERSION

_MARK = "_pickled_by"


class SameRelease:
    """A mixin that refuses to load a pickle of another release, whose attributes may differ."""

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), _MARK: VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get(_MARK) != VERSION:
            raise InputError(
                f"This {type(self).__name__} was pickled by another release of honeyjar-env, and "
                "pickles are no stored format. Load it with that release. To carry scores over, "
                "use state_dict() or a log."
            )
        vars(self).update(state)
        del vars(self)[_MARK]


class Lock:
    """A reentrant lock, used as `with lock.held:`. Copying it gives a new, unlocked lock."""

    def __init__(self) -> None:
        self.held = threading.RLock()

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()
