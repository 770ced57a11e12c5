import pytest
from helpers import ROOT, python

from honeyjar_env import parallel_env, score
from honeyjar_env.game.config import OBSERVATIONS

torchrl = pytest.importorskip("torchrl", reason="TorchRL runs under make test-integrations")


@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_specs_hold_and_a_collected_batch_has_the_scores(observation):
    from torchrl.collectors import Collector
    from torchrl.envs import check_env_specs

    from honeyjar_env.agents.torchrl import torchrl_env

    check_env_specs(torchrl_env(parallel_env(observation=observation)))
    env = torchrl_env(parallel_env(observation=observation, max_rounds=3), ["races", "calt"])
    collector = Collector(env, None, frames_per_batch=200, total_frames=200)
    info = next(iter(collector))["next", "agents", "info"]
    played = score(info["arrived"][info["race_over"][:, 0] > 0].numpy())
    assert info["races"][-1, 0] == played.races > 30
    assert info["calt"][-1, 0].item() == pytest.approx(played.calt)
    assert env.scores() == played
    collector.shutdown()


def test_the_ippo_example_learns():
    lines = python(ROOT / "examples" / "torchrl_ippo.py").splitlines()
    curve = [float(line.split()[-1]) for line in lines if line.startswith("recent calt")]
    assert curve[0] < 0.6
    assert curve[-1] > 0.8
