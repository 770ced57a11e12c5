"""A finished training run."""

from pathlib import Path

from honeyjar_env.agents import played
from honeyjar_env.agents.tabular.plan import Plan
from honeyjar_env.agents.tabular.q_learner import QLearner
from honeyjar_env.agents.tabular.tables import Tables
from honeyjar_env.base.checks import Bools
from honeyjar_env.base.files import PathLike

VERSION = played.VERSION
TABLES_NAME = "tables.npz"


class Run(played.PlayedRun):
    """The races of a run, as the (races, n) bool array `arrivals`, and what was learnt."""

    def __init__(self, plan: Plan, arrivals: Bools, tables: Tables) -> None:
        super().__init__(plan.game, plan.scorer, arrivals, plan.to_json())
        self.plan = plan
        self.tables = tables

    def policy(self, seat: int) -> QLearner:
        """A seat's greedy policy, for any env with the options of this run."""
        return QLearner.greedy(self.tables.of_seat(seat))

    def save(self, folder: PathLike) -> Path:
        """Write `winners.csv`, `tables.npz` and `scores.json` into a new or empty folder."""
        folder = super().save(folder)
        self.tables.save(folder / TABLES_NAME)
        return folder
