"""Compiled games under an adapter, which restarts single games through any wrappers."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorObservationWrapper, VectorWrapper
from gymnasium.wrappers import vector as wrappers

from honeyjar_env.base.checks import Bools
from honeyjar_env.base.errors import InputError
from honeyjar_env.envs.compiled.env import CompiledGames, VectorInfos
from honeyjar_env.wrappers.base import layers_of
from honeyjar_env.wrappers.monitor import VectorFairnessMonitor

_CONVERTS = "The adapter converts the arrays and the infos itself: leave it out."
_DRAWS = "It takes each game's restart for a new video: draw a separate env."
_REFUSED = {
    "DictInfoToList": _CONVERTS,
    "ArrayConversion": _CONVERTS,
    "JaxToNumpy": _CONVERTS,
    "JaxToTorch": _CONVERTS,
    "NumpyToTorch": _CONVERTS,
    "RecordVideo": _DRAWS,
    "HumanRendering": _DRAWS,
}


class Restarter:
    """A helper that resets single games of a vector env, and refuses unsuitable wrappers."""

    def __init__(self, env: Any, normalizer: str) -> None:
        """Check the wrappers. `normalizer` names the library's observation normalizer."""
        self.env = env
        self.core: CompiledGames = env.unwrapped
        if not isinstance(self.core, CompiledGames):
            raise InputError("A vector env must be honeyjar_env.vector_env(), wrapped or not.")
        self.restarts_itself = self.core.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
        layers = [layer for layer in layers_of(env) if isinstance(layer, VectorWrapper)]
        for layer in layers:
            if reason := self._objection(layer, normalizer):
                raise InputError(f"{type(layer).__name__} cannot stand below the adapter. {reason}")
        self._is_bare = all(type(layer) is VectorFairnessMonitor for layer in layers)
        self._scalers = [layer for layer in layers if isinstance(layer, wrappers.NormalizeReward)]

    def reset(self, slots: Bools, new_match: bool = False) -> tuple[Any, VectorInfos]:
        """Restart the games of these slots, and leave the others as they are."""
        # NormalizeReward forgets the running return of every game at any reset.
        returns = [scaler.accumulated_reward.copy() for scaler in self._scalers]
        options = {"reset_mask": slots, "new_match": new_match}
        result: tuple[Any, VectorInfos] = self.env.reset(options=options)
        for scaler, before in zip(self._scalers, returns, strict=True):
            scaler.accumulated_reward[~slots] = before[~slots]
        return result

    def restart(self, slots: Bools) -> Any:
        """Reset the games of these slots, and return only the observations."""
        if self._is_bare:
            return self.core.restart_games(np.ascontiguousarray(slots[:: self.core.seats]))
        return self.reset(slots)[0]

    def _objection(self, layer: Any, normalizer: str) -> str | None:
        for kind in type(layer).__mro__:
            if kind.__module__.startswith("gymnasium.") and kind.__name__ in _REFUSED:
                return _REFUSED[kind.__name__]
        end_together = self.core.n_games == 1 or self.core.config.max_rounds == 1
        if isinstance(layer, wrappers.NormalizeObservation) and not end_together:
            return f"It cannot restart single games: use {normalizer} in its place."
        if self.restarts_itself and _misses_last_steps(layer):
            return 'It mistakes an episode\'s last step: use autoreset_mode="next_step".'
        return None


def _misses_last_steps(layer: Any) -> bool:
    """Return whether a wrapper mistakes a same-step autoreset for a next-step one."""
    version = tuple(map(int, gymnasium.__version__.split(".")[:2]))
    if isinstance(layer, wrappers.RecordEpisodeStatistics):
        return version < (1, 4)
    if isinstance(layer, wrappers.NormalizeReward):
        return version == (1, 3)  # leaves each episode's first reward out of its statistics
    is_vectorized = isinstance(layer, wrappers.VectorizeTransformObservation)
    return isinstance(layer, VectorObservationWrapper) and not is_vectorized
