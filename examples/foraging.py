"""Q-learners in Level-Based Foraging: do they share the food, and do they take turns at it?

Needs `pip install lbforaging`.
"""

from collections import defaultdict

import gymnasium
import numpy as np

from honeyjar_env.wrappers import TemporalFairnessMonitor

game = gymnasium.make("lbforaging:Foraging-5x5-2p-1f-v3", disable_env_checker=True)
env = TemporalFairnessMonitor(game, winners="positive_reward")  # a race is a step that feeds anyone

random = np.random.default_rng(0)
tables = [defaultdict(lambda: np.zeros(6)) for _ in range(2)]


def states_of(observations):
    """Each agent looks only at where the food lies from itself."""
    return [tuple(seen[:2] - seen[3:5]) for seen in observations]


def act(values):
    return random.integers(6) if random.random() < 0.1 or not values.any() else values.argmax()


for episode in range(1, 1001):
    states = states_of(env.reset(seed=episode)[0])
    done = False
    while not done:
        values = [table[state] for table, state in zip(tables, states, strict=True)]
        actions = [act(own) for own in values]
        observations, rewards, terminated, truncated, _ = env.step(actions)
        states = states_of(observations)
        done = terminated or truncated
        for agent, action in enumerate(actions):
            future = 0 if terminated else 0.9 * tables[agent][states[agent]].max()
            values[agent][action] += 0.1 * (rewards[agent] + future - values[agent][action])
    if episode % 250 == 0:
        logged = env.metrics(["races", "equality", "cadence", "chance_cadence"])
        print(", ".join(f"{key} {value:.3g}" for key, value in logged.items()))
