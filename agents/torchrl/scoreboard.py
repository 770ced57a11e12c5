"""Passes TorchRL's steps to a tracker, one at a time or as a whole batch."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.agents.torchrl.layout import Key, Layout
from honeyjar_env.base.checks import Bools, Floats, InputError, check_choice, check_option_names
from honeyjar_env.base.moved import keep_old_paths
from honeyjar_env.metrics.scorer import SCORING_OPTIONS
from honeyjar_env.metrics.winning import added_slacks, highest
from honeyjar_env.tracking.arrays import as_array, finite_rewards, flags_of
from honeyjar_env.tracking.many_games import VectorFairnessTracker
from honeyjar_env.wrappers.other_envs import check_wants
from honeyjar_env.wrappers.winners import PRESETS

Marker = Callable[[Any], Any]  # from a step's "next" to a flag for each agent
_OPTIONS = ("window", "history", "merge_repeats", "log_to", "resume", "capacity", *SCORING_OPTIONS)


class BatchOptions(NamedTuple):
    """The arguments of `BatchMonitor` and of `FairnessTransform`."""

    winners: str | Marker | None
    group: str | None
    n_agents: int | None
    wants: Marker | None
    options: dict[str, Any]

    def checked(self) -> "BatchOptions":
        check_option_names(self.options, _OPTIONS)
        check_wants(self.wants, True, self.options.get("capacity"))
        if self.winners is None or callable(self.winners):
            return self
        return self._replace(winners=check_choice("winners", self.winners, PRESETS))

    @property
    def are_defaults(self) -> bool:
        return self.winners is None and not self.options


class Transitions(NamedTuple):
    """The tensordicts before and after some steps. If `has_time`, that is their last axis."""

    before: Any
    after: Any
    has_time: bool

    @property
    def shape(self) -> tuple[int, int]:
        """The number of steps and the number of games."""
        sizes = list(self.after.batch_size)
        steps = sizes.pop() if self.has_time else 1
        return steps, math.prod(sizes)

    def array(self, tensordict: Any, keys: Iterable[Key]) -> NDArray[Any]:
        """Concatenate these entries into an array of the shape (steps, games, values)."""
        steps, games = self.shape
        parts = [as_array(key[-1], tensordict[key]).reshape(games, steps, -1) for key in keys]
        return np.concatenate(parts, axis=2).swapaxes(0, 1)

    def all_of(self, tensordict: Any, keys: Iterable[Key]) -> Bools:
        """Return a (steps, games) array that marks where all these entries are true."""
        return np.asarray(self.array(tensordict, keys).all(axis=2))

    def marked_by(self, name: str, function: Marker, n_agents: int) -> Bools:
        """Apply a user's function to each step, and return its (steps, games, agents) flags."""
        marked = []
        for step in self.after.unbind(-1) if self.has_time else [self.after]:
            what = f"What {name} returns"
            flags = flags_of(what, as_array(what, function(step)))
            shape = (*step.batch_size, n_agents)
            if flags.shape not in (shape, (*shape, 1)):
                raise InputError(f"{name} must return the shape {shape}; got {flags.shape}.")
            marked.append(flags.reshape(-1, n_agents))
        return np.array(marked)


class Scoreboard:
    """A tracker, and the running episode of each game."""

    def __init__(self, layout: Layout, rules: BatchOptions, games: int) -> None:
        n_agents = rules.n_agents or layout.paid
        if n_agents < 2 or (layout.paid != n_agents and not callable(rules.winners)):
            raise InputError(
                f"The rewards at {layout.rewards or rules.group!r} are not one for each agent: "
                "pass the right group, or a function as winners together with n_agents."
            )
        self.layout = layout
        self._rules = rules
        self._has_rewards = layout.paid == n_agents
        is_our_game = rules.winners is None  # with `winners` it is anyone's env, as for a monitor
        options = (layout.scoring if is_our_game else {}) | rules.options
        self.tracker = VectorFairnessTracker(games, n_agents, **options)
        self.tracker.has_demand |= rules.wants is not None
        if is_our_game and not options.get("merge_repeats"):
            self.tracker.chance_game = layout.game
        self.needs_the_ends = bool(
            rules.winners == "top_return"
            or options.get("history") == "episode"
            or options.get("merge_repeats")
        )
        self.is_running = np.zeros(games, bool)
        self._returns = np.zeros((games, n_agents))
        self._slacks = np.zeros((games, n_agents))

    def add(self, played: Transitions, moving: Bools) -> None:
        """Add steps to the tracker. `moving` marks the (steps, games) that are not padding."""
        done = played.all_of(played.after, self.layout.ends) & moving
        rewards = None
        if self._has_rewards:
            paid = played.array(played.after, self.layout.rewards)
            rewards = finite_rewards(np.where(moving[..., None], paid, 0))
        wanted = self._wanted(played)
        won, over = self._races(played, done, rewards)
        self.tracker.update_moving(moving, won & moving[..., None], done, rewards, over, wanted)
        for has_moved, has_ended in zip(moving, done, strict=True):
            self.is_running = (self.is_running | has_moved) & ~has_ended

    def reset(self, games: Bools) -> None:
        self.tracker.cut_episodes(games & self.is_running)
        self.is_running &= ~games
        self._returns[games] = self._slacks[games] = 0

    def _races(
        self, played: Transitions, done: Bools, rewards: Floats | None
    ) -> tuple[Bools, Bools | None]:
        """Return the winners of each step and, if not implied by them, which steps were races."""
        winners = self._rules.winners
        if callable(winners):
            return played.marked_by("winners", winners, self.tracker.n_agents), None
        assert rewards is not None
        if winners == "top_return":
            return np.array(list(map(self._leaders, rewards, done))), done
        if winners is None and self.layout.has_arrivals:
            return self._arrivals(played)
        return rewards > 0, None

    def _arrivals(self, played: Transitions) -> tuple[Bools, Bools]:
        groups = self.layout.groups
        arrived = played.array(played.after, [(*group, "info", "arrived") for group in groups]) > 0
        over = played.array(played.after, [(*groups[0], "info", "race_over")])[..., 0] > 0
        if self.layout.moves_in_turn:  # infos repeat until the last agent has moved again
            over &= played.array(played.before, [(*groups[-1], "mask")])[..., -1]
        return arrived, over

    def _leaders(self, rewards: Floats, done: Bools) -> Bools:
        """Add a step's rewards, and mark the agents with the highest return in finished games."""
        self._returns += rewards
        self._slacks += added_slacks(rewards, self._returns)
        won = np.zeros(rewards.shape, bool)
        for game in np.flatnonzero(done):
            returns = dict(enumerate(self._returns[game].tolist()))
            slacks = dict(enumerate(self._slacks[game].tolist()))
            won[game, highest(returns, slacks)] = True
        self._returns[done] = self._slacks[done] = 0
        return won

    def _wanted(self, played: Transitions) -> Bools | None:
        if self.tracker.capacity is None:
            return None
        wants = self._rules.wants
        wanted = played.marked_by("wants", wants, self.tracker.n_agents) if wants else None
        if not self._has_rewards:  # then it is not known which group holds which agent
            return wanted
        present = np.concatenate([self._present(played, key) for key in self.layout.rewards], 2)
        if wanted is None:
            return None if present.all() else present
        return wanted & present

    def _present(self, played: Transitions, reward: Key) -> Bools:
        """Mark the agents that are in the env, judging by their group's `mask` and their `done`."""
        group = reward[:-1]
        present = np.ones(played.array(played.after, [reward]).shape, bool)
        for name, is_in in (("mask", True), ("done", False)):
            says_who_moves = name == "mask" and self.layout.moves_in_turn
            marks = played.before.get((*group, name), None)
            if group and marks is not None and marks.numel() == present.size and not says_who_moves:
                present &= played.array(played.before, [(*group, name)]) == is_in
        return present


keep_old_paths(__name__)
