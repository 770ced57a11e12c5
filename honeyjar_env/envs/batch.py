"""The compiled twin of the scalar envs: many games, in each of which some seats are the caller's.

Without shaping every loop runs over the games and has no unpredictable branch, so it becomes
vector instructions.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.sfc64 import Streams, next_bits
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Observation
from honeyjar_env.shaping.gains import Gains, gains_of, judge_gains, restart_gains
from honeyjar_env.shaping.turns import Turns, judge_turns, restart_turns, turns_of
from honeyjar_env.shaping.views import Views, show_turns

Counts = NDArray[np.int32]
LEARNER, RANDOM, ALWAYS_MOVE, ROUND_ROBIN = range(4)
KINDS = {"random": RANDOM, "always_move": ALWAYS_MOVE, "round_robin": ROUND_ROBIN}
REWARD, ARRIVED, WON, RACE_OVER = range(4)
TERMINATED, TRUNCATED = range(2)
_PADDING = 16  # rows a power of two apart would fight for the same lines of the cache


class Batch(NamedTuple):
    """The state of all games. Arrays are (games,) unless noted."""

    goal: int
    max_rounds: int
    races_per_episode: int
    flags_up_to: int
    episodic: bool
    seat: int  # the caller's first
    seats: int  # how many are the caller's; a slot is one of them in one game
    kinds: Ints  # (n,): who plays each seat
    payouts: Floats  # (n + 1,)
    shown: NDArray[np.uint32]  # (seats * size,): the rows of `state` that the caller's seats see
    streams: Streams  # (4, games * blocks of 64 seats), or empty if nobody tosses coins
    coins: NDArray[np.uint64]
    state: Counts  # (state size, games + padding)
    arrived: Bools  # (n, games): in this step
    arrivals: Counts
    rounds: Counts
    races: Counts  # in this episode
    turn: Counts  # races in this match, modulo n
    live: Bools  # False from an episode's end to its restart
    over: Bools  # a race ended in this step
    runners: Bools  # (n,): scratch for one game's arrivals
    changes: Floats  # (2, n): scratch for what shaping keeps and adds


def new_batch(
    config: GameConfig, games: int, seat: int, kinds: list[int], views: Views | None = None
) -> Batch:
    n, seats, views = config.n_agents, kinds.count(LEARNER), views or Views.of(config, None, None)
    return Batch(
        goal=config.goal,
        max_rounds=config.max_rounds,
        races_per_episode=config.races_per_episode,
        flags_up_to=config.flags_up_to,
        episodic=config.episodic,
        seat=seat,
        seats=seats,
        kinds=np.array(kinds),
        payouts=config.payouts,
        shown=views.seen[seat : seat + seats].astype(np.uint32).ravel(),
        streams=np.zeros((4, games * -(-n // 64) * (RANDOM in kinds)), np.uint64),
        coins=np.zeros(games, np.uint64),
        state=np.zeros((len(views.high), games + _PADDING), np.int32),
        arrived=np.zeros((n, games), bool),
        arrivals=np.zeros(games, np.int32),
        rounds=np.zeros(games, np.int32),
        races=np.zeros(games, np.int32),
        turn=np.zeros(games, np.int32),
        live=np.zeros(games, bool),
        over=np.zeros(games, bool),
        runners=np.zeros(n, bool),
        changes=np.ones((2, n)),
    )


def step_batch(
    b: Batch,
    actions: Ints,
    seen: Observation,
    numbers: Floats,
    ends: Bools,
    turns: Turns | None = None,
    gains: Gains | None = None,
) -> bool:
    """Play a round in live games and restart the others. False, and no change, on a bad action.

    Fills `seen` (games, seats * size), `numbers` (4, slots) and `ends` (2, slots).
    """
    bits = 0
    for slot in range(len(actions)):
        bits |= actions[slot]
    if bits >> 1:
        return False
    if b.episodic:
        for game in range(len(b.live)):
            if not b.live[game]:
                _new_match(b, game, turns, gains)
    _move(b, actions)
    _settle(b)
    _report(b, numbers, ends)
    if turns is not None or gains is not None:
        _shape(b, numbers[REWARD], turns, gains)
    _prepare_next_race(b)
    _observe(b, seen)
    return True


def restart_batch(
    b: Batch,
    chosen: Bools,
    new_match: bool,
    seen: Observation,
    turns: Turns | None,
    gains: Gains | None,
) -> None:
    """Start an episode in the chosen games."""
    for game in range(len(chosen)):
        if chosen[game]:
            b.rounds[game], b.races[game], b.live[game] = 0, 0, True
            for seat in range(len(b.kinds)):
                b.state[seat, game] = 0
            if new_match:
                _new_match(b, game, turns, gains)
    _observe(b, seen)


def replay_batch(b: Batch, rewards: Floats, turns: Turns | None, gains: Gains | None) -> None:
    """Let the races in `arrived`, `arrivals` and `over` leave what they left when played."""
    for game in range(len(b.over)):
        b.turn[game] = (b.turn[game] + b.over[game]) % len(b.kinds)
    _shape(b, rewards, turns, gains)
    _prepare_next_race(b)


def _new_match(b: Batch, game: int, turns: Turns | None, gains: Gains | None) -> None:
    b.turn[game] = 0
    for row in range(len(b.kinds), _first_place(b)):
        b.state[row, game] = 0
    if turns is not None:
        restart_turns(turns_of(turns, game))
        show_turns(turns_of(turns, game), b.state[_first_place(b) :, game])
    if gains is not None:
        restart_gains(gains_of(gains, game))


def _first_place(b: Batch) -> int:
    return len(b.kinds) * (2 if b.flags_up_to else 1)


def _move(b: Batch, actions: Ints) -> None:
    games = len(b.live)
    live, coins, turn, arrivals = b.live, b.coins, b.turn, b.arrivals
    for game in range(games):
        arrivals[game] = 0
    for seat in range(len(b.kinds)):
        if seat % 64 == 0 and b.streams.size:
            for game in range(games):
                coins[game] = next_bits(b.streams, seat // 64 * games + game, live[game])
        kind, cells, arrived = b.kinds[seat], b.state[seat], b.arrived[seat]
        if kind == RANDOM:
            for game in range(games):
                cells[game] += np.int32(coins[game] >> np.uint64(seat % 64)) & 1
        elif kind == LEARNER:
            for game in range(games):
                cells[game] += actions[np.uint64(game * b.seats + seat - b.seat)]
        else:
            for game in range(games):
                cells[game] += (kind == ALWAYS_MOVE) | (turn[game] == seat)
        for game in range(games):
            cells[game] *= live[game]
            arrived[game] = cells[game] == b.goal
        for game in range(games):
            arrivals[game] += arrived[game]


def _settle(b: Batch) -> None:
    games = len(b.live)
    for game in range(games):
        rounds = (b.rounds[game] + 1) * b.live[game]
        b.over[game] = over = (b.arrivals[game] > 0) | (rounds == b.max_rounds)
        b.rounds[game] = rounds * (not over)
    for game in range(games):
        b.races[game] = (b.races[game] + b.over[game]) * b.live[game]
        turn = b.turn[game] + b.over[game]
        b.turn[game] = turn * (turn < len(b.kinds))
    for game in range(games):
        b.live[game] = b.races[game] != b.races_per_episode


def _report(b: Batch, numbers: Floats, ends: Bools) -> None:
    if b.seats == 1:  # with the number known, the compiler makes far quicker code
        _report_slots(b, 1, numbers, ends)
    else:
        _report_slots(b, b.seats, numbers, ends)


def _report_slots(b: Batch, seats: int, numbers: Floats, ends: Bools) -> None:
    games, counts, one_race = len(b.live), b.arrivals, b.races_per_episode == 1
    for own in range(seats):
        mine = b.arrived[b.seat + own]
        for game in range(games):
            numbers[ARRIVED, np.uint64(game * seats + own)] = mine[game]
    for game in range(games):
        payout, solo, over = b.payouts[np.uint32(counts[game])], counts[game] == 1, b.over[game]
        for own in range(seats):
            slot = np.uint64(game * seats + own)
            arrived = numbers[ARRIVED, slot]
            numbers[REWARD, slot], numbers[WON, slot] = payout * arrived, arrived * solo
            numbers[RACE_OVER, slot] = over
    for game in range(games):
        terminated, done = (counts[game] > 0) & one_race, not b.live[game]
        for own in range(seats):
            slot = np.uint64(game * seats + own)
            ends[TERMINATED, slot], ends[TRUNCATED, slot] = terminated, done & (not terminated)


def _shape(b: Batch, rewards: Floats, turns: Turns | None, gains: Gains | None) -> None:
    kept, added = b.changes[0], b.changes[1]
    for game in range(len(b.over)):
        if b.over[game]:
            for seat in range(len(b.kinds)):
                b.runners[seat] = b.arrived[seat, game]
            if turns is not None:
                judge_turns(turns_of(turns, game), b.runners, b.arrivals[game], kept, added)
                show_turns(turns_of(turns, game), b.state[_first_place(b) :, game])
            if gains is not None:
                judge_gains(gains_of(gains, game), b.runners, added)
            for own in range(b.seats):
                slot = np.uint64(game * b.seats + own)
                rewards[slot] = rewards[slot] * kept[b.seat + own] + added[b.seat + own]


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


def _observe(b: Batch, seen: Observation) -> None:
    for start in range(0, len(seen), 64):  # so many games' observations stay in the cache
        block = seen[start : start + 64]
        for place in range(len(b.shown)):
            row = b.state[b.shown[place], start:]
            for game in range(len(block)):
                block[game, place] = row[game]
