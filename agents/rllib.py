"""RLlib: the game as a registered env, and its scores in each training result."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from pettingzoo import ParallelEnv

from honeyjar_env.base.checks import Weights
from honeyjar_env.base.errors import InputError, require
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.parallel import parallel_env
from honeyjar_env.metrics.keys import Query, all_keys, mean_metrics
from honeyjar_env.metrics.scores import LOGGED_KEYS, WEIGHTED_BY
from honeyjar_env.shaping.settings import ShapingLike
from honeyjar_env.wrappers.base import find_wrapper
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor, monitors_under
from honeyjar_env.wrappers.take_turns import TakeTurns

require("ray.rllib", "rllib")

from ray import tune
from ray.rllib.callbacks.callbacks import RLlibCallback
from ray.rllib.env.multi_agent_env import MultiAgentEnv
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv


def monitored_game(
    shaping: ShapingLike | None = None,
    weights: Weights = None,
    window: int = 1000,
    log_to: PathLike | None = None,
    capacity: int | None = None,
    **options: Any,
) -> TemporalFairnessMonitor:
    """Create the default env of `register_env`. The arguments are RLlib's `env_config`.

    Args:
        shaping: as in `parallel_env`.
        weights: as in `parallel_env`.
        window: as in `TemporalFairnessMonitor`.
        log_to: as in `TemporalFairnessMonitor`.
        capacity: as in `TemporalFairnessMonitor`.
        **options: as in `parallel_env`.

    Returns:
        A monitored parallel env.

    Raises:
        InputError: if an option is unknown or out of range.

    Examples:
        >>> monitored_game(n_agents=2).possible_agents
        ['agent_0', 'agent_1']
    """
    game = parallel_env(shaping=shaping, weights=weights, **options)
    return TemporalFairnessMonitor(game, window, log_to, capacity=capacity)


def register_env(name: str = "honeyjar", make: Callable[..., Any] = monitored_game) -> str:
    """Register a monitored env with RLlib.

    Args:
        name: for `config.environment(name)`.
        make: called as `make(**env_config)`. It returns a monitored parallel env, or a monitored
            `MultiAgentEnv` of your own. By default it makes our game.

    Returns:
        The name.

    Examples:
        >>> register_env()
        'honeyjar'
    """

    def create(config: Mapping[str, Any]) -> Any:
        env = make(**config)
        if isinstance(env, ParallelEnv):
            return ParallelPettingZooEnv(env)
        has_new_spaces = find_wrapper(env, TakeTurns) and isinstance(env.unwrapped, MultiAgentEnv)
        return _WithItsOwnSpaces(env) if has_new_spaces else env

    tune.register_env(name, create)
    return name


class _WithItsOwnSpaces(MultiAgentEnv):
    """A wrapped `MultiAgentEnv` as a new one, because RLlib reads an unwrapped env's spaces."""

    def __init__(self, env: Any) -> None:
        self.env = env
        self.observation_spaces = dict(env.observation_space)
        self.possible_agents = list(self.observation_spaces)
        self.agents = list(env.unwrapped.agents or self.possible_agents)
        self.action_spaces = {a: env.unwrapped.get_action_space(a) for a in self.possible_agents}
        super().__init__()

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self._with_agents(self.env.reset(seed=seed, options=options))

    def step(self, actions: Any) -> Any:
        return self._with_agents(self.env.step(actions))

    def close(self) -> None:
        self.env.close()

    def _with_agents(self, result: Any) -> Any:
        self.agents = list(self.env.unwrapped.agents or self.possible_agents)
        return result


class FairnessCallback(RLlibCallback):
    """A callback that puts the mean scores of all env runners into `result["fairness"]`.

    The monitors are read directly, since RLlib would smooth values that are logged through it.

    Attributes:
        keys: what to report, as in `metrics`. One that is not defined is NaN.

    Examples:
        >>> class WithChance(FairnessCallback):  # then config.callbacks(WithChance)
        ...     keys = ("cadence", "chance_cadence", "equality")
    """

    keys = LOGGED_KEYS

    def on_train_result(self, *, algorithm: Any, result: dict[str, Any], **_: Any) -> None:
        query = None if self.keys is LOGGED_KEYS else Query.of(self.keys)
        read = partial(_read_games, query.parts if query else None)
        games = [
            game
            for runner in algorithm.env_runner_group.foreach_env_runner(read)
            for game in runner
        ]
        if not games:
            raise InputError("No monitor found: make the env with honeyjar's register_env().")
        reported = query.keys if query else all_keys(map(_without_counts, games))
        result["fairness"] = dict.fromkeys(reported, math.nan) | mean_metrics(games, reported)


def _without_counts(reading: Mapping[str, float]) -> list[str]:
    """Return a reading's keys, without the counts that serve only to combine the games."""
    return [key for key in reading if key not in WEIGHTED_BY.values()]


def _read_games(keys: tuple[str, ...] | None, runner: Any) -> list[dict[str, float]]:
    """Query each monitor of an env runner for `keys`, or for its default keys if None."""
    readings = []
    for monitor in monitors_under(runner.env):
        asked = keys or Query.of(monitor.default_keys).parts
        readings.append(dict.fromkeys(asked, math.nan) | monitor.metrics(asked))
    return readings
