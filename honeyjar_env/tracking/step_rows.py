"""Converts steps to the rows of a log: a batch of many games at once, or one step of one game.

One game is logged at once and counted in bulk, so `row_of` does for a single step what
`merge_turns`, `drop_incomplete` and `log_rows` do for a batch. A test checks that they agree.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Bools
from honeyjar_env.logs.writer import LogRow
from honeyjar_env.metrics.steps import (
    DROPPED,
    FINISHED,
    HANDOVER,
    IDLE,
    NOTHING,
    RACE,
    REPEAT,
    SKIPPED,
    GameStep,
    Steps,
    any_per_row,
)


def log_rows(
    steps: Steps, has_capacity: bool = False, merge_repeats: bool = False
) -> dict[int, list[LogRow]]:
    """Convert steps to log rows by game: every step with a capacity, and only races without."""
    ends = np.zeros_like(steps.kinds) if steps.ends is None else steps.ends
    has_row = steps.kinds >= (IDLE if has_capacity else RACE)
    cells: list[Any] = [steps.races(has_row)[0].lists()]
    if has_capacity:
        cells.append(_askers(steps, has_row))
        if steps.total_rewards is not None:
            cells.append(steps.total_rewards.T[has_row.T].tolist())
    cells_of_rows = zip(*cells, strict=True)

    matters = has_row | (ends > NOTHING)
    if merge_repeats:  # the first step of a gap ends a turn
        is_gap = (steps.kinds == SKIPPED) | (steps.kinds == IDLE)
        matters[0] |= is_gap[0]
        matters[1:] |= is_gap[1:] & ~is_gap[:-1]
    game, step = np.nonzero(matters.T)
    columns = game, has_row[step, game], steps.kinds[step, game], ends[step, game]
    rows: dict[int, list[LogRow]] = defaultdict(list)
    for number, is_row, kind, end in zip(*(column.tolist() for column in columns), strict=True):
        winners, *askers_and_reward = next(cells_of_rows) if is_row else [()]
        rows[number].append(LogRow(kind, winners, end, *askers_and_reward))
    return rows


def _askers(steps: Steps, chosen: Bools) -> list[Sequence[int]]:
    """List who wanted the resource in each chosen step, game by game."""
    won = np.asarray(steps.won, bool)
    wanted = np.ones_like(won) if steps.wanted is None else steps.wanted | won
    is_everyone = ~any_per_row(~wanted)
    some = iter(Steps(wanted, steps.kinds).races(chosen & ~is_everyone)[0].lists())
    everyone = range(won.shape[-1])  # shared, because a list for each step would be large
    return [everyone if is_all else next(some) for is_all in is_everyone.T[chosen.T].tolist()]


def row_of(
    step: GameStep, holders: Sequence[int], races_left: int | None, n_agents: int, reward: float
) -> LogRow:
    """Return the log row of a step.

    Args:
        step: the step to log.
        holders: the seats whose turn was going on before it, if repeats are merged.
        races_left: in our game, how many races the logged match still lacked before it.
        n_agents: how many agents are scored.
        reward: its total reward, including what skipped steps have passed on to it.
    """
    winners = sorted(step.winners)
    kind = step.kind
    if holders and winners:
        kind = REPEAT if sorted(holders) == winners else HANDOVER
    end = step.end
    if end == FINISHED and races_left not in (None, 1 if kind >= RACE else 0):
        end = DROPPED  # a pause has left some of its races out
    if step.wanted is None or len(step.wanted) == n_agents:
        return LogRow(kind, winners, end, range(n_agents), reward)
    return LogRow(kind, winners, end, sorted({*step.wanted, *winners}), reward)
