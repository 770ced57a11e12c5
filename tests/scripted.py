"""Envs whose steps do what a test has told them."""

import gymnasium
import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

FLAT = spaces.Box(0, 1, (1,))


class Scripted(ParallelEnv):
    """Each step does what the test has put into `won`, `asked`, `paid` and `staying`."""

    def __init__(self, n, space=FLAT):
        self.possible_agents = list(range(n))
        self.space = space
        self.staying = self.possible_agents

    def observation_space(self, agent):
        return self.space

    def reset(self, seed=None, options=None):
        self.agents = list(self.staying)
        return {a: self.space.sample() for a in self.agents}, {a: {} for a in self.agents}

    def step(self, actions):
        agents = sorted({*self.agents, *self.staying})
        self.agents = list(self.staying)
        ends = {agent: agent not in self.staying for agent in agents}
        rewards = {agent: self.paid[agent] for agent in agents}
        observations = {agent: self.space.sample() for agent in agents}
        return observations, rewards, ends, dict.fromkeys(agents, False), {a: {} for a in agents}


class ScriptedGym(gymnasium.Env):
    def __init__(self, n, form):
        self.form = form
        self.observation_space = FLAT if form == "scheduler" else spaces.Tuple([FLAT] * n)
        self.action_space = spaces.Tuple([spaces.Discrete(2)] * n)
        if form == "dict":
            self.observation_space = spaces.Dict(dict.fromkeys(range(n), FLAT))
            self.action_space = spaces.Dict(dict.fromkeys(range(n), spaces.Discrete(2)))

    def reset(self, *, seed=None, options=None):
        return self.observation_space.sample(), {}

    def step(self, action):
        forms = {"list": list, "array": np.array, "dict": lambda paid: dict(enumerate(paid))}
        reward = forms.get(self.form, lambda paid: paid[0])(self.paid)
        return self.observation_space.sample(), reward, not self.staying, False, {}
