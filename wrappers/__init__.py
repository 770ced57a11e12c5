"""Monitors, `ShareFairly`, `TakeTurns`, reward shaping and added observations."""

from honeyjar_env.shaping.settings import Shaping
from honeyjar_env.wrappers.foreign_steps import Step
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor, VectorFairnessMonitor
from honeyjar_env.wrappers.shaping import QueueObservation, TurnTakingReward, WaitObservation, shape
from honeyjar_env.wrappers.share_fairly import ShareFairly
from honeyjar_env.wrappers.take_turns import TakeTurns
from honeyjar_env.wrappers.take_turns import gym as _gym  # noqa: F401  # it registers its API

__all__ = [
    "QueueObservation",
    "Shaping",
    "ShareFairly",
    "Step",
    "TakeTurns",
    "TemporalFairnessMonitor",
    "TurnTakingReward",
    "VectorFairnessMonitor",
    "WaitObservation",
    "shape",
]
