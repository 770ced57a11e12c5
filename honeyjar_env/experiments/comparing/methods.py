"""Finds the runs of each method, and refuses methods that cannot be compared."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from honeyjar_env.base.checks import InputError, listing
from honeyjar_env.base.files import PathLike
from honeyjar_env.experiments.comparing.logged_runs import header_of
from honeyjar_env.logs.folders import runs_in, skipped_in
from honeyjar_env.logs.header import Header
from honeyjar_env.logs.rows import is_own_file

Folders = Mapping[str, PathLike] | Iterable[PathLike]
Runs = dict[str, list[Path]]  # the logs of each, by its name


def find_methods(folders: Folders) -> tuple[dict[str, Runs], list[str]]:
    """Return the runs of each method, and notes that name whatever else is in its folder."""
    named = _named(folders)
    if not named:
        raise InputError("There is nothing to compare: give a folder for each method.")
    paths = {name: Path(folder).expanduser() for name, folder in named.items()}
    methods = {name: _runs_of(name, folder) for name, folder in paths.items()}
    _check_alike(methods)
    notes = [
        f"{name}: skipped {listing(skipped)}, which is no log, or is a link to a run that was read."
        for name, folder in paths.items()
        if folder.is_dir() and (skipped := skipped_in(folder, methods[name]))
    ]
    return methods, notes


def _named(folders: Folders) -> dict[str, PathLike]:
    """Name each folder by its last part, or by its whole path if two names would clash."""
    if isinstance(folders, str | os.PathLike):
        folders = [folders]
    if not isinstance(folders, Iterable):
        raise InputError(f"compare takes a folder for each method; got {folders!r}.")
    paths = list(folders.values() if isinstance(folders, Mapping) else folders)
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"compare takes folders of logs; got {path!r}. Save each run first.")
    if isinstance(folders, Mapping):
        names = list(map(str, folders))
    else:
        names = [Path(os.path.abspath(path)).name for path in paths]
        names = names if len(set(names)) == len(names) else list(map(str, paths))
    if len(set(names)) < len(names):
        raise InputError(f"A method is given twice among {listing(names)}: give each once.")
    return dict(zip(names, paths, strict=True))


def _runs_of(method: str, folder: Path) -> Runs:
    if is_own_file(folder):
        return {folder.name: [folder]}
    if not folder.is_dir():
        raise InputError(f"{method}: there is no folder {folder}. Check the path.")
    runs = runs_in(folder)
    if not any(runs.values()):
        raise InputError(
            f"{method}: {folder} holds no honeyjar log. Give each seed a log_to or --out in it."
        )
    return runs


def _check_alike(methods: Mapping[str, Runs]) -> None:
    logs = [(name, log) for name, runs in methods.items() for run in runs.values() for log in run]
    first_method, first_log = logs[0]
    wanted = _scoring(header_of(first_log))
    for method, log in logs[1:]:
        for option, value in _scoring(header_of(log)).items():
            if value != wanted[option]:
                raise InputError(
                    f"{method} has {option} = {_shown(value)} in {log}, but {first_method} has "
                    f"{_shown(wanted[option])} in {first_log}. Their scores do not mean the same: "
                    "compare them separately."
                )


def _scoring(header: Header) -> dict[str, Any]:
    scorer = header.scorer
    return {
        "agents": list(map(str, scorer.agents)),
        **scorer.options,
        "weights": scorer.shares.round(9).tolist(),
        "history": "episode" if header.is_episodic else "match",
        "merge_repeats": header.merge_repeats,
        "capacity": header.capacity,
    }


def _shown(value: Any) -> str:
    return f"{len(value):,} ({listing(value, 6)})" if isinstance(value, list) else repr(value)
