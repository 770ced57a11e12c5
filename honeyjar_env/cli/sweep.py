"""`honeyjar sweep`."""

import importlib
import json
import runpy
from pathlib import Path
from typing import Annotated, Any

import typer

from honeyjar_env.base.checks import check_choice, drop_none
from honeyjar_env.base.errors import InputError
from honeyjar_env.cli import flags, output
from honeyjar_env.cli.flags import flag
from honeyjar_env.experiments.grid import Grid, read_toml
from honeyjar_env.experiments.sweeps import SweepResult
from honeyjar_env.experiments.sweeps import sweep as run
from honeyjar_env.logs.tidy import json_ready
from honeyjar_env.metrics.scores import KEYS
from honeyjar_env.report.text import AGREEING, pivot, varying

VERSION = 1  # of the JSON
_SHOWN_FAILURES = 10


def _axis(description: str, *names: str) -> Any:
    return flag(description, *names, metavar="LIST")


def sweep(
    file: Annotated[Path | None, typer.Argument(help="A TOML file with a [grid] table.")] = None,
    agents: Annotated[
        list[str] | None, _axis("The numbers of agents, such as 2,3,5.", "--agents", "-n")
    ] = None,
    observation: Annotated[
        list[str] | None, _axis("The observation types, such as type_a,type_b.")
    ] = None,
    payoff: Annotated[list[str] | None, _axis("The payoff rules, such as ilf,iqf.")] = None,
    shaping: Annotated[list[str] | None, _axis("The shapings, such as none,queue,wait.")] = None,
    episodes: Annotated[list[str] | None, _axis("Races per run; by default the paper's.")] = None,
    settings: Annotated[
        list[str] | None, flag("Any other axis: gamma=0.9,0.999.", "--set", metavar="NAME=LIST")
    ] = None,
    seeds: Annotated[int | None, flag("How many seeds; 10 unless the file says.")] = None,
    seed: Annotated[int | None, flag("The first seed; 0 unless the file says.")] = None,
    function: Annotated[
        str | None, flag("Your own function that returns arrivals.", metavar="FILE.py:NAME")
    ] = None,
    out: Annotated[
        Path | None,
        flag("A folder that keeps each run, so that the sweep can resume.", metavar="DIR"),
    ] = None,
    metrics: Annotated[str, _axis("The scores to print; the files hold all.")] = "rp,cadence,calt",
    last_fifth: Annotated[bool, flag("Print the last fifth of each run.", "--last-fifth")] = False,
    workers: flags.Workers = None,
    ray: flags.RayAddress = None,
    as_json: flags.Json = False,
) -> None:
    """Run a grid of options over seeds, with intervals.

    Flags replace the file's values. If any run fails the others finish, and the exit code is 1.
    """
    content = read_toml(file) if file else {"grid": {}}
    named = drop_none(
        n_agents=agents, observation=observation, payoff=payoff, shaping=shaping, episodes=episodes
    )
    axes = {name: _values(",".join(texts)) for name, texts in named.items()}
    axes |= dict(map(_setting, settings or ()))
    parts = content["grid"] if isinstance(content["grid"], list) else [content["grid"]]
    parts = [part | axes if isinstance(part, dict) else part for part in parts]
    chosen = {key: content[key] for key in ("seeds", "seed") if key in content}
    grid = Grid.of(parts, **chosen | drop_none(seeds=seeds, seed=seed))
    shown = [check_choice("--metrics", metric, KEYS) for metric in metrics.split(",")]
    run_function = _load(function, Path()) if function else None
    if run_function is None and file and "function" in content:
        run_function = _load(str(content["function"]), file.parent)

    with output.progress("runs") as update:
        result = run(
            grid, out=out, function=run_function, workers=workers, ray=ray, progress=update
        )
    if as_json:
        tables = {"seeds": grid.seeds, "table": result.table(), "failures": result.failures}
        output.show_json(json_ready({"version": VERSION, **tables}))
    else:
        phase = "last_fifth" if last_fifth else "whole"
        rows = [row for row in result.table(shown) if row["phase"] == phase]
        caption = f"Means of {len(grid.seeds)} seeds, with 95% t intervals. {AGREEING}"
        output.show_table(pivot(rows, varying(grid.cells), "metric")._replace(caption=caption))
    if out:
        output.say(
            f"Wrote summary.csv and runs.csv to {out}; {result.reused:,} runs were there already."
        )
    exit_on_failures(result)


def exit_on_failures(result: SweepResult) -> None:
    for failure in result.failures[:_SHOWN_FAILURES]:
        output.say(f"Failed: {failure.options}, seed {failure.seed}: {failure.error}")
    if result.failures:
        output.say(f"{len(result.failures):,} runs failed. The same command tries them again.")
        raise typer.Exit(1)


def _setting(text: str) -> tuple[str, list[Any]]:
    name, equals, values = text.partition("=")
    if not (name and equals and values):
        raise InputError(f"--set needs NAME=LIST, as in gamma=0.9,0.999; got {text!r}.")
    return name.strip().replace("-", "_"), _values(values)


def _values(text: str) -> list[Any]:
    """Parse a comma-separated list as JSON, but allow words without quotes."""
    try:
        return list(json.loads(f"[{text}]"))
    except ValueError:
        if "," in text:
            return [value for part in text.split(",") for value in _values(part)]
    word = text.strip()
    try:
        return [int(word) if word.replace("_", "").isdecimal() else float(word)]
    except ValueError:
        return [{"none": None, "true": True, "false": False}.get(word.lower(), word)]


def _load(reference: str, folder: Path) -> Any:
    """Load a user's function so that it can be sent to workers which lack its file."""
    place, _, name = reference.rpartition(":")
    try:
        if place.endswith(".py"):
            return runpy.run_path(str(folder / place), run_name=f"<{Path(place).name}>")[name]
        return getattr(importlib.import_module(place), name)
    except Exception as error:  # whatever the user's file raises
        raise InputError(
            f"Cannot load the function {reference!r} ({type(error).__name__}: {error}): write it "
            "as FILE.py:NAME or MODULE:NAME."
        ) from None
