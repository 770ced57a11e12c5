"""`honeyjar train`."""

import signal
import time
from pathlib import Path
from typing import Annotated

import typer

from honeyjar_env.agents.tabular.plan import DEFAULT_AGENTS, MEMORY_GB, Plan
from honeyjar_env.agents.tabular.run import Run
from honeyjar_env.agents.tabular.trainer import Trainer
from honeyjar_env.analysis.verdict import explain
from honeyjar_env.base.checks import InputError, given
from honeyjar_env.base.files import unused_file, unused_folder
from honeyjar_env.cli import flags, output
from honeyjar_env.cli.flags import flag
from honeyjar_env.metrics.races import table_chunks
from honeyjar_env.report.text import figure, scores_table
from honeyjar_env.shaping.settings import Shaping

_RECENT = 1000  # races
_REFRESH_SECONDS = 0.1


def train(
    agents: Annotated[int, flag("How many learners.", "--agents", "-n")] = DEFAULT_AGENTS,
    observation: flags.Observation = None,
    payoff: flags.Payoff = None,
    episodes: Annotated[int | None, flag("How many races; by default the paper's budget.")] = None,
    seed: Annotated[int, flag("All randomness derives from it.")] = 0,
    shaping: flags.ShapingKind = None,
    view: Annotated[str | None, flag("Under queue or wait: all positions, or own.")] = None,
    weights: flags.WeightsText = None,
    positions: Annotated[int | None, flag("Cells in a corridor; 2 is the one-shot game.")] = None,
    memory_gb: Annotated[float, flag("A run that needs more is refused.")] = MEMORY_GB,
    out: Annotated[
        Path | None, flag("A new folder for log, tables and scores.", metavar="DIR")
    ] = None,
    report: flags.Report = None,
    as_json: flags.Json = False,
) -> None:
    """Train the paper's Q-learners, and see whether they take turns.

    Without flags it is the paper's main experiment: Type-A observations and ILF payoffs. Ctrl-C
    stops it and keeps what was done.
    """
    game = given(observation=observation, payoff=payoff, n_positions=positions)
    if view and not Shaping.optional(shaping):
        raise InputError("--view is a setting of --shaping queue or wait: add one of them.")
    rule = None if shaping is None else Shaping(shaping, view=view)
    options = {"episodes": episodes, "seed": seed, "shaping": rule, "memory_gb": memory_gb}
    plan = Plan.of(n_agents=agents, weights=flags.parse_weights(weights), **game, **options)
    folder, page = out and unused_folder(out), report and unused_file(report)
    if folder and page and (page == folder or (page.parent == folder and page.suffix != ".html")):
        raise InputError("--report would collide with --out: give it a name that ends in .html.")

    trainer = Trainer(plan)
    interrupted = _train_in_view(trainer)
    run = trainer.run()
    if trainer.races < plan.episodes:
        reason = trainer.stopped or "interrupted."
        output.say(f"Stopped after {trainer.races:,} of {plan.episodes:,} races: {reason}")
    if out:
        run.save(out)
        output.say(f"Wrote the log, the tables and the scores to {out}")
    if as_json:
        output.show_json(run.to_json())
    else:
        output.show(_title(run), "bold")
        output.show_table(scores_table(run.series))
    if report:
        from honeyjar_env.report.pages import write_report

        write_report(run, report, lead=[_title(run)], explanations={"": explain(run, seed)})
        output.say(f"Wrote {report}")
    if trainer.races < plan.episodes:
        raise typer.Exit(130 if interrupted else 1)


def _train_in_view(trainer: Trainer) -> bool:
    """Returns whether Ctrl-C ended it. The signal is only noted, so that no step is torn."""
    signals: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: signals.append(number))
    plan, shown_at = trainer.plan, 0.0
    try:
        with output.progress("races") as update:
            while not (trainer.done or signals):
                trainer.advance(plan.episodes // 20 + 1)
                if trainer.done or time.monotonic() > shown_at + _REFRESH_SECONDS:
                    latest = trainer.arrivals[max(trainer.races - _RECENT, 0) : trainer.races]
                    s = plan.scorer.score(table_chunks(latest))
                    note = " ".join(f"{key} {s[key]:.2f}" for key in ("rp", "cadence", "calt"))
                    update(trainer.races, plan.episodes, f"recent: {note}")
                    shown_at = time.monotonic()
    finally:
        signal.signal(signal.SIGINT, before)
    return bool(signals)


def _title(run: Run) -> str:
    plan, game = run.plan, run.plan.game
    shaping = f", {plan.shaping.kind} shaping" if plan.shaping else ""
    return (
        f"{game.n_agents} Q-learners, {figure(len(run.arrivals))} races ({game.observation}, "
        f"{game.payoff}{shaping}, seed {plan.seed})"
    )
