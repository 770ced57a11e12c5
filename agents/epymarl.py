"""The entry point of `HoneyJarTuple-v0`, since EPyMARL takes an id and cannot add wrappers."""

from typing import Any, Unpack

import gymnasium

from honeyjar_env.base.checks import drop_none
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.all_seats import TupleEnv
from honeyjar_env.envs.types import GameOptions
from honeyjar_env.metrics.keys import Keys
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor


def tuple_env(
    window: int | None = None,
    log_to: PathLike | None = None,
    info_keys: Keys | None = None,
    **options: Unpack[GameOptions],
) -> gymnasium.Env[Any, Any]:
    """Create a `TupleEnv`, with a monitor if `window`, `log_to` or `info_keys` is given."""
    env = TupleEnv(**options)
    watching = drop_none(window=window, log_to=log_to, info_keys=info_keys)
    if not watching:
        return env
    monitor = TemporalFairnessMonitor(env, **watching)
    monitor.in_spec = False  # the keywords of this function already rebuild the monitor
    return monitor


tuple_env.metadata = TupleEnv.metadata  # type: ignore[attr-defined]
