"""A sweep's folder: what it is for, and one small file per finished run."""

import hashlib
import json
import platform
from importlib.metadata import version
from typing import Any

from honeyjar_env.base.checks import InputError
from honeyjar_env.base.files import PathLike, unused_folder, writable, write_text
from honeyjar_env.experiments.grid import Grid, key_of
from honeyjar_env.experiments.runs import PHASES, Record, Task

VERSION = 1
MANIFEST = "sweep.json"


def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that a result may depend on."""
    packages = ("honeyjar-env", "numpy", "numba", "scipy")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}


class Store:
    def __init__(self, folder: PathLike, grid: Grid, function: str) -> None:
        manifest = writable(f"{folder}/{MANIFEST}")
        self.folder = manifest.parent
        self._grid = grid
        content = {"version": VERSION, "function": function, **grid._asdict()}
        if not manifest.exists():
            unused_folder(folder)
            write_text(manifest, json.dumps(content | {"versions": versions()}, indent=1) + "\n")
            return
        try:
            stored = json.loads(manifest.read_bytes())
            if stored["version"] != VERSION:
                raise InputError(f"{manifest} has format version {stored['version']}: upgrade.")
            same = _identity(stored) == _identity(content)
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            raise InputError(f"{manifest} is damaged or not ours: choose a new folder.") from None
        if not same:
            raise InputError(
                f"{folder} holds a sweep of another grid, seeds or function (see its {MANIFEST}): "
                "repeat that sweep, or choose a new folder."
            )

    def load(self, task: Task) -> Record | None:
        """Load a run's record, or return None if its file is missing or incomplete."""
        try:
            stored = json.loads(self._path(task).read_bytes())
            return {phase: dict(stored[phase]) for phase in PHASES}
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def save(self, task: Task, record: Record) -> None:
        head = {"version": VERSION, "options": self._grid.cells[task.cell], "seed": task.seed}
        write_text(self._path(task), json.dumps(head | record) + "\n")

    def _path(self, task: Task) -> Any:
        digest = hashlib.sha256(key_of(self._grid.cells[task.cell]).encode()).hexdigest()
        return self.folder / "runs" / f"{digest[:16]}-{task.seed}.json"


def _identity(manifest: dict[str, Any]) -> Any:
    return manifest["function"], sorted(map(key_of, manifest["cells"])), sorted(manifest["seeds"])
