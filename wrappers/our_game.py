"""Who won in our own game: listeners hear each race, whatever wraps the env, and tell a tracker.

During a monitor's `step` or `reset` they only note what they hear. The tracker gets it afterwards,
together with the rewards and with a snapshot of the game's history, and so never half a step.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from honeyjar_env.base.checks import InputError, OrderError
from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.game.match import Arrivals
from honeyjar_env.metrics.steps import (
    DROPPED,
    FINISHED,
    FORGOTTEN,
    NO_STEP,
    NOTHING,
    RACE,
    GameStep,
)
from honeyjar_env.shaping import history
from honeyjar_env.tracking.batch import Earlier
from honeyjar_env.tracking.checkpoints import State
from honeyjar_env.tracking.one_game import FairnessTracker

Result = TypeVar("Result")


class Listener:
    heard: list[Any] | None = None  # None unless a monitor's call is under way

    def during(self, call: Callable[..., Result], *arguments: Any) -> Result:
        """Note what is heard during a call of the env. `tell` must follow."""
        self.heard = []
        try:
            return call(*arguments)
        except (InputError, OrderError):  # the game is as it was
            self.heard = None
            raise


class MatchListener(Listener):
    """For one scalar game. `seats` are those of the scored agents, in the tracker's order."""

    tracker: FairnessTracker
    sees_all_rewards = False  # whether the monitor does, and passes them to `tell`

    def __init__(self, core: HoneyJarParallelEnv, seats: Sequence[int]) -> None:
        self.core = core
        self.seats = list(seats)
        self._match = core.match
        self._match_races = core.config.match_races
        is_everyone = self.seats == list(range(core.config.n_agents))
        self._places = {} if is_everyone else {seat: i for i, seat in enumerate(seats)}

    def record(self, arrivals: Arrivals) -> None:
        winners = self._places_of(arrivals) if self._places else arrivals
        end = FINISHED if self._match.races == self._match_races else NOTHING
        if self.heard is not None and self.sees_all_rewards:  # `tell` will bring them
            self.heard.append((RACE, winners, None, end))
        else:
            self._hear((RACE, winners, self._rewards_of(arrivals), end))

    def clear(self) -> None:
        self._hear((NO_STEP, (), None, DROPPED))

    def forget(self) -> None:
        """A new match was asked for."""
        self._hear((NO_STEP, (), None, FORGOTTEN))

    def tell(self, rewards: Sequence[float] | None = None) -> None:
        """`rewards` are those that reached the monitor, if it `sees_all_rewards`."""
        steps: list[GameStep] = self.heard or []
        if rewards is not None:
            if len(steps) == 1 and steps[0][0] == RACE:
                steps[0] = RACE, steps[0][1], rewards, steps[0][3]
            else:
                steps = _paid_with_the_last_race(steps, rewards)
        if steps:
            self.tracker.add(steps, history.snapshot_of(self._match))
        self.heard = None

    def _places_of(self, arrivals: Arrivals) -> list[int]:
        return [self._places[seat] for seat in arrivals if seat in self._places]

    def _rewards_of(self, arrivals: Arrivals) -> list[float]:
        by_seat = self.core.rewards(arrivals)
        return [by_seat[seat] for seat in self.seats]

    def _hear(self, step: GameStep) -> None:
        if self.heard is None:  # the game was stepped below the monitor
            self.tracker.add([step], self.snapshot())
        else:
            self.heard.append(step)

    # The game's history, for the tracker's checkpoints.

    def snapshot(self) -> Any:
        return history.snapshot_of(self._match)

    def histories(self, after_last_step: Any) -> list[State]:
        """In mid-step, the game is ahead of the tracker, so the last whole step's is taken."""
        races, flags, rules = self.snapshot()
        if self.heard is not None and after_last_step is not None:
            *_, earlier_rules = after_last_step
            if len(earlier_rules) == len(rules):  # no shaper has joined since
                races, flags, rules = after_last_step
        return [history.history_state(self._match.config, races, flags, rules)]

    def prepare_to_load(self, games: Sequence[State]) -> Callable[[], None]:
        stored = history.stored_history(games[0], history.history_of(self._match))
        return history.load_history(self._match, stored)

    def replay(self, earlier: Sequence[Earlier]) -> None:
        """A match that has not begun plays the races again, for its flags, queue and waits."""
        if not self._match.races and len(self.seats) == self._match.config.n_agents:
            for winners in earlier[0].races.lists():
                self._match.record(tuple(sorted(self.seats[place] for place in winners)))


def _paid_with_the_last_race(steps: list[GameStep], rewards: Sequence[float]) -> list[GameStep]:
    """For wrappers that pay between races, play several in a step, or restart the env."""
    races = [index for index, step in enumerate(steps) if step[0] == RACE]
    place = races[-1] if races else 0
    return [*steps[:place], (NO_STEP, (), rewards, NOTHING), *steps[place:]]
