"""Self-contained HTML pages. All text is escaped, and nothing is fetched or run."""

import base64
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from honeyjar_env.analysis.verdict import Explanation, explain
from honeyjar_env.base.files import PathLike, unused_file, write_text
from honeyjar_env.base.text import printable
from honeyjar_env.metrics.series import Played, Series, ServiceSeries
from honeyjar_env.reading.result import Log
from honeyjar_env.report import plots, text
from honeyjar_env.report.style import encoded, new_figure
from honeyjar_env.report.text import service_agents_table, service_table, tables_of_games

_CLOSE_UP = 100  # races
_DRAWN_GAMES = 8
_TABLE_AGENTS = 100


class Section(NamedTuple):
    title: str
    lines: Sequence[str] = ()
    images: Sequence[bytes] = ()  # SVG
    tables: Sequence[text.TextTable] = ()
    notes: Sequence[str] = ()


def render(title: str, lead: Sequence[str], sections: Sequence[Section]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
    )
    templates.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return templates.get_template("page.html").render(title=title, lead=lead, sections=sections)


def write_report(
    outcomes: Played,
    path: PathLike,
    title: str = "Who takes turns?",
    lead: Sequence[str] = (),
    explanations: Mapping[str, Explanation] | None = None,
    **options: Any,
) -> Path:
    """Write one HTML page, which needs no network, with the verdict, the scores and the plots.

    Args:
        outcomes: as in `explain`.
        path: a name that is not taken.
        title: the title of the page.
        lead: paragraphs to go below the title.
        explanations: the verdicts on a log's games by name, if you have them already.
        **options: as in `score`.

    Returns:
        The path.

    Raises:
        InputError: if the file exists, or the outcomes cannot be scored.

    Examples:
        >>> write_report("ABC" * 20, "turns.html").name
        'turns.html'
    """
    target = unused_file(path)
    log = outcomes if isinstance(outcomes, Log) else None
    games = log.games if log and log.grouped else {"": Series.of(outcomes, **options)}
    explained = explanations or {name: explain(series) for name, series in games.items()}
    if log and log.grouped:
        sections = _games_sections(log, explained)
    else:
        sections = _series_sections(games[""], *explained.values())
    write_text(target, render(title, [*lead, *([log.reading] if log else [])], sections))
    return target


def _series_sections(series: Series, explanation: Explanation) -> list[Section]:
    if series.service:
        return _service_sections(series, series.service, explanation)
    verdict = Section(
        f"Verdict: {explanation.verdict}",
        str(explanation).split("\n"),
        tables=[text.scores_table(series), text.criteria_table(explanation.criteria)],
        notes=text.order_lines(explanation),
    )
    if not series.length:
        return [verdict]
    winners = [_picture(series, plots.plot_winners)]
    if series.length > 3 * _CLOSE_UP:
        winners.append(_picture(series, lambda s, ax: plots.plot_winners(s, ax, last=_CLOSE_UP)))
    lines = [f"All races, and below them the last {_CLOSE_UP}."] if len(winners) > 1 else []
    if series.scorer.n_agents > plots.MOST_AGENTS:
        lines.append(f"The pictures show the {plots.MOST_AGENTS} agents with the most wins.")
    agents = _picture(series, plots.plot_shares, plots.plot_waits)
    return [
        verdict,
        Section("Who won when", lines, winners),
        Section("Scores over time", images=[_picture(series, plots.plot_scores, rows=8)]),
        Section("Shares and waits", (), [agents], [text.agents_table(series, _TABLE_AGENTS)]),
    ]


def _service_sections(
    series: Series, service: ServiceSeries, explanation: Explanation
) -> list[Section]:
    lines = str(explanation).split("\n")
    verdict = Section(f"Verdict: {explanation.verdict}", lines, tables=[service_table(service)])
    if not service.length:
        return [verdict]
    pictures = [_picture(series, plots.plot_service)]
    lines = []
    if service.length > 3 * _CLOSE_UP:
        pictures.append(_picture(series, lambda s, ax: plots.plot_service(s, ax, last=_CLOSE_UP)))
        lines.append(f"All steps, and below them the last {_CLOSE_UP}.")
    has_amounts = service.rules.has_amounts and series.length
    shares = [_picture(series, plots.plot_shares)] if has_amounts else []
    return [
        verdict,
        Section("Who holds it, and who waits", lines, pictures),
        Section(
            "Shares and delays", [], shares, tables=[service_agents_table(service, _TABLE_AGENTS)]
        ),
    ]


def _games_sections(log: Log, explained: Mapping[str, Explanation]) -> list[Section]:
    drawn = [(name, series) for name, series in log.games.items() if series.length][:_DRAWN_GAMES]
    note = f"The first {len(drawn)} games are drawn. For a full page, read one game alone."
    sections = [Section("All games", [note], tables=tables_of_games(log, explained)[::-1])]
    for name, series in drawn:
        panels = ((plots.plot_winners, plots.plot_scores), (plots.plot_shares, plots.plot_waits))
        if series.service:
            shares = [plots.plot_shares] if series.service.rules.has_amounts else []
            images = [_picture(series, plots.plot_service, *shares)]
        else:
            images = [_picture(series, *pair) for pair in panels]
        sections.append(Section(f"Game {name}", str(explained[name]).split("\n"), images))
    return sections


def _picture(series: Series, *panels: Callable[..., Any], rows: int | None = None) -> bytes:
    rows = rows or min(max(series.scorer.n_agents, 4), plots.MOST_AGENTS)
    figure, axes = new_figure(len(panels), 9.0, 1.0 + 0.22 * rows)
    for plot, ax in zip(panels, axes, strict=True):
        plot(series, ax)
    return encoded(figure, "svg")
