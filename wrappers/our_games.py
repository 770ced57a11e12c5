"""Finds the winners in many of our games, through the listeners of a vector monitor."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Bools
from honeyjar_env.envs.compiled.env import CompiledGames
from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.steps import (
    DROPPED,
    FINISHED,
    FORGOTTEN,
    RACE,
    StepBatch,
    StepRecord,
    flags_to_codes,
)
from honeyjar_env.shaping import history
from honeyjar_env.tracking.arrays import as_array
from honeyjar_env.tracking.checkpoints import State
from honeyjar_env.tracking.many_games import VectorFairnessTracker
from honeyjar_env.tracking.tracker import StepSource
from honeyjar_env.wrappers.our_game import Listener, MatchListener

_REPLAYED_AT_ONCE = 4096


class SyncListener(Listener):
    """The listener for Gymnasium's `"sync"` mode, in which each game is a separate env."""

    tracker: VectorFairnessTracker

    def __init__(self, cores: Sequence[HoneyJarParallelEnv]) -> None:
        self.games = [_OneOfMany(core, self, game) for game, core in enumerate(cores)]
        self.config = cores[0].config
        self.weights = cores[0].match.weights
        self.n_games = len(cores)
        self._pauses = [0] * len(cores)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pauses": [0] * self.n_games}  # a copy is not paused

    def join(self) -> None:
        for view, listener in zip(self.tracker.games, self.games, strict=True):
            listener.core.match.listeners.append(listener)
            listener.core.renderer.watcher = view

    @contextlib.contextmanager
    def pause_game(self, game: int) -> Iterator[None]:
        """Keep one game's races inside the `with` block out of the scores and the log."""
        self._pauses[game] += 1
        try:
            yield
        finally:
            self._pauses[game] -= 1

    def observe(self, game: int, step: StepRecord) -> None:
        """Buffer one game's step, or pass it on at once if no monitor call is under way."""
        if self._pauses[game]:
            step = self.tracker.paused_step(step)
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
            amounts = np.zeros(shape)
            kinds, ends = np.zeros((2, *shape[:2]), np.uint8)
            rows = [0] * len(self.games)
            for game, step in self.buffered:
                place = rows[game], game
                rows[game] += 1
                won[place][list(step.winners)] = True
                amounts[place] = step.rewards or 0
                kinds[place] = step.kind
                ends[place] = step.end
            self.tracker.add_steps(StepBatch(won, kinds, ends, amounts), self.snapshot())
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


class CompiledListener(Listener):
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
    pause_game = listener.pause_game if isinstance(listener, SyncListener) else None
    source = StepSource(game, listener, sees_rewards=True, pause_game=pause_game)
    listener.tracker = VectorFairnessTracker(
        listener.n_games, game.n_agents, **options, _source=source
    )
    listener.join()
    return listener.tracker
