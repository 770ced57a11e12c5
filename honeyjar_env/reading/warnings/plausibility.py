"""Results that are more likely a misreading than the truth. Each draws a warning."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from honeyjar_env.base.errors import listing
from honeyjar_env.base.parse_numbers import number_of
from honeyjar_env.metrics.series import Series
from honeyjar_env.reading.cells.parse_cells import CLASH_WORDS, IDLE_WORDS, OUTCOME_WORDS
from honeyjar_env.reading.collect_events import EventLog
from honeyjar_env.reading.options import flag_text
from honeyjar_env.reading.warnings.summary_rows import SUMMARY, summary_kind

_FEWEST_RACES = 3


def implausible(events: EventLog, games: Iterable[Series]) -> Iterator[str]:
    yield from _only_ties(events, list(games))
    if not events.options.cast and (alike := events.names.lookalikes()):
        yield (
            f"{listing(map(repr, alike), 3)} are scored as different agents. If they are one, "
            "spell them alike; if not, list all names with --agents."
        )
    if not events.options.cast and not events.layout.seats:
        yield from _words_for_outcomes(events)
        yield from _summary_name(events)
    if events.layout.rule:
        yield from _summary_of_rewards(events)


def _only_ties(events: EventLog, games: list[Series]) -> Iterator[str]:
    won = sum(int(game.sizes[1:].sum()) for game in games)
    ties_of_all = sum(int(game.sizes[game.scorer.n_agents]) for game in games)
    if won < _FEWEST_RACES or ties_of_all < won:
        return
    if events.layout.rule:
        cause = "The rewards may be shared by the team, which says nothing of who won"
    else:
        cause = "The file may hold several games (--group-by), or list the losers too"
    yield f"Every race with a winner is a tie of everyone. {cause}."


def _words_for_outcomes(events: EventLog) -> Iterator[str]:
    names = events.names.names
    words = [name for name in names if name.casefold() in OUTCOME_WORDS]
    if events.layout.winner is not None:
        words += [name for name in _beside_numbered_agents(names) if name not in words]
    if not words:
        return
    fixes = []
    for flag, kind in (("--tie-value", CLASH_WORDS), ("--empty-value", IDLE_WORDS)):
        of_kind = [word for word in words if word.casefold() in kind]
        if len(of_kind) == 1:
            fixes.append(flag_text(flag, of_kind[0]))
    if events.layout.winner is None:
        fix = "leave its rows out with --where"
    elif len(fixes) == len(words):
        fix = f"pass {' '.join(fixes)}"
    else:
        fix = "name it with --tie-value for a tie of everyone, or --empty-value for an empty race"
    yield (
        f"Scored as agents: {listing(map(repr, words))}. If that is an outcome, {fix}. If it is "
        "an agent, list all names with --agents."
    )


def _beside_numbered_agents(names: list[str]) -> list[str]:
    """Return the one or two plain words among names that are otherwise like n0 and n1."""
    words = [name for name in names if not re.search(r"\d", name)]
    patterns = Counter(re.sub(r"\d+", "#", name) for name in names if name not in words)
    is_one_family = len(patterns) == 1 and patterns.total() >= 2
    return words if is_one_family and len(words) <= 2 else []


def _summary_name(events: EventLog) -> Iterator[str]:
    """Warn of an agent whose name is a word like "total", or the only number among words."""
    names = events.names.names
    has_one_number = len(names) > 2 and sum(bool(re.search(r"\d", name)) for name in names) == 1
    for name in names:
        is_a_sum = SUMMARY.fullmatch(name) and (name == names[-1] or name.isalpha())
        if is_a_sum or (has_one_number and number_of(name) is not None):
            yield (
                f"{name[:60]!r} is scored as an agent. If its row sums up the others, delete it. "
                "If it is an agent, list all names with --agents."
            )


def _summary_of_rewards(events: EventLog) -> Iterator[str]:
    agents = len(events.names.names)
    if len(events.games) > 1:
        return
    sums = np.zeros(agents)
    squares = np.zeros(agents)
    counts = np.zeros(agents)
    for piece in events.spool.pieces(0):
        paid = piece[(piece["agent"] >= 0) & ~np.isnan(piece["value"])]
        sums += np.bincount(paid["agent"], paid["value"], agents)
        squares += np.bincount(paid["agent"], paid["value"] ** 2, agents)
        counts += np.bincount(paid["agent"], minlength=agents)
    last = paid[paid["episode"] == piece["episode"][-1]]
    is_constant = np.allclose(squares * counts, sums**2)  # then every row equals the means
    if len(last) < 2 or is_constant:
        return
    earlier_sums = sums[last["agent"]] - last["value"]
    earlier_counts = counts[last["agent"]] - 1
    if kind := summary_kind(last["value"], earlier_sums, earlier_counts):
        yield (
            f"Row {last['row'][0]:,} holds the {kind} of the rows before it, but is scored as a "
            "race. If it is a summary, delete it."
        )
