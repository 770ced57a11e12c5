"""The errors and warnings that users see, and the pieces of their messages."""

import difflib
import importlib
import inspect
import warnings
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """An option, an action or a file that cannot be used as it is. It is a `ValueError`.

    Its message names the cause and the fix, and nothing has changed when it is raised.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> try:
        ...     parallel_env(n_agents=1)
        ... except InputError as error:
        ...     print("n_agents" in str(error))
        True
    """


class OrderError(RuntimeError):
    """A call made at the wrong moment, such as a step before any reset. It is a `RuntimeError`.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> try:
        ...     parallel_env(n_agents=2).step({"agent_0": 1, "agent_1": 0})
        ... except OrderError as error:
        ...     print("reset" in str(error))
        True
    """


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join the items into a short, comma-separated list for a message."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(word[:60] for word in words[:most]) + more


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 race" or "2 races"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return a sentence that suggests the closest known word, or "" if none is close."""
    close = difflib.get_close_matches(str(word), list(known), 1)
    return f" Did you mean {close[0]!r}?" if close else ""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional library, or raise an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f'This needs {module}. In your clone of honeyjar-env run: pip install ".[{extra}]" '
            f"(the extra honeyjar-env[{extra}])."
        ) from error


def warn_user(text: str) -> None:
    """Issue a warning that points at the first stack frame outside this package."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "honeyjar_env":
        frame = frame.f_back
        level += 1
    warnings.warn(text, stacklevel=level)
