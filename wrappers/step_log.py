"""The steps of many games on their way to the logs."""

import multiprocessing.util
import os
import time
from itertools import pairwise

import numpy as np

from honeyjar_env.base.checks import Bools
from honeyjar_env.base.lock import Lock
from honeyjar_env.metrics.vector_tracker import Steps
from honeyjar_env.wrappers.match_logs import MatchLogs

_MOST_CELLS = 1 << 25
_MOST_CHUNKS = 4096
_SECONDS = 1.0
_SHARE_OF_TIME = 0.1  # that writing by the clock may take


class StepLog:
    """Writes about once a second, at every reading, and when its owner or the process ends."""

    def __init__(self, logs: MatchLogs) -> None:
        self.logs = logs
        self._lock = Lock()
        self._waiting: list[Steps] = []
        self._cells = 0
        self._due = time.monotonic() + _SECONDS
        self._process: int | None = None  # the one that will write the rest at its exit

    def __getstate__(self) -> dict[str, object]:
        self.flush()
        return vars(self) | {"_process": None}

    def add(self, owner: object, steps: Steps) -> None:
        """`steps` must not be changed afterwards."""
        with self._lock.held:
            if self._process != os.getpid():
                self._process = os.getpid()
                # Unlike atexit, this also runs in the workers of multiprocessing.
                multiprocessing.util.Finalize(owner, self.flush, exitpriority=0)
            self._waiting.append(steps)
            self._cells += steps.won.size
            is_full = self._cells > _MOST_CELLS or len(self._waiting) > _MOST_CHUNKS
            if is_full or time.monotonic() > self._due:
                self.flush()

    def restart(self, games: Bools) -> None:
        """These games start a new match, and the running one is left unfinished."""
        with self._lock.held:
            self.flush()
            for game in np.flatnonzero(games).tolist():
                self.logs.writers[game].clear()

    def flush(self) -> None:
        with self._lock.held:
            if not self._waiting:
                return
            start = time.monotonic()
            with self.logs.guarded() as writers:
                steps = Steps(*map(np.concatenate, zip(*self._waiting, strict=True)))
                self._waiting = []
                self._cells = 0
                if writers and (steps.races.any() or steps.ends.any()):
                    self._write(steps)
            end = time.monotonic()
            self._due = end + max(_SECONDS, (end - start) / _SHARE_OF_TIME)

    def _write(self, steps: Steps) -> None:
        writers = self.logs.writers
        # All files are made before any race is written, and in the order of the games. So a
        # later run can tell that missing files held nothing.
        for writer in writers:
            writer.start()
        races, game_of_race, step_of_race = steps.picked(steps.races)
        winners = races.lists()
        handovers = steps.handovers[step_of_race, game_of_race].tolist()
        firsts = np.searchsorted(game_of_race, np.arange(len(writers) + 1)).tolist()
        for game, writer in enumerate(writers):
            first = firsts[game]
            stop = firsts[game + 1]
            ends = np.flatnonzero(steps.ends[:, game])
            cuts = first + np.searchsorted(step_of_race[first:stop], ends, "right")
            matches = pairwise([first, *cuts.tolist(), stop])
            writer.record_matches([(winners[a:b], handovers[a:b]) for a, b in matches])
