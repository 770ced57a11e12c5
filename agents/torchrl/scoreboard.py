"""Passes TorchRL's steps to a tracker, one at a time or as a whole batch."""

from typing import Any, NamedTuple

import numpy as np
import torch

from honeyjar_env.agents.torchrl.layout import AgentLayout, Key, Marker, Transitions
from honeyjar_env.base.checks import Bools, Floats, check_choice, check_option_names
from honeyjar_env.base.errors import InputError
from honeyjar_env.metrics.scorer import SCORING_OPTIONS
from honeyjar_env.metrics.steps import RACE, TURN, StepBatch, flags_to_codes
from honeyjar_env.metrics.winning import added_slacks, highest
from honeyjar_env.tracking.arrays import checked_amounts, finite_rewards
from honeyjar_env.tracking.many_games import VectorFairnessTracker
from honeyjar_env.tracking.tracker import StepSource
from honeyjar_env.wrappers.foreign_steps import (
    NEEDS_OWN_REWARDS,
    NEEDS_SCALARS,
    PRESETS,
    REWARD,
    TOP_RETURN,
    check_amounts,
    check_wants,
    wins_by_reward,
)

_OPTIONS = ("window", "history", "merge_repeats", "log_to", "resume", "capacity", *SCORING_OPTIONS)


class Cycles:
    """The running cycle of each game, which may span two batches."""

    def __init__(self, layout: AgentLayout, games: int) -> None:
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


class BatchSettings(NamedTuple):
    """The arguments of `BatchMonitor` and of `FairnessTransform`."""

    winners: str | Marker | None
    group: str | None
    n_agents: int | None
    wants: Marker | None
    amounts: str | Marker | None
    options: dict[str, Any]

    def checked(self) -> "BatchSettings":
        check_option_names(self.options, _OPTIONS)
        check_wants(self.wants, True, 1 if self.amounts else self.options.get("capacity"))
        winners = self.winners
        if winners is not None and not callable(winners):
            winners = check_choice("winners", winners, PRESETS)
        return self._replace(winners=winners, amounts=check_amounts(self.amounts, winners))

    @property
    def are_defaults(self) -> bool:
        return self.winners is None and self.amounts is None and not self.options


class Scoreboard:
    """A tracker, and the running episode of each game."""

    def __init__(self, layout: AgentLayout, settings: BatchSettings, games: int) -> None:
        n_agents = settings.n_agents or layout.n_agents
        has_function = callable(settings.winners or settings.amounts)
        if n_agents < 2 or (layout.n_agents != n_agents and not has_function):
            raise InputError(
                f"The rewards at {layout.rewards or settings.group!r} are not one for each agent: "
                "pass the right group, or a function as winners together with n_agents."
            )
        if layout.objectives > 1 and not has_function:
            raise InputError(NEEDS_SCALARS)
        if layout.remedy:
            raise InputError(
                f"The rewards of this env include what {layout.remedy} adds, so they cannot be "
                "scored as the env's own: read the monitor under that wrapper."
            )
        self.layout = layout
        self._settings = settings
        self._has_rewards = layout.n_agents == n_agents and layout.objectives == 1
        if settings.amounts == REWARD and not self._has_rewards:
            raise InputError(NEEDS_OWN_REWARDS)
        is_our_game = not (settings.winners or settings.amounts)  # else it is as any other env
        options = (layout.scoring if is_our_game else {}) | settings.options
        if settings.amounts and options.get("capacity") is None:
            options["capacity"] = n_agents
        self._is_our_game = is_our_game and layout.has_arrivals
        by_reward = wins_by_reward(settings.winners, settings.amounts or REWARD)
        by_reward &= not self._is_our_game
        source = StepSource(wins_by_reward=by_reward, has_amounts=settings.amounts is not None)
        self.tracker = VectorFairnessTracker(games, n_agents, **options, _source=source)
        self.tracker.has_demand |= settings.wants is not None
        if is_our_game and not options.get("merge_repeats"):
            self.tracker.chance_game = layout.game
        self._cycles = Cycles(layout, games) if layout.movers else None
        self.is_running = np.zeros(games, bool)
        self._returns = np.zeros((games, n_agents))
        self._slacks = np.zeros((games, n_agents))

    def add(self, steps: Transitions, moving: Bools) -> StepBatch:
        """Add steps to the tracker, and return them. `moving` marks those that are not padding."""
        steps = steps.with_own_rewards(self.layout.rewards)
        done = steps.all_of(steps.after, self.layout.ends) & moving
        for has_moved, has_ended in zip(moving, done, strict=True):
            self.is_running = (self.is_running | has_moved) & ~has_ended
        if self._cycles:
            steps, moving = self._cycles.join(steps, moving, done)
        rewards = self._rewards(steps, moving) if self._has_rewards else None
        totals = None
        has_one_objective = self.layout.rewards and self.layout.objectives == 1
        if rewards is None and has_one_objective and self.tracker.capacity is not None:
            totals = self._rewards(steps, moving).sum(axis=-1)  # a scheduler's, for example
        wanted = self._wanted(steps)
        amounts = self._amounts(steps, moving, rewards)
        won, over = self._races(steps, done, rewards, amounts)
        won = won & moving[..., None]
        if amounts is not None:
            amounts = checked_amounts(self._without_costs(amounts, won))
        check = self.tracker.reward_check
        if check and not check.can_tell and rewards is not None and not self.tracker.pauses:
            check.record(rewards, self.present_agents(steps) & moving[..., None])
        self.tracker.update_moving(moving, won, done, rewards, over, wanted, amounts, totals)
        kinds = flags_to_codes(moving if over is None else moving & over, RACE)
        return StepBatch(won, kinds, flags_to_codes(done, TURN), rewards, wanted, totals, amounts)

    def reset(self, games: Bools) -> None:
        """Record that these games were reset. In another env that ends any running episode."""
        if self._cycles:
            self._cycles.reset(games)
        cut = games & self.is_running
        if self._settings.winners == TOP_RETURN and cut.any():
            nothing = np.zeros(self._returns.shape)
            won = self._leaders(nothing, cut)
            self.tracker.update_moving(cut, won, cut, nothing, cut, None, None)
        else:
            self.tracker.cut_episodes(cut, finishes=not self._is_our_game)
        self.is_running &= ~games
        self._returns[games] = self._slacks[games] = 0

    def _rewards(self, steps: Transitions, moving: Bools) -> Floats:
        paid = steps.array(steps.after, self.layout.rewards)
        return finite_rewards(np.where(moving[..., None], paid, 0))

    def _amounts(self, steps: Transitions, moving: Bools, rewards: Floats | None) -> Floats | None:
        amounts = self._settings.amounts
        if callable(amounts):
            given = steps.values_by("amounts", amounts, self.tracker.n_agents)
            return np.where(moving[..., None], given, 0.0)
        return rewards if amounts == REWARD else None

    def _without_costs(self, amounts: Floats, won: Bools) -> Floats:
        """Set to 0 the negative rewards of those who are not served, since they are no amounts."""
        if self._settings.amounts != REWARD or self._settings.winners is None:
            return amounts
        is_served = won & (won.sum(axis=-1, keepdims=True) <= self.tracker.capacity)
        return np.where(is_served, amounts, np.maximum(amounts, 0))

    def _races(
        self, steps: Transitions, done: Bools, rewards: Floats | None, amounts: Floats | None
    ) -> tuple[Bools, Bools | None]:
        """Return the winners of each step and, if not implied by them, which steps were races."""
        winners = self._settings.winners
        if callable(winners):
            return steps.marked_by("winners", winners, self.tracker.n_agents), None
        if winners is None and amounts is not None:
            return amounts > 0, None
        assert rewards is not None
        if winners == TOP_RETURN:
            return np.array(list(map(self._leaders, rewards, done))), done
        if winners is None and self.layout.has_arrivals:
            return self._arrivals(steps)
        return rewards > 0, None

    def _arrivals(self, steps: Transitions) -> tuple[Bools, Bools]:
        groups = self.layout.groups
        arrived = steps.array(steps.after, [(*group, "info", "arrived") for group in groups]) > 0
        over = steps.array(steps.after, [(*groups[0], "info", "race_over")])[..., 0] > 0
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

    def _wanted(self, steps: Transitions) -> Bools | None:
        if self.tracker.capacity is None:
            return None
        wants = self._settings.wants
        wanted = steps.marked_by("wants", wants, self.tracker.n_agents) if wants else None
        if self.layout.n_agents != self.tracker.n_agents:  # then the agents' groups are unknown
            return wanted
        present = self.present_agents(steps)
        if wanted is None:
            return None if present.all() else present
        return wanted & present

    def present_agents(self, steps: Transitions) -> Bools:
        """Mark the (steps, games, agents) that were in the env before each step."""
        return np.concatenate([self._present(steps, key) for key in self.layout.rewards], 2)

    def _present(self, steps: Transitions, reward: Key) -> Bools:
        """Mark the agents that are in the env, judging by their group's `mask` and their `done`."""
        group = reward[:-1]
        *batch, values = steps.array(steps.after, [reward]).shape
        present = np.ones((*batch, values // self.layout.objectives), bool)
        for name, is_in in (("mask", True), ("done", False)):
            says_who_moves = name == "mask" and self.layout.movers
            marks = steps.before.get((*group, name), None)
            if group and marks is not None and marks.numel() == present.size and not says_who_moves:
                present &= steps.array(steps.before, [(*group, name)]) == is_in
        return present
