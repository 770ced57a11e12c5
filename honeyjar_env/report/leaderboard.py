"""The leaderboard, from the rows of `experiments.leaderboard`: its tables and its figure."""

import statistics
from collections.abc import Sequence
from typing import TYPE_CHECKING

from honeyjar_env.experiments.leaderboard import CHEAT, PATIENT_LEARNERS, PROTOCOLS
from honeyjar_env.experiments.scenarios import SCENARIO_TABLE
from honeyjar_env.logs.tidy import TidyRow
from honeyjar_env.metrics.chance.exact import chance
from honeyjar_env.report.text import AGREEING, TextTable, brief

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Line = dict[tuple[str, str], TidyRow]  # one entry's rows, by scenario and metric
# Beside a defector CALT is at most 0.25 whatever the others do, so its pay is shown instead.
_COLUMNS = {
    **{
        name: (name, "calt")
        for name, scenario in SCENARIO_TABLE.items()
        if not scenario.reports_its_pay
    },
    "exploitability": (CHEAT, "pay"),
    "others' pay": (CHEAT, "others_pay"),
}
_PANELS = {  # the columns that the figure shows, each with its title and its axis label
    "fresh": ("Do they take turns?", "CALT; dashed: chance"),
    "noise": ("And if one slips?", "CALT under noise"),
    "exploitability": ("Does cheating pay?", "a cheat's pay; dashed: 1"),
}
_CAPTION = (
    "CALT of the last fifth, frozen and in a new match, and the pay of the best cheat found in "
    f"equal shares, with 95% t intervals. {AGREEING}"
)


def split_parts(rows: Sequence[TidyRow]) -> dict[str, list[TidyRow]]:
    parts: dict[str, list[TidyRow]] = {}
    for row in rows:
        parts.setdefault(row["part"], []).append(row)
    return parts


def leaderboard_table(rows: Sequence[TidyRow]) -> TextTable:
    body = [
        [*labels, *(_cell(line, column) for column in _COLUMNS)]
        for labels, line in _lines(rows).items()
    ]
    return TextTable(("policy", "n", "is told", "rewards", *_COLUMNS), body, 4, _CAPTION)


def markdown(table: TextTable) -> str:
    rows = [table.header, ["---"] * len(table.header), *table.rows]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def leaderboard_page(rows: Sequence[TidyRow]) -> str:
    """Return the leaderboard as Markdown, with a table for each part."""
    return "\n".join(
        f"### {part.capitalize()}\n\n{markdown(leaderboard_table(part_rows))}"
        for part, part_rows in split_parts(rows).items()
    )


def leaderboard_figure(rows: Sequence[TidyRow]) -> "Figure":
    """Draw each entry's CALT, its CALT under noise, and what a cheat earns against it.

    It shows only the size of team that most entries have, so that the bars can be compared.
    """
    from honeyjar_env.report.style import COLOURS, finish, new_figure

    n_agents = statistics.mode(row["n_agents"] for row in rows)
    parts = split_parts([row for row in rows if row["n_agents"] == n_agents])
    height = sum(len(_lines(part_rows)) + 1 for part_rows in parts.values())
    picture, axes = new_figure(3, 9.5, 1.1 + 0.24 * height)
    picture.suptitle(f"{n_agents} frozen agents in a new match", fontweight="bold")

    names: list[str] = []
    for colour, (part, part_rows) in zip(COLOURS, parts.items(), strict=False):
        names.append(part.capitalize())
        for line in _lines(part_rows).values():
            for ax, column in zip(axes, _PANELS, strict=True):
                _draw_bar(ax, len(names), line[_COLUMNS[column]], colour)
            names.append(_name_of(line[_COLUMNS["fresh"]]))

    luck = chance(n_agents).calt
    for ax, (title, note), mark in zip(axes, _PANELS.values(), (luck, luck, 1), strict=True):
        ax.axvline(mark, color="black", lw=0.8, ls="--")
        ax.set_yticks(range(len(names)), names, fontsize=9)
        ax.tick_params(axis="y", labelleft=ax is axes[0], length=0)
        ax.set_ylim(len(names) - 0.4, -0.6)
        ax.set_title(title, fontsize=10)
        finish(ax, note, "", grid=False)
    for ax in axes[:2]:
        ax.set_xlim(0, 1)
    for label in axes[0].get_yticklabels():
        if label.get_text().lower() in parts:
            label.set(fontweight="bold")
    return picture


def _name_of(row: TidyRow) -> str:
    """Label an entry, adding what it observes if its learner comes in several forms."""
    if row["part"] in (PROTOCOLS, PATIENT_LEARNERS) or _is_control(row):
        return str(row["policy"])
    team_reward = ", team reward" if "team" in row["rewards"] else ""
    return f"{row['policy']} ({row['told']}{team_reward})"


def _is_control(row: TidyRow) -> bool:
    return "(control)" in row["policy"]


def _draw_bar(ax: "Axes", place: int, row: TidyRow, colour: str) -> None:
    ax.barh(place, row["mean"], 0.65, color=colour, alpha=0.3 if _is_control(row) else 0.85)
    if row["sd"] > 0:
        ax.hlines(place, row["low"], row["high"], color="#333333", lw=0.8)
    beside_the_panel = ax.get_yaxis_transform()
    ax.text(1.03, place, f"{row['mean']:.2f}", transform=beside_the_panel, va="center", fontsize=8)


def _lines(rows: Sequence[TidyRow]) -> dict[tuple[str, ...], Line]:
    lines: dict[tuple[str, ...], Line] = {}
    for row in rows:
        labels = row["policy"], str(row["n_agents"]), row["told"], row["rewards"]
        lines.setdefault(labels, {})[row["scenario"], row["metric"]] = row
    return lines


def _cell(line: Line, column: str) -> str:
    row = line.get(_COLUMNS[column])
    if row is None:
        return "–"
    if column == "strangers" and row.get("part") == PROTOCOLS:
        return "own code"  # a second team of a protocol is the same team
    return brief(row)
