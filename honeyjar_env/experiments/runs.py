"""One run of a sweep, as a worker does it. Only scores travel back."""

from collections.abc import Callable
from typing import Any, NamedTuple

from honeyjar_env.agents.tabular.plan import DEFAULT_AGENTS, Plan
from honeyjar_env.agents.tabular.trainer import Trainer
from honeyjar_env.base.checks import choice
from honeyjar_env.experiments.grid import Cell
from honeyjar_env.metrics.scorer import SCORING_OPTIONS
from honeyjar_env.metrics.series import Series

RANDOM_RACES = 10_000  # the paper's budget for its baselines
_SCORING = ("n_agents", *SCORING_OPTIONS)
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


def plan_of(seed: int, policy: str = "q_learning", **options: Any) -> Plan:
    """The built-in experiment's options, checked. TOML has no None, so "none" stands for it."""
    options = {k: v for k, v in options.items() if v is not None and str(v).lower() != "none"}
    if choice("policy", policy, ("q_learning", "random")) == "random":
        # A learner that always explores tosses a fair coin.
        options = {"episodes": RANDOM_RACES, **options, "epsilon_start": 1, "epsilon_end": 1}
    return Plan.of(seed=seed, **{"n_agents": DEFAULT_AGENTS, **options})


def tabular(seed: int, **options: Any) -> Series:
    """The built-in experiment: `train_q_learning`, or random play with `policy="random"`."""
    trainer = Trainer(plan_of(seed, **options))
    trainer.finish()
    if trainer.stopped:
        raise MemoryError(trainer.stopped)
    return trainer.run().series


def attempt(function: Experiment, task: Task, options: Cell) -> Outcome:
    try:
        result = function(seed=task.seed, **options)
        scored = isinstance(result, Series) or hasattr(result, "series")
        scoring = {} if scored else {k: options[k] for k in _SCORING if k in options}
        series = Series.of(result, **scoring)
        scores = series.scores.to_json(), series.final_scores.to_json()
        return Outcome(task, dict(zip(PHASES, scores, strict=True)))
    except (Exception, SystemExit) as error:  # one run must not end the others
        return Outcome(task, None, f"{type(error).__name__}: {error}")
