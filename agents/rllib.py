"""RLlib: the game as a registered env, and its scores in each training result."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from pettingzoo import ParallelEnv

from honeyjar_env.base.checks import Weights
from honeyjar_env.base.errors import InputError, require
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.parallel import parallel_env
from honeyjar_env.metrics.keys import Query, Reading, combine_stacks
from honeyjar_env.metrics.scores import LOGGED_KEYS
from honeyjar_env.shaping.settings import ShapingLike
from honeyjar_env.tracking.tracker import DEFAULT_WINDOW
from honeyjar_env.wrappers.base import find_wrapper
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor
from honeyjar_env.wrappers.monitor.base import monitors_under
from honeyjar_env.wrappers.remedies import Remedy

require("ray.rllib", "rllib")

from ray import tune
from ray.rllib.callbacks.callbacks import RLlibCallback
from ray.rllib.env.multi_agent_env import MultiAgentEnv
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv


def monitored_game(
    shaping: ShapingLike | None = None,
    weights: Weights = None,
    window: int = DEFAULT_WINDOW,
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
        has_new_spaces = find_wrapper(env, Remedy) and isinstance(env.unwrapped, MultiAgentEnv)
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
    In a stack of monitors, the keys of the second from the top start with `monitor_2/`.

    Attributes:
        keys: what to report, as in `metrics`. One that is not defined is NaN.

    Examples:
        >>> class WithChance(FairnessCallback):  # then config.callbacks(WithChance)
        ...     keys = ("cadence", "chance_cadence", "equality")
    """

    keys = LOGGED_KEYS

    def on_train_result(self, *, algorithm: Any, result: dict[str, Any], **_: Any) -> None:
        read = partial(_read_games, None if self.keys is LOGGED_KEYS else Query.of(self.keys).keys)
        games = [
            game
            for runner in algorithm.env_runner_group.foreach_env_runner(read)
            for game in runner
        ]
        if not games:
            raise InputError("No monitor found: make the env with honeyjar's register_env().")
        result["fairness"] = combine_stacks(games)


def _read_games(keys: tuple[str, ...] | None, runner: Any) -> list[list[Reading]]:
    """Query each monitor of an env runner for `keys`, or for its default keys if None."""
    return [monitor.stack_readings(keys) for monitor in monitors_under(runner.env)]
