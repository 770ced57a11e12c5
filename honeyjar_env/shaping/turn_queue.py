"""The rule of `TakeTurns`: a queue by what each agent is owed, and a fine for jumping it.

As in deficit round robin, each step credits an agent with its due and charges it 1 if it was
served. Whoever is owed most stands in front. A winner has jumped the queue if there were enough
askers ahead of it to fill the capacity. It then gets a loser's reward, minus a fine.

Agents are given by their seats, from 0.

>>> queue = TurnQueue(QueueRules(weights=[1, 1, 1], capacity=1))
>>> queue.step(winners=[0], askers=[0, 1, 2], rewards=[1.0, 0.0, 0.0])  # it was agent 0's turn
[1.0, 0.0, 0.0]
>>> queue.order
[1, 2, 0]
>>> queue.step(winners=[0], askers=[0, 1, 2], rewards=[1.0, 0.0, 0.0])  # now it has jumped
[-0.4995, 0.0, 0.0]
"""

import heapq
from collections.abc import Collection, Sequence
from typing import NamedTuple, overload

from honeyjar_env.metrics.service import WANTED, due_per_weight

_DECAY = 0.999  # of the counts of fair wins and of jumps, so that they follow the current policy
_DIGITS = 6  # credits that agree to so many decimals are equal


class QueueRules(NamedTuple):
    """The options of a queue. `TakeTurns` describes them."""

    weights: Sequence[float]
    capacity: int
    hold: int = 1
    strength: float = 0.5
    slack: float = 0.0
    patience: int | None = None

    @property
    def most_owed(self) -> float:
        """The limit of a credit or a debt, so that nobody can save up for a long monopoly."""
        return 2 * self.hold + self.slack


class TurnQueue:
    """The order in which the agents may use a resource. Agent `first` starts in front."""

    def __init__(self, rules: QueueRules, first: int = 0) -> None:
        n = len(rules.weights)
        self.rules = rules
        self.now = 0
        self.owed = [0.0] * n  # steps due minus steps served
        self.last_served = [(agent - first) % n - n for agent in range(n)]
        self.turn_length = [0] * n  # steps for which it has been served in its own turn
        self.missed = [0] * n  # steps in a row for which it has left its turn unused
        self.order = list(range(n))

        # What the size of the fine depends on.
        self.lowest_reward = 0.0
        self.total_stake = 0.0  # the sum of what winning was worth, over the steps that served
        self.steps_served = 0
        self.fair_wins = 0.0
        self.jumps = 0.0
        self.start_episode(present=range(n))

    def start_episode(self, present: Collection[int]) -> None:
        """End all turns, and line up the agents who are in the env. Their credits stay."""
        self.turn_length = [0] * len(self.order)
        self._line_up(set(present), set(present))

    def observations(self) -> list[tuple[float, float, float]]:
        """Return whether each agent may go, its place from 0 to 1, and its credit from -1 to 1."""
        last_place = len(self.order) - 1
        most_owed = self.rules.most_owed
        observations = [(0.0, 0.0, 0.0)] * len(self.order)
        for place, agent in enumerate(self.order):
            may_go = 1.0 if place < self.rules.capacity else 0.0
            observations[agent] = may_go, place / last_place, self.owed[agent] / most_owed
        return observations

    @overload
    def step(
        self,
        winners: Collection[int],
        askers: Collection[int],
        rewards: Sequence[float],
        present: Collection[int] = (),
    ) -> list[float]: ...

    @overload
    def step(
        self,
        winners: Collection[int],
        askers: Collection[int],
        rewards: float,
        present: Collection[int] = (),
    ) -> float: ...

    def step(
        self,
        winners: Collection[int],
        askers: Collection[int],
        rewards: Sequence[float] | float,
        present: Collection[int] = (),
    ) -> list[float] | float:
        """Move the queue on by one step, and return that step's rewards after the fines.

        Args:
            winners: the agents who took the resource.
            askers: the agents who wanted it. A winner always did.
            rewards: a reward for each agent, or the single reward of a scheduler.
            present: the agents who are in the env after the step. If there are none, all count.
        """
        winners = set(winners)
        askers = winners.union(askers)
        served = winners if len(winners) <= self.rules.capacity else set()
        jumpers = self._jumpers(winners, askers)

        if isinstance(rewards, (float, int)):
            losers_reward, stake = self._compare_rewards({rewards} if askers else set())
        else:
            losers_reward, stake = self._compare_rewards({rewards[agent] for agent in askers})
        fine = self._update_fine(served, jumpers, stake)

        present = set(present or self.order)
        self._update_credits(served, askers)
        self._update_turns(holders=(served - jumpers) & present)
        if self.rules.patience:
            self._send_back_the_slow(winners, askers, self.rules.patience)
        self._line_up(askers, present)

        fined_reward = losers_reward - fine
        if not isinstance(rewards, (float, int)):
            return [fined_reward if agent in jumpers else own for agent, own in enumerate(rewards)]
        if not jumpers:
            return rewards
        return rewards - (rewards - fined_reward) * len(jumpers) / len(winners)

    def _jumpers(self, winners: set[int], askers: set[int]) -> set[int]:
        """Return the winners who had enough askers ahead of them to fill the capacity.

        With `slack`, an asker counts as ahead only if it is also owed more by over that much.
        """
        capacity = self.rules.capacity
        slack = self.rules.slack
        jumpers = set()
        credits_ahead: list[float] = []  # a heap of the `capacity` highest ones
        for agent in self.order:
            if agent not in askers:
                continue
            credit = self.owed[agent]
            if len(credits_ahead) < capacity:
                heapq.heappush(credits_ahead, credit)
                continue
            lowest_ahead = credits_ahead[0]
            if agent in winners and (not slack or lowest_ahead > credit + slack + 10**-_DIGITS):
                jumpers.add(agent)
            heapq.heappushpop(credits_ahead, credit)
        return jumpers

    def _compare_rewards(self, rewards: set[float]) -> tuple[float, float]:
        """Return a loser's reward and what a win was worth, given the askers' different rewards.

        If they all got the same, the lowest reward so far stands in for a loser's.
        """
        self.lowest_reward = min([self.lowest_reward, *rewards])
        losers_reward = min(rewards) if len(rewards) > 1 else self.lowest_reward
        return losers_reward, max(rewards, default=losers_reward) - losers_reward

    def _update_fine(self, served: set[int], jumpers: set[int], stake: float) -> float:
        """Return this step's fine, which is at most what a win is worth on average.

        The fine stays small while most wins are jumps. Otherwise learners would shun the resource.
        """
        if served:
            self.total_stake += stake
            self.steps_served += 1
        self.fair_wins = _DECAY * self.fair_wins + len(served - jumpers)
        self.jumps = _DECAY * self.jumps + len(jumpers)
        if not jumpers or not self.steps_served:
            return 0.0
        mean_stake = self.total_stake / self.steps_served
        return mean_stake * min(1, self.rules.strength * self.fair_wins / self.jumps)

    def _update_credits(self, served: set[int], askers: set[int]) -> None:
        """Credit each asker with its due, and charge each agent who was served."""
        self.now += 1
        if not served:
            return
        weights = self.rules.weights
        demand = [WANTED if agent in askers else 0 for agent in range(len(weights))]
        rate = due_per_weight(len(served), demand, weights)
        for agent in askers:
            due = min(weights[agent] * rate, 1.0)
            self._add_credit(agent, due - 1 if agent in served else due)
        for agent in served:
            self.last_served[agent] = self.now

    def _add_credit(self, agent: int, credit: float) -> None:
        limit = self.rules.most_owed
        self.owed[agent] = max(-limit, min(limit, self.owed[agent] + credit))

    def _update_turns(self, holders: set[int]) -> None:
        lengths = enumerate(self.turn_length)
        self.turn_length = [length + 1 if agent in holders else 0 for agent, length in lengths]

    def _send_back_the_slow(self, winners: set[int], askers: set[int], patience: int) -> None:
        """Move those who keep leaving their turn unused to the back, and share out their credit."""
        capacity = self.rules.capacity
        absent: set[int] = set()
        if len(winners) < capacity:
            absent = (askers - winners).intersection(self.order[:capacity])
        self.missed = [steps + 1 if seat in absent else 0 for seat, steps in enumerate(self.missed)]

        slow = {agent for agent in absent if self.missed[agent] >= patience}
        lost_credit = sum(self.owed[agent] + self.rules.most_owed for agent in slow)
        for agent in slow:
            self.owed[agent] = -self.rules.most_owed
            self.last_served[agent] = self.now
            self.missed[agent] = 0

        others = askers - slow
        total_weight = sum(self.rules.weights[agent] for agent in others)
        for agent in others:
            self._add_credit(agent, lost_credit * self.rules.weights[agent] / total_weight)

    def _line_up(self, askers: set[int], present: set[int]) -> None:
        """Sort the agents: holders in the middle of a turn, then askers, then everyone else."""
        hold = self.rules.hold

        def place(agent: int) -> tuple[bool, bool, bool, float, int]:
            is_absent = agent not in present
            is_between_turns = not 0 < self.turn_length[agent] < hold
            did_not_ask = agent not in askers
            debt = -round(self.owed[agent], _DIGITS)
            return is_absent, is_between_turns, did_not_ask, debt, self.last_served[agent]

        self.order = sorted(range(len(self.order)), key=place)
