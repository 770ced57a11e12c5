"""What a player looks like, the players that do not learn, and how seated players are called."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, TypeGuard

import numpy as np

from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.game.match import Match, Observation, RaceEnd

Observed = Mapping[str, Observation]


class Transition(NamedTuple):
    """One step of the env, from the point of view of one agent.

    Args:
        observation: what the agent saw.
        action: what it did.
        reward: its reward.
        next_observation: what it saw next.
        terminated: whether an arrival ended the episode.
        truncated: whether the episode ran out.
        info: its info. At a race's end that also holds `arrivals`, the number who arrived.
        claimed: whether anyone arrived, even if the episode goes on.

    Examples:
        >>> seen = np.float32([1, 0])
        >>> Transition(seen, 1, 100.0, seen + [1, 0], True, False, {"race_over": 1.0}).race_over
        True
    """

    observation: Observation
    action: int
    reward: float
    next_observation: Observation
    terminated: bool
    truncated: bool
    info: Mapping[str, Any]
    claimed: bool = False

    @classmethod
    def of_each(
        cls, agents: Iterable[str], seen: Observed, actions: Mapping[str, int], result: Any
    ) -> Iterator["Transition"]:
        """Extract several agents' transitions, adding `arrivals` to each info at a race's end."""
        after, rewards, terminations, truncations, infos = result
        arrivals = count_arrivals(infos)
        for agent in agents:
            info = infos[agent]
            if arrivals is not None:
                info = {**info, "arrivals": float(arrivals)}
            yield cls(
                seen[agent],
                actions[agent],
                rewards[agent],
                after[agent],
                terminations[agent],
                truncations[agent],
                info,
                claimed=bool(arrivals),
            )

    @property
    def race_over(self) -> bool:
        """Whether a race ended. In an env without races, each episode counts as one."""
        return bool(self.info.get("race_over", self.terminated or self.truncated))


def count_arrivals(infos: Mapping[str, Mapping[str, Any]]) -> int | None:
    """Return how many agents arrived in a parallel env's step, or None if the race goes on."""
    if not next(iter(infos.values())).get("race_over"):
        return None
    return int(sum(info["arrived"] for info in infos.values()))


class Policy(ABC):
    """A player. Only `act` is required; an env or a loop calls the rest at the right moments.

    Examples:
        >>> class Polite(Policy):
        ...     def act(self, observation):
        ...         return int(observation.max() == observation[self.seat])  # unless behind
        >>> Polite().act(np.float32([0, 1, 0]))
        0
    """

    seat = 0
    n_agents = 1

    @property
    def shareable(self) -> bool:
        """Whether one object may fill several seats."""
        kind = type(self)
        return kind.learn is Policy.learn and kind.seed is Policy.seed and not hears_ends(self)

    @abstractmethod
    def act(self, observation: Observation) -> int:
        """Choose the action of this round.

        Args:
            observation: what this seat sees.

        Returns:
            0 to stay, 1 to move.
        """

    def new_match(self, seat: int, n_agents: int) -> None:
        """Take a seat, before the first race.

        Args:
            seat: this player's number, from 0.
            n_agents: how many play.
        """
        self.seat = seat
        self.n_agents = n_agents

    def change_seat(self, seat: int) -> None:
        """Move to another seat."""
        self.seat = seat

    def new_episode(self) -> None:  # noqa: B027
        """React to a reset of the env."""

    def seed(self, seed: int) -> None:  # noqa: B027
        """Restart the randomness.

        Args:
            seed: the same for every seat, so derive a stream of this seat's own from it.
        """

    def freeze(self) -> None:  # noqa: B027
        """Stop learning and exploring, for good. `evaluate` calls this on its copies."""

    def learn(self, step: Transition) -> None:  # noqa: B027
        """Learn from the outcome of an action.

        Args:
            step: this seat's part of the round.
        """

    def hear_end(self, end: RaceEnd) -> None:  # noqa: B027
        """Observe how a race ended, whatever the observations show. It is called before `learn`.

        Args:
            end: `end.cells` says where each seat stood, and `end.arrivals` who arrived.
        """


def take_seat(policy: Policy, seat: int, n_agents: int) -> None:
    """Call `new_match`, and set the seat even if a subclass does not call `super()`."""
    with contextlib.suppress(AttributeError):  # one that cannot be changed has no use for them
        policy.change_seat(seat)
        policy.n_agents = n_agents
    policy.new_match(seat, n_agents)


def hears_ends(policy: Policy) -> bool:
    return type(policy).hear_end is not Policy.hear_end


class OutcomeOnlyPolicy(Policy):
    """A policy that ignores observations, and is only told how each race ends.

    The loops build no transitions for it, and an env of such opponents no observations either.
    """

    @property
    def shareable(self) -> bool:
        return False

    def act(self, observation: Observation) -> int:
        return self.move()

    def learn(self, step: Transition) -> None:
        if step.race_over:
            arrived = bool(step.info.get("arrived"))
            self.observe_outcome(arrived, int(step.info.get("arrivals", step.claimed)))

    @abstractmethod
    def move(self) -> int:
        """Return 0 to stay or 1 to move."""

    def observe_outcome(self, arrived: bool, arrivals: int) -> None:
        """Observe the end of a race: whether this player arrived, and how many agents did."""


class SeededPolicy(Policy):
    """A policy with a random stream of its own, which depends on its seed and on its seat."""

    stream_number: ClassVar[Stream]

    def seed(self, seed: int | None) -> None:
        self._random = stream(seed, self.stream_number, self.seat)
        self._seed = seed

    def change_seat(self, seat: int) -> None:
        if seat != self.seat:
            self.seat = seat
            self.seed(self._seed)

    def new_match(self, seat: int, n_agents: int) -> None:
        self.change_seat(seat)
        super().new_match(seat, n_agents)


class CoinTossingPolicy(SeededPolicy, OutcomeOnlyPolicy):
    """A policy that ignores observations, and uses its seat only to pick its random stream."""

    stream_number = Stream.PROTOCOLS

    def __init__(self, seed: int | None = None) -> None:
        self._seed = seed
        self.new_match(self.seat, self.n_agents)
        self.seed(seed)


def is_blind(policy: Policy) -> TypeGuard[OutcomeOnlyPolicy]:
    """Return whether a policy acts only through `move` and `observe_outcome`."""
    own = (getattr(getattr(policy, name), "__func__", None) for name in ("act", "learn"))
    return tuple(own) == (OutcomeOnlyPolicy.act, OutcomeOnlyPolicy.learn)


class RandomPolicy(OutcomeOnlyPolicy):
    """A policy that stays or moves with equal probability. Its name is `"random"`.

    Args:
        seed: the seed of its random choices. `play` and `evaluate` set one for you.

    Examples:
        >>> player = RandomPolicy(seed=0)
        >>> {player.move() for _ in range(20)}
        {0, 1}
    """

    def __init__(self, seed: int | None = None) -> None:
        self.seed(seed)

    def seed(self, seed: int | None) -> None:
        self._coins = coin_stream(seed, self.seat)
        self._drawn: list[int] = []

    def move(self) -> int:
        if not self._drawn:  # many draws cost little more than one
            self._drawn = self._coins.bit_generator.random_raw(64)[::-1].tolist()
        return self._drawn.pop() >> self.seat % 64 & 1


def coin_stream(seed: int | None, seat: int) -> np.random.Generator:
    """Return a seat's random stream. Each 64-bit draw holds one coin for each of 64 seats."""
    return stream(seed, Stream.COINS, seat // 64)


class AlwaysMove(OutcomeOnlyPolicy):
    """A policy that runs for the jar in every race. Its name is `"always_move"`.

    Examples:
        >>> AlwaysMove().act(np.float32([0, 0, 0]))
        1
    """

    @property
    def shareable(self) -> bool:
        return type(self).learn is OutcomeOnlyPolicy.learn and type(self).seed is Policy.seed

    def move(self) -> int:
        return 1


class RoundRobin(OutcomeOnlyPolicy):
    """A policy that runs in every n-th race, offset by its seat. Its name is `"round_robin"`.

    Examples:
        >>> from honeyjar_env import agents, parallel_env
        >>> agents.play(parallel_env(2), [RoundRobin(), RoundRobin()], races=4).argmax(axis=1)
        array([0, 1, 0, 1])
    """

    races = 0

    def new_match(self, seat: int, n_agents: int) -> None:
        super().new_match(seat, n_agents)
        self.races = 0

    def move(self) -> int:
        return int(self.races % self.n_agents == self.seat)

    def observe_outcome(self, arrived: bool, arrivals: int) -> None:
        self.races += 1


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

    def notify_race_end(self) -> None:
        if self._match and self.watchers:
            end = self._match.last_end
            for policy in self.watchers:
                policy.hear_end(end)

    def learn(self, seen: Observed, actions: Mapping[str, int], result: Any) -> None:
        """Give each policy its transition from a step, in O(n) for all of them together."""
        infos = result[4]
        arrivals = count_arrivals(infos) if self.blind or self.watchers else None
        if arrivals is not None:
            self.notify_race_end()
            for agent, player in self.blind.items():
                player.observe_outcome(bool(infos[agent]["arrived"]), arrivals)
        steps = Transition.of_each(self._sighted, seen, actions, result)
        for agent, step in zip(self._sighted, steps, strict=False):
            self.policies[agent].learn(step)


def _learns(policy: Policy) -> bool:
    return getattr(policy.learn, "__func__", None) is not Policy.learn
