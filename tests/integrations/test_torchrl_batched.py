import io

import numpy as np
import pytest
import vector_wrappers
from helpers import close

from honeyjar_env import InputError, mean_scores, parallel_env, score, vector_env
from honeyjar_env.wrappers import TemporalFairnessMonitor

pytest.importorskip("torchrl", reason="TorchRL runs under make test-integrations")


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
@pytest.mark.parametrize(
    "game", [{"shaping": "queue"}, {"observation": "type_b", "races_per_episode": 3}]
)
def test_specs_hold_and_a_collected_batch_has_each_games_scores(game, mode):
    from torchrl import collectors
    from torchrl.envs import check_env_specs

    from honeyjar_env.agents.torchrl import torchrl_env

    options = {"max_rounds": 3, "autoreset_mode": mode, **game}
    check_env_specs(torchrl_env(vector_env(4, **options)))
    monitor = TemporalFairnessMonitor(vector_env(4, **options), info_keys=["races", "calt"])
    env = torchrl_env(monitor)
    kind = getattr(collectors, "Collector", None) or collectors.SyncDataCollector
    collector = kind(env, None, frames_per_batch=400, total_frames=400)
    batch = next(iter(collector))["next"]
    assert batch.shape == (4, 100)
    for steps, scores in zip(batch, monitor.scores_per_game(), strict=True):
        info = steps["agents", "info"]
        assert score(info["arrived"][info["race_over"][:, 0] > 0].numpy()) == scores
        assert info["races"][-1, 0] == scores.races > 30
        assert (steps["state"][:, :3] == steps["agents", "observation"][:, 0, :3]).all()
        assert ((steps["state"][:, :3] == 2).any(1) == steps["terminated"][:, 0]).all()
    assert env.scores() == monitor.scores()
    collector.shutdown()


def collector_of(env, frames):
    from torchrl import collectors

    kind = getattr(collectors, "Collector", None) or collectors.SyncDataCollector
    return kind(env, None, frames_per_batch=frames, total_frames=frames)


@pytest.mark.parametrize(("name", "mode"), vector_wrappers.REFUSED)
def test_a_vector_wrapper_that_would_give_wrong_values_is_refused(name, mode):
    from honeyjar_env.agents.torchrl import torchrl_env

    with pytest.raises(ValueError, match=f"{name} cannot stand below the adapter"):
        torchrl_env(vector_wrappers.wrapped(name, mode))


@pytest.mark.parametrize(("name", "mode"), vector_wrappers.ACCEPTED)
def test_each_other_vector_wrapper_gives_the_right_values(name, mode):
    import torch

    from honeyjar_env.agents.torchrl import torchrl_env

    env = torchrl_env(vector_wrappers.wrapped(name, mode))
    actions = iter(torch.tensor(vector_wrappers.ACTIONS).reshape(vector_wrappers.STEPS, -1, 3))
    batch = env.rollout(
        vector_wrappers.STEPS,
        lambda td: td.set(("agents", "action"), next(actions)),
        break_when_any_done=False,
    )
    after = batch["next"].transpose(0, 1)
    seen, rewards = (after["agents", key].numpy() for key in ("observation", "reward"))
    ends = after["done"][..., 0].numpy().repeat(3, axis=1)
    vector_wrappers.check(name, env.games.env, seen, rewards, ends)


@pytest.mark.parametrize("mode", vector_wrappers.MODES)
def test_only_the_games_that_are_marked_move(mode):
    from honeyjar_env.agents.torchrl import FairnessTransform, torchrl_env

    fairness = FairnessTransform(window=50)
    env = torchrl_env(vector_env(64, autoreset_mode=mode)).append_transform(fairness)
    env.rollout(500, break_when_any_done=False, break_when_all_done=True)
    assert env.scores().races == 64
    assert fairness.scores() == env.scores()


@pytest.mark.parametrize("game", [vector_env, parallel_env])
def test_the_envs_state_dict_has_the_scores(game):
    from honeyjar_env.agents.torchrl import torchrl_env

    first, second = torchrl_env(game()), torchrl_env(game())
    first.rollout(40, break_when_any_done=False)
    second.load_state_dict(first.state_dict())
    assert second.scores() == first.scores()
    assert second.scores().races > 0
    with pytest.warns(UserWarning, match="FairnessTransform"):
        second.load_state_dict({})


@pytest.mark.parametrize("options", [{}, {"window": 50}], ids=["the env's monitor", "its own"])
def test_a_collectors_checkpoint_has_the_scores(options):
    import torch

    from honeyjar_env.agents.torchrl import FairnessTransform, torchrl_env

    first, second = FairnessTransform(**options), FairnessTransform(**options)
    saved, loaded = (
        collector_of(torchrl_env(vector_env(4)).append_transform(own), 200)
        for own in (first, second)
    )
    next(iter(saved))
    file = io.BytesIO()
    torch.save(saved.state_dict(), file)
    loaded.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True), strict=False)
    assert second.scores() == first.scores()
    assert second.scores().races > 0


def vmas(**options):
    from torchrl.envs import VmasEnv

    return VmasEnv(
        "navigation", num_envs=6, max_steps=20, seed=0, n_agents=3, shared_rew=False, **options
    )


@pytest.mark.parametrize("winners", [None, "top_return", "a function"])
def test_the_transform_scores_what_was_played_in_vmas(winners):
    from honeyjar_env.agents.torchrl import FairnessTransform

    def best_paid(after):
        return after["agents", "reward"] == after["agents", "reward"].amax(-2, keepdim=True)

    fairness = FairnessTransform(best_paid if winners == "a function" else winners)
    batch = vmas().append_transform(fairness).rollout(100, break_when_any_done=False)
    rewards = batch["next", "agents", "reward"][..., 0].numpy()
    if winners == "top_return":
        rewards = rewards.reshape(6, 5, 20, 3).sum(axis=2)
    won = rewards == rewards.max(axis=-1, keepdims=True) if winners else rewards > 0
    close(fairness.scores(), mean_scores(score(game[game.any(axis=1)]) for game in won))


def test_an_episode_that_a_reset_cuts_short_is_never_reported():
    from honeyjar_env.agents.torchrl import FairnessTransform

    fairness = FairnessTransform(history="episode")
    env = vmas().append_transform(fairness)
    env.rollout(7)
    won = env.rollout(20)["next", "agents", "reward"][..., 0].numpy() > 0
    assert fairness.scores().races == np.any(won, axis=-1).sum()


def test_a_function_that_swaps_the_axes_is_refused():
    from honeyjar_env.agents.torchrl import FairnessTransform

    fairness = FairnessTransform(lambda after: after["agents", "reward"][..., 0].T > 0)
    with pytest.raises(InputError, match="shape"):
        vmas().append_transform(fairness).rollout(2)


def test_the_transform_gives_the_service_scores():
    import torch
    from schedulers import literal_service

    from honeyjar_env.agents.torchrl import FairnessTransform, torchrl_env

    def wants(after):
        return after["agents", "observation"][..., 0, :] > 0  # those who have set out

    fairness = FairnessTransform("positive_reward", wants=wants, capacity=1)
    torch.manual_seed(0)
    env = torchrl_env(vector_env(2, payoff="rosenthal")).append_transform(fairness)
    batch = env.rollout(60, break_when_any_done=False)["next"]
    for game, steps in zip(fairness.monitor.games, batch, strict=True):
        flags = zip(steps["agents", "reward"][..., 0] > 0, wants(steps), strict=True)
        told = [(*(set(np.flatnonzero(part).tolist()) for part in step), False) for step in flags]
        close(game.service(), literal_service(told, 3, 1))
    assert "recent_in_turn" in fairness.metrics()
