"""The entry point of `HoneyJar-v0`, which may need learners as well as the env."""

import copy
import weakref
from typing import Any

from honeyjar_env.agents.models import ModelPolicy, warn_of_other_games
from honeyjar_env.agents.players import Players, as_policies, named_for
from honeyjar_env.base.checks import Weights, check_int
from honeyjar_env.base.errors import warn_user
from honeyjar_env.envs.gym import BlindSeatEnv, SeatEnv
from honeyjar_env.envs.parallel import parallel_env
from honeyjar_env.game.policy import Policy, is_blind
from honeyjar_env.shaping.settings import ShapingLike

_seated: weakref.WeakValueDictionary[int, SeatEnv] = weakref.WeakValueDictionary()  # by policy


def seat_env(
    opponents: Players = "random",
    seat: int = 0,
    shaping: ShapingLike | None = None,
    weights: Weights = None,
    **options: Any,
) -> SeatEnv:
    """Create the env of one seat. `opponents` is one policy for all, or a list of them."""
    game = parallel_env(shaping=shaping, weights=weights, **options)
    n_agents = len(game.possible_agents)
    seat = check_int("seat", seat, 0, n_agents - 1)
    given = as_policies(opponents, n_agents - 1, named_for(game.config))
    policies = list(map(_for_a_new_game, given))
    warn_of_other_games(policies, game)
    lean = all(map(is_blind, policies)) and game.render_mode != "human"
    env = (BlindSeatEnv if lean else SeatEnv)(game, policies, seat)
    _seated.update(dict.fromkeys(map(id, policies), env))
    return env


def _for_a_new_game(policy: Policy) -> Policy:
    """Copy a policy that another game already uses, as happens in a vector env."""
    other = _seated.get(id(policy))
    if other is None or policy.shareable:
        return policy
    if isinstance(policy, ModelPolicy):
        return policy.copy_for_seat()
    if not is_blind(policy):
        if other.started:  # not one of several games made at once: the learner goes on learning
            return policy
        warn_user(
            f"This {type(policy).__name__} already has a seat in another game, so this game gets "
            "a copy. It is in env.unwrapped.opponents."
        )
    return copy.deepcopy(policy)


# Gymnasium looks here for the render modes on which it can build its own, such as lists.
seat_env.metadata = SeatEnv.metadata  # type: ignore[attr-defined]
