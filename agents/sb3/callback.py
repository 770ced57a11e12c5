"""Live scores in SB3's logger."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter

from honeyjar_env.base.checks import InputError
from honeyjar_env.wrappers.recorder import LOGGED_KEYS, Games, flat_scores, score_keys


class FairnessCallback(BaseCallback):
    """Adds `fairness/rp`, `fairness/recent_calt` and so on to all that the logger writes.

    Each value is the mean over the games of the training env, or over `monitors` if given.
    """

    def __init__(self, keys: Iterable[str] = LOGGED_KEYS, monitors: Sequence[Any] = ()) -> None:
        super().__init__()
        self.keys, self._monitors = score_keys("keys", keys), monitors
        self._writer = _BeforeWriting(self._record)

    def _on_training_start(self) -> None:
        self._games()
        self.logger.output_formats.insert(0, self._writer)

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self.logger.dump(self.model.num_timesteps)
        self.logger.output_formats.remove(self._writer)

    def _record(self) -> None:
        for key, value in flat_scores(self._games(), self.keys).items():
            if not math.isnan(value):
                self.logger.record(f"fairness/{key}", value)

    def _games(self) -> Games:
        env = self.training_env.unwrapped
        if monitors := self._monitors or getattr(env, "monitors", None):
            return Games.of(monitors)
        if not env.has_attr("recent"):
            raise InputError("No monitor found: wrap each game in TemporalFairnessMonitor first.")
        return Games(env.env_method("scores"), env.env_method("recent"))


class _BeforeWriting(KVWriter):
    """As the first writer it runs at each dump, so scores are current and cost nothing between."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def write(self, key_values: Any, key_excluded: Any, step: int = 0) -> None:
        self._action()

    def close(self) -> None:
        """Nothing is open."""
