"""The stored form of a tracker's counts; docs/formats.md describes it.

A match is the whole match's counts by name, and its latest races. The window and the notes follow
from those races, so they are counted again on loading.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Floats, InputError
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.storage import exact, records
from honeyjar_env.metrics.storage.matches import Matches

FORMAT = "honeyjar-state"
VERSION = 1
State = dict[str, Any]


def new_state(options: State, has_rewards: bool | None, games: list[State]) -> State:
    return {
        "format": FORMAT,
        "version": VERSION,
        "options": options,
        "has_rewards": has_rewards,
        "games": games,
    }


def games_in(state: Mapping[str, Any], options: State) -> list[State]:
    """The games of a state, if it is one that a tracker with these options can load."""
    if not isinstance(state, Mapping) or state.get("format") != FORMAT:
        raise InputError("This is no state of a tracker or a monitor: pass its state_dict().")
    if state.get("version") != VERSION:
        raise InputError(
            f"This state has format version {state.get('version')!r}, and this release reads "
            f"version {VERSION}: upgrade honeyjar-env."
        )
    with reading():
        check_options(state["options"], options)
        games = list(state["games"])
        if len(games) != options["n_games"]:
            raise ValueError("games are missing")
    return games


def joined(states: Sequence[State]) -> State:
    """One state for several trackers of one game."""
    games = [game for state in states for game in state["games"]]
    options = states[0]["options"] | {"n_games": len(games)}
    return states[0] | {"options": options, "games": games}


def split(state: Mapping[str, Any], n_games: int) -> list[State]:
    """A state for each game."""
    games = games_in(state, {"n_games": n_games})
    options = {**state["options"], "n_games": 1}
    return [{**state, "options": options, "games": [game]} for game in games]


def in_turn(steps: Sequence[Callable[[], None]]) -> Callable[[], None]:
    """Loading has two stages, so that nothing changes until every part has been checked."""

    def load() -> None:
        for step in steps:
            step()

    return load


def check_options(stored: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if stored[name] != value:
            raise InputError(
                f"This state was saved with {name}={stored[name]!r}, and here it is {value!r}: "
                "use the options of the earlier run."
            )


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """Turns whatever a damaged state raises into advice."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, OverflowError, AttributeError) as error:
        raise InputError(
            f"This state is damaged ({type(error).__name__}: {error}): pass a state_dict() as it "
            "was saved."
        ) from None


def match_state(matches: Matches, row: int, pay: Floats) -> State:
    whole = row, records.WHOLE
    latest, handovers = matches.last_races(row, matches.kept)
    return {
        "counts": {name: _plain(matches.games[name][whole]) for name in records.GAME_COUNTS},
        "agent_counts": {
            name: _plain(matches.agents[name][whole]) for name in records.AGENT_COUNTS
        },
        "sizes": matches.sizes[whole].tolist(),
        "pay": None if np.isnan(pay).any() else pay.tolist(),
        "latest": {
            "sizes": latest.sizes.tolist(),
            "arrivals": latest.agents.tolist(),
            "handovers": np.flatnonzero(handovers).tolist(),
        },
    }


def load_match(state: State, matches: Matches, row: int) -> Floats:
    """Fill an empty row, and return the agents' pay."""
    n = matches.rules.n_agents
    races = state["counts"]["races"]
    latest, handovers = latest_in(state, n)
    sizes = _integers(state["sizes"], (n + 1,))
    if len(latest.sizes) != min(races, matches.kept) or sizes.sum() != races:
        raise ValueError("its numbers of races differ")
    matches.clear(row, races - len(latest.sizes))
    matches.add(np.full(len(latest.sizes), row, np.uint32), latest, handovers)

    whole = row, records.WHOLE
    matches.sizes[whole] = sizes
    for name in records.GAME_COUNTS:
        _restore(matches.games[name], whole, state["counts"][name])
    for name in records.AGENT_COUNTS:
        _restore(matches.agents[name], whole, state["agent_counts"][name])
    if (
        matches.games["last_race"][whole] != races
        or matches.agents["wins"][whole].sum() != sizes[1]
    ):
        raise ValueError("its counts do not add up")
    if state["pay"] is None:
        return np.full(n, np.nan)
    return np.array(state["pay"], np.float64).reshape(n)


def latest_in(state: State, n: int) -> tuple[Races, Any]:
    """The latest races of a stored match, checked, and for each whether it was a handover."""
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
    """Integers. An exact sum is a pair: its whole part, and its fraction in units of 2⁻⁶²."""
    if count.dtype.names:
        return np.stack(exact.parts_of(count), axis=-1).tolist()
    return count.tolist()


def _restore(counts: Any, place: tuple[int, int], stored: Any) -> None:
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
