import importlib.util
from pathlib import Path

import pytest
from helpers import run_with_ray

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("tree"), reason="RLlib runs under make test-integrations"
)


def test_training_reports_the_scores_of_the_races_played(tmp_path):
    assert (
        run_with_ray(Path(__file__).with_name("rllib_scenarios.py"), tmp_path).count("passed") == 5
    )
