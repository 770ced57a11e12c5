"""Makes one constructor give a monitor of the env's own API, for users' subclasses too."""

from typing import Any

from pettingzoo import ParallelEnv

from honeyjar_env.base.errors import InputError

MONITORS: dict[type, type] = {}  # by the class of the API
USE_A_TRACKER = "give the arrays of your loop to honeyjar_env.VectorFairnessTracker"


def class_for(monitor: type, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Return the class to instantiate when `monitor` is called with these arguments."""
    if issubclass(monitor, tuple(MONITORS.values())):
        return monitor
    envs = [options["env"]] if "env" in options else arguments  # a subclass may take others first
    for env in envs:
        for api, api_monitor in MONITORS.items():
            if isinstance(env, api):
                return combined(monitor, api_monitor)
    if any(map(_acts_like_a_parallel_env, envs)):
        return combined(monitor, MONITORS[ParallelEnv])
    raise _unknown_api(envs[0] if envs else None)


def _acts_like_a_parallel_env(env: object) -> bool:
    """Return whether an env has PettingZoo's parallel API without its class, as in PufferLib."""
    members = ("possible_agents", "reset", "step", "observation_space")
    if not all(hasattr(env, name) for name in members) or hasattr(env, "agent_iter"):
        return False
    is_torchrl = hasattr(env, "batch_size")  # its wrappers pass these attributes on
    return callable(env.observation_space) and not is_torchrl  # type: ignore[attr-defined]


def new_combined(monitor: type, api_monitor: type) -> Any:
    """Create an instance of a combined class for pickle, which cannot find it by name."""
    return object.__new__(combined(monitor, api_monitor))


def combined(monitor: Any, api_monitor: type) -> Any:
    """Return the API's monitor class, combined with `monitor` if that is a user's subclass."""
    if issubclass(api_monitor, monitor):
        return api_monitor
    if "_by_api" not in vars(monitor):
        monitor._by_api = {}
    if api_monitor not in monitor._by_api:
        bases = monitor, api_monitor
        members = {"__module__": monitor.__module__, "_made_of": bases}
        monitor._by_api[api_monitor] = type(monitor)(monitor.__name__, bases, members)
    return monitor._by_api[api_monitor]


def _unknown_api(env: object) -> InputError:
    if any(kind.__module__.startswith("torchrl.") for kind in type(env).__mro__):
        fix = "append honeyjar_env.agents.torchrl.FairnessTransform() to it"
    else:
        fix = f"{USE_A_TRACKER}, or wrap each game before it goes into a library's vector env"
    return InputError(
        f"TemporalFairnessMonitor wraps a PettingZoo or Gymnasium env; got {type(env).__name__}. "
        f"Instead, {fix}."
    )
