"""What a batch shows and a transform may miss, and who a TorchRL env's agents are."""

import numpy as np
import pytest
from helpers import close

from honeyjar_env import InputError, chance, mean_scores, score, vector_env

pytest.importorskip("torchrl", reason="TorchRL runs under make test-integrations")

import torch
from tensordict import TensorDict
from torchrl import collectors, envs
from torchrl.data import Categorical, Composite, Unbounded

from honeyjar_env.agents.torchrl import BatchMonitor, FairnessTransform, torchrl_env

Collector = getattr(collectors, "Collector", None) or collectors.SyncDataCollector


def vmas():
    return envs.VmasEnv("navigation", num_envs=4, seed=0, n_agents=3, shared_rew=False)


def leaders(batches, length):
    """The scores, if each `length` steps are an episode that the highest return wins."""
    rewards = torch.cat([batch["next", "agents", "reward"] for batch in batches], 1)
    returns = rewards.reshape(4, -1, length, 3).sum(2).numpy()
    return mean_scores(score(game == game.max(axis=1, keepdims=True)) for game in returns)


@pytest.mark.parametrize(
    ("options", "length"),
    [({"max_frames_per_traj": 5}, 5), ({"set_truncated": True, "reset_at_each_iter": True}, 12)],
)
def test_episodes_that_the_collector_ends_count(options, length):
    env = vmas().add_truncated_keys() if "set_truncated" in options else vmas()
    fairness = BatchMonitor(env, "top_return")
    collector = Collector(env, frames_per_batch=48, total_frames=240, postproc=fairness, **options)
    expected = leaders([batch.clone() for batch in collector], length)
    close(fairness.scores(), expected)


def test_a_reset_between_rollouts_ends_the_episode_and_going_on_does_not():
    env = vmas().append_transform(envs.StepCounter(6))
    fairness = BatchMonitor(env, "top_return")
    short = fairness(env.rollout(4))
    first = fairness(env.rollout(9, break_when_any_done=False))
    start = envs.step_mdp(first[..., -1])
    rest = fairness(env.rollout(9, break_when_any_done=False, auto_reset=False, tensordict=start))
    padding = short[..., :2].apply(torch.zeros_like)
    close(fairness.scores(), leaders([short, padding, first, rest], 6))


def test_games_that_are_done_and_wait_for_the_others_count_once():
    env = torchrl_env(vector_env(64))
    fairness = BatchMonitor(env)
    fairness(env.rollout(500, break_when_any_done=False, break_when_all_done=True))
    assert fairness.scores() == env.scores()
    assert fairness.metrics("chance_calt") == {"chance_calt": chance(3).calt}


def test_a_batch_of_another_shape_is_refused_and_changes_nothing():
    env = torchrl_env(vector_env(4))
    fairness = BatchMonitor(env)
    batch = env.rollout(10, break_when_any_done=False)
    for wrong in (batch.reshape(-1), batch.transpose(0, 1), batch["next"], np.zeros(3)):
        with pytest.raises(InputError, match="batch"):
            fairness(wrong)
    assert fairness.scores().races == 0


def test_the_transform_counts_episodes_that_end_behind_its_back():
    fairness = FairnessTransform("top_return")
    env = envs.TransformedEnv(vmas(), envs.Compose(fairness, envs.StepCounter(5)))
    batch = env.rollout(12, break_when_any_done=False)
    close(fairness.scores(), leaders([batch[..., :10]], 5))


def test_a_reset_inside_a_group_cuts_only_its_own_game():
    fairness = FairnessTransform("top_return")
    env = vmas().append_transform(envs.Compose(envs.StepCounter(4), fairness))
    batch = env.rollout(2)
    marks = batch[:, -1].select().set(("agents", "_reset"), torch.zeros(4, 3, 1, dtype=torch.bool))
    marks["agents", "_reset"][1] = True
    marks["agents", "_reset"][2, 0] = True
    fairness._reset(marks, None)
    assert fairness._board.is_running.tolist() == [True, False, True, True]


def test_a_second_reward_entry_is_no_agent():
    keys = {"in_keys": [("agents", "reward")], "out_keys": [("agents", "scaled")]}
    env = torchrl_env(vector_env(2)).append_transform(envs.RewardScaling(0, 0.1, **keys))
    assert BatchMonitor(env, "positive_reward").monitor.n_agents == 3


@pytest.mark.parametrize("options", [None, {}, {"window": 5}])
def test_an_env_creators_trial_step_is_no_race(options):
    def make():
        env = torchrl_env(vector_env(16, n_positions=2))
        return env if options is None else env.append_transform(FairnessTransform(**options))

    env = envs.EnvCreator(make)()
    assert (env if options is None else env.transform).scores().races == 0


def test_returns_that_differ_by_rounding_alone_tie():
    env = torchrl_env(vector_env(1, n_agents=2))
    batch = env.rollout(3, break_when_any_done=False)
    batch["next", "agents", "reward"][0, :, :, 0] = torch.tensor([[0.1, 0], [0.2, 0], [-0.3, 0]])
    batch["next", "done"][0, :, 0] = torch.tensor([False, False, True])
    fairness = BatchMonitor(env, "top_return")
    fairness(batch)
    assert fairness.metrics(["races", "tie_rate"]) == {"races": 1, "tie_rate": 1}


class HeadStart(envs.EnvBase):
    """Agent 1 wins every episode of seven steps, though agent 0 gets the last reward."""

    def __init__(self, objectives=1, key="observation"):
        super().__init__()
        self.key, self.objectives = key, objectives
        self.observation_spec = Composite({key: Unbounded((1,))})
        self.action_spec = Categorical(2)
        reward = Unbounded((2, objectives))
        self.reward_spec = Composite(agents=Composite(reward=reward, shape=(2,)))

    def _set_seed(self, seed): ...

    def _reset(self, tensordict=None):
        return TensorDict({self.key: torch.zeros(1)})

    def _step(self, tensordict):
        time = tensordict[self.key] + 1
        rewards = torch.stack([1.0 * (time == 7), 10.0 * (time == 1)]).repeat(1, self.objectives)
        agents = TensorDict(reward=rewards, batch_size=[2])
        return TensorDict({self.key: time, "agents": agents, "done": time == 7})


def test_vector_rewards_need_a_function():
    env = HeadStart(objectives=3)
    with pytest.raises(InputError, match="rewards are vectors"):
        BatchMonitor(env, "positive_reward")
    fairness = BatchMonitor(env, lambda step: step["agents", "reward"][..., 0] > 0, capacity=1)
    fairness(env.rollout(14, break_when_any_done=False))
    close(fairness.scores(), score("BABA"))


def test_a_reset_between_rollouts_shows_in_an_observation_of_any_name():
    env = HeadStart(key="clock")
    fairness = BatchMonitor(env, "positive_reward", history="episode")
    fairness(env.rollout(3))
    fairness(env.rollout(7))
    close(fairness.scores(), score("BA"))


def test_each_new_rollout_ends_the_episode_of_the_one_before():
    env = HeadStart()
    fairness = BatchMonitor(env, "top_return")
    for _ in range(4):
        fairness(env.rollout(3))
    close(fairness.scores(), score("BBB", 2))


def collected(first_id, stride, steps=70):
    """The steps of one worker, whose trajectories have every `stride`-th id."""
    batch = HeadStart().rollout(steps, break_when_any_done=False)
    return batch.set(("collector", "traj_ids"), first_id + stride * (torch.arange(steps) // 7))


@pytest.mark.parametrize("in_one_batch", [False, True])
def test_the_steps_of_several_workers_are_refused(in_one_batch):
    pieces = zip(collected(0, 2).split(10), collected(1, 2).split(10), strict=True)
    batches = [b for pair in pieces for b in ([torch.cat(pair)] if in_one_batch else pair)]
    fairness = BatchMonitor(HeadStart(), "top_return")
    with pytest.raises(InputError, match="several workers"):
        list(map(fairness, batches))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_second_collector_is_not_taken_for_another_worker():
    fairness = BatchMonitor(HeadStart(), "top_return")
    for _ in range(3):
        fairness(collected(0, 1, steps=24))
    assert fairness.scores().races == 3 * 3 + 2  # a new collector ends the running episode
