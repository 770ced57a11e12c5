"""A monitor's `state_dict` inside that of a PyTorch module."""

from typing import Any

from honeyjar_env.base.warn import warn_user

_KEY = "honeyjar_scores"


class CarriesScores:
    """Goes before a `torch.nn.Module` among the bases of a class."""

    monitor: Any = None

    def _save_to_state_dict(self, destination: Any, prefix: str, *rest: Any) -> None:
        super()._save_to_state_dict(destination, prefix, *rest)  # type: ignore[misc]
        if self.monitor is not None:
            destination[prefix + _KEY] = self.monitor.state_dict()

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:
        scores = state.pop(prefix + _KEY, None)  # PyTorch passes a copy
        if self.monitor is not None and scores is not None:
            self.monitor.load_state_dict(scores)
        elif self.monitor is not None:
            warn_user(
                "This checkpoint holds no turn-taking scores, so they start afresh. A collector "
                "saves only its env's transforms: append FairnessTransform() to the env."
            )
        super()._load_from_state_dict(state, prefix, *rest)  # type: ignore[misc]
