"""`BatchMonitor`: live scores from the batches that a TorchRL learner gets."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import torch

from honeyjar_env.agents.torchrl.layout import Key, Layout, as_key
from honeyjar_env.agents.torchrl.scoreboard import BatchOptions, Marker, Scoreboard, Transitions
from honeyjar_env.base.checks import Bools, InputError
from honeyjar_env.tracking.many_games import VectorFairnessTracker
from honeyjar_env.tracking.readings import Readings

_TRAJECTORIES = ("collector", "traj_ids")
_OBSERVED = {"observation", "state", "pixels", "step_count"}


class BatchMonitor(Readings):
    """A callable that scores each TorchRL batch, and returns the batch unchanged.

    Call it in your loop, or give it to a collector as `postproc`. It sees all that the learner
    sees, whichever transform or process made it. It reads and is saved like any monitor.

    The agents are the entries of each group's `reward`. A reset between two batches is told from
    the collector's trajectory ids or, between rollouts, from the observations.

    Args:
        env: the env of the batches, or one like it. It tells who the agents are, and our game's
            options. It is not stepped.
        winners: `"positive_reward"`, `"top_return"`, or a function from a step's `"next"`
            tensordict to booleans of the shape (*batch, n_agents). By default it takes our game's
            arrivals, and in any other env `"positive_reward"`.
        group: whose rewards to read; by default those of all groups, in the env's order.
        n_agents: how many the function marks, if the rewards are not one for each.
        wants: with `capacity`, a function like that of `winners`, which marks who wanted the
            resource. By default all who are in the env do.
        n_games: how many rows a batch has, if several workers each play a copy of `env`.
        **options: `window`, `history`, `merge_repeats`, `capacity` and the others of
            `VectorFairnessTracker`.

    Raises:
        InputError: if an option is unknown, or the env has no reward for each agent.

    Examples:
        >>> from honeyjar_env import vector_env
        >>> from honeyjar_env.agents.torchrl import torchrl_env
        >>> env = torchrl_env(vector_env(4))
        >>> fairness = BatchMonitor(env, window=100)
        >>> batch = fairness(env.rollout(500, break_when_any_done=False))
        >>> fairness.recent().races
        400
    """

    def __init__(
        self,
        env: Any,
        winners: str | Marker | None = None,
        group: str | None = None,
        n_agents: int | None = None,
        wants: Marker | None = None,
        n_games: int | None = None,
        **options: Any,
    ) -> None:
        rules = BatchOptions(winners, group, n_agents, wants, options).checked()
        if not hasattr(env, "full_reward_spec"):
            raise InputError(f"BatchMonitor takes a TorchRL env first; got {env!r}.")
        games = math.prod(env.batch_size) if n_games is None else n_games
        self._board = Scoreboard(Layout.of(env, group), rules, games)
        self._tracker = self._board.tracker
        self._last_seen: dict[Key, Any] = {}  # the state in which the previous batch left each game

    @property
    def monitor(self) -> VectorFairnessTracker:
        """The tracker that computes the scores, with a view of each of its `games`."""
        return self._board.tracker

    def __call__(self, batch: Any) -> Any:
        played = Transitions(batch, self._checked_next(batch), has_time=True)
        if self._tracker.pauses or not played.shape[0]:
            return batch
        moving = ~self._filler(played)
        restarts = self._restarts(played)
        starts = np.flatnonzero(restarts[1:].any(axis=1)) + 1
        for start, stop in pairwise([0, *starts.tolist(), len(restarts)]):
            part = batch[..., start:stop] if len(starts) else batch
            self._board.reset(restarts[start])
            self._board.add(Transitions(part, part["next"], has_time=True), moving[start:stop])
        self._last_seen = _where_it_stands(played, played.after, -1)
        return batch

    def _filler(self, played: Transitions) -> Bools:
        """Mark the (steps, games) that `break_when_all_done` padded with a game's last step."""
        done = played.all_of(played.after, self._board.layout.ends)
        was_done = np.zeros_like(done)
        was_done[1:] = np.logical_or.accumulate(done)[:-1]
        nothing = np.zeros_like(done)
        is_collected = played.before.get(_TRAJECTORIES, None) is not None
        if is_collected or not was_done.any():  # this avoids comparing all the observations
            return nothing
        if was_done[-1].all() or (was_done & ~done).any():
            return nothing
        for key in _tensor_keys(played.before):
            values = played.array(played.before, [key])
            if not _are_same(values[1:], values[:-1])[was_done[1:]].all():
                return nothing
        return was_done

    def _restarts(self, played: Transitions) -> Bools:
        """Mark the (steps, games) before which a game was reset without having ended."""
        restarts = np.zeros(played.shape, bool)
        now = _where_it_stands(played, played.before, 0)
        for key in now.keys() & self._last_seen.keys():
            restarts[0] |= ~_are_same(now[key], self._last_seen[key])
        if _TRAJECTORIES in now:
            ids = played.array(played.before, [_TRAJECTORIES])[..., 0]
            done = played.all_of(played.after, self._board.layout.ends)
            restarts[1:] = (ids[1:] != ids[:-1]) & ~done[:-1]
        return restarts

    def _checked_next(self, batch: Any) -> Any:
        after = batch.get("next", None) if hasattr(batch, "batch_size") else None
        if after is None or not batch.batch_size or "time" in (batch.names or ())[:-1]:
            raise InputError("Pass a rollout or a collected batch, whose last axis is time.")
        if batch.get(("collector", "mask"), None) is not None:
            raise InputError("These rows are trajectories, not games: leave out split_trajs.")
        games = math.prod(batch.batch_size[:-1])
        if games != self._tracker.n_games:
            raise InputError(
                f"This batch of the shape {tuple(batch.batch_size)} holds {games} games, and not "
                f"{self._tracker.n_games}. Pass it before it is flattened or, if several workers "
                f"fill it, give n_games={games}."
            )
        return after


def _where_it_stands(played: Transitions, tensordict: Any, step: int) -> dict[Key, Any]:
    """Return the values that reveal a reset: trajectory ids, or else the observations."""
    if played.before.get(_TRAJECTORIES, None) is not None:
        return {_TRAJECTORIES: played.array(played.before, [_TRAJECTORIES])[step]}
    moment = tensordict[..., step]
    keys = [key for key in _tensor_keys(moment) if key[0] != "next" and _OBSERVED & set(key)]
    return {key: Transitions(None, moment, False).array(moment, [key])[0] for key in keys}


def _tensor_keys(tensordict: Any) -> list[Key]:
    keys = map(as_key, tensordict.keys(True, True))
    return [key for key in keys if torch.is_tensor(tensordict.get(key))]


def _are_same(first: Any, second: Any) -> Bools:
    """Compare two arrays along the last axis, treating NaN as equal to NaN."""
    return np.asarray(np.isclose(first, second, 0, 0, equal_nan=True).all(axis=-1))
