"""What the two remedies share: each game's credits, the order that they give, and stalls.

The functions on one game are compiled, so they allocate nothing. Agents are given by their seats.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.errors import InputError
from honeyjar_env.metrics.service import WANTED, WON, due_per_weight, has
from honeyjar_env.metrics.steps import flags_to_codes
from honeyjar_env.metrics.storage.records import Records, plain_record

Flags = NDArray[np.uint8]  # for each agent: WON, WANTED and ABSENT
ABSENT = 4  # it is not in the env after the step

_STALL = 20  # usual gaps, after which the agent in front is excused
_FIRST_REST = 80  # usual gaps; it doubles each time, until the agent wins
_LONGEST_REST = 640
_GROUP_SPAN = 1 << 56  # of the ranks, which is more than any credit in units of ROUNDING
_FEW = 24  # agents, who are sorted faster by insertion
ROUNDING = 1e-6  # credits that agree so closely are equal
_WORK = 400  # of an interpreted step for each agent, in the units of `maybe_compile`
_MOST_SEATS = 100_000_000  # in all the games together


class GameState:
    """What a remedy keeps about one game."""

    now: int
    next_first: int  # who starts in front in the next episode, if each has its own queue
    # What a win is worth.
    lowest_reward: float
    total_stake: float  # the sum of what winning was worth, over the steps that served
    steps_served: int
    fair_wins: float  # this and the next decay, so that they follow the current policy
    jumps: float
    total_amount: float
    amounts_counted: int
    # Stalls.
    steps_watched: int
    busy_steps: int
    usual_gap: float  # steps from one win to the next
    stall: float  # in steps


class AgentState:
    """What a remedy keeps about one agent."""

    owed: float  # its credit: what it was due, minus what it received
    last_served: int
    turn_length: int  # steps for which it has been served in its own turn
    missed: int  # steps in a row for which it has left its turn unused
    excused_until: float
    next_rest: int
    asks: int  # 1 if it asked in the last step, and is not excused
    rank: int  # a lower one stands further in front, and `last_served` breaks the ties


class Queues:
    """The state of a remedy in each of several games. A subclass has its rule."""

    format: str  # of its checkpoints
    version: int
    options: dict[str, Any]  # which a checkpoint must share
    lowest_shown: tuple[float, float, float]
    highest_shown: tuple[float, float, float]

    def __init__(self, n_games: int, n_agents: int) -> None:
        if n_games * n_agents > _MOST_SEATS:
            raise InputError(
                f"n_games times n_agents may be at most {_MOST_SEATS:,}: use fewer games."
            )
        self.games = np.zeros(n_games, plain_record(GameState))
        self.agents = np.zeros((n_games, n_agents), plain_record(AgentState))
        self.order = np.tile(np.arange(n_agents), (n_games, 1))  # the seats, from the front
        self.shown = np.zeros((n_games, n_agents, 3), np.float32)  # each agent's three numbers
        self.marks = np.zeros(n_agents, np.uint8)  # scratch
        self.numbers = np.zeros(n_agents)  # scratch

    @property
    def arrays(self) -> "QueueArrays":
        return self.games, self.agents, self.order, self.shown, self.marks, self.numbers

    @property
    def work(self) -> int:
        return _WORK * self.agents.size

    def step(self, flags: Flags, rewards: Floats, amounts: Floats | None = None) -> None:
        """Take in one step, and change its `rewards` in place. The arrays are flat, game by game.

        A game has a reward for each agent, or the single reward of a scheduler.
        """
        raise NotImplementedError

    def start_episodes(self, flags: Flags, games: Bools | None = None) -> None:
        """End all turns in some games, and line up their agents by these flags. Credits stay."""
        raise NotImplementedError

    def start_afresh(self, games: Any, first: Any) -> None:
        """Give some games a new queue, with the agent in seat `first` in front."""
        n = self.agents.shape[1]
        first = np.asarray(first) % n
        self.games[games] = 0
        self.games["usual_gap"][games] = 1
        self.games["next_first"][games] = first + 1
        self.agents[games] = 0
        self.agents["last_served"][games] = (np.arange(n) - first[..., None]) % n - n
        self.agents["next_rest"][games] = _FIRST_REST

    def start(self) -> None:
        """Give every game its first queue. The first reset then starts it with the same agent."""
        self.start_afresh(slice(None), 0)
        self.games["next_first"] = 0
        self.start_episodes(np.full(self.agents.size, WANTED, np.uint8))

    def follow_resets(self, games: Bools, first: Any = None) -> None:
        """Line up everyone in the marked games, in a new queue if `first` is the seat in front."""
        if first is not None:
            self.start_afresh(games, np.broadcast_to(first, games.shape)[games])
        self.start_episodes(np.full(self.agents.size, WANTED, np.uint8), games)


QueueArrays = tuple[Records, Records, Ints, NDArray[np.float32], Flags, Floats]


# Who asks, and what a win is worth.


def mark_askers(game: GameState, agents: Sequence[AgentState], flags: Flags, marks: Flags) -> int:
    """Copy the flags to `marks`, without the wishes of excused agents. Return how many won."""
    winners = 0
    for seat in range(len(agents)):
        won = has(flags[seat], WON)
        is_counted = agents[seat].excused_until <= game.steps_watched
        marks[seat] = won * WON | (won | has(flags[seat], WANTED) * is_counted) * WANTED
        winners += won
    return winners


def compare_rewards(game: GameState, flags: Flags, rewards: Floats) -> tuple[float, float]:
    """Return a loser's reward and what a win was worth, from the rewards of all who asked.

    A scheduler has a single reward. If all got the same, the lowest so far stands for a loser's.
    """
    lowest = math.inf
    highest = -math.inf
    last = len(rewards) - 1
    for seat in range(len(flags)):
        if flags[seat] & (WON | WANTED):
            lowest = min(lowest, rewards[min(seat, last)])
            highest = max(highest, rewards[min(seat, last)])
    game.lowest_reward = min(game.lowest_reward, lowest)
    losers_reward = lowest if lowest < highest else game.lowest_reward
    return losers_reward, max(highest - losers_reward, 0.0)


def add_credit(agent: AgentState, credit: float, limit: float) -> None:
    agent.owed = max(-limit, min(limit, agent.owed + credit))


def credit_the_steps(
    agents: Sequence[AgentState], marks: Flags, served: int, weights: Floats, limit: float
) -> None:
    """Credit each asker with its due of the `served` steps, and charge each winner 1."""
    rate = due_per_weight(served, marks, weights)
    for seat in range(len(agents)):
        due = has(marks[seat], WANTED) * min(weights[seat] * rate, 1.0)
        add_credit(agents[seat], due - has(marks[seat], WON), limit)


# An agent that never comes.


def watch_for_stalls(
    game: GameState,
    agents: Sequence[AgentState],
    order: Ints,
    marks: Flags,
    winners: int,
    limit: float,
) -> None:
    """Excuse the asker in front if the resource has run at under half of its usual pace."""
    game.steps_watched += 1
    askers = 0
    for seat in range(len(agents)):
        askers += has(marks[seat], WANTED)
        if has(marks[seat], WON):
            agents[seat].excused_until = 0.0
            agents[seat].next_rest = _FIRST_REST
    if winners > 0:
        game.busy_steps += 1
        game.usual_gap = game.steps_watched / game.busy_steps
        game.stall = max(0.0, game.stall - 2 * game.usual_gap)
    elif askers > 1:
        game.stall += 1
        if game.stall > _STALL * game.usual_gap + ROUNDING:
            _excuse_the_front(game, agents, order, marks, askers, limit)


def _excuse_the_front(
    game: GameState,
    agents: Sequence[AgentState],
    order: Ints,
    marks: Flags,
    askers: int,
    limit: float,
) -> None:
    """Drop the claim of the asker in front, and level the credits of the others around 0."""
    place = 0
    while not has(marks[order[place]], WANTED):
        place += 1
    front = agents[order[place]]
    game.stall = 0.0
    front.excused_until = game.steps_watched + front.next_rest * game.usual_gap - ROUNDING
    front.next_rest = min(_LONGEST_REST, 2 * front.next_rest)
    front.owed = 0.0
    total = 0.0
    for seat in range(len(agents)):
        total += has(marks[seat], WANTED) * agents[seat].owed
    for seat in range(len(agents)):
        if has(marks[seat], WANTED) and seat != order[place]:
            add_credit(agents[seat], -total / (askers - 1), limit)


# The order.


def note_who_asks(game: GameState, agents: Sequence[AgentState], flags: Flags) -> None:
    """Note which agents asked in this step and are not excused now."""
    for seat in range(len(agents)):
        is_counted = agents[seat].excused_until <= game.steps_watched
        agents[seat].asks = (flags[seat] & (WON | WANTED) > 0) & is_counted


def line_up(agents: Sequence[AgentState], order: Ints, flags: Flags, hold: int) -> None:
    """Sort the agents: holders in mid-turn, then askers, then others, and the absent last.

    Within each group, whoever is owed most goes first, and then whoever was served longest ago.
    """
    for seat in range(len(agents)):
        agent = agents[seat]
        is_between_turns = not 0 < agent.turn_length < hold
        group = 4 * has(flags[seat], ABSENT) + 2 * is_between_turns + (1 - agent.asks)
        agent.rank = group * _GROUP_SPAN - int(np.rint(agent.owed / ROUNDING))
    _sort(agents, order)


def _is_ahead(agents: Records, first: Any, second: Any) -> bool:
    one: AgentState = agents[np.uint64(first)]
    other: AgentState = agents[np.uint64(second)]
    if one.rank != other.rank:
        return one.rank < other.rank
    if one.last_served != other.last_served:
        return one.last_served < other.last_served
    return bool(first < second)


def _sort(agents: Sequence[AgentState], order: Ints) -> None:
    """Sort the seats in place, by insertion if there are few, and otherwise by heapsort."""
    n = len(order)
    if n <= _FEW:
        for end in range(1, n):
            seat = order[end]
            place = end
            while place > 0 and _is_ahead(agents, seat, order[place - 1]):
                order[place] = order[place - 1]
                place -= 1
            order[place] = seat
        return
    for countdown in range(n + n // 2 - 1, 0, -1):  # first build the heap, and then empty it
        size = min(countdown, n)
        if countdown < n:
            order[0], order[size] = order[size], order[0]
        parent = countdown - size
        while 2 * parent + 1 < size:
            child = 2 * parent + 1
            if child + 1 < size and _is_ahead(agents, order[child], order[child + 1]):
                child += 1
            if not _is_ahead(agents, order[parent], order[child]):
                break
            order[parent], order[child] = order[child], order[parent]
            parent = child


def show_places(order: Ints, shown: NDArray[np.float32], capacity: int) -> None:
    """Show each agent whether it is among the first `capacity`, and its place from 0 to 1."""
    for place in range(len(order)):
        shown[order[place], 0] = place < capacity
        shown[order[place], 1] = place / (len(order) - 1)


def flags_of_step(won: Bools, wanted: Bools | None) -> Flags:
    """Convert the winners and the askers of a step in several games to flat flags."""
    asked = np.uint8(WANTED) if wanted is None else flags_to_codes(won | wanted, WANTED)
    return np.ravel(won.view(np.uint8) | asked)  # WON is 1
