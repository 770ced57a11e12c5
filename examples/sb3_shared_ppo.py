"""Stock PPO with one shared policy learns to take turns in a queue. Needs the `sb3` extra.

python examples/sb3_shared_ppo.py [AGENTS]
tensorboard --logdir runs
"""

import sys

from stable_baselines3 import PPO

import honeyjar_env
from honeyjar_env.agents.sb3 import FairnessCallback, SharedPolicyVecEnv
from honeyjar_env.wrappers import TemporalFairnessMonitor

n_agents = int(sys.argv[1]) if len(sys.argv) > 1 else 3
games = honeyjar_env.vector_env(8, n_agents=n_agents, shaping="queue", egocentric=True, r_high=1.0)
monitor = TemporalFairnessMonitor(games, window=50)
games = SharedPolicyVecEnv(monitor)

model = PPO(
    "MlpPolicy", games, n_steps=128, batch_size=256, seed=0, verbose=1, tensorboard_log="runs"
)
model.learn(100_000, callback=FairnessCallback(["recent_rp", "recent_cadence", "recent_calt"]))

print(f"recent calt {monitor.recent().calt:.2f}")
