"""Gathers the moves of an AEC env into the steps that its parallel form would have."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from honeyjar_env.metrics.steps import NO_STEP, StepRecord
from honeyjar_env.wrappers.foreign_steps import ByAgent, StepReader


class AECReader(StepReader):
    """An adapter for AEC envs. A step is a cycle of moves if the env is parallelizable.

    In any other AEC env a step is a single move. The dead steps after an episode's end may still
    give rewards, so its last step stays a proposal until the last agent has left, or until the env
    is reset or closed.
    """

    _rewards: dict[Any, Any]  # of the moves of this step
    _total: float
    _actions: dict[Any, Any]
    _to_move: set[Any]

    def __init__(self, env: Any, *arguments: Any) -> None:
        super().__init__(env, *arguments)
        self._in_cycles = bool(getattr(env, "metadata", {}).get("is_parallelizable"))
        self._start_step()

    def before_reset(self) -> StepRecord | None:
        """Return the step that ends a running episode, after the rewards of an unfinished cycle."""
        self._tracker.confirm()
        if self._rewards and not self.over:
            rewards, total = self._by_seat(self._rewards, self._total, is_one=False)
            self._tracker.add([StepRecord(NO_STEP, (), rewards, total_reward=total)])
            self._rewards = {}
        return super().before_reset()

    def after_reset(self, last_step: StepRecord | None) -> None:
        super().after_reset(last_step)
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
        self._tracker.is_in_an_episode = not self._tracker.pauses
        self._actions[agent] = action
        self._to_move.discard(agent)
        self._add_move(env.rewards)
        next_agent = env.agent_selection
        if next_agent not in self._to_move or not _is_live(env, next_agent):
            self._end_step_if_complete(env)

    def _dead_step(self, env: Any, action: object) -> None:
        """Remove a finished agent. Rewards that merely stay in `env.rewards` are not new."""
        before = dict(env.rewards) if _has_any(env.rewards) else {}
        env.step(action)
        if self.over and env.agents and _is_live(env, env.agent_selection):
            self.after_reset(self.before_reset())  # the env has reset itself
            return
        if _has_any(env.rewards) and not _are_left_over(env.rewards, before):
            self._add_move(env.rewards)
            self._end_step_if_complete(env)
        elif not self.over and (self._to_move or not _live_agents(env)):
            self._end_step_if_complete(env)
        if not env.agents:
            self._tracker.confirm()

    def _add_move(self, rewards: ByAgent) -> None:
        if _has_any(rewards):
            values, total = self._add_rewards(rewards)
            self._total += total
            for agent, reward in values.items():
                self._rewards[agent] = self._rewards.get(agent, 0.0) + reward

    def _end_step_if_complete(self, env: Any) -> None:
        """Read and record the step, unless a live agent has still to move in it."""
        live = _live_agents(env)
        self._to_move.intersection_update(live)
        if self._to_move:
            return
        was_over = self.over
        self.over = not live
        rewards = dict.fromkeys([*(self._listed or ()), *env.rewards], 0.0)
        step = None
        if self._keeps_returns:
            self._returns = rewards | self._returns
        rewards |= self._rewards
        if self._shows_steps:
            ends = env.terminations, env.truncations
            step = self._step_of(rewards, *ends, env.infos, self._actions, _Observations(env))
        record = self._read(rewards, self._total, step)
        if live:
            self._start_step()
            self._record(record)
            return
        self._tracker.is_in_an_episode = False
        self._tracker.propose(record)
        if not was_over:
            self._warn_of_misfit(record)
        if not env.agents:
            self._tracker.confirm()

    def _start_step(self) -> None:
        self._rewards = {}
        self._total = 0.0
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
