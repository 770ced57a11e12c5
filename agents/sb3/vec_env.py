"""One shared policy over many games, compiled or separate, which are stepped as SB3 expects."""

import copy
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from pettingzoo import ParallelEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from honeyjar_env.agents.vector_reset import Restarter
from honeyjar_env.base.checks import check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.envs.compiled.env import VectorInfos, before_restart
from honeyjar_env.envs.parallel import INFO_KEYS
from honeyjar_env.envs.types import ParallelGame
from honeyjar_env.wrappers.base import find_wrapper
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor
from honeyjar_env.wrappers.monitor.base import monitors_under

SlotInfos = list[dict[str, Any]]
_TRUNCATED = "TimeLimit.truncated"
# Every info that the game can give. Copying a dict is several times quicker than building one.
_INFOS = [
    {**dict(zip(INFO_KEYS, numbers, strict=True)), _TRUNCATED: truncated}
    for *numbers, truncated in product(*[(0.0, 1.0)] * len(INFO_KEYS), (False, True))
]
GameSource = ParallelGame | Callable[[], ParallelGame]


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

    def reset(
        self, seeds: Sequence[int | None], options: SlotInfos, reset_infos: SlotInfos
    ) -> VecEnvObs:
        wanted = np.array([bool(slot_options.get("new_match")) for slot_options in options])
        observations, infos = self._env.reset(seed=seeds[0])
        if wanted.any():
            observations, infos = self._restarter.reset(wanted, new_match=True)
        reset_infos[:] = _listed(infos, np.zeros(len(seeds), bool))
        return np.asarray(observations)

    def step(self, actions: NDArray[Any], reset_infos: SlotInfos) -> VecEnvStepReturn:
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


def _listed(infos: VectorInfos, truncated: NDArray[np.bool_]) -> SlotInfos:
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

    def reset(
        self, seeds: Sequence[int | None], options: SlotInfos, reset_infos: SlotInfos
    ) -> VecEnvObs:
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

    def step(self, actions: NDArray[Any], reset_infos: SlotInfos) -> VecEnvStepReturn:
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
        self, games: VectorEnv[Any, Any, Any] | GameSource | Sequence[GameSource], n_games: int = 1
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
        return monitors_under(self)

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
