from pathlib import Path

import pytest
from helpers import ROOT, python

from honeyjar_env import mean_scores, score

pytest.importorskip("benchmarl", reason="BenchMARL runs under make test-integrations")


@pytest.mark.parametrize("algorithm", ["Mappo", "Qmix"])
def test_it_trains_and_logs_the_scores_of_the_races_played(algorithm):
    import torch
    from benchmarl import algorithms
    from benchmarl.experiment import Callback, Experiment, ExperimentConfig
    from benchmarl.models.mlp import MlpConfig

    from honeyjar_env.agents.benchmarl import HoneyJarTask

    infos = []
    Spy = type("Spy", (Callback,), {"__reduce__": lambda _: (Callback, ())})
    Spy.on_batch_collected = lambda _, batch: infos.append(batch["next", "agents", "info"].clone())
    config = ExperimentConfig.get_from_yaml()
    config.loggers, config.render, config.save_folder = ["csv"], False, "."
    config.max_n_frames, config.evaluation_interval, config.evaluation_episodes = 600, 200, 2
    config.on_policy_n_envs_per_worker = config.off_policy_n_envs_per_worker = 4
    config.on_policy_collected_frames_per_batch = config.off_policy_collected_frames_per_batch = 200
    config.on_policy_n_minibatch_iters = config.off_policy_n_optimizer_steps = 3
    config.on_policy_minibatch_size = 100
    task = HoneyJarTask(window=10, shaping="queue", max_rounds=4, r_high=1.0)
    settings = getattr(algorithms, f"{algorithm}Config").get_from_yaml()
    run = Experiment(task, settings, MlpConfig.get_from_yaml(), 0, config, callbacks=[Spy()])
    weights = lambda: torch.cat([p.flatten() for p in run.policy.parameters()])  # noqa: E731
    before = weights()
    run.run()
    assert not torch.equal(before, weights()) and run.state_spec["state"].shape == (6,)

    games = [game["arrived"][game["race_over"][:, 0] > 0].numpy() for game in torch.cat(infos, 1)]
    for key, expected in (
        ("races", sum(map(len, games))),
        ("calt", mean_scores(map(score, games)).calt),
        ("recent_rp", mean_scores(score(game[-10:]) for game in games).rp),
    ):
        logged = next(Path().rglob(f"*fairness_{key}.csv")).read_text().split(",")[-1]
        assert float(logged) == pytest.approx(expected)


def test_the_example_runs():
    assert "recent calt" in python(ROOT / "examples" / "benchmarl_mappo.py")
