"""Works out what a batch of steps does to a tracker's matches, before any count changes.

Each match has a row of counts. Under `history="episode"` a game has two, which take turns: one for
its running match, and one for the last finished.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.metrics.races import Indices, Races
from honeyjar_env.metrics.service import WON, ServiceRules
from honeyjar_env.metrics.steps import (
    DROPPED,
    FINISHED,
    FORGOTTEN,
    HANDOVER,
    NOTHING,
    RACE,
    Codes,
    Steps,
)
from honeyjar_env.metrics.storage.service_counts import (
    PackedSteps,
    ServiceCounts,
    pack,
)

UNREPORTED = np.uint32(2**32 - 1)  # the row of a step whose match has been replaced since
_NO_HANDOVER = np.zeros(1, np.uint32)


class Bookkeeping(NamedTuple):
    """Per-game bookkeeping: the active rows, cumulative rewards and current holders.

    Its arrays are replaced and never changed in place, so that an interrupted update does no harm.
    """

    running: Indices  # (games,): the row of each game's running match
    reported: Indices  # (games,): the row that is scored, of the running or last finished match
    returns: Floats  # (rows, n): each agent's return; NaN if it is unknown
    holders: Bools  # (games, n): whose turn is going on, under merge_repeats
    held: Floats | None = None  # (rows, n): the steps won, under merge_repeats
    service: ServiceCounts | None = None  # with a capacity
    carried: Floats | None = None  # (games,), with a capacity: the rewards of skipped steps

    @classmethod
    def at_the_start(cls, n_games: int, n_agents: int, rows_per_game: int) -> "Bookkeeping":
        """Return the bookkeeping of games that have had no step."""
        rows = np.arange(n_games, dtype=np.uint32) * np.uint32(rows_per_game)
        returns = np.zeros((n_games * rows_per_game, n_agents))
        return cls(rows, rows.copy(), returns, np.zeros((n_games, n_agents), bool))


class Update(NamedTuple):
    """A change to the counts: the rows to clear, and then the races to add."""

    cleared: Indices | None
    rows: Indices  # the row of each race
    races: Races
    handovers: Indices


class Earlier(NamedTuple):
    """A match that was read from a log, and from which a game continues."""

    races: Races
    handovers: Indices
    is_finished: bool
    steps: PackedSteps | None = None  # with a capacity
    has_turn_ended: bool = False  # after its last row, under merge_repeats


@dataclass(slots=True)
class Batch:
    """A tracker's latest batch of steps. The next batch replaces it in a single assignment."""

    number: int
    bookkeeping: Bookkeeping  # after the steps
    snapshot: Any  # of our game's flags, queue and waits, after the steps
    pending: list[Any]  # the steps that have come since
    update: Update | None = None  # None once it is counted
    log_rows: Any = None  # None once they are with the log


def plan(
    steps: Steps, before: Bookkeeping, rules: ServiceRules | None = None
) -> tuple[Update, Bookkeeping]:
    """Return the update to the counts for these steps, and the bookkeeping after them."""
    if steps.ends is not None and steps.ends.max() >= FINISHED:
        rows, cleared, running, reported = _change_matches(steps.ends, before)
        is_counted = (steps.kinds >= RACE) & (rows != UNREPORTED)
    else:
        running, reported, *_ = before
        rows = running[None].repeat(len(steps.kinds), axis=0)
        cleared = None
        is_counted = steps.kinds >= RACE

    returns = _totals(before.returns, cleared, rows, steps.rewards)
    held = before.held
    if held is not None:
        held = _totals(held, cleared, rows, np.ascontiguousarray(steps.won, np.float64))
    service = before.service
    if service and rules:
        turns_end = None if steps.ends is None else steps.ends > NOTHING
        service = service.successor(cleared)
        flags = pack(np.asarray(steps.won), steps.wanted, steps.kinds, turns_end)
        totals = np.full(rows.shape, np.nan) if steps.total_rewards is None else steps.total_rewards
        service.add(flags, totals, rows, rules)

    races, places = steps.races(is_counted)
    handovers = (steps.kinds.take(places) == HANDOVER).astype(np.uint32)
    update = Update(cleared, rows.take(places), races, handovers)
    after = Bookkeeping(running, reported, returns, before.holders, held, service, before.carried)
    return update, after


def plan_race(
    winners: Sequence[int], rewards: Sequence[float] | None, before: Bookkeeping
) -> tuple[Update, Bookkeeping]:
    """Do the work of `plan` faster, for a single race of one game that ends nothing."""
    running, reported, returns, holders, *_ = before
    if rewards is not None:
        returns = returns.copy()
        row = running.item()
        for seat, reward in enumerate(rewards):
            if reward:  # most are 0, and converting them all to an array would take longer
                returns[row, seat] += reward
    numbers = np.array([len(winners), *winners], np.uint32)
    update = Update(None, running, Races(numbers[:1], numbers[1:]), _NO_HANDOVER)
    return update, Bookkeeping(running, reported, returns, holders)


def plan_take_over(
    earlier: Mapping[int, Earlier], before: Bookkeeping, rules: ServiceRules | None
) -> tuple[Update, Bookkeeping]:
    """Do the work of `plan` for logged races, which are appended to the running matches."""
    running, reported, returns, holders, held = copy.deepcopy(before[:5])
    for game, match in earlier.items():
        if match.is_finished:
            reported[game] = running[game]
            running[game] ^= 1
    cleared = running[running != before.running]
    service = before.service and before.service.successor(cleared)
    with_races = [game for game, match in earlier.items() if len(match.handovers)]
    for totals in (returns, held):
        if totals is not None:
            totals[cleared] = 0
            totals[before.running[with_races]] = np.nan  # a log does not hold them
    for game, match in earlier.items():
        if held is not None and (len(match.handovers) or match.is_finished):
            holders[game] = _last_holders(match, len(holders[game]))
        if service and rules and match.steps is not None:
            service.add_to_row(before.running[game], match.steps, rules)

    lengths = [len(match.handovers) for match in earlier.values()]
    races = Races.joined(match.races for match in earlier.values())
    handovers = np.concatenate([match.handovers for match in earlier.values()])
    update = Update(cleared, before.running[list(earlier)].repeat(lengths), races, handovers)
    return update, Bookkeeping(running, reported, returns, holders, held, service, before.carried)


def _last_holders(match: Earlier, n_agents: int) -> Bools:
    """Return who holds the resource at the end of a logged match."""
    if match.is_finished or match.has_turn_ended:
        return np.zeros(n_agents, bool)
    if match.steps is not None:
        return np.asarray(match.steps.flags[-1] & WON > 0)
    return np.asarray(match.races.last(1).table(n_agents)[0])


def shows_demand(bookkeeping: Bookkeeping) -> bool:
    """Return whether any agent has had a step in which it did not want the resource."""
    service = bookkeeping.service
    return bool(service and (service.games["steps"] > service.agents["wanted"].T).any())


def drop_incomplete(steps: Steps, running_races: Ints, match_races: int) -> Steps:
    """Mark a match of our game as cut short if a pause kept some of its races uncounted."""
    if steps.ends is None:
        return steps
    races = running_races + np.cumsum(steps.kinds >= RACE, axis=0)
    at_ends = np.where(steps.ends >= FINISHED, races, 0)
    races[1:] -= np.maximum.accumulate(at_ends)[:-1]  # now of each step's own match
    ends = steps.ends.copy()
    ends[(ends == FINISHED) & (races != match_races)] = DROPPED
    return steps._replace(ends=ends)


def _change_matches(ends: Codes, before: Bookkeeping) -> tuple[Indices, Indices, Indices, Indices]:
    """Return each step's row, the rows to clear, and the new running and reported rows."""
    is_last_step = ends >= FINISHED
    ended = np.cumsum(is_last_step, axis=0, dtype=np.int32)
    match = ended - is_last_step  # of each step, from 0 for the one that was running
    last = ended[-1]
    finished = np.where(ends == FINISHED, match, -1).max(axis=0)
    forgotten = np.where(ends == FORGOTTEN, match, -1).max(axis=0)
    has_finished = finished > forgotten

    # A newly finished match takes the row that was running, and the next match takes the other.
    running = np.where(has_finished, before.running ^ 1, before.running)
    reported = np.where(has_finished | (forgotten >= 0), before.running, before.reported)
    rows = np.where(has_finished & (match == finished), before.running, UNREPORTED)
    rows = np.where(match == last, running, rows)
    cleared = np.concatenate([running[last > 0], before.running[has_finished & (finished > 0)]])
    return rows, cleared, running, reported


def _totals(
    before: Floats, cleared: Indices | None, rows: Indices, amounts: Floats | None
) -> Floats:
    """Return the totals of each row, after clearing some rows and adding `amounts`."""
    if amounts is None and cleared is None:
        return before
    totals = before.copy()
    if cleared is not None:
        totals[cleared] = 0
    if amounts is not None:
        maybe_compile(_add_rewards, amounts.size)(totals, rows, amounts)
    return totals


def _add_rewards(returns: Floats, rows: Indices, rewards: Floats) -> None:
    """Add rewards step by step, so that the sums do not depend on where batches are cut."""
    steps, games, n = rewards.shape
    for step in range(steps):
        for game in range(games):
            row = rows[step, game]
            if row < len(returns):
                for seat in range(n):
                    returns[row, seat] += rewards[step, game, seat]
