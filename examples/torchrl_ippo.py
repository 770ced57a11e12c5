"""Independent PPO in TorchRL, with the scores in each batch. Needs the `torchrl` extra."""

import torch
from tensordict.nn import InteractionType, TensorDictModule
from torchrl.modules import MultiAgentMLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

import honeyjar_env
from honeyjar_env.agents.torchrl import torchrl_env
from honeyjar_env.wrappers import TemporalFairnessMonitor

torch.manual_seed(0)
game = honeyjar_env.vector_env(16, n_agents=3, shaping="queue", r_high=1.0)
env = torchrl_env(TemporalFairnessMonitor(game, window=20, info_keys=["recent_calt"]))


def network(outputs: int, key: str) -> TensorDictModule:
    """One small network per agent, which sees only that agent's observation."""
    layers = MultiAgentMLP(4, outputs, 3, centralized=False, share_params=False, num_cells=[32, 32])
    return TensorDictModule(layers, [("agents", "observation")], [("agents", key)])


policy = ProbabilisticActor(
    network(2, "logits"),
    in_keys=[("agents", "logits")],
    out_keys=[env.action_key],
    distribution_class=torch.distributions.Categorical,
    default_interaction_type=InteractionType.RANDOM,
    return_log_prob=True,
)
loss = ClipPPOLoss(policy, network(1, "state_value"))
loss.set_keys(
    action=env.action_key,
    reward=env.reward_key,
    value=("agents", "state_value"),
    done=("agents", "done"),
    terminated=("agents", "terminated"),
)
optimizer = torch.optim.Adam(loss.parameters(), 3e-3)

for _ in range(12):
    with torch.no_grad():
        batch = env.rollout(60, policy, break_when_any_done=False)
        for end in ("done", "terminated"):  # a game's end is each of its agents'
            batch["next", "agents", end] = batch["next", end][..., None, :].expand(-1, -1, 3, 1)
        loss.value_estimator(batch, params=loss.critic_network_params)
    for _ in range(10):
        terms = loss(batch)
        optimizer.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
        optimizer.step()
    print(f"recent calt {batch['next', 'agents', 'info', 'recent_calt'][:, -1].mean():.2f}")
