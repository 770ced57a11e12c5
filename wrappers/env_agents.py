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
    if isinstance(agents, set | frozenset):
        raise InputError("agents must be a list, because a set has no order.")
    scored = possible if agents is None else list(agents)
    if not scored:
        raise InputError("Pass agents= with one name for each agent that may ever play.")
    if set(scored) - set(possible) and set(scored) & set(possible):
        strangers = listing(agent for agent in scored if agent not in possible)
        raise InputError(f"agents names {strangers}, but the env has {listing(possible)}.")
    return scored


def agents_in(env: Any) -> list[Hashable]:
    """Return the env's agent ids, or agent_0, agent_1 and so on if it only counts them."""
    if named := _declared_agents(env)[0]:
        return named
    space = getattr(env, "action_space", None)
    if isinstance(space, spaces.Dict):
        return list(space.keys())
    count = getattr(getattr(env, "unwrapped", env), "n_agents", None)
    if not isinstance(count, Integral):
        count = len(space) if isinstance(space, spaces.Tuple) else 0
    return [f"agent_{seat}" for seat in range(count)]


def names_its_agents(env: Any) -> bool:
    """Return whether the ids that `agents_in` gives are the env's own."""
    is_dict = isinstance(getattr(env, "action_space", None), spaces.Dict)
    return is_dict or bool(_declared_agents(env)[0])


def list_order(env: Any, agents: Sequence[Hashable] | None) -> tuple[list[Hashable], bool]:
    """Return the agents in the order of the env's lists, and whether that order is unknown.

    A set has no order, and a `Dict` space sorts its keys. Then only `agents`, or numbers in the
    names, can say in which order the env lists them.
    """
    possible = agents_in(env)
    declared, is_a_set = _declared_agents(env)
    names = list(map(str, possible))
    is_dict = isinstance(getattr(env, "action_space", None), spaces.Dict)
    if not (is_a_set or (is_dict and not declared and names == sorted(names))):
        return possible, False
    if agents is not None and set(agents) == set(possible):
        return list(agents), False
    are_numbered = len({re.sub(r"\d+", "#", name) for name in names}) == 1
    return sorted(possible, key=natural_order), not are_numbered


def unknown_order(what: str, agents: Sequence[Hashable]) -> InputError:
    """Return the error for a list by agent, where the env does not say in which order they are."""
    return InputError(
        f"{what}, but the env keeps its agents ({listing(agents)}) in a set or a Dict space, so "
        "their order is unknown: pass agents= with all the names in the order of that list."
    )


def listed_agents(env: Any, possible: Sequence[Hashable]) -> list[Hashable] | None:
    """Return the agents that a Gymnasium env lists as present, or None if it keeps no such list.

    Gymnasium gives the attribute `agents` no meaning, so it counts only if it holds agent ids.
    """
    core = env.unwrapped if isinstance(env, gymnasium.Env) else env
    listed = _ids_in(getattr(core, "agents", None))
    if not listed or not set(listed) <= set(possible):
        return None
    are_names = all(isinstance(agent, str) for agent in listed)
    return listed if are_names or _declared_agents(env)[0] else None


def has_infos_by_agent(env: Any) -> bool:
    """Return whether the env is an RLlib `MultiAgentEnv`, without importing RLlib."""
    core = getattr(env, "unwrapped", env)
    return any(kind.__name__ == "MultiAgentEnv" for kind in type(core).__mro__)


def _declared_agents(env: Any) -> tuple[list[Hashable], bool]:
    """Return the ids that the env's API has it declare, and whether they come from a set."""
    core = getattr(env, "unwrapped", env)
    declared = [getattr(holder, "possible_agents", None) for holder in (env, core)]
    if has_infos_by_agent(env):
        # RLlib fills its lists from the set `_agent_ids`, also when it wraps a PettingZoo env.
        wrapped = getattr(core, "par_env", getattr(core, "env", None))
        from_a_set = [getattr(wrapped, "possible_agents", None), getattr(core, "_agent_ids", None)]
        declared = [*from_a_set, *declared, getattr(core, "agents", None)]
    for value in declared:
        if ids := _ids_in(value):
            is_a_set = isinstance(value, set | frozenset)
            return sorted(ids, key=natural_order) if is_a_set else ids, is_a_set
    return [], False


def _ids_in(value: Any) -> list[Hashable]:
    """Return the items of a collection of hashable ids, and [] for anything else."""
    items = value.tolist() if hasattr(value, "tolist") else value
    try:
        return [] if isinstance(items, str) else list(dict.fromkeys(items))
    except TypeError:
        return []
