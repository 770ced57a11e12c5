"""What the trackers and their parts could once be told, in terms of today's steps."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, InputError
from honeyjar_env.logs.writer import LogRow, LogWriter
from honeyjar_env.metrics.outcomes import Race
from honeyjar_env.metrics.query import Query
from honeyjar_env.metrics.races import Indices, Races
from honeyjar_env.metrics.scores import Scores
from honeyjar_env.metrics.steps import (
    DROPPED,
    FINISHED,
    FORGOTTEN,
    HANDOVER,
    IDLE,
    NO_STEP,
    NOTHING,
    RACE,
    TURN,
    GameStep,
    Steps,
)
from honeyjar_env.tracking.counter import StepSource
from honeyjar_env.tracking.logs import MatchLogs
from honeyjar_env.tracking.many_games import VectorFairnessTracker
from honeyjar_env.tracking.one_game import FairnessTracker
from honeyjar_env.tracking.winner_warnings import WinnerWarnings

Handovers = Sequence[int] | Indices | None
Match = tuple[Sequence[Sequence[int]], Handovers]


def _add(one: Any, steps: list[GameStep]) -> None:
    """`one` is a tracker of one game, or a view of one game of many."""
    tracker = one._tracker
    if any(step.rewards for step in steps):
        tracker.has_rewards = True
    if isinstance(tracker, FairnessTracker):
        tracker.add(steps)
    elif steps:
        among_many: list[Any] = []
        for part in Steps.of_game(steps, tracker.n_agents, as_array=True):
            padding = [(0, 0), (one._game, tracker.n_games - one._game - 1), (0, 0)]
            among_many.append(part if part is None else np.pad(part, padding[: np.ndim(part)]))
        tracker.add_steps(Steps(*among_many))


def _end(one: Any, end: int) -> None:
    _add(one, [GameStep(NO_STEP, (), None, end)])


class OneGameMembers:
    """Of a `FairnessTracker`, a `Recorder`, and one game of many."""

    @staticmethod
    def record(one: Any, seats: Sequence[int]) -> None:
        _add(one, [GameStep(RACE, list(seats), None, NOTHING)])

    @staticmethod
    def record_many(one: Any, races: Races) -> None:
        _add(one, [GameStep(RACE, seats, None, NOTHING) for seats in races.lists()])

    @staticmethod
    def pay(one: Any, amounts: Sequence[float], finished: bool = False) -> None:
        tracker = one._tracker
        if finished:
            tracker.flush()
            bookkeeping = tracker._read(lambda counted: counted._batch.bookkeeping)
            bookkeeping.returns[bookkeeping.reported[one._game]] += amounts
        else:
            _add(one, [GameStep(NO_STEP, (), list(amounts), NOTHING)])

    @staticmethod
    def end_turn(one: Any) -> None:
        _end(one, TURN)

    @staticmethod
    def end_episode(one: Any) -> None:
        _end(one, one._tracker._episode_end)

    @staticmethod
    def restart(one: Any, forget: bool) -> None:
        _end(one, FORGOTTEN if forget else DROPPED)

    @staticmethod
    def forget(one: Any) -> None:
        _end(one, FORGOTTEN)

    @staticmethod
    def reset(one: Any) -> None:
        _end(one, one._tracker._episode_cut)

    @staticmethod
    def step(one: Any, winners: Race, done: bool) -> None:
        end = one._tracker._episode_end if done else NOTHING
        _add(one, [GameStep(IDLE if winners is None else RACE, one.seats_of(winners), None, end)])

    @staticmethod
    def write_race(one: Any, seats: Sequence[int], handover: bool) -> None:
        LogWriterMembers.record(one._tracker.logs.writers[one._game], seats, handover)

    @staticmethod
    def write_end(one: Any, finished: bool) -> None:
        _write(one._tracker.logs.writers[one._game], [], None, FINISHED if finished else DROPPED)

    @staticmethod
    def copy(one: Any) -> FairnessTracker:
        """One that counts on by itself, with no log."""
        twin = _empty_like(one._tracker)
        twin.load_state_dict(one.state_dict())
        return twin

    @staticmethod
    def including(one: Any, seats: Sequence[int], race: int) -> FairnessTracker:
        twin = OneGameMembers.copy(one)
        if OneGameMembers.running_races(twin) == race:
            OneGameMembers.record(twin, seats)
        return twin

    @staticmethod
    def size_counts(one: Any) -> list[int]:
        sizes = one._tracker._read(lambda counted: counted._counts([one._game]).sizes)
        return list(sizes[:, 0].tolist())

    @staticmethod
    def running_races(one: Any) -> int:
        def read(counted: Any) -> int:
            return int(counted._matches.races(counted._batch.bookkeeping.running[one._game]))

        return int(one._tracker._read(read))

    @staticmethod
    def journal(one: Any) -> None:
        """Nothing comes between a tracker and its log."""

    @staticmethod
    def tracker(one: Any) -> Any:
        return one

    @staticmethod
    def log(one: Any) -> LogWriter | None:
        logs: MatchLogs | None = one._tracker.logs
        return logs.writers[one._game] if logs else None

    @staticmethod
    def listeners(one: Any) -> list[Any]:
        return [one]

    @staticmethod
    def match(one: Any) -> Any:
        listener = _listener_of(one)
        return getattr(getattr(listener, "core", None), "match", None)


def _empty_like(tracker: Any) -> FairnessTracker:
    scorer = tracker.scorer
    names = None if isinstance(scorer.agents, range) else scorer.agents
    options = {"history": tracker.history, "merge_repeats": tracker.merge_repeats, "agents": names}
    options |= {**scorer.options, "_source": StepSource(tracker.game)}
    return FairnessTracker(scorer.n_agents, tracker.window, **options)


def _listener_of(one: Any) -> Any:
    listener = one._tracker.game_history
    return listener.games[one._game] if hasattr(listener, "games") else listener


def _of_the_tracker(name: str) -> Any:
    return staticmethod(lambda view: getattr(view._tracker, name))


def _on_the_tracker(name: str) -> Any:
    return staticmethod(lambda view, *arguments: getattr(view._tracker, name)(*arguments))


def _on_the_game(name: str) -> Any:
    """A method that took the number of a game, which was always 0."""

    def call(view: Any, game: int, *arguments: Any, **options: Any) -> Any:
        return getattr(view._tracker, name)(view._game, *arguments, **options)

    return staticmethod(call)


class TrackedGameMembers(OneGameMembers):
    """A view was once a tracker and a recorder of its own."""

    changes = _of_the_tracker("changes")
    history = _of_the_tracker("history")
    lock = _of_the_tracker("lock")
    logs = _of_the_tracker("logs")
    merge_repeats = _of_the_tracker("merge_repeats")
    n_agents = _of_the_tracker("n_agents")
    pauses = _of_the_tracker("pauses")
    recorder = _of_the_tracker("_tracker")
    scorer = _of_the_tracker("scorer")
    window = _of_the_tracker("window")
    check_window = _on_the_tracker("check_window")
    flush = _on_the_tracker("flush")
    races_of = _on_the_game("races_of")
    scores_of = _on_the_game("scores_of")
    window_of = _on_the_game("window_of")
    clear = staticmethod(OneGameMembers.forget)

    @staticmethod
    def game(view: Any) -> Any:
        """The options in `"sync"` mode, and else the number."""
        return view._tracker.game if view.match else view._game

    @staticmethod
    def n_games(view: Any) -> int:
        return 1

    @staticmethod
    def races(view: Any) -> int:
        return int(view._tracker.races_of(view._game))

    @staticmethod
    def recent_races(view: Any) -> Races:
        return Races.joined(view._tracker.window_of(view._game).chunks())

    @staticmethod
    def table(view: Any, query: Query, games: Any = None) -> Any:
        return view._tracker.table(query, view._tracker.selection(view._game))

    @staticmethod
    def values(view: Any, query: Query, games: Any = None) -> Any:
        return view._tracker.values(query, view._tracker.selection(view._game))

    @staticmethod
    def chance(view: Any, recent: bool = False, games: Any = None) -> Scores:
        scores: Scores = view._tracker.chance(recent, view._tracker.selection(view._game))
        return scores

    @staticmethod
    def seats_of(view: Any, winners: Race) -> list[int]:
        return _empty_like(view._tracker).seats_of(winners)

    @staticmethod
    def amounts_of(view: Any, rewards: Any) -> list[float]:
        return _empty_like(view._tracker).amounts_of(rewards)

    @staticmethod
    def update(view: Any, winners: Race) -> None:
        OneGameMembers.record(view, view.seats_of(winners))

    @staticmethod
    def propose(view: Any, winners: Race) -> None:
        OneGameMembers.step(view, winners, done=True)

    @staticmethod
    def confirm(view: Any) -> None:
        """A game of ours has no proposals."""

    @staticmethod
    def take_over(view: Any, races: Races) -> None:
        view._tracker.take_over(view._game, races, np.zeros_like(races.sizes), finish=False)

    @staticmethod
    def resume(view: Any, resume: bool | int) -> None:
        raise InputError("All games resume together: pass resume= to the monitor.")

    @staticmethod
    def prepare_to_load(view: Any, state: Mapping[str, Any]) -> Callable[[], None]:
        load: Callable[[], None] = view._tracker.prepare_to_load(state, view._game)
        return load


class VectorFairnessTrackerMembers:
    @staticmethod
    def add(
        tracker: Any, won: Bools, over: Bools, done: Bools | None, rewards: Floats | None
    ) -> None:
        tracker._expect_rewards(rewards is not None)
        ends = None if done is None else done * np.uint8(tracker._episode_end)
        tracker.add_steps(Steps(won, np.where(over, RACE, IDLE).astype(np.uint8), ends, rewards))

    @staticmethod
    def restart(tracker: VectorFairnessTracker, games: Bools, forget: bool) -> None:
        tracker.end(games * np.uint8(FORGOTTEN if forget else DROPPED))

    clear = restart

    @staticmethod
    def record(tracker: Any, arrived: Bools, over: Bools, ended: Bools) -> None:
        VectorFairnessTrackerMembers.add(tracker, arrived.T[None], over[None], ended[None], None)

    @staticmethod
    def pay(tracker: VectorFairnessTracker, slot_rewards: Any) -> None:
        tracker.has_rewards = True
        rewards = np.reshape(slot_rewards, (1, tracker.n_games, -1)).astype(float)
        kinds = np.full((1, tracker.n_games), NO_STEP, np.uint8)
        tracker.add_steps(Steps(np.zeros(rewards.shape, bool), kinds, None, rewards))

    @staticmethod
    def recorders(tracker: VectorFairnessTracker) -> list[Any]:
        return list(tracker.games)


def _write(writer: LogWriter, races: Sequence[Sequence[int]], flags: Handovers, end: int) -> None:
    handovers = [0] * len(races) if flags is None else flags
    kinds = [HANDOVER if flag else RACE for flag in handovers]
    rows = [LogRow(kind, seats) for kind, seats in zip(kinds, races, strict=True)]
    writer.queue([*rows, LogRow(NO_STEP, end=end)])
    writer.flush()


class LogWriterMembers:
    @staticmethod
    def record(writer: LogWriter, arrivals: Sequence[int], handover: bool = False) -> None:
        _write(writer, [arrivals], [handover], NOTHING)

    @staticmethod
    def record_matches(writer: LogWriter, matches: Sequence[Match]) -> None:
        for number, match in enumerate(matches, 1):
            _write(writer, *match, FINISHED if number < len(matches) else NOTHING)

    @staticmethod
    def finish(writer: LogWriter) -> None:
        _write(writer, [], None, FINISHED)

    @staticmethod
    def clear(writer: LogWriter) -> None:
        _write(writer, [], None, DROPPED)

    @staticmethod
    def start_afresh(writer: LogWriter) -> None:
        vars(writer).update(path=None, _bytes=0, match=0, race=0, unwritten="")


class MatchLogsMembers:
    @staticmethod
    def resume(logs: MatchLogs, resume: bool | int) -> list[Races]:
        return [earlier.races for earlier in logs.take_over(resume)]


class WinnerWarningsMembers:
    see_winners = WinnerWarnings.record_winners
    see_idling = WinnerWarnings.record_idle


class OtherEnvMembers:
    @staticmethod
    def pay(other_env: Any, rewards: Mapping[Any, float]) -> None:
        OneGameMembers.pay(other_env._tracker, other_env._rewards_by_seat(rewards)[0])

    @staticmethod
    def doubt(other_env: Any, winners: Race) -> None:
        kind = IDLE if winners is None else RACE
        other_env._warn_of_misfit(kind, other_env._tracker.seats_of(winners))


class AECStepsMembers:
    @staticmethod
    def restart(steps: Any) -> None:
        steps.reset()


FairnessTrackerMembers = OneGameMembers
