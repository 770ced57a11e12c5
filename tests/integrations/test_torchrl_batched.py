import pytest

from honeyjar_env import score, vector_env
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
