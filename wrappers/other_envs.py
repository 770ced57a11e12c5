"""Someone else's env: who plays in it, and its steps on their way to a recorder."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from honeyjar_env.base.checks import InputError, listing
from honeyjar_env.metrics.outcomes import Race
from honeyjar_env.wrappers.doubts import Doubts
from honeyjar_env.wrappers.recorder import Recorder
from honeyjar_env.wrappers.winners import ByAgent, WinnerFinder

_REMEDY = (
    "Pass as winners= a function that names who holds the resource, from step.env or step.infos."
)
_EVERYONE = "__all__"  # RLlib's key for the end of the whole episode


class OtherEnv:
    """Tells a recorder who won each step, and what everyone was paid."""

    def __init__(self, finder: WinnerFinder, recorder: Recorder) -> None:
        self._finder = finder
        self._recorder = recorder
        self._cast = list(recorder.tracker.scorer.agents)
        self._doubts = Doubts(_REMEDY, idling_is_normal=finder.waits_for_the_end)

    def reset(self) -> None:
        self._finder.restart()
        self._recorder.reset()

    def parallel_step(
        self,
        env: Any,
        rewards: ByAgent,
        terminations: ByAgent,
        truncations: ByAgent,
        infos: ByAgent,
    ) -> None:
        winners = self._finder.decide(env, rewards, terminations, truncations, infos)
        self._record(winners, rewards)

    def gymnasium_step(self, env: Any, names: Sequence[Hashable], step: Sequence[Any]) -> None:
        """`step` is the reward, both ends and the info. Each is one for all, or one by agent."""
        reward, terminated, truncated, info = step
        rewards = _by_agent("reward", reward, names)
        terminations = _by_agent("terminated", terminated, names)
        truncations = _by_agent("truncated", truncated, names)
        if _EVERYONE in terminations or _EVERYONE in truncations:
            over = bool(terminations.get(_EVERYONE) or truncations.get(_EVERYONE))
        else:
            ended = (terminations.get(name) or truncations.get(name) for name in terminations)
            over = bool(terminations) and all(ended)
        if self._finder.over:  # the env has restarted itself
            self._finder.restart()
        self._finder.add(rewards)
        winners = self._finder.ask(env, rewards, terminations, truncations, info, over)
        self._record(winners, rewards)

    def pay(self, rewards: ByAgent) -> None:
        self._recorder.pay([float(rewards.get(agent, 0.0)) for agent in self._cast])

    def doubt(self, winners: Race) -> None:
        if self._recorder.pauses:
            return
        if winners is None:
            self._doubts.see_idling(1, after_a_race=False)
            return
        self._doubts.see_idling(0, after_a_race=True)
        if self._doubts.watches_ties and (count := len(self._recorder.seats_of(winners))):
            self._doubts.see_winners(1, 1 if count == len(self._cast) else 0)

    def _record(self, winners: Race, rewards: ByAgent) -> None:
        if winners is not None:
            self._recorder.seats_of(winners)  # an unknown agent must change nothing
        self.pay(rewards)
        self._recorder.step(winners, done=self._finder.over)
        self.doubt(winners)


def cast_of(env: Any, agents: Sequence[Hashable] | None) -> list[Hashable]:
    """Whom to score."""
    possible = agents_in(env)
    cast = possible if agents is None else list(agents)
    if not cast:
        raise InputError("Pass agents= with one name for each agent that may ever play.")
    if set(cast) - set(possible) and set(cast) & set(possible):
        strangers = listing(agent for agent in cast if agent not in possible)
        raise InputError(f"agents names {strangers}, but the env has {listing(possible)}.")
    return cast


def agents_in(env: Any) -> list[Hashable]:
    """Those that the env names. Where it only counts them, they are agent_0, agent_1 and so on."""
    core = getattr(env, "unwrapped", env)
    if named := getattr(env, "possible_agents", None) or getattr(core, "possible_agents", None):
        return list(named)
    if has_infos_by_agent(env) and getattr(core, "agents", None):
        return list(core.agents)
    space = getattr(env, "action_space", None)
    if isinstance(space, spaces.Dict):
        return list(space.keys())
    count = len(space) if isinstance(space, spaces.Tuple) else getattr(core, "n_agents", 0)
    return [f"agent_{seat}" for seat in range(count)]


def has_infos_by_agent(env: Any) -> bool:
    """Whether it is RLlib's kind of Gymnasium env. RLlib need not be installed."""
    core = getattr(env, "unwrapped", env)
    return any(kind.__name__ == "MultiAgentEnv" for kind in type(core).__mro__)


def _by_agent(what: str, values: Any, names: Sequence[Hashable]) -> dict[Any, Any]:
    if isinstance(values, Mapping):
        return dict(values)
    array = np.asarray(values)
    if array.ndim == 0:
        return dict.fromkeys(names, array.item())
    if array.size != len(names):
        raise InputError(
            f"The env's {what} has {array.size} values, and there are {len(names)} agents: pass "
            "agents= with a name for each."
        )
    return dict(zip(names, array.ravel().tolist(), strict=True))
