"""What `TakeTurns` and `ShareFairly` do under every API.

A remedy moves a queue by the monitor's record of each step, shows the agents their places in it,
and changes their rewards.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from pettingzoo import AECEnv

from honeyjar_env.base.checks import check_bool
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.release import SameRelease
from honeyjar_env.envs.gym import SeatEnv
from honeyjar_env.envs.types import ResetOptions
from honeyjar_env.metrics.service import WANTED, WON
from honeyjar_env.metrics.steps import NOTHING, StepRecord
from honeyjar_env.shaping.queues import ABSENT, Queues
from honeyjar_env.tracking.arrays import float_type
from honeyjar_env.tracking.checkpoints import loaded_queues, stored_queues
from honeyjar_env.tracking.tracker import ScoreQueries, Tracker
from honeyjar_env.wrappers.base import (
    OfEnvApi,
    ParallelWrapper,
    RewardShaper,
    find_wrapper,
    layers_of,
)
from honeyjar_env.wrappers.env_agents import agents_in, has_infos_by_agent
from honeyjar_env.wrappers.foreign_steps import NEEDS_STEPS, is_one_value
from honeyjar_env.wrappers.monitor.base import OneGameMonitor, TemporalFairnessMonitor
from honeyjar_env.wrappers.monitor.gym import GymMonitor
from honeyjar_env.wrappers.queue_observations import AgentObservations, ExtendedSpace

# What is added to some agents' rewards, or to a scheduler's.
Changes = dict[Hashable, float] | float
_SCHEDULER = object()  # stands for the one who observes everything


class Remedy(OfEnvApi, RewardShaper, ScoreQueries, SameRelease):
    """A wrapper that drives a queue from the monitor under it, and has that monitor's scores."""

    env: Any
    _game = 0

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        return super().__new__(cls._class_for(arguments, options))

    def __init__(self, monitor: TemporalFairnessMonitor, queue: Queues, rewards: bool) -> None:
        self.monitor = self._checked(monitor)
        self.changes_rewards = check_bool("rewards", rewards)
        super().__init__(monitor)  # type: ignore[call-arg]
        self._tracker = self.monitor.tracker
        self._queue = queue
        self._ids = list(self.monitor.env_ids)
        self._accepted_ids = self.monitor.accepted_ids
        self._depth = sum(isinstance(layer, Remedy) for layer in layers_of(monitor))
        self._followed = self.monitor.latest_reset
        self._has_ended = False  # whether an episode is over, and the queue has yet to follow
        self._restarts_itself = False  # whether the env was seen to go on without a reset
        self._is_started_early = False  # whether the queue is already that of the next episode
        self._extend_spaces()
        queue.start()

    @property
    def next_in_turn(self) -> list[Hashable]:
        """The ids of the present agents who may go in the next step, from the front."""
        self._follow_the_monitor()
        present = set(self.monitor.present_seats())
        front = self._queue.order[0, : self._tracker.capacity].tolist()
        return [self._accepted_ids[seat] for seat in front if seat in present]

    def state_dict(self) -> dict[str, Any]:
        """Return the state of the queue, and that of the monitor under it.

        Returns:
            Plain dicts, lists, numbers and text, which JSON and `torch.save` can hold.
        """
        return stored_queues(self._queue, self._game) | {"monitor": self.monitor.state_dict()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Restore the queue and the monitor from a checkpoint.

        Args:
            state: a `state_dict()` of a wrapper with the same options. Only `rewards` may differ.

        Raises:
            InputError: if the state is damaged, or of other options. Nothing changes then.
        """
        queue = loaded_queues(state, self._queue, self.remedy_name())
        self.monitor.load_state_dict(state.get("monitor"))  # type: ignore[arg-type]
        self._queue = queue
        self._forget_the_episode()

    # Which envs it takes.

    @classmethod
    def _refusal(cls, env: object) -> InputError:
        name = cls.remedy_name()
        if isinstance(env, AECEnv):
            return InputError(
                f"{name} cannot wrap an AEC env. Monitor its parallel_env(), or convert it with "
                "pettingzoo.utils.aec_to_parallel below the monitor."
            )
        if isinstance(env, VectorEnv) or hasattr(type(env), "step_async"):
            return InputError(
                f"{name} cannot wrap this vector env, because each game needs a queue of its own. "
                f"Wrap each game in a monitor and in {name}, and make the vector env of those. "
                "For shares, ShareFairly also takes a monitor of vector_env(), and VectorLedger "
                "takes arrays."
            )
        advice = "Wrap the env in TemporalFairnessMonitor(env, winners=..., capacity=...) first."
        if find_wrapper(env, TemporalFairnessMonitor):
            advice = f"Put other wrappers below the monitor, or above {name}."
        return InputError(f"{name} wraps a monitor; got {type(env).__name__}. {advice}")

    @classmethod
    def _checked(cls, env: object) -> OneGameMonitor:
        """Return `env` if it is a monitor that can drive a queue, and otherwise say what to do."""
        if not isinstance(env, OneGameMonitor) or isinstance(env, AECEnv):
            raise cls._refusal(env)
        cls._check_capacity(env.tracker)
        if env.ranks_episodes:
            raise InputError(NEEDS_STEPS)
        return env

    @classmethod
    def _check_capacity(cls, tracker: Tracker) -> None:
        if tracker.capacity is None:
            raise InputError(
                f"{cls.remedy_name()} needs to know how many agents can be served at once: give "
                "the monitor capacity=, even if it is 1."
            )

    # Spaces.

    def _extend_spaces(self) -> None:
        raise NotImplementedError

    def _observations_of(self, inner: Mapping[Hashable, spaces.Space[Any]]) -> AgentObservations:
        seats = {agent: seat for seat, agent in enumerate(self._ids)}
        return AgentObservations(inner, seats, self._queue, self._depth)

    def _extend_state(self, space: spaces.Space[Any] | None) -> None:
        """Let `state()` and `state_space` show the whole queue, if the env has such a state."""
        self._state = None
        if isinstance(space, spaces.Space):
            self._state = ExtendedSpace(space, len(self._ids), self._queue, self._depth)
            self.state_space = self._state.space

    def _extended_state(self, state: Any) -> Any:
        self._follow_the_monitor()
        numbers = self._queue.shown.ravel()
        if self._state is not None:
            return self._state.extend(state, numbers)
        return np.concatenate((state, numbers), axis=None)

    # Episodes.

    def _follow_the_monitor(self) -> None:
        """Start an episode in the queue if the monitor has seen a reset since the last."""
        reset = self.monitor.latest_reset
        if reset is not self._followed and reset:
            self._followed = reset
            self._start_episode(*reset)
            self._is_started_early = False

    def _forget_the_episode(self) -> None:
        """Drop what is known about the running episode, after a checkpoint was loaded."""
        self._followed = self.monitor.latest_reset
        self._has_ended = self._is_started_early = False

    def _start_episode(self, seed: int | None = None, is_new_match: bool = False) -> None:
        queue = self._queue
        if self._tracker.history == "episode":
            next_first = queue.games["next_first"].item() - self._is_started_early
            queue.start_afresh(0, next_first if seed is None else int(seed) % len(self._ids))
        elif is_new_match:
            queue.start_afresh(0, 0)
        flags = np.full(len(self._ids), ABSENT, np.uint8)
        flags[list(self.monitor.present_seats()) or slice(None)] = WANTED
        queue.start_episodes(flags)
        self._has_ended = False

    # Steps.

    def _shaped_step(self, action: Any) -> tuple[Any, ...]:
        """Step the env, move the queue, and return the result with the changed rewards."""
        self._follow_the_monitor()
        if self._has_ended and not self.monitor.next_step_only_resets:
            self._restarts_itself = True
            self._start_episode()
        self._is_started_early = False
        result, records = self.monitor.step_and_read(action)
        self._follow_the_monitor()
        observations, rewards, terminations, truncations, infos = result
        self.own_rewards = self.monitor.own(rewards)
        changes = None
        for record in records:
            changes = self._move_queue(record)
        if isinstance(changes, dict) and isinstance(rewards, Mapping) and changes.keys() - rewards:
            # An agent that left before this step can get no reward, even if it is named a winner.
            payable = {*rewards, *(self._ids[seat] for seat in self.monitor.seats_in_the_step)}
            changes = {agent: changes[agent] for agent in changes.keys() & payable}
        if changes is not None and self.changes_rewards:
            rewards = self._changed(rewards, changes)
        self.shaped_rewards = rewards
        if records and records[-1].end != NOTHING:
            self._has_ended = True
            if self._restarts_itself or self.monitor.lists_a_new_episode():
                self._start_episode()  # these observations are the next episode's first
                self._is_started_early = True
        return observations, rewards, terminations, truncations, infos

    def _move_queue(self, record: StepRecord) -> Changes | None:
        """Move the queue by one step, and return how much that adds to the rewards."""
        total = record.reward_in_total()
        if math.isnan(total):
            raise InputError(
                f"{self.remedy_name()} cannot change vector rewards: turn them into one number for "
                "each agent, with a wrapper below the monitor."
            )
        n = len(self._ids)
        flags = bytearray([WANTED]) * n if record.wanted is None else bytearray(n)
        for seat in record.wanted or ():
            flags[seat] = WANTED
        for seat in record.winners:
            flags[seat] = WON | WANTED
        present = self.monitor.present_seats()
        if 0 < len(present) < n and record.end == NOTHING:
            for seat in set(range(n)).difference(present):
                flags[seat] |= ABSENT

        own = [total] if record.is_shared else record.rewards or ()
        rewards = np.array(own, np.float64)
        amounts = np.array(record.amounts, np.float64) if record.amounts else None
        self._queue.step(np.frombuffer(flags, np.uint8), rewards, amounts)
        shaped = rewards.tolist()
        if record.is_shared:
            return shaped[0] - total or None
        changed = (seat for seat in record.winners if shaped[seat] != own[seat])
        return {self._ids[seat]: shaped[seat] - own[seat] for seat in changed} or None

    def _changed(self, rewards: Any, changes: Changes) -> Any:
        """Return rewards by agent with the changes added. Schedulers share theirs equally."""
        if not isinstance(changes, dict):
            changes = dict.fromkeys(rewards, changes / len(rewards))
        changed = {agent: _plus(rewards.get(agent, 0.0), changes[agent]) for agent in changes}
        return {**rewards, **changed}


class ParallelRemedy(Remedy, ParallelWrapper):
    """A remedy on a `ParallelEnv`."""

    def _extend_spaces(self) -> None:
        agents = agents_in(self.env) or self._ids
        inner = {agent: self.env.observation_space(agent) for agent in agents}
        self._observations = self._observations_of(inner)
        self.observation_spaces = self._observations.spaces
        self._extend_state(getattr(self.env, "state_space", None))

    def observation_space(self, agent: Hashable) -> spaces.Space[Any]:
        if agent not in self.observation_spaces:  # the env names it, or has made it up since
            return self.env.observation_space(agent)  # type: ignore[no-any-return]
        return self.observation_spaces[agent]  # type: ignore[no-any-return]

    def state(self) -> Any:
        """Return the env's state, extended by the three numbers of every agent."""
        return self._extended_state(self.env.state())

    def reset(self, seed: int | None = None, options: ResetOptions = None) -> Any:
        observations, infos = self.env.reset(seed=seed, options=options)
        self._follow_the_monitor()
        return self._observations.extend(observations, self._queue.shown[0]), infos

    def step(self, actions: Mapping[Any, Any]) -> Any:
        """Step the env, move the queue, and change the rewards of the winners."""
        observations, *rest = self._shaped_step(actions)
        return self._observations.extend(observations, self._queue.shown[0]), *rest


class GymRemedy(
    Remedy, gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs
):
    """A remedy on a Gymnasium env, with a reward for each agent or with one scheduler."""

    monitor: GymMonitor

    def __init__(
        self, monitor: Any = None, *arguments: Any, env: Any = None, **options: Any
    ) -> None:
        # Gymnasium rebuilds a wrapper from `_saved_kwargs`, and passes the monitor as `env`.
        super().__init__(env if monitor is None else monitor, *arguments, **options)
        self._saved_kwargs = self._queue.options | {"rewards": self.changes_rewards}

    def _extend_spaces(self) -> None:
        """Find out whether the env has an observation for each agent, and extend each one."""
        core: Any = self.env.unwrapped
        space = self.env.observation_space
        names = self.monitor.names_in_order
        self._sole_observer: Hashable | None = None
        if has_infos_by_agent(core):
            inner = _spaces_of_rllib(self.env, agents_in(core) or names)
        elif _is_by_agent(self.env, names):
            inner = dict(space) if isinstance(space, Mapping) else dict(zip(names, space))  # noqa: B905
        else:
            self._sole_observer = core.agent if isinstance(core, SeatEnv) else _SCHEDULER
            inner = {self._sole_observer: space}
        self._observations = self._observations_of(inner)
        extended = self._observations.spaces
        if self._sole_observer is not None:
            self.observation_space = extended[self._sole_observer]
        elif isinstance(space, spaces.Tuple | list) and not has_infos_by_agent(core):
            self.observation_space = spaces.Tuple(extended.values())
        else:
            self.observation_space = spaces.Dict(list(extended.items()))
        has_space = self.env.has_wrapper_attr("state_space")
        self._extend_state(self.env.get_wrapper_attr("state_space") if has_space else None)

    @property
    def state(self) -> Any:
        """The env's `state` method, extended by the three numbers of every agent."""
        state = self.env.get_wrapper_attr("state")  # in Gymnasium it is often a plain attribute
        return (lambda: self._extended_state(state())) if callable(state) else state

    def reset(self, *, seed: int | None = None, options: ResetOptions = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        self._follow_the_monitor()
        return self._extended(observation), info

    def step(self, action: Any) -> Any:
        """Step the env, move the queue, and change the rewards of the winners."""
        observation, *rest = self._shaped_step(action)
        return self._extended(observation), *rest

    def _extended(self, observation: Any) -> Any:
        shown = self._queue.shown[0]
        if self._sole_observer is not None:
            observer = self._sole_observer
            return self._observations.extend({observer: observation}, shown)[observer]
        if isinstance(observation, Mapping):
            return self._observations.extend(observation, shown)
        by_agent = dict(zip(self.monitor.names_in_order, observation, strict=True))
        extended = self._observations.extend(by_agent, shown).values()
        return list(extended) if isinstance(observation, list) else tuple(extended)

    def _changed(self, rewards: Any, changes: Changes) -> Any:
        """Return the rewards with the changes added, in the form in which the env gave them."""
        if isinstance(rewards, Mapping):
            return super()._changed(rewards, changes)
        if not isinstance(changes, dict):
            return _plus(rewards, changes / math.prod(np.shape(rewards)))
        if is_one_value(rewards):  # one seat of our game
            return _plus(rewards, changes.get(self._sole_observer, 0.0))
        by_seat = [changes.get(agent, 0.0) for agent in self.monitor.names_in_order]
        return _plus(rewards, np.reshape(by_seat, np.shape(rewards)))


def _plus(reward: Any, change: Any) -> Any:
    """Add to a reward, or to several, and keep their container, their shape and any float type."""
    if isinstance(reward, list | tuple):
        parts = map(_plus, reward, np.broadcast_to(change, np.shape(reward)).tolist())
        return list(parts) if isinstance(reward, list) else tuple(parts)
    if isinstance(reward, np.ndarray | np.generic):
        return (reward + change).astype(float_type(reward))
    if hasattr(reward, "new_tensor"):
        floats = reward if reward.is_floating_point() else reward.float()
        return floats + floats.new_tensor(change)
    return float(reward) + change


def _spaces_of_rllib(env: Any, agents: Sequence[Hashable]) -> dict[Hashable, Any]:
    """Return each agent's observation space in an RLlib env, as its outermost wrapper has it."""
    for layer in layers_of(env):
        if layer is env.unwrapped:
            break
        for name in ("observation_spaces", "_observation_space"):
            if isinstance(by_agent := vars(layer).get(name), Mapping):
                return dict(by_agent)
    return {agent: env.unwrapped.get_observation_space(agent) for agent in agents}


def _is_by_agent(env: Any, names: list[Hashable]) -> bool:
    """Return whether the env has an observation for each agent, and is not run by a scheduler."""
    observations = env.observation_space
    if isinstance(observations, Mapping):
        has_one_each = set(observations) == set(names)
    else:
        is_a_list = isinstance(observations, spaces.Tuple | list)
        has_one_each = is_a_list and len(observations) == len(names)
    actions = env.action_space
    has_a_list_of_actions = isinstance(actions, spaces.MultiDiscrete | list)
    return has_one_each and (bool(agents_in(env)) or has_a_list_of_actions)
