"""Finds the winners in our own game, through listeners that observe each race under any wrappers.

During a monitor's `step` or `reset`, a listener only buffers what it observes. Afterwards it passes
the steps to the tracker, with the rewards and a snapshot of the game's history, so that the tracker
never holds half a step.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from honeyjar_env.base.errors import InputError, OrderError
from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.game.match import Arrivals
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.steps import (
    DROPPED,
    FINISHED,
    FORGOTTEN,
    NO_STEP,
    NOTHING,
    RACE,
    StepRecord,
)
from honeyjar_env.shaping import history
from honeyjar_env.tracking.checkpoints import State
from honeyjar_env.tracking.one_game import FairnessTracker
from honeyjar_env.wrappers.other_envs import StepReading

Result = TypeVar("Result")


class Listener:
    """The base class of listeners, which buffers steps during a monitor's call of the env."""

    buffered: list[Any] | None = None  # None unless a monitor's call is under way

    def during(self, call: Callable[..., Result], *arguments: Any) -> Result:
        """Call the env and buffer the steps that it produces, until `commit` is called."""
        self.buffered = []
        try:
            return call(*arguments)
        except (InputError, OrderError):  # the game has not changed
            self.buffered = None
            raise


class MatchListener(Listener):
    """The listener of one game. `seats` lists the scored agents' seats in the tracker's order."""

    tracker: FairnessTracker
    committed: Sequence[StepRecord] = ()  # the steps of the latest `commit`
    sees_all_rewards = False  # whether the monitor sees every reward, and passes them to `commit`

    def __init__(self, core: HoneyJarParallelEnv, seats: Sequence[int]) -> None:
        self.core = core
        self.seats = list(seats)
        self._match = core.match
        self._match_races = core.config.match_races
        is_everyone = self.seats == list(range(core.config.n_agents))
        self._places = {} if is_everyone else {seat: i for i, seat in enumerate(seats)}

    def record(self, arrivals: Arrivals) -> None:
        """Observe a finished race."""
        winners = self._places_of(arrivals) if self._places else arrivals
        end = FINISHED if self._match.races == self._match_races else NOTHING
        if self.buffered is not None and self.sees_all_rewards:  # `commit` adds the rewards
            self.buffered.append(StepRecord(RACE, winners, None, end))
        else:
            self._observe(StepRecord(RACE, winners, self._rewards_of(arrivals), end))

    def clear(self) -> None:
        """Observe that the match was cleared."""
        self._observe(StepRecord(NO_STEP, end=DROPPED))

    def forget(self) -> None:
        """Observe that the user asked for a new match."""
        self._observe(StepRecord(NO_STEP, end=FORGOTTEN))

    def commit(self, rewards: Sequence[float] | None = None) -> None:
        """Pass the buffered steps to the tracker, with the rewards that reached the monitor."""
        steps: list[StepRecord] = self.buffered or []
        self.committed = steps
        if rewards is not None:
            if len(steps) == 1 and steps[0].kind == RACE:
                steps[0].rewards = rewards
            else:
                steps = _paid_with_the_last_race(steps, rewards)
        if steps:
            self.tracker.add(steps, history.snapshot_of(self._match))
        self.buffered = None

    def readings(self, rewards: Sequence[float] | float) -> list[StepReading]:
        """Describe the races of the latest `commit` as the steps of any other env are described.

        `rewards` reached the monitor with the last of them. It is one number for a joint env.
        """
        races = [step for step in self.committed if step.kind == RACE]
        everyone = range(len(self.seats))
        readings = []
        for race in races:
            earned = rewards if race is races[-1] else self._game_rewards(race.winners)
            by_seat = earned if isinstance(earned, Sequence) else None
            total = sum(earned) if isinstance(earned, Sequence) else earned
            reading = StepReading(RACE, race.winners, everyone, everyone, by_seat, total, False)
            readings.append(reading)
        return readings

    def _game_rewards(self, winners: Sequence[int]) -> list[float]:
        return self._rewards_of(tuple(self.seats[place] for place in winners))

    def _places_of(self, arrivals: Arrivals) -> list[int]:
        return [self._places[seat] for seat in arrivals if seat in self._places]

    def _rewards_of(self, arrivals: Arrivals) -> list[float]:
        by_seat = self.core.rewards(arrivals)
        return [by_seat[seat] for seat in self.seats]

    def _observe(self, step: StepRecord) -> None:
        """Buffer a step, or pass it to the tracker at once if no monitor call is under way."""
        if self.buffered is None:  # the game was stepped below the monitor
            self.tracker.add([step], self.snapshot())
        else:
            self.buffered.append(step)

    # The game's history, for the tracker's checkpoints.

    def snapshot(self) -> Any:
        """Copy the game's history, so that later races do not change it."""
        return history.snapshot_of(self._match)

    def histories(self, after_last_step: Any) -> list[State]:
        """Return the game's history for a checkpoint, as it was after the last complete step."""
        races, flags, rules = self.snapshot()
        if self.buffered is not None and after_last_step is not None:
            *_, earlier_rules = after_last_step
            if len(earlier_rules) == len(rules):  # no shaper has joined since
                races, flags, rules = after_last_step
        return [history.history_state(self._match.config, races, flags, rules)]

    def prepare_to_load(self, games: Sequence[State]) -> Callable[[], None]:
        stored = history.stored_history(games[0], history.history_of(self._match))
        return history.load_history(self._match, stored)

    def replay(self, logged: Sequence[Races]) -> None:
        """Replay logged races in a new match, to restore its flags, queue and waits."""
        if not self._match.races and len(self.seats) == self._match.config.n_agents:
            for winners in logged[0].lists():
                self._match.record(tuple(sorted(self.seats[place] for place in winners)))


def _paid_with_the_last_race(steps: list[StepRecord], rewards: Sequence[float]) -> list[StepRecord]:
    """Insert the rewards as a step of their own, just before the last race.

    This handles wrappers that give rewards between races, play several races in a step, or reset
    the env.
    """
    races = [index for index, step in enumerate(steps) if step.kind == RACE]
    place = races[-1] if races else 0
    return [*steps[:place], StepRecord(NO_STEP, rewards=rewards), *steps[place:]]
