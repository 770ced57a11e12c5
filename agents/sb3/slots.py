"""The two kinds of games behind `SharedPolicyVecEnv`, stepped as SB3 expects."""

import copy
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pettingzoo import ParallelEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from honeyjar_env.agents.restarts import Restarter
from honeyjar_env.base.checks import InputError
from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.envs.compiled.infos import VectorInfos, before_restart
from honeyjar_env.envs.parallel import INFO_KEYS

Infos = list[dict[str, Any]]
_TRUNCATED = "TimeLimit.truncated"
# Every info that the game can give. Copying a dict is several times quicker than building one.
_INFOS = [
    {**dict(zip(INFO_KEYS, numbers, strict=True)), _TRUNCATED: truncated}
    for *numbers, truncated in product(*[(0.0, 1.0)] * len(INFO_KEYS), (False, True))
]


class CompiledSlots:
    """The slots of a `vector_env`, under any of Gymnasium's vector wrappers."""

    def __init__(self, env: Any, n_games: int) -> None:
        self._restarter = Restarter(env, "VecNormalize")
        if n_games not in (1, env.unwrapped.n_games):
            raise InputError(f"This vector env has {env.unwrapped.n_games} games: drop n_games.")
        self._env = env
        self.games = [env]
        self.owners = [env] * env.num_envs
        self.spaces = env.single_observation_space, env.single_action_space

    def reset(self, seeds: Sequence[int | None], options: Infos, reset_infos: Infos) -> VecEnvObs:
        wanted = np.array([bool(slot_options.get("new_match")) for slot_options in options])
        observations, infos = self._env.reset(seed=seeds[0])
        if wanted.any():
            observations, infos = self._restarter.reset(wanted, new_match=True)
        reset_infos[:] = _listed(infos, np.zeros(len(seeds), bool))
        return np.asarray(observations)

    def step(self, actions: NDArray[Any], reset_infos: Infos) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, infos = self._env.step(actions)
        last, infos = before_restart(observations, infos)
        done = terminated | truncated
        listed = _listed(infos, truncated & ~terminated)
        if len(slots := np.flatnonzero(done)):
            for slot, row in zip(slots.tolist(), last[slots], strict=True):
                listed[slot]["terminal_observation"] = row
            if not self._restarter.restarts_itself:
                observations = self._restarter.restart(done)
        return observations, rewards.astype(np.float32), done, listed

    def images(self) -> list[Any]:
        return list(self._env.render())


def _listed(infos: VectorInfos, truncated: NDArray[np.bool_]) -> Infos:
    arrived, won, race_over = (infos[key] for key in INFO_KEYS)
    codes = (8 * arrived + 4 * won + 2 * race_over + truncated).astype(np.intp).tolist()
    listed = list(map(dict.copy, map(_INFOS.__getitem__, codes)))
    for key in infos.keys() - INFO_KEYS:  # scores, and what other wrappers add
        if not key.startswith("_"):
            values = _by_slot(infos[key])
            for slot in np.flatnonzero(infos.get("_" + key, np.ones(len(codes)))).tolist():
                listed[slot][key] = values[slot]
    return listed


def _by_slot(values: Any) -> list[Any]:
    if not isinstance(values, dict):
        return list(values.tolist())
    columns = {key: _by_slot(column) for key, column in values.items() if not key.startswith("_")}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


class ParallelSlots:
    """The slots of a list of PettingZoo parallel envs."""

    def __init__(self, games: Any, n_games: int) -> None:
        self._unseeded_copies: set[int] = set()  # they share the first game's generator
        if not isinstance(games, list | tuple):
            self._unseeded_copies = set() if callable(games) else set(range(1, n_games))
            games = [games, *(copy.deepcopy(games) for _ in range(n_games - 1))]
        elif n_games not in (1, len(games)):
            raise InputError(
                f"n_games is {n_games}, but the list holds {len(games)}: leave it out."
            )
        self.games = [game() if callable(game) else game for game in games]
        if not self.games or not all(isinstance(game, ParallelEnv) for game in self.games):
            raise InputError("games must be a vector_env(), or parallel envs like parallel_env().")
        if len({id(game.unwrapped) for game in self.games}) < len(self.games):
            raise InputError("The same env is listed twice: make a separate one for each game.")
        self._agents_by_game = [(game, list(game.possible_agents)) for game in self.games]
        self.owners = [game for game, agents in self._agents_by_game for _ in agents]
        every = [
            (g.observation_space(a), g.action_space(a))
            for g, agents in self._agents_by_game
            for a in agents
        ]
        if any(pair != every[0] for pair in every):
            raise InputError("A shared policy needs the same spaces for every agent of every game.")
        self.spaces = every[0]

    def reset(self, seeds: Sequence[int | None], options: Infos, reset_infos: Infos) -> VecEnvObs:
        observations: list[Any] = []
        for number, (game, agents) in enumerate(self._agents_by_game):
            first = len(observations)
            seed = seeds[first]
            if seed is None and number in self._unseeded_copies:
                seed = int(stream(None, Stream.LIBRARIES).integers(2**31))
            self._unseeded_copies.discard(number)
            game_observations, infos = game.reset(seed=seed, options=options[first] or None)
            reset_infos[first : first + len(agents)] = map(infos.__getitem__, agents)
            observations += map(game_observations.__getitem__, agents)
        return self._stacked(observations)

    def step(self, actions: NDArray[Any], reset_infos: Infos) -> VecEnvStepReturn:
        moves = iter(actions.tolist() if isinstance(self.spaces[1], spaces.Discrete) else actions)
        observations: list[Any] = []
        rewards: list[float] = []
        dones = []
        infos = []
        for game, agents in self._agents_by_game:
            after, paid, terminated, truncated, game_infos = game.step(dict(zip(agents, moves)))  # noqa: B905
            ended = [terminated.get(a, True) or truncated[a] for a in agents]
            if (done := any(ended)) and not all(ended):
                raise InputError("Every agent must play until the episode ends, but one has left.")
            dones += ended
            rewards += map(paid.__getitem__, agents)
            if done:
                for a in agents:
                    cut = bool(truncated[a] and not terminated[a])
                    infos.append(
                        {**game_infos[a], _TRUNCATED: cut, "terminal_observation": after[a]}
                    )
                after, game_infos = game.reset()
                reset_infos[len(observations) : len(dones)] = map(game_infos.__getitem__, agents)
            else:
                infos += [{**game_infos[a], _TRUNCATED: False} for a in agents]
            observations += map(after.__getitem__, agents)
        return (
            self._stacked(observations),
            np.array(rewards, np.float32),
            np.array(dones, bool),
            infos,
        )

    def images(self) -> list[Any]:
        return [game.render() for game in self.games]

    def _stacked(self, observations: list[Any]) -> VecEnvObs:
        space = self.spaces[0]
        if isinstance(space, spaces.Dict):
            return {
                key: np.array([observation[key] for observation in observations]) for key in space
            }
        if isinstance(space, spaces.Tuple):
            return tuple(map(np.array, zip(*observations, strict=True)))
        return np.array(observations)
