"""What a player looks like, and the players that do not learn."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import InputError, choice
from honeyjar_env.base.seeds import stream
from honeyjar_env.game.match import Observation


class Transition(NamedTuple):
    """One step, as one agent lived it."""

    observation: Observation
    action: int
    reward: float
    next_observation: Observation
    terminated: bool
    truncated: bool
    info: Mapping[str, Any]
    claimed: bool = False  # anyone arrived, even if the episode goes on

    @classmethod
    def of(
        cls, agent: str, seen: Mapping[str, Any], actions: Mapping[str, int], result: Any
    ) -> "Transition":
        """One agent's part of a parallel env's step."""
        after, reward, terminated, truncated, info = (part[agent] for part in result)
        claimed = bool(info.get("race_over")) and any(i["arrived"] for i in result[4].values())
        return cls(seen[agent], actions[agent], reward, after, terminated, truncated, info, claimed)

    @property
    def race_over(self) -> bool:
        """In an env that has no races, each episode counts as one."""
        return bool(self.info.get("race_over", self.terminated or self.truncated))


class Policy(ABC):
    """A player. Only `act` is required; an env or a loop calls the rest at the right moments."""

    seat = 0
    n_agents = 1

    @property
    def shareable(self) -> bool:
        """Whether one object may fill several seats."""
        return type(self).learn is Policy.learn and type(self).seed is Policy.seed

    @abstractmethod
    def act(self, observation: Observation) -> int:
        """0 to stay, 1 to move."""

    def new_match(self, seat: int, n_agents: int) -> None:
        """Take a seat, before the first race."""
        self.seat, self.n_agents = seat, n_agents

    def seed(self, seed: int) -> None:  # noqa: B027
        """Restart the randomness. Every seat gets the same seed and derives its own stream."""

    def learn(self, step: Transition) -> None:  # noqa: B027
        """Hear what an action led to."""


class RandomPolicy(Policy):
    """Stays or moves with equal chance."""

    def __init__(self, seed: int | None = None) -> None:
        self.seed(seed)

    def seed(self, seed: int | None) -> None:
        self._coins = coin_stream(seed, self.seat)

    def act(self, observation: Observation) -> int:
        return int(self._coins.bit_generator.random_raw()) >> self.seat % 64 & 1


def coin_stream(seed: int | None, seat: int) -> np.random.Generator:
    """Each draw holds a coin for each of 64 seats, so a compiled game needs one draw a round."""
    return stream(seed, 0, seat // 64)


class AlwaysMove(Policy):
    """Runs for the jar in every race."""

    def act(self, observation: Observation) -> int:
        return 1


class RoundRobin(Policy):
    """Runs in every n-th race, starting with the race that has its seat's number."""

    races = 0

    def new_match(self, seat: int, n_agents: int) -> None:
        super().new_match(seat, n_agents)
        self.races = 0

    def act(self, observation: Observation) -> int:
        return int(self.races % self.n_agents == self.seat)

    def learn(self, step: Transition) -> None:
        self.races += step.race_over


class FunctionPolicy(Policy):
    """Plays `function(observation)`."""

    def __init__(self, function: Callable[[Observation], int]) -> None:
        self.function = function

    def act(self, observation: Observation) -> int:
        return self.function(observation)


class ModelPolicy(Policy):
    """Plays the likeliest action of a model with a Stable-Baselines3 style `predict`."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def act(self, observation: Observation) -> int:
        return int(self.model.predict(observation, deterministic=True)[0])


PolicyMakers = Mapping[str, Callable[[], Policy]]
FIXED_POLICIES: PolicyMakers = {
    "random": RandomPolicy,
    "always_move": AlwaysMove,
    "round_robin": RoundRobin,
}


def as_policy(player: Any, named: PolicyMakers = FIXED_POLICIES) -> Policy:
    """A policy from a name, a function, or an object with `act` or `predict`."""
    if isinstance(player, Policy):
        return player
    if isinstance(player, str):
        return named[choice("A named policy (opponents)", player, named)]()
    if isinstance(player, type):
        raise InputError(f"Pass a policy, not its class: {player.__name__}().")
    if hasattr(player, "predict"):
        return ModelPolicy(player)
    function = getattr(player, "act", player)
    if not callable(function):
        raise InputError(
            f"{player!r} is no policy: pass one of {', '.join(named)}, a function of the "
            "observation, or an object with act() or predict()."
        )
    return FunctionPolicy(function)


def as_policies(players: Any, count: int, named: PolicyMakers = FIXED_POLICIES) -> list[Policy]:
    """`count` policies, from a list of them or from one description that serves for all."""
    if not isinstance(players, list | tuple):
        players = [players] * count
    if len(players) != count:
        raise InputError(f"Expected {count} policies, one per seat to fill; got {len(players)}.")
    policies = [as_policy(player, named) for player in players]
    stateful = [id(policy) for policy in policies if not policy.shareable]
    if len(set(stateful)) < len(stateful):
        raise InputError(
            "One policy object that learns, counts races or draws coins cannot fill several "
            "seats: pass a list with a separate object for each."
        )
    return policies
