"""`honeyjar train`."""

import signal
import time
from pathlib import Path
from typing import Annotated

import typer

from honeyjar_env.agents.players import NAMED_POLICIES
from honeyjar_env.agents.tabular.plan import DEFAULT_AGENTS, MEMORY_GB
from honeyjar_env.agents.training import PlayedRun, Trainer
from honeyjar_env.analysis.verdict import explain
from honeyjar_env.base.checks import check_choice, drop_none
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import unused_file, unused_folder
from honeyjar_env.cli import flags, output
from honeyjar_env.cli.flags import flag
from honeyjar_env.experiments.evaluation import MAX_RACES, evaluate
from honeyjar_env.experiments.runs import LEARNER, trainer_of
from honeyjar_env.metrics.races import table_chunks
from honeyjar_env.metrics.scores import KEYS, Scores
from honeyjar_env.report.text import figure, scores_table

_RECENT = 1000  # races
_LIVE = ("rp", "cadence", "calt")
_REFRESH_SECONDS = 0.1


def train(
    agents: Annotated[int, flag("How many learners.", "--agents", "-n")] = DEFAULT_AGENTS,
    observation: flags.ObservationFlag = None,
    payoff: flags.Payoff = None,
    episodes: Annotated[int | None, flag("How many races; by default the paper's budget.")] = None,
    seed: Annotated[int, flag("The seed from which all randomness derives.")] = 0,
    shaping: flags.ShapingKind = None,
    view: flags.View = None,
    weights: flags.WeightsText = None,
    positions: flags.Positions = None,
    memory_gb: Annotated[
        float, flag("The memory limit in GB. A run that needs more is refused.")
    ] = MEMORY_GB,
    out: Annotated[
        Path | None, flag("A new folder for log, tables and scores.", metavar="DIR")
    ] = None,
    report: flags.Report = None,
    as_json: flags.Json = False,
    policy: Annotated[str, flag(f"One of {', '.join(NAMED_POLICIES)}.", metavar="NAME")] = LEARNER,
    own_rewards: flags.OwnRewards = False,
) -> None:
    """Train the paper's Q-learners, and see whether they take turns.

    Without flags it is the paper's main experiment: Type-A observations and ILF payoffs. --policy
    plays another rule in their place, such as the patient learners.
    Ctrl-C stops it and keeps what was done.
    """
    options = drop_none(
        observation=observation, payoff=payoff, n_positions=positions, episodes=episodes
    )
    options |= {"n_agents": agents, "seed": seed, "weights": flags.parse_weights(weights)}
    options["shaping"] = flags.parse_shaping(shaping, view, own_rewards)
    policy = check_choice("--policy", policy, NAMED_POLICIES)
    if policy == LEARNER:
        options["memory_gb"] = memory_gb
    folder = out and unused_folder(out)
    page = report and unused_file(report)
    if folder and page and (page == folder or (page.parent == folder and page.suffix != ".html")):
        raise InputError("--report would collide with --out: give it a name that ends in .html.")

    trainer = trainer_of(policy, **options)
    total = len(trainer.arrivals)
    interrupted = _train_in_view(trainer)
    run = trainer.run()
    if trainer.races < total:
        reason = trainer.stopped or "interrupted."
        output.say(f"Stopped after {trainer.races:,} of {total:,} races: {reason}")
    if out:
        run.save(out)
        written = "the log, the tables" if run.tables else "the log"
        output.say(f"Wrote {written} and the scores to {out}")
    if not as_json:
        output.show(_title(run), "bold")
        output.show_table(scores_table(run.series))
    frozen = None if trainer.races < total else _frozen(run)
    if as_json:
        output.show_json(run.to_json() | {"frozen": frozen and frozen.to_json()})
    elif frozen:
        scores = ", ".join(f"{key} {frozen[key]:.2f}" for key in _LIVE)
        output.show(f"Frozen, in a new match: {scores}.", "bold")
    if report:
        from honeyjar_env.report.pages import write_report

        write_report(run, report, lead=[_title(run)], explanations={"": explain(run, seed)})
        output.say(f"Wrote {report}")
    if trainer.races < total:
        raise typer.Exit(130 if interrupted else 1)


def _frozen(run: PlayedRun) -> Scores:
    """Evaluate a run once in the `fresh` scenario, briefly if its greedy tables soon repeat."""
    n = run.game.n_agents
    races = 50 * n if run.tables else min(max(len(run.arrivals), 5 * n), MAX_RACES)
    seeds = [run.options["seed"] + 1]
    result = evaluate(run, seeds, scenarios="fresh", races=races, workers=1)
    return Scores({key: float(result.values(key)[0]) for key in KEYS})


def _train_in_view(trainer: Trainer) -> bool:
    """Train with a progress display, and return whether Ctrl-C stopped it between steps."""
    signals: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: signals.append(number))
    total = len(trainer.arrivals)
    shown_at = 0.0
    try:
        with output.progress("races") as update:
            while not (trainer.done or signals):
                trainer.advance(total // 20 + 1)
                if trainer.done or time.monotonic() > shown_at + _REFRESH_SECONDS:
                    latest = trainer.arrivals[max(trainer.races - _RECENT, 0) : trainer.races]
                    s = trainer.scorer.score(table_chunks(latest))
                    note = " ".join(f"{key} {s[key]:.2f}" for key in _LIVE)
                    update(trainer.races, total, f"recent: {note}")
                    shown_at = time.monotonic()
    finally:
        signal.signal(signal.SIGINT, before)
    return bool(signals)


def _title(run: PlayedRun) -> str:
    game = run.game
    options = run.options
    shaping = ""
    if settings := options["shaping"]:
        shaping = f", {settings['kind']} {'shaping' if settings.get('rewards', True) else 'view'}"
    who = f"{options['policy']} agents" if "policy" in options else "Q-learners"
    return (
        f"{game.n_agents} {who}, {figure(len(run.arrivals))} races ({game.observation}, "
        f"{game.payoff}{shaping}, seed {options['seed']})"
    )
