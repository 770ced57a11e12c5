"""The monitor on someone else's env: in mpe2's tag, do the hunters take turns at catching?

Needs `pip install mpe2`.
"""

import numpy as np
from mpe2 import simple_tag_v4

from honeyjar_env.wrappers import Step, TemporalFairnessMonitor

HUNTERS = ["adversary_0", "adversary_1", "adversary_2"]


def catchers(step: Step) -> list[str] | None:
    """All hunters are paid for a catch, so ask the world who touched the prey."""
    if step.rewards[HUNTERS[0]] <= 0:
        return None
    game = step.env.unwrapped
    *hunters, prey = game.world.agents
    return [hunter.name for hunter in hunters if game.scenario.is_collision(hunter, prey)]


game = simple_tag_v4.parallel_env(max_cycles=50)
env = TemporalFairnessMonitor(game, winners=catchers, agents=HUNTERS)
random = np.random.default_rng(0)
for episode in range(40):
    env.reset(seed=episode)
    while env.agents:
        env.step({agent: random.integers(5) for agent in env.agents})

scores = env.scores()
print(f"{scores.races} catches: rp {scores.rp:.2f}, cadence {scores.cadence:.2f}")
