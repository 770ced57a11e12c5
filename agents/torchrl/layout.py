"""Who the agents of a TorchRL env are, and how its tensordicts become arrays."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torchrl.envs import TransformedEnv
from torchrl.envs.batched_envs import BatchedEnvBase

from honeyjar_env.base.checks import Bools, drop_none
from honeyjar_env.base.errors import InputError
from honeyjar_env.game.config import GameConfig
from honeyjar_env.tracking.arrays import as_array, flags_of
from honeyjar_env.wrappers.base import core_of, shaper_below

Key = tuple[str, ...]
OWN_REWARD = "own_reward"  # beside a reward that `ShareFairlyTransform` has changed
Marker = Callable[[Any], Any]  # from a step's "next" to a flag for each agent


class AgentLayout(NamedTuple):
    """Where a TorchRL env keeps its agents' rewards and ends, and whether it is our game."""

    rewards: list[Key]  # one for each group, in the env's own order
    n_agents: int  # how many agents these rewards are for
    objectives: int  # how many numbers each agent's reward has
    observations: list[Key]
    ends: list[Key]  # a game is done when all of these are
    has_arrivals: bool  # as our game's infos do
    movers: list[Key]  # in an AEC env, all the groups, whose `mask` says who moves; else empty
    n_movers: int
    in_cycles: bool  # whether an AEC env is parallelizable
    game: GameConfig | None
    scoring: dict[str, Any]  # the game's own options
    remedy: str | None  # the wrapper inside the env that changes its rewards for fairness

    @property
    def groups(self) -> list[Key]:
        return [key[:-1] for key in self.rewards]

    @classmethod
    def of(cls, env: Any, group: str | None) -> "AgentLayout":
        rewards = _reward_keys(env)
        if group is not None:
            rewards = [key for key in rewards if len(key) > 1 and key[0] == group]
        observations = list(map(as_key, env.full_observation_spec.keys(True, True)))
        observed = set(observations)
        masks = [key for key in observations if key[1:] == ("mask",)]
        infos = [(*key[:-1], "info", name) for key in rewards for name in ("arrived", "race_over")]
        has_arrivals = bool(rewards) and observed.issuperset(infos)
        base = _one_env_of(env)
        shaper = shaper_below(vars(base).get("remedy") or base)

        order = list(getattr(base, "group_map", None) or ())
        rewards.sort(key=lambda key: order.index(key[0]) if key[0] in order else len(order))
        games = math.prod(env.batch_size)
        n_agents = sum(_agents_at(env, key) for key in rewards)
        values = sum(math.prod(env.full_reward_spec[key].shape) for key in rewards) // games
        ends = [key for key in map(as_key, env.done_keys) if key[-1] == "done"]
        ends = [("done",)] if ("done",) in ends else ends
        masks = masks if getattr(base, "parallel", True) is False else []
        game, scoring = _our_game(base, n_agents) if has_arrivals else (None, {})
        return cls(
            rewards=rewards,
            n_agents=n_agents,
            objectives=-(-values // max(n_agents, 1)),
            observations=observations,
            ends=ends,
            has_arrivals=has_arrivals,
            movers=[key[:-1] for key in masks],
            n_movers=sum(math.prod(env.full_observation_spec[key].shape) for key in masks) // games,
            in_cycles=bool(masks and getattr(base, "metadata", {}).get("is_parallelizable")),
            game=game,
            scoring=scoring,
            remedy=shaper.remedy_name() if shaper else None,
        )


def as_key(key: str | Key) -> Key:
    return (key,) if isinstance(key, str) else key


def base_of(env: Any) -> Any:
    """Return the env under all transforms."""
    while isinstance(env, TransformedEnv):
        env = env.base_env
    return env


def own_monitor(env: Any) -> Any:
    """Return the monitor of an env made by `torchrl_env`, or None."""
    return vars(base_of(env)).get("monitor")


def _one_env_of(env: Any) -> Any:
    """Return the base env, building a new one for a `SerialEnv` or a `ParallelEnv`."""
    base = base_of(env)
    if not isinstance(base, BatchedEnvBase):
        return base
    one = base.create_env_fn[0](**base.create_env_kwargs[0])
    found = _one_env_of(one)
    one.close()
    return found


def _reward_keys(env: Any) -> list[Key]:
    """Return the key of each group's `reward`, ignoring other entries and a team reward."""
    by_group: dict[Key, list[Key]] = {}
    for key in map(as_key, env.full_reward_spec.keys(True, True)):
        by_group.setdefault(key[:-1], []).append(key)
    named = [(*group, "reward") for group, keys in by_group.items() if (*group, "reward") in keys]
    if in_groups := [key for key in named if len(key) > 1]:
        return in_groups
    if len(by_group) > 1:
        by_group.pop((), None)
    elif named:
        return named
    for keys in by_group.values():
        if len(keys) > 1:
            raise InputError(f"The env has the rewards {keys}: name the one to read 'reward'.")
    return [keys[0] for keys in by_group.values()]


def _agents_at(env: Any, reward: Key) -> int:
    """Return how many agents a reward entry is for. Any further axis holds objectives."""
    spec = env.full_reward_spec
    batch_axes = len(env.batch_size)
    group_shape = spec[reward[:-1]].shape[batch_axes:] if len(reward) > 1 else ()
    shape = spec[reward].shape[batch_axes:]
    return math.prod(group_shape or (shape[:-1] if len(shape) > 1 else shape))


def _our_game(base: Any, n_agents: int) -> tuple[GameConfig | None, dict[str, Any]]:
    """Return our game's configuration and scoring options, if all its agents are scored."""
    if monitor := own_monitor(base):
        game = monitor._tracker.game
        scoring = monitor._tracker.scorer.options
    elif core := core_of(getattr(base, "_env", None)):
        game = core.config
        scoring = {"payoff": game.payoff, "weights": core.match.weights}
    else:
        return None, {}
    if game is None or game.n_agents != n_agents:
        return None, {}
    return game, drop_none(history=game.history, **scoring)


class Transitions(NamedTuple):
    """The tensordicts before and after some steps. If `has_time`, that is their last axis."""

    before: Any
    after: Any
    has_time: bool

    @property
    def shape(self) -> tuple[int, int]:
        """The number of steps and the number of games."""
        sizes = list(self.after.batch_size)
        steps = sizes.pop() if self.has_time else 1
        return steps, math.prod(sizes)

    def with_own_rewards(self, rewards: Iterable[Key]) -> "Transitions":
        """Return these steps with the env's own rewards in place of any that a remedy changed."""
        own = {key: self.after.get((*key[:-1], OWN_REWARD), None) for key in rewards}
        changed = {key: reward for key, reward in own.items() if reward is not None}
        if not changed:
            return self
        after = self.after.clone(recurse=False)
        for key, reward in changed.items():
            after.set(key, reward)
        return self._replace(after=after)

    def array(self, tensordict: Any, keys: Iterable[Key]) -> NDArray[Any]:
        """Concatenate these entries into an array of the shape (steps, games, values)."""
        steps, games = self.shape
        parts = [as_array(key[-1], tensordict[key]).reshape(games, steps, -1) for key in keys]
        return np.concatenate(parts, axis=2).swapaxes(0, 1)

    def comparable(self, tensordict: Any, keys: Iterable[Key]) -> dict[Key, NDArray[Any]]:
        """Return the entries that are plain tensors, as (steps, games, values) arrays.

        Entries whose shape differs between agents or steps cannot be stacked, and are left out.
        """
        arrays = {}
        for key in keys:
            try:
                value = tensordict.get(key, None)
            except RuntimeError:
                continue
            if torch.is_tensor(value) and not value.is_nested and value.numel():
                arrays[key] = self.array(tensordict, [key])
        return arrays

    def all_of(self, tensordict: Any, keys: Iterable[Key]) -> Bools:
        """Return a (steps, games) array that marks where all these entries are true."""
        return np.asarray(self.array(tensordict, keys).all(axis=2))

    def marked_by(self, name: str, function: Marker, n_agents: int) -> Bools:
        """Apply a user's function to each step, and return its (steps, games, agents) flags."""
        return flags_of(f"What {name} returns", self.values_by(name, function, n_agents))

    def values_by(self, name: str, function: Marker, n_agents: int) -> NDArray[Any]:
        """Apply a user's function to each step, and return its (steps, games, agents) numbers."""
        by_step = []
        for step in self.after.unbind(-1) if self.has_time else [self.after]:
            values = as_array(f"What {name} returns", function(step))
            shape = (*step.batch_size, n_agents)
            if values.shape not in (shape, (*shape, 1)):
                raise InputError(f"{name} must return the shape {shape}; got {values.shape}.")
            by_step.append(values.reshape(-1, n_agents))
        return np.array(by_step)
