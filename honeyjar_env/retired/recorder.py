"""What stood between the monitor of one game and its tracker. A tracker does all of it now."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from honeyjar_env.base.checks import drop_none
from honeyjar_env.base.files import PathLike
from honeyjar_env.base.pickles import SameRelease
from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Arrivals, Match
from honeyjar_env.logs.header import Header
from honeyjar_env.metrics.outcomes import Race
from honeyjar_env.metrics.query import Scored, flat_scores, score_keys
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scores import LOGGED_KEYS, RECENT, Scores, mean_scores
from honeyjar_env.metrics.steps import DROPPED, FINISHED, IDLE, NO_STEP, NOTHING, RACE, GameStep
from honeyjar_env.retired.tracker_members import OneGameMembers
from honeyjar_env.tracking.counter import StepSource
from honeyjar_env.tracking.logs import MatchLogs, check_resume
from honeyjar_env.tracking.one_game import FairnessTracker
from honeyjar_env.wrappers.monitor.base import check_game_options
from honeyjar_env.wrappers.monitor.info_scores import finite
from honeyjar_env.wrappers.monitor.one_game import seats_and_options

__all__ = [
    "LOGGED_KEYS",
    "RECENT",
    "Games",
    "Recorder",
    "Scored",
    "check_game_options",
    "check_resume",
    "finite",
    "flat_scores",
    "score_keys",
]


class Games(NamedTuple):
    """Readings of several games, to be used like one monitor. Their races are never joined."""

    whole: list[Scores]
    latest: list[Scores]

    @classmethod
    def of(cls, monitors: Sequence[Scored]) -> "Games":
        return cls([each.scores() for each in monitors], [each.recent() for each in monitors])

    def scores(self) -> Scores:
        return mean_scores(self.whole)

    def recent(self) -> Scores:
        return mean_scores(self.latest)


class Proposal(NamedTuple):
    """The last step of an episode, which later rewards may still change."""

    seats: list[int] | None  # None if it is no race


class Journal(Protocol):
    def write_race(self, seats: Sequence[int], handover: bool, /) -> None: ...

    def write_end(self, finished: bool, /) -> None: ...


class Recorder(FairnessTracker, SameRelease):
    """A tracker with a log, as a listener of a match."""

    match: Match | None = None
    tracker = property(OneGameMembers.tracker)
    log = property(OneGameMembers.log)
    listeners = property(OneGameMembers.listeners)
    step = OneGameMembers.step
    reset = OneGameMembers.reset
    forget = OneGameMembers.forget
    write_race = OneGameMembers.write_race
    write_end = OneGameMembers.write_end

    def __init__(
        self,
        agents: Sequence[Hashable],
        game: GameConfig | None,
        window: int,
        log_to: PathLike | None,
        scoring: Mapping[str, Any],
        resuming: bool = False,
    ) -> None:
        options = drop_none(**scoring)
        if game is not None:
            options = {"payoff": game.payoff, **options, "history": game.history}
        super().__init__(len(agents), window, agents=agents, **options, _source=StepSource(game))
        if log_to is not None:
            header = Header(
                self.scorer, game, "match" if game else self.history, self.merge_repeats
            )
            self.logs = MatchLogs(log_to, header, 1, resuming)

    def update(self, winners: Race) -> None:  # type: ignore[override]
        self.record(self.seats_of(winners))

    def record(self, seats: Sequence[int]) -> None:
        match_races = self.game.match_races if self.game else 0
        is_last = match_races and OneGameMembers.running_races(self) + 1 == match_races
        self.add([GameStep(RACE, list(seats), None, FINISHED if is_last else NOTHING)])

    def clear(self) -> None:
        self.add([GameStep(NO_STEP, (), None, DROPPED)])

    def propose(self, winners: Race) -> None:  # type: ignore[override]
        kind = IDLE if winners is None else RACE
        super().propose(self.step_of(kind, self.seats_of(winners), None, done=True))

    def take_over(self, races: Races) -> None:  # type: ignore[override]
        super().take_over(0, races, np.zeros_like(races.sizes), finish=False)

    def resume(self, resume: bool | int) -> Races:
        assert self.logs
        (earlier,) = self.logs.take_over(resume)
        super().take_over(0, earlier.races, earlier.handovers, earlier.is_finished)
        return Races.of_lists([]) if earlier.is_finished else earlier.races


class Reseated(NamedTuple):
    """Passes on the races of some of a match's agents, in an order of their own."""

    recorder: Recorder
    seats: dict[int, int]

    def record(self, arrivals: Arrivals) -> None:
        self.recorder.record([self.seats[seat] for seat in arrivals if seat in self.seats])

    def clear(self) -> None:
        self.recorder.clear()


class GameRewards(NamedTuple):
    """Passes on what the game pays, where the env's own reward is only one seat's, or a sum."""

    core: HoneyJarParallelEnv
    recorder: Recorder
    seats: list[int]

    def record(self, arrivals: Arrivals) -> None:
        rewards = self.core.rewards(arrivals)
        OneGameMembers.pay(self.recorder, [rewards[seat] for seat in self.seats])

    def clear(self) -> None:
        """The recorder hears that itself."""


def listen_to_rewards(core: HoneyJarParallelEnv, recorder: Recorder, seats: list[int]) -> None:
    core.match.listeners.append(GameRewards(core, recorder, seats))


def recorder_for(
    match: Match,
    agents: Sequence[Hashable] | None,
    window: int,
    log_to: PathLike | None,
    scoring: Mapping[str, Any],
    resuming: bool,
) -> tuple[Recorder, dict[int, int] | None]:
    """The recorder and, if `agents` picks from the game's own, where each seat goes in it."""
    seats, options = seats_and_options(match, agents, drop_none(**scoring, resume=resuming))
    cast = options.pop("agents")
    del options["resume"]
    game = match.config if len(cast) == match.config.n_agents else None
    recorder = Recorder(cast, game, window, log_to, options, resuming)
    recorder.match = match
    is_reseated = seats != list(range(match.config.n_agents))
    return recorder, {seat: place for place, seat in enumerate(seats)} if is_reseated else None


def listen(match: Match, recorder: Recorder, seats: dict[int, int] | None, earlier: Races) -> None:
    """Join the match. A new one first relives the `earlier` races, for its flags and queue."""
    own_seats = list(seats or range(match.config.n_agents))
    if not match.races and len(own_seats) == match.config.n_agents:
        for arrivals in earlier.lists():
            match.record(tuple(sorted(own_seats[place] for place in arrivals)))
    match.listeners.append(Reseated(recorder, seats) if seats else recorder)
