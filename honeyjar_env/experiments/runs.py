"""One run of a sweep, as a worker does it. Only scores travel back."""

from collections.abc import Callable
from typing import Any, NamedTuple

from honeyjar_env.agents.opponents import NAMED_POLICIES
from honeyjar_env.agents.patient.trainer import PATIENT, PatientTrainer
from honeyjar_env.agents.played import Exhibition
from honeyjar_env.agents.tabular.plan import DEFAULT_AGENTS, Plan
from honeyjar_env.agents.tabular.trainer import Trainer
from honeyjar_env.base.checks import check_choice
from honeyjar_env.experiments.grid import Cell
from honeyjar_env.metrics.scorer import SCORING_OPTIONS
from honeyjar_env.metrics.series import Series

RANDOM_RACES = 10_000  # the paper's budget for its baselines
_SCORING = ("n_agents", *SCORING_OPTIONS)
_COMPILED = ("q_learning", "random")
PHASES = ("whole", "last_fifth")
Experiment = Callable[..., Any]  # (seed=..., **options) -> what `score` takes, or a Run
Record = dict[str, dict[str, float | None]]  # phase: scores


class Task(NamedTuple):
    cell: int
    seed: int


class Outcome(NamedTuple):
    task: Task
    record: Record | None
    error: str | None = None


class Measured(dict[str, Any]):
    """A record that an experiment has scored itself, and which needs no further scoring."""


def plan_of(seed: int, policy: str = "q_learning", **options: Any) -> Plan:
    """Validate the options of the compiled experiment, and return its plan."""
    options = _set(options)
    if check_choice("policy", policy, _COMPILED) == "random":
        # A learner that always explores tosses a fair coin.
        options = {"episodes": RANDOM_RACES, **options, "epsilon_start": 1, "epsilon_end": 1}
    return Plan.of(seed=seed, **options)


def runner_of(policy: str, **options: Any) -> PatientTrainer | Exhibition:
    """Create the trainer of a named policy other than the paper's learner."""
    if check_choice("policy", policy, NAMED_POLICIES) != PATIENT:
        return Exhibition(policy, **options)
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
    runner: Trainer | PatientTrainer | Exhibition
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


def attempt(function: Experiment, task: Task, options: Cell) -> Outcome:
    try:
        result = function(seed=task.seed, **options)
        if isinstance(result, Measured):
            return Outcome(task, dict(result))
        scored = isinstance(result, Series) or hasattr(result, "series")
        scoring = {} if scored else {k: options[k] for k in _SCORING if k in options}
        series = Series.of(result, **scoring)
        scores = series.scores.to_json(), series.final_scores.to_json()
        return Outcome(task, dict(zip(PHASES, scores, strict=True)))
    except (Exception, SystemExit) as error:  # one run must not end the others
        return Outcome(task, None, f"{type(error).__name__}: {error}")
