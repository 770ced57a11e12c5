"""The adapter for TorchRL, with scores in the collected batch."""

from typing import Any

from gymnasium.vector import VectorEnv

from honeyjar_env.base.errors import InputError, require
from honeyjar_env.envs.types import ParallelGame
from honeyjar_env.metrics.keys import Keys
from honeyjar_env.wrappers.base import find_wrapper
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor
from honeyjar_env.wrappers.remedies import Remedy

require("torchrl", "torchrl")

from torchrl.envs.libs.pettingzoo import PettingZooWrapper

from honeyjar_env.agents.torchrl.batches import BatchMonitor
from honeyjar_env.agents.torchrl.checkpoints import CarriesScores
from honeyjar_env.agents.torchrl.env import GROUP, BatchedGames
from honeyjar_env.agents.torchrl.share_fairly import ShareFairlyTransform
from honeyjar_env.agents.torchrl.transform import FairnessTransform

__all__ = ["GROUP", "BatchMonitor", "FairnessTransform", "ShareFairlyTransform", "torchrl_env"]
_INFO_KEYS = ("races", "recent_rp", "recent_cadence", "recent_calt")


class _OneGame(CarriesScores, PettingZooWrapper):
    """TorchRL's `PettingZooWrapper`, with the monitor's state added to its `state_dict`."""

    def _step(self, tensordict: Any) -> Any:
        self.steps_seen += 1
        return super()._step(tensordict)


def torchrl_env(
    game: ParallelGame | VectorEnv[Any, Any, Any], info_keys: Keys | None = None, **options: Any
) -> Any:
    """Wrap our game as a TorchRL env, with all agents in the group `"agents"`.

    Args:
        game: `vector_env`, which gives a batched env, or a parallel env. It is given a monitor
            unless it has one.
        info_keys: the scores that this monitor puts at `("next", "agents", "info", key)`.
        **options: `device`, and for a parallel env those of TorchRL's `PettingZooWrapper`.

    Returns:
        An env with the monitor's `scores`, `recent`, `metrics` and `paused`. Its `state_dict`
        holds the monitor's, and the queue of any `TakeTurns` or `ShareFairly`.

    Raises:
        InputError: if a wrapper around the games would give wrong values here.

    Examples:
        >>> from honeyjar_env import vector_env
        >>> env = torchrl_env(vector_env(8, n_agents=3))
        >>> env.rollout(5, break_when_any_done=False)["next", "agents", "reward"].shape
        torch.Size([8, 5, 3, 1])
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
        env = _OneGame(env=watched, **defaults | options)
    env.monitor = monitor
    env.remedy = find_wrapper(game, Remedy)
    for name in ("scores", "recent", "metrics", "paused"):
        setattr(env, name, getattr(monitor, name))
    return env
