"""The state of many games, in each of which some seats are the caller's, and a step of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.jit import calls_kernels, compiled, maybe_compile
from honeyjar_env.base.seeds import Streams
from honeyjar_env.envs.compiled import kernels
from honeyjar_env.envs.compiled.kernels import ALWAYS_MOVE, LEARNER, RANDOM, ROUND_ROBIN, SeatCounts
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Observation
from honeyjar_env.shaping.gains import CHANGING_GAINS, GainState, gains_of, restart_gains
from honeyjar_env.shaping.turns import (
    CHANGING_TURNS,
    Turns,
    Views,
    restart_turns,
    show_turns,
    turns_of,
)

OPPONENT_KINDS = {"random": RANDOM, "always_move": ALWAYS_MOVE, "round_robin": ROUND_ROBIN}
_PADDING = 16  # rows a power of two apart would fight for the same lines of the cache


class GameBatch(NamedTuple):
    """The state of all games. Arrays are (games,) unless noted."""

    goal: int
    max_rounds: int
    races_per_episode: int
    flag_table: NDArray[np.uint8]
    episodic: bool
    seat: int  # the caller's first
    seats: int  # how many are the caller's; a slot is one of them in one game
    kinds: Ints  # (n,): who plays each seat
    payouts: Floats  # (n + 1,)
    shown: NDArray[np.uint32]  # (seats * size,): the rows of `state` that the caller's seats see
    streams: Streams  # (4, games * blocks of 64 seats), or empty if nobody tosses coins
    coins: NDArray[np.uint64]
    state: SeatCounts  # (state size, games + padding)
    arrived: Bools  # (n, games): in this step
    arrivals: SeatCounts
    rounds: SeatCounts
    races: SeatCounts  # in this episode
    turn: SeatCounts  # races in this match, modulo n
    live: Bools  # False from an episode's end to its restart
    over: Bools  # a race ended in this step
    raced: kernels.GameArrays  # scratch for the numbers of those games
    runners: Bools  # (n,): scratch for one game's arrivals
    changes: Floats  # (games, 2, n): what shaping kept and added in the latest race

    @property
    def first_place(self) -> int:
        """The row of `state` after the positions and any flags."""
        return len(self.kinds) * (2 if len(self.flag_table) else 1)


def new_batch(
    config: GameConfig, games: int, seat: int, kinds: list[int], views: Views | None = None
) -> GameBatch:
    n = config.n_agents
    seats = kinds.count(LEARNER)
    views = views or Views.of(config, None, None)
    coin_blocks = -(-n // 64) if RANDOM in kinds else 0
    return GameBatch(
        goal=config.goal,
        max_rounds=config.max_rounds,
        races_per_episode=config.races_per_episode,
        flag_table=config.flag_table,
        episodic=config.episodic,
        seat=seat,
        seats=seats,
        kinds=np.array(kinds),
        payouts=config.payouts,
        shown=views.seen[seat : seat + seats].astype(np.uint32).ravel(),
        streams=np.zeros((4, games * coin_blocks), np.uint64),
        coins=np.zeros(games, np.uint64),
        state=np.zeros((len(views.high), games + _PADDING), np.int32),
        arrived=np.zeros((n, games), bool),
        arrivals=np.zeros(games, np.int32),
        rounds=np.zeros(games, np.int32),
        races=np.zeros(games, np.int32),
        turn=np.zeros(games, np.int32),
        live=np.zeros(games, bool),
        over=np.zeros(games, bool),
        raced=np.zeros(games, np.uint32),
        runners=np.zeros(n, bool),
        changes=np.ones((games, 2, n)),
    )


@calls_kernels
def step_batch(
    b: GameBatch,
    actions: Ints,
    seen: Observation,
    numbers: Floats,
    ends: Bools,
    turns: Turns | None = None,
    gains: GainState | None = None,
) -> bool:
    """Play a round in the live games and restart the others, or return False on a bad action.

    It fills `seen` (games, seats * size), `numbers` (4, slots) and `ends` (2, slots).
    """
    seats = None if b.seats == 1 else b.seats
    if not compiled(kernels.move_learners)(b.state, actions, b.seat, seats):
        return False
    if b.episodic and not b.live.all():
        start_matches(b, ~b.live, turns, gains)
    n = len(b.kinds)
    if b.seats < n:
        compiled(kernels.move_opponents)(b.state, b.kinds, b.streams, b.coins, b.turn, b.live)
    compiled(kernels.find_arrivals)(b.state, b.arrived, b.arrivals, b.live, b.goal)
    limits = n, b.max_rounds, b.races_per_episode
    counters = b.arrivals, b.rounds, b.races, b.turn, b.live, b.over
    raced = b.raced[: compiled(kernels.end_races)(*counters, limits, b.raced)]
    numbers.fill(0)
    ends.fill(False)
    races = b.arrived[b.seat :], b.arrivals, raced, b.live
    compiled(kernels.report)(*races, b.payouts, b.races_per_episode == 1, seats, numbers, ends)
    _after_races(b, raced, numbers[kernels.REWARD], turns, gains)
    compiled(kernels.observe)(b.state, b.shown, seen)
    return True


@calls_kernels
def restart_batch(
    b: GameBatch,
    chosen: Bools,
    new_match: bool,
    seen: Observation,
    turns: Turns | None,
    gains: GainState | None,
) -> None:
    """Start an episode in the chosen games."""
    goes_on = (~chosen).astype(np.int32)  # multiplying is quicker than assigning by a mask
    np.multiply(b.rounds, goes_on, out=b.rounds)
    np.multiply(b.races, goes_on, out=b.races)
    np.logical_or(b.live, chosen, out=b.live)
    b.state[: len(b.kinds), : len(chosen)] *= goes_on
    if new_match and chosen.any():
        start_matches(b, chosen, turns, gains)
    compiled(kernels.observe)(b.state, b.shown, seen)


@calls_kernels
def replay_batch(
    b: GameBatch, rewards: Floats, turns: Turns | None, gains: GainState | None
) -> None:
    """Apply the races in `arrived`, `arrivals` and `over` to the games' histories."""
    b.turn[:] = (b.turn + b.over) % len(b.kinds)
    _after_races(b, np.flatnonzero(b.over).astype(np.uint32), rewards, turns, gains)


def start_matches(
    b: GameBatch, chosen: Bools, turns: Turns | None, gains: GainState | None
) -> None:
    """Clear the history of one of the chosen games, and copy that to the others."""
    games = np.flatnonzero(chosen)
    first = games[0]
    history = b.state[len(b.kinds) :]
    history[:, first] = 0
    changing = []
    if turns is not None:
        restart_turns(turns_of(turns, first))
        show_turns(turns_of(turns, first), b.state[b.first_place :, first])
        changing += [getattr(turns, name) for name in CHANGING_TURNS]
    if gains is not None:
        maybe_compile(restart_gains, gains.digest[first].size)(gains_of(gains, first))
        changing += [getattr(gains, name) for name in CHANGING_GAINS]
    for rows in changing:
        rows[games] = rows[first]
    history[:, games] = history[:, first, None]
    b.turn[games] = 0


def _after_races(
    b: GameBatch,
    raced: kernels.GameArrays,
    rewards: Floats,
    turns: Turns | None,
    gains: GainState | None,
) -> None:
    n = len(b.kinds)
    races = b.arrived, b.arrivals, raced
    if turns is not None or gains is not None:
        shown = b.state[b.first_place :]
        compiled(kernels.shape_races)(
            shown, *races, b.runners, b.changes, turns, gains, b.seat, rewards
        )
    if len(b.flag_table):
        compiled(kernels.set_flags)(b.state[n:], *races, b.flag_table)
    if b.races_per_episode > 1:  # the next race starts by itself
        b.state[:n, : len(b.over)] *= (~b.over).astype(np.int32)
