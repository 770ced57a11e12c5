"""`TakeTurns`. Its rule is in `shaping/take_turns.py`, and its plumbing in `remedies`."""

from typing import ClassVar

from pettingzoo import ParallelEnv

from honeyjar_env.base.checks import check_float, check_int
from honeyjar_env.shaping.take_turns import TurnQueue
from honeyjar_env.wrappers.monitor.base import TemporalFairnessMonitor
from honeyjar_env.wrappers.remedies import ParallelRemedy, Remedy

_MERGED_HOLD = 10
_LONGEST = 10**9  # steps


class TakeTurns(Remedy):
    """A wrapper that keeps a queue, shows each agent its place, and fines those who jump it.

    The result is an env of the same API as the monitor, and any library can train on it. The
    monitor keeps seeing the env's own rewards, so its `mean_reward` shows what fairness costs.

    Each agent observes three more numbers: 1 if it may go next and else 0, its place from 0 to 1,
    and its credit from -1 to 1. An env with one observation for all gets them for every agent. A
    flat `Box` has them appended, also beside an action mask. Another `Dict` gets the key `"turn"`,
    and any other space becomes a `Dict` of `"observation"` and `"turn"`.

    Args:
        monitor: a `TemporalFairnessMonitor` with a `capacity`, on a PettingZoo parallel env or a
            Gymnasium env. It says who the agents are, who won and who asked. The queue counts
            steps, even if the monitor has `amounts`.
        hold: the length of a fair turn in steps. By default it is 1, or 10 if the monitor merges
            repeats.
        strength: how quickly the fine grows as the agents learn to wait. With 0, a jumper only
            loses what it won.
        slack: by how many steps of service another agent must be owed more, before passing it
            counts as a jump. More slack gives more reward and less order.
        patience: after how many steps an agent that leaves its turn unused is sent to the back. By
            default it is excused for a while once the resource stalls.
        rewards: whether to fine. Pass False to run a trained policy, which needs only the queue.

    Attributes:
        monitor: the monitor, from which the scores are read.

    Raises:
        InputError: if an option is out of range, or the monitor cannot say whose turn it is.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> from honeyjar_env.wrappers import TemporalFairnessMonitor
        >>> game = parallel_env(n_agents=2, n_positions=2)
        >>> env = TakeTurns(TemporalFairnessMonitor(game, capacity=1))
        >>> for _ in range(4):
        ...     _ = env.reset()
        ...     _ = env.step({agent: int(agent in env.next_in_turn) for agent in env.agents})
        >>> env.monitor.metrics(["min_fair_share", "mean_reward"])
        {'min_fair_share': 1.0, 'mean_reward': 100.0}
    """

    by_api: ClassVar[dict[type, type]] = {}

    def __init__(
        self,
        monitor: TemporalFairnessMonitor,
        hold: int | None = None,
        strength: float = 0.5,
        slack: float = 0,
        patience: int | None = None,
        rewards: bool = True,
    ) -> None:
        tracker = self._checked(monitor).tracker
        usual_hold = _MERGED_HOLD if tracker.merge_repeats else 1
        queue = TurnQueue(
            weights=tracker.scorer.shares,
            capacity=tracker.capacity or 1,
            hold=usual_hold if hold is None else check_int("hold", hold, 1, _LONGEST),
            strength=check_float("strength", strength, 0),
            slack=check_float("slack", slack, 0, _LONGEST),
            patience=None if patience is None else check_int("patience", patience, 1, _LONGEST),
        )
        super().__init__(monitor, queue, rewards)


class ParallelTakeTurns(ParallelRemedy, TakeTurns, api=ParallelEnv):
    """`TakeTurns` on a `ParallelEnv`."""
