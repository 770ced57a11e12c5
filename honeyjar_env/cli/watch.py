"""`honeyjar watch`."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.columns import Columns
from rich.console import Group
from rich.live import Live
from rich.text import Text

from honeyjar_env.base.checks import check_float, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.text import printable
from honeyjar_env.cli import output
from honeyjar_env.cli.flags import flag
from honeyjar_env.logs.folders import logs_in
from honeyjar_env.metrics.scores import mean_scores
from honeyjar_env.report import live
from honeyjar_env.report.text import games_table
from honeyjar_env.tracking.watch import MAX_WATCHED, Follower

_SHOWN_AGENTS = 10
_LINES_PER_LOG = 9


def watch(
    path: Annotated[Path, typer.Argument(help="A monitor's log, or a folder of them.")],
    window: Annotated[
        int | None, flag("How many races count as recent; by default 1,000, or 10 n if more.")
    ] = None,
    interval: Annotated[float, flag("The seconds between checks of the logs.")] = 1.0,
    once: Annotated[bool, flag("Print the scores once and exit.", "--once")] = False,
) -> None:
    """Follow the logs of a run in another process, until Ctrl-C.

    Each file is scored on its own. Off a terminal it prints a line whenever a file has grown.
    """
    if window is not None:
        check_int("--window", window, 1, MAX_WATCHED)
    check_float("--interval", interval, 0.01, 3600)
    if not (path.is_file() or logs_in(path)):
        if once:
            raise InputError(f"There is no honeyjar log at {path}: pass a monitor's log_to.")
        output.say(f"Waiting for a log at {path}; Ctrl-C leaves.")
    console = output.results_console()
    looks = _looks(path, window, None if once else interval)
    with contextlib.suppress(KeyboardInterrupt):
        if console.is_terminal:
            with Live(console=console, auto_refresh=False) as screen:
                for followers, _ in looks:
                    screen.update(_screen(followers, *console.size), refresh=True)
            return
        for followers, grown in looks:
            for name in grown:
                if (tracker := followers[name].tracker) and tracker.races:
                    print(live.plain_line(name, followers[name], tracker), flush=True)


def _looks(
    path: Path, window: int | None, interval: float | None
) -> Iterator[tuple[dict[str, Follower], list[str]]]:
    """Poll the logs repeatedly, yielding all the followers and the names of those that grew."""
    followers: dict[str, Follower] = {}
    while True:
        for file in [path] if path.is_file() else logs_in(path):
            name = path.name if file == path else str(file.relative_to(path))
            followers[name] = followers.get(name) or Follower(file, window)
        yield followers, [name for name, follower in followers.items() if follower.poll()]
        if interval is None:
            return
        time.sleep(interval)


def _screen(followers: dict[str, Follower], width: int, height: int) -> Group:
    started = {name: follower for name, follower in followers.items() if follower.history}
    parts: list[Any] = []
    if len(started) > 1:
        recent = {name: follower.history[-1] for name, follower in started.items()}
        listed = dict(list(recent.items())[: max(height - _LINES_PER_LOG - 8, 1)])
        listed[f"mean of {len(recent)} logs"] = mean_scores(recent.values())
        table = games_table("recent", listed, {}, live.left_out(*started.values()))
        if all(follower.service_history for follower in started.values()):
            served = {name: follower.service_history[-1] for name, follower in started.items()}
            table = live.service_games_table(served, len(listed) - 1)
        parts += [output.drawn(table), ""]
        height -= len(listed) + 3
    rows = max((len(live.recent_table(follower).rows) for follower in started.values()), default=0)
    lines_per_log = max(_LINES_PER_LOG, rows + 4)
    for name, follower in list(started.items())[: max(height // (lines_per_log + 1), 1)]:
        if tracker := follower.tracker:
            title = f"{printable(name)}: {tracker.races:,} races"
            title += f"; recent means the last {follower.window:,}"
            most_agents = _SHOWN_AGENTS if len(started) == 1 else 5
            waits = live.recent_agents_table(follower, tracker, most_agents)
            tables = [output.drawn(live.recent_table(follower)), output.drawn(waits)]
            parts += [Text(title, "bold"), Columns(tables, padding=(0, 2))]
            if waits.caption:
                parts.append(Text(waits.caption, "dim", justify="right"))
            parts.append(Text("latest " + live.strip(tracker, max(width - 8, 10))))
    return Group(*parts, Text(live.LEGEND if parts else "No race has finished yet.", "dim"))
