"""Monitors, `TakeTurns`, reward shaping and added observations."""

from honeyjar_env.shaping.settings import Shaping
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor, VectorFairnessMonitor
from honeyjar_env.wrappers.shaping import QueueObservation, TurnTakingReward, WaitObservation, shape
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
