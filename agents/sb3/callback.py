"""Live scores in SB3's logger."""

import math
from collections.abc import Sequence
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger

from honeyjar_env.base.errors import InputError
from honeyjar_env.metrics.keys import Keys, Reading, combine_stacks, metric_keys
from honeyjar_env.metrics.scores import LOGGED_KEYS, is_count
from honeyjar_env.tracking.tracker import ScoreQueries
from honeyjar_env.wrappers.monitor.base import monitors_under

_PREFIX = "fairness/"


class FairnessCallback(BaseCallback):
    """A callback that adds `fairness/rp`, `fairness/recent_calt` and so on to SB3's log.

    Args:
        keys: what to log, as in `metrics`. Each value is the mean over the monitored games. On
            another env, the default leaves out the scores that assume our game's payoff.
        monitors: monitored envs or trackers, to be read in place of the training env.
        prefix: give a second callback one of its own, such as `"eval/"`. Else it gets
            `fairness_2/`.

    Raises:
        InputError: if a key is unknown, or `learn` starts on an env with no monitor.

    Examples:
        >>> from stable_baselines3 import PPO
        >>> from honeyjar_env import vector_env
        >>> from honeyjar_env.agents.sb3 import SharedPolicyVecEnv
        >>> from honeyjar_env.wrappers import TemporalFairnessMonitor
        >>> games = SharedPolicyVecEnv(TemporalFairnessMonitor(vector_env(4)))
        >>> callback = FairnessCallback(["calt", "chance_calt"])
        >>> _ = PPO("MlpPolicy", games, n_steps=32).learn(1, callback)
        >>> round(callback.metrics()["chance_calt"], 2)
        0.36
    """

    def __init__(
        self, keys: Keys = LOGGED_KEYS, monitors: Sequence[Any] = (), prefix: str = _PREFIX
    ) -> None:
        super().__init__()
        if not isinstance(prefix, str):
            raise InputError(f'prefix must be text, such as "eval/"; got {prefix!r}.')
        self.keys = metric_keys("keys", keys)
        self._has_default_keys = keys is LOGGED_KEYS
        self.monitors = monitors
        self.prefix = prefix + "/" if prefix[-1:].isalnum() else prefix
        self.run: float | None = None  # when the `learn` that it belongs to began

    def metrics(self) -> dict[str, float]:
        """Compute the current scores.

        Returns:
            The values that are defined, without the prefix. In a stack of monitors, the keys of the
            second from the top start with `monitor_2/`, and so on.
        """
        return {key: value for key, value in self.values().items() if math.isfinite(value)}

    def values(self) -> dict[str, float]:
        """Compute every score that is logged, with NaN for one that is not defined."""
        keys = None if self._has_default_keys else self.keys
        if self.monitors:
            stacks = [stack for source in self.monitors for stack in _stacks_in(source, keys)]
        elif monitors := monitors_under(self.training_env):
            stacks = [monitor.stack_readings(keys) for monitor in monitors]
        elif _has_monitors_elsewhere(self.training_env):
            stacks = self.training_env.env_method("stack_readings", keys)
        else:
            raise InputError(
                "No monitor found: wrap each game in TemporalFairnessMonitor first. Under "
                "SuperSuit keep num_cpus=0, since its workers cannot be asked."
            )
        values = combine_stacks(stacks)
        self.keys = tuple(key for key in values if "/" not in key)
        return values

    def _on_training_start(self) -> None:
        self.values()
        self.run = self.model.start_time
        _ScoreWriter.of(self.logger).join(self)

    def _on_step(self) -> bool:
        if self.run != self.model.start_time:  # under an event, the first call may be a step
            self._on_training_start()
        return True

    def _on_training_end(self) -> None:
        self.values()  # querying the monitors also flushes their logs
        writer = _ScoreWriter.of(self.logger)
        if self in writer.callbacks:  # the first to end writes the last row for all
            self.logger.dump(self.model.num_timesteps)
        writer.leave()


def _stacks_in(source: Any, keys: Sequence[str] | None) -> list[list[Reading]]:
    """Read the stack of monitors around each game of an env, or a tracker."""
    if monitors := monitors_under(source):
        return [monitor.stack_readings(keys) for monitor in monitors]
    if not isinstance(source, ScoreQueries):
        raise InputError(f"monitors must be monitored envs or trackers; got {source!r}.")
    return [[source.reading(keys)]]


def _has_monitors_elsewhere(env: Any) -> bool:
    """Return whether the monitors are in other processes, as in a `SubprocVecEnv`."""
    try:
        return bool(env.has_attr("recent"))
    except (AttributeError, NotImplementedError):  # SuperSuit's vector envs cannot be asked
        return False


class _ScoreWriter(KVWriter):
    """The logger's first output format, which records the scores just before each dump.

    An interrupted `learn` does not notify its callbacks, so they are dropped when the next begins.
    """

    def __init__(self, logger: Logger) -> None:
        self._logger = logger
        self.callbacks: list[FairnessCallback] = []

    @classmethod
    def of(cls, logger: Logger) -> "_ScoreWriter":
        found = [writer for writer in logger.output_formats if isinstance(writer, cls)]
        if not found:
            found = [cls(logger)]
            logger.output_formats = [*found, *logger.output_formats]
        return found[0]

    def join(self, new: FairnessCallback) -> None:
        others = [c for c in self.callbacks if c is not new and c.run == new.run]
        # The training env keeps the plain prefix, wherever its callback is listed.
        self.callbacks = sorted([*others, new], key=lambda callback: bool(callback.monitors))

    def leave(self) -> None:
        self._logger.output_formats = [w for w in self._logger.output_formats if w is not self]

    def write(self, key_values: Any, key_excluded: Any, step: int = 0) -> None:
        self.callbacks = [c for c in self.callbacks if c.run == c.model.start_time]
        if not self.callbacks:
            self.leave()
        # The monitors behind each name, so that no curve mixes two.
        owners: dict[str, list[int]] = {}
        for callback in self.callbacks:
            values = callback.values()
            names = _claim_names(callback, list(values), owners)
            for name, value in zip(names, values.values(), strict=True):
                if math.isfinite(value):
                    is_whole = is_count(name.rpartition("/")[2])
                    self._logger.record(name, int(value) if is_whole else value)

    def close(self) -> None:
        """Do nothing, since this writer holds no file."""


def _claim_names(
    callback: FairnessCallback, keys: list[str], owners: dict[str, list[int]]
) -> list[str]:
    """Return a callback's log names, numbering its prefix if other monitors use them."""
    source = list(map(id, callback.monitors))
    stem = callback.prefix.rstrip("/")
    names = [callback.prefix + key for key in keys]
    number = 1
    while any(owners.get(name, source) != source for name in names):
        number += 1
        names = [f"{stem}_{number}/{key}" for key in keys]
    owners.update(dict.fromkeys(names, source))
    return names
