"""Live scores in SB3's logger."""

from collections.abc import Iterable, Sequence
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger

from honeyjar_env.base.errors import InputError
from honeyjar_env.metrics.keys import (
    Keys,
    Query,
    Scored,
    all_keys,
    flat_scores,
    mean_metrics,
    metric_keys,
)
from honeyjar_env.metrics.scores import LOGGED_KEYS, is_count
from honeyjar_env.wrappers.monitor import monitors_under

PREFIX = "fairness/"


class FairnessCallback(BaseCallback):
    """A callback that adds `fairness/rp`, `fairness/recent_calt` and so on to SB3's log.

    Args:
        keys: what to log, as in `metrics`. Each value is the mean over the monitored games.
        monitors: to be read in place of those of the training env.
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
        self, keys: Keys = LOGGED_KEYS, monitors: Sequence[Scored] = (), prefix: str = PREFIX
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
            The values that are defined, without the prefix.
        """
        readings = self._readings()
        return mean_metrics(readings, self.keys)

    def _readings(self) -> list[dict[str, float]]:
        monitors: Sequence[Any] = self.monitors or monitors_under(self.training_env)
        if monitors:
            parts = self._parts(getattr(m, "default_keys", LOGGED_KEYS) for m in monitors)
            return [
                monitor.metrics(parts)
                if hasattr(monitor, "metrics")
                else flat_scores(monitor, parts)
                for monitor in monitors
            ]
        if not _has_monitors_elsewhere(self.training_env):
            raise InputError(
                "No monitor found: wrap each game in TemporalFairnessMonitor first. Under "
                "SuperSuit keep num_cpus=0, since its workers cannot be asked."
            )
        parts = self._parts(self.training_env.get_attr("default_keys"))
        return self.training_env.env_method("metrics", parts)

    def _parts(self, defaults: Iterable[Sequence[str]]) -> tuple[str, ...]:
        if self._has_default_keys:
            self.keys = all_keys(defaults)
        return Query.of(self.keys).parts

    def _on_training_start(self) -> None:
        self._readings()
        self.run = self.model.start_time
        _ScoreWriter.of(self.logger).join(self)

    def _on_step(self) -> bool:
        if self.run != self.model.start_time:  # under an event, the first call may be a step
            self._on_training_start()
        return True

    def _on_training_end(self) -> None:
        self._readings()  # querying the monitors also flushes their logs
        writer = _ScoreWriter.of(self.logger)
        if self in writer.callbacks:  # the first to end writes the last row for all
            self.logger.dump(self.model.num_timesteps)
        writer.leave()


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
            values = callback.metrics()
            names = _claim_names(callback, owners)
            for key, name in zip(callback.keys, names, strict=True):
                if key in values:
                    self._logger.record(name, int(values[key]) if is_count(key) else values[key])

    def close(self) -> None:
        """Do nothing, since this writer holds no file."""


def _claim_names(callback: FairnessCallback, owners: dict[str, list[int]]) -> list[str]:
    """Return a callback's log names, numbering its prefix if other monitors use them."""
    source = list(map(id, callback.monitors))
    stem = callback.prefix.rstrip("/")
    names = [callback.prefix + key for key in callback.keys]
    number = 1
    while any(owners.get(name, source) != source for name in names):
        number += 1
        names = [f"{stem}_{number}/{key}" for key in callback.keys]
    owners.update(dict.fromkeys(names, source))
    return names
