"""`score`, and the ways in which its races may be written."""

import math
import numbers
import re
import string
from collections.abc import Collection, Container, Hashable, Iterable, Mapping, Sequence, Set
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Weights, by_label, check_int
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.metrics.races import Chunk, Races, table_chunks
from honeyjar_env.metrics.scorer import MAX_AGENTS, Scorer, Shares, are_observed
from honeyjar_env.metrics.scores import Scores

Agent = int | np.integer[Any] | str | tuple[Hashable, ...] | Enum  # a seat from 0, or a name
Race = Agent | Iterable[Agent] | None  # who arrived
Outcomes = str | NDArray[Any] | Iterable[Race]
MASKS_NEED_BOOLEANS = "Integers name agents, so a mask needs booleans, such as [True, False]."
_RACE = re.compile(r"\{([^{}]*)\}|([^\s,])")


def score(
    outcomes: Outcomes,
    n_agents: int | None = None,
    payoff: str = "ilf",
    weights: Shares = None,
    alpha: float = 1.0,
    beta: float = 1.0,
) -> Scores:
    """Compute every score of a series of races.

    Args:
        outcomes: a string, with a letter for a solo win and braces for a tie or an empty race; a
            (races, n) array of 0 and 1; or a sequence whose items are an agent, a collection of
            agents, or None. Integers are seats from 0. Other labels are names, in sorted order.
        n_agents: how many play, up to a million. Pass it if some of them never win.
        payoff: the rule behind `efficiency` and the reward scores, as in `parallel_env`.
        weights: each agent's target share of the wins; by default equal. `"observed"` takes each
            agent's actual part of the solo wins, and so scores the order alone.
        alpha: the weight of `rs` in `rp`.
        beta: the weight of `wpe` in `rp`.

    Returns:
        The scores, with NaN for one that is not defined yet.

    Raises:
        InputError: if an option is out of range, or nested lists read both as flags and as ties.
            Then pass an array for flags, or sets for ties.

    Examples:
        >>> round(score("AA{BC}AA{BC}").calt, 2)
        0.47
        >>> score([0, 1, (0, 1), None]).solo_rate
        0.5
    """
    options = {"payoff": payoff, "alpha": alpha, "beta": beta}
    scorer, chunks = scorer_and_races(outcomes, n_agents, weights, **options)
    return scorer.score(chunks)


def scorer_and_races(
    outcomes: Any, n_agents: int | None, weights: Any, **options: Any
) -> tuple[Scorer, Iterable[Chunk]]:
    """Turn the arguments of `score` into a `Scorer` and chunks of races."""
    fixed = None if are_observed(weights) else by_label(weights)
    agents, chunks = parse_outcomes(outcomes, n_agents, fixed)
    scorer = Scorer(agents, weights=fixed, **options)
    if are_observed(weights):
        scorer = scorer.observing(chunks := list(chunks))
    return scorer, chunks


def parse_outcomes(
    outcomes: Any, n_agents: int | None = None, weights: Weights = None
) -> tuple[Sequence[Hashable], Iterable[Chunk]]:
    """Parse any accepted form of outcomes into the agents and chunks of races."""
    if n_agents is not None:
        n_agents = check_int("n_agents", n_agents, 2, MAX_AGENTS)
    if isinstance(outcomes, str):
        races = parse_sequence(outcomes)
    elif hasattr(outcomes, "columns"):
        raise InputError("For a data frame use honeyjar_env.read_log(frame).scores().")
    elif getattr(outcomes, "ndim", 1) != 1:
        table = _checked_table(np.asarray(outcomes), n_agents)
        return range(table.shape[1]), table_chunks(table)
    elif isinstance(outcomes, Mapping | Set | bytes) or not isinstance(outcomes, Iterable):
        raise InputError(
            f"outcomes must be a string, an array or a sequence of races in order; got "
            f"{type(outcomes).__name__}. For a file use honeyjar_env.read_log(path).scores()."
        )
    else:
        items = outcomes.tolist() if hasattr(outcomes, "tolist") else list(outcomes)
        if is_table(items):
            return parse_outcomes(np.array(items), n_agents)
        races = [members(item) for item in items]
    agents = _all_agents({agent for race in races for agent in race}, n_agents, weights)
    if not isinstance(agents, range):
        seats = {agent: seat for seat, agent in enumerate(agents)}
        races = [[seats[agent] for agent in race] for race in races]
    return agents, [Races.of_lists(races)]


def parse_sequence(text: str) -> list[Sequence[Any]]:
    """Parse a string such as `AB{AB}{}` into races, ignoring spaces and commas."""
    races = []
    for found in _RACE.finditer(text):
        letters = re.sub(r"[\s,]", "", found[2] or found[1])
        if letters and not letters.isalnum():
            raise InputError(
                f"Cannot read {found[0]!r} at character {found.start() + 1} of the sequence. Write "
                "a letter for each solo win, {AB} for a tie and {} for an empty race."
            )
        races.append(members(tuple(letters)))
    return races


def members(race: Any, names: Container[Any] = ()) -> Sequence[Any]:
    """Return the agents in a race that is given as one agent, a collection of agents, or None.

    A tuple among `names` is one agent.
    """
    may_be_a_name = isinstance(race, tuple) and all(isinstance(part, Hashable) for part in race)
    if may_be_a_name and race in names:
        return (race,)
    if hasattr(race, "tolist"):
        race = race.tolist()
    if race is None or (isinstance(race, float) and math.isnan(race)):
        return ()
    single = isinstance(race, str) or not isinstance(race, Iterable)
    agents = (race,) if single else tuple(race)
    for agent in agents:
        if isinstance(agent, bool | np.bool_ | None) or not isinstance(agent, Hashable):
            raise InputError(f"{race!r} is no race: name the agents that arrived, as in (0, 2).")
    if isinstance(race, Mapping) or len(set(agents)) < len(agents):
        hint = f" {MASKS_NEED_BOOLEANS}" if set(agents) <= {0, 1} else ""
        raise InputError(
            f"The race {race!r} must name each of its arrivals once, as in (0, 2).{hint}"
        )
    return agents


def flagged_agents(race: Any) -> Any:
    """Convert a boolean for each named agent to the set of those with True. Keep any other race."""
    flags = by_label(race)
    if isinstance(flags, dict) and as_mask(list(flags.values())):
        return {agent for agent, flag in flags.items() if flag}
    return race


def as_mask(race: Any) -> Sequence[bool] | None:
    """Return a race as a list of booleans if it is given as one, and None otherwise."""
    flags = race.tolist() if hasattr(race, "tolist") else race
    if not (isinstance(flags, list | tuple) and flags):
        return None
    return flags if all(isinstance(flag, bool | np.bool_) for flag in flags) else None


def is_table(items: list[Any]) -> bool:
    """Return whether nested lists are rows of flags, and refuse them if they are ambiguous."""
    if not items or not all(isinstance(row, list | tuple | np.ndarray) for row in items):
        return False
    if any(np.ndim(row) == 0 for row in items if isinstance(row, np.ndarray)):
        return False
    width = len(items[0])
    if width < 2 or any(len(row) != width for row in items):
        return False
    if not all(isinstance(c, numbers.Real | np.bool_) and c in (0, 1) for r in items for c in r):
        return False
    flags = isinstance(items[0][0], bool | np.bool_)
    if not flags and all(len(set(row)) == width for row in items):
        raise InputError(
            "These rows are ambiguous: they read both as 0/1 flags and as ties of agents 0 and 1. "
            "Pass np.array(rows) for flags, or sets such as {0, 1} for ties."
        )
    return True


def _checked_table(table: Any, n_agents: int | None) -> Bools:
    if table.ndim != 2 or table.shape[1] < 2 or n_agents not in (None, table.shape[1]):
        raise InputError(
            f"A table of outcomes needs the shape (races, {n_agents or 'n_agents >= 2'}); got "
            f"{table.shape}. Pass a list of winners as a flat array."
        )
    if table.dtype != np.bool_ and not ((table == 0) | (table == 1)).all():
        raise InputError("A table of outcomes may hold only 0 and 1: mark each arrival with 1.")
    return np.asarray(table, np.bool_)


def _all_agents(
    arrivers: Collection[Any], n_agents: int | None, weights: Weights
) -> Sequence[Hashable]:
    """Return all the agents who play, including those who never arrive."""
    if isinstance(weights, Mapping):
        if not set(arrivers) <= set(weights) or n_agents not in (None, len(weights)):
            raise InputError(f"weights must name every agent, among them {listing(arrivers)}.")
        return list(weights)
    if n_agents is None and weights is not None and np.size(weights) > max(len(arrivers), 1):
        n_agents = int(np.size(weights))
    if all(isinstance(agent, numbers.Real) for agent in arrivers):
        return _seats(arrivers, n_agents)
    names = sorted(arrivers, key=natural_order)
    n_agents = n_agents or at_least_two(len(names))
    if len(names) > n_agents:
        raise InputError(f"n_agents is {n_agents}, but {len(names)} arrive: {listing(names)}.")
    for usual in (string.ascii_uppercase[:n_agents], [f"agent_{i}" for i in range(n_agents)]):
        if len(usual) == n_agents and set(names) <= set(usual):
            return list(usual)
    return with_unnamed(names, n_agents)


def _seats(arrivers: Collection[Any], n_agents: int | None) -> range:
    limit = n_agents or MAX_AGENTS
    for seat in arrivers:
        if not (0 <= seat < limit and seat == int(seat)):
            raise InputError(
                f"Agent {seat!r} is not a seat from 0 to {limit - 1:,}. Count seats from 0, use "
                "None for an empty race, or pass names as strings."
            )
    if n_agents is None and arrivers and 0 not in arrivers and max(arrivers) > 1:
        raise InputError(
            "Agent 0 never arrives, so these seats may be counted from 1. If they are, subtract 1 "
            "from each. If agent 0 plays, pass n_agents."
        )
    return range(n_agents or at_least_two(int(max(arrivers, default=-1)) + 1))


def at_least_two(count: int) -> int:
    if count < 2:
        raise InputError(
            "Fewer than two agents appear in these races: say how many played with n_agents "
            "(--agents on the command line)."
        )
    return count


def with_unnamed(names: Sequence[Any], n_agents: int) -> list[Any]:
    """Extend `names` to `n_agents` entries with placeholder names."""
    return [*names, *(f"(unnamed {i + 1})" for i in range(n_agents - len(names)))]


def natural_order(name: object) -> list[Any]:
    """Return a sort key that puts agent_2 before agent_10."""
    parts = re.split(r"([0-9]{1,30})", str(name))
    return [(int(part), part) if i % 2 else part for i, part in enumerate(parts)]
