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
    """The result of `train_q_learning`, which `evaluate`, `explain` and the plots accept.

    Args:
        plan: the options of the run.
        arrivals: (races, n) booleans: who arrived in each race.
        tables: the learned Q-tables.

    Examples:
        >>> from honeyjar_env.agents import train_q_learning
        >>> run = train_q_learning(3, episodes=2000)
        >>> run.arrivals.shape, run.final_scores.calt < run.chance.calt
        ((2000, 3), True)
    """

    def __init__(self, plan: Plan, arrivals: Bools, tables: Tables) -> None:
        super().__init__(plan.game, plan.scorer, arrivals, plan.to_json())
        self.plan = plan
        self.tables = tables

    def policy(self, seat: int) -> QLearner:
        """Make a player of one agent's table.

        Args:
            seat: the agent's number, from 0.

        Returns:
            A greedy policy, for any env with the options of this run.
        """
        return QLearner.greedy(self.tables.of_seat(seat))

    def save(self, folder: PathLike) -> Path:
        """Write `winners.csv`, `tables.npz` and `scores.json`.

        Args:
            folder: a new or an empty one.

        Returns:
            The folder.

        Raises:
            InputError: if the folder holds anything.
        """
        folder = super().save(folder)
        self.tables.save(folder / TABLES_NAME)
        return folder
