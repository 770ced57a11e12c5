"""PPO in one file, in the style of CleanRL, straight on the compiled games.

Needs PyTorch and TensorBoard, which the `sb3` extra brings. Then: tensorboard --logdir runs
"""

import numpy as np
import torch
from torch import nn
from torch.distributions import Categorical
from torch.utils.tensorboard import SummaryWriter

import honeyjar_env
from honeyjar_env.wrappers import TemporalFairnessMonitor

UPDATES = 30
STEPS = 32
EPOCHS = 4
MINIBATCHES = 8
GAMMA = 0.97
LAMBDA = 0.95
CLIP = 0.2

torch.manual_seed(0)
games = honeyjar_env.vector_env(64, n_agents=5, shaping="queue", egocentric=True, r_high=1.0)
games = TemporalFairnessMonitor(games, window=25)
size = games.single_observation_space.shape[0]
actor, critic = (
    nn.Sequential(nn.Linear(size, 64), nn.Tanh(), nn.Linear(64, outputs)) for outputs in (2, 1)
)
optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], 3e-3)
writer = SummaryWriter("runs/cleanrl_ppo")

seen, _ = games.reset(seed=0)
restarting = np.zeros(games.num_envs, bool)  # the step after an episode's end only restarts it
for update in range(1, UPDATES + 1):
    rollout = []
    with torch.no_grad():
        for _ in range(STEPS):
            before = torch.from_numpy(seen)
            law = Categorical(logits=actor(before))
            action = law.sample()
            seen, reward, terminated, truncated, _ = games.step(action.numpy())
            value = critic(before)[:, 0]
            future = critic(torch.from_numpy(seen))[:, 0] * torch.from_numpy(~terminated)
            error = torch.from_numpy(reward).float() + GAMMA * future - value
            real = torch.from_numpy(~restarting)
            restarting = terminated | truncated
            goes_on = torch.from_numpy(~restarting)
            rollout.append((before, action, law.log_prob(action), value, error, goes_on, real))

    *columns, advantages, goes_on, real = map(torch.stack, zip(*rollout, strict=True))
    for step in reversed(range(STEPS - 1)):
        advantages[step] += GAMMA * LAMBDA * goes_on[step] * advantages[step + 1]
    observations, actions, log_odds, values, advantages = (c[real] for c in (*columns, advantages))
    returns = advantages + values
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

    for _ in range(EPOCHS):
        for rows in torch.randperm(len(actions)).chunk(MINIBATCHES):
            law = Categorical(logits=actor(observations[rows]))
            ratio = (law.log_prob(actions[rows]) - log_odds[rows]).exp()
            clipped = ratio.clamp(1 - CLIP, 1 + CLIP)
            gain = torch.min(ratio * advantages[rows], clipped * advantages[rows]).mean()
            misfit = (critic(observations[rows])[:, 0] - returns[rows]).square().mean()
            optimizer.zero_grad()
            (0.5 * misfit - gain).backward()
            optimizer.step()

    for name, score in games.metrics(prefix="fairness/").items():
        writer.add_scalar(name, score, update * STEPS * games.num_envs)
    print(f"recent calt {games.recent().calt:.2f}")
writer.close()
