"""Gathers the moves of an AEC env into the steps that its parallel form would have."""

from collections import defaultdict
from typing import Any

from honeyjar_env.wrappers.recorder import Recorder
from honeyjar_env.wrappers.winners import Judge, is_over


class AECJudge:
    """A step is a cycle of moves if the env is parallelizable, and else a single move.

    The dead steps after an episode's end may still pay, so its last race stays a proposal until
    the last agent has left, or the env is reset or closed.
    """

    def __init__(self, judge: Judge, recorder: Recorder, in_cycles: bool) -> None:
        self._judge, self._recorder, self._in_cycles = judge, recorder, in_cycles
        self._rewards: dict[Any, float] = defaultdict(float)
        self._to_move: set[Any] = set()

    def restart(self) -> None:
        self._recorder.confirm()
        self._judge.restart()
        self._rewards.clear()
        self._to_move.clear()

    def step(self, env: Any, action: object) -> None:
        """Make the move in `env`, and judge what it brings."""
        judge, agent = self._judge, env.agent_selection
        live = [a for a in env.agents if not (env.terminations[a] or env.truncations[a])]
        env.step(action)
        ends = env.terminations, env.truncations
        over, paid = is_over(env, *ends), any(env.rewards.values())
        if judge.over and not over:  # the env has restarted itself
            self.restart()
            return
        if agent in live and self._in_cycles:
            self._to_move = (self._to_move or set(live)) - {agent}
        self._to_move &= {a for a in env.agents if not (ends[0][a] or ends[1][a])}
        judge.add(env.rewards)
        for own, reward in env.rewards.items():
            self._rewards[own] += reward
        if not self._to_move and (agent in live or paid or over > judge.over):
            winners = judge.ask(env, dict(self._rewards), *ends, env.infos)
            if over:
                self._recorder.propose(winners)
            else:
                self._rewards.clear()
                if winners is not None:
                    self._recorder.update(winners)
        if not env.agents:
            self._recorder.confirm()
