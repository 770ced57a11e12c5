"""The compiled version of `play`, with a `QLearner` in every seat."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.agents.tabular.learning import Settings, choose, epsilon_at, updated
from honeyjar_env.agents.tabular.state_index import StateIndex, Words, row_of
from honeyjar_env.base.checks import Bools, Floats
from honeyjar_env.base.sfc64 import Streams, next_uniform
from honeyjar_env.shaping.gains import Gains, restart_gains, shape_gains
from honeyjar_env.shaping.turns import Turns, echo_of, is_rested, restart_turns, shape_turns


class Job(NamedTuple):
    """One training run. Arrays are (n,) unless noted."""

    settings: Settings
    goal: int
    max_rounds: int
    flag_table: NDArray[np.uint8]
    one_race_episodes: bool
    match_races: int  # after which a new match starts; 0 for never
    own_view: bool
    rows_per_race: int
    payouts: Floats  # (n + 1,)
    streams: Streams
    state: NDArray[np.uint16]  # positions, then flags
    key: Words  # the memory of `state` or, with `own_view`, one word of zeros
    rows: NDArray[np.uint32]  # of the index, if each agent has its own
    cells: NDArray[np.uint32]  # of the index's values: the action that each agent took last
    kept: Floats
    added: Floats
    arrivals: Bools  # (races, n)


def train_races(
    job: Job, index: StateIndex, turns: Turns | None, gains: Gains | None, race: int, stop: int
) -> int:
    """Play from `race` to `stop`, or until the index may fill, and return the next race."""
    budget, n = job.arrivals.shape
    values = index.values
    state = job.state
    cells = job.cells
    start = -1
    while race < stop and index.used[0] + job.rows_per_race <= len(index.keys):
        epsilon = epsilon_at(job.settings, race, budget)
        arrived = job.arrivals[race]
        _to_start(job)
        if job.match_races and race % job.match_races == 0:
            _new_match(job, turns, gains)
        if start < 0 or len(job.flag_table) or turns is not None:  # else all races start alike
            start = _look(job, index, turns)
        here = start
        for played in range(1, job.max_rounds + 1):
            count = 0
            for seat in range(n):
                stay, move = _places(job, turns, here, seat)
                moves = choose(values[stay], values[move], next_uniform(job.streams, seat), epsilon)
                cells[seat] = stay + moves
                state[seat] = position = state[seat] + moves
                count += position == job.goal
            over = count > 0 or played == job.max_rounds
            if over:
                _end_race(job, turns, gains, arrived, count)
            if count:
                payout = job.payouts[count]
                for seat in range(n):
                    reward = payout * arrived[seat]
                    if turns is not None or gains is not None:
                        reward = reward * job.kept[seat] + job.added[seat]
                    values[cells[seat]] = updated(job.settings, values[cells[seat]], reward, 0.0)
                break
            here = _look(job, index, turns)
            for seat in range(n):
                stay, move = _places(job, turns, here, seat)
                reward = job.added[seat] if gains is not None and over else 0.0
                future = max(values[stay], values[move])
                values[cells[seat]] = updated(job.settings, values[cells[seat]], reward, future)
        race += 1
    return race


def _to_start(job: Job) -> None:
    for seat in range(len(job.rows)):
        job.state[seat] = 0


def _new_match(job: Job, turns: Turns | None, gains: Gains | None) -> None:
    n = len(job.rows)
    for flag in range(n, 2 * n if len(job.flag_table) else n):
        job.state[flag] = 0
    if turns is not None:
        restart_turns(turns)
    if gains is not None:
        restart_gains(gains)


def _look(job: Job, index: StateIndex, turns: Turns | None) -> int:
    """Look up the table row of the current state, or of each agent's state if they differ."""
    if turns is None:
        return int(row_of(index, job.key, 0))
    for seat in range(len(job.rows)):
        echo = 0
        place = turns.places[seat]
        if len(turns.echoes):
            echo = echo_of(turns, seat)
            place = is_rested(turns, seat)
        # As four numbers of a key: the own position, any echo, the seat, and its rank or wait.
        tag = int(job.state[seat]) * job.own_view | echo << 16 | seat << 32 | place << 48
        job.rows[seat] = row_of(index, job.key, tag)
    return 0


def _places(job: Job, turns: Turns | None, shared_row: int, seat: int) -> tuple[Any, Any]:
    """Return the indices of an agent's two Q-values, unsigned to skip a wrap-around check."""
    pair = shared_row * len(job.rows) + seat if turns is None else int(job.rows[seat])
    return np.uint64(2 * pair), np.uint64(2 * pair + 1)


def _end_race(
    job: Job, turns: Turns | None, gains: Gains | None, arrived: Bools, count: int
) -> None:
    n = len(arrived)
    for seat in range(n):
        arrived[seat] = job.state[seat] == job.goal
    if len(job.flag_table):
        for seat in range(n):
            was_flagged = job.state[n + seat]
            job.state[n + seat] = job.flag_table[count, was_flagged, np.uint8(arrived[seat])]
    if not job.one_race_episodes:
        _to_start(job)
    if turns is not None:
        shape_turns(turns, arrived, count, job.kept, job.added)
    if gains is not None:
        shape_gains(gains, arrived, job.added)
