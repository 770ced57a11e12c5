"""`Tracker`, the base class of the two trackers.

Its parts are `counter`, which counts and logs steps, `scoring`, which computes the scores, and
`saving`, which handles checkpoints. `readings` holds the methods that users call.
"""

from typing import Self

from honeyjar_env.tracking.readings import Readings
from honeyjar_env.tracking.saving import Checkpointing


class Tracker(Checkpointing, Readings):
    """A tracker that scores each of `n_games` games separately."""

    @property
    def _tracker(self) -> Self:  # type: ignore[override]
        return self
