"""The rule of `TakeTurns`: a queue by what each agent is owed, and a fine for jumping it.

As in deficit round robin, each step credits an agent with its due and charges it 1 if it was
served. Whoever is owed most stands in front. A winner has jumped the queue if there were enough
askers ahead of it to fill the capacity. It then gets a loser's reward, minus a fine.
"""

import math
from collections.abc import Sequence

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.metrics.service import WANTED, WON, has
from honeyjar_env.shaping.queues import (
    ABSENT,
    ROUNDING,
    AgentState,
    Flags,
    GameState,
    QueueArrays,
    Queues,
    add_credit,
    compare_rewards,
    credit_the_steps,
    line_up,
    mark_askers,
    note_who_asks,
    show_places,
    watch_for_stalls,
)

_DECAY = 0.999  # of the counts of fair wins and of jumps
_JUMPED = 8  # beside an agent's other marks

TurnRules = tuple[Floats, int, int, float, float, int]  # as `TurnQueue` lists them


class TurnQueue(Queues):
    """The order in which the agents of one game may use a resource. `TakeTurns` has the options."""

    format = "honeyjar-take-turns"
    version = 2
    lowest_shown = (0.0, 0.0, -1.0)  # whether it may go, its place, and its credit
    highest_shown = (1.0, 1.0, 1.0)

    def __init__(
        self,
        weights: Floats,
        capacity: int,
        hold: int = 1,
        strength: float = 0.5,
        slack: float = 0.0,
        patience: int | None = None,
    ) -> None:
        super().__init__(1, len(weights))
        self.options = {"hold": hold, "strength": strength, "slack": slack, "patience": patience}
        self._rules: TurnRules = weights, capacity, hold, strength, slack, patience or 0

    def step(self, flags: Flags, rewards: Floats, amounts: Floats | None = None) -> None:
        maybe_compile(_move_queue, self.work)(self.arrays, self._rules, flags, rewards)

    def start_episodes(self, flags: Flags, games: Bools | None = None) -> None:
        self.agents["turn_length"] = 0
        self.step(flags, np.zeros(0))


def _move_queue(queues: QueueArrays, rules: TurnRules, flags: Flags, rewards: Floats) -> None:
    """Fine a step's jumpers in `rewards`, and line the agents up. With no rewards, only line up."""
    games, all_agents, orders, shown, marks, heap = queues
    _, capacity, hold, _, slack, _ = rules
    game = games[0]
    agents = all_agents[0]
    order = orders[0]
    limit = 2 * hold + slack  # so that nobody can save up for a long monopoly
    if len(rewards) > 0:
        winners = mark_askers(game, agents, flags, marks)
        jumpers = _mark_jumpers(agents, order, marks, heap, capacity, slack)
        _fine_the_jumpers(game, rules, flags, marks, winners, jumpers, rewards)
        _advance(game, agents, order, rules, flags, marks, winners, limit)
    note_who_asks(game, agents, flags)
    line_up(agents, order, flags, hold)
    show_places(order, shown[0], capacity)
    for seat in range(len(agents)):
        shown[0, seat, 2] = agents[seat].owed / limit


def _mark_jumpers(
    agents: Sequence[AgentState],
    order: Ints,
    marks: Flags,
    heap: Floats,
    capacity: int,
    slack: float,
) -> int:
    """Mark and count the winners who had enough askers ahead of them to fill the capacity.

    With `slack`, an asker counts as ahead only if it is also owed more by over that much. `heap`
    holds the highest `capacity` credits of the askers so far, with the lowest on top.
    """
    for place in range(capacity):
        heap[place] = -math.inf
    jumpers = 0
    for seat in order:
        if has(marks[seat], WANTED):
            credit = agents[seat].owed
            to_beat = credit + slack + ROUNDING if slack > 0 else -math.inf
            if has(marks[seat], WON) and heap[0] > to_beat:
                marks[seat] |= _JUMPED
                jumpers += 1
            _keep_if_high(heap, capacity, credit)
    return jumpers


def _keep_if_high(heap: Floats, size: int, value: float) -> None:
    """Replace the lowest value of a heap, if the new one is higher."""
    if value <= heap[0]:
        return
    parent = 0
    while 2 * parent + 1 < size:
        child = 2 * parent + 1
        if child + 1 < size and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= value:
            break
        heap[parent] = heap[child]
        parent = child
    heap[parent] = value


def _fine_the_jumpers(
    game: GameState,
    rules: TurnRules,
    flags: Flags,
    marks: Flags,
    winners: int,
    jumpers: int,
    rewards: Floats,
) -> None:
    """Give each jumper a loser's reward, minus a fine of at most what a win is worth on average.

    The fine stays small while most wins are jumps. Otherwise learners would shun the resource.
    """
    _, capacity, _, strength, _, _ = rules
    losers_reward, stake = compare_rewards(game, flags, rewards)
    is_served = 0 < winners <= capacity
    if is_served:
        game.total_stake += stake
        game.steps_served += 1
    game.fair_wins = _DECAY * game.fair_wins + is_served * (winners - jumpers)
    game.jumps = _DECAY * game.jumps + jumpers
    if jumpers == 0:
        return
    mean_stake = game.total_stake / max(game.steps_served, 1)
    fined_reward = losers_reward - mean_stake * min(1.0, strength * game.fair_wins / game.jumps)
    if len(rewards) == 1:  # a scheduler pays for the jumpers' part of its reward
        rewards[0] -= (rewards[0] - fined_reward) * jumpers / winners
        return
    for seat in range(len(marks)):
        if has(marks[seat], _JUMPED):
            rewards[seat] = fined_reward


def _advance(
    game: GameState,
    agents: Sequence[AgentState],
    order: Ints,
    rules: TurnRules,
    flags: Flags,
    marks: Flags,
    winners: int,
    limit: float,
) -> None:
    """Update the credits and the turns with one step, and stop waiting for any who do not come."""
    weights, capacity, _, _, _, patience = rules
    is_served = 0 < winners <= capacity
    game.now += 1
    if is_served:
        credit_the_steps(agents, marks, winners, weights, limit)
    for seat in range(len(agents)):
        agent = agents[seat]
        was_served = is_served and has(marks[seat], WON) > 0
        if was_served:
            agent.last_served = game.now
        is_holder = was_served and not has(marks[seat], _JUMPED) and not has(flags[seat], ABSENT)
        agent.turn_length = agent.turn_length + 1 if is_holder else 0
    if patience > 0:
        _send_back_the_slow(game, agents, order, rules, marks, winners, limit)
    else:
        watch_for_stalls(game, agents, order, marks, winners, limit)


def _send_back_the_slow(
    game: GameState,
    agents: Sequence[AgentState],
    order: Ints,
    rules: TurnRules,
    marks: Flags,
    winners: int,
    limit: float,
) -> None:
    """Move those who keep leaving their turn unused to the back, and share out their credit."""
    weights, capacity, _, _, _, patience = rules
    lost_credit = 0.0
    weight_of_others = 0.0
    for place in range(len(order)):
        seat = order[place]
        agent = agents[seat]
        has_missed = winners < capacity and place < capacity and marks[seat] == WANTED
        agent.missed = agent.missed + 1 if has_missed else 0
        if agent.missed >= patience:
            lost_credit += agent.owed + limit
            agent.owed = -limit
            agent.last_served = game.now
            agent.missed = 0
            marks[seat] = 0
        weight_of_others += has(marks[seat], WANTED) * weights[seat]
    for seat in range(len(agents)):
        if has(marks[seat], WANTED):
            add_credit(agents[seat], lost_credit * weights[seat] / weight_of_others, limit)
