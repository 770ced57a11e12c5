"""Finds the winners in our own game, through listeners that observe each race under any wrappers.

During a monitor's `step` or `reset`, a listener only buffers what it observes. Afterwards it passes
the steps to the tracker, with the rewards and a snapshot of the game's history, so that the tracker
never holds half a step.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from honeyjar_env.base.checks import Bools
from honeyjar_env.base.errors import InputError, OrderError, listing, warn_user
from honeyjar_env.envs.compiled.env import CompiledGames
from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.game.match import Arrivals, Match
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.steps import (
    DROPPED,
    FINISHED,
    FORGOTTEN,
    NO_STEP,
    NOTHING,
    RACE,
    StepBatch,
    StepRecord,
    flags_to_codes,
)
from honeyjar_env.shaping import history
from honeyjar_env.shaping.history import ShapingState, copy_rules, shapers_of
from honeyjar_env.shaping.shaper import Shaper
from honeyjar_env.tracking.arrays import as_array
from honeyjar_env.tracking.checkpoints import State
from honeyjar_env.tracking.many_games import VectorFairnessTracker
from honeyjar_env.tracking.one_game import FairnessTracker
from honeyjar_env.tracking.tracker import StepSource
from honeyjar_env.wrappers.base import RewardShaper

Result = TypeVar("Result")
_CUT_EPISODES = 3  # in a row; libraries also reset in mid-episode now and then


class StepBuffer:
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


class MatchListener(StepBuffer):
    """The listener of one game. `seats` lists the scored agents' seats in the tracker's order."""

    tracker: FairnessTracker
    _cut_in_a_row: float = 0
    committed: Sequence[StepRecord] = ()  # the steps of the latest `commit`
    sees_all_rewards = False  # whether the monitor sees every reward, and passes them to `commit`

    def __init__(self, core: HoneyJarParallelEnv, seats: Sequence[int]) -> None:
        self.core = core
        self.seats = list(seats)
        self.in_scored_order = itemgetter(*(core.config.agents[seat] for seat in seats))
        self.shaper: RewardShaper | None = None  # a remedy below the monitor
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

    def parallel_step(self, env: Any, actions: Any) -> Any:
        """Step a parallel env as `during` does, commit any races, and return the env's result."""
        buffered: list[StepRecord] = []
        self.buffered = buffered
        try:
            result = env.step(actions)
        except (InputError, OrderError):
            self.buffered = None
            raise
        rewards = self.shaper.unshaped(result[1]) if self.shaper else result[1]
        if buffered or any(rewards.values()):
            self.commit(self.in_scored_order(rewards))
        else:
            self.buffered = None
        return result

    def note_how_the_episode_ended(self) -> None:
        """Warn once, before a reset, if one episodic match after another is cut short."""
        if self._match.races >= self._match_races:
            self._cut_in_a_row = min(self._cut_in_a_row, 0)
        elif self._match.races > 0:
            self._cut_in_a_row += 1
        if self._cut_in_a_row == _CUT_EPISODES:
            self._cut_in_a_row = -math.inf
            warn_user(
                f"The last {_CUT_EPISODES} matches were reset before their end, so none is scored "
                "as finished. If a wrapper such as TimeLimit ends them, lower races_per_episode."
            )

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
            self.tracker.add(steps, self.snapshot())
        self.buffered = None

    def races_paid(self, rewards: Sequence[float] | float) -> list[StepRecord]:
        """Return the races of the latest `commit`, each with its own rewards.

        `rewards` reached the monitor with the last of them. It is one number for a joint env.
        """
        races = [step for step in self.committed if step.kind == RACE]
        paid = []
        for race in races:
            earned = rewards if race is races[-1] else self._game_rewards(race.winners)
            step = StepRecord(RACE, race.winners, None, race.end)
            if isinstance(earned, Sequence):
                step.rewards = earned
            else:
                step.total_reward = earned
                step.is_shared = True
            paid.append(step)
        return paid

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
        """Copy the game's race count, flags and shaping state, which later races will change."""
        match = self._match
        rules: tuple[ShapingState, ...] = ()  # a list would keep the garbage collector busy
        for listener in match.listeners:
            if isinstance(listener, Shaper) and listener.rules:
                rules += (copy_rules(listener.rules),)
        return match.races, match.flags, rules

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


def listen_to(
    core: HoneyJarParallelEnv, agents: Sequence[Hashable] | None, options: dict[str, Any]
) -> MatchListener:
    """Create a listener with a tracker of these options, and attach it to the game."""
    seats, options = seats_and_options(core.match, agents, options)
    game = core.config if len(seats) == core.config.n_agents else None
    listener = MatchListener(core, seats)
    listener.sees_all_rewards = True
    source = StepSource(game, listener, sees_rewards=True, has_amounts=False)
    listener.tracker = FairnessTracker(len(seats), **options, _source=source)
    core.match.listeners.append(listener)
    core.renderer.watcher = listener.tracker
    return listener


def seats_and_options(
    match: Match, agents: Sequence[Hashable] | None, options: dict[str, Any]
) -> tuple[list[int], dict[str, Any]]:
    """Return the seats of the scored agents, and the options with the game's defaults."""
    game = match.config
    weights = match.weights
    scored = list(game.agents if agents is None else agents)
    seats = list(range(game.n_agents))
    if scored != list(game.agents) and set(scored) <= set(game.agents):
        seats = [game.agents.index(str(agent)) for agent in scored]
        if weights:
            picked = np.take(weights, seats)
            weights = (picked / picked.sum()).tolist()
    elif len(scored) != game.n_agents:
        raise InputError(
            f"agents must be some of {listing(game.agents)}, or a new name for each of them."
        )
    is_everyone = len(scored) == game.n_agents
    if not is_everyone and game.episodic:
        raise InputError('With history="episode" the monitor scores all agents: leave out agents.')
    is_resumed = options.get("resume", False) is not False
    if is_resumed and not is_everyone and (game.has_flags or shapers_of(match)):
        raise InputError(
            "A log of some agents cannot bring back the game's flags, queue or waits: use "
            "state_dict() and load_state_dict()."
        )
    defaults = {
        "payoff": game.payoff,
        "weights": weights,
        "history": game.history,
        "agents": scored,
    }
    return seats, defaults | options


_REPLAYED_AT_ONCE = 4096


class SyncListener(StepBuffer):
    """The listener for Gymnasium's `"sync"` mode, in which each game is a separate env."""

    tracker: VectorFairnessTracker

    def __init__(self, cores: Sequence[HoneyJarParallelEnv]) -> None:
        self.games = [_OneOfMany(core, self, game) for game, core in enumerate(cores)]
        self.config = cores[0].config
        self.weights = cores[0].match.weights
        self.n_games = len(cores)

    def join(self) -> None:
        for view, listener in zip(self.tracker.games, self.games, strict=True):
            listener.core.match.listeners.append(listener)
            listener.core.renderer.watcher = view

    def observe(self, game: int, step: StepRecord) -> None:
        """Buffer one game's step, or pass it on at once if no monitor call is under way."""
        if self.buffered is None:
            self.buffered = [(game, step)]
            self.commit()
        else:
            self.buffered.append((game, step))

    def commit(self, rewards: Any = None) -> None:
        """Pass the buffered steps to the tracker.

        `rewards` is ignored: it lacks the opponents, so each game's own rewards are used.
        """
        if self.buffered:
            games = [game for game, _ in self.buffered]
            shape = np.bincount(games).max(), self.tracker.n_games, self.tracker.n_agents
            won = np.zeros(shape, bool)
            paid = np.zeros(shape)
            kinds, ends = np.zeros((2, *shape[:2]), np.uint8)
            rows = [0] * len(self.games)
            for game, step in self.buffered:
                place = rows[game], game
                rows[game] += 1
                won[place][list(step.winners)] = True
                paid[place] = step.rewards or 0
                kinds[place] = step.kind
                ends[place] = step.end
            self.tracker.add_steps(StepBatch(won, kinds, ends, paid), self.snapshot())
        self.buffered = None

    def snapshot(self) -> Any:
        return [game.snapshot() for game in self.games]

    def histories(self, after_last_step: Any) -> list[State]:
        snapshots = self.snapshot()
        if self.buffered is not None:
            snapshots = after_last_step or snapshots
        return [history.history_state(self.config, *snapshot) for snapshot in snapshots]

    def prepare_to_load(self, games: Sequence[State]) -> Callable[[], None]:
        pairs = zip(self.games, games, strict=True)
        loads = [listener.prepare_to_load([stored]) for listener, stored in pairs]

        def load() -> None:
            for load_one in loads:
                load_one()

        return load

    def replay(self, logged: Sequence[Races]) -> None:
        for listener, races in zip(self.games, logged, strict=True):
            listener.replay([races])


class _OneOfMany(MatchListener):
    def __init__(self, core: HoneyJarParallelEnv, all_games: SyncListener, game: int) -> None:
        super().__init__(core, range(core.config.n_agents))
        self._all_games = all_games
        self._game = game

    def _observe(self, step: StepRecord) -> None:
        self._all_games.observe(self._game, step)


class CompiledListener(StepBuffer):
    """The listener for compiled games."""

    tracker: VectorFairnessTracker

    def __init__(self, core: CompiledGames) -> None:
        self.core = core
        self.config = core.config
        self.weights = core.weights
        self.n_games = core.n_games
        self._match_races = core.config.match_races
        self._no_ends = np.zeros((1, core.n_games), np.uint8)
        self._sees_all_rewards = core.seats == core.n_agents  # else the opponents have no slots

    def join(self) -> None:
        self.core.listeners.append(self)
        self.core.renderer.watcher = self.tracker.games[0]

    def record(self, arrived: Bools, over: Bools, ended: Bools) -> None:
        """Observe a step's (n, games) arrivals, and the games whose race or episode ended."""
        won = arrived.T[None].copy("K")
        kinds = flags_to_codes(over[None], RACE)
        ends = flags_to_codes(ended[None], FINISHED) if self._match_races else self._no_ends
        if self.buffered is not None and self._sees_all_rewards:  # `commit` adds the rewards
            self.buffered.append(StepBatch(won, kinds, ends))
        else:
            self._observe(StepBatch(won, kinds, ends, self.core.rewards_of_all()[None]))

    def clear(self, chosen: Bools, forget: bool) -> None:
        """Observe that the chosen games start a new match, at the user's wish if `forget`."""
        ends = flags_to_codes(chosen, FORGOTTEN if forget else DROPPED)
        self._observe(StepBatch.of_ends(ends, self.core.n_agents))

    def commit(self, slot_rewards: Any = None) -> None:
        """Pass the buffered steps to the tracker, with the monitor's rewards on the first."""
        if buffered := self.buffered:
            steps, *later = buffered
            if slot_rewards is not None and self._sees_all_rewards:
                rewards = as_array("rewards", slot_rewards).reshape(steps.won.shape)
                steps = StepBatch(steps.won, steps.kinds, steps.ends, rewards)
            if later:
                steps = _joined([steps, *later])
            self.tracker.add_steps(steps, self.core.snapshot())
        self.buffered = None

    def _observe(self, steps: StepBatch) -> None:
        if self.buffered is None:  # the games were stepped below the monitor
            self.tracker.add_steps(steps, self.core.snapshot())
        else:
            self.buffered.append(steps)

    def snapshot(self) -> Any:
        return self.core.snapshot()

    def histories(self, after_last_step: Any) -> list[State]:
        snapshot = self.core.snapshot()
        if self.buffered is not None:
            snapshot = after_last_step or snapshot
        return self.core.histories(snapshot, range(self.n_games))

    def prepare_to_load(self, games: Sequence[State]) -> Callable[[], None]:
        present = self.core.history_of(0)
        return self.core.load_histories([history.stored_history(game, present) for game in games])

    def replay(self, logged: Sequence[Races]) -> None:
        """Replay logged races, to restore the games' flags, queues and waits."""
        core = self.core
        lengths = np.array([len(match.sizes) for match in logged])
        for start in range(0, lengths.max(), _REPLAYED_AT_ONCE):
            tables = np.zeros((_REPLAYED_AT_ONCE, core.n_agents, core.n_games), bool)
            for game, match in enumerate(logged):
                races = match.between(start, start + _REPLAYED_AT_ONCE)
                tables[races.race_of_arrival(), races.agents, game] = True
            for race, arrived in enumerate(tables[: lengths.max() - start], start):
                core.replay(arrived, race < lengths)


def _joined(parts: Sequence[StepBatch]) -> StepBatch:
    """Concatenate the steps that compiled games made in one call."""
    won, kinds, ends, rewards, *_ = zip(*parts, strict=True)
    paid = [np.zeros(w.shape) if r is None else r for w, r in zip(won, rewards, strict=True)]
    columns: list[Any] = [won, kinds, ends, paid]
    return StepBatch(*map(np.concatenate, columns))


def track(
    listener: SyncListener | CompiledListener, options: dict[str, Any]
) -> VectorFairnessTracker:
    """Create a tracker for the listener, and attach the listener to its games."""
    game = listener.config
    defaults = {"payoff": game.payoff, "weights": listener.weights, "history": game.history}
    options = defaults | options
    source = StepSource(game, listener, sees_rewards=True, has_amounts=False)
    listener.tracker = VectorFairnessTracker(
        listener.n_games, game.n_agents, **options, _source=source
    )
    listener.join()
    return listener.tracker
