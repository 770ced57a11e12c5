"""One shared policy over PettingZoo games."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from honeyjar_env.base.checks import InputError, whole
from honeyjar_env.wrappers.base import find_wrapper
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor, monitors_of


class SharedPolicyVecEnv(VecEnv):
    """Each agent of each game is one slot, so that one policy plays them all.

    `games` is a parallel env, a function that makes one, or a list of either. A single env is used
    as the first of `n_games` games and copied for the others. With `egocentric=True` the policy
    can tell which seat it plays.
    """

    def __init__(self, games: Any, n_games: int = 1) -> None:
        n_games = whole("n_games", n_games, 1, 100_000)
        if not isinstance(games, list | tuple):
            games = [games, *(copy.deepcopy(games) for _ in range(n_games - 1))]
        elif n_games not in (1, len(games)):
            raise InputError(
                f"n_games is {n_games}, but the list holds {len(games)}: leave it out."
            )
        self.games = [game() if callable(game) else game for game in games]
        if not self.games or not all(isinstance(game, ParallelEnv) for game in self.games):
            raise InputError("games must be PettingZoo parallel envs, such as parallel_env().")
        if len({id(game.unwrapped) for game in self.games}) < len(self.games):
            raise InputError("The same env is listed twice: make a separate one for each game.")
        self._slots = [(game, agent) for game in self.games for agent in game.possible_agents]
        spaces = [(game.observation_space(a), game.action_space(a)) for game, a in self._slots]
        if any(own != spaces[0] for own in spaces):
            raise InputError("A shared policy needs the same spaces for every agent of every game.")
        super().__init__(len(self._slots), *spaces[0])

    @property
    def monitors(self) -> list[TemporalFairnessMonitor]:
        """The monitor of each game that has one."""
        return monitors_of(self.games)

    def reset(self) -> Any:
        seen: list[Any] = []
        for game in self.games:
            first = len(seen)
            seen += self._restart(game, first, self._seeds[first], self._options[first] or None)
        self._reset_seeds()
        self._reset_options()
        return np.stack(seen)

    def step_async(self, actions: Any) -> None:
        if len(actions) != self.num_envs or not all(map(self.action_space.contains, actions)):
            raise InputError(
                f"Pass {self.num_envs} actions from {self.action_space}; got {actions!r}."
            )
        self._actions = actions

    def step_wait(self) -> Any:
        seen: list[Any] = []
        rewards, dones, infos = [], [], []
        for game in self.games:
            agents, first = game.possible_agents, len(seen)
            actions = dict(zip(agents, self._actions[first : first + len(agents)], strict=True))
            after, paid, terminated, truncated, own_infos = game.step(actions)
            ended = {bool(terminated.get(a, True) or truncated[a]) for a in agents}
            if len(ended) > 1:
                raise InputError("Every agent must play until the episode ends, but one has left.")
            done = ended.pop()
            for agent in agents:
                info = {**own_infos[agent]}
                info["TimeLimit.truncated"] = bool(truncated[agent] and not terminated[agent])
                infos.append(info | {"terminal_observation": after[agent]} if done else info)
                rewards.append(paid[agent])
                dones.append(done)
            seen += self._restart(game, first) if done else [after[agent] for agent in agents]
        return np.stack(seen), np.array(rewards, np.float32), np.array(dones), infos

    def close(self) -> None:
        for game in self.games:
            game.close()

    def get_images(self) -> list[Any]:
        return [game.render() for game in self.games]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._once_per_game(lambda game: getattr(game, attr_name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._once_per_game(lambda game: setattr(game, attr_name, value), indices)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **options: Any
    ) -> list[Any]:
        """Calls each game once, and gives its result to each of its slots."""
        return self._once_per_game(lambda g: getattr(g, method_name)(*args, **options), indices)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return self._once_per_game(lambda g: find_wrapper(g, wrapper_class) is not None, indices)

    def _once_per_game(self, function: Callable[[Any], Any], indices: VecEnvIndices) -> list[Any]:
        games = [self._slots[index][0] for index in self._get_indices(indices)]
        results = {key: function(game) for key, game in {id(g): g for g in games}.items()}
        return [results[id(game)] for game in games]

    def _restart(self, game: Any, first: int, seed: Any = None, options: Any = None) -> list[Any]:
        seen, infos = game.reset(seed=seed, options=options)
        agents = game.possible_agents
        self.reset_infos[first : first + len(agents)] = [infos[agent] for agent in agents]
        return [seen[agent] for agent in agents]
