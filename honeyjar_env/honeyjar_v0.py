"""The game under PettingZoo's usual names: `env`, `raw_env` and `parallel_env`.

Examples:
    >>> from honeyjar_env import honeyjar_v0
    >>> honeyjar_v0.parallel_env(n_agents=2).possible_agents
    ['agent_0', 'agent_1']
"""

import gymnasium
import pettingzoo

from honeyjar_env.envs.aec import env
from honeyjar_env.envs.parallel import parallel_env

raw_env = env  # the env checks its own input, so `env` has no wrappers to leave out
__all__ = ["env", "parallel_env", "raw_env"]


def register() -> None:
    """Register the envs by entry-point name, so that nothing is imported until one is made."""
    if "HoneyJar-v0" in gymnasium.registry:
        return
    gymnasium.register(
        "HoneyJar-v0",
        entry_point="honeyjar_env.agents.opponents:seat_env",
        vector_entry_point="honeyjar_env.envs.compiled.one_seat:HoneyJarVectorEnv",
    )
    gymnasium.register("HoneyJarJoint-v0", entry_point="honeyjar_env.envs.all_seats:JointEnv")
    gymnasium.register(
        "HoneyJarTuple-v0",
        entry_point="honeyjar_env.agents.epymarl:tuple_env",
        disable_env_checker=True,  # it expects one reward
    )
    if hasattr(pettingzoo, "register"):
        pettingzoo.register("parallel", "HoneyJar-v0", "honeyjar_env:parallel_env")
        pettingzoo.register("aec", "HoneyJar-v0", "honeyjar_env:env")
