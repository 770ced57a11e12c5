"""Warnings that the chosen meaning of "won" may not fit an env."""

from honeyjar_env.base.moved import keep_old_paths, with_retired_members
from honeyjar_env.base.warn import warn_user

_TIES = 20  # steps with winners, from the start
_IDLE_STEPS = 200
_IDLE_GAME_STEPS = 1000


@with_retired_members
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


keep_old_paths(__name__)
