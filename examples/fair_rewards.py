"""Three published rewards for fairness, and a classic scheduler, to copy into a study.

These are the rewards alone. They lack the papers' networks, and so may do worse than the papers'
full methods. Each keeps a smoothed utility for every agent, which the agent sees beside the mean.
"""

import gymnasium
import numpy as np
from gymnasium import spaces
from pettingzoo.utils import BaseParallelWrapper

DECAY = 0.95


class SmoothedReward:
    """A reward that depends on each agent's recent utility, which is its smoothed reward."""

    def __init__(self, n_agents, parameter):
        self.parameter = parameter
        self.utility = np.zeros(n_agents)

    def __call__(self, rewards):
        self.utility = DECAY * self.utility + (1 - DECAY) * rewards
        return self.shaped(rewards)

    def observations(self):
        return np.column_stack([self.utility, np.full_like(self.utility, self.utility.mean())])


class InequityAversion(SmoothedReward):
    """Hughes and others (2018): an agent loses `parameter` times its mean lead over the others.

    That is their guilt. Their envy, a loss for lagging behind, is left at 0.
    """

    def shaped(self, rewards):
        traces = self.utility / (1 - DECAY)
        leads = np.maximum(traces[:, None] - traces, 0).sum(axis=1)
        return rewards - self.parameter * leads / (len(traces) - 1)


class FairEfficient(SmoothedReward):
    """Jiang and Lu (2019): the mean utility, over `parameter` plus an agent's distance from it."""

    def shaped(self, rewards):
        mean = self.utility.mean()
        distances = abs(self.utility / mean - 1) if mean else np.zeros_like(rewards)
        return mean / (self.parameter + distances)


class GeneralisedGini(SmoothedReward):
    """Zimmer and others (2021): everyone gets a weighted mean of the rewards.

    The weights shrink by the factor `parameter` from each agent to the next better off.
    """

    def shaped(self, rewards):
        weights = self.parameter ** self.utility.argsort().argsort()
        return np.full_like(rewards, weights @ rewards / weights.sum())


def extended(space, size):
    return spaces.Box(-np.inf, np.inf, (space.shape[0] + size,))


class ForAgents(BaseParallelWrapper):
    """Gives such a reward to the agents of a parallel env."""

    def __init__(self, env, reward):
        super().__init__(env)
        self.reward = reward

    def observation_space(self, agent):
        return extended(self.env.observation_space(agent), 2)

    def reset(self, seed=None, options=None):
        observations, infos = self.env.reset(seed=seed, options=options)
        return self.observe(observations), infos

    def step(self, actions):
        observations, rewards, *rest = self.env.step(actions)
        shaped = self.reward(np.array(list(rewards.values())))
        return self.observe(observations), dict(zip(rewards, shaped, strict=True)), *rest

    def observe(self, observations):
        pairs = zip(observations.items(), self.reward.observations(), strict=True)
        return {agent: np.float32([*own, *added]) for (agent, own), added in pairs}


class ForScheduler(gymnasium.Wrapper):
    """Gives the sum of such rewards to a scheduler, whose action names the user that it serves."""

    def __init__(self, env, reward):
        super().__init__(env)
        self.reward = reward
        self.observation_space = extended(env.observation_space, len(reward.utility))

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        return self.observe(observation), info

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        shaped = self.reward(reward * (np.arange(len(self.reward.utility)) == action))
        return self.observe(observation), float(shaped.sum()), *rest

    def observe(self, observation):
        return np.float32([*observation, *self.reward.utility])


class ProportionalFair:
    """A scheduler that serves the user whose rate is highest relative to its recent throughput."""

    def __init__(self, n_users, decay=0.99):
        self.decay = decay
        self.throughput = np.full(n_users, 1e-6)

    def predict(self, observations, deterministic=True):
        rates = observations[0]
        user = np.argmax(rates / self.throughput)
        self.throughput *= self.decay
        self.throughput[user] += (1 - self.decay) * rates[user]
        return np.array([user]), None
