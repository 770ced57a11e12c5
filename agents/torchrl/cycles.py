"""Joins the moves of an AEC env into the same steps that a monitor around the env would see."""

import numpy as np
import torch

from honeyjar_env.agents.torchrl.layout import Layout
from honeyjar_env.agents.torchrl.transitions import Transitions
from honeyjar_env.base.checks import Bools


class Cycles:
    """The running cycle of each game, which may span two batches."""

    def __init__(self, layout: Layout, games: int) -> None:
        self._layout = layout
        self._has_moved = np.zeros((games, layout.n_movers), bool)
        self._rewards = np.zeros((games, layout.n_agents * layout.objectives))

    def reset(self, games: Bools) -> None:
        """Drop the unfinished cycles of the marked games."""
        self._has_moved[games] = False
        self._rewards[games] = 0

    def join(self, moves: Transitions, moving: Bools, done: Bools) -> tuple[Transitions, Bools]:
        """Sum each cycle's rewards into its last move, and mark the (steps, games) of those moves.

        A cycle ends when every agent has either moved or finished. If the env is not
        parallelizable, each move is a cycle. The move of a finished agent counts for nothing.
        """
        groups = self._layout.movers
        movers = moves.array(moves.before, [(*group, "mask") for group in groups])
        finished = moves.array(moves.after, [(*group, "done") for group in groups])
        was_finished = moves.array(moves.before, [(*group, "done") for group in groups])
        rewards = moves.array(moves.after, self._layout.rewards).astype(np.float64)
        is_dead_step = (movers & was_finished).any(axis=2)
        is_last_move = np.zeros_like(moving)
        for step, is_moving in enumerate(moving & (done | ~is_dead_step)):
            self._has_moved[is_moving] |= movers[step, is_moving]
            self._rewards[is_moving] += rewards[step, is_moving]
            is_complete = (self._has_moved | finished[step]).all(axis=1) | done[step]
            is_complete |= not self._layout.in_cycles
            is_last_move[step] = is_complete & is_moving
            rewards[step] = self._rewards
            self.reset(is_last_move[step])

        after = moves.after.clone(recurse=False)
        by_game = torch.from_numpy(rewards.swapaxes(0, 1).copy())
        start = 0
        for key in self._layout.rewards:
            stop = start + after[key].numel() // moving.size
            after[key] = by_game[..., start:stop].reshape(after[key].shape).to(after[key])
            start = stop
        return moves._replace(after=after), is_last_move
