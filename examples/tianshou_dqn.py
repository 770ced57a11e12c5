"""Tianshou's DQN, shared by all seats, with exact scores in its logger. Needs `tianshou`.

Its multi-agent collector drops the rewards of all but the last agent, so each seat is a slot of
an ordinary vector env.
"""

import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils import TensorboardLogger
from tianshou.utils.net.common import Net
from torch.utils.tensorboard import SummaryWriter

import honeyjar_env
from honeyjar_env.wrappers import TemporalFairnessMonitor

np.random.seed(0)  # noqa: NPY002  (Tianshou draws from the global generator)
torch.manual_seed(0)
games = honeyjar_env.vector_env(8, n_agents=3, shaping="queue", egocentric=True, r_high=1.0)
games = TemporalFairnessMonitor(games, window=30, log_to="runs/tianshou")
slots = games.num_envs


class Slots:
    """The games as Tianshou's collector calls them. Collect by steps, so that all slots play."""

    is_async = False
    action_space = [games.single_action_space] * slots

    def __len__(self) -> int:
        return slots

    def reset(self, env_id=None):
        chosen = np.isin(range(slots), range(slots) if env_id is None else env_id)
        return games.reset(options={"reset_mask": chosen})[0][chosen], np.full(chosen.sum(), {})

    def step(self, actions, _):
        return *games.step(actions)[:4], np.array([{"env_id": slot} for slot in range(slots)])


network = Net(state_shape=games.single_observation_space.shape, action_shape=2, hidden_sizes=[64])
policy = DiscreteQLearningPolicy(model=network, action_space=games.single_action_space)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=3e-3), gamma=0.9, target_update_freq=50)
logger = TensorboardLogger(SummaryWriter("runs/tianshou"))


def before_collecting(epoch: int, step: int) -> None:
    policy.set_eps_training(max(0.5 - step / 20_000, 0.0))
    logger.write("fairness/step", step, games.metrics())


result = dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=Collector(dqn, Slots(), VectorReplayBuffer(20_000, slots), True),
        max_epochs=1,
        epoch_num_steps=18_000,
        collection_step_num_env_steps=10 * slots,
        update_step_num_gradient_steps_per_sample=0.04,
        training_fn=before_collecting,
        logger=logger,
        show_progress=False,
    )
)
before_collecting(1, result.train_step)
logger.finalize()
games.close()
print(f"recent calt {games.recent().calt:.2f}")
