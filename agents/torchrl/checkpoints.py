"""A monitor's `state_dict` inside that of a PyTorch module."""

from typing import Any

from honeyjar_env.base.errors import InputError, warn_user

KEY = "honeyjar_scores"


def load_or_start_afresh(monitor: Any, scores: Any) -> None:
    """Load saved scores, and only warn if they do not fit, so that the model still loads."""
    try:
        monitor.load_state_dict(scores)
    except InputError as error:
        warn_user(f"The checkpoint's turn-taking scores do not fit, so they start afresh. {error}")


class CarriesScores:
    """A mixin that saves a monitor with a `torch.nn.Module`. List it before the module."""

    monitor: Any = None
    remedy: Any = None  # a wrapper around the monitor, whose state includes the monitor's
    steps_seen = 0
    was_loaded = False

    def _save_to_state_dict(self, destination: Any, prefix: str, *rest: Any) -> None:
        super()._save_to_state_dict(destination, prefix, *rest)  # type: ignore[misc]
        if self.monitor is not None:
            destination[prefix + KEY] = (
                {} if self._is_a_trial() else (self.remedy or self.monitor).state_dict()
            )

    def _is_a_trial(self) -> bool:
        """Return whether this is the env that `EnvCreator` steps once and then copies from."""
        if self.was_loaded or self.steps_seen != 1:
            return False
        return bool(self.monitor.scores().races <= self.monitor._tracker.n_games)

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:
        scores = state.pop(prefix + KEY, None)  # PyTorch passes a copy
        if self.monitor is not None and scores:
            has_queue = self.remedy is not None and "queue" in scores
            owner = self.remedy if has_queue else self.monitor
            load_or_start_afresh(owner, scores if has_queue else scores.get("monitor", scores))
            self.was_loaded = True
        elif self.monitor is not None and scores is None:
            warn_user(
                "This checkpoint holds no turn-taking scores, so they start afresh. A collector "
                "saves only its env's transforms: append FairnessTransform() to the env."
            )
        super()._load_from_state_dict(state, prefix, *rest)  # type: ignore[misc]
