"""Checks on calls to `step` and `reset`, made before anything changes."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from honeyjar_env.base.checks import InputError, OrderError, check_int, listing


def checked_move(action: Any, agent: str) -> int:
    """Validate an action of any integer type, and return it as 0 or 1."""
    try:
        move = int(action) if isinstance(action, np.bool_) else operator.index(action)
    except TypeError:
        move = None
    if move not in (0, 1):
        raise InputError(
            f"The action of {agent} must be the integer 0 (stay) or 1 (move); got {action!r}."
        )
    return move


def checked_moves(actions: Any, agents: Sequence[str]) -> bytes:
    """Validate a dict of actions, and return the moves in seat order."""
    if not isinstance(actions, Mapping):
        raise InputError(f"actions must be a dict from agent to action; got {actions!r}.")
    if unknown := [repr(agent) for agent in actions if agent not in agents]:
        raise InputError(f"Unknown agent {listing(unknown)}: the agents are {listing(agents)}.")
    if missing := [agent for agent in agents if agent not in actions]:
        raise InputError(f"The action of {listing(missing)} is missing: all act in every round.")
    return bytes(checked_move(actions[agent], agent) for agent in agents)


def starts_new_match(seed: Any, options: Any) -> bool:
    """Validate the arguments of `reset`, and return whether they ask for a new match.

    Unknown options are allowed, because libraries pass their own.
    """
    if seed is not None:
        check_int("seed", seed, 0)
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f'options must be a dict such as {{"new_match": True}}; got {options!r}.')
    return bool(options and options.get("new_match"))


def not_running() -> OrderError:
    return OrderError("No episode is running: call reset() first, and again after each episode.")
