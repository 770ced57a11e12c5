"""One shared policy over many games."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from honeyjar_env.agents.sb3.slots import CompiledSlots, ParallelSlots
from honeyjar_env.base.checks import InputError, check_int
from honeyjar_env.envs.types import ParallelGame
from honeyjar_env.wrappers.base import find_wrapper
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor, monitors_of

Games = ParallelGame | Callable[[], ParallelGame]


class SharedPolicyVecEnv(VecEnv):
    """A Stable-Baselines3 `VecEnv` with a slot for each agent of each game, for one shared policy.

    Make the game with `egocentric=True`, so that the policy can tell which seat it plays.

    Args:
        games: a `vector_env`, monitored or not, which is by far the quickest. Or any PettingZoo
            parallel env, a function that makes one, or a list of either.
        n_games: how many games to make of a single parallel env, which is the first of them.

    Raises:
        InputError: if the agents' spaces differ, or a wrapper would give wrong values here.

    Examples:
        >>> from honeyjar_env import vector_env
        >>> SharedPolicyVecEnv(vector_env(4, n_agents=3, egocentric=True)).reset().shape
        (12, 3)
    """

    def __init__(
        self, games: VectorEnv[Any, Any, Any] | Games | Sequence[Games], n_games: int = 1
    ) -> None:
        n_games = check_int("n_games", n_games, 1, 100_000)
        self._slots = (CompiledSlots if isinstance(games, VectorEnv) else ParallelSlots)(
            games, n_games
        )
        self.games = self._slots.games
        super().__init__(len(self._slots.owners), *self._slots.spaces)
        self.metadata = {**getattr(self.games[0], "metadata", {}), **self.metadata}

    @property
    def monitors(self) -> list[TemporalFairnessMonitor]:
        """The monitor of each game that has one, or the one monitor of a `vector_env`."""
        return monitors_of(self.games)

    def reset(self) -> VecEnvObs:
        observations = self._slots.reset(self._seeds, self._options, self.reset_infos)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        space = self.action_space
        given = np.array(actions)  # a copy, since Gymnasium's action wrappers write into it
        if isinstance(space, spaces.Discrete) and given.ndim == 1 and given.dtype.kind in "iu":
            legal = space.start <= given.min() and given.max() < space.start + space.n
        else:
            given = _as_in_space(given, space)
            legal = given.ndim > 0 and all(map(space.contains, given))
        if not legal or len(given) != self.num_envs:
            raise InputError(f"Pass {self.num_envs} actions from {space}; got {actions!r}.")
        self._actions = given

    def step_wait(self) -> VecEnvStepReturn:
        return self._slots.step(self._actions, self.reset_infos)

    def close(self) -> None:
        for game in self.games:
            game.close()

    def get_images(self) -> list[Any]:
        return self._slots.images()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._once_per_game(lambda game: getattr(game, attr_name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._once_per_game(lambda game: setattr(game, attr_name, value), indices)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **options: Any
    ) -> list[Any]:
        """Call a method once on each game, and repeat its result for each of the game's slots."""
        return self._once_per_game(lambda g: getattr(g, method_name)(*args, **options), indices)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return self._once_per_game(lambda g: find_wrapper(g, wrapper_class) is not None, indices)

    def _once_per_game(self, function: Callable[[Any], Any], indices: VecEnvIndices) -> list[Any]:
        games = [self._slots.owners[index] for index in self._get_indices(indices)]
        results = {key: function(game) for key, game in {id(g): g for g in games}.items()}
        return [results[id(game)] for game in games]


def _as_in_space(actions: NDArray[Any], space: spaces.Space[Any]) -> NDArray[Any]:
    """Convert actions to the space's dtype and bounds, if that changes them only by rounding.

    SB3 makes actions in a dtype of its own, and its rescaling can overshoot a bound slightly.
    """
    if actions.dtype.kind not in "biuf" or actions.shape[1:] != space.shape:
        return actions
    converted = actions
    if isinstance(space, spaces.Box):
        converted = np.clip(actions, space.low, space.high)
    converted = converted.astype(space.dtype)
    is_rounding = np.allclose(converted, actions, rtol=1e-5, atol=1e-6)
    return converted if is_rounding and not isinstance(space, spaces.Discrete) else actions
