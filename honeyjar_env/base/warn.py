"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import warnings


def warn_user(text: str) -> None:
    """Issue a warning that points at the first stack frame outside this package."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "honeyjar_env":
        frame = frame.f_back
        level += 1
    warnings.warn(text, stacklevel=level)
