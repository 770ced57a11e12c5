"""The options of one game."""

import math
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import (
    Floats,
    check_bool,
    check_choice,
    check_float,
    check_int,
    check_option_names,
)
from honeyjar_env.base.errors import warn_user
from honeyjar_env.game.rules import OBSERVATION_TYPES, PAYOFFS, flag_table, payout_table

OBSERVATIONS = tuple(OBSERVATION_TYPES)
HISTORIES = ("match", "episode")
MAX_PLAYERS = 1024
MAX_POSITIONS = 1000
MAX_ROUNDS = 100_000


@dataclass(frozen=True)
class GameConfig:
    """A checked set of game options; docs/game.md says what each one does."""

    n_agents: int = 3
    observation: str = "type_a"
    payoff: str = "ilf"
    n_positions: int = 3
    r_high: float = 100.0
    max_rounds: int = 100
    races_per_episode: int = 1
    egocentric: bool = False
    history: str = "match"

    def __post_init__(self) -> None:
        checked = {
            "n_agents": check_int("n_agents", self.n_agents, 2, MAX_PLAYERS),
            "observation": check_choice("observation", self.observation, OBSERVATION_TYPES),
            "payoff": check_choice("payoff", self.payoff, PAYOFFS),
            "n_positions": check_int("n_positions", self.n_positions, 2, MAX_POSITIONS),
            "r_high": check_float("r_high", self.r_high, 1e-12),
            "max_rounds": check_int("max_rounds", self.max_rounds, 1, MAX_ROUNDS),
            "races_per_episode": check_int(
                "races_per_episode", self.races_per_episode, 1, 2**31 - 1
            ),
            "egocentric": check_bool("egocentric", self.egocentric),
            "history": check_choice("history", self.history, HISTORIES),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.max_rounds < self.goal:
            warn_user(
                f"With max_rounds={self.max_rounds} nobody can cross n_positions="
                f"{self.n_positions} cells, so all races are empty: make it {self.goal} or more."
            )

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Create a configuration, and suggest the right name for a misspelt option."""
        check_option_names(options, GAME_OPTIONS)
        return cls(**options)

    def to_json(self) -> dict[str, Any]:
        """Return the options as a dict, without the default history, which version 1 lacks."""
        options = asdict(self)
        return options if self.episodic else {k: v for k, v in options.items() if k != "history"}

    @property
    def episodic(self) -> bool:
        """Whether every episode is a match of its own."""
        return self.history == "episode"

    @property
    def match_races(self) -> int:
        """The number of races after which a match ends by itself, or 0 if it never does."""
        return self.races_per_episode if self.episodic else 0

    @property
    def goal(self) -> int:
        """The cell of the jar."""
        return self.n_positions - 1

    @property
    def payouts(self) -> Floats:
        """The reward of each of k arrivals, at index k."""
        return self.r_high * payout_table(self.payoff, self.n_agents)

    @cached_property
    def agents(self) -> tuple[str, ...]:
        return tuple(f"agent_{seat}" for seat in range(self.n_agents))

    @property
    def has_flags(self) -> bool:
        return OBSERVATION_TYPES[self.observation].is_flagged is not None

    @property
    def flag_table(self) -> NDArray[np.uint8]:
        return flag_table(self.observation, self.n_agents)


GAME_OPTIONS = tuple(field.name for field in fields(GameConfig))


def episode_budget(n_agents: int) -> int:
    """Return the number of races that the paper trains for: ⌊1000 (n/2)² (1 + ln(n!/2))⌋.

    Args:
        n_agents: how many play.

    Returns:
        The number of races.

    Raises:
        InputError: if there are fewer than two agents.

    Examples:
        >>> episode_budget(10)
        385281
    """
    n = check_int("n_agents", n_agents, 2, MAX_PLAYERS)
    return math.floor(1000 * (n / 2) ** 2 * (1 + math.log(math.factorial(n) // 2)))
