"""What the agents were really paid, which `equality` is read from."""

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats


class Pay:
    """(games, n) totals of the running matches and of the last finished ones. NaN is unknown."""

    def __init__(self, games: int, n_agents: int) -> None:
        self.running = np.zeros((games, n_agents))
        self.finished = np.zeros((games, n_agents))

    def finish(self, games: Bools | int) -> None:
        self.finished[games] = self.running[games]
        self.running[games] = 0

    def add_steps(self, amounts: Floats | Bools, ends: Bools | None) -> None:
        """(steps, games, n) amounts. `ends` marks the steps that finish a match."""
        if ends is None or not ends.any():
            self.running += amounts[0] if len(amounts) == 1 else amounts.sum(axis=0)
            return
        later_ends = ends_from(ends)
        self.running[later_ends[0] > 1] = 0  # neither shown nor running any more
        self.running += np.einsum("sg,sgn->gn", later_ends == 1, amounts, dtype=float)
        self.finish(later_ends[0] > 0)
        self.running += np.einsum("sg,sgn->gn", later_ends == 0, amounts, dtype=float)


def ends_from(ends: Bools) -> NDArray[np.int32]:
    """(steps, games): how many matches end in or after each step.

    Only two matches can still be reported: the running one has 0, and the last finished one 1.
    """
    return np.cumsum(ends[::-1], axis=0, dtype=np.int32)[::-1]
