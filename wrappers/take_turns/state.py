"""The stored form of `TakeTurns`, which docs/formats.md describes."""

import copy
from collections.abc import Mapping
from typing import Any

from honeyjar_env.base.checks import check_stored_options
from honeyjar_env.base.errors import InputError
from honeyjar_env.shaping.turn_queue import QueueRules, TurnQueue
from honeyjar_env.tracking.checkpoints import State, checksum_of, reading

FORMAT = "honeyjar-take-turns"
VERSION = 1
_OPTIONS = ("hold", "strength", "slack", "patience")  # the monitor's state holds the others
_FIELDS = (
    *("now", "owed", "last_served", "turn_length", "missed", "order"),
    *("lowest_reward", "total_stake", "steps_served", "fair_wins", "jumps"),
)


def new_state(queue: TurnQueue, next_first: int, monitor: State) -> State:
    """Assemble the `state_dict` of a wrapper from its queue and the state of its monitor."""
    options = _options_of(queue.rules)
    fields = {name: copy.copy(getattr(queue, name)) for name in _FIELDS}
    fields["next_first"] = next_first
    return {
        "format": FORMAT,
        "version": VERSION,
        "options": options,
        "queue": fields,
        "checksum": checksum_of([options, fields]),
        "monitor": monitor,
    }


def parts_of(state: Mapping[str, Any], rules: QueueRules) -> tuple[TurnQueue, int, State]:
    """Check a stored state, and return the arguments from which `new_state` made it."""
    if not isinstance(state, Mapping) or state.get("format") != FORMAT:
        raise InputError(
            "This is no state of TakeTurns: pass its state_dict(). The state of a monitor alone "
            "goes to env.monitor.load_state_dict()."
        )
    if state.get("version") != VERSION:
        raise InputError(
            f"This state has format version {state.get('version')!r}, and this release reads "
            f"version {VERSION}: upgrade honeyjar-env."
        )
    with reading():
        if state["checksum"] != checksum_of([state["options"], state["queue"]]):
            raise ValueError("its checksum is wrong")
        check_stored_options(state["options"], _options_of(rules))
        queue = TurnQueue(rules)
        for name in _FIELDS:
            kind = type(getattr(queue, name))  # a library may have turned a list into a tuple
            setattr(queue, name, kind(state["queue"][name]))
        return queue, state["queue"]["next_first"], state["monitor"]


def _options_of(rules: QueueRules) -> State:
    return {name: getattr(rules, name) for name in _OPTIONS}
