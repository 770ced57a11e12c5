"""Sweeps declared as data, the places where they run, and the paper's studies."""

from honeyjar_env.experiments.grid import Grid
from honeyjar_env.experiments.results import SweepResult
from honeyjar_env.experiments.sweeps import sweep

__all__ = ["Grid", "SweepResult", "sweep"]
