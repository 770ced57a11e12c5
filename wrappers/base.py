"""What the wrappers share: finding the game under other wrappers."""

from typing import Any

from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from honeyjar_env.base.checks import InputError
from honeyjar_env.game.match import Match


def match_of(env: Any) -> Match | None:
    """The match that `env` plays, or None if it is someone else's env."""
    match = getattr(getattr(env, "unwrapped", env), "match", None)
    return match if isinstance(match, Match) else None


def find_wrapper(env: Any, kind: type) -> Any:
    """The outermost wrapper of that kind, or None."""
    while env is not None and not isinstance(env, kind):
        env = vars(env).get("env")
    return env


class ParallelWrapper(BaseParallelWrapper):
    """PettingZoo's wrapper, without its slow lookup of `agents` in every step."""

    @property
    def agents(self) -> Any:
        return self.env.agents

    @agents.setter
    def agents(self, agents: Any) -> None:
        self.env.agents = agents

    def render(self, *_: Any) -> Any:
        return self.env.render()


class GameWrapper(ParallelWrapper):
    """A wrapper that needs the Honey-Jar Game itself."""

    def __init__(self, env: Any) -> None:
        match = match_of(env)
        if match is None or not isinstance(env, ParallelEnv):
            raise InputError(
                f"{type(self).__name__} wraps honeyjar_env.parallel_env(); got "
                f'{type(env).__name__}. For one seat use gymnasium.make("HoneyJar-v0", '
                "shaping=...), and for the AEC form pettingzoo.utils.parallel_to_aec(wrapped)."
            )
        super().__init__(env)
        self.match = match
