"""Gathers the moves of an AEC env into the steps that its parallel form would have."""

from collections import defaultdict
from typing import Any

from honeyjar_env.base.moved import keep_old_paths
from honeyjar_env.wrappers.other_envs import OtherEnv
from honeyjar_env.wrappers.recorder import Recorder
from honeyjar_env.wrappers.winners import WinnerFinder, is_over


class AECSteps:
    """A step is a cycle of moves if the env is parallelizable, and else a single move.

    The dead steps after an episode's end may still pay, so its last race stays a proposal until
    the last agent has left, or the env is reset or closed.
    """

    def __init__(self, finder: WinnerFinder, recorder: Recorder, in_cycles: bool) -> None:
        self._finder = finder
        self._recorder = recorder
        self._other_env = OtherEnv(finder, recorder)
        self._in_cycles = in_cycles
        self._rewards: dict[Any, float] = defaultdict(float)
        self._to_move: set[Any] = set()

    def restart(self) -> None:
        self._recorder.confirm()
        self._other_env.reset()
        self._rewards.clear()
        self._to_move.clear()

    def step(self, env: Any, action: object) -> None:
        """Make the move in `env`, and find out what it brings."""
        agent = env.agent_selection
        live = _live_agents(env)
        env.step(action)
        over = is_over(env, env.terminations, env.truncations)
        if self._finder.over and not over:  # the env has restarted itself
            self.restart()
            return
        if agent in live and self._in_cycles:
            self._to_move = (self._to_move or live) - {agent}
        self._to_move &= _live_agents(env)
        self._finder.add(env.rewards)
        self._other_env.pay(env.rewards)
        for own, reward in env.rewards.items():
            self._rewards[own] += reward
        has_just_ended = over and not self._finder.over
        is_a_step = agent in live or any(env.rewards.values()) or has_just_ended
        if is_a_step and not self._to_move:
            ends = env.terminations, env.truncations
            winners = self._finder.ask(env, dict(self._rewards), *ends, env.infos)
            if over:
                self._recorder.propose(winners)
            else:
                self._rewards.clear()
                self._recorder.step(winners, done=False)
            if has_just_ended or not over:
                self._other_env.doubt(winners)
        if not env.agents:
            self._recorder.confirm()


def _live_agents(env: Any) -> set[Any]:
    return {a for a in env.agents if not (env.terminations[a] or env.truncations[a])}


keep_old_paths(__name__)
