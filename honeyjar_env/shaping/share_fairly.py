"""The rule of `ShareFairly`: a bonus for wins of agents who are behind, and a charge for others.

Each step credits an agent with its due, and charges it what it received. Its price is its credit
less the mean credit of the askers, over `slack`. Each winner gets that price, times what a win has
been worth on average, times the size of this win. The credits are the virtual queues of
drift-plus-penalty control (Neely, 2010).
"""

from collections.abc import Sequence

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, check_float
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.metrics.service import WANTED, WON, has
from honeyjar_env.shaping.queues import (
    ABSENT,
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

_MOST = 2  # credits and prices stay within this many times the slack
_LARGEST_SLACK = 1e9
_NO_NUMBERS = np.zeros(0)
_EVERY_GAME = np.zeros(0, bool)

LedgerRules = tuple[Floats, int, float]  # the weights, the capacity and the slack


class Ledger(Queues):
    """The credits and prices of the agents in several games. `ShareFairly` has the options."""

    format = "honeyjar-share-fairly"
    version = 1
    lowest_shown = (0.0, 0.0, -_MOST)  # whether it is in front, its place, and its price
    highest_shown = (1.0, 1.0, _MOST)

    def __init__(self, n_games: int, weights: Floats, capacity: int, slack: float) -> None:
        slack = check_slack(slack)
        super().__init__(n_games, len(weights))
        self.options = {"slack": slack}
        self._rules: LedgerRules = weights, capacity, slack

    def step(
        self,
        flags: Flags,
        rewards: Floats,
        amounts: Floats | None = None,
        games: Bools | None = None,
    ) -> None:
        """Take in one step of all games or of the marked ones, and add to `rewards` in place."""
        amounts = _NO_NUMBERS if amounts is None else amounts
        games = _EVERY_GAME if games is None else games
        maybe_compile(_settle, self.work)(self.arrays, self._rules, flags, rewards, amounts, games)

    def start_episodes(self, flags: Flags, games: Bools | None = None) -> None:
        self.step(flags, _NO_NUMBERS, None, games)


def check_slack(slack: float) -> float:
    """Refuse a slack under 1, with which learners were seen to give up the resource."""
    return check_float("slack", slack, 1, _LARGEST_SLACK)


def _settle(
    queues: QueueArrays,
    rules: LedgerRules,
    all_flags: Flags,
    rewards: Floats,
    amounts: Floats,
    chosen: Bools,
) -> None:
    """Pay the winners of each game, and line its agents up. With no rewards, only line them up."""
    games, all_agents, orders, shown, marks, sizes = queues
    _, capacity, slack = rules
    n = len(marks)
    paid = len(rewards) // len(games)  # one for each agent, or a scheduler's
    for index in range(len(games)):
        if len(chosen) > 0 and not chosen[index]:
            continue
        game = games[index]
        agents = all_agents[index]
        order = orders[index]
        flags = all_flags[index * n : (index + 1) * n]
        if paid > 0:
            own_rewards = rewards[index * paid : (index + 1) * paid]
            own_amounts = amounts[index * n : (index + 1) * n]
            winners = mark_askers(game, agents, flags, marks)
            served = winners if winners <= capacity else 0
            _measure_wins(game, marks, served, own_amounts, sizes)
            _pay_the_winners(game, agents, flags, marks, served, sizes, slack, own_rewards)
            _credit(game, agents, rules, marks, served, sizes, len(amounts) > 0)
            watch_for_stalls(game, agents, order, marks, winners, _MOST * slack)
        level = _level_of_askers(game, agents, flags)
        line_up(agents, order, flags, 1)
        show_places(order, shown[index], capacity)
        for seat in range(n):
            shown[index, seat, 2] = _price(agents[seat], level, slack)


def _price(agent: AgentState, level: float, slack: float) -> float:
    """Return the bonus for a win as a multiple of what a win is worth, or a negative charge."""
    return max(-_MOST, min(_MOST, (agent.owed - level) / slack))


def _measure_wins(
    game: GameState, marks: Flags, served: int, amounts: Floats, sizes: Floats
) -> None:
    """Fill `sizes` with each win as a multiple of the average amount. One that collides is 1."""
    if len(amounts) == 0 or served == 0:
        for seat in range(len(marks)):
            sizes[seat] = has(marks[seat], WON)
        return
    for seat in range(len(marks)):
        sizes[seat] = amounts[seat] if has(marks[seat], WON) else 0.0
        game.total_amount += sizes[seat]
    game.amounts_counted += served
    if game.total_amount > 0:
        for seat in range(len(marks)):
            sizes[seat] /= game.total_amount / game.amounts_counted


def _pay_the_winners(
    game: GameState,
    agents: Sequence[AgentState],
    flags: Flags,
    marks: Flags,
    served: int,
    sizes: Floats,
    slack: float,
    rewards: Floats,
) -> None:
    """Add each winner's bonus to its reward, or to that of the scheduler."""
    _, stake = compare_rewards(game, flags, rewards)
    if served > 0:
        game.total_stake += stake / served if len(rewards) == 1 else stake
        game.steps_served += 1
    mean_stake = game.total_stake / max(game.steps_served, 1)
    askers = 0
    credit = 0.0
    for seat in range(len(agents)):
        askers += has(marks[seat], WANTED)
        credit += has(marks[seat], WANTED) * agents[seat].owed
    level = credit / max(askers, 1)
    for seat in range(len(agents)):
        bonus = mean_stake * sizes[seat] * _price(agents[seat], level, slack)
        rewards[min(seat, len(rewards) - 1)] += bonus


def _credit(
    game: GameState,
    agents: Sequence[AgentState],
    rules: LedgerRules,
    marks: Flags,
    served: int,
    sizes: Floats,
    has_amounts: bool,
) -> None:
    """Credit each asker with its due of a step, and charge it what it received."""
    weights, _, slack = rules
    game.now += 1
    if served == 0:
        return
    total = 0.0
    weight_of_askers = 0.0
    for seat in range(len(agents)):
        total += sizes[seat]
        weight_of_askers += has(marks[seat], WANTED) * weights[seat]
        agents[seat].last_served = game.now if has(marks[seat], WON) else agents[seat].last_served
    if not has_amounts:
        credit_the_steps(agents, marks, served, weights, _MOST * slack)
        return
    for seat in range(len(agents)):
        due = has(marks[seat], WANTED) * total * weights[seat] / weight_of_askers
        add_credit(agents[seat], due - sizes[seat], _MOST * slack)


def _level_of_askers(game: GameState, agents: Sequence[AgentState], flags: Flags) -> float:
    """Note who asks, and return their mean credit, or that of all present if nobody does."""
    note_who_asks(game, agents, flags)
    askers = present = 0
    of_askers = of_present = 0.0
    for seat in range(len(agents)):
        agent = agents[seat]
        is_present = 1 - has(flags[seat], ABSENT)
        agent.asks *= is_present
        askers += agent.asks
        present += is_present
        of_askers += agent.asks * agent.owed
        of_present += is_present * agent.owed
    return of_askers / askers if askers > 0 else of_present / max(present, 1)
