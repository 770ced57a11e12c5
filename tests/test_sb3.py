import csv
import threading

import gymnasium
import numpy as np
import pytest
import torch
from helpers import Spy
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from honeyjar_env import InputError, mean_scores, parallel_env, read_log, score
from honeyjar_env.agents import QLearner, play
from honeyjar_env.agents.independent import SB3Learner, train_independent
from honeyjar_env.agents.sb3 import FairnessCallback, SharedPolicyVecEnv
from honeyjar_env.wrappers import QueueObservation, TemporalFairnessMonitor

SMALL = {"n_steps": 32, "batch_size": 32, "n_epochs": 2}


def logged(model, steps, formats=("csv",)):
    model.set_logger(configure("board", list(formats)))
    model.learn(steps, callback=FairnessCallback())
    model.logger.close()
    with open("board/progress.csv") as file:
        return list(csv.DictReader(file))


def test_a_shared_policy_logs_the_scores_of_the_races_played(capsys):
    games = SharedPolicyVecEnv(TemporalFairnessMonitor(parallel_env(), window=10), n_games=3)
    spies = [Spy(game) for game in games.games]
    model = PPO("MlpPolicy", VecMonitor(games), seed=0, **SMALL)
    rows = logged(model, 800, ("stdout", "csv", "tensorboard"))
    whole = mean_scores(score(spy.races, 3) for spy in spies)
    assert float(rows[-1]["fairness/calt"]) == whole.calt
    assert (
        float(rows[-1]["fairness/recent_rp"])
        == mean_scores(score(s.races[-10:], 3) for s in spies).rp
    )
    assert float(rows[0]["fairness/races"]) < float(rows[-1]["fairness/races"]) == whole.races
    curve = EventAccumulator("board").Reload().Scalars("fairness/calt")
    assert curve[-1].value == pytest.approx(whole.calt)
    assert "recent_cadence" in capsys.readouterr().out


def test_the_vec_env_keeps_sb3s_contract():
    games = SharedPolicyVecEnv(lambda: TemporalFairnessMonitor(parallel_env(2, max_rounds=2)), 2)
    assert games.seed(5) == [5, 6, 7, 8] and games.reset().shape == (4, 2)
    with pytest.raises(InputError, match="4 actions"):
        games.step(np.array([1, 1, 0, 2]))
    games.step(np.array([1, 0, 0, 0]))
    seen, rewards, dones, infos = games.step(np.array([1, 0, 0, 0]))
    assert not seen.any() and dones.all() and rewards.tolist() == [100, 0, 0, 0]
    assert [info["TimeLimit.truncated"] for info in infos] == [False, False, True, True]
    assert infos[1]["terminal_observation"].tolist() == [2, 0] and infos[0]["won"] == 1
    assert [s.solo_rate for s in games.env_method("scores")] == [1, 1, 0, 0]
    games.set_attr("note", "x", indices=3)
    assert games.get_attr("note", [2]) == ["x"] and not games.has_attr("note")
    assert all(games.env_is_wrapped(TemporalFairnessMonitor))
    assert not any(games.env_is_wrapped(QueueObservation))
    games.set_options({"new_match": True})
    games.reset()
    assert [monitor.scores().races for monitor in games.monitors] == [0, 0]


@pytest.mark.parametrize(("vec_env", "algorithm"), [(DummyVecEnv, DQN), (SubprocVecEnv, PPO)])
def test_one_seat_under_sb3s_own_vec_envs(vec_env, algorithm, tmp_path):
    def make():
        return TemporalFairnessMonitor(
            gymnasium.make("honeyjar_env:HoneyJar-v0"), log_to=tmp_path / "logs"
        )

    envs = vec_env([make, make])
    rows = logged(algorithm("MlpPolicy", envs, seed=0, **SMALL if algorithm is PPO else {}), 256)
    envs.close()
    log = read_log("logs")
    assert len(log.games) == 2
    assert float(rows[-1]["fairness/cadence"]) == pytest.approx(log.scores().cadence)


def test_the_callback_says_when_there_is_no_monitor():
    with pytest.raises(InputError, match="TemporalFairnessMonitor"):
        PPO("MlpPolicy", SharedPolicyVecEnv(parallel_env()), **SMALL).learn(1, FairnessCallback())


def mixed_run(seed):
    players = [
        SB3Learner("ppo", **SMALL),
        SB3Learner(DQN, learning_starts=20),
        QLearner(80),
        "random",
    ]
    return train_independent(parallel_env(4, max_rounds=4), players, 256, seed)


def weights_of(model):
    return torch.nn.utils.parameters_to_vector(model.policy.parameters())


def test_independent_learners_all_learn_and_repeat_from_a_seed():
    threads = threading.active_count()
    first, again, other = mixed_run(0), mixed_run(0), mixed_run(1)
    assert np.array_equal(first.arrivals, again.arrivals)
    assert not np.array_equal(first.arrivals, other.arrivals)
    for agent, model in first.models.items():
        assert model.num_timesteps == 256 and model._n_updates > 0
        assert torch.equal(weights_of(model), weights_of(again.models[agent]))
    assert first.policies["agent_2"].races == len(first.arrivals)
    assert threading.active_count() == threads


def test_a_learner_is_told_what_really_happened():
    run = train_independent(parallel_env(2), ["dqn", lambda seen: 0], 60)
    buffer = run.models["agent_0"].replay_buffer
    assert buffer.rewards.sum() == 100 * run.arrivals[:, 0].sum() > 0
    moved = (buffer.next_observations - buffer.observations)[:60, 0, 0]
    assert moved.tolist() == buffer.actions[:60, 0, 0].tolist()


def test_a_learners_exception_reaches_the_caller():
    class Fails(BaseCallback):
        def _on_step(self):
            return 1 / (10 - self.n_calls)

    threads = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        train_independent(parallel_env(), ["dqn", SB3Learner("ppo", Fails()), "ppo"], 100)
    assert threading.active_count() == threads


def test_a_trained_model_is_a_policy_and_an_opponent():
    alone = parallel_env(2, r_high=1.0)
    model = train_independent(alone, [SB3Learner("ppo", n_steps=64), lambda seen: 0], 512).models[
        "agent_0"
    ]
    assert play(alone, [model, lambda seen: 0], 3).tolist() == [[True, False]] * 3
    env = gymnasium.make("HoneyJar-v0", n_agents=2, seat=1, opponents=model)
    env.reset()
    assert [env.step(0)[0].tolist() for _ in range(2)] == [[1, 0], [2, 0]]
