"""The paper's learner, its compiled trainer and fixed policies.

The adapters `sb3`, `independent`, `rllib` and `torchrl` are imported by name, with their extras.
"""

from honeyjar_env.agents.loop import play
from honeyjar_env.agents.q_learner import QLearner
from honeyjar_env.agents.run import Run
from honeyjar_env.agents.tables import Tables
from honeyjar_env.agents.trainer import train_q_learning
from honeyjar_env.game.policies import AlwaysMove, Policy, RandomPolicy, RoundRobin, Transition

__all__ = [
    "AlwaysMove",
    "Policy",
    "QLearner",
    "RandomPolicy",
    "RoundRobin",
    "Run",
    "Tables",
    "Transition",
    "play",
    "train_q_learning",
]
