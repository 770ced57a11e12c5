import copy
import csv
import pickle
import threading
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
import vector_wrappers
from helpers import Spy
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import honeyjar_env
from honeyjar_env import (
    FairnessTracker,
    InputError,
    Shaping,
    mean_scores,
    parallel_env,
    read_log,
    score,
    vector_env,
)
from honeyjar_env.agents import ModelPolicy, QLearner, play
from honeyjar_env.agents.independent import SB3Learner, train_independent
from honeyjar_env.agents.sb3 import FairnessCallback, SharedPolicyVecEnv, train_shared_ppo
from honeyjar_env.experiments import evaluate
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


@pytest.fixture
def two_games():
    games = SharedPolicyVecEnv(lambda: TemporalFairnessMonitor(parallel_env(2, max_rounds=2)), 2)
    games.reset()
    return games


def won_and_timed_out(games):
    """The last step of a race that agent 0 wins in one game, and nobody in the other."""
    games.step(np.array([1, 0, 0, 0]))
    return games.step(np.array([1, 0, 0, 0]))


def test_each_slot_has_a_seed_and_an_observation(two_games):
    assert two_games.seed(5) == [5, 6, 7, 8]
    assert two_games.reset().shape == (4, 2)


def test_the_vec_env_refuses_a_wrong_action(two_games):
    with pytest.raises(InputError, match="4 actions"):
        two_games.step(np.array([1, 1, 0, 2]))


def test_a_last_step_pays_and_shows_the_next_episode(two_games):
    seen, rewards, dones, _ = won_and_timed_out(two_games)
    assert not seen.any()
    assert dones.all()
    assert rewards.tolist() == [100, 0, 0, 0]


def test_a_last_steps_infos_are_those_of_its_end(two_games):
    infos = won_and_timed_out(two_games)[3]
    assert [info["TimeLimit.truncated"] for info in infos] == [False, False, True, True]
    assert infos[1]["terminal_observation"].tolist() == [2, 0]
    assert infos[0]["won"] == 1


def test_a_method_answers_for_each_slot_of_its_game(two_games):
    won_and_timed_out(two_games)
    assert [s.solo_rate for s in two_games.env_method("scores")] == [1, 1, 0, 0]


def test_an_attribute_belongs_to_a_whole_game(two_games):
    two_games.set_attr("note", "x", indices=3)
    assert two_games.get_attr("note", [2]) == ["x"]
    assert not two_games.has_attr("note")


def test_the_vec_env_knows_its_wrappers(two_games):
    assert all(two_games.env_is_wrapped(TemporalFairnessMonitor))
    assert not any(two_games.env_is_wrapped(QueueObservation))


def test_options_reach_the_next_reset(two_games):
    won_and_timed_out(two_games)
    two_games.set_options({"new_match": True})
    two_games.reset()
    assert [monitor.scores().races for monitor in two_games.monitors] == [0, 0]


@pytest.mark.parametrize(("vec_env", "algorithm"), [(DummyVecEnv, DQN), (SubprocVecEnv, PPO)])
@pytest.mark.slow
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


@pytest.mark.slow
def test_independent_learners_all_learn_and_repeat_from_a_seed():
    threads = threading.active_count()
    first, again, other = mixed_run(0), mixed_run(0), mixed_run(1)
    assert np.array_equal(first.arrivals, again.arrivals)
    assert not np.array_equal(first.arrivals, other.arrivals)
    for agent, model in first.models.items():
        assert model.num_timesteps == 256
        assert model._n_updates > 0
        assert torch.equal(weights_of(model), weights_of(again.models[agent]))
    assert first.policies["agent_2"].races == len(first.arrivals)
    assert threading.active_count() == threads


def test_a_learner_is_told_what_really_happened():
    with pytest.warns(UserWarning, match="untrained"):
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


@pytest.mark.parametrize("mode", ["next_step", "same_step", "disabled"])
def test_compiled_games_step_as_parallel_ones(mode):
    game, keys = {"shaping": "queue", "max_rounds": 3}, {"info_keys": ["rp"]}
    quick = SharedPolicyVecEnv(
        TemporalFairnessMonitor(vector_env(2, autoreset_mode=mode, **game), **keys)
    )
    plain = SharedPolicyVecEnv(TemporalFairnessMonitor(parallel_env(**game), **keys), 2)
    np.testing.assert_equal(quick.reset(), plain.reset())
    for actions in np.random.default_rng(0).integers(0, 2, (60, 6)):
        np.testing.assert_equal(quick.step(actions), plain.step(actions))
    rows = logged(PPO("MlpPolicy", quick, **SMALL), 300)
    assert float(rows[-1]["fairness/calt"]) == quick.monitors[0].scores().calt


def watched(games):
    return SharedPolicyVecEnv(TemporalFairnessMonitor(parallel_env()), games)


@pytest.mark.parametrize(("options", "name"), [({}, "fairness_2"), ({"prefix": "eval"}, "eval")])
def test_a_second_callback_has_a_curve_of_its_own(options, name):
    train, test = watched(2), watched(1)
    play(test.games[0], "random", 7)
    model = PPO("MlpPolicy", train, **SMALL)
    model.set_logger(configure("board", ["csv"]))
    model.learn(200, [FairnessCallback(monitors=test.monitors, **options), FairnessCallback()])
    with open("board/progress.csv") as file:
        last = list(csv.DictReader(file))[-1]
    assert int(last["fairness/races"]) == sum(m.scores().races for m in train.monitors)
    assert last[f"{name}/races"] == "7"
    assert len(model.logger.output_formats) == 1


def test_an_interrupted_run_leaves_nothing_in_the_next():
    def interrupt(*_):
        raise KeyboardInterrupt

    model = PPO("MlpPolicy", watched(1), **SMALL)
    model.set_logger(configure("board", ["csv"]))
    with pytest.raises(KeyboardInterrupt):
        model.learn(100, [FairnessCallback(), ConvertCallback(interrupt)])
    model.learn(100)
    assert "fairness" not in Path("board/progress.csv").read_text()
    assert len(model.logger.output_formats) == 1


def test_dict_observations_and_metadata_pass_through():
    class Keyed(BaseParallelWrapper):
        def observation_space(self, agent):
            return gymnasium.spaces.Dict({"x": self.env.observation_space(agent)})

        def reset(self, **options):
            seen, infos = self.env.reset(**options)
            return {agent: {"x": own} for agent, own in seen.items()}, infos

        def step(self, actions):
            seen, *rest = self.env.step(actions)
            return {agent: {"x": own} for agent, own in seen.items()}, *rest

    games = SharedPolicyVecEnv(Keyed(parallel_env(render_mode="rgb_array")))
    PPO("MultiInputPolicy", games, **SMALL).learn(96)
    assert games.reset()["x"].shape == (3, 3)
    assert games.metadata["render_fps"] == 4


def test_independent_models_can_be_copied_and_their_callbacks_hear_the_end():
    class Ends(BaseCallback):
        ends = 0

        def _on_step(self):
            return True

        def _on_training_end(self):
            self.ends += 1

    heard = Ends()
    run = train_independent(
        parallel_env(2), [SB3Learner("ppo", [heard], verbose=1, **SMALL), "dqn"], 150
    )
    assert heard.ends == 1
    assert heard.n_calls == 150
    for twin in (copy.deepcopy(run), pickle.loads(pickle.dumps(run))):
        assert torch.equal(weights_of(twin.models["agent_0"]), weights_of(run.models["agent_0"]))
    with pytest.warns(UserWarning, match=r"agent_0 is untrained.*n_steps \(2,048\)"):
        train_independent(parallel_env(2), ["ppo", "random"], 20)


def test_a_model_sees_through_its_normalizer():
    venv = VecNormalize(SharedPolicyVecEnv(vector_env(2, shaping="queue")))
    model = PPO("MlpPolicy", venv, seed=0, **SMALL).learn(200)
    seen = np.float32([1, 0, 0, 2])
    law = model.policy.get_distribution(torch.tensor(venv.normalize_obs(seen))[None])
    assert ModelPolicy(model, sample=True).odds(seen) == law.distribution.probs[0, 1].item()
    model.save("model.zip")
    with pytest.raises(InputError, match="normalizer="):
        play(parallel_env(shaping="queue"), PPO.load("model.zip"), 1)
    players = ModelPolicy(PPO.load("model.zip"), True, venv), ModelPolicy(model, True)
    tables = [play(parallel_env(shaping="queue"), player, 30, seed=1) for player in players]
    assert (tables[0] == tables[1]).all()
    assert len(np.unique(tables[0], axis=0)) > 3


@pytest.mark.parametrize("sample", [False, True])
def test_a_recurrent_model_keeps_its_state_through_an_episode(sample):
    from sb3_contrib import RecurrentPPO

    model = RecurrentPPO("MlpLstmPolicy", gymnasium.make("HoneyJar-v0"), seed=0)
    player, seen, state, states = ModelPolicy(model, sample), np.float32([1, 0, 1]), None, []
    for _ in range(3):
        state = model.predict(seen, state)[1]
        player.act(seen)
        np.testing.assert_allclose(np.asarray(player._state[0]), state[0], atol=1e-6)
        states.append(state[0])
    player.new_episode()
    player.act(seen)
    np.testing.assert_allclose(np.asarray(player._state[0]), states[0], atol=1e-6)
    assert not np.allclose(states[0], states[2], atol=1e-4)


@pytest.mark.slow
def test_shared_ppo_on_the_echo_takes_turns_when_frozen_and_sampled():
    game = {"n_agents": 5, "shaping": Shaping("wait", view="echo")}
    trained, control = (
        train_shared_ppo(steps, 0, rate, **game)
        for steps, rate in ((200_000, None), (1, {"learning_rate": 0.0}))
    )
    before, options = weights_of(trained).clone(), {"scenarios": "fresh", "races": 500, **game}
    sampled = evaluate(trained, 2, sample=True, workers=2, **options).values("calt")
    assert (sampled == evaluate(trained, 2, sample=True, workers=1, **options).values("calt")).all()
    assert sampled.min() > 0.9
    assert torch.equal(before, weights_of(trained))
    assert evaluate(control, 2, sample=True, workers=1, **options).values("calt").max() < 0.4
    assert evaluate(trained, 1, workers=1, **options).values("solo_rate") == [0]  # greedy copies


QUEUE = {"n_agents": 2, "shaping": "queue", "egocentric": True, "max_rounds": 3}
ONCE = {"seeds": 1, "scenarios": "fresh", "races": 20, "workers": 1}


def queue_games():
    return SharedPolicyVecEnv(vector_env(2, **QUEUE))


@pytest.fixture
def normalized():
    model = PPO("MlpPolicy", VecNormalize(queue_games()), seed=0, **SMALL).learn(100)
    model.save("model.zip")
    return model


@pytest.mark.filterwarnings("error")
def test_a_model_brings_the_options_of_its_game(normalized):
    options = evaluate(normalized, **ONCE).options
    assert (options["n_agents"], options["egocentric"]) == (2, True)
    assert options["shaping"]["kind"] == "queue"


def test_other_options_than_those_of_training_are_named(normalized):
    with pytest.warns(UserWarning, match="egocentric was True and is False"):
        evaluate(normalized, egocentric=False, **ONCE)
    with pytest.warns(UserWarning, match="n_positions was 3 and is 4"):
        play(parallel_env(**QUEUE, n_positions=4), normalized, 1)


@pytest.mark.parametrize("wrap", [lambda env: env, VecNormalize], ids=["bare", "new statistics"])
def test_a_model_that_was_loaded_without_its_statistics_is_refused(normalized, wrap):
    with pytest.raises(InputError, match="normalizer="):
        evaluate(PPO.load("model.zip", env=wrap(queue_games())), **ONCE)


@pytest.mark.filterwarnings("error")
def test_a_model_that_was_loaded_with_its_statistics_plays_as_it_did(normalized):
    loaded = PPO.load("model.zip", env=normalized.get_env())
    results = [evaluate(model, sample=True, **ONCE).to_json() for model in (loaded, normalized)]
    assert results[0] == results[1]


def test_a_bare_policy_is_refused_until_its_normalizer_is_named(normalized, recwarn):
    evaluate(ModelPolicy(normalized.policy, normalizer=False), **QUEUE, **ONCE)
    assert not recwarn.list
    with pytest.raises(InputError, match="VecNormalize"):
        evaluate(normalized.policy, **QUEUE, **ONCE)


def test_a_wrapper_that_may_change_observations_is_named():
    games = gymnasium.wrappers.vector.TransformObservation(vector_env(2, **QUEUE), lambda x: x / 2)
    with pytest.warns(UserWarning, match="under TransformObservation"):
        evaluate(PPO("MlpPolicy", SharedPolicyVecEnv(games)), **ONCE)


def test_a_model_of_one_seat_is_doubted_in_the_others():
    with pytest.warns(UserWarning, match="seat 1 alone"):
        evaluate(PPO("MlpPolicy", gymnasium.make("HoneyJar-v0", seat=1, max_rounds=2)), **ONCE)


@pytest.mark.parametrize(("name", "mode"), vector_wrappers.REFUSED)
def test_a_vector_wrapper_that_would_give_wrong_values_is_refused(name, mode):
    with pytest.raises(InputError, match=f"{name} cannot stand below the adapter"):
        SharedPolicyVecEnv(vector_wrappers.wrapped(name, mode))


@pytest.mark.parametrize(("name", "mode"), vector_wrappers.ACCEPTED)
def test_each_other_vector_wrapper_gives_the_right_values(name, mode):
    env = SharedPolicyVecEnv(vector_wrappers.wrapped(name, mode))
    env.reset()
    steps = []
    for actions in vector_wrappers.ACTIONS:
        seen, rewards, ends, infos = env.step(actions)
        last = [
            info.get("terminal_observation", own) for own, info in zip(seen, infos, strict=True)
        ]
        steps.append((last, rewards, ends))
    vector_wrappers.check(name, env.games[0], *zip(*steps, strict=True))


@pytest.mark.parametrize("mode", vector_wrappers.MODES)
def test_an_episodes_last_info_has_the_scores(mode):
    games = vector_env(2, n_positions=2, autoreset_mode=mode)
    env = SharedPolicyVecEnv(TemporalFairnessMonitor(games, info_keys="races"))
    env.reset()
    assert [info["races"] for info in env.step(np.array([1, 0, 0, 0, 0, 0]))[3]] == [1] * 3 + [
        0
    ] * 3


def test_the_end_of_learn_brings_the_logs_up_to_date():
    monitor = TemporalFairnessMonitor(vector_env(4), log_to="logs")
    keys = ["races", "chance_calt", "coordination_calt", "equality"]
    callback = FairnessCallback(keys)
    PPO("MlpPolicy", SharedPolicyVecEnv(monitor), **SMALL).learn(500, callback)
    assert read_log("logs").scores() == monitor.scores()
    assert callback.metrics() == monitor.metrics(keys)


@pytest.mark.parametrize("capacity", [1, 2])
def test_the_callbacks_default_keys_follow_the_capacity(capacity):
    games = TemporalFairnessMonitor(honeyjar_env.vector_env(2), capacity=capacity)
    callback = FairnessCallback()
    PPO("MlpPolicy", SharedPolicyVecEnv(games), n_steps=32, seed=0).learn(1, callback)
    assert callback.metrics() == games.metrics()
    assert ("in_turn" in callback.metrics(), "rp" in callback.metrics()) == (True, capacity == 1)


def test_unseeded_copies_of_an_env_draw_their_own_lots():
    class Weather(BaseParallelWrapper):
        def __init__(self):
            super().__init__(parallel_env(2))
            self.random = np.random.default_rng()

        def reset(self, seed=None, options=None):
            self.random = self.random if seed is None else np.random.default_rng(seed)
            observations, infos = self.env.reset()
            return dict.fromkeys(observations, self.random.random(2, np.float32)), infos

    assert len(set(SharedPolicyVecEnv(Weather(), n_games=4).reset()[:, 0])) == 4


class Idle(ParallelEnv):
    """An env that only records the actions that it gets."""

    render_mode = None

    def __init__(self, actions):
        self.metadata, self.possible_agents, self.actions = {}, ["a", "b"], actions

    def action_space(self, agent):
        return self.actions

    def observation_space(self, agent):
        return gymnasium.spaces.Discrete(2)

    def reset(self, seed=None, options=None):
        self.agents = ["a", "b"]
        return {"a": 0, "b": 0}, {"a": {}, "b": {}}

    def step(self, actions):
        self.got = actions
        no = {"a": False, "b": False}
        return {"a": 0, "b": 0}, {"a": 0.0, "b": 0.0}, no, no, {"a": {}, "b": {}}


@pytest.mark.parametrize(
    ("space", "made_by_sb3", "wrong"),
    [
        (gymnasium.spaces.Box(0.7, 1.9, (1,)), np.nextafter(np.float32([1.9]), 2), [2.0]),
        (gymnasium.spaces.MultiDiscrete([2, 3], np.int32), np.int64([1, 2]), [1, 3]),
        (gymnasium.spaces.MultiBinary(2), np.float32([1, 0]), [0.5, 0]),
    ],
)
def test_sb3s_own_actions_are_accepted_and_wrong_ones_are_not(space, made_by_sb3, wrong):
    env = Idle(space)
    games = SharedPolicyVecEnv(env)
    games.reset()
    games.step(np.array([made_by_sb3] * 2))
    assert space.contains(env.got["a"])
    assert env.got["a"] == pytest.approx(made_by_sb3)
    with pytest.raises(InputError, match="actions from"):
        games.step(np.array([wrong] * 2))


def test_each_copied_game_is_scored_from_its_own_env():
    env = Idle(gymnasium.spaces.Discrete(2))
    monitor = TemporalFairnessMonitor(env, winners=lambda _: [a for a in "ab" if env.got[a]])
    games = SharedPolicyVecEnv(monitor, 2)
    games.reset()
    games.step(np.array([1, 0, 0, 1]))
    assert [m.scores().column("wins").tolist() for m in games.monitors] == [[1, 0], [0, 1]]


def test_a_callback_reads_every_game_of_a_given_env_and_any_given_tracker():
    games = SharedPolicyVecEnv(TemporalFairnessMonitor(parallel_env(2, n_positions=2)), 2)
    games.reset()
    games.step(np.array([1, 0, 1, 1]))
    tracker = FairnessTracker(2)
    tracker.update(0)
    callback = FairnessCallback(["races", "solo_rate"], monitors=[games, tracker])
    assert callback.metrics() == {"races": 3, "solo_rate": pytest.approx(2 / 3)}


def test_a_callback_refuses_a_given_env_without_a_monitor():
    with pytest.raises(InputError, match="monitored envs or trackers"):
        FairnessCallback(monitors=[parallel_env()]).metrics()
