"""The Honey-Jar Game for PettingZoo and Gymnasium, and scores of whether agents take turns."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING

from honeyjar_env import honeyjar_v0
from honeyjar_env.analysis.criteria import criteria
from honeyjar_env.analysis.order import shuffle_test, turn_taking
from honeyjar_env.analysis.verdict import explain
from honeyjar_env.base.errors import InputError, OrderError
from honeyjar_env.base.release import VERSION
from honeyjar_env.envs.aec import env
from honeyjar_env.envs.parallel import parallel_env
from honeyjar_env.envs.vector import vector_env
from honeyjar_env.game.config import episode_budget
from honeyjar_env.honeyjar_v0 import register
from honeyjar_env.metrics.chance.exact import chance
from honeyjar_env.metrics.outcomes import score
from honeyjar_env.metrics.scores import Scores, coordination_score, mean_scores
from honeyjar_env.reading.reader import read_log
from honeyjar_env.shaping.settings import Shaping
from honeyjar_env.tracking.ledger import VectorLedger
from honeyjar_env.tracking.many_games import VectorFairnessTracker
from honeyjar_env.tracking.one_game import FairnessTracker

__version__ = VERSION
__all__ = [
    "FairnessTracker",
    "InputError",
    "OrderError",
    "Scores",
    "Shaping",
    "VectorFairnessTracker",
    "VectorLedger",
    "chance",
    "coordination_score",
    "criteria",
    "env",
    "episode_budget",
    "explain",
    "honeyjar_v0",
    "mean_scores",
    "parallel_env",
    "read_log",
    "score",
    "shuffle_test",
    "turn_taking",
    "vector_env",
]

register()

# A clone without symbolic links, as on Windows, has a small text file in each link's place.
if Path(__file__).with_name("agents").is_file():
    __path__.append(str(Path(__file__).parent.parent))

if TYPE_CHECKING:
    from honeyjar_env import agents as agents
    from honeyjar_env import experiments as experiments
    from honeyjar_env import wrappers as wrappers
else:

    def __getattr__(name: str) -> object:
        """Import the subpackages on first use, so that `honeyjar_env.experiments` works."""
        if name in ("agents", "experiments", "wrappers"):
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
