"""The adapter for Stable-Baselines3. For one model per agent, see `agents.independent`."""

from honeyjar_env.base.errors import require

require("stable_baselines3", "sb3")

from honeyjar_env.agents.sb3.callback import FairnessCallback
from honeyjar_env.agents.sb3.shared import train_shared_ppo
from honeyjar_env.agents.sb3.vec_env import SharedPolicyVecEnv

__all__ = ["FairnessCallback", "SharedPolicyVecEnv", "train_shared_ppo"]
