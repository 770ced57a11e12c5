"""TorchRL: the game through its PettingZoo wrapper, with scores in the collected batch."""

from collections.abc import Iterable
from typing import Any

from honeyjar_env.base.checks import InputError, require
from honeyjar_env.wrappers.base import find_wrapper
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor

require("torchrl", "torchrl")

from torchrl.envs.libs.pettingzoo import PettingZooWrapper

GROUP = "agents"
_INFO_KEYS = ("races", "recent_rp", "recent_cadence", "recent_calt")


def torchrl_env(game: Any, info_keys: Iterable[str] | None = None, **options: Any) -> Any:
    """A parallel env for TorchRL, with all agents in the group `"agents"`.

    It is given a monitor unless it has one. Scores are at `("next", "agents", "info", key)` in a
    batch, and the monitor's `scores()` and `recent()` can be called on the result.
    """
    if find_wrapper(game, TemporalFairnessMonitor) is None:
        game = TemporalFairnessMonitor(
            game, info_keys=_INFO_KEYS if info_keys is None else info_keys
        )
    elif info_keys is not None:
        raise InputError("This game already has a monitor: give info_keys to that one.")
    defaults = {"group_map": {GROUP: list(game.possible_agents)}, "categorical_actions": True}
    return PettingZooWrapper(env=game, **defaults | options)
