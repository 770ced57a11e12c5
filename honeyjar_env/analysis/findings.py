"""The findings that `explain` can report on a series. docs/verdicts.md states the rules.

Every finding on shares or order needs a test to reject the lottery. The levels below add up to
less than 5%, so a lottery draws any such finding less often than that.
"""

import math
from collections.abc import Hashable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from honeyjar_env.analysis.order import ShuffleTest, WinShareTest, shuffle_test, win_share_test
from honeyjar_env.analysis.patterns import (
    Rotation,
    last_rotation,
    log_lotteries,
    rotation_in,
    rounds_luck,
    solo_winners,
)
from honeyjar_env.base.errors import counted, listing
from honeyjar_env.metrics.scores import NO_ROOM_ABOVE_CHANCE
from honeyjar_env.metrics.series import Series

GOOD = 0.8  # of cadence
OFTEN = 0.25  # of the races
STARVED = 0.25  # of an agent's target share
_UNEQUAL = 0.1  # of the solo wins, in excess of a share
_ORDER = 0.01  # for each tail of the shuffles, and for Perfect Alternation
_SHARES = _ENDING = 0.005  # for each of two tests of the shares, and for the last fifth
_PATTERN = 0.001  # for each of the other patterns
_WEIGHTS = "Set --weights if that is meant, or --weights observed to score the order alone."
_CAPACITY = "Set capacity (--capacity 1) to score the time held too."
_TICKS = "If a row is a tick, --merge-repeats scores the turns, and --capacity 1 the time held."
_LONGER = 1.25  # one agent's mean turn, over another's
_FEWEST_STEPS = 5  # held, for each agent
_SAME_SIZE = 0.9  # of the ties


class Finding(NamedTuple):
    label: str
    evidence: str


def diagnose(series: Series, test: ShuffleTest, seed: int) -> Iterator[Finding]:
    """Yield every finding that applies, with the most important first."""
    findings = list(_of_the_races(series, test, seed))
    has_turns = any(finding.label.startswith("turn-taking") for finding in findings)
    if findings and not has_turns and (ending := _flawless_ending(series)):
        findings.append(ending.finding)  # it is too short to be the verdict
    yield from findings if series.held is None else _with_holding_times(series, findings)


def _with_holding_times(series: Series, findings: list[Finding]) -> list[Finding]:
    """Adjust the findings on merged turns for how long each agent held the resource."""
    if series.held is not None and np.isnan(series.held).any():
        evidence = f"the log has the turns, but not how long each was held. {_CAPACITY}"
        takes_turns = findings and findings[0].label.startswith("turn-taking")
        return [*findings, Finding("unknown holding times", evidence)] if takes_turns else findings
    label = findings[0].label if findings else ""
    if not (unequal := unequal_holding(series)):
        return [*findings, *_longer_turns(series)] if label.startswith("turn-taking") else findings
    if label == "too few races":
        return [unequal] if unequal.label == "monopoly" else findings
    if label.startswith(("turn-taking", "fair", "no order to judge")):
        return [Finding("turns of unequal length", unequal.evidence), *findings]
    return findings


def _longer_turns(series: Series) -> Iterator[Finding]:
    """Yield a finding if turn lengths differ clearly, although the time held is fair."""
    turns = series.counts.arrivals[:, 0]
    if series.held is None or turns.min() < _FEWEST_STEPS or not series.scorer.equal_shares:
        return
    lengths = series.held / turns
    if lengths.max() >= _LONGER * lengths.min():
        longest = _names(series, [int(lengths.argmax())])
        shortest = _names(series, [int(lengths.argmin())])
        evidence = (
            f"a turn of {longest} lasts {lengths.max():.1f} steps, and one of {shortest} "
            f"{lengths.min():.1f}. {_CAPACITY}"
        )
        yield Finding("turns of unequal length", evidence)


def unequal_holding(series: Series) -> Finding | None:
    """Return a finding if the agents' holding times are far from their shares."""
    held = series.held
    shares = series.scorer.shares
    if held is None or not held.sum() >= _FEWEST_STEPS * len(shares):
        return None
    excess = held / held.sum() - shares
    top = int(excess.argmax())
    turns = series.counts.arrivals[:, 0]
    excess_of_turns = np.maximum(turns / max(turns.sum(), 1) - shares, 0).sum()
    is_monopoly = excess[top] >= (1 - shares[top]) / 2
    if not is_monopoly and np.maximum(excess, 0).sum() <= _UNEQUAL + excess_of_turns:
        return None
    evidence = (
        f"{_names(series, [top])} holds the resource for {held[top] / held.sum():.0%} of the "
        f"steps, against a share of {shares[top]:.0%}. {_CAPACITY}"
    )
    return Finding("monopoly" if is_monopoly else "turns of unequal length", evidence)


def _of_the_races(series: Series, test: ShuffleTest, seed: int) -> Iterator[Finding]:
    s = series.scores
    cadence = test.cadence
    shares = win_share_test(series.wins, series.scorer.shares, seed)
    wasted = _waste(series)
    if series.handovers and cadence.expected >= NO_ROOM_ABOVE_CHANCE:
        evidence = (
            f"luck alone has a cadence of {cadence.expected:.2f}, since a merged turn cannot pass "
            "straight back. Score the steps without merging them, or compare the agents' totals."
        )
        yield from (*_unfairness(series, shares, False), *wasted)
        yield Finding("no order to judge", evidence)
        return
    if pattern := _flawless(series):
        absent = np.flatnonzero(series.wins == 0).tolist()
        if absent:
            yield Finding("starved agents", f"left out of the rotation: {_names(series, absent)}.")
        yield from (pattern, *wasted)
        return

    sample = f" in a sample of {test.races:,} races" if test.races < series.length else ""
    order = f"cadence{sample} is {cadence.observed:.2f}, and {cadence.expected:.2f} when shuffled"
    above, below = (f"{order} (p = {p:.3f})" for p in (cadence.p_value, cadence.p_value_below))
    ordered = cadence.p_value <= _ORDER
    clumped = cadence.p_value_below <= _ORDER
    unfair = list(_unfairness(series, shares, ordered or clumped))
    ending = _flawless_ending(series)
    long_ending = [ending.finding] if ending and ending.races >= series.length / 5 else []
    if ordered and s.cadence >= GOOD:
        yield from (*unfair, Finding("turn-taking", f"{above}."), *long_ending)
        return
    yield from long_ending or _ending(series, seed)
    yield from [*wasted, *unfair] if s.solo_rate < 0.5 else [*unfair, *wasted]
    if ordered and (s.solo_rate >= OFTEN or cadence.observed >= OFTEN):
        yield Finding("some order", f"{above}, short of {GOOD}.")
    elif s.solo_rate < 0.5:
        return
    elif clumped:
        hint = "" if series.game or series.held is not None else f" {_TICKS}"
        yield Finding("clumps" if unfair else "fair totals in clumps", f"{below}.{hint}")
    elif unfair:
        return
    elif shares.excess > _UNEQUAL:
        luck = f"{shares.excess:.0%} of the solo wins exceed a share (p = {shares.p_value:.3f})"
        yield Finding("too few races", f"{luck}, and {order}: luck can explain both.")
    elif s.cadence >= GOOD:
        yield Finding("too few races", f"{above}: high, but luck can explain it.")
    else:
        yield Finding("fair totals without order", f"{order}, which luck can explain.")


def _flawless(series: Series) -> Finding | None:
    if (wins := solo_winners(series)) is None:
        return None
    n = series.scorer.n_agents
    races, winners = wins
    found = rotation_in(series, races, winners)
    if found:
        perfect = found.block == len(found.casts) == 1 and len(found.casts[0].seats) == n
        if found.log_luck <= math.log(_ORDER if perfect else _PATTERN):
            return _rotation(series, found)
    if len(races) < series.length:
        return None
    luck = rounds_luck(winners, n, series.handovers)
    if luck <= _PATTERN:
        evidence = f"each agent wins once in every round of {n} races, in an order that changes"
        return Finding("fair by rounds", f"{evidence} ({p_text(luck)}).")
    return None


def _rotation(series: Series, found: Rotation) -> Finding:
    playing = int(np.count_nonzero(series.wins))
    n = series.scorer.n_agents
    label = "turn-taking"
    if playing < n:
        label += f" among {playing:,} of {n:,} agents"
    if found.block > 1:
        label += f" in blocks of {found.block:,}"
    kinds = []
    if len(found.casts) > 1:
        kinds.append("a changing cast")
    if found.idle:
        kinds.append("idle races")
    if kinds:
        label += f" with {' and '.join(kinds)}"
    parts = [f"the order never breaks ({p_text(math.exp(found.log_luck))})"]
    for before, after in pairwise(found.casts[:6]):
        moves = (before.seats - after.seats, "left"), (after.seats - before.seats, "joined")
        said = (f"{_names(series, sorted(seats))} {verb}" for seats, verb in moves if seats)
        parts.append(f"{' and '.join(said)} at race {after.race + 1:,}")
    if len(found.casts) > 6:
        parts.append(counted(len(found.casts) - 6, "more change"))
    if found.idle:
        total, unit = _time_of(series)
        parts.append(f"nobody wins {found.idle:,} of {total:,} {unit} ({found.idle / total:.0%})")
    return Finding(label, "; ".join(parts) + ".")


class _Ending(NamedTuple):
    races: int
    finding: Finding


def _flawless_ending(series: Series) -> _Ending | None:
    """Find a final run of Perfect Alternation that is too long to be luck."""
    n = series.scorer.n_agents
    races = last_rotation(series) if series.scorer.equal_shares else 0
    log_luck = math.lgamma(n + 1) - log_lotteries(races, min(series.handovers, races), n)
    if races < 2 * n or log_luck > math.log(_PATTERN):
        return None
    evidence = (
        f"the last {races:,} races alternate flawlessly, from race {series.length - races + 1:,} "
        f"({p_text(math.exp(log_luck))})."
    )
    return _Ending(races, Finding("turn-taking in the end", evidence))


def _ending(series: Series, seed: int) -> Iterator[Finding]:
    final = series.final_scores
    if final.races >= 10 * series.scorer.n_agents and final.cadence >= GOOD:
        p_value = shuffle_test(series.last_fifth, seed=seed).cadence.p_value
        if p_value <= _ENDING:
            evidence = f"cadence is {final.cadence:.2f} in the last fifth (p = {p_value:.3f})."
            yield Finding("turn-taking in the end", evidence)


def _time_of(series: Series) -> tuple[int, str]:
    """Return the series' length and its unit: ticks if repeats were merged, else races."""
    return (series.ticks, "ticks") if series.ticks else (series.length, "races")


def _waste(series: Series) -> list[Finding]:
    total, unit = _time_of(series)
    ties = series.sizes[2:]
    tie_rate = ties.sum() / total
    idle_rate = series.sizes[0] / total
    collisions = f"{tie_rate:.0%} of the {unit} end in a tie."
    size = 2 + int(ties.argmax())
    if not series.game and size < series.scorer.n_agents and ties.max() >= _SAME_SIZE * ties.sum():
        collisions += (
            f" Nearly all are of {size:,} agents: if so many can be served at once, set capacity "
            f"(--capacity {size})."
        )
    waste = [
        (tie_rate, Finding("collisions", collisions)),
        (idle_rate, Finding("idle resource", f"nobody wins {idle_rate:.0%} of the {unit}.")),
    ]
    return [finding for rate, finding in sorted(waste, reverse=True) if rate >= OFTEN]


def _unfairness(series: Series, test: WinShareTest, no_lottery: bool) -> Iterator[Finding]:
    """Yield the findings on unequal shares. `no_lottery` means the order ruled out luck."""
    wins = series.wins
    shares = series.scorer.shares
    total = int(wins.sum())
    sure = test.p_values <= _SHARES
    top = int((wins - total * shares).argmax())
    takes = f"{_names(series, [top])} takes {wins[top] / max(total, 1):.0%} of the solo wins, "
    takes += f"against a share of {shares[top]:.0%}"
    p_value = min(test.p_value, test.p_values.min())
    is_unequal = test.excess > _UNEQUAL and (p_value <= _SHARES or no_lottery)
    proof = p_text(p_value) if p_value <= _SHARES else "and the order rules out a lottery"
    monopoly = (sure[top] or is_unequal) and wins[top] >= total * (1 + shares[top]) / 2
    if monopoly:
        own_proof = p_text(test.p_values[top]) if sure[top] else proof
        yield Finding("monopoly", f"{takes} ({own_proof}). {_WEIGHTS}")
    if starved := np.flatnonzero(sure & (wins < STARVED * total * shares)).tolist():
        yield Finding(
            "starved agents",
            f"{len(starved):,} of {len(wins):,} get under {STARVED:.0%} of their share of the "
            f"solo wins ({p_text(test.p_values[starved].max())}): {_names(series, starved)}.",
        )
    if is_unequal and not (monopoly or starved):
        yield Finding("unequal shares", f"{takes} ({proof}). {_WEIGHTS}")


def _names(series: Series, seats: Iterable[int]) -> str:
    return listing((name_in_a_sentence(series.scorer.agents[seat]) for seat in seats), 5)


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def name_in_a_sentence(agent: Hashable) -> str:
    """Return an agent's name, with "agent" before it if it could be taken for a figure."""
    return f"agent {agent}" if str(agent).isdecimal() else str(agent)
