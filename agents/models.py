"""A trained model as a player, and the game that it was trained on."""

import copy
import inspect
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol, Self

import gymnasium
import numpy as np
from gymnasium.vector import VectorRewardWrapper

from honeyjar_env.base.checks import check_bool
from honeyjar_env.base.errors import InputError, warn_user
from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.envs.compiled.env import CompiledGames
from honeyjar_env.envs.gym import SeatEnv
from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.game.match import Observation
from honeyjar_env.game.policy import Policy
from honeyjar_env.shaping.settings import TURN_KINDS
from honeyjar_env.tracking.tracker import ScoreQueries
from honeyjar_env.wrappers.base import layers_of
from honeyjar_env.wrappers.shaping import QueueObservation, TurnTakingReward, WaitObservation

_SAY_WHICH = (
    "Pass ModelPolicy(model, normalizer=...) with the statistics from training, or "
    "normalizer=False if its observations were not normalized."
)
# Layers that pass observations on as they are. `VecNormalize` is played through.
_HARMLESS_KINDS = (gymnasium.RewardWrapper, VectorRewardWrapper, TurnTakingReward, ScoreQueries)
_HARMLESS_NAMES = {
    *("DummyVecEnv", "SharedPolicyVecEnv", "VecMonitor", "VecNormalize", "VecCheckNan", "Monitor"),
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
    *("NormalizeReward", "SB3VecEnvWrapper", "ConcatVecEnv", "MarkovVectorEnv"),
}
_MOST_KNOWN = 100_000  # observations


class Origin(NamedTuple):
    """The game that a model was trained on."""

    options: dict[str, Any]  # of `parallel_env`; empty if the game is not known
    seat: int | None = None  # if it played only one
    wrappers: tuple[str, ...] = ()  # wrappers that may have changed its observations


def origin_of(model: Any) -> Origin:
    env = model.get_env() if hasattr(model, "get_env") else None
    wrappers: list[str] = []
    has_shaping_wrapper = False
    for layer in layers_of(env):
        if isinstance(layer, CompiledGames | HoneyJarParallelEnv | SeatEnv):
            options = options_of(layer.core if isinstance(layer, SeatEnv) else layer)
            if has_shaping_wrapper:
                del options["shaping"]
            return Origin(options, _only_seat(layer), tuple(wrappers))
        if isinstance(layer, QueueObservation | WaitObservation):
            has_shaping_wrapper = True
        elif not (isinstance(layer, _HARMLESS_KINDS) or type(layer).__name__ in _HARMLESS_NAMES):
            wrappers.append(type(layer).__name__)
    return Origin({})


def options_of(game: CompiledGames | HoneyJarParallelEnv) -> dict[str, Any]:
    """Return the arguments of `parallel_env` that recreate this game."""
    weights = game.weights if isinstance(game, CompiledGames) else game.match.weights
    return {**game.config.to_json(), "weights": weights, "shaping": game.shaping}


def _only_seat(game: CompiledGames | HoneyJarParallelEnv | SeatEnv) -> int | None:
    if isinstance(game, CompiledGames) and game.seats == 1:
        return game.batch.seat
    return game.seat if isinstance(game, SeatEnv) else None


def differences(origin: Origin, options: dict[str, Any]) -> list[str]:
    """List how the observations of a game with these options differ from those in training."""
    if not origin.options:
        return []
    trained = _what_is_seen({"shaping": options["shaping"]} | origin.options)
    played = _what_is_seen(options)
    return [
        f"{name} was {value!r} and is {played[name]!r}"
        for name, value in trained.items()
        if played.get(name, value) != value
    ]


def sees_by_seat(options: dict[str, Any]) -> bool:
    """Return whether an agent's own position has a different index in each seat."""
    return _what_is_seen(options).get("egocentric") is False


def _what_is_seen(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that determine what an observation means."""
    shaping = options.get("shaping")
    shows_turns = shaping is not None and shaping.kind in TURN_KINDS
    view = shaping.view if shaping and shows_turns else "all"
    shown = {"n_positions": options["n_positions"], "view": view}
    shown["shaping"] = shaping.kind if shaping and shows_turns else None
    if shaping and shaping.kind == "wait":
        shown["restart"] = shaping.restart
    if view != "echo":  # which is the same for any n
        shown["n_agents"] = options["n_agents"]
    if view == "all":
        shown["observation"] = options["observation"]
        shown["egocentric"] = options["egocentric"]
    return shown


def normalizer_of(model: Any) -> Any:
    """Return the `VecNormalize` that a model was trained under, and refuse if it was lost."""
    if not hasattr(model, "get_vec_normalize_env"):
        if hasattr(model, "obs_to_tensor"):
            raise InputError(
                "A model's policy does not say whether it was trained under VecNormalize. "
                f"{_SAY_WHICH}"
            )
        return None
    normalizer = model.get_vec_normalize_env()
    if normalizer is None:
        _check_was_raw(model)
    elif normalizer.norm_obs and model.num_timesteps and _has_seen_nothing(normalizer):
        raise InputError(f"This trained model has a new, empty VecNormalize. {_SAY_WHICH}")
    return normalizer


def _has_seen_nothing(normalizer: Any) -> bool:
    return bool(getattr(normalizer.obs_rms, "count", 1) < 1)


def _check_was_raw(model: Any) -> None:
    """Refuse a model that was trained under a `VecNormalize` which it no longer has.

    SB3 reveals that by saving a raw observation beside the normalized one.
    """
    raw = getattr(model, "_last_original_obs", None)
    scaled = getattr(model, "_last_obs", None)
    if not isinstance(raw, np.ndarray):
        return
    if isinstance(scaled, np.ndarray):
        was_scaled = (scaled % 1).any() and not (raw % 1).any()  # ours are whole numbers
    elif hasattr(model, "replay_buffer"):  # these save a raw observation in any case
        raise InputError(
            "A model loaded with env= does not say whether it was trained under VecNormalize. "
            f"{_SAY_WHICH}"
        )
    else:  # loading it with env= has cleared the scaled one
        was_scaled = True
    if was_scaled:
        raise InputError(
            f"This model was trained under VecNormalize, which its file does not hold. {_SAY_WHICH}"
        )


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
            normalizer = normalizer_of(model)
        self.normalizer = normalizer or None
        self.origin = origin_of(model)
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

    def copy_for_seat(self, sample: bool = False) -> Self:
        """Return a copy for another seat, which samples if this policy does or `sample` is true."""
        clone = copy.copy(self)
        if sample and not self.sample:
            clone.sample = self._checked_sample(sample)
            clone._known = None
        clone.new_episode()
        clone.seed(None)
        return clone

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
    options = options_of(env)
    doubts: dict[str, None] = {}  # as a set that keeps its order
    for seat, policy in enumerate(team):
        if not isinstance(policy, ModelPolicy):
            continue
        origin = policy.origin
        doubts |= dict.fromkeys(differences(origin, options))
        for wrapper in origin.wrappers:
            doubts[f"it was trained under {wrapper}"] = None
        fills_a_table = len(team) == env.config.n_agents
        if fills_a_table and origin.seat not in (None, seat) and sees_by_seat(options):
            doubts[f"it was trained in seat {origin.seat} alone, without egocentric=True"] = None
    if doubts:
        warn_user(
            f"This model may not see what it was trained on: {'; '.join(doubts)}. Play it with "
            "the options of training, or pass a function that prepares its observations."
        )
