"""This release's version, and the check that a pickle is loaded by the release that made it."""

from typing import Any

from honeyjar_env.base.errors import InputError

VERSION = "0.7.0"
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
