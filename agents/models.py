"""A trained model as a player."""

import copy
import inspect
from collections.abc import Sequence
from typing import Any, Literal, Protocol, Self

import numpy as np

from honeyjar_env.agents import model_origins
from honeyjar_env.base.checks import InputError, check_bool
from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.base.warn import warn_user
from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.game.match import Observation
from honeyjar_env.game.policy import Policy

_MOST_KNOWN = 100_000  # observations


class Model(Protocol):
    """Anything with a Stable-Baselines3 style `predict`."""

    def predict(self, observation: Any, /, *, deterministic: bool) -> tuple[Any, Any]: ...


class Normalizer(Protocol):
    """Anything that normalizes observations, such as SB3's `VecNormalize`."""

    def normalize_obs(self, observation: Any, /) -> Any: ...


class ModelPolicy(Policy):
    """A policy that plays a trained model, with its normalizer and its recurrent state.

    Args:
        model: anything with a Stable-Baselines3 style `predict`.
        sample: draw each action from the model's distribution, in place of the likeliest one.
        normalizer: by default the `VecNormalize` that the model holds. A model that was loaded
            from a file holds none, so pass the one that was saved beside it. False says that the
            model was trained on raw observations.

    Raises:
        InputError: if the model has lost its normalizer, or has no distribution to sample from.

    Examples:
        >>> class Eager:
        ...     def predict(self, observation, deterministic):
        ...         return 1, None
        >>> ModelPolicy(Eager()).act(np.float32([0, 0, 0]))
        1
    """

    def __init__(
        self,
        model: Model,
        sample: bool = False,
        normalizer: Normalizer | Literal[False] | None = None,
    ) -> None:
        self.model: Any = model
        self.network: Any = getattr(model, "policy", model)
        self.sample = self._checked_sample(sample)
        if normalizer is None:
            normalizer = model_origins.normalizer_of(model)
        self.normalizer = normalizer or None
        self.origin = model_origins.origin_of(model)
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
        """Keep only the network, which can be sent to a worker, and cache its outputs."""
        if hasattr(self.network, "obs_to_tensor"):
            self.model = self.network
            self._known = None if self.recurrent else {}

    def twin(self, sample: bool = False) -> Self:
        """Return a copy for another seat, which samples if this policy does or `sample` is true."""
        twin = copy.copy(self)
        if sample and not self.sample:
            twin.sample = self._checked_sample(sample)
            twin._known = None
        twin.new_episode()
        twin.seed(None)
        return twin

    def new_episode(self) -> None:
        self._state = None

    def seed(self, seed: int | None) -> None:
        self._random = stream(seed, Stream.SAMPLING, self.seat)

    def act(self, observation: Observation) -> int:
        if self._known is None or len(self._known) >= _MOST_KNOWN:
            odds = self.odds(observation)
        else:
            key = observation.tobytes()
            if key not in self._known:
                self._known[key] = self.odds(observation)
            odds = self._known[key]
        return int(self._random.random() < odds if self.sample else odds)

    def odds(self, observation: Observation) -> float:
        """Return the probability of moving. This advances the state of a recurrent model."""
        scaled = self.normalizer.normalize_obs(observation) if self.normalizer else observation
        if self.sample:
            return self._odds_of_network(scaled)
        if not self.recurrent:
            return int(self.model.predict(scaled, deterministic=True)[0])
        memory = {"state": self._state, "episode_start": np.array([self._state is None])}
        action, self._state = self.model.predict(scaled, deterministic=True, **memory)
        return int(action)

    def _checked_sample(self, sample: bool) -> bool:
        if check_bool("sample", sample) and not hasattr(self.network, "get_distribution"):
            raise InputError(
                f"{type(self.model).__name__} has no distribution over actions to sample from, as "
                "PPO and A2C have: leave out sample."
            )
        return bool(sample)

    def _odds_of_network(self, observation: Observation) -> float:
        """Read the probability of moving from the network's action distribution.

        `predict` would sample from PyTorch's global generator, which our seeds do not control.
        """
        import torch

        network = self.network
        network.set_training_mode(False)
        with torch.no_grad():
            tensor = network.obs_to_tensor(observation)[0]
            if self.recurrent:
                blank = torch.zeros(network.lstm_hidden_state_shape, device=tensor.device)
                state = self._state or (blank, blank)
                starts = blank.new_zeros(1)
                distribution, self._state = network.get_distribution(tensor, state, starts)
            else:
                distribution = network.get_distribution(tensor)
            return float(distribution.distribution.probs[0, 1])


def warn_of_other_games(team: Sequence[Policy], env: HoneyJarParallelEnv) -> None:
    """Warn if a model would see different observations here than it saw in training."""
    options = model_origins.options_of(env)
    doubts: dict[str, None] = {}  # as a set that keeps its order
    for seat, policy in enumerate(team):
        if not isinstance(policy, ModelPolicy):
            continue
        origin = policy.origin
        doubts |= dict.fromkeys(model_origins.differences(origin, options))
        for wrapper in origin.wrappers:
            doubts[f"it was trained under {wrapper}"] = None
        fills_a_table = len(team) == env.config.n_agents
        if (
            fills_a_table
            and origin.seat not in (None, seat)
            and model_origins.sees_by_seat(options)
        ):
            doubts[f"it was trained in seat {origin.seat} alone, without egocentric=True"] = None
    if doubts:
        warn_user(
            f"This model may not see what it was trained on: {'; '.join(doubts)}. Play it with "
            "the options of training, or pass a function that prepares its observations."
        )
