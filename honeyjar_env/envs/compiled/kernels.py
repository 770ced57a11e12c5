"""One round of many games: the compiled version of the single-game envs.

A loop over all games has no unpredictable branch, so it becomes vector instructions. The other
loops visit only the games whose race is over. Each kernel takes just the arrays that it needs,
which keeps compiling short. `GameBatch` describes them.
"""

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.seeds import Streams, next_bits
from honeyjar_env.game.match import Observation
from honeyjar_env.shaping.gains import GainState, gains_of, shape_gains
from honeyjar_env.shaping.turns import Turns, shape_turns, show_turns, turns_of

SeatCounts = NDArray[np.int32]
GameArrays = NDArray[np.uint32]
LEARNER, RANDOM, ALWAYS_MOVE, ROUND_ROBIN = range(4)
REWARD, ARRIVED, WON, RACE_OVER = range(4)  # the rows of `numbers`
TERMINATED, TRUNCATED = range(2)  # the rows of `ends`
KEPT, ADDED = range(2)
_FEW_NUMBERS = 8  # in the observations of a game


def move_learners(state: SeatCounts, actions: Ints, first_seat: int, seats: int | None) -> bool:
    """Apply the learners' actions, or return False unchanged if one is neither 0 nor 1.

    `seats` is None for one: with the number known, the compiler makes far quicker code.
    """
    bits = 0
    for slot in range(len(actions)):
        bits |= actions[slot]
    if bits >> 1:
        return False
    width = 1 if seats is None else seats
    for learner in range(width):
        cells = state[first_seat + learner]
        for game in range(len(actions) // width):
            cells[game] += actions[np.uint64(game * width + learner)]
    return True


def move_opponents(
    state: SeatCounts, kinds: Ints, streams: Streams, coins: Streams, turn: SeatCounts, live: Bools
) -> None:
    games = len(live)
    for seat in range(len(kinds)):
        if seat % 64 == 0 and streams.size:
            for game in range(games):
                coins[game] = next_bits(streams, seat // 64 * games + game, live[game])
        kind = kinds[seat]
        cells = state[seat]
        if kind == RANDOM:
            for game in range(games):
                cells[game] += np.int32(coins[game] >> np.uint64(seat % 64)) & 1
        elif kind != LEARNER:
            for game in range(games):
                cells[game] += (kind == ALWAYS_MOVE) | (turn[game] == seat)


def find_arrivals(
    state: SeatCounts, arrived: Bools, arrivals: SeatCounts, live: Bools, goal: int
) -> None:
    """Mark and count the arrivals, and send the games that are not live back to the start."""
    for game in range(len(live)):
        arrivals[game] = 0
    for seat in range(len(arrived)):
        cells = state[seat]
        at_goal = arrived[seat]
        for game in range(len(live)):
            cells[game] *= live[game]
            at_goal[game] = cells[game] == goal
        for game in range(len(live)):
            arrivals[game] += at_goal[game]


def end_races(
    arrivals: SeatCounts,
    rounds: SeatCounts,
    races: SeatCounts,
    turn: SeatCounts,
    live: Bools,
    over: Bools,
    limits: tuple[int, int, int],
    raced: GameArrays,
) -> int:
    """List the games whose race is over at the start of `raced`, and return their number."""
    n, max_rounds, races_per_episode = limits
    for game in range(len(live)):
        played = (rounds[game] + 1) * live[game]
        is_over = (arrivals[game] > 0) | (played == max_rounds)
        over[game] = is_over
        rounds[game] = played * (not is_over)
    for game in range(len(live)):
        races[game] = (races[game] + over[game]) * live[game]
        next_turn = turn[game] + over[game]
        turn[game] = next_turn * (next_turn < n)
    for game in range(len(live)):
        live[game] = races[game] != races_per_episode
    count = 0
    for game in range(len(live)):
        raced[np.uint64(count)] = game  # kept only if its race is over: no branch to mispredict
        count += over[game]
    return count


def report(
    arrived: Bools,
    arrivals: SeatCounts,
    raced: GameArrays,
    live: Bools,
    payouts: Floats,
    is_one_race: bool,
    seats: int | None,
    numbers: Floats,
    ends: Bools,
) -> None:
    """Write the finished races' rewards, infos and ends into `numbers` and `ends`.

    Both must hold zeros, and `arrived` must start at the caller's first seat.
    """
    width = 1 if seats is None else seats
    for game in raced:
        payout = payouts[np.uint32(arrivals[game])]
        is_solo = arrivals[game] == 1
        terminated = (arrivals[game] > 0) & is_one_race
        truncated = (not live[game]) & (not terminated)
        for learner in range(width):
            slot = np.uint64(np.int64(game) * width + learner)
            has_arrived = arrived[learner, game]
            numbers[REWARD, slot] = payout * has_arrived
            numbers[ARRIVED, slot] = has_arrived
            numbers[WON, slot] = has_arrived & is_solo
            numbers[RACE_OVER, slot] = 1.0
            ends[TERMINATED, slot] = terminated
            ends[TRUNCATED, slot] = truncated


def shape_races(
    shown: SeatCounts,
    arrived: Bools,
    arrivals: SeatCounts,
    raced: GameArrays,
    runners: Bools,
    changes: Floats,
    turns: Turns | None,
    gains: GainState | None,
    first_seat: int,
    rewards: Floats,
) -> None:
    """Apply shaping to the finished races. `shown` holds the state rows that shaping adds."""
    seats = len(rewards) // len(arrivals)
    for game in raced:
        kept = changes[game, KEPT]
        added = changes[game, ADDED]
        for seat in range(len(runners)):
            runners[seat] = arrived[seat, game]
        if turns is not None:
            own_turns = turns_of(turns, game)
            shape_turns(own_turns, runners, arrivals[game], kept, added)
            show_turns(own_turns, shown[:, game])
        if gains is not None:
            shape_gains(gains_of(gains, game), runners, added)
        for learner in range(seats):
            slot = np.uint64(np.int64(game) * seats + learner)
            rewards[slot] = rewards[slot] * kept[first_seat + learner] + added[first_seat + learner]


def set_flags(
    flags: SeatCounts,
    arrived: Bools,
    arrivals: SeatCounts,
    raced: GameArrays,
    flag_table: NDArray[np.uint8],
) -> None:
    for game in raced:
        next_flag = flag_table[arrivals[game]]
        for seat in range(len(arrived)):
            flags[seat, game] = next_flag[flags[seat, game], np.uint8(arrived[seat, game])]


def observe(state: SeatCounts, shown: NDArray[np.uint32], seen: Observation) -> None:
    """Gather the observations from the state, in whichever loop order is faster."""
    if len(shown) <= _FEW_NUMBERS:
        for place in range(len(shown)):
            row = state[shown[place]]
            for game in range(len(seen)):
                seen[game, place] = row[game]
    else:
        for game in range(len(seen)):
            for place in range(len(shown)):
                seen[game, place] = state[shown[place], game]
