"""The stored form of a tracker's counts, which docs/formats.md describes.

A match is stored as its counts by name, and its latest races. The window's counts follow from those
races, so they are computed again on loading.
"""

import contextlib
import hashlib
import json
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Floats, check_stored_options
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.metrics.families import score_values
from honeyjar_env.metrics.races import Indices, Races
from honeyjar_env.metrics.scores import ALT_KEYS, HEADLINE
from honeyjar_env.metrics.storage import exact, records
from honeyjar_env.metrics.storage.matches import Matches
from honeyjar_env.tracking.batch import Bookkeeping

FORMAT = "honeyjar-state"
VERSION = 3  # a state without a capacity stays at version 2, which earlier releases can load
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
_SUMMED = ("format", "version", "options", "agents", "has_rewards", "games")


def new_state(
    options: State, has_rewards: bool | None, games: list[State], agents: Sequence[Hashable] = ()
) -> State:
    """Assemble a `state_dict` from its parts, and add its checksum."""
    state = {
        "format": FORMAT,
        "version": 2 if options.get("capacity") is None else VERSION,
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
    if state.get("version") not in range(1, VERSION + 1):
        raise InputError(
            f"This state has format version {state.get('version')!r}, and this release reads "
            f"version {VERSION}: upgrade honeyjar-env."
        )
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


def stored_games(matches: Matches, bookkeeping: Bookkeeping) -> list[State]:
    """Return the stored form of each game."""

    def stored(row: int) -> State:
        state = match_state(matches, row, bookkeeping.returns[row])
        if bookkeeping.held is not None:
            state["held"] = _known(bookkeeping.held[row])

        return state

    rows = zip(
        bookkeeping.running.tolist(),
        bookkeeping.reported.tolist(),
        bookkeeping.holders,
        strict=True,
    )
    return [
        {
            "running": stored(running),
            "finished": None if reported == running else stored(reported),
            "holders": np.flatnonzero(holders).tolist(),
        }
        for running, reported, holders in rows
    ]


def load_games(
    games: Sequence[State], matches: Matches, bookkeeping: Bookkeeping, has_rewards: bool
) -> None:
    """Load stored games into empty counts and bookkeeping."""
    has_two_rows = len(bookkeeping.returns) > len(games)
    stored = {}
    for game, (row, state) in enumerate(zip(bookkeeping.running.tolist(), games, strict=True)):
        stored[row] = state["running"]
        if has_two_rows and state["finished"] is not None:
            stored[row + 1] = state["finished"]
            bookkeeping.reported[game] = row + 1
        bookkeeping.holders[game, _integers(state["holders"])] = True
    bookkeeping.returns[list(stored)] = load_matches(stored, matches)
    for row, state in stored.items():
        if bookkeeping.held is not None:
            # Version 1 has the steps won only where there were no rewards, and as the returns.
            held = state.get("held", None if has_rewards else state["pay"])
            bookkeeping.held[row] = np.nan if held is None else held


def _known(totals: Floats) -> list[float] | None:
    return None if np.isnan(totals).any() else totals.tolist()


def match_state(matches: Matches, row: int, returns: Floats) -> State:
    """Return the stored form of the match in one row."""
    whole = row, records.WHOLE
    latest, handovers = matches.last_races(row, matches.kept)
    return {
        "counts": {name: _plain(matches.games[name][whole]) for name in GAME_KEYS},
        "agent_counts": {name: _plain(matches.agents[name][whole]) for name in AGENT_KEYS},
        "sizes": matches.sizes[whole].tolist(),
        "pay": _known(returns),
        "latest": {
            "sizes": latest.sizes.tolist(),
            "arrivals": latest.agents.tolist(),
            "handovers": np.flatnonzero(handovers).tolist(),
        },
    }


def load_matches(stored: Mapping[int, State], matches: Matches) -> Floats:
    """Load stored matches into empty rows, and return the agents' returns in each."""
    n = matches.rules.n_agents
    rows = np.array(list(stored), np.uint32)
    races = _integers([state["counts"]["races"] for state in stored.values()])
    latest, handovers = zip(*(latest_in(state, n) for state in stored.values()), strict=True)
    lengths = np.array(list(map(len, handovers)))
    sizes = _integers([state["sizes"] for state in stored.values()], (len(rows), n + 1))
    if (lengths != np.minimum(races, matches.kept)).any() or (sizes.sum(axis=1) != races).any():
        raise ValueError("its numbers of races differ")
    matches.clear(rows, races - lengths)
    matches.add(rows.repeat(lengths), Races.joined(latest), np.concatenate(handovers))

    whole = rows, records.WHOLE
    matches.sizes[whole] = sizes
    for name in GAME_KEYS:
        _restore(matches.games[name], whole, [state["counts"][name] for state in stored.values()])
    for name in AGENT_KEYS:
        counts = [state["agent_counts"][name] for state in stored.values()]
        _restore(matches.agents[name], whole, counts)
    _check_counts(matches, rows)
    unknown = [np.nan] * n
    returns = [unknown if state["pay"] is None else state["pay"] for state in stored.values()]
    return np.array(returns, np.float64).reshape(len(rows), n)


def _check_counts(matches: Matches, rows: Indices) -> None:
    """Check that loaded counts are consistent, because version 1 states have no checksum."""
    counts = matches.counts(rows)
    if (counts.last_race != counts.races).any() or (
        counts.wins.sum(axis=0) != counts.sizes[1]
    ).any():
        raise ValueError("its counts do not add up")
    if (abs(score_values(counts, (*HEADLINE, *ALT_KEYS)) - 0.5) > 0.5 + 1e-6).any():
        raise ValueError("a score is out of range")


def latest_in(state: State, n: int) -> tuple[Races, Any]:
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
        return np.stack(exact.parts_of(count), axis=-1).tolist()
    return count.tolist()


def _restore(counts: Any, place: tuple[Indices, int], stored: Any) -> None:
    shape = counts[place].shape
    if counts.dtype.names:
        pairs = _integers(stored, (*shape, 2))
        counts["coarse"][place], counts["fine"][place] = exact.of_parts(
            pairs[..., 0], pairs[..., 1]
        )
    else:
        counts[place] = _integers(stored, shape)


def _integers(stored: Any, shape: tuple[int, ...] | None = None) -> Any:
    numbers = np.array(stored)
    if numbers.size and (numbers.dtype.kind != "i" or numbers.min() < 0):
        raise ValueError("a count is no whole number")
    if numbers.shape != (shape if shape is not None else (numbers.size,)):
        raise ValueError("a list has the wrong length")
    return numbers.astype(np.int64)
