"""Printing. Results go to standard output and all else to standard error, never as markup."""

import contextlib
import json
import time
from collections.abc import Callable, Iterator
from typing import Any

import rich.box
import rich.progress
import rich.table
from rich.console import Console
from rich.text import Text

from honeyjar_env.analysis.verdict import Explanation
from honeyjar_env.base.text import printable
from honeyjar_env.report.text import TextTable, criteria_table, order_lines

_PLAIN: dict[str, Any] = {"markup": False, "highlight": False, "emoji": False}
_errors = Console(stderr=True, **_PLAIN)
_LINE_SECONDS = 2.0  # between progress lines, when they cannot overwrite each other


def results_console() -> Console:
    """Return the console for results, on which tables keep their natural width in a pipe."""
    console = Console(**_PLAIN)
    return console if console.is_terminal else Console(width=10_000, **_PLAIN)


def say(line: str) -> None:
    _errors.print(printable(line), soft_wrap=True)


def show(line: str = "", style: str = "") -> None:
    results_console().print(Text(printable(line), style))


def drawn(table: TextTable) -> rich.table.Table:
    result = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, name in enumerate(table.header):
        left = place < table.labels or name == "trend"
        result.add_column(Text(name), justify="left" if left else "right", overflow="fold")
    for row in table.rows:
        result.add_row(*map(Text, row))
    return result


def show_table(table: TextTable) -> None:
    show()
    results_console().print(drawn(table))
    if table.caption:
        show(table.caption, "dim")


def show_findings(explanation: Explanation) -> None:
    show()
    show(f"Verdict: {explanation.verdict}", "bold")
    for line in str(explanation).split("\n"):
        show(line)


def show_explanation(explanation: Explanation) -> None:
    show_findings(explanation)
    for line in order_lines(explanation):
        show(line)
    show_table(criteria_table(explanation.criteria))


def show_json(content: Any) -> None:
    print(json.dumps(content, allow_nan=False))


@contextlib.contextmanager
def progress(unit: str) -> Iterator[Callable[..., None]]:
    """Yield `update(done, total, note="")`, which draws a bar or prints occasional lines."""
    columns = (
        rich.progress.BarColumn(12),
        rich.progress.TextColumn("{task.completed:,}/{task.total:,} " + unit),
        rich.progress.TextColumn("{task.description}", markup=False),
    )
    bar = rich.progress.Progress(*columns, console=_errors, redirect_stdout=False)
    tasks: list[rich.progress.TaskID] = []
    next_line = 0.0

    def update(done: int, total: int, note: str = "") -> None:
        nonlocal next_line
        if _errors.is_terminal:
            if not tasks:
                bar.start()
                tasks.append(bar.add_task(note, total=total))
            bar.update(tasks[0], completed=done, total=total, description=note)
        elif done == total or time.monotonic() >= next_line:
            next_line = time.monotonic() + _LINE_SECONDS
            say(f"{done:,}/{total:,} {unit} {note}".strip())

    try:
        yield update
    finally:
        if tasks:
            bar.stop()
