"""`BatchMonitor`: live scores from the batches that a TorchRL learner gets."""

import math
from collections import deque
from itertools import pairwise
from typing import Any

import numpy as np

from honeyjar_env.agents.torchrl.layout import AgentLayout, Key, Marker, Transitions, as_key
from honeyjar_env.agents.torchrl.scoreboard import BatchSettings, Scoreboard
from honeyjar_env.base.checks import Bools, Ints
from honeyjar_env.base.errors import InputError
from honeyjar_env.tracking.many_games import VectorFairnessTracker
from honeyjar_env.tracking.tracker import ScoreQueries

_TRAJECTORIES = ("collector", "traj_ids")
_MOST_REMEMBERED = 1024  # trajectories that broke off; each worker has at most one that goes on


class BatchMonitor(ScoreQueries):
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
        amounts: `"reward"`, or a function like that of `winners` that gives how much each agent
            received. They count as in `TemporalFairnessMonitor`.
        **options: `window`, `history`, `merge_repeats`, `capacity` and the others of
            `VectorFairnessTracker`.

    Raises:
        InputError: if an option is unknown, if the env has no reward for each agent or fines
            them, or if the batches mix the steps of asynchronous workers.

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
        amounts: str | Marker | None = None,
        **options: Any,
    ) -> None:
        settings = BatchSettings(winners, group, n_agents, wants, amounts, options).checked()
        if not hasattr(env, "full_reward_spec"):
            raise InputError(f"BatchMonitor takes a TorchRL env first; got {env!r}.")
        games = math.prod(env.batch_size) if n_games is None else n_games
        self._board = Scoreboard(AgentLayout.of(env, group), settings, games)
        self._tracker = self._board.tracker
        self._trajectories = TrajectoryCheck(games)
        self._last_seen: dict[Key, Any] = {}  # the state in which the previous batch left each game

    @property
    def monitor(self) -> VectorFairnessTracker:
        """The tracker that computes the scores, with a view of each of its `games`."""
        return self._board.tracker

    def __call__(self, batch: Any) -> Any:
        steps = Transitions(batch, self._checked_next(batch), has_time=True)
        if self._tracker.pauses or not steps.shape[0]:
            return batch
        done = steps.all_of(steps.after, self._board.layout.ends)
        restarts = np.zeros(steps.shape, bool)
        if batch.get(_TRAJECTORIES, None) is None:
            moving = ~self._filler(steps, done)
            first_seen = self._observed(batch, 0)
            last_seen = self._observed(steps.after, -1)
        else:
            ids = steps.array(batch, [_TRAJECTORIES])
            self._trajectories.check(ids[..., 0], done)
            moving = np.ones_like(done)
            restarts[1:] = (ids[1:] != ids[:-1])[..., 0] & ~done[:-1]
            first_seen = {_TRAJECTORIES: ids[0]}
            last_seen = {_TRAJECTORIES: ids[-1]}
        for key in first_seen.keys() & self._last_seen.keys():
            restarts[0] |= ~_are_same(first_seen[key], self._last_seen[key])
        starts = np.flatnonzero(restarts[1:].any(axis=1)) + 1
        for start, stop in pairwise([0, *starts.tolist(), len(restarts)]):
            part = batch[..., start:stop] if len(starts) else batch
            self._board.reset(restarts[start])
            self._board.add(Transitions(part, part["next"], has_time=True), moving[start:stop])
        self._last_seen = last_seen
        return batch

    def _filler(self, steps: Transitions, done: Bools) -> Bools:
        """Mark the (steps, games) that `break_when_all_done` padded with a game's last step."""
        was_done = np.zeros_like(done)
        was_done[1:] = np.logical_or.accumulate(done)[:-1]
        nothing = np.zeros_like(done)
        if not was_done.any() or was_done[-1].all() or (was_done & ~done).any():
            return nothing  # which avoids comparing all the observations
        keys = map(as_key, steps.before.keys(True, True))
        for values in steps.comparable(steps.before, keys).values():
            if not _are_same(values[1:], values[:-1])[was_done[1:]].all():
                return nothing
        return was_done

    def _observed(self, tensordict: Any, step: int) -> dict[Key, Any]:
        """Return the env's observations at one step, in which a reset shows as a jump."""
        moment = tensordict[..., step]
        arrays = Transitions(None, moment, False).comparable(
            moment, self._board.layout.observations
        )
        return {key: values[0] for key, values in arrays.items()}

    def _checked_next(self, batch: Any) -> Any:
        after = batch.get("next", None) if hasattr(batch, "batch_size") else None
        if after is None or not batch.batch_size or "time" in (batch.names or ())[:-1]:
            raise InputError("Pass a rollout or a collected batch, whose last axis is time.")
        if batch.get(("collector", "mask"), None) is not None:
            raise InputError(
                "These rows are trajectories, not games: leave out split_trajs and trajs_per_batch."
            )
        games = math.prod(batch.batch_size[:-1])
        if games != self._tracker.n_games:
            raise InputError(
                f"This batch of the shape {tuple(batch.batch_size)} holds {games} games, and not "
                f"{self._tracker.n_games}. Pass it before it is flattened or, if several workers "
                f"fill it, give n_games={games}."
            )
        return after


def _are_same(first: Any, second: Any) -> Bools:
    """Compare two arrays along the last axis, treating NaN as equal to NaN."""
    if first.shape != second.shape:  # an observation may change its size
        return np.zeros(first.shape[:-1], bool)
    return np.asarray(np.isclose(first, second, 0, 0, equal_nan=True).all(axis=-1))


class TrajectoryCheck:
    """A check on a collector's trajectory ids, which only ever grow within one game.

    An asynchronous collector, and `cat_results=0`, alternate between their workers. A batch does
    not say which worker a new trajectory belongs to, so their games cannot be separated again.
    """

    def __init__(self, games: int) -> None:
        self._latest = np.full(games, -1)  # the id in each game's latest step
        self._was_done = np.ones(games, bool)
        self._broken_off: deque[int] = deque(maxlen=_MOST_REMEMBERED)

    def check(self, ids: Ints, done: Bools) -> None:
        """Refuse the (steps, games) ids of a batch if they go back, and else remember them."""
        is_new = self._starts_a_new_collector(ids[0])
        previous = np.vstack([ids[0] if is_new else self._latest, ids[:-1]])
        if (ids < previous).any():
            raise InputError(
                "The trajectory ids in these batches go back, so they mix the steps of several "
                "workers, whose games cannot be told apart. Use a synchronous collector with "
                'cat_results="stack" and pass n_games, or give each collector a BatchMonitor.'
            )
        if is_new:
            self._broken_off.clear()
        was_done = np.vstack([self._was_done, done[:-1]])
        self._broken_off.extend(previous[(ids != previous) & ~was_done].tolist())
        self._latest = ids[-1].copy()
        self._was_done = done[-1].copy()

    def _starts_a_new_collector(self, first_ids: Ints) -> bool:
        """Return whether the ids count from 0 again, and do not go on with a known trajectory."""
        are_first = (first_ids < len(first_ids)).all() and (first_ids < self._latest).any()
        return bool(are_first) and not any(first in self._broken_off for first in first_ids)
