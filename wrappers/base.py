"""What the wrappers share: finding the game under other wrappers."""

from collections.abc import Iterator
from typing import Any, TypeVar

from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from honeyjar_env.base.errors import InputError
from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.envs.types import Frame, ParallelGame
from honeyjar_env.game.match import Match

Found = TypeVar("Found")
# Where Gymnasium, PettingZoo, SuperSuit, RLlib, SB3 and TorchRL keep the env that they wrap.
_INNER = ("env", "aec_env", "par_env", "venv", "_env")
_SEVERAL = ("envs", "vec_envs", "games")  # where vector envs keep theirs


def match_of(env: object) -> Match | None:
    """Return the match that `env` plays, or None if the env is not our game."""
    match = getattr(getattr(env, "unwrapped", env), "match", None)
    return match if isinstance(match, Match) else None


def core_of(env: object) -> HoneyJarParallelEnv | None:
    """Return the parallel env inside any non-vector form of our game, or None for other envs."""
    inner = getattr(env, "unwrapped", env)
    if not match_of(inner):
        return None
    cores = inner, getattr(inner, "core", None), getattr(inner, "game", None)
    return next((core for core in cores if isinstance(core, HoneyJarParallelEnv)), None)


def find_wrapper(env: object, kind: type[Found]) -> Found | None:
    """Return the outermost wrapper of `env` that has the given type, or None."""
    while env is not None and not isinstance(env, kind):
        held = getattr(env, "__dict__", {})
        env = next((held[name] for name in _INNER if held.get(name) is not None), None)
    return env


def layers_of(env: object) -> Iterator[Any]:
    """Yield `env` and every env that it holds in this process, from the outermost inwards."""
    yield env
    held = getattr(env, "__dict__", {})
    inner = [held[name] for name in _INNER if held.get(name) is not None]
    several = [held[name] for name in _SEVERAL if isinstance(held.get(name), list | tuple)]
    for below in inner[:1] or (several[0] if several else ()):
        yield from layers_of(below)


class ParallelWrapper(BaseParallelWrapper):
    """PettingZoo's parallel wrapper, with a faster lookup of `agents`."""

    env: ParallelGame

    @property
    def agents(self) -> list[str]:
        return self.env.agents

    @agents.setter
    def agents(self, agents: list[str]) -> None:
        self.env.agents = agents  # type: ignore[misc]

    def render(self, *_: object) -> Frame:
        return self.env.render()


class GameWrapper(ParallelWrapper):
    """A wrapper that needs the Honey-Jar Game itself."""

    def __init__(self, env: ParallelGame, kind: str | None = None) -> None:
        match = match_of(env)
        if match is None or not isinstance(env, ParallelEnv):
            raise InputError(
                f"{type(self).__name__} wraps honeyjar_env.parallel_env(); got "
                f"{type(env).__name__}. Every env takes shaping=... itself; or wrap the "
                "parallel env, and then use pettingzoo.utils.parallel_to_aec. For an env of your "
                "own, use TakeTurns(TemporalFairnessMonitor(env, winners=..., capacity=...))."
            )
        if (own := env.unwrapped.shaping) and own.kind == kind:
            raise InputError(f"This env has {kind} shaping already: leave out the wrapper.")
        super().__init__(env)
        self.match = match
