"""`honeyjar evaluate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from honeyjar_env.base.checks import drop_none
from honeyjar_env.base.files import unused_file
from honeyjar_env.cli import flags, output
from honeyjar_env.cli.flags import flag
from honeyjar_env.experiments import evaluation, exploitation
from honeyjar_env.experiments.scenarios import NOISE, SCENARIOS
from honeyjar_env.report.evaluation import cheating_table, notes, scenarios_table, write_evaluation


def evaluate(
    players: Annotated[
        str, typer.Argument(help="A folder of train --out, a tables.npz, or a policy's name.")
    ],
    agents: Annotated[
        int | None, flag("How many agents play; 5 unless the run says.", "--agents", "-n")
    ] = None,
    scenarios: Annotated[
        list[str] | None,
        flag(f"Some of {', '.join(SCENARIOS)}.", "--scenarios", "--scenario", metavar="LIST"),
    ] = None,
    strangers: Annotated[
        str | None, flag("A second team that was trained separately.", metavar="PLAYERS")
    ] = None,
    races: Annotated[
        int | None, flag("The races in each match; by default 200 n, and at least 2,000.")
    ] = None,
    seeds: flags.SeedCount = 10,
    seed: flags.FirstSeed = 0,
    observation: flags.ObservationFlag = None,
    payoff: flags.Payoff = None,
    shaping: flags.ShapingKind = None,
    view: flags.View = None,
    weights: flags.WeightsText = None,
    positions: flags.Positions = None,
    workers: flags.Workers = None,
    ray: flags.RayAddress = None,
    report: flags.Report = None,
    as_json: flags.Json = False,
    exploitability: Annotated[
        bool, flag("Also search for the way to cheat that pays best.", "--exploitability")
    ] = False,
    noise: Annotated[
        float, flag("The share of races in which one agent's actions are reversed.")
    ] = NOISE,
    own_rewards: flags.OwnRewards = False,
    log_to: Annotated[
        Path | None, flag("Keep the races here, as SCENARIO/SEED/winners.csv.", metavar="FOLDER")
    ] = None,
) -> None:
    """Play frozen policies in new matches, under seven scenarios.

    A run's folder brings the options of its game, and flags replace them.
    """
    game = drop_none(n_agents=agents, observation=observation, payoff=payoff, n_positions=positions)
    game |= drop_none(shaping=flags.parse_shaping(shaping, view, own_rewards))
    game |= drop_none(weights=flags.parse_weights(weights))
    options: dict[str, Any] = game | {"races": races, "seed": seed, "workers": workers, "ray": ray}
    if report:
        unused_file(report)
    with output.progress("matches") as update:
        result = evaluation.evaluate(
            players,
            seeds,
            scenarios=",".join(scenarios).split(",") if scenarios else None,
            strangers=strangers,
            noise=noise,
            log_to=log_to,
            progress=update,
            **options,
        )
    found = None
    if exploitability:
        with output.progress("matches with a cheat") as update:
            found = exploitation.exploitability(players, seeds, progress=update, **options)
    title = f"{players}, frozen: {result.options['n_agents']} agents"
    if as_json:
        output.show_json(result.to_json() | ({"exploitability": found.to_json()} if found else {}))
    else:
        output.show(title, "bold")
        output.show_table(scenarios_table(result))
        for line in notes(result):
            output.show(line)
        if found:
            output.show_table(cheating_table(found))
    if report:
        write_evaluation(result, report, [title], found)
        output.say(f"Wrote {report}")
