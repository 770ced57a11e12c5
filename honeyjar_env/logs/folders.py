"""Finds the runs in a folder, and the logs that belong to each."""

from pathlib import Path

from honeyjar_env.logs.rows import is_log, logs_in
from honeyjar_env.metrics.outcomes import natural_order


def runs_in(folder: Path) -> dict[str, list[Path]]:
    """Map each run in `folder`, which is a log or a folder of logs, to the paths of its logs."""
    runs = {}
    for entry in sorted(folder.iterdir(), key=lambda entry: natural_order(entry.name)):
        if entry.is_dir():
            logs = logs_in(entry)
            if logs or not entry.name.startswith("."):
                runs[entry.name] = logs
        elif is_log(entry):
            runs[entry.name] = [entry]
        elif entry.suffix == ".csv" and entry.is_file() and entry.stat().st_size == 0:
            runs[entry.name] = []
    return runs
