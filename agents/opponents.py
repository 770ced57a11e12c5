"""The entry point of `HoneyJar-v0`, which may need learners and shaping as well as the env."""

from typing import Any

from honeyjar_env.agents.tabular.q_learner import QLearner
from honeyjar_env.base.checks import InputError, Weights, whole
from honeyjar_env.envs.gym import SeatEnv
from honeyjar_env.envs.parallel import parallel_env
from honeyjar_env.game.policies import FIXED_POLICIES, PolicyMakers, as_policies
from honeyjar_env.shaping.settings import Shaping
from honeyjar_env.wrappers.reward import shape

NAMED_POLICIES: PolicyMakers = {**FIXED_POLICIES, "q_learning": QLearner}


def seat_env(
    opponents: Any = "random",
    seat: int = 0,
    shaping: str | Shaping | None = None,
    weights: Weights = None,
    **options: Any,
) -> SeatEnv:
    """One seat against `opponents`: a name or a policy for all, or a list with one for each."""
    if weights is not None and shaping is None:
        raise InputError("Here weights only steer shaping: add shaping=, or give them the monitor.")
    game = shape(parallel_env(**options), shaping, weights)
    n_agents = len(game.possible_agents)
    seat = whole("seat", seat, 0, n_agents - 1)
    return SeatEnv(game, as_policies(opponents, n_agents - 1, NAMED_POLICIES), seat)


# Gymnasium looks here for the render modes on which it can build its own, such as lists.
seat_env.metadata = SeatEnv.metadata  # type: ignore[attr-defined]
