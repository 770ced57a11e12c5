"""What a Stable-Baselines3 model still knows of the observations that it was trained on."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.vector import VectorRewardWrapper

from honeyjar_env.base.checks import InputError
from honeyjar_env.base.warn import warn_user
from honeyjar_env.envs.compiled.env import CompiledGames
from honeyjar_env.envs.parallel import HoneyJarParallelEnv
from honeyjar_env.envs.seat import SeatEnv
from honeyjar_env.shaping.settings import TURN_KINDS
from honeyjar_env.tracking.readings import Readings
from honeyjar_env.wrappers.base import layers_of
from honeyjar_env.wrappers.observations import QueueObservation, WaitObservation
from honeyjar_env.wrappers.reward import TurnTakingReward

_SAY_WHICH = (
    "Pass ModelPolicy(model, normalizer=...) with the statistics from training, or "
    "normalizer=False if its observations were not normalized."
)
# Layers that pass observations on as they are. `VecNormalize` is played through.
_HARMLESS_KINDS = (gymnasium.RewardWrapper, VectorRewardWrapper, TurnTakingReward, Readings)
_HARMLESS_NAMES = {
    *("DummyVecEnv", "SharedPolicyVecEnv", "VecMonitor", "VecNormalize", "VecCheckNan", "Monitor"),
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
    *("NormalizeReward", "SB3VecEnvWrapper", "ConcatVecEnv", "MarkovVectorEnv"),
}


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
            _warn("A model's policy does not say whether it was trained under VecNormalize.")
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
        _warn("A model loaded with env= does not say whether it was trained under VecNormalize.")
        was_scaled = False
    else:  # loading it with env= has cleared the scaled one
        was_scaled = True
    if was_scaled:
        raise InputError(
            f"This model was trained under VecNormalize, which its file does not hold. {_SAY_WHICH}"
        )


def _warn(doubt: str) -> None:
    warn_user(f"{doubt} {_SAY_WHICH}")
