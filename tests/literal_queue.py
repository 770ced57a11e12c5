"""The rule of `TakeTurns`, as its description reads, in exact fractions and with no shortcuts."""

from fractions import Fraction

from schedulers import dues


class LiteralQueue:
    def __init__(self, weights, capacity, hold, strength, slack, patience, first=0):
        self.weights = [Fraction(weight) for weight in weights]
        self.capacity, self.hold, self.strength = capacity, hold, strength
        self.slack, self.patience = slack, patience
        self.limit = 2 * hold + Fraction(slack)
        self.everyone = list(range(len(weights)))
        self.credit = dict.fromkeys(self.everyone, Fraction(0))
        # Groups of agents, from those who were served longest ago to those served last.
        self.by_service = [{agent} for agent in self.everyone[first:] + self.everyone[:first]]
        self.empty_seats = dict.fromkeys(self.everyone, 0)
        self.rewards_seen, self.stakes, self.wins = [0], [], []
        self.reset(self.everyone)

    def reset(self, present):
        self.held = {}
        self.line_up(present, present)

    def line_up(self, askers, present):
        order = [agent for group in self.by_service for agent in sorted(group)]
        order.sort(key=self.credit.get, reverse=True)  # each sort keeps the order of its ties
        order.sort(key=lambda agent: agent not in askers)
        order.sort(key=lambda agent: not 0 < self.held.get(agent, 0) < self.hold)
        order.sort(key=lambda agent: agent not in present)
        self.order = order

    def shown(self, agent):
        place = self.order.index(agent)
        last = len(self.order) - 1
        return [float(place < self.capacity), place / last, float(self.credit[agent] / self.limit)]

    def is_ahead(self, other, agent):
        is_owed_more = self.credit[other] > self.credit[agent] + Fraction(self.slack)
        return self.order.index(other) < self.order.index(agent) and (
            is_owed_more or not self.slack
        )

    def give(self, agent, credit):
        self.credit[agent] = sorted([-self.limit, self.credit[agent] + credit, self.limit])[1]

    def step(self, won, asked, rewards, present):
        askers = won | asked
        served = won if len(won) <= self.capacity else set()
        jumpers = {a for a in won if sum(self.is_ahead(b, a) for b in askers) >= self.capacity}
        is_list = isinstance(rewards, list)
        paid = [rewards[agent] if is_list else rewards for agent in askers]
        self.rewards_seen += paid
        floor = min(paid) if len(set(paid)) > 1 else min(self.rewards_seen)
        if served:
            self.stakes.append(max(paid) - floor)
        self.wins.append((len(served - jumpers), len(jumpers)))
        fine = 0
        if jumpers and self.stakes:
            fair, unfair = (
                sum(count * 0.999**age for age, count in enumerate(counts[::-1]))
                for counts in zip(*self.wins, strict=True)
            )
            fine = sum(self.stakes) / len(self.stakes) * min(1, self.strength * fair / unfair)

        for agent, due in dues(len(served), askers, self.weights).items():
            self.give(agent, due - (agent in served))
        present = present or self.everyone
        self.held = {a: self.held.get(a, 0) + 1 for a in served - jumpers if a in present}
        for agent in self.everyone:
            is_missed = agent in askers - won and self.shown(agent)[0] and len(won) < self.capacity
            self.empty_seats[agent] = self.empty_seats[agent] + 1 if is_missed else 0
        slow = {a for a in self.everyone if self.empty_seats[a] == self.patience}
        pot = sum(self.credit[agent] + self.limit for agent in slow)
        for agent in slow:
            self.credit[agent], self.empty_seats[agent] = -self.limit, 0
        for agent in askers - slow:
            self.give(
                agent, pot * self.weights[agent] / sum(self.weights[a] for a in askers - slow)
            )
        self.by_service = [group - served - slow for group in self.by_service] + [served | slow]
        self.line_up(askers, present)

        if is_list:
            return [floor - fine if a in jumpers else rewards[a] for a in self.everyone]
        return rewards - (rewards - floor + fine) * len(jumpers) / max(len(won), 1)
