"""PPO in VMAS, where three robots of unequal speed share one dock, with and without the remedy.

    python examples/vmas_share_fairly.py --seeds 3

Needs `pip install ".[torchrl]" vmas`. Each policy is frozen, and plays 64 new episodes.
"""

import argparse

import numpy as np
import torch
from tensordict.nn import InteractionType, TensorDictModule
from torchrl.envs import VmasEnv
from torchrl.modules import MultiAgentMLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss
from vmas.simulator.core import Agent, World
from vmas.simulator.scenario import BaseScenario

from honeyjar_env.agents.torchrl import BatchMonitor, ShareFairlyTransform

SPEEDS = (3.0, 1.5, 1.0)
GAMES = 64
STEPS = 100


class Dock(BaseScenario):
    """In each step, the dock at the centre pays 1 to the fastest robot that is near it."""

    def make_world(self, batch_dim, device, **_):
        world = World(batch_dim, device, x_semidim=1, y_semidim=1, drag=0.5)
        for number, speed in enumerate(SPEEDS):
            world.add_agent(Agent(f"agent_{number}", collide=False, u_multiplier=4 * speed))
        return world

    def reset_world_at(self, env_index=None):
        for agent in self.world.agents:
            shape = (self.world.batch_dim, 2) if env_index is None else (2,)
            agent.set_pos(2 * torch.rand(shape) - 1, env_index)

    def observation(self, agent):
        speed = torch.full_like(agent.state.pos[:, :1], agent.u_multiplier / 8)
        return torch.cat([agent.state.pos, agent.state.vel / 2, speed], dim=-1)

    def reward(self, agent):
        is_near = torch.stack([each.state.pos.norm(dim=-1) < 0.4 for each in self.world.agents])
        seat = self.world.agents.index(agent)
        return (is_near[seat] & ~is_near[:seat].any(dim=0)).float()


def make_env(is_fair, seed):
    env = VmasEnv(Dock(), num_envs=GAMES, continuous_actions=False, max_steps=STEPS, seed=seed)
    return env.append_transform(ShareFairlyTransform("positive_reward")) if is_fair else env


def network(env, outputs, key):
    inputs = env.observation_spec["agents", "observation"].shape[-1]
    layers = MultiAgentMLP(
        inputs, outputs, len(SPEEDS), centralized=False, share_params=True, num_cells=[64, 64]
    )
    return TensorDictModule(layers, [("agents", "observation")], [("agents", key)])


def train(env, updates):
    policy = ProbabilisticActor(
        network(env, env.full_action_spec[env.action_key].n, "logits"),
        in_keys=[("agents", "logits")],
        out_keys=[env.action_key],
        distribution_class=torch.distributions.Categorical,
        default_interaction_type=InteractionType.RANDOM,
        return_log_prob=True,
    )
    loss = ClipPPOLoss(
        policy,
        network(env, 1, "state_value"),
        normalize_advantage=True,
        normalize_advantage_exclude_dims=(-2,),
    )
    keys = {name: ("agents", name) for name in ("reward", "done", "terminated")}
    loss.set_keys(action=env.action_key, value=("agents", "state_value"), **keys)
    loss.make_value_estimator(gamma=0.9, lmbda=0.9)
    optimizer = torch.optim.Adam(loss.parameters(), 2e-3)
    for _ in range(updates):
        with torch.no_grad():
            batch = env.rollout(STEPS, policy)
            for end in ("done", "terminated"):  # a game's end is each of its agents'
                batch["next", "agents", end] = batch["next", end][..., None, :].expand(
                    -1, -1, len(SPEEDS), 1
                )
            loss.value_estimator(batch, params=loss.critic_network_params)
        steps = batch.reshape(-1)
        for part in torch.randperm(len(steps)).repeat(2).chunk(16):
            terms = loss(steps[part])
            optimizer.zero_grad()
            (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
            optimizer.step()
    return policy


def train_and_test(is_fair, updates, seed):
    torch.manual_seed(seed)
    policy = train(make_env(is_fair, seed), updates)
    env = make_env(is_fair, 1_000_000 + seed)
    fairness = BatchMonitor(env, capacity=1)  # it finds the env's own rewards
    with torch.no_grad():
        fairness(env.rollout(STEPS, policy))
    return fairness.service().mean_reward, fairness.service().min_fair_share


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--updates", type=int, default=40)
    options = parser.parse_args()
    torch.set_num_threads(1)
    rows = {
        "untrained": (True, 0),
        "no remedy": (False, options.updates),
        "ShareFairlyTransform": (True, options.updates),
    }
    for name, method in rows.items():
        rewards, shares = np.transpose(
            [train_and_test(*method, seed) for seed in range(options.seeds)]
        )
        print(
            f"{name}: mean_reward {rewards.round(2)}, min_fair_share {shares.round(2)}", flush=True
        )


if __name__ == "__main__":
    main()
