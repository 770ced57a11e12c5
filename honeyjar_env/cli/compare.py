"""`honeyjar compare`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from honeyjar_env.base.checks import check_choice
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import unused_file
from honeyjar_env.cli import flags, output
from honeyjar_env.cli.flags import flag
from honeyjar_env.experiments.comparing.comparison import compare as read_methods
from honeyjar_env.experiments.comparing.curves import METRICS
from honeyjar_env.report.comparison import comparison_tables, write_comparison


def compare(
    folders: Annotated[
        list[Path],
        typer.Argument(help="A folder for each method. The others are compared with the first."),
    ],
    metrics: Annotated[
        str | None, flag("The scores to show, such as cadence,calt.", metavar="LIST")
    ] = None,
    csv: Annotated[
        Path | None, flag("Write the tidy table to this new file.", metavar="FILE.csv")
    ] = None,
    report: flags.Report = None,
    as_json: flags.Json = False,
) -> None:
    """Compare methods over their seeds, with intervals.

    Each log or folder of logs in a method's folder is one seed, whose games are averaged first.
    """
    shown = None
    if metrics is not None:
        shown = [check_choice("--metrics", metric, METRICS) for metric in metrics.split(",")]
    targets = [os.path.abspath(unused_file(path)) for path in (csv, report) if path]
    if len(set(targets)) < len(targets):
        raise InputError("--csv and --report name one file: give each its own.")

    with output.progress("logs") as update:
        result = read_methods(folders, update)
    if as_json:
        output.show_json(result.to_json(shown))
    else:
        for note in result.notes:
            output.show(note)
        for table in comparison_tables(result, shown):
            output.show_table(table)
    if csv:
        result.write_csv(csv, shown)
        output.say(f"Wrote {csv}")
    if report:
        write_comparison(result, report, shown)
        output.say(f"Wrote {report}")
