"""Amounts and `ShareFairlyTransform` in TorchRL, against the arrays that they stand for."""

import sys

import numpy as np
import pytest
from helpers import ROOT

from honeyjar_env import (
    InputError,
    VectorFairnessTracker,
    VectorLedger,
    env,
    parallel_env,
    vector_env,
)
from honeyjar_env.wrappers import ShareFairly, TakeTurns
from honeyjar_env.wrappers import TemporalFairnessMonitor as Monitor

pytest.importorskip("torchrl", reason="TorchRL runs under make test-integrations")
pytest.importorskip("vmas")
sys.path.insert(0, str(ROOT / "examples"))

import torch
from tensordict.nn import TensorDictModule
from torchrl import collectors
from torchrl.envs import PettingZooWrapper, SerialEnv, VmasEnv, check_env_specs

from honeyjar_env.agents.torchrl import (
    BatchMonitor,
    FairnessTransform,
    ShareFairlyTransform,
    torchrl_env,
)

Collector = getattr(collectors, "Collector", None) or collectors.SyncDataCollector


def vmas(shared_rew=False):
    return VmasEnv(
        "navigation", num_envs=4, max_steps=20, seed=0, n_agents=3, shared_rew=shared_rew
    )


def progress(after):
    return after["agents", "reward"].clamp(min=0)


@pytest.mark.parametrize("history", ["match", "episode"])
@pytest.mark.parametrize("amounts", [None, progress])
def test_the_transform_is_the_ledger_and_monitors_find_the_own_rewards(amounts, history):
    options = {"capacity": 2, "history": history}
    transform = ShareFairlyTransform(amounts=amounts, slack=2, **options)
    later = FairnessTransform(amounts=amounts, **options)
    games = vmas().append_transform(transform).append_transform(later)
    batch = games.rollout(50, break_when_any_done=False)
    monitor = BatchMonitor(games, amounts=amounts, **options)
    monitor(batch)
    ledger = VectorLedger(4, 3, slack=2, **options)
    tracker = VectorFairnessTracker(4, 3, **options)
    for step in batch.unbind(-1):
        assert np.allclose(step["agents", "observation"][..., -3:], ledger.observations())
        own = step["next", "agents", "own_reward"][..., 0]
        told = {"amounts": amounts and own.clamp(min=0), "done": step["next", "done"][:, 0]}
        tracker.update(own > 0, rewards=own, **told)
        shaped = ledger.step(own > 0, own, **told)
        assert np.allclose(step["next", "agents", "reward"][..., 0], shaped, atol=1e-6)
    assert (batch["next", "agents", "reward"] != batch["next", "agents", "own_reward"]).any()
    assert transform.service() == later.service() == monitor.service() == tracker.service()


@pytest.mark.parametrize(
    "make",
    [
        vmas,
        lambda: torchrl_env(vector_env(2)),
        lambda: torchrl_env(parallel_env()),
        lambda: SerialEnv(2, lambda: torchrl_env(parallel_env())),
    ],
)
def test_the_specs_hold(make):
    games = (
        make()
        .append_transform(ShareFairlyTransform())
        .append_transform(ShareFairlyTransform(slack=8))
    )
    check_env_specs(games)
    assert (
        games.reset()["agents", "observation"].shape[-1]
        == make().reset()["agents", "observation"].shape[-1] + 6
    )


def test_the_transform_and_the_wrapper_agree_on_our_game():
    wrapped = torchrl_env(ShareFairly(Monitor(vector_env(3), capacity=1)))
    transformed = torchrl_env(vector_env(3)).append_transform(ShareFairlyTransform())
    batches = []
    for games in (wrapped, transformed):
        torch.manual_seed(0)
        batches.append(games.rollout(80, break_when_any_done=False)["next"])
    for key in [("agents", "reward"), ("agents", "observation"), "state"]:
        assert torch.allclose(batches[0][key], batches[1][key])


def test_a_scheduler_sees_every_agent_and_gets_the_sum():
    from torchrl.envs import GymEnv

    transform = ShareFairlyTransform(lambda after: torch.tensor([True, False]), n_agents=2)
    batch = GymEnv("CartPole-v1").append_transform(transform).rollout(3)
    assert batch["observation"].shape == (3, 10)
    assert batch["next", "reward"].ravel().tolist() == [1, 0.875, 0.75]


def test_a_collectors_checkpoint_holds_the_credits():
    def the_first_agent(after):
        return (torch.arange(3) == 0).expand(4, 3)

    def collector():
        games = vmas().append_transform(ShareFairlyTransform(the_first_agent))
        layers = torch.nn.Sequential(torch.nn.Linear(21, 2), torch.nn.Tanh())
        policy = TensorDictModule(layers, [("agents", "observation")], [games.action_key])
        return Collector(games, policy, frames_per_batch=40)

    first, second = collector(), collector()
    first.next()
    second.load_state_dict(first.state_dict())
    saved, loaded = (each.env.transform.remedy.state_dict() for each in (first, second))
    assert loaded == saved
    assert np.array(saved["queue"]["owed"]) == pytest.approx(np.tile([-20, 10, 10], (4, 1)) / 3)


def test_the_state_of_an_env_holds_the_queue_of_its_wrapper():
    first, second = (torchrl_env(TakeTurns(Monitor(parallel_env(), capacity=1))) for _ in range(2))
    first.rollout(30, break_when_any_done=False)
    second.load_state_dict(first.state_dict())
    assert second.remedy.state_dict() == first.remedy.state_dict()


def test_what_cannot_be_read_rightly_is_refused_or_undefined():
    with pytest.raises(InputError, match="read the monitor under that wrapper"):
        BatchMonitor(torchrl_env(ShareFairly(Monitor(vector_env(2), capacity=1))))
    with pytest.raises(InputError, match="slack"):
        ShareFairlyTransform(slack=0)
    with pytest.raises(InputError, match="move at once"):
        PettingZooWrapper(env(), use_mask=True).append_transform(ShareFairlyTransform()).reset()
    games = vmas()
    with pytest.raises(InputError, match="must be a number from 0"):
        BatchMonitor(games, amounts="reward")(games.rollout(20))
    team = vmas(shared_rew=True)
    blind = BatchMonitor(team, capacity=3)
    blind(team.rollout(5))
    assert np.isnan(blind.service().min_fair_share)


@pytest.mark.slow
def test_robots_in_vmas_learn_to_share_only_under_the_transform():
    from vmas_share_fairly import train_and_test

    fair, bare, untrained = (
        train_and_test(*method, seed=0) for method in [(True, 20), (False, 20), (True, 0)]
    )
    assert fair[0] > 2 * untrained[0]
    assert fair[1] > 0.7 > 0.3 > bare[1]
