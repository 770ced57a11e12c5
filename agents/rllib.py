"""RLlib: the game as a registered env, and its scores in each training result."""

from collections.abc import Callable, Mapping
from typing import Any

from honeyjar_env.base.checks import InputError, Weights, require
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.parallel import parallel_env
from honeyjar_env.shaping.settings import ShapingLike
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor, monitors_of
from honeyjar_env.wrappers.recorder import LOGGED_KEYS, Games, flat_scores, score_keys

require("ray.rllib", "rllib")

from ray import tune
from ray.rllib.callbacks.callbacks import RLlibCallback
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv


def monitored_game(
    shaping: ShapingLike | None = None,
    weights: Weights = None,
    window: int = 1000,
    log_to: PathLike | None = None,
    **options: Any,
) -> TemporalFairnessMonitor:
    """The env that `register_env` makes by default, from RLlib's `env_config`."""
    game = parallel_env(shaping=shaping, weights=weights, **options)
    return TemporalFairnessMonitor(game, window, log_to)


def register_env(name: str = "honeyjar", make: Callable[..., Any] = monitored_game) -> str:
    """Register `make(**env_config)`, a monitored parallel env, and return the name."""

    def create(config: Mapping[str, Any]) -> Any:
        return ParallelPettingZooEnv(make(**config))

    tune.register_env(name, create)
    return name


class FairnessCallback(RLlibCallback):
    """Puts the means over all games of all env runners into `result["fairness"]`.

    The monitors are read directly, since RLlib would smooth values that are logged through it.
    A subclass may set other `keys`.
    """

    keys = LOGGED_KEYS

    def on_train_result(self, *, algorithm: Any, result: dict[str, Any], **_: Any) -> None:
        runners = algorithm.env_runner_group.foreach_env_runner(_read_games)
        games = Games([s for r in runners for s in r.whole], [s for r in runners for s in r.latest])
        if not games.whole:
            raise InputError("No monitor found: make the env with honeyjar's register_env().")
        result["fairness"] = flat_scores(games, score_keys("keys", self.keys))


def _read_games(runner: Any) -> Games:
    envs = getattr(getattr(runner.env, "unwrapped", None), "envs", ())
    return Games.of(monitors_of(envs))
