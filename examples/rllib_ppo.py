"""RLlib's PPO with a policy per agent, and the scores in each result. Needs the `rllib` extra."""

from ray.rllib.algorithms.ppo import PPOConfig

from honeyjar_env.agents.rllib import FairnessCallback, register_env

game = {"n_agents": 3, "shaping": "queue", "r_high": 1.0, "window": 100}
algorithm = (
    PPOConfig()
    .environment(register_env(), env_config=game)
    .callbacks(FairnessCallback)
    .multi_agent(
        policies={"agent_0", "agent_1", "agent_2"},
        policy_mapping_fn=lambda agent, *_, **__: agent,
    )
    .env_runners(num_env_runners=0)
    .training(train_batch_size_per_learner=500, num_epochs=10, lr=1e-3)
    .debugging(seed=0)
    .build_algo()
)
for _ in range(6):
    fairness = algorithm.train()["fairness"]
    print(f"{fairness['races']} races, recent calt {fairness['recent_calt']:.2f}")
algorithm.stop()
