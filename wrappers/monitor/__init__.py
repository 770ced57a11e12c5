"""Live turn-taking scores in a training loop. A monitor finds the winners and updates a tracker.

`base` holds the class that users call, which gives the monitor for their env's API.
"""

from honeyjar_env.wrappers.monitor.base import TemporalFairnessMonitor
from honeyjar_env.wrappers.monitor.gym import GymMonitor
from honeyjar_env.wrappers.monitor.pettingzoo import PettingZooMonitor
from honeyjar_env.wrappers.monitor.vector import VectorFairnessMonitor

__all__ = ["GymMonitor", "PettingZooMonitor", "TemporalFairnessMonitor", "VectorFairnessMonitor"]
