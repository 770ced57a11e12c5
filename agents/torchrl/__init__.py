"""The adapter for TorchRL, with scores in the collected batch."""

from typing import Any

from gymnasium.vector import VectorEnv

from honeyjar_env.base.checks import InputError, require
from honeyjar_env.envs.types import ParallelGame
from honeyjar_env.metrics.query import Keys
from honeyjar_env.wrappers.base import find_wrapper
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor

require("torchrl", "torchrl")

from torchrl.envs.libs.pettingzoo import PettingZooWrapper

from honeyjar_env.agents.torchrl.batched import GROUP, BatchedGames

__all__ = ["GROUP", "torchrl_env"]
_INFO_KEYS = ("races", "recent_rp", "recent_cadence", "recent_calt")


def torchrl_env(
    game: ParallelGame | VectorEnv[Any, Any, Any], info_keys: Keys | None = None, **options: Any
) -> Any:
    """A TorchRL env with all agents in the group `"agents"`; batched, if `game` is a `vector_env`.

    It is given a monitor unless it has one. Scores are at `("next", "agents", "info", key)` in a
    batch, and the result has the monitor's `scores`, `recent`, `metrics` and `paused`.
    """
    watched: Any = game
    monitor = find_wrapper(game, TemporalFairnessMonitor)
    if monitor is None:
        keys = _INFO_KEYS if info_keys is None else info_keys
        monitor = watched = TemporalFairnessMonitor(game, info_keys=keys)
    elif info_keys is not None:
        raise InputError("This game already has a monitor: give info_keys to that one.")
    if isinstance(game, VectorEnv):
        env = BatchedGames(watched, **options)
    else:
        defaults = {"group_map": {GROUP: list(game.possible_agents)}, "categorical_actions": True}
        env = PettingZooWrapper(env=watched, **defaults | options)
    for name in ("scores", "recent", "metrics", "paused"):
        setattr(env, name, getattr(monitor, name))
    return env
