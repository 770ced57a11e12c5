"""`Seating`, which calls the methods of seated policies in the same order for every loop."""

from collections.abc import Mapping
from typing import Any

from honeyjar_env.game.match import Match
from honeyjar_env.game.policy import (
    Observed,
    Policy,
    Transition,
    count_arrivals,
    hears_ends,
    is_blind,
    take_seat,
)


class Seating:
    """The policies of some or all agents of a parallel env."""

    def __init__(
        self, policies: Mapping[str, Policy], agents: list[str], match: Match | None = None
    ) -> None:
        self._match = match
        self.watchers = [policy for policy in policies.values() if match and hears_ends(policy)]
        self.policies = dict(policies)
        self._seats = {agent: seat for seat, agent in enumerate(agents)}
        self.blind = {a: policy for a, policy in policies.items() if is_blind(policy)}
        self._sighted = [a for a, own in policies.items() if a not in self.blind and _learns(own)]

    def new_match(self) -> None:
        for agent, policy in self.policies.items():
            take_seat(policy, self._seats[agent], len(self._seats))

    def seed(self, seed: int) -> None:
        for policy in self.policies.values():
            policy.seed(seed)

    def new_episode(self) -> None:
        for policy in self.policies.values():
            policy.new_episode()

    def act(self, seen: Observed) -> dict[str, int]:
        return {agent: policy.act(seen[agent]) for agent, policy in self.policies.items()}

    def tell_end(self) -> None:
        if self._match and self.watchers:
            end = self._match.last_end
            for policy in self.watchers:
                policy.hear_end(end)

    def learn(self, seen: Observed, actions: Mapping[str, int], result: Any) -> None:
        """Give each policy its transition from a step, in O(n) for all of them together."""
        infos = result[4]
        arrivals = count_arrivals(infos) if self.blind or self.watchers else None
        if arrivals is not None:
            self.tell_end()
            for agent, player in self.blind.items():
                player.hear(bool(infos[agent]["arrived"]), arrivals)
        steps = Transition.of_each(self._sighted, seen, actions, result)
        for agent, step in zip(self._sighted, steps, strict=False):
            self.policies[agent].learn(step)


def _learns(policy: Policy) -> bool:
    return getattr(policy.learn, "__func__", None) is not Policy.learn
