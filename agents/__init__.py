"""The paper's learner and the patient one, their compiled trainers, and fixed policies.

The adapters `sb3`, `independent`, `rllib`, `torchrl`, `benchmarl` and `jaxmarl` are imported by
name, with their extras.
"""

from honeyjar_env.agents.loop import play
from honeyjar_env.agents.models import ModelPolicy
from honeyjar_env.agents.players import PlayerFactory
from honeyjar_env.agents.protocols import Rota, SlotLearning, SplittingRing
from honeyjar_env.agents.tabular.patient import PatientQLearner
from honeyjar_env.agents.tabular.patient_trainer import PatientRun, train_patient
from honeyjar_env.agents.tabular.q_learner import QLearner
from honeyjar_env.agents.tabular.tables import Tables
from honeyjar_env.agents.tabular.trainer import Run, train_q_learning
from honeyjar_env.game.policy import AlwaysMove, Policy, RandomPolicy, RoundRobin, Transition

__all__ = [
    "AlwaysMove",
    "ModelPolicy",
    "PatientQLearner",
    "PatientRun",
    "PlayerFactory",
    "Policy",
    "QLearner",
    "RandomPolicy",
    "Rota",
    "RoundRobin",
    "Run",
    "SlotLearning",
    "SplittingRing",
    "Tables",
    "Transition",
    "play",
    "train_patient",
    "train_q_learning",
]
