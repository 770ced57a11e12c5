"""Bring a method of your own: wrap the rewards, train, and evaluate. Needs the `sb3` extra.

python examples/own_method.py [AGENTS] [STEPS] [SEED]

Both methods are simple, untuned versions of their ideas, and not their authors' own.
"""

import sys

import numpy as np
from gymnasium.vector import VectorRewardWrapper

from honeyjar_env import Shaping
from honeyjar_env.agents.sb3 import train_shared_ppo
from honeyjar_env.experiments import evaluate


class Utilities(VectorRewardWrapper):
    """Replaces each reward by a function of everyone's mean reward in the episode so far."""

    def __init__(self, env, reward_of):
        super().__init__(env)
        self.reward_of = reward_of
        self.totals = np.zeros((env.n_games, env.n_agents))
        self.steps = np.zeros((env.n_games, 1))

    def step(self, actions):
        seen, rewards, terminated, truncated, infos = self.env.step(actions)
        self.totals += rewards.reshape(self.totals.shape)
        self.steps += 1
        rewards = self.reward_of(self.totals / self.steps).ravel()
        ended = (terminated | truncated).reshape(self.totals.shape)[:, 0]
        self.totals[ended] = 0
        self.steps[ended] = 0
        return seen, rewards, terminated, truncated, infos


def maximin(utilities):
    """Everyone gets the utility of the agent who is worst off."""
    return np.broadcast_to(utilities.min(axis=1, keepdims=True), utilities.shape)


def fair_efficient(utilities):
    """The mean utility, less for being far from it (Jiang and Lu 2019, arXiv:1910.14472)."""
    mean = utilities.mean(axis=1, keepdims=True)
    return mean / (0.1 + np.abs(utilities / np.maximum(mean, 1e-9) - 1))


n_agents = int(sys.argv[1]) if len(sys.argv) > 1 else 3
steps = int(sys.argv[2]) if len(sys.argv) > 2 else 400_000
seed = int(sys.argv[3]) if len(sys.argv) > 3 else 0
view = Shaping("wait", view="echo", rewards=False)

for method in (maximin, fair_efficient):
    model = train_shared_ppo(
        steps,
        seed,
        wrapper=lambda env, method=method: Utilities(env, method),
        n_agents=n_agents,
        shaping=view,
    )
    result = evaluate(model, seeds=3, scenarios="fresh", sample=True, workers=1)
    fairness = result.values("reward_fairness").mean()
    calt = result.values("calt").mean()
    luck = result.chance["fresh"].calt
    print(
        f"{method.__name__}: reward_fairness {fairness:.2f}, calt {calt:.2f}, by chance {luck:.2f}"
    )
