"""Run by test_rllib.py, inside a network namespace."""

import contextlib
import io
import math
import os
import runpy
from pathlib import Path

import numpy as np
import ray
from helpers import ROOT
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.examples.envs.classes.multi_agent import MultiAgentCartPole

from honeyjar_env import parallel_env, read_log
from honeyjar_env.agents.rllib import FairnessCallback, register_env
from honeyjar_env.wrappers import TakeTurns, TemporalFairnessMonitor


def build(policy_of, game, **runners):
    return (
        PPOConfig()
        .environment(register_env(), env_config=game, disable_env_checking=True)
        .callbacks(FairnessCallback)
        .multi_agent(
            policies={policy_of(f"agent_{seat}") for seat in range(3)},
            policy_mapping_fn=lambda agent, *_, **__: policy_of(agent),
        )
        .env_runners(**runners)
        .training(train_batch_size_per_learner=200, minibatch_size=100, num_epochs=1)
        .debugging(seed=0)
        .build_algo()
    )


def assert_logged(algorithm, folder, games):
    for _ in range(2):
        result, log = algorithm.train()["fairness"], read_log(folder)
        assert len(log.games) == games
        assert result["races"] == log.scores().races > 0
        assert all(
            math.isclose(result[key], log.scores()[key]) for key in ("rp", "cadence", "calt")
        )


def shared_policy_on_remote_runners():
    game = {"egocentric": True, "log_to": os.path.abspath("remote")}
    algorithm = build(lambda agent: "shared", game, num_env_runners=2, num_envs_per_env_runner=2)
    assert_logged(algorithm, "remote", 4)
    algorithm.stop()


def type_b_memory_with_whole_seeded_episodes():
    game = {"observation": "type_b", "log_to": os.path.abspath("local")}
    algorithm = build(lambda agent: agent, game, num_env_runners=0, batch_mode="complete_episodes")
    assert_logged(algorithm, "local", 1)
    episodes = algorithm.env_runner.sample(num_episodes=40)
    own = [episode.agent_episodes["agent_0"] for episode in episodes]
    flags_before = np.array([episode.get_observations(0)[3:] for episode in own])
    flags_after = np.array([episode.get_observations(-1)[3:] for episode in own])
    assert flags_before.any()
    assert (flags_before[1:] == flags_after[:-1]).all()
    algorithm.stop()


def someone_elses_multi_agent_env():
    def make():
        game = MultiAgentCartPole({"num_agents": 3})
        return TemporalFairnessMonitor(game, winners="top_return", log_to=os.path.abspath("poles"))

    config = PPOConfig().environment(register_env("poles", make)).callbacks(FairnessCallback)
    config = config.multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
    config = config.training(train_batch_size_per_learner=400, minibatch_size=100, num_epochs=1)
    algorithm = config.env_runners(num_env_runners=0, num_envs_per_env_runner=2).build_algo()
    assert_logged(algorithm, "poles", 2)
    episodes = algorithm.env_runner.sample(num_episodes=1)
    returns = {agent: own.get_return() for agent, own in episodes[0].agent_episodes.items()}
    best = "+".join(
        str(agent) for agent in sorted(returns) if returns[agent] == max(returns.values())
    )
    last_rows = [path.read_text().splitlines()[-1] for path in Path("poles").iterdir()]
    assert best in [row.split(",")[2] for row in last_rows]
    algorithm.stop()


def take_turns_on_both_kinds_of_env():
    def poles():
        game = MultiAgentCartPole({"num_agents": 3})
        return TakeTurns(TemporalFairnessMonitor(game, winners=lambda _: 0, capacity=1))

    def jar():
        return TakeTurns(TemporalFairnessMonitor(parallel_env(), capacity=1))

    for make, observed in ((poles, 4 + 3), (jar, 3 + 3)):
        config = PPOConfig().environment(register_env(f"queued_{make.__name__}", make))
        config = config.multi_agent(policies={"p"}, policy_mapping_fn=lambda *_, **__: "p")
        config = config.training(train_batch_size_per_learner=200, minibatch_size=100, num_epochs=1)
        config = config.env_runners(num_env_runners=0, num_envs_per_env_runner=2)
        algorithm = config.callbacks(FairnessCallback).build_algo()
        result = algorithm.train()["fairness"]
        assert algorithm.get_module("p").observation_space.shape == (observed,)
        assert result["mean_reward"] > 0
        assert "contests" not in result
        algorithm.stop()


def the_example_improves():
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(ROOT / "examples" / "rllib_ppo.py"))
    curve = [float(line.split()[-1]) for line in printed.getvalue().splitlines() if "calt" in line]
    assert curve[-1] > curve[0] + 0.2, curve


ray.init(
    num_cpus=3, include_dashboard=False, _node_ip_address="127.0.0.1", object_store_memory=2**28
)
for scenario in (
    shared_policy_on_remote_runners,
    type_b_memory_with_whole_seeded_episodes,
    someone_elses_multi_agent_env,
    take_turns_on_both_kinds_of_env,
    the_example_improves,
):
    scenario()
    print(scenario.__name__, "passed")
ray.shutdown()
