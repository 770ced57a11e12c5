"""Gathers the moves of an AEC env into the steps that its parallel form would have."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from honeyjar_env.metrics.steps import NO_STEP
from honeyjar_env.tracking.one_game import FairnessTracker
from honeyjar_env.wrappers.other_envs import OtherEnv, StepReading
from honeyjar_env.wrappers.winners import ByAgent, Wants, WinnerFinder


class AECSteps(OtherEnv):
    """An adapter for AEC envs. A step is a cycle of moves if the env is parallelizable.

    In any other AEC env a step is a single move. The dead steps after an episode's end may still
    give rewards, so its last step stays a proposal until the last agent has left, or until the env
    is reset or closed.
    """

    def __init__(
        self,
        finder: WinnerFinder,
        tracker: FairnessTracker,
        in_cycles: bool,
        wants: Wants | None = None,
    ) -> None:
        super().__init__(finder, tracker, wants)
        self._in_cycles = in_cycles
        self._rewards: dict[Any, Any] = {}  # of the moves of this step
        self._actions: dict[Any, Any] = {}
        self._to_move: set[Any] = set()

    def reset(self) -> None:
        """Record that the env was reset, and keep the rewards of a cycle that was cut short."""
        self._tracker.confirm()
        if self._rewards and not self.finder.over:
            rewards, total = self._rewards_by_seat(self._rewards)
            reading = StepReading(NO_STEP, (), None, (), rewards, total, False)
            self._tracker.add([self._tracker_step(reading)])
        super().reset()
        self._start_step()

    def step(self, env: Any, action: object) -> None:
        """Make a move in `env`, and record a step if the move completes one."""
        agent = env.agent_selection
        if not _is_live(env, agent):
            self._dead_step(env, action)
            return
        if not self._to_move:  # a step begins
            live = _live_agents(env)
            self.note_who_is_present(live)
            self._to_move = set(live) if self._in_cycles else {agent}
        env.step(action)
        self.is_running = True
        self._actions[agent] = action
        self._to_move.discard(agent)
        self._add_rewards(env.rewards)
        next_agent = env.agent_selection
        if next_agent not in self._to_move or not _is_live(env, next_agent):
            self._end_step_if_complete(env)

    def _dead_step(self, env: Any, action: object) -> None:
        """Remove a finished agent. Rewards that merely stay in `env.rewards` are not new."""
        before = dict(env.rewards) if _has_any(env.rewards) else {}
        env.step(action)
        if self.finder.over and env.agents and _is_live(env, env.agent_selection):
            self.reset()  # the env has reset itself
            return
        if _has_any(env.rewards) and not _are_left_over(env.rewards, before):
            self._add_rewards(env.rewards)
            self._end_step_if_complete(env)
        elif not self.finder.over and (self._to_move or not _live_agents(env)):
            self._end_step_if_complete(env)
        if not env.agents:
            self._tracker.confirm()

    def _add_rewards(self, rewards: ByAgent) -> None:
        if _has_any(rewards):
            for agent, reward in self.finder.add(rewards).items():
                self._rewards[agent] = self._rewards.get(agent, 0.0) + reward

    def _end_step_if_complete(self, env: Any) -> None:
        """Read and record the step, unless a live agent has still to move in it."""
        live = _live_agents(env)
        self._to_move.intersection_update(live)
        if self._to_move:
            return
        was_over = self.finder.over
        self.finder.over = not live
        no_rewards = self.finder.add(dict.fromkeys([*(self._listed or ()), *env.rewards], 0.0))
        rewards = {**no_rewards, **self._rewards}
        ends = env.terminations, env.truncations
        step = self.finder.step_of(
            env, rewards, *ends, env.infos, self._actions, _Observations(env)
        )
        reading = self._read(step, rewards)
        if live:
            self._start_step()
            self._record(reading)
            return
        self.latest = reading
        self.is_running = False
        self._tracker.propose(self._tracker_step(reading))
        if not was_over:
            self._warn_of_misfit(reading.kind, reading.winners)
        if not env.agents:
            self._tracker.confirm()

    def _start_step(self) -> None:
        self._rewards = {}
        self._actions = {}
        self._to_move = set()


class _Observations(Mapping[Any, Any]):
    """The observations of an AEC env, each of which is fetched only when it is looked up."""

    def __init__(self, env: Any) -> None:
        self._env = env

    def __getitem__(self, agent: Hashable) -> Any:
        if agent not in self._env.agents:
            raise KeyError(agent)
        return self._env.observe(agent)

    def __iter__(self) -> Iterator[Any]:
        return iter(list(self._env.agents))

    def __len__(self) -> int:
        return len(self._env.agents)


def _is_live(env: Any, agent: Hashable) -> bool:
    return not (env.terminations.get(agent, True) or env.truncations.get(agent))


def _live_agents(env: Any) -> list[Any]:
    terminations = env.terminations
    truncations = env.truncations
    return [a for a in env.agents if not (terminations.get(a) or truncations.get(a))]


def _has_any(rewards: ByAgent) -> bool:
    """Return whether any reward may be other than 0."""
    try:
        return any(rewards.values())
    except (ValueError, RuntimeError):  # a vector has no truth value
        return True


def _are_left_over(rewards: ByAgent, before: ByAgent) -> bool:
    """Return whether each reward is 0, or what it was before the dead step."""
    return all(
        not np.any(reward) or np.array_equal(reward, before.get(agent, 0))
        for agent, reward in rewards.items()
    )
