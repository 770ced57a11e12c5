"""The `queue` and `wait` rules, and what each seat sees of them.

They run on lists in the scalar envs, and compiled on arrays.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.errors import InputError
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Observation, state_bounds, view_indices
from honeyjar_env.metrics.cadence import exact_cycles, ideal_cycles
from honeyjar_env.shaping.settings import Shaping

MAX_WAIT = 65_535
ECHOES = 6
NO_RACE, I_WON, I_TIED, ANOTHER_WON, OTHERS_TIED, WAS_EMPTY = range(ECHOES)
PerAgent = Any  # a list or an array
_ECHO_BLOCKS = 1 + ECHOES


class Turns(NamedTuple):
    """The state of `queue` or `wait` shaping. Rows hold one number per agent, unless noted."""

    queue: bool  # else each agent has only its own wait
    fine: float
    forfeit: bool
    ties_restart: bool
    ties_pay: bool
    cycles: PerAgent  # 1 / share
    limits: PerAgent  # the highest place
    places: PerAgent  # ranks in the queue, or waits
    clocks: PerAgent  # when each one's turn comes, or the head start that it has saved up
    first_places: PerAgent
    first_clocks: PerAgent
    echoes: PerAgent  # (n * n,): how the last n races ended for each agent; empty without that view
    oldest: PerAgent  # (1,): where in `echoes` the race of n races ago starts


CHANGING_TURNS = ("places", "clocks", "echoes", "oldest")


def new_turns(shaping: Shaping, shares: Floats, r_high: float) -> Turns:
    n = len(shares)
    cycles = exact_cycles(shares)
    if shaping.kind == "queue":
        clocks = (np.arange(n) + 0.5) / n * cycles
        limits = np.full(n, n - 1)
        places = np.argsort(np.argsort(clocks, kind="stable"))
    else:
        limits = ideal_cycles(shares)[1].astype(np.int64) - 1
        if limits.max() > MAX_WAIT:
            raise InputError(f"Under wait shaping each weight must be at least 1/{MAX_WAIT}.")
        clocks = np.zeros(n)
        places = limits.copy()  # nobody is early in its first race
    return Turns(
        queue=shaping.kind == "queue",
        fine=shaping.fine * r_high if shaping.rewards else 0.0,
        forfeit=shaping.forfeit and shaping.rewards,
        ties_restart=shaping.restart == "arrival",
        ties_pay=shaping.kind == "queue" or not shaping.rewards,
        cycles=cycles,
        limits=limits,
        places=places.copy(),
        clocks=clocks.copy(),
        first_places=places,
        first_clocks=clocks,
        echoes=np.full(n * n if shaping.view == "echo" else 0, NO_RACE, np.int8),
        oldest=np.zeros(1, np.int64),
    )


def turns_of(t: Turns, game: int) -> Turns:
    """Select one game from a `Turns` whose changing rows have a game axis."""
    return Turns(
        t.queue, t.fine, t.forfeit, t.ties_restart, t.ties_pay, t.cycles, t.limits, t.places[game],
        t.clocks[game], t.first_places, t.first_clocks, t.echoes[game], t.oldest[game],
    )  # fmt: skip


def restart_turns(t: Turns) -> None:
    """Start a new match."""
    for agent in range(len(t.places)):
        t.places[agent] = t.first_places[agent]
        t.clocks[agent] = t.first_clocks[agent]
    for entry in range(len(t.echoes)):
        t.echoes[entry] = NO_RACE


def shape_turns(t: Turns, arrived: PerAgent, count: int, kept: PerAgent, added: PerAgent) -> None:
    """Record a race, and set `kept` and `added`, which shape each agent's reward."""
    queue = t.queue
    places = t.places
    winner = 0
    usual = 1.0 if count <= 1 or t.ties_pay else 0.0
    for agent in range(len(arrived)):
        kept[agent] = usual
        added[agent] = 0.0
        if arrived[agent]:
            winner = agent
            if places[agent] != (0 if queue else t.limits[agent]):
                kept[agent] = 0.0 if t.forfeit else usual
                added[agent] -= t.fine
    if not queue:
        _advance_waits(t, arrived, count)
    elif count == 1:
        _rejoin(t, winner)


def echo_of(t: Turns, agent: int) -> int:
    """Return how the race n races ago ended for the agent."""
    return int(t.echoes[t.oldest[0] + agent])


def is_rested(t: Turns, agent: int) -> int:
    """Return 1 if the agent has waited a full cycle, and 0 otherwise."""
    return int(t.places[agent] == t.limits[agent])


def _rejoin(t: Turns, winner: int) -> None:
    """Move the winner to one cycle behind the front, which is the back with equal shares."""
    places = t.places
    clocks = t.clocks
    cycle = t.cycles[winner]
    front = clocks[winner]
    left = places[winner]
    place = 0
    for clock in clocks:
        if clock < front:
            front = clock
    for agent in range(len(places)):
        clocks[agent] -= front
        if agent != winner:
            behind = clocks[agent] > cycle + 1e-6
            if places[agent] > left:
                places[agent] -= 1
            if behind:
                places[agent] += 1
            else:
                place += 1
    places[winner] = place
    clocks[winner] = cycle


def _advance_waits(t: Turns, arrived: PerAgent, count: int) -> None:
    n = len(arrived)
    places = t.places
    limits = t.limits
    for agent in range(n):
        if arrived[agent] and (count == 1 or t.ties_restart):
            _restart_wait(t, agent)
        elif places[agent] < limits[agent]:
            places[agent] += 1
    if len(t.echoes):
        mine = I_WON if count == 1 else I_TIED
        theirs = WAS_EMPTY if count == 0 else ANOTHER_WON if count == 1 else OTHERS_TIED
        start = t.oldest[0]
        for agent in range(n):
            t.echoes[start + agent] = mine if arrived[agent] else theirs
        t.oldest[0] = (start + n) % (n * n)


def _restart_wait(t: Turns, agent: int) -> None:
    """Restart an agent's wait, sometimes from 1 so that a fractional cycle holds on average."""
    t.clocks[agent] += t.limits[agent] + 1 - t.cycles[agent]
    t.places[agent] = int(t.clocks[agent] + 1e-6)
    t.clocks[agent] -= t.places[agent]


class Views(NamedTuple):
    """The bounds of the state, and the entries of it that each seat observes.

    The state consists of blocks of n: the positions, any flags, any places, and seven blocks for
    any echo.
    """

    high: Observation  # (state size,): the highest value of each entry
    seen: NDArray[np.intp]  # (n, observation size): the entries that each seat sees

    @classmethod
    def of(cls, game: GameConfig, shaping: Shaping | None, turns: Turns | None) -> "Views":
        high = state_bounds(game)
        n = game.n_agents
        if shaping is None or turns is None:
            return cls(high, view_indices(game))
        blocks = [max(turns.limits)]
        if shaping.view == "echo":
            blocks += [1] * _ECHO_BLOCKS
        seats = np.arange(n)[:, None]
        added_entries = len(high) + n * np.arange(len(blocks)) + seats
        seen = [view_indices(game) if shaping.view == "all" else seats]
        seen.append(added_entries[:, 1:] if shaping.view == "echo" else added_entries)
        return cls(np.append(high, np.repeat(blocks, n)).astype(np.float32), np.hstack(seen))


def shown_size(t: Turns) -> int:
    n = len(t.places)
    return n + n * _ECHO_BLOCKS if len(t.echoes) else n


def show_turns(t: Turns, shown: PerAgent) -> None:
    """Write the blocks that follow the positions and flags."""
    n = len(t.places)
    for agent in range(n):
        shown[agent] = t.places[agent]
    if len(t.echoes):
        for agent in range(n):
            shown[n + agent] = is_rested(t, agent)
            echo = echo_of(t, agent)
            for flag in range(ECHOES):
                shown[(2 + flag) * n + agent] = flag == echo
