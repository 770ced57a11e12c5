"""Finds out who the agents of someone else's env are, without trusting more than its API says."""

import re
from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import gymnasium
from gymnasium import spaces

from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.metrics.outcomes import natural_order


def scored_agents(env: Any, agents: Sequence[Hashable] | None) -> list[Hashable]:
    """Return the agents to score: the given ones, or by default all of the env's."""
    possible = agents_in(env)
    scored = possible if agents is None else list(agents)
    if not scored:
        raise InputError("Pass agents= with one name for each agent that may ever play.")
    if set(scored) - set(possible) and set(scored) & set(possible):
        strangers = listing(agent for agent in scored if agent not in possible)
        raise InputError(f"agents names {strangers}, but the env has {listing(possible)}.")
    return scored


def agents_in(env: Any) -> list[Hashable]:
    """Return the env's agent ids, or agent_0, agent_1 and so on if it only counts them."""
    if named := _declared_agents(env):
        return named
    space = getattr(env, "action_space", None)
    if isinstance(space, spaces.Dict):
        return list(space.keys())
    count = getattr(getattr(env, "unwrapped", env), "n_agents", None)
    if not isinstance(count, Integral):
        count = len(space) if isinstance(space, spaces.Tuple) else 0
    return [f"agent_{seat}" for seat in range(count)]


def list_order(env: Any, agents: Sequence[Hashable] | None) -> tuple[list[Hashable], bool]:
    """Return the agents in the order of the env's lists, and whether that order is a guess.

    A `Dict` space sorts its keys, so keys in sorted order say nothing about the order of a list.
    """
    possible = agents_in(env)
    is_dict = isinstance(getattr(env, "action_space", None), spaces.Dict)
    names = list(map(str, possible))
    if not is_dict or _declared_agents(env) or names != sorted(names):
        return possible, False
    if agents is not None and set(agents) == set(possible):
        return list(agents), False
    are_numbered = len({re.sub(r"\d+", "#", name) for name in names}) == 1
    return sorted(possible, key=natural_order), not are_numbered


def listed_agents(env: Any, possible: Sequence[Hashable]) -> list[Hashable] | None:
    """Return the agents that a Gymnasium env lists as present, or None if it keeps no such list.

    Gymnasium gives the attribute `agents` no meaning, so it counts only if it holds agent ids.
    """
    core = env.unwrapped if isinstance(env, gymnasium.Env) else env
    listed = _ids_in(getattr(core, "agents", None))
    if not listed or not set(listed) <= set(possible):
        return None
    are_names = all(isinstance(agent, str) for agent in listed)
    return listed if are_names or _declared_agents(env) else None


def has_infos_by_agent(env: Any) -> bool:
    """Return whether the env is an RLlib `MultiAgentEnv`, without importing RLlib."""
    core = getattr(env, "unwrapped", env)
    return any(kind.__name__ == "MultiAgentEnv" for kind in type(core).__mro__)


def _declared_agents(env: Any) -> list[Hashable]:
    """Return the ids that PettingZoo's or RLlib's API has the env declare."""
    core = getattr(env, "unwrapped", env)
    for holder in (env, core):
        if named := _ids_in(getattr(holder, "possible_agents", None)):
            return named
    return _ids_in(getattr(core, "agents", None)) if has_infos_by_agent(env) else []


def _ids_in(value: Any) -> list[Hashable]:
    """Return the items of a collection of hashable ids, and [] for anything else."""
    items = value.tolist() if hasattr(value, "tolist") else value
    try:
        return [] if isinstance(items, str) else list(dict.fromkeys(items))
    except TypeError:
        return []
