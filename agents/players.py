"""Converts whatever a user passes as a player into a `Policy`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, SupportsIndex, cast

from honeyjar_env.agents.models import Model, ModelPolicy
from honeyjar_env.agents.protocols import Rota, SlotLearning, SplittingRing
from honeyjar_env.agents.tabular.patient import PatientQLearner
from honeyjar_env.agents.tabular.q_learner import QLearner
from honeyjar_env.base.checks import check_choice
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Observation
from honeyjar_env.game.policy import AlwaysMove, Policy, RandomPolicy, RoundRobin


class Actor(Protocol):
    def act(self, observation: Observation, /) -> SupportsIndex: ...


Player = str | Policy | Actor | Model | Callable[[Observation], SupportsIndex]
Players = Player | Sequence[Player]  # one description for all seats, or one for each
Team = Players | Mapping[str, Player]  # or one for each agent by name


class FunctionPolicy(Policy):
    """A policy whose action is `function(observation)`."""

    def __init__(self, function: Callable[[Observation], SupportsIndex]) -> None:
        self.function = function

    def act(self, observation: Observation) -> int:
        return cast(int, self.function(observation))  # the env checks it


class RunsAt(Policy):
    """A policy that runs when the last entry of its observation, a rank or wait, is `value`."""

    def __init__(self, value: int) -> None:
        self.value = value

    def act(self, observation: Observation) -> int:
        return int(observation[-1] == self.value)


PolicyMakers = Mapping[str, Callable[[], Policy]]
NAMED_POLICIES: PolicyMakers = {
    "random": RandomPolicy,
    "always_move": AlwaysMove,
    "round_robin": RoundRobin,
    "slot_learning": SlotLearning,
    "splitting_ring": SplittingRing,
    "rota": Rota,
    "q_learning": QLearner,
    "patient": PatientQLearner,
}


def named_for(game: GameConfig, races: int | None = None) -> PolicyMakers:
    """Return the named policies, with the learners configured for this game and run length."""
    return {
        **NAMED_POLICIES,
        "q_learning": lambda: QLearner(races),
        "patient": lambda: PatientQLearner(races, r_high=game.r_high),
    }


def as_policy(player: Player, named: PolicyMakers = NAMED_POLICIES) -> Policy:
    """Create a policy from a name, a function, or an object with `act` or `predict`."""
    if isinstance(player, Policy):
        return player
    if isinstance(player, str):
        return named[check_choice("A named policy (opponents)", player, named)]()
    if isinstance(player, type):
        raise InputError(f"Pass a policy, not its class: {player.__name__}().")
    if hasattr(player, "predict"):
        return ModelPolicy(cast(Model, player))
    function = getattr(player, "act", player)
    if not callable(function):
        raise InputError(
            f"{player!r} is no policy: pass one of {', '.join(named)}, a function of the "
            "observation, or an object with act() or predict()."
        )
    return FunctionPolicy(function)


def as_policies(players: Players, count: int, named: PolicyMakers = NAMED_POLICIES) -> list[Policy]:
    """Create `count` policies from a list of players, or from one player for all seats."""
    if hasattr(players, "predict") and not isinstance(players, Policy | type):
        players = ModelPolicy(cast(Model, players))
    if isinstance(players, ModelPolicy):
        players = [players.copy_for_seat() for _ in range(count)]
    if not isinstance(players, list | tuple):
        players = [cast(Player, players)] * count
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


def by_seat(team: Team, agents: Sequence[str]) -> Players:
    if not isinstance(team, Mapping):
        return team
    if set(team) != set(agents):
        raise InputError(f"policies must name exactly the agents {listing(agents)}.")
    return [team[agent] for agent in agents]


class PlayerFactory:
    """A function that creates players in the worker, if they cannot be copied or pickled.

    `evaluate` and `exploitability` take it in place of a team, and call it for every match.

    Args:
        make: a function of a seed that returns new players, as `play` takes them. It is also
            called for the strangers, with another seed, and for a newcomer.

    Raises:
        InputError: if `make` is no function.

    Examples:
        >>> from honeyjar_env.experiments import evaluate
        >>> factory = PlayerFactory(lambda seed: [RoundRobin() for _ in range(3)])
        >>> evaluate(factory, 1, n_agents=3, scenarios="fresh", workers=1).values("calt")
        array([1.])
    """

    def __init__(self, make: Callable[[int], Team]) -> None:
        if not callable(make):
            raise InputError(f"PlayerFactory takes a function of a seed; got {make!r}.")
        self.make = make
