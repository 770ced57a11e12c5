"""The plain training loop: any policies, through the PettingZoo API and any wrappers."""

from collections.abc import Iterator

import numpy as np
from pettingzoo import ParallelEnv

from honeyjar_env.agents.models import warn_of_other_games
from honeyjar_env.agents.players import PolicyMakers, Team, as_policies, by_seat, named_for
from honeyjar_env.base.checks import Bools, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.envs.types import ParallelGame
from honeyjar_env.game.policy import Policy, Seating
from honeyjar_env.wrappers.base import match_of

MAX_CELLS = 2**32  # of the table of arrivals


def play(env: ParallelGame, policies: Team, races: int, seed: int | None = None) -> Bools:
    """Start a new match and play `races` races, while the policies that learn do so.

    Args:
        env: `parallel_env()`, under any wrappers.
        policies: a list by seat, a dict by agent, or one for all. Each is a `Policy`, a function
            of the observation, a trained model, or a name: `"q_learning"`, `"patient"`,
            `"random"`, `"always_move"`, `"round_robin"`, `"slot_learning"`, `"splitting_ring"` or
            `"rota"`.
        races: how many to play.
        seed: of all the policies' randomness.

    Returns:
        Who arrived in each race, as booleans of the shape (races, n).

    Raises:
        InputError: if the env is not our game, or the policies do not fill its seats.

    Examples:
        >>> from honeyjar_env import parallel_env, score
        >>> score(play(parallel_env(n_agents=3), "round_robin", races=30)).calt
        1.0
    """
    races = check_int("races", races, 1, MAX_CELLS // len(agents_of(env)))
    players = seated(env, policies, named_for(env.unwrapped.config, races), seed)
    finished = (arrivals for arrivals in rounds(env, players, seed) if arrivals is not None)
    return np.fromiter(finished, np.dtype((bool, len(players))), races)


def agents_of(env: ParallelGame) -> list[str]:
    if not isinstance(env, ParallelEnv) or match_of(env) is None:
        raise InputError(f"Pass honeyjar_env.parallel_env(), wrapped or not; got {env!r}.")
    return list(env.possible_agents)


def seated(
    env: ParallelGame, policies: Team, named: PolicyMakers, seed: int | None
) -> dict[str, Policy]:
    """Create each agent's policy, and give it its seat and its seed."""
    agents = agents_of(env)
    seed = None if seed is None else check_int("seed", seed, 0)
    players = as_policies(by_seat(policies, agents), len(agents), named)
    warn_of_other_games(players, env.unwrapped)
    seating = Seating(dict(zip(agents, players, strict=True)), agents)
    seating.new_match()
    if seed is not None:
        seating.seed(seed)
    return seating.policies


def rounds(
    env: ParallelGame, players: dict[str, Policy], seed: int | None
) -> Iterator[list[float] | None]:
    """Play a new match endlessly, yielding each round's arrivals or None if the race goes on."""
    seating = Seating(players, list(players), env.unwrapped.match)
    episodic = env.unwrapped.match.config.episodic
    observations, _ = env.reset(seed=seed, options={"new_match": True})
    while True:
        seating.new_episode()
        while env.agents:
            actions = seating.act(observations)
            result = env.step(actions)
            seating.learn(observations, actions, result)
            observations = result[0]
            infos = result[4]
            over = next(iter(infos.values()))["race_over"]
            yield [infos[agent]["arrived"] for agent in players] if over else None
        if episodic:
            seating.new_match()
        observations, _ = env.reset()
