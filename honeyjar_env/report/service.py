"""Tables of the service scores."""

from collections.abc import Mapping

import numpy as np

from honeyjar_env.analysis.verdict import Explanation
from honeyjar_env.base.text import printable
from honeyjar_env.metrics.scores import SERVICE_KEYS, Scores
from honeyjar_env.metrics.service import chance_of
from honeyjar_env.metrics.service_series import ServiceSeries
from honeyjar_env.reading.result import ALL, Log
from honeyjar_env.report.text import Table, figure, log_tables


def service_table(series: ServiceSeries) -> Table:
    """Tabulate the service scores of the whole series and its last fifth, beside a lottery's."""
    rows = [
        [key, *map(figure, (series.scores[key], series.last_fifth.scores[key], chance_of(key)))]
        for key in SERVICE_KEYS
    ]
    caption = f"{series.length:,} steps at capacity {series.rules.capacity:,}. Delays are in steps."
    return Table(("score", "whole run", "last fifth", "lottery"), rows, 1, caption)


def worst_served(scores: Scores, most: int) -> list[int]:
    """Return all seats in order, or only the `most` with the lowest fair share."""
    shares = scores.column("fair_share")
    seats = np.arange(len(shares)) if len(shares) <= most else np.argsort(shares, kind="stable")
    return list(seats[:most].tolist())


def service_agents_table(series: ServiceSeries, most: int) -> Table:
    keys = ("wanted", "served", "due", "fair_share", "delay", "max_delay")
    rows = []
    for seat in worst_served(series.scores, most):
        agent = series.scores.of_seat(seat)
        rows.append([printable(series.agents[seat], 28), *(figure(agent[key], 2) for key in keys)])
    n = len(series.agents)
    caption = f"The {most} of {n:,} with the lowest fair share." if n > most else ""
    return Table(("agent", *keys), rows, 1, caption)


def tables_of_games(log: Log, explained: Mapping[str, Explanation]) -> list[Table]:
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
    return [Table(("game", "verdict", *SERVICE_KEYS), rows, 2, caption)]
