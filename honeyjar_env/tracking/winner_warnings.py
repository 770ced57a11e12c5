"""Warnings that the chosen meaning of "won" may not fit an env."""

import math
from typing import Any

import numpy as np

from honeyjar_env.base.errors import warn_user
from honeyjar_env.metrics.outcomes import MASKS_NEED_BOOLEANS

_TIES = 20  # steps with winners, from the start
_IDLE_STEPS = 200
_IDLE_GAME_STEPS = 1000
_CUT_EPISODES = 3  # in a row; libraries also reset in mid-episode now and then


class WinnerWarnings:
    """Checks on the winners of each step, each of which warns at most once."""

    def __init__(
        self,
        remedy: str,
        games: int = 1,
        idling_is_normal: bool = False,
        has_capacity: bool = False,
    ) -> None:
        self._remedy = remedy
        self._most_idle = max(_IDLE_STEPS, _IDLE_GAME_STEPS // games)
        self._idle = 0
        self._ties = 0
        self._masks = 0
        self.watches_masks = True
        # The service scores count ties and idle steps, and say what they are.
        self.watches_ties = not has_capacity
        self.watches_idling = not (idling_is_normal or has_capacity)

    def record_winners(self, steps: int, ties_of_all: int) -> None:
        """Record that `steps` steps had winners, and that all agents won in `ties_of_all`."""
        if ties_of_all < steps:
            self.watches_ties = False
        self._ties += ties_of_all
        if self.watches_ties and self._ties >= _TIES:
            self.watches_ties = False
            self._warn(
                f"All {self._ties:,} races so far are ties of everyone, so the scores say nothing. "
                "A reward that the team shares looks like this."
            )

    def record_answer(self, winners: Any, n_agents: int) -> None:
        """Record what a `winners` function returned for a race, which may be meant as a mask."""
        items = winners.tolist() if hasattr(winners, "tolist") else winners
        is_pair = n_agents == 2 and isinstance(items, list | tuple) and len(items) == 2
        if not (is_pair and set(items) == {0, 1} and type(items[0]) not in (bool, np.bool_)):
            self.watches_masks = False
            return
        self._masks += 1
        if self._masks == _TIES:
            self.watches_masks = False
            self.watches_ties = False
            warn_user(
                f"In each of the first {_TIES} races, winners returned [1, 0] or [0, 1], which is "
                f"read as a tie of both agents. {MASKS_NEED_BOOLEANS}"
            )

    def record_idle(self, steps: int, after_a_race: bool) -> None:
        """Record that no game has had a race in the latest `steps` steps."""
        self._idle = steps if after_a_race else self._idle + steps
        if self.watches_idling and self._idle >= self._most_idle:
            self.watches_idling = False
            self._warn(
                f"There has been no race in {self._idle:,} steps, so the scores stand still. "
                "Rewards that are only costs look like this."
            )

    def _warn(self, cause: str) -> None:
        warn_user(f"{cause} {self._remedy}")


class CutEpisodes:
    """A check that warns once if episode after episode is reset before its end is seen."""

    def __init__(self, remedy: str, games: int = 1) -> None:
        self._remedy = remedy
        self._limit: float = _CUT_EPISODES * games
        self._in_a_row = 0

    def record_finished(self) -> None:
        self._in_a_row = 0

    def record_cut(self, episodes: int = 1) -> None:
        self._in_a_row += episodes
        if self._in_a_row >= self._limit:
            self._limit = math.inf
            warn_user(
                f"The last {self._in_a_row:,} episodes were reset before the monitor saw them end, "
                f"so they are not scored as finished. {self._remedy}"
            )
