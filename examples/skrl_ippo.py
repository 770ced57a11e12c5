"""skrl's IPPO, with exact scores in its TensorBoard log. Needs `pip install skrl`."""

from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.models.torch import CategoricalMixin, DeterministicMixin, Model
from skrl.multi_agents.torch.ippo import IPPO
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from torch import nn

import honeyjar_env
from honeyjar_env.wrappers import TemporalFairnessMonitor

set_seed(0)
game = honeyjar_env.parallel_env(n_agents=3, shaping="queue", r_high=1.0)
monitor = TemporalFairnessMonitor(game, window=100, log_to="runs/skrl")
env = wrap_env(monitor, wrapper="pettingzoo")
agents = env.possible_agents
size = game.observation_space("agent_0").shape[0]


class Network(Model):
    def __init__(self, agent: str, outputs: int) -> None:
        spaces = env.observation_space(agent), env.action_space(agent)
        Model.__init__(self, observation_space=spaces[0], action_space=spaces[1])
        self.layers = nn.Sequential(nn.Linear(size, 32), nn.Tanh(), nn.Linear(32, outputs))

    def compute(self, inputs, role):
        return self.layers(inputs["observations"]), {}


class Actor(CategoricalMixin, Network):
    def __init__(self, agent: str) -> None:
        Network.__init__(self, agent, 2)
        CategoricalMixin.__init__(self)


class Critic(DeterministicMixin, Network):
    def __init__(self, agent: str) -> None:
        Network.__init__(self, agent, 1)
        DeterministicMixin.__init__(self)


class WatchedIPPO(IPPO):
    def write_tracking_data(self, **when) -> None:
        """skrl averages what is tracked between two writes, so track each score only now."""
        for name, score in monitor.metrics(prefix="fairness/").items():
            self.track_data(name, score)
        super().write_tracking_data(**when)


settings = {
    "rollouts": 128,
    "learning_rate": 3e-3,
    "experiment": {"directory": "runs/skrl", "write_interval": 500, "checkpoint_interval": 0},
}
for part in (
    "learning_rate_scheduler",
    *(f"{x}_preprocessor" for x in ("observation", "state", "value")),
):
    settings[f"{part}_kwargs"] = {agent: {} for agent in agents}  # skrl wants them by agent
learners = WatchedIPPO(
    possible_agents=agents,
    models={agent: {"policy": Actor(agent), "value": Critic(agent)} for agent in agents},
    memories={agent: RandomMemory(memory_size=128) for agent in agents},
    observation_spaces=env.observation_spaces,
    state_spaces=env.state_spaces,
    action_spaces=env.action_spaces,
    cfg=settings,
)
schedule = {"timesteps": 2000, "headless": True, "disable_progressbar": True}
SequentialTrainer(env=env, agents=learners, cfg=schedule).train()
learners.writer.close()
print(f"recent calt {monitor.recent().calt:.2f}")
