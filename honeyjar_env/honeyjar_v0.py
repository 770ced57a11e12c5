"""The game under PettingZoo's usual names: `env`, `raw_env` and `parallel_env`.

Examples:
    >>> from honeyjar_env import honeyjar_v0
    >>> honeyjar_v0.parallel_env(n_agents=2).possible_agents
    ['agent_0', 'agent_1']
"""

from honeyjar_env.envs.aec import env
from honeyjar_env.envs.parallel import parallel_env

raw_env = env  # the env checks its own input, so `env` has no wrappers to leave out
__all__ = ["env", "parallel_env", "raw_env"]
