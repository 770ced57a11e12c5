"""The experiment that `sweep` runs by default: a named policy in every seat."""

from typing import Any

from honeyjar_env.agents.opponents import NAMED_POLICIES
from honeyjar_env.agents.patient.trainer import PATIENT, PatientTrainer
from honeyjar_env.agents.tabular.plan import DEFAULT_AGENTS, Plan
from honeyjar_env.agents.tabular.trainer import Trainer
from honeyjar_env.agents.training import FixedPolicyTrainer
from honeyjar_env.base.checks import check_choice
from honeyjar_env.experiments.grid import Cell
from honeyjar_env.metrics.series import Series

RANDOM_RACES = 10_000  # the paper's budget for its baselines
_COMPILED = ("q_learning", "random")


def plan_of(seed: int, policy: str = "q_learning", **options: Any) -> Plan:
    """Validate the options of the compiled experiment, and return its plan."""
    options = _set(options)
    if check_choice("policy", policy, _COMPILED) == "random":
        # A learner that always explores tosses a fair coin.
        options = {"episodes": RANDOM_RACES, **options, "epsilon_start": 1, "epsilon_end": 1}
    return Plan.of(seed=seed, **options)


def runner_of(policy: str, **options: Any) -> PatientTrainer | FixedPolicyTrainer:
    """Create the trainer of a named policy other than the paper's learner."""
    if check_choice("policy", policy, NAMED_POLICIES) != PATIENT:
        return FixedPolicyTrainer(policy, **options)
    if "races" in options:  # as `train_patient` calls them
        options["episodes"] = options.pop("races")
    return PatientTrainer(**options)


def check_cell(policy: str = "q_learning", **options: Any) -> None:
    if check_choice("policy", policy, NAMED_POLICIES) in _COMPILED:
        plan_of(0, policy, **options)
    else:
        runner_of(policy, **_set(options))


def tabular(seed: int, policy: str = "q_learning", **options: Any) -> Series:
    """Run the built-in experiment: `train_q_learning`, or another named `policy` in every seat."""
    runner: Trainer | PatientTrainer | FixedPolicyTrainer
    if check_choice("policy", policy, NAMED_POLICIES) in _COMPILED:
        runner = Trainer(plan_of(seed, policy, **options))
    else:
        runner = runner_of(policy, seed=seed, **_set(options))
    runner.finish()
    if runner.stopped:
        raise MemoryError(runner.stopped)
    return runner.run().series


def _set(options: Cell) -> Cell:
    """Drop the options that are None or "none", which is how TOML files write None."""
    return {"n_agents": DEFAULT_AGENTS} | {
        name: value for name, value in options.items() if str(value).lower() != "none"
    }
