"""`ShareFairly`. Its rule is in `shaping/share_fairly.py`, and its plumbing in `remedies`."""

from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray
from pettingzoo import ParallelEnv

from honeyjar_env.base.checks import Bools, check_bool
from honeyjar_env.base.errors import InputError
from honeyjar_env.envs.compiled.env import CompiledGames, Seeds, VectorInfos, VectorStep
from honeyjar_env.envs.types import ResetOptions
from honeyjar_env.game.match import Observation
from honeyjar_env.shaping.queues import flags_of_step
from honeyjar_env.shaping.share_fairly import Ledger
from honeyjar_env.tracking.arrays import float_type
from honeyjar_env.tracking.tracker import Tracker
from honeyjar_env.wrappers.base import shaper_below
from honeyjar_env.wrappers.monitor.base import TemporalFairnessMonitor
from honeyjar_env.wrappers.monitor.vector import VectorFairnessMonitor
from honeyjar_env.wrappers.queue_observations import ExtendedSpace, with_numbers
from honeyjar_env.wrappers.remedies import GymRemedy, ParallelRemedy, Remedy


class ShareFairly(Remedy):
    """A wrapper that pays agents who are behind their due for winning, and charges those ahead.

    Agents can then use their good moments, and still get their shares. The result is an env of the
    same API as the monitor. The monitor keeps seeing the env's own rewards, so its `mean_reward`
    shows what fairness costs.

    Each agent observes three more numbers: 1 if it is among the `capacity` askers who are owed most
    and else 0, its place from 0 to 1, and its price from -2 to 2. They are added to the
    observation as `TakeTurns` adds its own.

    Args:
        monitor: a `TemporalFairnessMonitor` with a `capacity` or `amounts`, on a PettingZoo
            parallel env, a Gymnasium env or `vector_env`. It says who the agents are, who won and
            who asked, and gives any amounts and weights.
        slack: a win is worth nothing to an agent that is this many wins ahead, and double to one
            that is as far behind. It is at least 1. More slack gives more reward and longer waits.
        rewards: whether to change the rewards. Pass False to run a trained policy.

    Attributes:
        monitor: the monitor, from which the scores are read.

    Raises:
        InputError: if an option is out of range, or the monitor cannot say who is served.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> from honeyjar_env.wrappers import TemporalFairnessMonitor
        >>> game = parallel_env(n_agents=2, n_positions=2)
        >>> env = ShareFairly(TemporalFairnessMonitor(game, capacity=1))
        >>> for _ in range(3):  # each win of a hog pays less
        ...     _ = env.reset()
        ...     print(env.step({"agent_0": 1, "agent_1": 0})[1]["agent_0"])
        100.0
        87.5
        75.0
    """

    by_api: ClassVar[dict[type, type]] = {}

    def __init__(
        self, monitor: TemporalFairnessMonitor, slack: float = 4, rewards: bool = True
    ) -> None:
        tracker = self._checked(monitor).tracker
        super().__init__(monitor, ledger_for(tracker, slack), rewards)


def ledger_for(tracker: Tracker, slack: float) -> Ledger:
    """Create a ledger with the games, the weights and the capacity of a tracker."""
    return Ledger(tracker.n_games, tracker.scorer.shares, tracker.capacity or 1, slack)


class ParallelShareFairly(ParallelRemedy, ShareFairly, api=ParallelEnv):
    """`ShareFairly` on a `ParallelEnv`."""


class GymShareFairly(GymRemedy, ShareFairly, api=gymnasium.Env):
    """`ShareFairly` on a Gymnasium env. A saved `EnvSpec` finds it by this name."""


class VectorShareFairly(ShareFairly, VectorWrapper, api=VectorEnv):
    """`ShareFairly` on the monitor of a `vector_env`, with a ledger for each game."""

    _game = None  # type: ignore[assignment]
    _queue: Ledger

    def __init__(self, monitor: Any, slack: float = 4, rewards: bool = True) -> None:
        core = monitor.unwrapped
        has_all_seats = isinstance(core, CompiledGames) and core.seats == core.n_agents
        if not (isinstance(monitor, VectorFairnessMonitor) and has_all_seats):
            raise self._refusal(None if has_all_seats else monitor)
        self._check_capacity(monitor.tracker)
        self._queue = ledger_for(monitor.tracker, slack)
        self.changes_rewards = check_bool("rewards", rewards)
        VectorWrapper.__init__(self, monitor)
        self.monitor: Any = monitor
        self.n_games = core.n_games
        self.n_agents = core.n_agents
        self._tracker = monitor.tracker
        self._shaper = shaper_below(monitor)
        self._observation = ExtendedSpace(monitor.single_observation_space, 1, self._queue, 0)
        if self._observation.flat_type is None:
            raise InputError("Put the wrapper that changes the observations above ShareFairly.")
        self.single_observation_space = self._observation.space
        self.observation_space = batch_space(self._observation.space, self.num_envs)
        state = ExtendedSpace(monitor.single_state_space, self.n_agents, self._queue, 0)
        self.single_state_space = state.space
        self.state_space = batch_space(state.space, self.n_games)
        self._queue.start()
        self.final_numbers = self._queue.shown.copy()  # after the latest step, before any restart
        self._races: list[tuple[Bools, Bools]] = []
        self._restarts: list[Bools] = []
        self._core = core
        self._is_over = ~core.batch.live
        core.listeners.append(self)

    @property
    def next_in_turn(self) -> list[Any]:
        """For each game, the agents who are owed most, from the front."""
        names = self._tracker.scorer.agents
        fronts = self._queue.order[:, : self._tracker.capacity].tolist()
        return [[names[seat] for seat in front] for front in fronts]

    def state(self) -> Observation:
        """Return the state of each game, extended by the three numbers of every agent."""
        return with_numbers(self.monitor.state(), self._queue.shown)

    def reset(
        self, *, seed: Seeds = None, options: ResetOptions = None
    ) -> tuple[Observation, VectorInfos]:
        observations, infos = self.env.reset(seed=seed, options=options)
        self._follow_restarts(seed)
        return with_numbers(observations, self._queue.shown), infos

    def step(self, actions: ArrayLike) -> VectorStep:
        """Step the games, settle their ledgers, and change the rewards of the winners."""
        self._races.clear()
        self._follow_restarts()
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        self.own_rewards = self._shaper.unshaped(rewards) if self._shaper else rewards
        shaped = np.array(self.own_rewards, np.float64)
        for won, over in self._races:
            self._queue.step(flags_of_step(won, None), shaped, None, over)
        if self.changes_rewards:
            bonuses = shaped - self.own_rewards
            rewards = (rewards + bonuses).astype(float_type(rewards), copy=False)
        self.shaped_rewards = rewards
        self.final_numbers = self._queue.shown.copy()
        if "final_obs" in infos:
            infos = infos | {"final_obs": self._final_observations(infos)}
        self._follow_restarts()
        return with_numbers(observations, self._queue.shown), rewards, terminated, truncated, infos

    # What the compiled games call.

    def record(self, arrived: Bools, over: Bools, ended: Bools) -> None:
        """Observe a step's (n, games) arrivals, and the games whose race ended."""
        self._races.append((arrived.T.copy(), over.copy()))
        is_live = self._core.batch.live
        if self._core.config.episodic and (restarted := self._is_over & is_live).any():
            self._restarts.append(restarted)  # by an autoreset in the next step
        self._is_over = ~is_live

    def clear(self, chosen: Bools, forget: bool) -> None:
        """Observe that the chosen games start a new match."""
        self._restarts.append(chosen.copy())
        self._is_over &= ~chosen

    def _follow_restarts(self, seed: Seeds = None) -> None:
        """Give a new ledger to each game that has started a new match."""
        while self._restarts:
            games = self._restarts.pop(0)
            first: Any = 0
            if self._tracker.history == "episode":
                first = self._queue.games["next_first"].copy()
                for game, game_seed in enumerate(self._seed_of_each_game(seed)):
                    first[game] = first[game] if game_seed is None else game_seed % self.n_agents
            self._queue.follow_resets(games, first)

    def _seed_of_each_game(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return ()
        if np.ndim(seed):
            return list(seed)[:: len(seed) // self.n_games]
        return range(seed, seed + self.n_games)

    def _final_observations(self, infos: VectorInfos) -> NDArray[Any]:
        finals: NDArray[Any] = infos["final_obs"].copy()
        numbers = self.final_numbers.reshape(self.num_envs, -1)
        for slot in np.flatnonzero(infos["_final_obs"]).tolist():
            finals[slot] = self._observation.extend(finals[slot], numbers[slot])
        return finals

    def _forget_the_episode(self) -> None:
        self._restarts.clear()
