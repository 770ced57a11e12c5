"""PPO, DQN and a tabular learner, each on its own, in one game. Needs the `sb3` extra."""

import honeyjar_env
from honeyjar_env.agents.independent import SB3Learner, train_independent
from honeyjar_env.agents.sb3 import FairnessCallback
from honeyjar_env.wrappers import TemporalFairnessMonitor

game = honeyjar_env.parallel_env(n_agents=3, shaping="queue", r_high=1.0)
env = TemporalFairnessMonitor(game, window=100)

ppo = SB3Learner("ppo", FairnessCallback(monitors=[env]), n_steps=256, verbose=1)
run = train_independent(env, [ppo, "dqn", "q_learning"], total_timesteps=3000, seed=0)

print(f"recent calt {env.recent().calt:.2f}; models for {list(run.models)}")
