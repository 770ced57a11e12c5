"""What `TakeTurns` does under every API: it moves a queue by the monitor's reading of each step."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from pettingzoo import AECEnv, ParallelEnv

from honeyjar_env.base.checks import check_bool, check_float, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.pickles import SameRelease
from honeyjar_env.envs.parallel import starts_new_match
from honeyjar_env.envs.types import ResetOptions
from honeyjar_env.shaping.turn_queue import QueueRules, TurnQueue
from honeyjar_env.wrappers.base import find_wrapper
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor, choose_api
from honeyjar_env.wrappers.monitor.one_game import OneGameMonitor
from honeyjar_env.wrappers.other_envs import StepReading
from honeyjar_env.wrappers.take_turns import state as stored

_MERGED_HOLD = 10
_LONGEST = 10**9  # steps


class TakeTurns(SameRelease):
    """A wrapper that keeps a queue, shows each agent its place, and fines those who jump it.

    The result is an env of the same API as the monitor, and any library can train on it. The
    monitor keeps seeing the env's own rewards, so its `mean_reward` shows what fairness costs.

    Each agent observes three more numbers: 1 if it may go next and else 0, its place from 0 to 1,
    and its credit from -1 to 1. An env with one observation for all gets them for every agent. A
    flat `Box` has them appended, a `Dict` gets the key `"turn"`, and any other space becomes a
    `Dict` of `"observation"` and `"turn"`.

    Args:
        monitor: a `TemporalFairnessMonitor` with a `capacity`, on a PettingZoo parallel env or a
            Gymnasium env. It says who the agents are, who won and who asked.
        hold: the length of a fair turn in steps. By default it is 1, or 10 if the monitor merges
            repeats.
        strength: how quickly the fine grows as the agents learn to wait. With 0, a jumper only
            loses what it won.
        slack: by how many steps of service another agent must be owed more, before passing it
            counts as a jump. More slack gives more reward and less order.
        patience: after how many steps an agent that leaves its turn unused is sent to the back. By
            default it never is.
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

    env: Any
    _by_env_api: ClassVar[dict[type, type]] = {}

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __init_subclass__(cls, api: type | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if api:
            cls._by_env_api[api] = cls

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        if issubclass(cls, tuple(cls._by_env_api.values())):
            return super().__new__(cls)
        monitor = _checked_monitor(arguments[0] if arguments else options.get("monitor"))
        api = gymnasium.Env if isinstance(monitor, gymnasium.Env) else ParallelEnv
        return super().__new__(choose_api.combined(cls, cls._by_env_api[api]))

    def __reduce_ex__(self, protocol: Any) -> Any:
        if "_made_of" not in vars(type(self)):
            return super().__reduce_ex__(protocol)
        return choose_api.new_combined, vars(type(self))["_made_of"], self.__getstate__()

    def __init__(
        self,
        monitor: TemporalFairnessMonitor,
        hold: int | None = None,
        strength: float = 0.5,
        slack: float = 0,
        patience: int | None = None,
        rewards: bool = True,
    ) -> None:
        self.monitor = _checked_monitor(monitor)
        tracker = self.monitor.tracker
        usual_hold = _MERGED_HOLD if tracker.merge_repeats else 1
        rules = QueueRules(
            weights=tracker.scorer.shares.tolist(),
            capacity=tracker.capacity or 1,
            hold=usual_hold if hold is None else check_int("hold", hold, 1, _LONGEST),
            strength=check_float("strength", strength, 0),
            slack=check_float("slack", slack, 0, _LONGEST),
            patience=None if patience is None else check_int("patience", patience, 1, _LONGEST),
        )
        self._fines = check_bool("rewards", rewards)
        super().__init__(monitor)  # type: ignore[call-arg]
        self._queue = TurnQueue(rules)
        self._next_first = 0  # who starts in front in the next episode, if each has its own queue
        self._seats = {agent: seat for seat, agent in enumerate(self.monitor.env_ids)}
        self._extend_spaces()

    @property
    def next_in_turn(self) -> list[Hashable]:
        """The agents who may go in the next step, from the front of the queue."""
        names = self.monitor.tracker.scorer.agents
        return [names[seat] for seat in self._queue.order[: self._queue.rules.capacity]]

    def state_dict(self) -> dict[str, Any]:
        """Return the state of the queue, and that of the monitor under it.

        Returns:
            Plain dicts, lists, numbers and text, which JSON and `torch.save` can hold.
        """
        return stored.new_state(self._queue, self._next_first, self.monitor.state_dict())

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Restore the queue and the monitor from a checkpoint.

        Args:
            state: a `state_dict()` of a wrapper with the same options. Only `rewards` may differ.

        Raises:
            InputError: if the state is damaged, or of other options. Nothing changes then.
        """
        queue, next_first, monitor = stored.parts_of(state, self._queue.rules)
        self.monitor.load_state_dict(monitor)
        self._queue = queue
        self._next_first = next_first

    # What the wrapper of each API uses.

    def _extend_spaces(self) -> None:
        raise NotImplementedError

    def _start_episode(self, seed: int | None = None, options: ResetOptions = None) -> None:
        """Start an episode in the queue, after the env has been reset."""
        rules = self._queue.rules
        if self.monitor.tracker.history == "episode":
            first = int(self._next_first if seed is None else seed) % len(rules.weights)
            self._queue = TurnQueue(rules, first)
            self._next_first = first + 1
        elif starts_new_match(None, options):
            self._queue = TurnQueue(rules)
        self._queue.start_episode(self.monitor.present_seats())

    def _move_queue(self, readings: Sequence[StepReading]) -> dict[Hashable, float] | float | None:
        """Move the queue by the readings of one call of `step`, and return the fined rewards.

        Returns:
            The new reward of each agent whose reward changes, or the new single reward of a
            scheduler. None if nothing changes.
        """
        changes: dict[Hashable, float] | float | None = None
        for reading in readings:
            if math.isnan(reading.total_reward):
                raise InputError(
                    "TakeTurns cannot fine vector rewards: turn them into one number for each "
                    "agent, with a wrapper below the monitor."
                )
            changes = self._count(reading)
        return changes if self._fines else None

    def _count(self, reading: StepReading) -> dict[Hashable, float] | float | None:
        present = () if reading.episode_over else self.monitor.present_seats()
        askers = reading.askers or ()
        if reading.rewards is None:
            reward = self._queue.step(reading.winners, askers, reading.total_reward, present)
            return None if reward == reading.total_reward else reward
        rewards = self._queue.step(reading.winners, askers, reading.rewards, present)
        ids = self.monitor.env_ids
        fined = (seat for seat in reading.winners if rewards[seat] != reading.rewards[seat])
        return {ids[seat]: rewards[seat] for seat in fined} or None

    def _turns(self) -> NDArray[np.float32]:
        """Return each agent's three numbers, in an array of the shape (n, 3)."""
        return np.array(self._queue.observations(), np.float32)


TakeTurns.__new__.__wrapped__ = TakeTurns.__init__  # type: ignore[attr-defined]  # for help()


def _checked_monitor(env: object) -> OneGameMonitor:
    """Return `env` if it is a monitor that can drive a queue, and otherwise say what to do."""
    if isinstance(env, AECEnv):
        raise InputError(
            "TakeTurns cannot wrap an AEC env. Monitor its parallel_env(), or convert it with "
            "pettingzoo.utils.aec_to_parallel below the monitor."
        )
    if isinstance(env, VectorEnv) or hasattr(type(env), "step_async"):
        raise InputError(
            "TakeTurns cannot wrap a vector env, because each game needs a queue of its own. Wrap "
            "each game in a monitor and in TakeTurns, and make the vector env of those."
        )
    if not isinstance(env, OneGameMonitor):
        advice = "Wrap the env in TemporalFairnessMonitor(env, winners=..., capacity=...) first."
        if find_wrapper(env, TemporalFairnessMonitor):
            advice = "Put other wrappers below the monitor, or above TakeTurns."
        raise InputError(f"TakeTurns wraps a monitor; got {type(env).__name__}. {advice}")
    if env.tracker.capacity is None:
        raise InputError(
            "TakeTurns needs to know how many agents can be served at once: give the monitor "
            "capacity=, even if it is 1."
        )
    if env.ranks_episodes:
        raise InputError(
            'With winners="top_return" nobody wins before the episode ends, so there is no turn to '
            'keep. Pass winners="positive_reward", or a function that names who is served.'
        )
    return env
