"""The rules of the two remedies, as their descriptions read, and with no shortcuts."""

from fractions import Fraction

from schedulers import dues


class LiteralStalls:
    """Excuses the asker in front for a while, once the resource runs at under half its pace."""

    def __init__(self):
        self.busy, self.gap, self.stall = [], 1, 0
        self.until, self.rest = {}, {}

    def counted(self, asked, won=frozenset()):
        return won | {agent for agent in asked if self.until.get(agent, 0) <= len(self.busy)}

    def step(self, won, askers, order, credit, limit):
        self.busy.append(bool(won))
        for agent in won:
            self.until[agent], self.rest[agent] = 0, 80
        if won:
            self.gap = Fraction(len(self.busy), sum(self.busy))
            self.stall = max(0, self.stall - 2 * self.gap)
        elif len(askers) > 1:
            self.stall += 1
        if not won and len(askers) > 1 and self.stall > 20 * self.gap:
            front = next(agent for agent in order if agent in askers)
            self.stall = 0
            self.until[front] = len(self.busy) + self.rest.get(front, 80) * self.gap
            self.rest[front] = min(640, 2 * self.rest.get(front, 80))
            others = askers - {front}
            level = sum(credit[agent] for agent in others) / len(others)
            for agent in others:
                credit[agent] = sorted([-limit, credit[agent] - level, limit])[1]
            credit[front] = 0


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
        self.stalls = LiteralStalls()
        self.reset(self.everyone)

    def reset(self, present):
        self.held = {}
        self.line_up(present, present)

    def line_up(self, askers, present):
        askers = self.stalls.counted(askers)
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
        askers = self.stalls.counted(asked, won)
        served = won if len(won) <= self.capacity else set()
        jumpers = {a for a in won if sum(self.is_ahead(b, a) for b in askers) >= self.capacity}
        is_list = isinstance(rewards, list)
        paid = [rewards[agent] if is_list else rewards for agent in won | asked]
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
        if not self.patience:
            self.stalls.step(won, askers, self.order, self.credit, self.limit)
        self.line_up(won | asked, present)

        if is_list:
            return [floor - fine if a in jumpers else rewards[a] for a in self.everyone]
        return rewards - (rewards - floor + fine) * len(jumpers) / max(len(won), 1)


class LiteralLedger:
    """The rule of `ShareFairly`, with every history kept whole."""

    def __init__(self, weights, capacity, slack, first=0):
        self.weights, self.capacity, self.slack = weights, capacity, slack
        self.everyone = list(range(len(weights)))
        self.credit = dict.fromkeys(self.everyone, 0.0)
        self.by_service = [{agent} for agent in self.everyone[first:] + self.everyone[:first]]
        self.rewards_seen, self.stakes, self.amounts_seen = [0], [], []
        self.stalls = LiteralStalls()
        self.reset(self.everyone)

    def reset(self, present):
        self.line_up(set(present), set(present))

    def line_up(self, asked, present):
        askers = self.stalls.counted(asked) & present
        self.rivals = askers or present
        order = [agent for group in self.by_service for agent in sorted(group)]
        order.sort(key=lambda agent: -round(self.credit[agent], 6))
        self.order = sorted(order, key=lambda agent: (agent not in present, agent not in askers))

    def price(self, agent, rivals):
        lead = self.credit[agent] - sum(self.credit[rival] for rival in rivals) / len(rivals)
        return sorted([-2, lead / self.slack, 2])[1]

    def shown(self):
        places = map(self.order.index, self.everyone)
        last = len(self.order) - 1
        return [
            [place < self.capacity, place / last, self.price(agent, self.rivals)]
            for agent, place in enumerate(places)
        ]

    def step(self, won, asked, paid, present=(), amounts=None):
        """Return each agent's bonus. `paid` is a list by agent, or the reward of a scheduler."""
        askers = self.stalls.counted(asked, won)
        served = won if len(won) <= self.capacity else set()
        is_scheduler = not isinstance(paid, list)
        seen = [paid if is_scheduler else paid[agent] for agent in won | asked]
        self.rewards_seen += seen
        sizes = dict.fromkeys(won, 1)
        if served:
            loser = min(seen) if len(set(seen)) > 1 else min(self.rewards_seen)
            self.stakes.append((max(seen) - loser) / (len(served) if is_scheduler else 1))
        due = dues(len(served), askers, self.weights)
        if served and amounts:
            self.amounts_seen += [amounts[agent] for agent in served]
            usual = sum(self.amounts_seen) / len(self.amounts_seen)
            sizes = {agent: usual and amounts[agent] / usual for agent in won}
            rate = sum(sizes.values()) / sum(self.weights[agent] for agent in askers)
            due = {agent: rate * self.weights[agent] for agent in askers}
        stake = sum(self.stakes) / max(len(self.stakes), 1)
        bonuses = [
            stake * sizes[a] * self.price(a, askers) if a in won else 0 for a in self.everyone
        ]
        limit = 2 * self.slack
        for agent in askers:
            credit = self.credit[agent] + due[agent] - (sizes[agent] if agent in served else 0)
            self.credit[agent] = sorted([-limit, credit, limit])[1]
        self.by_service = [group - served for group in self.by_service if group - served] + [served]
        self.stalls.step(won, askers, self.order, self.credit, limit)
        self.line_up(won | asked, set(present or self.everyone))
        return bonuses
