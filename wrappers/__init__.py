"""Monitors, `TakeTurns`, reward shaping and added observations."""

from honeyjar_env.base.moved import keep_old_paths
from honeyjar_env.shaping.settings import Shaping
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor, VectorFairnessMonitor
from honeyjar_env.wrappers.observations import QueueObservation, WaitObservation
from honeyjar_env.wrappers.reward import TurnTakingReward, shape
from honeyjar_env.wrappers.take_turns import TakeTurns
from honeyjar_env.wrappers.winners import Step

__all__ = [
    "QueueObservation",
    "Shaping",
    "Step",
    "TakeTurns",
    "TemporalFairnessMonitor",
    "TurnTakingReward",
    "VectorFairnessMonitor",
    "WaitObservation",
    "shape",
]

keep_old_paths(__name__)
