"""One Stable-Baselines3 model per agent, all learning at once in the same game."""

from collections.abc import Mapping
from itertools import islice
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.agents.loop import rounds, seated
from honeyjar_env.agents.opponents import NAMED_POLICIES
from honeyjar_env.agents.players import Team
from honeyjar_env.agents.sb3_learner import SB3Learner
from honeyjar_env.agents.tabular.q_learner import QLearner
from honeyjar_env.base.checks import Bools, check_int
from honeyjar_env.base.seeds import Stream, derive
from honeyjar_env.envs.types import ParallelGame
from honeyjar_env.game.policy import Policy
from honeyjar_env.metrics.outcomes import score
from honeyjar_env.metrics.scores import Scores
from honeyjar_env.shaping.shaper import Shaper

__all__ = ["IndependentRun", "SB3Learner", "train_independent"]
_ROUNDS_PER_RACE = 3  # an estimate, to plan the exploration of a "q_learning" player


class _Result(NamedTuple):
    arrivals: Bools  # (races, n)
    scores: Scores
    policies: dict[str, Policy]


class IndependentRun(_Result):
    """The result of `train_independent`: `arrivals`, `scores`, `policies` and `game` options."""

    game: Mapping[str, Any] = MappingProxyType({})

    @property
    def models(self) -> dict[str, Any]:
        return {a: p.model for a, p in self.policies.items() if isinstance(p, SB3Learner)}


def train_independent(
    env: ParallelGame, policies: Team = "ppo", total_timesteps: int = 20_000, seed: int = 0
) -> IndependentRun:
    """Train one model for each agent, all at once in the same game, from the start of a match.

    Args:
        env: a parallel env of our game, under any wrappers.
        policies: as in `play`. They may also be `"ppo"`, `"dqn"` and `SB3Learner` objects.
        total_timesteps: how many rounds to play.
        seed: of all learners.

    Returns:
        The run, with its `arrivals`, `scores`, `policies`, and the `models` by agent.

    Raises:
        InputError: if the players do not fit the game.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> players = [SB3Learner("ppo", n_steps=64), "random"]
        >>> list(train_independent(parallel_env(2), players, total_timesteps=64).models)
        ['agent_0']
    """
    steps = check_int("total_timesteps", total_timesteps, 1, 10**8)
    seed = check_int("seed", seed, 0)
    named = {
        **NAMED_POLICIES,
        "q_learning": lambda: QLearner(steps // _ROUNDS_PER_RACE + 1),
        "ppo": lambda: SB3Learner("ppo"),
        "dqn": lambda: SB3Learner("dqn"),
    }
    players = seated(env, policies, named, seed)
    learners = {agent: p for agent, p in players.items() if isinstance(p, SB3Learner)}
    try:
        for agent, learner in learners.items():
            learner.start(env, agent, steps, derive(seed, Stream.LIBRARIES, learner.seat))
        races = (race for race in islice(rounds(env, players, seed), steps) if race is not None)
        arrivals: Any = np.fromiter(races, np.dtype((bool, len(players))))
        for learner in learners.values():
            learner.finish()
    finally:
        for learner in learners.values():
            learner.stop()
    for agent, learner in learners.items():
        learner.check(agent)
    match = env.unwrapped.match
    scores = score(arrivals, payoff=match.config.payoff, weights=match.weights)
    run = IndependentRun(arrivals, scores, players)
    shapers = (listener for listener in match.listeners if isinstance(listener, Shaper))
    shaping = next((shaper.shaping for shaper in shapers), None)
    run.game = {**match.config.to_json(), "weights": match.weights, "shaping": shaping}
    return run
