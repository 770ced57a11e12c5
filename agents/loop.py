"""The plain training loop: any policies, through the PettingZoo API and any wrappers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv

from honeyjar_env.agents.opponents import NAMED_POLICIES
from honeyjar_env.game.checks import Bools, InputError, listing, whole
from honeyjar_env.game.policies import Transition, as_policies

MAX_CELLS = 2**32  # of the table of arrivals


def play(env: Any, policies: Any, races: int, seed: int | None = None) -> Bools:
    """Start a new match and play `races` races, while the policies that learn do so.

    `policies` is a list by seat, a dict by agent, or one name for all: `"q_learning"`, `"random"`,
    `"always_move"` or `"round_robin"`. Returns the (races, n) table of arrivals.

    >>> from honeyjar_env import parallel_env, score
    >>> score(play(parallel_env(n_agents=3), "round_robin", races=30)).calt
    1.0
    """
    if not isinstance(env, ParallelEnv):
        raise InputError(f"play needs honeyjar_env.parallel_env(), wrapped or not; got {env!r}.")
    agents = env.possible_agents
    races = whole("races", races, 1, MAX_CELLS // len(agents))
    seed = None if seed is None else whole("seed", seed, 0)
    if isinstance(policies, Mapping):
        if set(policies) != set(agents):
            raise InputError(f"policies must name exactly the agents {listing(agents)}.")
        policies = [policies[agent] for agent in agents]
    players = dict(zip(agents, as_policies(policies, len(agents), NAMED_POLICIES), strict=True))
    for seat, player in enumerate(players.values()):
        player.new_match(seat, len(agents))
        if seed is not None:
            player.seed(seed)

    arrivals, race = np.zeros((races, len(agents)), bool), 0
    seen, _ = env.reset(seed=seed, options={"new_match": True})
    while race < races:
        actions = {agent: player.act(seen[agent]) for agent, player in players.items()}
        result = env.step(actions)
        for agent, player in players.items():
            player.learn(Transition.of(agent, seen, actions, result))
        seen, infos = result[0], result[4]
        if infos[agents[0]]["race_over"]:
            arrivals[race] = [infos[agent]["arrived"] for agent in agents]
            race += 1
        if not env.agents:
            seen, _ = env.reset()
    return arrivals
