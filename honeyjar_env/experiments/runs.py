"""The experiment that `sweep` runs by default: a named policy in every seat."""

from typing import Any

from honeyjar_env.agents.players import NAMED_POLICIES
from honeyjar_env.agents.tabular.patient_trainer import PATIENT, PatientTrainer
from honeyjar_env.agents.tabular.plan import DEFAULT_AGENTS, Plan
from honeyjar_env.agents.tabular.trainer import QTrainer
from honeyjar_env.agents.training import FixedPolicyTrainer, Trainer
from honeyjar_env.base.checks import check_choice
from honeyjar_env.metrics.series import Series

RANDOM_RACES = 10_000  # the paper's budget for its baselines
LEARNER = "q_learning"


def trainer_of(policy: str, **options: Any) -> Trainer:
    """Create the trainer of a policy, given its name as `NAMED_POLICIES` spells it."""
    if policy == LEARNER:
        return QTrainer(Plan.of(**options))
    if policy != PATIENT:
        return FixedPolicyTrainer(policy, **options)
    if "races" in options:  # as `train_patient` calls them
        options["episodes"] = options.pop("races")
    return PatientTrainer(**options)


def cell_trainer(seed: int, policy: str = LEARNER, **cell: Any) -> Trainer:
    """Create the trainer of one run of a sweep. In a TOML file, "none" stands for None."""
    given = {name: value for name, value in cell.items() if str(value).lower() != "none"}
    options = {"n_agents": DEFAULT_AGENTS, **given, "seed": seed}
    policy = check_choice("policy", policy, NAMED_POLICIES)
    if policy == "random":  # a learner that always explores tosses a fair coin, and is compiled
        policy = LEARNER
        options.setdefault("episodes", RANDOM_RACES)
        options.update(epsilon_start=1, epsilon_end=1)
    return trainer_of(policy, **options)


def tabular(seed: int, policy: str = LEARNER, **options: Any) -> Series:
    """Run the built-in experiment: `train_q_learning`, or another named `policy` in every seat."""
    trainer = cell_trainer(seed, policy, **options)
    trainer.finish()
    if trainer.stopped:
        raise MemoryError(trainer.stopped)
    return trainer.run().series
