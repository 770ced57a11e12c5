"""Numbers and users' names as text, and tables that the terminal and the pages share."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.analysis.criteria import Criteria
from honeyjar_env.analysis.timeline import leading_seats
from honeyjar_env.analysis.verdict import Explanation
from honeyjar_env.base.text import printable
from honeyjar_env.experiments.grid import GridCell
from honeyjar_env.logs.tidy import TidyRow
from honeyjar_env.metrics.scores import HEADLINE, SERVICE_KEYS, Scores, gain_over_chance
from honeyjar_env.metrics.series import Series, ServiceSeries
from honeyjar_env.metrics.service import chance_of
from honeyjar_env.reading.result import ALL, Log

SHOWN = (*HEADLINE, "solo_rate", "tie_rate", "empty_rate")
AGREEING = "= marks a value on which all agree; others might not."
_WITH_COORDINATION = ("rp", "cadence", "calt")
_COMPARED = ("efficiency", *_WITH_COORDINATION)


class TextTable(NamedTuple):
    """A table of plain text. The first `labels` columns hold words, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    caption: str = ""


def figure(value: Any, digits: int = 3) -> str:
    """Format a number for a table, with a dash if it is undefined."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) else printable(value)
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.1e}" if 1e-12 < abs(value) < 0.5 * 10**-digits else f"{value:z.{digits}f}"


def with_interval(row: TidyRow, digits: int = 3) -> str:
    mean, low, high = (row[key] for key in ("mean", "low", "high"))
    if row.get("sd") == 0:
        return f"{mean:z.{digits}f}="
    if math.isnan(low):
        return figure(mean, digits)
    return f"{mean:z.{digits}f} [{low:z.{digits}f}, {high:z.{digits}f}]"


def p_cell(p_value: float) -> str:
    return "< 0.0001" if p_value < 0.0001 else figure(p_value, 4)


def brief(row: TidyRow) -> str:
    """Format a mean to two digits, and omit its interval if both ends round to the mean."""
    rounded = {f"{row[key]:.2f}" for key in ("mean", "low", "high")}
    if len(rounded) > 1 or row.get("sd") == 0:
        return with_interval(row, 2)
    return "–" if math.isnan(row["mean"]) else rounded.pop()


def option_text(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(str(v) if key == "kind" else f"{key}={v}" for key, v in value.items())
    if value is None:
        return "none"
    return printable(json.dumps(value) if isinstance(value, list) else value)


def scores_table(series: Series) -> TextTable:
    """Tabulate the scores of the whole series and of its last fifth, beside chance."""
    s = series.scores
    chance = series.chance
    rows = []
    for key in SHOWN:
        gain = gain_over_chance(s[key], chance[key]) if key in _WITH_COORDINATION else math.nan
        numbers = (f"{v[key]:.3f}".replace("nan", "–") for v in (s, series.final_scores, chance))
        rows.append([key, *numbers, "" if math.isnan(gain) else f"{gain:+z.1%}"])
    source = "random play" if series.game else "as many races, won by lot by the target shares"
    if series.handovers:
        source += ", where no turn passes straight back"
    caption = f"Chance is {source}. Coordination: 0% is chance, 100% perfect."
    return TextTable(
        ("score", "whole run", "last fifth", "chance", "coordination"), rows, 1, caption
    )


def agents_table(series: Series, most: int) -> TextTable:
    scores = series.scores
    total = max(int(series.wins.sum()), 1)
    rows = []
    for seat in leading_seats(series.wins, most).tolist():
        agent = scores.of_seat(seat)
        shares = f"{agent.wins / total:.1%}", f"{agent.target_share:.1%}"
        waits = (
            figure(agent.avg_wait, 1),
            figure(agent.max_wait, 0),
            f"{agent.cadence:.2f}" if series.length else "–",
        )
        rows.append(
            [printable(series.scorer.agents[seat], 28), figure(agent.wins), *shares, *waits]
        )
    n = series.scorer.n_agents
    header = ("agent", "solo wins", "share", "target", "mean wait", "max wait", "cadence")
    return TextTable(
        header, rows, 1, f"The {most} of {n:,} with the most wins." if n > most else ""
    )


def order_lines(explanation: Explanation) -> list[str]:
    """Describe the permutation test and Raffensperger's value, in one line each."""
    test = explanation.shuffle
    compared = "; ".join(
        f"{name} {figure(c.observed)} against {figure(c.expected)} (p = {figure(c.p_value)})"
        for name, c in (("calt", test.calt), ("cadence", test.cadence))
    )
    return [
        f"Against {test.shuffles:,} shuffles of {test.races:,} races: {compared}.",
        f"Raffensperger's turn-taking value, in windows of {explanation.resolution:,} races: "
        f"{figure(explanation.turn_taking)}.",
    ]


def criteria_table(criteria: Criteria) -> TextTable:
    proportional, unenvied, regular = criteria
    rows = (
        ("temporal proportionality", proportional, "{:,.1f} wins from a share"),
        ("envy-freeness at cycle ends", unenvied, "{:,.1f} wins behind"),
        ("regularity", regular, "{:.3f} of cadence"),
    )
    cells = [
        [
            name,
            "yes" if criterion.holds else "no",
            "–" if math.isnan(criterion.off_by) else unit.format(criterion.off_by),
        ]
        for name, criterion, unit in rows
    ]
    return TextTable(("the paper's criterion", "holds", "off by"), cells, 3)


def games_table(
    title: str,
    games: Mapping[str, Scores],
    verdicts: Mapping[str, str],
    left_out: Collection[str] = (),
) -> TextTable:
    keys = [key for key in ("races", *_COMPARED) if key not in left_out]
    labels = [title, "verdict"] if verdicts else [title]
    rows = []
    for name, scores in games.items():
        row = [printable(name, 30)]
        if verdicts:
            row.append(verdicts.get(name, ""))
        rows.append(row + [figure(scores[key]) for key in keys])
    return TextTable((*labels, *keys), rows, len(labels))


def log_tables(log: Log, explained: Mapping[str, Explanation]) -> tuple[TextTable, TextTable]:
    """Tabulate each game of a grouped log with its verdict, and their means."""
    verdicts = {name: explanation.verdict for name, explanation in explained.items()}
    scores = {name: game.scores for name, game in log.games.items()}
    means = log.means()
    rows = []
    for name, intervals in log.intervals(_COMPARED).items():
        cells = (with_interval(found._asdict(), 2) for found in intervals.values())
        rows.append([printable(name, 30), figure(means[name].races), *cells])
    caption = f"Means over {log.counted}, with 95% t intervals. {AGREEING}"
    if len(log.conditions) == 2:
        gaps = log.difference(keys=_COMPARED).values()
        rows.append(["difference", "", *(with_interval(gap._asdict(), 2) for gap in gaps)])
        rows.append(["p", "", *(p_cell(gap.p_value) for gap in gaps)])
        first, second = (printable(name, 30) for name in log.conditions)
        caption += f" The difference is {second} less {first}; its interval and p are Welch's."
    summary = TextTable(("mean of", "races", *_COMPARED), rows, 1, caption)
    return games_table("game", scores, verdicts), summary


def pivot(
    rows: Sequence[TidyRow], labels: Sequence[str], across: str, digits: int = 3
) -> TextTable:
    """Spread one column of tidy rows across a table, showing each mean with its interval."""
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    for row in rows:
        line = lines.setdefault(tuple(option_text(row[label]) for label in labels), {})
        line[option_text(row[across])] = with_interval(row, digits)
    columns = list(dict.fromkeys(column for line in lines.values() for column in line))
    header = [*labels, *(f"n = {c}" if across == "n_agents" else c for c in columns)]
    body = [[*key, *(line.get(column, "") for column in columns)] for key, line in lines.items()]
    return TextTable(header, body, len(labels))


def varying(cells: Sequence[GridCell]) -> list[str]:
    """Return the names of the options in which the cells differ."""
    names = dict.fromkeys(name for cell in cells for name in cell)
    return [name for name in names if any(cell.get(name) != cells[0].get(name) for cell in cells)]


def service_table(series: ServiceSeries) -> TextTable:
    """Tabulate the service scores of the whole series and its last fifth, beside a lottery's."""
    rows = [
        [key, *map(figure, (series.scores[key], series.last_fifth.scores[key], chance_of(key)))]
        for key in SERVICE_KEYS
    ]
    caption = f"{series.length:,} steps at capacity {series.rules.capacity:,}. Delays are in steps."
    caption += " The shares are those of the amounts." * series.rules.has_amounts
    return TextTable(("score", "whole run", "last fifth", "lottery"), rows, 1, caption)


def worst_served(scores: Scores, most: int) -> list[int]:
    """Return all seats in order, or only the `most` with the lowest fair share."""
    shares = scores.column("fair_share")
    seats = np.arange(len(shares)) if len(shares) <= most else np.argsort(shares, kind="stable")
    return list(seats[:most].tolist())


def service_agents_table(series: ServiceSeries, most: int) -> TextTable:
    received = ("received",) if series.rules.has_amounts else ()
    keys = ("wanted", "served", *received, "due", "fair_share", "delay", "max_delay")
    rows = []
    for seat in worst_served(series.scores, most):
        agent = series.scores.of_seat(seat)
        rows.append([printable(series.agents[seat], 28), *(figure(agent[key], 2) for key in keys)])
    n = len(series.agents)
    caption = f"The {most} of {n:,} with the lowest fair share." if n > most else ""
    caption += " The columns received and due hold amounts." * series.rules.has_amounts
    return TextTable(("agent", *keys), rows, 1, caption.strip())


def tables_of_games(log: Log, explained: Mapping[str, Explanation]) -> list[TextTable]:
    """Tabulate a grouped log's games, by their service scores if they all have them."""
    scores = {name: game.service.scores for name, game in log.games.items() if game.service}
    if len(scores) < len(log.games):
        return list(log_tables(log, explained))
    verdicts = {name: explanation.verdict for name, explanation in explained.items()}
    rows = [
        [printable(name, 30), verdicts.get(name, ""), *map(figure, values.values())]
        for name, values in (scores | {ALL: log.service()}).items()
    ]
    caption = f"The last row is the mean over {log.counted}, and in_turn adds up the contests."
    return [TextTable(("game", "verdict", *SERVICE_KEYS), rows, 2, caption)]
