"""The report of a reproduction: a figure for each study of the paper, and one page."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import joblib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from honeyjar_env.base.files import atomic, write_text
from honeyjar_env.experiments.paper.published import SOURCE
from honeyjar_env.experiments.paper.reproduction import Reproduction
from honeyjar_env.experiments.paper.study import (
    AGREES,
    DIFFERS,
    INCONCLUSIVE,
    RULE,
    Check,
    Claim,
    Study,
)
from honeyjar_env.experiments.runner import local_pool
from honeyjar_env.logs.tidy import TidyRow
from honeyjar_env.report.pages import Section, render
from honeyjar_env.report.style import COLOURS, GREY, MARKERS, encoded, finish, new_figure
from honeyjar_env.report.text import TextTable, figure, pivot


class Chart(NamedTuple):
    """Lines of a study's means over `x`, with their intervals as bands."""

    x: str
    x_label: str
    lines: tuple[str, ...] = ()  # the columns that tell lines apart
    panel: str = "metric"
    panels: tuple[str, ...] = ()
    y_label: str = "score"
    log_y: bool = False


_N = "n_agents", "agents"
_WHO = "policy", "observation", "payoff"
CHARTS = {
    "results": Chart(*_N, _WHO, panels=("reward_min_max", "rp", "calt")),
    "coordination": Chart(*_N, ("metric",), y_label="coordination score"),
    "weight": Chart("weight", "weight of WPE in RP", y_label="mean Spearman ρ"),
    "rosenthal": Chart(*_N, ("payoff",), panels=("rp", "calt")),
    "awe": Chart(*_N, ("policy",), panels=("awe", "rs")),
    "boundary": Chart("races", "races", y_label="1 − RP", log_y=True),
    "stuck": Chart("share", "part of the run spent stuck", ("stuck",), panels=("rs", "wpe", "rp")),
    "collisions": Chart("rate", "probability of a collision", ("metric",)),
    "unequal": Chart("share", "first agent's share", ("metric",), "targets", ("equal", "weighted")),
    "timing": Chart(*_N, y_label="seconds", log_y=True),
    "large": Chart(*_N, _WHO, panels=("rp", "cadence", "calt")),
    "shaping": Chart(*_N, ("learners",), panels=("calt", "rp"), y_label="score of the last fifth"),
}


def study_figure(study: Study) -> Figure | None:
    if study.name == "spearman":
        return _spearman(study.rows)
    if study.name == "orders":
        return _orders(study.rows)
    if study.name not in CHARTS:
        return None
    chart = CHARTS[study.name]
    figure, axes = new_figure(max(len(chart.panels), 1), 8.0, 3.6 if chart.lines else 3.0)
    for ax, panel in zip(axes, chart.panels or (None,), strict=True):
        _lines(ax, [row for row in study.rows if panel in (None, row.get(chart.panel))], chart)
        ax.set_title(f"{panel} targets" if chart.panel == "targets" else panel or "")
        finish(ax, chart.x_label, chart.y_label if ax is axes[0] else "")
    _add_references(axes, study)
    _legend(figure, axes[0])
    return figure


def _lines(ax: Axes, rows: Sequence[TidyRow], chart: Chart) -> None:
    lines: dict[str, list[TidyRow]] = {}
    for row in rows:
        label = ", ".join(
            f"{row[key]} stuck" if key == "stuck" else row[key] for key in chart.lines
        )
        lines.setdefault(label or "ours", []).append(row)
    for index, (label, line) in enumerate(lines.items()):
        x, mean, low, high = (
            [row[key] for row in line] for key in (chart.x, "mean", "low", "high")
        )
        colour = COLOURS[index]
        dashes = "--" if label.startswith(("random", "unshaped")) else "-"
        ax.plot(x, mean, dashes, color=colour, marker=MARKERS[index], mfc="none", ms=5, label=label)
        varies = [row["sd"] > 0 for row in line]
        ax.fill_between(x, low, high, varies, color=colour, alpha=0.2, linewidth=0)
    if chart.log_y:
        ax.set_yscale("log")
    if chart.x == "n_agents":
        ax.set_xticks(sorted({row["n_agents"] for row in rows}))


def _add_references(axes: list[Axes], study: Study) -> None:
    ax = axes[0]
    rows = study.rows
    if study.name == "coordination":
        ax.axhline(0, color=GREY, linestyle="--", label="chance")
    elif study.name == "boundary":
        races = [row["races"] for row in rows]
        ax.loglog(races, [5 / count for count in races], "--", color=GREY, label="n / races")
    elif study.name == "timing":
        alone = [row["n_agents"] for row in rows], [row["rp_alone"] for row in rows]
        ax.plot(*alone, color=COLOURS[3], marker=MARKERS[3], label="ours, RP alone")
        for index, part in enumerate(("rp", "alt"), 1):
            points = [row["n_agents"] for row in rows], [row[f"published_{part}"] for row in rows]
            label = f"published, {part.upper()} alone"
            ax.plot(*points, "--", color=COLOURS[index], marker=MARKERS[index], label=label)
    elif study.name == "stuck":
        line, *band = (row["mean"] for row in rows[-3:])
        for each in axes:
            each.axvspan(band[0], band[1], color=GREY, alpha=0.15, label="learners' idle tails")
        axes[-1].axhline(line, color="black", linestyle=":")
        ax.plot([], [], "k:", label="learners' RP")
    if study.name in ("unequal", "stuck", "shaping", "awe", "results"):
        for each in axes:
            each.set_ylim(-0.04, 1.04)


def _spearman(rows: Sequence[TidyRow]) -> Figure:
    figure, axes = new_figure(3, 8.0, 4.0)
    for ax, target in zip(axes, dict.fromkeys(row["target"] for row in rows), strict=True):
        target_rows = [row for row in rows if row["target"] == target]
        places = range(len(target_rows))
        errors = [row["standard_error"] for row in target_rows]
        whole, partial = (
            [abs(row[key]) for row in target_rows] for key in ("mean", "partial_given_n")
        )
        ax.errorbar(whole, places, xerr=errors, fmt="o", color=COLOURS[0], label="± standard error")
        ax.plot(partial, places, "s", color=COLOURS[1], mfc="none", label="partial, given n")
        ax.set_yticks(places, [row["metric"] * (ax is axes[0]) for row in target_rows])
        ax.set(xlim=(0.2, 1.06), ylim=(len(target_rows) - 0.5, -0.5))
        finish(ax, f"|ρ| with {target}", "")
    _legend(figure, axes[0])
    return figure


def _orders(rows: Sequence[TidyRow]) -> Figure:
    figure, axes = new_figure(2, 8.0, 3.6)
    for ax, metric in zip(axes, ("rp", "cadence"), strict=True):
        for index, family in enumerate(dict.fromkeys(row["family"] for row in rows)):
            family_rows = [row for row in rows if row["family"] == family]
            x, y = (
                [r["mean"] for r in family_rows if r["metric"] == key] for key in ("calt", metric)
            )
            ax.plot(x, y, MARKERS[index], color=COLOURS[index], mfc="none", label=family)
        ax.set(xlim=(-0.04, 1.04), ylim=(-0.04, 1.04))
        finish(ax, "calt", metric)
    _legend(figure, axes[0])
    return figure


def _legend(figure: Figure, ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    if len(labels) > 1:
        columns = 5 if max(map(len, labels)) < 16 else 3
        figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
        )


def summary_table(reproduction: Reproduction) -> TextTable:
    judged = {s.title: [c.verdict for c in s.claims] for s in reproduction.studies if s.checks}
    judged["all"] = [verdict for verdicts in judged.values() for verdict in verdicts]
    rows = [
        [title, str(len(checks)), *(str(checks.count(v)) for v in (AGREES, DIFFERS, INCONCLUSIVE))]
        for title, checks in judged.items()
    ]
    note = (
        "Random results need two seeds or more for a verdict."
        if len(reproduction.seeds) < 2
        else ""
    )
    return TextTable(("study", "claims", "agree", "differ", "inconclusive"), rows, 1, note)


def claims_table(claims: Iterable[Claim]) -> TextTable:
    return TextTable(("claim", "verdict"), [[claim.text, claim.verdict] for claim in claims], 2)


def checks_table(checks: list[Check]) -> TextTable:
    def interval(check: Check) -> str:
        return "–" if math.isnan(check.low) else f"{figure(check.low)} to {figure(check.high)}"

    rows = [
        [c.quantity, c.verdict, c.published, figure(c.mean), figure(c.sd, 4), interval(c)]
        for c in checks
    ]
    return TextTable(("quantity", "verdict", "published", "ours", "sd", "95% interval"), rows, 2)


def write_paper_report(reproduction: Reproduction, folder: Path, workers: int | None) -> Path:
    """Write `report.html`, and each figure as SVG and PDF."""
    sections = [Section("Summary", [RULE], tables=[summary_table(reproduction)])]
    jobs = map(joblib.delayed(_figure_files), reproduction.studies)
    drawn = local_pool(workers)(jobs)
    for study, files in zip(reproduction.studies, drawn, strict=True):
        for kind, content in files.items():
            with atomic(folder / "figures" / f"{study.name}.{kind}") as file:
                file.write(content)
        images = [files["svg"]] if files else []
        sections.append(
            Section(study.title, [study.about], images, _tables(study), _reasons(study))
        )
    seeds = reproduction.seeds
    versions = reproduction.versions
    lead = [
        f"The experiments of {SOURCE}, run again with seeds {seeds[0]} to {seeds[-1]}. Bands and "
        "intervals are 95% t intervals of the mean over seeds.",
        "Made with " + ", ".join(f"{name} {version}" for name, version in versions.items()) + ".",
    ]
    write_text(folder / "report.html", render("The Honey-Jar paper, reproduced", lead, sections))
    return folder / "report.html"


def _figure_files(study: Study) -> dict[str, bytes]:
    picture = study_figure(study)
    return {kind: encoded(picture, kind) for kind in ("svg", "pdf")} if picture else {}


def _tables(study: Study) -> list[TextTable]:
    tables = [claims_table(study.claims), checks_table(study.checks)] if study.checks else []
    rows = study.rows
    if study.name in ("spearman", "timing"):
        keys = [key for key in rows[0] if key not in ("low", "high", "seeds")]
        cells = [
            [figure(row[key], 4 if study.name == "timing" else 3) for key in keys] for row in rows
        ]
        tables.append(TextTable([key.replace("_", " ") for key in keys], cells, 2))
    elif study.name == "shaping":
        tables.append(pivot(rows, ("metric", "learners"), "n_agents", 2))
    elif study.name == "large":
        ilf_rows = [row for row in rows if row["payoff"] == "ilf"]
        tables.append(pivot(ilf_rows, ("metric", "policy", "observation"), "n_agents", 4))
    return tables


def _reasons(study: Study) -> list[str]:
    reasons: dict[str, list[str]] = {}
    for check in study.checks:
        if check.why:
            reasons.setdefault(check.why, []).append(check.quantity)
    return [
        f"Why we differ on {'; '.join(quantities)}. {why}" for why, quantities in reasons.items()
    ]
