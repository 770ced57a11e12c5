"""Stands in for a signal: calls a function between two lines of the package's code."""

import contextlib
import linecache
import sys


class Interrupt(BaseException):
    """As `KeyboardInterrupt`, which pytest would take for the user's."""


def interrupt():
    raise Interrupt


def is_safe_to_raise(frame):
    """Python looks for no signal at a `try`, as it leaves a `with` block, or before a store."""
    line = linecache.getline(frame.f_code.co_filename, frame.f_lineno).strip()
    return not line.startswith(("try:", "with ", "self._is_busy = False"))


@contextlib.contextmanager
def at_line(number, handler):
    """Calls `handler` once, before so many lines have run. Yields a list that then has an item."""
    called = []
    lines = 0

    def on_line(frame, event, _):
        nonlocal lines
        if event == "line" and not called and is_safe_to_raise(frame):
            lines += 1
            if lines > number:
                called.append(frame.f_code.co_name)
                handler()
        return on_line

    def on_call(frame, *_):
        is_ours = (frame.f_globals.get("__name__") or "").startswith("honeyjar_env")
        return on_line if is_ours and not called else None

    before = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield called
    except Interrupt:
        pass
    finally:
        sys.settrace(before)
