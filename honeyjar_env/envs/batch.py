"""The compiled twin of `SeatEnv`, for many games at once.

Every loop runs over the games and has no unpredictable branch, so it becomes vector instructions.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.sfc64 import Streams, next_bits
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import view_indices

Counts = NDArray[np.int32]
LEARNER, RANDOM, ALWAYS_MOVE, ROUND_ROBIN = range(4)
KINDS = {"random": RANDOM, "always_move": ALWAYS_MOVE, "round_robin": ROUND_ROBIN}


class Batch(NamedTuple):
    """The state of all games. Arrays are (games,) unless noted."""

    goal: int
    max_rounds: int
    races_per_episode: int
    flags_up_to: int
    seat: int
    kinds: Ints  # (n,): who plays each seat
    payouts: Floats  # (n + 1,)
    shown: NDArray[np.intp]  # (size,): the rows of `state` that the learner sees
    streams: Streams  # (4, games * blocks of 64 seats)
    coins: NDArray[np.uint64]
    state: Counts  # (2 n, games): positions, then flags
    arrived: Bools  # (n, games): in this step
    arrivals: Counts
    rounds: Counts
    races: Counts  # in this episode
    turn: Counts  # races in this match, modulo n
    live: Bools  # False from an episode's end to its restart
    over: Bools  # a race ended in this step


def new_batch(config: GameConfig, games: int, seat: int, kinds: list[int]) -> Batch:
    n = config.n_agents
    return Batch(
        goal=config.goal,
        max_rounds=config.max_rounds,
        races_per_episode=config.races_per_episode,
        flags_up_to=config.flags_up_to,
        seat=seat,
        kinds=np.array(kinds),
        payouts=config.payouts,
        shown=view_indices(config)[seat].copy(),
        streams=np.zeros((4, games * -(-n // 64)), np.uint64),
        coins=np.zeros(games, np.uint64),
        state=np.zeros((2 * n, games), np.int32),
        arrived=np.zeros((n, games), bool),
        arrivals=np.zeros(games, np.int32),
        rounds=np.zeros(games, np.int32),
        races=np.zeros(games, np.int32),
        turn=np.zeros(games, np.int32),
        live=np.zeros(games, bool),
        over=np.zeros(games, bool),
    )


def step_batch(b: Batch, actions: Ints, seen: Any, numbers: Floats, ends: Bools) -> bool:
    """Play a round in live games and restart the others. False, and no change, on a bad action.

    Fills `seen` (games, size), `numbers` (reward, arrived, won, race_over) and `ends`
    (terminated, truncated).
    """
    bits = 0
    for game in range(len(actions)):
        bits |= actions[game]
    if bits >> 1:
        return False
    _move(b, actions)
    _settle(b, numbers, ends)
    _prepare_next_race(b)
    for place in range(len(b.shown)):
        row = b.state[b.shown[place]]
        for game in range(len(actions)):
            seen[game, place] = row[game]
    return True


def _move(b: Batch, actions: Ints) -> None:
    games = len(actions)
    live, coins, turn, arrivals = b.live, b.coins, b.turn, b.arrivals
    for game in range(games):
        arrivals[game] = 0
    for seat in range(len(b.kinds)):
        if seat % 64 == 0:
            for game in range(games):
                coins[game] = next_bits(b.streams, seat // 64 * games + game, live[game])
        kind, cells, arrived = b.kinds[seat], b.state[seat], b.arrived[seat]
        if kind == RANDOM:
            for game in range(games):
                cells[game] += np.int32(coins[game] >> np.uint64(seat % 64)) & 1
        elif kind == LEARNER:
            for game in range(games):
                cells[game] += actions[game]
        else:
            for game in range(games):
                cells[game] += (kind == ALWAYS_MOVE) | (turn[game] == seat)
        for game in range(games):
            cells[game] *= live[game]
            arrived[game] = cells[game] == b.goal
        for game in range(games):
            arrivals[game] += arrived[game]


def _settle(b: Batch, numbers: Floats, ends: Bools) -> None:
    games, mine = len(b.live), b.arrived[b.seat]
    for game in range(games):
        rounds = (b.rounds[game] + 1) * b.live[game]
        b.over[game] = over = (b.arrivals[game] > 0) | (rounds == b.max_rounds)
        b.rounds[game] = rounds * (not over)
    for game in range(games):
        b.races[game] = (b.races[game] + b.over[game]) * b.live[game]
        turn = b.turn[game] + b.over[game]
        b.turn[game] = turn * (turn < len(b.kinds))
    for game in range(games):
        done = b.races[game] == b.races_per_episode
        ends[0, game] = terminated = (b.arrivals[game] > 0) & (b.races_per_episode == 1)
        ends[1, game] = done & (not terminated)
        b.live[game] = not done
    for game in range(games):
        numbers[0, game] = b.payouts[np.uint32(b.arrivals[game])] * mine[game]
    for game in range(games):
        numbers[1, game] = mine[game]
        numbers[2, game] = mine[game] & (b.arrivals[game] == 1)
        numbers[3, game] = b.over[game]


def _prepare_next_race(b: Batch) -> None:
    n, games = b.arrived.shape
    for seat in range(n):
        if b.flags_up_to:
            flags, arrived = b.state[n + seat], b.arrived[seat]
            for game in range(games):
                flagged = arrived[game] & (b.arrivals[game] <= b.flags_up_to)
                flags[game] = flagged | (flags[game] & (not b.over[game]))
        if b.races_per_episode > 1:
            for game in range(games):
                b.state[seat, game] *= not b.over[game]
