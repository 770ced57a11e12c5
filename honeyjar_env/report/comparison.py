"""A comparison of methods, as tables, as curves and as a page."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from honeyjar_env.base.files import PathLike, unused_file, write_text
from honeyjar_env.base.text import printable
from honeyjar_env.experiments.comparing.comparison import Comparison
from honeyjar_env.logs.tidy import TidyRow
from honeyjar_env.report.text import AGREEING, TextTable, figure, p_cell, with_interval

_TITLES = {"last_fifth": "last fifth", "whole": "whole run"}
_PANELS = 2  # side by side


def comparison_tables(result: Comparison, metrics: Iterable[str] | None = None) -> list[TextTable]:
    """Build the table of the last fifth and the table of the whole run."""
    rows = result.table(result.shown_metrics if metrics is None else metrics)
    first = printable(result.methods[0], 30)
    tables = []
    for phase, title in _TITLES.items():
        shown = [title, "method", "seeds", "mean", "worst", "chance"]
        if len(result.methods) > 1:
            shown += [f"less {first}", "p", "corrected"]
        body = [_cells(row, result.methods[0]) for row in rows if row["phase"] == phase]
        tables.append(TextTable(tuple(shown), [cells[: len(shown)] for cells in body], 2))
    caption = (
        f"Means over the seeds, with 95% t intervals, and the worst seed. {AGREEING} "
        "Differences are by Welch's test. "
        "Holm's correction covers all the p-values of one table, and not the intervals."
    )
    return [tables[0], tables[1]._replace(caption=caption)]


def _cells(row: TidyRow, first: str) -> list[str]:
    metric = row["metric"] if row["method"] == first else ""
    cells = [metric, printable(row["method"], 30), figure(row["seeds"])]
    cells += [with_interval(row, 2), figure(row["worst"], 2), figure(row["chance"], 2)]
    if row["method"] == first:
        return [*cells, "", "", ""]
    gap = {"mean": row["difference"], "low": row["difference_low"], "high": row["difference_high"]}
    return [*cells, with_interval(gap, 2), p_cell(row["p_value"]), p_cell(row["p_holm"])]


def write_comparison(
    result: Comparison, path: PathLike, metrics: Iterable[str] | None = None
) -> Path:
    """Write one HTML page, which needs no network, with the tables and curves of `compare`.

    Args:
        result: the result of `compare`.
        path: a name that is not taken.
        metrics: which scores; by default the result's `shown_metrics`.

    Returns:
        The path.

    Raises:
        InputError: if the file exists.

    Examples:
        >>> from honeyjar_env.agents import train_patient
        >>> from honeyjar_env.experiments import compare
        >>> _ = train_patient(2, 500).save("patient/0")
        >>> write_comparison(compare(["patient"]), "methods.html", ["calt"]).name
        'methods.html'
    """
    from honeyjar_env.report.pages import Section, render

    target = unused_file(path)
    rows = result.table(result.shown_metrics if metrics is None else metrics)
    shown = list(dict.fromkeys(row["metric"] for row in rows))
    images = [_picture(result, shown[at : at + _PANELS]) for at in range(0, len(shown), _PANELS)]
    sections = [
        Section("Learning curves", images=images),
        Section("Scores", tables=comparison_tables(result, shown)),
    ]
    if picture := _tradeoff_picture(result):
        explanation = "Each dot is the last fifth of one seed. Up and to the right is better."
        sections.insert(0, Section("Reward and fairness", [explanation], [picture]))
    lead = [*result.notes, *result.problems]
    write_text(target, render("Which method takes turns?", lead, sections))
    return target


def _tradeoff_picture(result: Comparison) -> bytes | None:
    """Draw the trade-off, unless the logs hold nothing that can stand for the reward."""
    from honeyjar_env.report.style import encoded, new_figure
    from honeyjar_env.report.tradeoff import plot_tradeoff, usual_reward

    if usual_reward(result) is None:
        return None
    picture, (ax,) = new_figure(1, 9.0, 3.6 + 0.2 * math.ceil(len(result.methods) / 2))
    plot_tradeoff(result, ax=ax)
    return encoded(picture, "svg")


def _picture(result: Comparison, metrics: Sequence[str]) -> bytes:
    from honeyjar_env.report.curves import plot_curves
    from honeyjar_env.report.style import encoded, new_figure

    picture, axes = new_figure(_PANELS, 9.0, 3.0 + 0.2 * math.ceil(len(result.methods) / 2))
    for metric, ax in zip(metrics, axes, strict=False):
        plot_curves(result, metric, ax)
    for ax in axes[len(metrics) :]:
        ax.set_axis_off()
    return encoded(picture, "svg")
