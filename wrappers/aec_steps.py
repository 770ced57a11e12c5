"""Gathers the moves of an AEC env into the steps that its parallel form would have."""

from collections import defaultdict
from typing import Any

from honeyjar_env.base.moved import keep_old_paths, with_retired_members
from honeyjar_env.metrics.steps import NO_STEP, GameStep
from honeyjar_env.tracking.one_game import FairnessTracker
from honeyjar_env.wrappers.other_envs import OtherEnv
from honeyjar_env.wrappers.winners import Wants, WinnerFinder, is_over


@with_retired_members
class AECSteps(OtherEnv):
    """A step is a cycle of moves if the env is parallelizable, and else a single move.

    The dead steps after an episode's end may still pay, so its last race stays a proposal until
    the last agent has left, or the env is reset or closed.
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
        self._rewards: dict[Any, float] = defaultdict(float)
        self._to_move: set[Any] = set()

    def reset(self) -> None:
        self._tracker.confirm()
        if self._rewards and not self.finder.over:  # paid in a cycle that was cut short
            self._tracker.add([GameStep(NO_STEP, rewards=self._amounts(self._rewards))])
        super().reset()
        self._rewards.clear()
        self._to_move.clear()

    def step(self, env: Any, action: object) -> None:
        """Make the move in `env`, and find out what it brings."""
        agent = env.agent_selection
        live = _live_agents(env)
        if not self._to_move and live:  # a step begins
            self._present = live
        env.step(action)
        over = is_over(env, env.terminations, env.truncations)
        if self.finder.over and not over:  # the env has restarted itself
            self.reset()
            return
        if agent in live and self._in_cycles:
            self._to_move = (self._to_move or live) - {agent}
        self._to_move &= _live_agents(env)
        self.finder.add(env.rewards)
        for paid, reward in env.rewards.items():
            self._rewards[paid] += reward
        has_just_ended = over and not self.finder.over
        is_a_step = agent in live or any(env.rewards.values()) or has_just_ended
        if is_a_step and not self._to_move:
            ends = env.terminations, env.truncations
            winners = self.finder.ask(env, dict(self._rewards), *ends, env.infos)
            step = self._step_of(winners, self._rewards)
            if over:
                self._tracker.propose(step)
            else:
                self._rewards.clear()
                self._tracker.add([step])
            if has_just_ended or not over:
                self._warn_of_misfit(step)
        if not env.agents:
            self._tracker.confirm()


def _live_agents(env: Any) -> set[Any]:
    return {a for a in env.agents if not (env.terminations[a] or env.truncations[a])}


keep_old_paths(__name__)
