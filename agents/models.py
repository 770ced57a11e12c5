"""A trained model as a player."""

import copy
import inspect
from typing import Any, Protocol, Self

import numpy as np

from honeyjar_env.base.checks import InputError, switch
from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.game.match import Observation
from honeyjar_env.game.policy import Policy

_MOST_KNOWN = 100_000  # observations


class Model(Protocol):
    """Anything with a Stable-Baselines3 style `predict`."""

    def predict(self, observation: Any, /, *, deterministic: bool) -> tuple[Any, Any]: ...


class Normalizer(Protocol):
    """Such as SB3's `VecNormalize`."""

    def normalize_obs(self, observation: Any, /) -> Any: ...


class ModelPolicy(Policy):
    """Plays a model as it was trained: through its normalizer, and with its recurrent state.

    Args:
        sample: draw each action from the model's distribution, in place of the likeliest one.
        normalizer: by default the `VecNormalize` that the model holds. A model that was loaded
            from a file holds none, so pass the one that was saved beside it.
    """

    def __init__(
        self, model: Model, sample: bool = False, normalizer: Normalizer | None = None
    ) -> None:
        self.model: Any = model
        self.sample = switch("sample", sample)
        self.normalizer = normalizer or getattr(model, "get_vec_normalize_env", lambda: None)()
        self.network: Any = getattr(model, "policy", model)
        if sample and not hasattr(self.network, "get_distribution"):
            raise InputError(
                f"{type(model).__name__} has no distribution over actions to sample from, as PPO "
                "and A2C have: leave out sample."
            )
        if normalizer is None is self.normalizer and _was_normalized(model):
            raise InputError(
                "This model was trained under VecNormalize, which its file does not hold. Pass "
                "ModelPolicy(model, normalizer=...) with those statistics."
            )
        # SB3's models all take a state, but only those with an LSTM use it.
        self.recurrent = hasattr(self.network, "lstm_actor") or (
            not hasattr(self.network, "obs_to_tensor")
            and {"state", "episode_start"} <= set(inspect.signature(model.predict).parameters)
        )
        self._state: Any = None
        self._known: dict[bytes, float] | None = None
        self.seed(None)

    @property
    def shareable(self) -> bool:
        return not (self.sample or self.recurrent)

    def freeze(self) -> None:
        """Keep only the network, which can travel to a worker, and ask it each thing once."""
        if hasattr(self.network, "obs_to_tensor"):
            self.model = self.network
            self._known = None if self.recurrent else {}

    def twin(self) -> Self:
        """A player of the same model for another seat."""
        twin = copy.copy(self)
        twin.new_episode()
        twin.seed(None)
        return twin

    def new_episode(self) -> None:
        self._state = None

    def seed(self, seed: int | None) -> None:
        self._random = stream(seed, Stream.SAMPLING, self.seat)

    def act(self, observation: Observation) -> int:
        known = self._known
        key = b"" if known is None else observation.tobytes()
        odds = known[key] if known and key in known else self.odds(observation)
        if known is not None and len(known) < _MOST_KNOWN:
            known[key] = odds
        return int(self._random.random() < odds if self.sample else odds)

    def odds(self, observation: Observation) -> float:
        """The probability of moving. A recurrent model takes this for a step."""
        seen = self.normalizer.normalize_obs(observation) if self.normalizer else observation
        if self.sample:
            return self._odds_of_network(seen)
        if not self.recurrent:
            return int(self.model.predict(seen, deterministic=True)[0])
        memory = {"state": self._state, "episode_start": np.array([self._state is None])}
        action, self._state = self.model.predict(seen, deterministic=True, **memory)
        return int(action)

    def _odds_of_network(self, seen: Observation) -> float:
        """`predict` would sample from PyTorch's global generator, which no seed of ours holds."""
        import torch

        network = self.network
        network.set_training_mode(False)
        with torch.no_grad():
            tensor = network.obs_to_tensor(seen)[0]
            if self.recurrent:
                blank = torch.zeros(network.lstm_hidden_state_shape, device=tensor.device)
                state = self._state or (blank, blank)
                starts = blank.new_zeros(1)
                law, self._state = network.get_distribution(tensor, state, starts)
            else:
                law = network.get_distribution(tensor)
            return float(law.distribution.probs[0, 1])


def _was_normalized(model: object) -> bool:
    """Under `VecNormalize` SB3 saves a raw observation and a scaled one. Ours are whole numbers."""
    seen = getattr(model, "_last_obs", None)
    raw = getattr(model, "_last_original_obs", None)
    if not (isinstance(seen, np.ndarray) and isinstance(raw, np.ndarray)):
        return False
    return bool((seen % 1).any() and not (raw % 1).any())
