import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from honeyjar_env import parallel_env, read_log
from honeyjar_env.wrappers import TemporalFairnessMonitor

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
