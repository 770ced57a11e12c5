"""The methods that every tracker and monitor offers for querying and saving its scores."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from honeyjar_env.metrics.query import Keys, Query, defined
from honeyjar_env.metrics.scores import LOGGED_KEYS, Scores, ServiceScores
from honeyjar_env.metrics.series import Series
from honeyjar_env.tracking.saving import Checkpointing


class Readings:
    """The query methods, which any thread may call. Scores of several games are averaged."""

    _tracker: Checkpointing
    _game: int | None = None  # if only one of the tracker's games is read

    def scores(self) -> Scores:
        """Compute the scores of the whole match.

        Returns:
            Every score, with NaN for one that is not defined yet. For one game, `per_agent` has
            each agent's scores.
        """
        return self._tracker.scores_of(self._game)

    def recent(self) -> Scores:
        """Compute the scores of the last `window` races, as if there were no earlier ones.

        Returns:
            Every score, with NaN for one that is not defined yet. For one game, `per_agent` has
            each agent's scores.
        """
        return self._tracker.scores_of(self._game, recent=True)

    def service(self, recent: bool = False) -> ServiceScores:
        """Compute the service scores, which `capacity` turns on.

        Args:
            recent: score only the last `window` steps, as if there were no others.

        Returns:
            The service scores, with NaN for one that is not defined. For one game, `per_agent` has
            each agent's scores.

        Raises:
            InputError: if no `capacity` was given.
        """
        return self._tracker.service_of(self._game, recent)

    @property
    def default_keys(self) -> tuple[str, ...]:
        """The keys that `metrics` returns when none are given."""
        return self._tracker.default_keys

    def metrics(self, keys: Keys = LOGGED_KEYS, prefix: str = "") -> dict[str, float]:
        """Return scores as a flat dict of floats for a logger, computing only the requested keys.

        Args:
            keys: `equality`, or names of scores. Before a name may stand `recent_`, and before
                that `chance_`, `coordination_` or `games_`. With `capacity`, the default
                has the service scores, and RP, cadence and CALT only where they mean something.
            prefix: goes before every key of the result, as `"fairness/"` may.

        Returns:
            The values that are defined.

        Raises:
            InputError: if a key is unknown.
        """
        tracker = self._tracker
        query = Query.of(self.default_keys if keys is LOGGED_KEYS else keys)
        tracker.check_window(query)
        tracker.flush()
        return defined(query, tracker.values(query, tracker.selection(self._game)), prefix)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Keep the races and new matches of a `with` block out of the scores and the log."""
        self._tracker.pauses += 1
        try:
            yield
        finally:
            self._tracker.pauses -= 1

    def state_dict(self) -> dict[str, Any]:
        """Return everything that is needed to continue from here. A signal handler may call this.

        Returns:
            Plain dicts, lists, numbers and text, which JSON and `torch.save` can hold.
        """
        return self._tracker.state_of(self._game)

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Restore a checkpoint, including our game's flags, queue and waits. Reset the env after.

        The races since the checkpoint stay in the log, but no longer count.

        Args:
            state: a `state_dict()` of a tracker or a monitor with the same options and agents.

        Raises:
            InputError: if the state is damaged, or of other options. Nothing changes then.
        """
        self._tracker.prepare_to_load(state, self._game)()

    @property
    def series(self) -> Series:
        """The races that `explain` uses: the whole match if it is logged, else the window."""
        tracker = self._tracker
        series = tracker.series_of(self._game or 0)
        if self._game is None and tracker.n_games > 1:
            series.scope = f"game 0 of {tracker.n_games:,}, {series.scope}"
        return series

    @property
    def log_path(self) -> Path | None:
        """The log file, of game 0 if there are many games, or None before the first race."""
        return self._tracker.log_path_of(self._game or 0)
