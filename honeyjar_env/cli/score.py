"""`honeyjar score`."""

import os
import re
from typing import Annotated, Any

import typer

from honeyjar_env.analysis.order import SHUFFLES
from honeyjar_env.analysis.verdict import Explanation, explain
from honeyjar_env.base.checks import drop_none
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.base.files import unused_file
from honeyjar_env.cli import flags, output
from honeyjar_env.cli.flags import flag
from honeyjar_env.logs.tidy import json_ready
from honeyjar_env.metrics.outcomes import parse_sequence
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import Scorer, are_observed
from honeyjar_env.metrics.scores import HEADLINE, coordination
from honeyjar_env.metrics.series import Series
from honeyjar_env.reading.options import ReadOptions
from honeyjar_env.reading.reader import read_log
from honeyjar_env.reading.result import Log
from honeyjar_env.report import text
from honeyjar_env.report.text import service_agents_table, service_table, tables_of_games

VERSION = 1  # of the JSON
_SHOWN_AGENTS = 12


def _column(description: str) -> Any:
    return flag(description, metavar="COLUMN")


def score(
    source: Annotated[
        str,
        typer.Argument(help="A file, a folder of our logs, - for standard input, or a sequence."),
    ],
    winner_column: Annotated[
        str | None, _column("The column of winners, by name or by position from 1.")
    ] = None,
    episode_column: Annotated[
        str | None, _column("The column that orders the races; none keeps the order of the file.")
    ] = None,
    agent_column: Annotated[
        str | None, _column("The column of agents, if there is a row for each agent and race.")
    ] = None,
    flag_column: Annotated[
        str | None, _column("The column that says whether that agent won, or holds its reward.")
    ] = None,
    flag_value: Annotated[
        str | None, flag("The value that marks a win, if it is not 1 or true.")
    ] = None,
    group_by: Annotated[
        list[str] | None, _column("A column that tells games apart. It may be repeated.")
    ] = None,
    agents: Annotated[
        str | None,
        flag("The number of agents, or A,B,C, to include those who never won.", "--agents", "-n"),
    ] = None,
    weights: Annotated[
        str | None, flag("Target shares: 0.6,0.4, A=2/3,B=1/3, or observed.", metavar="LIST")
    ] = None,
    payoff: flags.Payoff = None,
    header: Annotated[
        bool | None, flag("Whether there is a header.", "--header/--no-header")
    ] = None,
    separator: Annotated[
        str | None, flag("What separates the cells: a character, tab, space or none.")
    ] = None,
    encoding: Annotated[
        str | None, flag("The file's encoding, such as cp1251, if names look wrong.")
    ] = None,
    sheet: Annotated[str | None, flag("The sheet of a workbook.")] = None,
    tie_separator: Annotated[
        str | None, flag("What separates the names in a tie, if it is not +; or none.")
    ] = None,
    tie_value: Annotated[
        str | None, flag("A further value that means a tie of all agents.")
    ] = None,
    empty_value: Annotated[str | None, flag("A further value that means that nobody won.")] = None,
    blank_rows: Annotated[
        str | None, flag("What to do with blank rows: skip, or count them as empty races.")
    ] = None,
    ignore_case: Annotated[
        bool | None, flag("Whether Ann and ann are one agent.", "--ignore-case/--keep-case")
    ] = None,
    shuffles: Annotated[int, flag("How many shuffles the permutation test uses.")] = SHUFFLES,
    seed: Annotated[int, flag("The seed of the shuffles.")] = 0,
    resolution: Annotated[
        int | None, flag("The window of Raffensperger's value; by default n races.")
    ] = None,
    report: flags.Report = None,
    as_json: flags.Json = False,
    day_first: Annotated[
        bool | None, flag("How to read 01/02/2025, if no row tells.", "--day-first/--month-first")
    ] = None,
    winner_rule: Annotated[
        str | None,
        flag("Who wins if the columns hold rewards: highest or positive.", metavar="NAME"),
    ] = None,
    where: Annotated[
        list[str] | None,
        flag(
            "Keep only the rows with this value, or with != all the others.", metavar="COLUMN=VALUE"
        ),
    ] = None,
    merge_repeats: Annotated[
        bool | None, flag("Count an agent's consecutive solo wins as one turn.", "--merge-repeats")
    ] = None,
    own_casts: Annotated[
        bool | None, flag("Score each game among its own winners only.", "--own-casts")
    ] = None,
    decimal_comma: Annotated[
        bool | None, flag("How to read 1.234, if no cell tells.", "--decimal-comma/--decimal-point")
    ] = None,
    capacity: Annotated[
        int | None, flag("How many can be served at once; gives the service scores.", metavar="K")
    ] = None,
    wanted_column: Annotated[
        str | None, _column("With --capacity, the column that says who asked for the resource.")
    ] = None,
    amount_column: Annotated[
        str | None, _column("The column that says how much the winner, or each agent, received.")
    ] = None,
    skip_row: Annotated[
        list[int] | None, flag("A row that is no race, such as one of units.", metavar="NUMBER")
    ] = None,
    confirm: Annotated[
        list[str] | None,
        flag("A reading that a stop has offered, such as one-game.", metavar="NAME"),
    ] = None,
) -> None:
    """Score and explain a winner log or a sequence.

    In a sequence such as 'ABBA{AB}' a letter is a solo win, braces hold a tie, and {} is an empty
    race. A log is CSV, JSON, xlsx, Parquet, Markdown or .npy, packed or not, with a winner per
    row, a column per agent, or a row per agent and race. Columns are found by known headings.
    If a table can be read in two ways, this stops and prints a command for each.
    """
    arguments = locals()
    layout = drop_none(**{name: arguments[name] for name in ReadOptions.__annotations__})
    if agents and agents.strip().isdecimal():
        layout["agents"] = int(agents)
    observed = are_observed(weights)
    scoring = drop_none(weights=None if observed else flags.parse_weights(weights), payoff=payoff)
    if report:
        unused_file(report)
    is_file = source == "-" or os.path.exists(source) or re.search(r"[./\\_]", source)
    log = (
        read_log(source, **layout, **scoring)
        if is_file
        else _read_sequence(source, layout, scoring)
    )
    if observed:
        log.observe_shares()
    explained = {
        name: explain(game, seed, shuffles, resolution) for name, game in log.games.items()
    }
    if as_json:
        output.say(log.reading)
        output.show_json(_as_json(log, explained))
    else:
        _show(log, explained)
    if report:
        from honeyjar_env.report.pages import write_report

        write_report(log, report, explanations=explained)
        output.say(f"Wrote {report}")


def _read_sequence(sequence: str, layout: dict[str, Any], scoring: dict[str, Any]) -> Log:
    options = ReadOptions(agents=layout.pop("agents", None), capacity=layout.pop("capacity", None))
    races = parse_sequence(sequence)
    if layout or (re.fullmatch(r"[a-z]{2,}\d*", sequence) and len(set(sequence)) > len(races) / 2):
        raise InputError(
            f"There is no file {sequence!r}. If it is a sequence, use capital letters."
        )
    if not races:
        raise InputError("The sequence is empty: write a letter for each solo win, as in ABBA.")
    if not (cast := options.cast):
        count: Any = options.agents
        series = Series.of(sequence, count, **scoring)
        return Log({"": series.with_capacity(options.capacity)}, False, "a sequence")
    if unknown := sorted({agent for race in races for agent in race} - set(cast)):
        raise InputError(f"{listing(unknown)} is not among --agents {listing(cast)}: add it.")
    seats = [Races.of_lists([[cast.index(agent) for agent in race] for race in races])]
    series = Series(Scorer(cast, **scoring), seats.copy)
    return Log({"": series.with_capacity(options.capacity)}, False, "a sequence")


def _show(log: Log, explained: dict[str, Explanation]) -> None:
    output.show(log.reading)
    if log.grouped:
        for table in tables_of_games(log, explained):
            output.show_table(table)
    elif service := log.series.service:
        output.show_table(service_table(service))
        output.show_table(service_agents_table(service, _SHOWN_AGENTS))
        output.show_findings(*explained.values())
    else:
        output.show_table(text.scores_table(log.series))
        output.show_table(text.agents_table(log.series, _SHOWN_AGENTS))
        output.show_explanation(*explained.values())


def _as_json(log: Log, explained: dict[str, Explanation]) -> dict[str, Any]:
    games = {
        name: {
            "scores": game.scores.to_json(),
            "chance": game.chance.to_json(),
            "coordination": coordination(game.scores, game.chance, HEADLINE).to_json(),
            "per_agent": {str(a): scores.to_json() for a, scores in game.scores.per_agent.items()},
            **_service_json(game),
            **explained[name].to_json(),
        }
        for name, game in log.games.items()
    }
    head = {"version": VERSION, "reading": log.reading}
    if not log.grouped:
        return head | next(iter(games.values()))
    means = {name: scores.to_json() for name, scores in log.means().items()}
    spread: dict[str, Any] = {"intervals": log.intervals(), "counted": log.counted}
    if all(game.service for game in log.games.values()):
        spread["service"] = log.service().to_json()
    if len(log.conditions) == 2:
        spread["difference"] = {"conditions": log.conditions, "scores": log.difference()}
    return {**head, "groups": games, "means": means, **json_ready(spread)}


def _service_json(game: Series) -> dict[str, Any]:
    if not game.service:
        return {}
    scores = game.service.scores
    per_agent = {str(name): agent.to_json() for name, agent in scores.per_agent.items()}
    return {"service": scores.to_json(), "service_per_agent": per_agent}
