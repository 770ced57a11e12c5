"""Finds the runs in a folder, and the logs that belong to each."""

import os
from itertools import compress
from pathlib import Path

from honeyjar_env.base.files import is_named_after
from honeyjar_env.logs.format import MAX_TITLE, is_own
from honeyjar_env.metrics.outcomes import natural_order


def runs_in(folder: Path) -> dict[str, list[Path]]:
    """Map each run in `folder` to the paths of its logs.

    A run is a folder of logs, or a log with those that are numbered after it.
    Hidden entries are left out. A run that also has a link to it, such as `latest`, appears once.
    """
    entries = [entry for entry in folder.iterdir() if not is_hidden(entry.name)]
    entries.sort(key=lambda entry: natural_order(entry.name))
    seen: set[Path] = set()
    runs = {}
    for entry in sorted(entries, key=Path.is_symlink):  # a run keeps its own name
        logs = logs_in(entry) if entry.is_dir() else [entry] if is_own_file(entry) else []
        new_logs = [log for log in logs if log.resolve() not in seen]
        seen.update(log.resolve() for log in logs)
        is_empty_run = entry.is_dir() or (entry.suffix == ".csv" and _is_empty_file(entry))
        if new_logs or (is_empty_run and not logs):
            runs[entry.name] = new_logs
    for entry in reversed(entries):  # one `log_to` numbers the logs of all its games
        first = entry.with_stem(entry.stem.rpartition("-")[0] or entry.stem)
        is_numbered = first != entry and entry.is_file() and first.is_file()
        if is_numbered and is_named_after(entry, first) and {first.name, entry.name} <= runs.keys():
            runs[first.name] += runs.pop(entry.name)
    return {entry.name: sorted(runs[entry.name]) for entry in entries if entry.name in runs}


def skipped_in(folder: Path, runs: dict[str, list[Path]]) -> list[str]:
    """Return the names of the entries in `folder` that are neither runs nor hidden."""
    names = (entry.name for entry in folder.iterdir())
    read = {*runs, *(log.name for logs in runs.values() for log in logs if log.parent == folder)}
    return sorted(name for name in names if name not in read and not is_hidden(name))


def _is_empty_file(path: Path) -> bool:
    return path.is_file() and path.stat().st_size == 0


def logs_in(folder: Path) -> list[Path]:
    """Return the paths of our logs in a folder and its subfolders, each log once.

    Hidden folders and files are left out, because editors keep copies in them.
    """
    paths = sorted(folder.rglob("*"), key=Path.is_symlink)
    is_visible = (not any(map(is_hidden, path.relative_to(folder).parts)) for path in paths)
    logs: dict[Path, Path] = {}
    for path in filter(is_own_file, compress(paths, is_visible)):
        logs.setdefault(path.resolve(), path)
    return sorted(logs.values())


def is_hidden(name: str) -> bool:
    return name.startswith(".")


def is_own_file(path: Path) -> bool:
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return is_own(file.read(MAX_TITLE).decode(errors="replace"))
