"""An evaluation, as tables and as a page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from honeyjar_env.analysis.intervals import estimate
from honeyjar_env.base.files import PathLike, unused_file, write_text
from honeyjar_env.experiments.evaluation import Evaluation
from honeyjar_env.experiments.exploitation import Exploitability
from honeyjar_env.experiments.scenarios import SCENARIOS
from honeyjar_env.report.text import AGREEING, TextTable, brief, figure

_SHOWN = ("rp", "cadence", "calt")


def scenarios_table(result: Evaluation) -> TextTable:
    rows = []
    for scenario in result.scenarios:
        scenario_rows = [row for row in result.table(_SHOWN) if row["scenario"] == scenario]
        rows.append([scenario, *(brief(row) for row in scenario_rows), _settled(result, scenario)])
    for scenario in result.scenarios:
        name = "chance, one less" if scenario == "leave" else "chance"
        if name not in (row[0] for row in rows):
            rows.append([name, *(figure(result.chance[scenario][key], 2) for key in _SHOWN), ""])
    caption = (
        f"The last fifth of {result.races:,} races: means of {len(result.seeds)} seeds, with 95% "
        f"t intervals. {AGREEING} In turn from: the median race from which Perfect Alternation "
        "held, and in how many seeds it did."
    )
    return TextTable(("scenario", *_SHOWN, "in turn from"), rows, 1, caption)


def notes(result: Evaluation) -> list[str]:
    lines = [f"{scenario} was not played: it {why}." for scenario, why in result.skipped.items()]
    if "noise" in result.scenarios:
        lines.append(f"Under noise, one agent slips in {100 * result.noise:g}% of the races.")
    for row in result.table(["defector_pay"]):
        if row["scenario"] == "defector":
            lines.append(f"The defector gets {brief(row)} times an equal share of the jars.")
    return lines


def cheating_table(found: Exploitability) -> TextTable:
    pays = (estimate(values, "pay")._asdict() for values in (found.pays, found.others_pays))
    caption = (
        f"The best of {len(found.tried)} ways to cheat from seat {found.seat}, over whole matches. "
        "Pay is in equal shares of the jars, so taking turns earns 1. A cleverer cheat may exist."
    )
    header = ("best deviation", "exploitability", "others' pay")
    return TextTable(header, [[found.deviation, *map(brief, pays)]], 1, caption)


def write_evaluation(
    result: Evaluation,
    path: PathLike,
    lead: Sequence[str] = (),
    found: Exploitability | None = None,
) -> Path:
    """Write one HTML page, which needs no network, with the results of `evaluate`.

    Args:
        result: the result of `evaluate`.
        path: a name that is not taken.
        lead: paragraphs to go below the title.
        found: a result of `exploitability`, to be shown too.

    Returns:
        The path.

    Raises:
        InputError: if the file exists.

    Examples:
        >>> from honeyjar_env.experiments import evaluate
        >>> result = evaluate("rota", 2, scenarios="fresh", races=100, workers=1)
        >>> write_evaluation(result, "rota.html").name
        'rota.html'
    """
    from honeyjar_env.report.pages import Section, render

    target = unused_file(path)
    about = TextTable(
        ("scenario", "what happens"), [[s, SCENARIOS[s]] for s in result.scenarios], 2
    )
    sections = [
        Section("Scores", (), [_picture(result)], [scenarios_table(result)], notes(result)),
        Section("The scenarios", tables=[about]),
    ]
    if found:
        sections.insert(1, Section("Does cheating pay?", tables=[cheating_table(found)]))
    write_text(target, render("Do they take turns when frozen?", lead, sections))
    return target


def _picture(result: Evaluation) -> bytes:
    from honeyjar_env.report.style import BLUE, encoded, finish, new_figure

    picture, axes = new_figure(len(_SHOWN), 9.0, 1.3 + 0.3 * len(result.scenarios))
    for ax, key in zip(axes, _SHOWN, strict=True):
        for place, row in enumerate(result.table([key])):
            values = result.values(key, row["scenario"])
            ax.barh(place, row["mean"], 0.6, color=BLUE, alpha=0.35, label="mean")
            ax.plot(values, [place] * len(values), ".", color=BLUE, label="a seed")
            ax.vlines(row["chance"], place - 0.42, place + 0.42, color="black", label="chance")
        ax.set_yticks(range(len(result.scenarios)), result.scenarios)
        ax.tick_params(labelleft=ax is axes[0])
        ax.set(xlim=(-0.03, 1.03), ylim=(len(result.scenarios) - 0.5, -0.5))
        finish(ax, key, "")
    handles, labels = axes[0].get_legend_handles_labels()
    keys = dict(zip(labels, handles, strict=True))
    picture.legend(keys.values(), keys, loc="outside upper right", ncols=3, frameon=False)
    return encoded(picture, "svg")


def _settled(result: Evaluation, scenario: str) -> str:
    starts = result.values("alternation_from", scenario)
    held = starts[~np.isnan(starts)]
    return f"{np.median(held):,.0f} ({len(held)}/{len(starts)})" if len(held) else "never"
