"""One game of a tracker of many."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import overload

from honeyjar_env.base.errors import InputError
from honeyjar_env.tracking.readings import Readings
from honeyjar_env.tracking.tracker import Tracker


class TrackedGame(Readings):
    """A view of one game of a `VectorFairnessTracker`, with the methods of a monitor."""

    _game: int

    def __init__(self, tracker: Tracker, game: int) -> None:
        self._tracker = tracker
        self._game = game

    def paused(self) -> AbstractContextManager[None]:  # type: ignore[override]
        """Pause this game alone, which is possible only in Gymnasium's `"sync"` mode."""
        pause_game = self._tracker.source.pause_game
        if pause_game is None:
            raise InputError(
                "All games pause together: call paused() on the tracker or the monitor."
            )
        return pause_game(self._game)


class TrackedGames(Sequence[TrackedGame]):
    """The games of a tracker. Views are made on demand, to avoid a reference cycle."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker

    def __len__(self) -> int:
        return self._tracker.n_games

    @overload
    def __getitem__(self, index: int) -> TrackedGame: ...

    @overload
    def __getitem__(self, index: slice) -> list[TrackedGame]: ...

    def __getitem__(self, index: int | slice) -> TrackedGame | list[TrackedGame]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [TrackedGame(self._tracker, game) for game in chosen]
        return TrackedGame(self._tracker, chosen)
