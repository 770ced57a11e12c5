"""What the wrappers share: finding the envs under them, and taking on an env's API."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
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
        env = next(_held_by(env, _INNER), None)
    return env


def layers_of(env: object) -> Iterator[Any]:
    """Yield `env` and every env that it holds in this process, from the outermost inwards."""
    yield env
    inner = list(_held_by(env, _INNER))
    several = [held for held in _held_by(env, _SEVERAL) if isinstance(held, list | tuple)]
    for below in inner[:1] or (several[0] if several else ()):
        yield from layers_of(below)


def _held_by(env: object, names: Iterable[str]) -> Iterator[Any]:
    """Yield the named attributes that an env holds itself, and neither computes nor forwards.

    Looking into its `__dict__` would make Python slower at reading all its attributes from then on.
    """
    for name in names:
        is_computed = hasattr(getattr(type(env), name, None), "__get__")
        if not is_computed:
            with contextlib.suppress(AttributeError):
                if (held := object.__getattribute__(env, name)) is not None:
                    yield held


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


class OfEnvApi:
    """A base for wrappers whose one constructor gives an env of the wrapped env's own API.

    The wrapper of each API is a subclass that names it with `api=`. A user's subclass is combined
    with that wrapper when it is instantiated.
    """

    by_api: ClassVar[dict[type, type]]  # each family of wrappers starts its own

    def __init_subclass__(cls, api: type | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if api:
            cls.by_api[api] = cls

    @classmethod
    def _class_for(cls, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """Return the class to instantiate when this one is called with these arguments."""
        if issubclass(cls, tuple(cls.by_api.values())):
            return cls
        named = [options[name] for name in ("env", "monitor") if name in options]
        envs = named or arguments  # a subclass may take other arguments first
        for env in envs:
            for api, api_wrapper in cls.by_api.items():
                if isinstance(env, api):
                    return _combined(cls, api_wrapper)
        if any(map(_acts_like_a_parallel_env, envs)):
            return _combined(cls, cls.by_api[ParallelEnv])
        raise cls._refusal(envs[0] if envs else None)

    @classmethod
    def _refusal(cls, env: object) -> InputError:
        """Return the error for an env of an API that this family of wrappers lacks."""
        raise NotImplementedError

    def __reduce_ex__(self, protocol: Any) -> Any:
        if "_made_of" not in vars(type(self)):
            return super().__reduce_ex__(protocol)
        return _new_combined, vars(type(self))["_made_of"], self.__getstate__()


def _acts_like_a_parallel_env(env: object) -> bool:
    """Return whether an env has PettingZoo's parallel API without its class, as in PufferLib."""
    members = ("possible_agents", "reset", "step", "observation_space")
    if not all(hasattr(env, name) for name in members) or hasattr(env, "agent_iter"):
        return False
    is_torchrl = hasattr(env, "batch_size")  # its wrappers pass these attributes on
    return callable(env.observation_space) and not is_torchrl  # type: ignore[attr-defined]


def _new_combined(wrapper: type, api_wrapper: type) -> Any:
    """Create an instance of a combined class for pickle, which cannot find it by name."""
    return object.__new__(_combined(wrapper, api_wrapper))


def _combined(wrapper: Any, api_wrapper: type) -> Any:
    """Return the API's wrapper class, combined with `wrapper` if that is a user's subclass."""
    if issubclass(api_wrapper, wrapper):
        return api_wrapper
    if "_combinations" not in vars(wrapper):
        wrapper._combinations = {}
    if api_wrapper not in wrapper._combinations:
        bases = wrapper, api_wrapper
        members = {"__module__": wrapper.__module__, "_made_of": bases}
        wrapper._combinations[api_wrapper] = type(wrapper)(wrapper.__name__, bases, members)
    return wrapper._combinations[api_wrapper]


class RewardShaper:
    """The mark of a wrapper that changes rewards for fairness, and remembers the env's own."""

    changes_rewards: bool
    own_rewards: Any = None  # of the latest step, in the form in which the env gave them
    shaped_rewards: Any = None  # what the wrapper returned in their place

    @classmethod
    def remedy_name(cls) -> str:
        """Return the name by which users know this wrapper, whatever its API is."""
        return next(kind.__name__ for kind in cls.__mro__ if "by_api" in vars(kind))

    def unshaped(self, rewards: Any) -> Any:
        """Return the env's own rewards of the latest step, given what reached a monitor above."""
        shaped = self.shaped_rewards
        if rewards is shaped or np.array_equal(_reward_values(rewards), _reward_values(shaped)):
            return self.own_rewards
        raise InputError(
            f"A wrapper between {self.remedy_name()} and this monitor changes the rewards, so "
            "the env's own cannot be told from the fines: put it below all the monitors."
        )


def _reward_values(rewards: Any) -> Any:
    return list(rewards.values()) if isinstance(rewards, Mapping) else rewards


def shaper_below(env: object) -> RewardShaper | None:
    """Return the outermost wrapper of `env` that changes rewards for fairness, or None."""
    shapers = (layer for layer in layers_of(env) if isinstance(layer, RewardShaper))
    return next((shaper for shaper in shapers if shaper.changes_rewards), None)
