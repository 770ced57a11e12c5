"""Evaluation, sweeps declared as data, the places where they run, and the paper's studies."""

from honeyjar_env.experiments.comparing.comparison import Comparison, compare
from honeyjar_env.experiments.evaluation import Evaluation, evaluate
from honeyjar_env.experiments.exploitation import Exploitability, exploitability
from honeyjar_env.experiments.grid import Grid
from honeyjar_env.experiments.sweeps import SweepResult, sweep

__all__ = [
    "Comparison",
    "Evaluation",
    "Exploitability",
    "Grid",
    "SweepResult",
    "compare",
    "evaluate",
    "exploitability",
    "sweep",
]
