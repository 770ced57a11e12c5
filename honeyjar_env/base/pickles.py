"""Checks on pickles, which carry objects between the processes of one release only."""

import functools
from typing import Any, TypeVar

from honeyjar_env.base.checks import InputError
from honeyjar_env.base.version import VERSION

_MARK = "_pickled_by"
Kind = TypeVar("Kind", bound=type)


class SameRelease:
    """A mixin that refuses to load a pickle of another release, whose attributes may differ."""

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), _MARK: VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get(_MARK) != VERSION:
            raise foreign_pickle(type(self))
        vars(self).update(state)
        del vars(self)[_MARK]


def same_fields(kind: Kind) -> Kind:
    """Make a `NamedTuple` refuse a pickle with different fields, using our own message.

    A pickle builds its tuples before the `SameRelease` object that holds them can refuse it.
    """
    make: Any = kind.__new__

    @functools.wraps(make)  # Numba reads the signature
    def checked(cls: type, *values: Any, **named: Any) -> Any:
        try:
            return make(cls, *values, **named)
        except TypeError as error:
            raise foreign_pickle(cls) from error

    kind.__new__ = staticmethod(checked)  # type: ignore[assignment]
    return kind


def foreign_pickle(kind: type) -> InputError:
    """Return the error for an object that another release has pickled."""
    return InputError(
        f"This {kind.__name__} was pickled by another release of honeyjar-env, and pickles are no "
        "stored format. Load it with that release. To carry scores over, use state_dict() or a log."
    )
