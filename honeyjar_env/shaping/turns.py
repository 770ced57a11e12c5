"""The `queue` and `wait` rules, written once for the wrappers and the compiled trainer."""

from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, InputError, Ints
from honeyjar_env.metrics.formulas import exact_cycles, ideal_cycles
from honeyjar_env.shaping.settings import Shaping

MAX_WAIT = 65_535


class Turns(NamedTuple):
    """Arrays are (n,)."""

    queue: bool  # else each agent has only its own wait
    fine: float
    forfeit: bool
    ties_restart: bool
    cycles: Floats  # 1 / share
    limits: Ints  # the highest place
    places: Ints  # ranks in the queue, or waits
    clocks: Floats  # when each is due, or the head start that it has saved up


def new_turns(shaping: Shaping, shares: Floats, r_high: float) -> Turns:
    n, cycles = len(shares), exact_cycles(shares)
    if shaping.kind == "queue":
        clocks = (np.arange(n) + 0.5) / n * cycles
        limits, places = np.full(n, n - 1), np.argsort(np.argsort(clocks, kind="stable"))
    else:
        limits = ideal_cycles(shares)[1].astype(np.int64) - 1
        if limits.max() > MAX_WAIT:
            raise InputError(f"Under wait shaping each weight must be at least 1/{MAX_WAIT}.")
        clocks, places = np.zeros(n), limits.copy()  # nobody is early in its first race
    rules = shaping.kind == "queue", shaping.fine * r_high, shaping.forfeit
    return Turns(*rules, shaping.restart == "arrival", cycles, limits, places, clocks)


def judge_turns(t: Turns, arrived: Bools, count: int, kept: Floats, added: Floats) -> None:
    """Hear a race. Each agent's reward becomes `kept` times the game's, plus `added`."""
    for agent in range(len(arrived)):
        in_turn = t.places[agent] == (0 if t.queue else t.limits[agent])
        fined = arrived[agent] and not in_turn
        unpaid = (fined and t.forfeit) or (count > 1 and not t.queue)
        kept[agent], added[agent] = 0.0 if unpaid else 1.0, -t.fine if fined else 0.0
    for agent in range(len(arrived)):
        if t.queue:
            if arrived[agent] and count == 1:
                _rejoin(t, agent)
        elif arrived[agent] and (count == 1 or t.ties_restart):
            _restart_wait(t, agent)
        else:
            t.places[agent] = min(t.places[agent] + 1, t.limits[agent])


def _rejoin(t: Turns, winner: int) -> None:
    """The winner is next due one cycle after the front: with equal shares, at the very back."""
    front, left, place = t.clocks[winner], t.places[winner], 0
    for agent in range(len(t.places)):
        front = min(front, t.clocks[agent])
    for agent in range(len(t.places)):
        t.clocks[agent] -= front
        if agent != winner:
            behind = t.clocks[agent] > t.cycles[winner] + 1e-6
            t.places[agent] += int(behind) - int(t.places[agent] > left)
            place += int(not behind)
    t.places[winner], t.clocks[winner] = place, t.cycles[winner]


def _restart_wait(t: Turns, agent: int) -> None:
    """If the cycle is not whole, some waits start from 1, so that on average it is kept."""
    t.clocks[agent] += t.limits[agent] + 1 - t.cycles[agent]
    t.places[agent] = int(t.clocks[agent] + 1e-6)
    t.clocks[agent] -= t.places[agent]
