"""The stored form of a tracker's counts and of a remedy's queues; see docs/formats.md.

A match is stored as its counts by name, and its latest races. The window's counts follow from those
races, so they are computed again on loading.
"""

import contextlib
import copy
import hashlib
import json
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from honeyjar_env.base.checks import Floats, check_stored_options, check_version
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.metrics.counts import of_parts, parts_of
from honeyjar_env.metrics.keys import score_values
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scores import ALT_KEYS, HEADLINE
from honeyjar_env.metrics.service import WON, ServiceRules
from honeyjar_env.metrics.steps import StepBatch
from honeyjar_env.metrics.storage import records
from honeyjar_env.metrics.storage.matches import Matches
from honeyjar_env.metrics.storage.records import Records
from honeyjar_env.metrics.storage.service_counts import ServiceCounts, pack, unpack
from honeyjar_env.shaping.queues import Queues

FORMAT = "honeyjar-state"
VERSION = 4  # a state has the lowest version that fits it, so that earlier releases can load it
State = dict[str, Any]
# The stored names of the counts. They are part of the format, whatever the code calls its fields.
GAME_KEYS = (
    *("races", "last_race", "handovers"),
    *("falt_sum", "qfalt_sum", "ealt_sum", "qealt_sum", "calt_sum", "aalt_sum"),
)
AGENT_KEYS = (
    *("wins", "first_win", "last_win", "longest_cycle", "longest_cycle_start", "arrived_first"),
    *("earnings", "arrivals", "paid"),
)
_FLOAT = np.dtype("<f8")
SERVICE_GAME_KEYS = ("steps", "usable", "in_turn", "out_of_turn", "collisions", "reward")
SERVICE_AGENT_KEYS = (
    *("wanted", "served", "due", "requests", "waited", "longest_wait"),
    *("waiting_since", "last_turn", "is_holder"),
)
SERVICE_TURN_KEYS = ("turns", "due_turns", "draws", "steps", "squared_lengths", "longest_turn")
SERVICE_AMOUNT_KEYS = ("served", "due", "squares", "square_roots", "fourth_roots")
_SUMMED = ("format", "version", "options", "agents", "has_rewards", "games")


def new_state(
    options: State, has_rewards: bool | None, games: list[State], agents: Sequence[Hashable] = ()
) -> State:
    """Assemble a `state_dict` from its parts, and add its checksum."""
    state = {
        "format": FORMAT,
        "version": 4 if options.get("amounts") else 3 if options.get("capacity") else 2,
        "options": options,
        "agents": _names(agents),
        "has_rewards": has_rewards,
        "games": games,
    }
    return state | {"checksum": _checksum(state)}


def games_in(
    state: Mapping[str, Any], options: State, agents: Sequence[Hashable] = ()
) -> list[State]:
    """Check that a state fits a tracker with these options and agents, and return its games."""
    if not isinstance(state, Mapping) or state.get("format") != FORMAT:
        raise InputError("This is no state of a tracker or a monitor: pass its state_dict().")
    check_version("This state", state.get("version"), VERSION)
    with reading():
        check_stored_options({"capacity": None, **state["options"]}, options)
        if state["version"] > 1:
            if state["checksum"] != _checksum(state):
                raise ValueError("its checksum is wrong")
            _check_agents(state["agents"], _names(agents))
        games = list(state["games"])
        if len(games) != options["n_games"]:
            raise ValueError("games are missing")
    return games


def window_in(state: Any) -> Any:
    """Return the window with which a state was saved, or None if it is no state."""
    with contextlib.suppress(LookupError, TypeError):
        return state["options"]["window"]
    return None


def has_amounts_in(state: Mapping[str, Any]) -> bool:
    return bool(state["options"].get("amounts"))


def has_rewards_in(state: Mapping[str, Any]) -> bool | None:
    if not isinstance(has_rewards := state["has_rewards"], bool | None):
        raise ValueError("has_rewards is no boolean")
    return has_rewards


def _checksum(state: Mapping[str, Any]) -> str:
    return checksum_of([state[key] for key in _SUMMED])


def checksum_of(content: Any) -> str:
    """Return a checksum of a state's content, whatever container types a library gave it."""
    text = json.dumps(content, sort_keys=True, default=_as_json)
    return hashlib.sha256(text.encode()).hexdigest()


def _as_json(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else value.tolist()


def _names(agents: Sequence[Hashable]) -> list[str] | None:
    """Return the agents' names as text, or None if the agents only have seat numbers."""
    return None if isinstance(agents, range) or not agents else list(map(str, agents))


def _check_agents(stored: list[str] | None, names: list[str] | None) -> None:
    """Refuse stored names that would put an agent in another seat. Renaming all is allowed."""
    seats = [str(seat) for seat in range(len(stored or names or ()))]
    numbered = (seats, [f"agent_{seat}" for seat in seats])
    stored = list(stored or seats)
    names = names or seats
    is_renamed = set(stored).isdisjoint(names) and (stored in numbered or names in numbered)
    if stored != names and not is_renamed:
        raise InputError(
            f"This state is of the agents {listing(stored)}, and here they are {listing(names)}: "
            "pass agents= with those of the earlier run, in their order."
        )


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """Convert any error from reading a damaged state into an `InputError` with advice."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, OverflowError, AttributeError) as error:
        raise InputError(
            f"This state is damaged ({type(error).__name__}: {error}): pass a state_dict() as it "
            "was saved."
        ) from None


def stored_games(matches: Matches) -> list[State]:
    """Return the stored form of each game."""
    games = []
    rows = zip(matches.running.tolist(), matches.reported.tolist(), strict=True)
    for game, (running, reported) in enumerate(rows):
        state: State = {
            "running": _stored_match(matches, running),
            "finished": None if reported == running else _stored_match(matches, reported),
            "holders": np.flatnonzero(matches.holders[game]).tolist(),
        }
        if matches.service:
            state["carried_reward"] = _none_if_unknown(matches.carried.item(game))
        games.append(state)
    return games


def load_games(games: Sequence[State], matches: Matches, has_rewards: bool) -> None:
    """Load stored games into empty counts."""
    has_two_rows = len(matches.games) > len(games)
    for game, (row, state) in enumerate(zip(matches.running.tolist(), games, strict=True)):
        if has_two_rows and state["finished"] is not None:
            matches.running[game] = matches.reported[game] = row + 1
            _load_match(state["finished"], matches, game, has_rewards)
            matches.running[game] = row
        _load_match(state["running"], matches, game, has_rewards)
        matches.holders[game] = False
        matches.holders[game, _integers(state["holders"])] = True
        matches.carried[game] = state.get("carried_reward", 0.0)  # None is NaN
    _check_counts(matches)


def _known(totals: Floats) -> list[float] | None:
    return None if np.isnan(totals).any() else totals.tolist()


def _stored_match(matches: Matches, row: int) -> State:
    """Return the stored form of the match in one row."""
    whole = row, records.WHOLE
    latest, handovers = matches.last_races(row, matches.kept)
    state = {
        "counts": {name: _plain(matches.games[name][whole]) for name in GAME_KEYS},
        "agent_counts": {name: _plain(matches.agents[name][whole]) for name in AGENT_KEYS},
        "sizes": matches.sizes[whole].tolist(),
        "pay": _known(matches.returns[row]),
        "latest": {
            "sizes": latest.sizes.tolist(),
            "arrivals": latest.agents.tolist(),
            "handovers": np.flatnonzero(handovers).tolist(),
        },
    }
    if matches.held is not None:
        state["held"] = _known(matches.held[row])
    if matches.service:
        state["service"] = _stored_service(matches.service, row)
    return state


def _load_match(state: State, matches: Matches, game: int, has_rewards: bool) -> None:
    """Load a stored match into the empty row of a game's running match."""
    n = matches.rules.n_agents
    row = matches.running[game]
    races = _integers(state["counts"]["races"], ())
    sizes = _integers(state["sizes"], (n + 1,))
    latest, handovers = _latest_races(state, n)
    if not min(races, n) <= len(handovers) <= min(races, matches.kept) or sizes.sum() != races:
        raise ValueError("its numbers of races differ")
    if len(handovers) < min(races, matches.kept) and not matches.slides:
        matches.start_sliding()  # only then is it known how many races the window holds
    matches.number_from(row, races - len(handovers))
    matches.add(StepBatch.of_races(latest, handovers), slice(game, game + 1), is_logged=True)

    whole = row, records.WHOLE
    matches.sizes[whole] = sizes
    for name in GAME_KEYS:
        _restore(matches.games[name], whole, state["counts"][name])
    for name in AGENT_KEYS:
        _restore(matches.agents[name], whole, state["agent_counts"][name])
    matches.returns[row] = _totals(state["pay"], n)
    if matches.held is not None:
        # Version 1 has the steps won only where there were no rewards, and as the returns.
        matches.held[row] = _totals(state.get("held", None if has_rewards else state["pay"]), n)
    if matches.service and matches.service_rules:
        _load_service(state["service"], matches.service, row, matches.service_rules)


def _totals(stored: list[float] | None, n_agents: int) -> Floats:
    return np.full(n_agents, np.nan) if stored is None else np.reshape(stored, n_agents)


def _check_counts(matches: Matches) -> None:
    """Check that loaded counts are consistent, because version 1 states have no checksum."""
    counts = matches.counts(np.arange(len(matches.games)))
    has_all_wins = (counts.wins.sum(axis=0) == counts.sizes[1]).all()
    if (counts.last_race != counts.races).any() or not has_all_wins:
        raise ValueError("its counts do not add up")
    if (abs(score_values(counts, (*HEADLINE, *ALT_KEYS)) - 0.5) > 0.5 + 1e-6).any():
        raise ValueError("a score is out of range")


def _latest_races(state: State, n: int) -> tuple[Races, Any]:
    """Validate and return the latest races of a stored match, and their handover flags."""
    sizes = _integers(state["latest"]["sizes"])
    arrivals = _integers(state["latest"]["arrivals"], (int(sizes.sum()),))
    races = Races(sizes.astype(np.uint32), arrivals.astype(np.uint32))
    distinct = np.unique(races.race_of_arrival() * n + arrivals)
    if arrivals.max(initial=0) >= n or len(distinct) < len(arrivals):
        raise ValueError("a race names an agent twice, or an unknown one")
    handovers = np.zeros(len(sizes), np.uint32)
    handovers[_integers(state["latest"]["handovers"])] = 1
    return races, handovers


def _plain(count: Any) -> Any:
    """Convert a count to plain integers. An exact sum becomes its whole part and its fraction."""
    if count.dtype.names:
        return np.stack(parts_of(count), axis=-1).tolist()
    return count.tolist()


def _restore(counts: Any, place: tuple[int, int], stored: Any) -> None:
    shape = counts[place].shape
    if counts.dtype.names:
        pairs = _integers(stored, (*shape, 2))
        counts["coarse"][place], counts["fine"][place] = of_parts(pairs[..., 0], pairs[..., 1])
    else:
        counts[place] = _integers(stored, shape)


def _integers(stored: Any, shape: tuple[int, ...] | None = None) -> Any:
    numbers = np.array(stored)
    if numbers.size and (numbers.dtype.kind != "i" or numbers.min() < 0):
        raise ValueError("a count is no whole number")
    if numbers.shape != (shape if shape is not None else (numbers.size,)):
        raise ValueError("a list has the wrong length")
    return numbers.astype(np.int64)


def _stored_service(counts: ServiceCounts, row: int) -> State:
    """Return the stored form of one match's service counts."""
    totals = _by_name(counts.games[row], SERVICE_GAME_KEYS)
    window = counts.window_of(row)
    rewards = np.asarray(window.totals, _FLOAT)
    state = {
        "counts": {name: _none_if_unknown(total) for name, total in totals.items()},
        "agent_counts": _by_name(counts.agents[row], SERVICE_AGENT_KEYS),
        "turn_counts": _by_name(counts.turns[row], SERVICE_TURN_KEYS),
        "starts": counts.starts[row].tolist(),
        "latest": pack(window, counts.agents.shape[1]).tobytes().hex(),
        "latest_rewards": "" if np.isnan(rewards).all() else rewards.tobytes().hex(),
    }
    if window.amounts is not None:
        wins = window.amounts[window.table(counts.agents.shape[1])]
        state["amount_counts"] = _by_name(counts.amounts[row], SERVICE_AMOUNT_KEYS)
        state["latest_amounts"] = wins.astype(_FLOAT).tobytes().hex()
    return state


def _load_service(state: State, counts: ServiceCounts, row: int, rules: ServiceRules) -> None:
    """Load the stored service counts of one match into a row."""
    n = len(rules.weights)
    packed = np.frombuffer(bytes.fromhex(state["latest"]), np.uint8).reshape(-1, n)
    rewards = np.full(len(packed), np.nan)
    if state.get("latest_rewards"):
        rewards[:] = np.frombuffer(bytes.fromhex(state["latest_rewards"]), _FLOAT)
    if "starts" not in state:
        state = _upgraded(state, unpack(packed, rewards), rules)
    _restore_service(counts.games, row, state["counts"], SERVICE_GAME_KEYS)
    _restore_service(counts.agents, row, state["agent_counts"], SERVICE_AGENT_KEYS)
    _restore_service(counts.turns, row, state["turn_counts"], SERVICE_TURN_KEYS)
    counts.starts[row] = state["starts"]
    total = state["counts"]["steps"]
    places = np.arange(total - len(packed), total) % counts.latest.shape[1]
    if len(packed) < min(total, counts.latest.shape[1]):  # it was saved with a shorter window
        counts.latest[row] = 0
    counts.latest[row, places] = packed
    counts.latest_rewards[row, places] = rewards
    if rules.has_amounts:
        _restore_service(counts.amounts, row, state["amount_counts"], SERVICE_AMOUNT_KEYS)
        wins = np.frombuffer(bytes.fromhex(state["latest_amounts"]), _FLOAT)
        counts.latest_amounts[row, places] = Races.of_table(packed & WON > 0).spread(wins, n)


def _upgraded(state: State, steps: StepBatch, rules: ServiceRules) -> State:
    """Complete the counts of a state of version 2, as far as the steps in its window allow."""
    window = ServiceCounts.of_chunks([steps], rules)
    earlier_steps = state["counts"]["steps"] - len(steps.kinds)
    totals = {**state["counts"], "reward": None if len(steps.kinds) else 0.0}
    if rules.starts_kept != 1:  # version 2 counted its contests as if the weights were equal
        totals |= {name: window.games[name].item() for name in ("in_turn", "out_of_turn")}
        if earlier_steps:  # their contests are lost
            totals |= {"in_turn": None, "out_of_turn": None}
    starts = np.where(window.starts[0] > 0, window.starts[0] + earlier_steps, 0)
    starts[:, :1] = np.array(state["agent_counts"]["last_turn"])[:, None]
    return {
        **state,
        "counts": totals,
        "starts": starts,
        "turn_counts": _by_name(window.turns[0], SERVICE_TURN_KEYS),
    }


def _by_name(counts: Records, keys: Sequence[str]) -> State:
    return {name: counts[name].tolist() for name in keys}


def _restore_service(counts: Records, row: int, stored: State, keys: Sequence[str]) -> None:
    for name in keys:
        counts[name][row] = math.nan if stored[name] is None else stored[name]


def _none_if_unknown(total: float) -> float | None:
    return total if math.isfinite(total) else None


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
    check_version("This state", state.get("version"), like.version)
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
        for states, names in [(queues.games, _GAME_KEYS), (queues.agents, _AGENT_KEYS)]:
            for name in fields.keys() & names:  # version 1 of TakeTurns lacks the stalls
                states[name] = fields[name]
        queues.shown[:] = fields.get("shown", 0)
    return queues
