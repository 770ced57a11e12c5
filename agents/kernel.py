"""The compiled twin of `play` with a `QLearner` in every seat."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.agents.learning import Settings, choose, epsilon_at, updated
from honeyjar_env.agents.state_index import StateIndex, Words, row_of
from honeyjar_env.game.checks import Bools, Floats
from honeyjar_env.game.sfc64 import Streams, next_uniform
from honeyjar_env.wrappers.gains import Gains, judge_gains
from honeyjar_env.wrappers.turns import Turns, judge_turns


class Job(NamedTuple):
    """One training run. Arrays are (n,) unless noted."""

    settings: Settings
    goal: int
    max_rounds: int
    flags_up_to: int
    one_race_episodes: bool
    own_view: bool
    rows_per_race: int
    payouts: Floats  # (n + 1,)
    streams: Streams
    state: NDArray[np.uint16]  # positions, then flags
    key: NDArray[np.uint16]  # the same memory, unless `own_view`; ends with seat and place
    key_words: Words  # the same memory as `key`
    # Places in the index's values. They are unsigned, which skips the check for wrap-around.
    rows: NDArray[np.uint32]  # of staying, in the state that each agent is in; moving is next
    cells: NDArray[np.uint32]  # of the action that each agent took last
    kept: Floats
    added: Floats
    arrivals: Bools  # (races, n)


def train_races(
    job: Job, index: StateIndex, turns: Turns | None, gains: Gains | None, race: int, stop: int
) -> int:
    """Play from `race` up to `stop`, or until the index may run full. Returns the next race."""
    budget, n = job.arrivals.shape
    values, state, rows, cells = index.values, job.state, job.rows, job.cells
    while race < stop and index.used[0] + job.rows_per_race <= len(index.keys):
        epsilon, arrived = epsilon_at(job.settings, race, budget), job.arrivals[race]
        _to_start(job)
        _look(job, index, turns)
        for played in range(1, job.max_rounds + 1):
            count = 0
            for seat in range(n):
                row, draw = rows[seat], next_uniform(job.streams, seat)
                move = choose(values[row], values[np.uint64(row + 1)], draw, epsilon)
                cells[seat] = row + move
                state[seat] = position = state[seat] + move
                count += position == job.goal
            over = count > 0 or played == job.max_rounds
            if over:
                _end_race(job, turns, gains, arrived, count)
            if count:
                for seat in range(n):
                    reward = job.payouts[count] * arrived[seat] * job.kept[seat] + job.added[seat]
                    values[cells[seat]] = updated(job.settings, values[cells[seat]], reward, 0.0)
                break
            _look(job, index, turns)
            for seat in range(n):
                reward = job.added[seat] if over else 0.0
                future = max(values[rows[seat]], values[np.uint64(rows[seat] + 1)])
                values[cells[seat]] = updated(job.settings, values[cells[seat]], reward, future)
        race += 1
    return race


def _to_start(job: Job) -> None:
    for seat in range(len(job.rows)):
        job.state[seat] = 0


def _look(job: Job, index: StateIndex, turns: Turns | None) -> None:
    """Find each agent's values. Without a rank or a wait, one lookup serves them all."""
    n = len(job.rows)
    if turns is None:
        first = row_of(index, job.key_words) * n
        for seat in range(n):
            job.rows[seat] = 2 * (first + seat)
    else:
        for seat in range(n):
            if job.own_view:
                job.key[0] = job.state[seat]
            job.key[-2], job.key[-1] = seat, turns.places[seat]
            job.rows[seat] = 2 * row_of(index, job.key_words)


def _end_race(
    job: Job, turns: Turns | None, gains: Gains | None, arrived: Bools, count: int
) -> None:
    n = len(arrived)
    for seat in range(n):
        arrived[seat] = job.state[seat] == job.goal
    if job.flags_up_to:
        for seat in range(n):
            job.state[n + seat] = arrived[seat] & (count <= job.flags_up_to)
    if not job.one_race_episodes:
        _to_start(job)
    if turns is not None:
        judge_turns(turns, arrived, count, job.kept, job.added)
    if gains is not None:
        judge_gains(gains, arrived, job.added)
