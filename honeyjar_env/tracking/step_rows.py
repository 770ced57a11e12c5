"""The log row of a single step, so that one game can be logged at once and counted in bulk.

This does for one step what `merge_turns`, `drop_incomplete` and `log_rows` do for a batch. A test
checks that both ways write the same log.
"""

from collections.abc import Sequence

from honeyjar_env.logs.writer import LogRow
from honeyjar_env.metrics.steps import DROPPED, FINISHED, HANDOVER, RACE, REPEAT, GameStep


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
