"""What can be read off any monitor."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol

from honeyjar_env.metrics.checkpoints import State
from honeyjar_env.metrics.query import Keys, Query
from honeyjar_env.metrics.scores import LOGGED_KEYS, Scores
from honeyjar_env.metrics.series import Series


class Source(Protocol):
    """The recorder of one game, or the tracker of many."""

    pauses: int

    @property
    def series(self) -> Series: ...

    @property
    def log_path(self) -> Path | None: ...

    def scores(self) -> Scores: ...

    def recent(self) -> Scores: ...

    def metrics(self, keys: Keys = ..., prefix: str = ...) -> dict[str, float]: ...

    def values(self, query: Query) -> list[float]: ...

    def state_dict(self) -> State: ...

    def load_state_dict(self, state: Mapping[str, Any]) -> None: ...


class Readings:
    """Any thread may read. Over several games, scores are means and `races` is the total."""

    _source: Source

    def scores(self) -> Scores:
        """The scores of the whole match.

        Returns:
            Every score, with NaN for one that is not defined yet.
        """
        return self._source.scores()

    def recent(self) -> Scores:
        """The scores of the last `window` races, as if there were no others.

        Returns:
            Every score, with NaN for one that is not defined yet.
        """
        return self._source.recent()

    def metrics(self, keys: Keys = LOGGED_KEYS, prefix: str = "") -> dict[str, float]:
        """The flat dict of floats that loggers take. Only what is asked for is computed.

        Args:
            keys: `equality`, or names of scores. Before a name may stand `recent_`, and before
                that `chance_`, `coordination_` or `games_`.
            prefix: goes before every key of the result, as `"fairness/"` may.

        Returns:
            The values that are defined.

        Raises:
            InputError: if a key is unknown.
        """
        return self._source.metrics(keys, prefix)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Races and new matches inside the `with` block reach neither the scores nor the log."""
        self._source.pauses += 1
        try:
            yield
        finally:
            self._source.pauses -= 1

    def state_dict(self) -> State:
        """All that is needed to go on from here, for a checkpoint.

        Returns:
            Plain dicts, lists, numbers and text, which JSON and `torch.save` can hold.
        """
        return self._source.state_dict()

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from a checkpoint, with our game's flags, queue and waits. Then reset the env.

        The races since the checkpoint stay in the log, but no longer count.

        Args:
            state: a `state_dict()` of a monitor with the same options.

        Raises:
            InputError: if the state is damaged, or of other options. Nothing changes then.
        """
        self._source.load_state_dict(state)

    @property
    def series(self) -> Series:
        """For `explain`, the plots and reports: the match if it is logged, else the window."""
        return self._source.series

    @property
    def log_path(self) -> Path | None:
        """The file that is being written, of game 0 if there are many; None before any race."""
        return self._source.log_path
