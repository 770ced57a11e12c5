"""The ALT family: whether n races in a row go to n different agents.

A span is n races in a row; the paper calls it a batch. In a span, f different agents arrive, there
are t arrivals and w solo wins, and g agents win alone exactly once. Race k has yₖ arrivals.

    falt = f / t                qfalt = falt²
    ealt = w f / n²             qealt = ealt²
    aalt = g / t                calt  = Σ (n − yₖ) · qfalt / (n (n − 1))

Each score is the mean over all spans. An empty race adds 1 to t, and nothing to CALT's sum: as the
paper prints it, CALT would exceed 1.

>>> from honeyjar_env import score
>>> score("ABCABC").calt, score("AA{BC}AA{BC}").calt
(1.0, 0.46875)
"""

from collections.abc import Sequence

import numpy as np

from honeyjar_env.metrics.counts import (
    Counts,
    ExactSum,
    Family,
    Number,
    RaceRecord,
    Segment,
    add,
    item,
)

family = Family()


# The counts.


class GameCounts(Segment):
    """The sum of each ALT score over the spans that lie wholly inside the segment."""

    falt_sum: ExactSum
    qfalt_sum: ExactSum
    ealt_sum: ExactSum
    qealt_sum: ExactSum
    calt_sum: ExactSum
    aalt_sum: ExactSum


class RaceNotes(RaceRecord):
    """The counts of the span that ends with this race."""

    distinct: int  # f
    arrivals: int  # t
    solo_wins: int  # w
    won_once: int  # g
    absences: int  # Σ (n − yₖ)
    last_seen: int  # how many agents have not arrived again since this race


class AgentNotes:
    """What is kept about each agent in order to slide the newest span."""

    last_arrival: int  # the race of its latest arrival
    span_wins: int  # its solo wins in the newest span


# How the newest span slides forward by one race. `latest` holds the match's latest races by number.


def note_arrival(agent: AgentNotes, latest: Sequence[RaceNotes], number: int, n: int) -> int:
    """Record an agent's arrival, and return 1 if the agent is new to the newest span, else 0."""
    before = agent.last_arrival
    agent.last_arrival = number
    if before > 0 and before > number - n:
        item(latest, before).last_seen -= 1
        return 0
    return 1


def note_race(
    agents: Sequence[AgentNotes], latest: Sequence[RaceNotes], match: Segment, newcomers: int
) -> None:
    """Slide the newest span forward, by dropping its first race and adding the new one."""
    number = match.last_race + 1
    n = len(agents)
    span = item(latest, number)
    before = item(latest, number - 1)  # all zeros before the first race
    distinct = before.distinct + newcomers
    arrivals = before.arrivals + arrivals_in(span.n_arrivals)
    absences = before.absences + absences_in(span.n_arrivals, n)
    span.solo_wins = before.solo_wins
    span.won_once = before.won_once
    if match.races >= n:
        gone = item(latest, number - n)
        distinct -= gone.last_seen
        arrivals -= arrivals_in(gone.n_arrivals)
        absences -= absences_in(gone.n_arrivals, n)
        if gone.n_arrivals == 1:
            _count_span_win(span, agents[gone.winner], -1)
    if span.n_arrivals == 1:
        _count_span_win(span, agents[span.winner], 1)
    span.distinct = distinct
    span.arrivals = arrivals
    span.absences = absences
    span.last_seen = span.n_arrivals


def empty_span(span: RaceNotes) -> None:
    """Clear the span before a match's first race, from which the first span slides."""
    span.distinct = 0
    span.arrivals = 0
    span.absences = 0
    span.solo_wins = 0
    span.won_once = 0


def arrivals_in(size: int) -> int:
    """Return what a race with `size` arrivals adds to t. An empty race adds 1."""
    return size if size > 0 else 1


def absences_in(size: int, n: int) -> int:
    """Return what a race with `size` arrivals adds to Σ (n − yₖ). An empty race adds 0."""
    return n - size if size > 0 else 0


def _count_span_win(span: RaceNotes, agent: AgentNotes, change: int) -> None:
    span.solo_wins += change
    if agent.span_wins == 1:
        span.won_once -= 1
    agent.span_wins += change
    if agent.span_wins == 1:
        span.won_once += 1


# How a race enters and leaves the counts.


def enter(game: GameCounts, race: RaceNotes, n: int) -> None:
    """Add the span that ends with this race to the sums."""
    if game.races >= n:
        count_span(game, race, n, 1)


def leave(game: GameCounts, latest: Sequence[RaceNotes], number: int, n: int) -> None:
    """Remove the span that starts with race `number` from the sums."""
    if game.races >= n:
        count_span(game, item(latest, number + n - 1), n, -1)


# The formulas.


def count_span(game: GameCounts, span: RaceNotes, n: int, times: int) -> None:
    """Add a span's six scores to the sums, or subtract them if `times` is −1."""
    falt = span.distinct / span.arrivals
    calt = weighted_absences(span.absences, falt) / (n * (n - 1))
    add(game.falt_sum, falt, times)
    add(game.qfalt_sum, falt * falt, times)
    add(game.calt_sum, calt, times)
    if span.solo_wins > 0:  # else these three are 0
        ealt = span.solo_wins * span.distinct / (n * n)
        aalt = span.won_once / span.arrivals
        add(game.ealt_sum, ealt, times)
        add(game.qealt_sum, ealt * ealt, times)
        add(game.aalt_sum, aalt, times)


def weighted_absences(absences: int, falt: float) -> float:
    """Return CALT's numerator Σ (n − yₖ) · qfalt, which is at most n (n − 1)."""
    qfalt = falt * falt
    return absences * qfalt


def mean_over_spans(total: Number, counts: Counts) -> Number:
    spans = counts.races - counts.n + 1
    return np.where(spans > 0, total / spans, np.nan)


@family.game_score
def falt(counts: Counts) -> Number:
    return mean_over_spans(counts.falt_sum, counts)


@family.game_score
def qfalt(counts: Counts) -> Number:
    return mean_over_spans(counts.qfalt_sum, counts)


@family.game_score
def ealt(counts: Counts) -> Number:
    return mean_over_spans(counts.ealt_sum, counts)


@family.game_score
def qealt(counts: Counts) -> Number:
    return mean_over_spans(counts.qealt_sum, counts)


@family.game_score
def calt(counts: Counts) -> Number:
    return mean_over_spans(counts.calt_sum, counts)


@family.game_score
def aalt(counts: Counts) -> Number:
    return mean_over_spans(counts.aalt_sum, counts)


@family.game_score
def alt_ratio(counts: Counts) -> Number:
    """Return the fraction of the agents that behave as if in Perfect Alternation."""
    return np.sqrt(calt(counts))


@family.game_score
def pa_equivalent_agents(counts: Counts) -> Number:
    return counts.n * alt_ratio(counts)
