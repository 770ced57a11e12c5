"""The compiled version of `play`, with a `QLearner` in every seat.

A hash table, which grows with the states visited, maps each state to its row of Q-values.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.agents.tabular.q_learner import Settings, choose, epsilon_at, updated
from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.seeds import Streams, next_uniform
from honeyjar_env.shaping.gains import GainState, restart_gains, shape_gains
from honeyjar_env.shaping.turns import Turns, echo_of, is_rested, restart_turns, shape_turns

Words = NDArray[np.uint64]
_MIX = 0x9E3779B97F4A7C15  # 2**64 over the golden ratio


class StateIndex(NamedTuple):
    keys: Words  # (capacity, words): a state packs four numbers into a word
    values: Floats  # (capacity, seats per row, 2), flattened
    slots: NDArray[np.uint32]  # (a power of two,): a row + 1, or 0 where free
    used: Ints  # (1,): rows


def new_index(capacity: int, words: int, width: int) -> StateIndex:
    return StateIndex(
        np.zeros((capacity, words), np.uint64),
        np.zeros(capacity * width * 2),
        np.zeros(2 << capacity.bit_length(), np.uint32),
        np.zeros(1, np.int64),
    )


def row_bytes(words: int, width: int) -> int:
    """Return the memory that one more state takes, including its hash slots."""
    return 8 * words + 16 * width + 16


def row_of(index: StateIndex, key: Words, tag: int) -> Any:
    """Return the row of a state, adding it if it is new. The caller must ensure there is room.

    `tag` holds further bits of the last word. Written to memory, they would stall each lookup.
    """
    mixed = np.uint64(0)
    for word in range(len(key)):
        mixed = (mixed ^ _word(key, word, tag)) * np.uint64(_MIX)
        mixed ^= mixed >> np.uint64(32)
    mixed = (mixed * np.uint64(_MIX)) >> np.uint64(32)
    mask = np.uint64(len(index.slots) - 1)
    while index.slots[mixed & mask]:
        row = np.uint32(index.slots[mixed & mask] - 1)
        difference = np.uint64(0)
        for word in range(len(key)):
            difference |= index.keys[row, word] ^ _word(key, word, tag)
        if not difference:
            return row
        mixed += np.uint64(1)
    row = np.uint32(index.used[0])
    index.used[0] += 1
    index.slots[mixed & mask] = row + 1
    for word in range(len(key)):
        index.keys[row, word] = _word(key, word, tag)
    return row


def _word(key: Words, word: int, tag: int) -> Any:
    return key[word] | np.uint64(tag * (word == len(key) - 1))


def refill(index: StateIndex, keys: Words) -> None:
    """Add states in order, so that each keeps the row that it had in a smaller index."""
    for row in range(len(keys)):
        row_of(index, keys[row], 0)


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
    job: Job, index: StateIndex, turns: Turns | None, gains: GainState | None, race: int, stop: int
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


def _new_match(job: Job, turns: Turns | None, gains: GainState | None) -> None:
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
    job: Job, turns: Turns | None, gains: GainState | None, arrived: Bools, count: int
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
