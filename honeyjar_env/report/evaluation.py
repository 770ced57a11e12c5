"""An evaluation and the leaderboard, as tables and as a page."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from honeyjar_env.base.files import PathLike, unused_file, write_text
from honeyjar_env.experiments.evaluation import Evaluation
from honeyjar_env.experiments.scenarios import SCENARIOS
from honeyjar_env.logs.tidy import Row
from honeyjar_env.report.text import Table, figure, with_interval

_SHOWN = ("rp", "cadence", "calt")


def scenarios_table(result: Evaluation) -> Table:
    rows = []
    for scenario in result.scenarios:
        own = [row for row in result.table(_SHOWN) if row["scenario"] == scenario]
        rows.append([scenario, *(_brief(row) for row in own), _settled(result, scenario)])
    for scenario in (s for s in (result.scenarios[0], "leave") if s in result.scenarios):
        name = "chance" + ", one less" * (scenario == "leave")
        row = [name, *(figure(result.chance[scenario][key], 2) for key in _SHOWN), ""]
        rows += [row] * (row not in rows)
    caption = (
        f"The last fifth of {result.races:,} races: means of {len(result.seeds)} seeds, with 95% "
        "bootstrap intervals. In turn from: the median race from which Perfect Alternation held, "
        "and in how many seeds it did."
    )
    return Table(("scenario", *_SHOWN, "in turn from"), rows, 1, caption)


def notes(result: Evaluation) -> list[str]:
    lines = [f"{scenario} was not played: it {why}." for scenario, why in result.skipped.items()]
    for row in result.table(["defector_pay"]):
        if row["scenario"] == "defector":
            lines.append(f"The defector gets {_brief(row)} times an equal share of the jars.")
    return lines


def leaderboard_table(rows: Sequence[Row]) -> Table:
    """From the rows of `leaderboard`."""
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    for row in rows:
        line = lines.setdefault(
            (row["policy"], str(row["n_agents"]), row["told"], row["rewards"]), {}
        )
        if row["metric"] in ("calt", "defector_pay") and not math.isnan(row["mean"]):
            line[row["scenario"] if row["metric"] == "calt" else "its pay"] = _brief(row)
    columns = [*SCENARIOS, "its pay"]
    body = [[*key, *(line.get(column, "–") for column in columns)] for key, line in lines.items()]
    caption = "CALT of the last fifth, frozen and in a new match, with 95% bootstrap intervals."
    return Table(("policy", "n", "is told", "rewards", *columns), body, 4, caption)


def markdown(table: Table) -> str:
    rows = [table.header, ["---"] * len(table.header), *table.rows]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def write_evaluation(result: Evaluation, path: PathLike, lead: Sequence[str] = ()) -> Path:
    """Write one page that needs no network. An existing file is never replaced."""
    from honeyjar_env.report.pages import Section, render

    target = unused_file(path)
    about = Table(("scenario", "what happens"), [[s, SCENARIOS[s]] for s in result.scenarios], 2)
    sections = [
        Section("Scores", (), [_picture(result)], [scenarios_table(result)], notes(result)),
        Section("The scenarios", tables=[about]),
    ]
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
        ax.set_yticks(range(len(result.scenarios)), [s * (ax is axes[0]) for s in result.scenarios])
        ax.set(xlim=(-0.03, 1.03), ylim=(len(result.scenarios) - 0.5, -0.5))
        finish(ax, key, "")
    keys = dict(zip(*axes[0].get_legend_handles_labels()[::-1], strict=True))
    picture.legend(keys.values(), keys, loc="outside upper right", ncols=3, frameon=False)
    return encoded(picture, "svg")


def _brief(row: Row) -> str:
    """Without an interval whose ends round to the mean."""
    same = len({f"{row[key]:.2f}" for key in ("mean", "low", "high")}) == 1
    return f"{row['mean']:.2f}".replace("nan", "–") if same else with_interval(row, 2)


def _settled(result: Evaluation, scenario: str) -> str:
    starts = result.values("alternation_from", scenario)
    held = starts[~np.isnan(starts)]
    return f"{np.median(held):,.0f} ({len(held)}/{len(starts)})" if len(held) else "never"
