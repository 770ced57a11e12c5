import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from honeyjar_env import parallel_env, read_log
from honeyjar_env.agents.sb3 import FairnessCallback, SharedPolicyVecEnv
from honeyjar_env.wrappers import TakeTurns, TemporalFairnessMonitor

supersuit = pytest.importorskip("supersuit", reason="SuperSuit runs under make test-integrations")


class LastInfos(BaseCallback):
    def _on_step(self):
        self.infos = self.locals["infos"]
        return True


def test_scores_come_through_infos_and_logs():
    env = TemporalFairnessMonitor(parallel_env(), log_to="logs", info_keys=["calt"])
    vector = supersuit.pettingzoo_env_to_vec_env_v1(env)
    vector = supersuit.concat_vec_envs_v1(vector, 2, base_class="stable_baselines3")
    seen = LastInfos()
    PPO("MlpPolicy", vector, n_steps=64, n_epochs=1).learn(700, seen)
    assert env.scores().races == 0  # SuperSuit plays copies
    logged = sorted(game.scores.calt for game in read_log("logs").games.values())
    assert sorted(info["calt"] for info in seen.infos[::3]) == logged


@pytest.mark.parametrize("name", ["agent_indicator_v0", "clip_reward_v0", "flatten_v0"])
def test_the_monitor_is_found_under_wrappers(name):
    from honeyjar_env.agents.torchrl import torchrl_env

    mine = TemporalFairnessMonitor(parallel_env(), window=5)
    assert SharedPolicyVecEnv(getattr(supersuit, name)(mine)).monitors == [mine]
    env = torchrl_env(getattr(supersuit, name)(mine))
    env.rollout(50, break_when_any_done=False)
    assert env.recent() == mine.recent()
    assert env.recent().races == 5


def test_each_copy_of_take_turns_has_its_own_queue():
    env = TakeTurns(TemporalFairnessMonitor(parallel_env(2, n_positions=2), capacity=1))
    vector = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 2)
    vector.reset()
    observations, rewards, *_ = vector.step([1, 0, 0, 1])  # in game 1, agent 1 jumps the queue
    assert rewards.tolist() == [100, 0, 0, 0]
    assert observations[:, -3].tolist() == [0, 1, 1, 0]


def test_take_turns_under_torchrls_own_wrapper():
    from torchrl.envs import PettingZooWrapper, check_env_specs

    queued = TakeTurns(TemporalFairnessMonitor(parallel_env(), capacity=1))
    env = PettingZooWrapper(queued)

    def move_when_allowed(tensordict):  # TorchRL passes the whole step only under this name
        may_go = tensordict["agent", "observation"][..., -3]
        return tensordict.set(("agent", "action"), may_go.long())

    played = env.rollout(30, move_when_allowed, break_when_any_done=False)
    may_go = played["agent", "observation"][..., -3]
    assert may_go.sum(-1).tolist() == [1] * 30
    assert may_go.sum(0).tolist() == [10, 10, 10]
    assert played["next", "agent", "reward"].sum(0).flatten().tolist() == [500, 500, 500]
    check_env_specs(env)  # last, because its random moves may leave an agent with credit


def test_frames_can_be_skipped():
    env = supersuit.frame_skip_v0(parallel_env(), 2)
    env.reset(seed=0)
    assert env.step({"agent_0": 1, "agent_1": 0, "agent_2": 0})[1]["agent_0"] == 100


@pytest.mark.parametrize("ours", [True, False])
def test_the_callback_finds_the_monitors_of_the_copies(ours):
    from mpe2 import simple_spread_v4

    game = parallel_env() if ours else simple_spread_v4.parallel_env(local_ratio=1.0)
    env = TemporalFairnessMonitor(game, log_to="logs", winners=None if ours else "top_return")
    vector = supersuit.pettingzoo_env_to_vec_env_v1(env)
    vector = supersuit.concat_vec_envs_v1(vector, 2, base_class="stable_baselines3")
    callback = FairnessCallback(["races", "rp"])
    PPO("MlpPolicy", vector, n_steps=64, n_epochs=1).learn(700, callback)
    played = read_log("logs").scores()
    assert callback.metrics() == pytest.approx({"races": played.races, "rp": played.rp})
