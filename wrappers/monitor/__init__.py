"""Live turn-taking scores in a training loop. A monitor finds the winners and updates a tracker.

`base` holds the class that users call, and `choose_api` turns it into the monitor for their env's
API.
"""

from honeyjar_env.wrappers.monitor.aec import AECMonitor
from honeyjar_env.wrappers.monitor.base import (
    MonitorOptions,
    TemporalFairnessMonitor,
    monitors_of,
    monitors_under,
)
from honeyjar_env.wrappers.monitor.gym import GymMonitor
from honeyjar_env.wrappers.monitor.one_game import OneGameMonitor, PettingZooMonitor
from honeyjar_env.wrappers.monitor.parallel import ParallelMonitor
from honeyjar_env.wrappers.monitor.vector import VectorFairnessMonitor

__all__ = [
    "AECMonitor",
    "GymMonitor",
    "MonitorOptions",
    "OneGameMonitor",
    "ParallelMonitor",
    "PettingZooMonitor",
    "TemporalFairnessMonitor",
    "VectorFairnessMonitor",
    "monitors_of",
    "monitors_under",
]
