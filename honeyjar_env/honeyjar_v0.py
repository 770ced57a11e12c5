"""The game under PettingZoo's usual names: `from honeyjar_env import honeyjar_v0`."""

from honeyjar_env.envs.aec import env
from honeyjar_env.envs.parallel import parallel_env

raw_env = env  # the env checks its own input, so `env` has no wrappers to leave out
__all__ = ["env", "parallel_env", "raw_env"]
