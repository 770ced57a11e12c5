"""Pickles carry objects between processes of one release. They are no stored format."""

from typing import Any

from honeyjar_env.base.checks import InputError
from honeyjar_env.base.version import VERSION

_MARK = "_pickled_by"


class SameRelease:
    """Refuses a pickle of another release as it loads, since its attributes would not fit."""

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), _MARK: VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get(_MARK) != VERSION:
            raise foreign_pickle(type(self))
        vars(self).update(state)
        del vars(self)[_MARK]


def foreign_pickle(kind: type) -> InputError:
    return InputError(
        f"This {kind.__name__} was pickled by another release of honeyjar-env, and pickles are no "
        "stored format. Load it with that release. To carry scores over, use state_dict() or a log."
    )
