"""A training loop of your own, with turn-taking scores beside it."""

import honeyjar_env
from honeyjar_env.wrappers import TemporalFairnessMonitor

env = TemporalFairnessMonitor(honeyjar_env.parallel_env(n_agents=3), window=500)
for seat, agent in enumerate(env.possible_agents):
    env.action_space(agent).seed(seat)

for episode in range(1, 2001):
    observations, infos = env.reset()
    while env.agents:
        actions = {agent: env.action_space(agent).sample() for agent in env.agents}  # your policies
        observations, rewards, terminations, truncations, infos = env.step(actions)
    if episode % 500 == 0:
        print(episode, env.recent())

print(f"calt {env.scores().calt:.2f}, and by chance {honeyjar_env.chance(3).calt:.2f}")
