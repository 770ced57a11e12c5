"""Detects batches in which the steps of several workers share one time axis."""

from collections import deque

import numpy as np

from honeyjar_env.base.checks import Bools, Ints
from honeyjar_env.base.warn import warn_user

_MOST_REMEMBERED = 1024  # trajectories that broke off; each worker has at most one that goes on


class MixedWorkers:
    """A check on a collector's trajectory ids, which only ever grow within one game.

    An asynchronous collector, and `cat_results=0`, alternate between their workers. A batch does
    not say which worker a new trajectory belongs to, so their games cannot be separated again.
    """

    def __init__(self, games: int) -> None:
        self._latest = np.full(games, -1)  # the id in each game's latest step
        self._was_done = np.ones(games, bool)
        self._is_resumed = np.zeros(games, bool)
        self._broken_off: deque[int] = deque(maxlen=_MOST_REMEMBERED)
        self.has_warned = False

    def mark_resumed(self, ids: Ints, done: Bools) -> Bools:
        """Mark the (steps, games) of trajectories that broke off earlier, and now go on."""
        if self._starts_a_new_collector(ids[0]):
            self._latest = np.full_like(self._latest, -1)
            self._was_done = np.ones_like(self._was_done)
            self._broken_off.clear()
        previous = np.vstack([self._latest, ids[:-1]])
        was_done = np.vstack([self._was_done, done[:-1]])
        if (ids < previous).any():
            self._warn()
        resumed = np.zeros_like(done)
        has_changed = ids != previous
        if self.has_warned:
            resumed[:] = self._is_resumed
            for step, game in np.argwhere(has_changed).tolist():
                resumed[step:, game] = ids[step, game] in self._broken_off
                if not was_done[step, game]:
                    self._broken_off.append(previous[step, game])
        else:
            self._broken_off.extend(previous[has_changed & ~was_done].tolist())
        self._latest = ids[-1].copy()
        self._was_done = done[-1].copy()
        self._is_resumed = resumed[-1].copy()
        return resumed

    def _starts_a_new_collector(self, first_ids: Ints) -> bool:
        """Return whether the ids count from 0 again, and do not go on with a known trajectory."""
        are_first = (first_ids < len(first_ids)).all() and (first_ids < self._latest).any()
        return bool(are_first) and not any(first in self._broken_off for first in first_ids)

    def _warn(self) -> None:
        if not self.has_warned:
            self.has_warned = True
            warn_user(
                "The trajectory ids in these batches go back, so they seem to mix the steps of "
                "several workers, and their order is not that of one game. Episodes that are split "
                "between batches are left out. Use a synchronous collector with "
                'cat_results="stack" and pass n_games, or give each collector a BatchMonitor.'
            )
