"""Scores that follow many games at once. `VectorFairnessTracker` adds checks and logs to this."""

from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.interrupts import uninterrupted
from honeyjar_env.game.config import GameConfig
from honeyjar_env.metrics.pay import ends_from
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.tracking import Tracker

_BUFFER_CELLS = 1 << 22  # a game's counts are fetched once for all the steps that fit
_MOST_STEPS = 1024


class Steps(NamedTuple):
    """Some steps of all games. The arrays are (steps, games) unless noted."""

    won: Bools  # (steps, games, n)
    races: Bools  # the steps that are races
    handovers: Bools
    ends: Bools  # the steps that finish a match

    def between(self, start: int, stop: int) -> "Steps":
        return Steps(*(part[start:stop] for part in self))

    def picked(self, chosen: Bools) -> tuple[Races, Ints, Ints]:
        """The chosen steps as races, game after game, with the game and the step of each."""
        steps, games, n = self.won.shape
        by_game = np.ascontiguousarray(chosen.T)
        counts = np.count_nonzero(by_game, axis=1)
        game = np.repeat(np.arange(games), counts)
        step = np.flatnonzero(by_game) - game * steps
        if self.won.flags.c_contiguous:  # then this is several times quicker
            rows = self.won.reshape(-1, n).take(step * games + game, axis=0)
        else:
            rows = self.won[step, game]
        return Races.of_table(rows), game, step


class VectorTracker(Tracker):
    """Steps wait in a buffer, and are counted when it is full or the scores are read."""

    def __init__(
        self,
        scorer: Scorer,
        n_games: int,
        window: int,
        history: str,
        merge_repeats: bool,
        game: GameConfig | None = None,
    ) -> None:
        super().__init__(scorer, n_games, window, history, merge_repeats, game)
        steps = int(np.clip(_BUFFER_CELLS // (n_games * self.n_agents), 1, _MOST_STEPS))
        marks = (np.zeros((steps, n_games), bool) for _ in range(3))
        won = np.zeros((steps, n_games, self.n_agents), bool)
        if game:  # laid out as our compiled games give their arrivals, which spares a transposition
            won = won.reshape(steps, self.n_agents, n_games).swapaxes(1, 2)
        self._buffer = Steps(won, *marks)
        self._waiting = 0

    def add(self, won: Bools, over: Bools, done: Bools | None, rewards: Floats | None) -> None:
        """Add checked steps, each array with an axis for them. Nobody wins outside a race."""
        with self.lock.held:
            ends = done if self._episodic else None
            if rewards is not None:
                self._pay.add_steps(rewards, ends)
            elif self.merge_repeats:
                self._pay.add_steps(won, ends)
            handovers = None
            if self.merge_repeats:
                over, handovers = self._turns(won, over, done)
            self._store(won, over, handovers, ends)
            self._added(won, over, handovers, ends)

    def _added(self, won: Bools, races: Bools, handovers: Bools | None, ends: Bools | None) -> None:
        """Hear the steps that have just been added, as a log must."""

    def restart(self, games: Bools, forget: bool) -> None:
        """Drop these games' running matches. With `forget`, the finished ones go too."""
        with self.lock.held:
            self._restart(games, forget)

    def _turns(self, won: Bools, over: Bools, done: Bools | None) -> tuple[Bools, Bools]:
        """The races that are left when repeats are merged, and which of them are handovers."""
        holders = won if done is None else won & ~done[..., None]
        before = np.concatenate([self._holders[None], holders[:-1]])
        self._holders[:] = holders[-1]
        follows_a_turn = anybody(before) & anybody(won)
        is_repeat = follows_a_turn & ~anybody(won != before)
        return over & ~is_repeat, follows_a_turn & ~is_repeat

    def _store(self, won: Bools, races: Bools, handovers: Bools | None, ends: Bools | None) -> None:
        buffer = self._buffer
        start = 0
        while start < len(won):
            count = min(len(won) - start, len(buffer.won) - self._waiting)
            given = slice(start, start + count)
            free = slice(self._waiting, self._waiting + count)
            buffer.won[free] = won[given]
            buffer.races[free] = races[given]
            if handovers is not None:
                buffer.handovers[free] = handovers[given]
            if self._episodic:
                buffer.ends[free] = False if ends is None else ends[given]
            self._waiting += count
            start += count
            if self._waiting == len(buffer.won):
                self._catch_up()

    def _catch_up(self) -> None:
        if not self._waiting:
            return
        with uninterrupted():
            steps = self._buffer.between(0, self._waiting)
            if self._episodic and steps.ends.any():
                later_ends = ends_from(steps.ends)
                self._matches.clear(self._running[later_ends[0] > 1])  # never to be reported
                self._count(steps, steps.races & (later_ends == 1))
                self._finish_counts(later_ends[0] > 0)
                self._count(steps, steps.races & (later_ends == 0))
            else:
                self._count(steps, steps.races)
            self._waiting = 0

    def _count(self, steps: Steps, chosen: Bools) -> None:
        races, game, step = steps.picked(chosen)
        handovers = np.zeros(len(game), np.uint32)
        if self.merge_repeats:
            handovers[:] = steps.handovers[step, game]
        self._matches.add(self._running.astype(np.uint32)[game], races, handovers)

    def _drop_waiting(self) -> None:
        self._waiting = 0


def anybody(flags: Bools) -> Bools:
    """`flags.any(axis=-1)`, which NumPy is slow at if that axis is short."""
    if flags.shape[-1] > 16 or flags.size < 1000:
        return np.asarray(flags.any(axis=-1))
    found = flags[..., 0].copy()
    for seat in range(1, flags.shape[-1]):
        found |= flags[..., seat]
    return found
