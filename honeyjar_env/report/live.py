"""What `honeyjar watch` shows of a log that is growing."""

import math
import string

from honeyjar_env.analysis.timeline import leading_seats
from honeyjar_env.base.errors import counted
from honeyjar_env.base.text import printable
from honeyjar_env.metrics.scores import (
    HEADLINE,
    LEADING_SERVICE_KEYS,
    PAYOFF_KEYS,
    SERVICE_KEYS,
    Scores,
    combine_service,
)
from honeyjar_env.metrics.service import chance_of
from honeyjar_env.report.text import TextTable, figure, worst_served
from honeyjar_env.tracking.one_game import FairnessTracker
from honeyjar_env.tracking.watch import Follower

_BARS = "▁▂▃▄▅▆▇█"
_LETTERS = string.ascii_uppercase + string.ascii_lowercase
_STEADY = 0.01
_SERVICE_ORDER = tuple(dict.fromkeys([*LEADING_SERVICE_KEYS, *SERVICE_KEYS]))
_NO_FRACTIONS = ("mean_reward", "delay", "max_delay")  # a sparkline runs from 0 to 1
LEGEND = "A letter is a solo win, + a tie, and . an empty race."


def trend(history: list[Scores], key: str) -> str:
    """Draw a score's recent values as a sparkline from 0 to 1, followed by their direction."""
    values = [scores[key] for scores in history if not math.isnan(scores[key])]
    if len(values) < 2:
        return ""
    change = values[-1] - values[0]
    direction = "steady" if abs(change) < _STEADY else "rising" if change > 0 else "falling"
    return "".join(_BARS[min(int(value * 8), 7)] for value in values) + " " + direction


def letter(seat: int) -> str:
    return _LETTERS[seat] if seat < len(_LETTERS) else "*"


def strip(tracker: FairnessTracker, count: int) -> str:
    races = tracker.recent_races().last(count).lists()
    return "".join(letter(race[0]) if len(race) == 1 else "+" if race else "." for race in races)


def left_out(*followers: Follower) -> tuple[str, ...]:
    """Return the scores that mean nothing for these logs, because they assume our game."""
    is_our_game = all(follower.header and follower.header.game for follower in followers)
    return () if is_our_game else PAYOFF_KEYS


def recent_table(follower: Follower) -> TextTable:
    rows = []
    if served := follower.service_history:
        for key in _SERVICE_ORDER:
            moving = "" if key in _NO_FRACTIONS else trend(served, key)
            rows.append([key, figure(served[-1][key]), figure(chance_of(key)), moving])
    if history := follower.history:
        chance = follower.chance()
        assert follower.tracker
        shown = [key for key in HEADLINE if key in follower.tracker.default_keys]
        shown = [key for key in shown if key not in left_out(follower)]
        rows += [[k, figure(history[-1][k]), figure(chance[k]), trend(history, k)] for k in shown]
    return TextTable(("score", "recent", "chance", "trend"), rows)


def recent_agents_table(follower: Follower, tracker: FairnessTracker, most: int) -> TextTable:
    if not follower.service_history:
        return waits_table(tracker, follower.history[-1], most)
    recent = follower.service_history[-1]
    rows = []
    for seat in worst_served(recent, most):
        name = f"{letter(seat)} {printable(tracker.scorer.agents[seat], 24)}"
        agent = recent.of_seat(seat)
        rows.append([name, figure(agent.fair_share, 2), figure(agent.delay, 1)])
    more = f"and {tracker.n_agents - most:,} more" if tracker.n_agents > most else ""
    return TextTable(("agent", "fair_share", "delay"), rows, 1, more)


def waits_table(tracker: FairnessTracker, recent: Scores, most: int) -> TextTable:
    """Tabulate each agent's share of the recent solo wins, and its current wait."""
    whole = tracker.scores()
    wins = recent.column("wins")
    rows = []
    for seat in leading_seats(wins, most).tolist():
        name = f"{letter(seat)} {printable(tracker.scorer.agents[seat], 24)}"
        agent = whole.of_seat(seat)
        share = f"{wins[seat] / max(wins.sum(), 1):.0%}"
        rows.append([name, share, f"{agent.target_share:.0%}", figure(agent.current_wait)])
    more = f"and {tracker.n_agents - most:,} more" if tracker.n_agents > most else ""
    return TextTable(("agent", "share", "target", "waiting"), rows, 1, more)


def plain_line(name: str, follower: Follower, tracker: FairnessTracker) -> str:
    """Summarise a log on one line, for a pipe or a file."""
    scores = (
        f"{key} {recent} (chance {chance}{', ' + moving.split()[-1] if moving else ''})"
        for key, recent, chance, moving in recent_table(follower).rows
    )
    waits = recent_agents_table(follower, tracker, 10)
    agents = (f"{row[0]} {row[1]} {waits.header[-1]} {row[-1]}" for row in waits.rows)
    parts = ", ".join(scores), ", ".join(agents), strip(tracker, 40)
    return f"{printable(name)}: {counted(tracker.races, 'race')} | " + " | ".join(parts)


def service_games_table(recent: dict[str, Scores], most: int) -> TextTable:
    """Tabulate the service scores of the first `most` logs, and of all logs together."""
    means = combine_service(recent.values())
    listed = [*list(recent.items())[:most], (f"mean of {len(recent)} logs", means)]
    keys = (*LEADING_SERVICE_KEYS, "max_delay")  # as many as fit in 80 columns
    rows = [[printable(name, 30), *(figure(game[key]) for key in keys)] for name, game in listed]
    return TextTable(("recent", *keys), rows)
