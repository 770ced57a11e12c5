"""The stored form of a remedy's queues, which docs/formats.md describes."""

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from honeyjar_env.base.checks import check_stored_options
from honeyjar_env.base.errors import InputError
from honeyjar_env.shaping.queues import Queues
from honeyjar_env.tracking.checkpoints import State, checksum_of, reading

# The stored names. They are part of the format, whatever the code calls its fields.
_GAME_KEYS = (
    *("now", "next_first", "lowest_reward", "total_stake", "steps_served", "fair_wins", "jumps"),
    *("total_amount", "amounts_counted", "steps_watched", "busy_steps", "usual_gap", "stall"),
)
_AGENT_KEYS = ("owed", "last_served", "turn_length", "missed", "excused_until", "next_rest", "asks")

SomeQueues = TypeVar("SomeQueues", bound=Queues)


def stored_queues(queues: Queues, game: int | None = None) -> State:
    """Return the `state_dict` of all the queues, or of a single one without the axis of games."""
    games = slice(None) if game is None else game
    fields = {name: queues.games[name][games].tolist() for name in _GAME_KEYS}
    fields |= {name: queues.agents[name][games].tolist() for name in _AGENT_KEYS}
    fields["order"] = queues.order[games].tolist()
    fields["shown"] = queues.shown[games].tolist()
    return {
        "format": queues.format,
        "version": queues.version,
        "options": dict(queues.options),
        "queue": fields,
        "checksum": checksum_of([queues.options, fields]),
    }


def loaded_queues(state: Mapping[str, Any], like: SomeQueues, owner: str) -> SomeQueues:
    """Check a stored state, and return new queues that hold it. `owner` names their wrapper."""
    if not isinstance(state, Mapping) or state.get("format") != like.format:
        raise InputError(
            f"This is no state of {owner}: pass its state_dict(). The state of a monitor alone "
            "goes to env.monitor.load_state_dict()."
        )
    if state.get("version") not in range(1, like.version + 1):
        raise InputError(
            f"This state has format version {state.get('version')!r}, and this release reads "
            f"version {like.version}: upgrade honeyjar-env."
        )
    queues = copy.deepcopy(like)
    queues.start_afresh(slice(None), 0)
    with reading():
        fields = state["queue"]
        if state["checksum"] != checksum_of([state["options"], fields]):
            raise ValueError("its checksum is wrong")
        if state["options"].keys() != like.options.keys():
            raise InputError(f"This is no state of {owner}: pass its own state_dict().")
        check_stored_options(state["options"], like.options)
        if np.size(fields["order"]) != queues.order.size:
            raise InputError(
                "This state is of another number of agents or games: use the earlier run's env."
            )
        queues.order[:] = fields["order"]
        if (np.sort(queues.order) != np.arange(queues.order.shape[1])).any():
            raise ValueError("its order does not hold every agent once")
        for records, names in [(queues.games, _GAME_KEYS), (queues.agents, _AGENT_KEYS)]:
            for name in fields.keys() & names:  # version 1 of TakeTurns lacks the stalls
                records[name] = fields[name]
        queues.shown[:] = fields.get("shown", 0)
    return queues
