"""A finished training run."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from honeyjar_env.agents.tabular.plan import Plan
from honeyjar_env.agents.tabular.q_learner import QLearner
from honeyjar_env.agents.tabular.tables import Tables
from honeyjar_env.base.checks import Bools
from honeyjar_env.base.files import PathLike, unused_folder, write_text
from honeyjar_env.logs.header import DEFAULT_NAME, Header
from honeyjar_env.logs.writer import LogWriter
from honeyjar_env.metrics.races import table_chunks
from honeyjar_env.metrics.scores import HEADLINE, Scores, coordination
from honeyjar_env.metrics.series import Series

VERSION = 1  # of the summary


class Run:
    """The races of a run, as the (races, n) bool array `arrivals`, and what was learnt."""

    def __init__(self, plan: Plan, arrivals: Bools, tables: Tables) -> None:
        self.plan, self.arrivals, self.tables = plan, arrivals, tables
        self.series = Series(plan.scorer, partial(table_chunks, arrivals), plan.game)

    def __repr__(self) -> str:
        return f"Run({len(self.arrivals):,} races of {self.plan.game.n_agents} agents)"

    @property
    def scores(self) -> Scores:
        """Of the whole run, exploration included, as in the paper."""
        return self.series.scores

    @property
    def final_scores(self) -> Scores:
        """Of the last fifth of the races, when exploration has all but ended."""
        return self.series.final_scores

    @property
    def chance(self) -> Scores:
        return self.series.chance

    def policy(self, seat: int) -> QLearner:
        """A seat's greedy policy, for any env with the options of this run."""
        return QLearner.greedy(self.tables.of_seat(seat))

    def to_json(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "options": self.plan.to_json(),
            "complete": len(self.arrivals) == self.plan.episodes,
            "scores": self.scores.to_json(),
            "last_fifth": self.final_scores.to_json(),
            "chance": self.chance.to_json(),
            "coordination": coordination(self.scores, self.chance, HEADLINE).to_json(),
        }

    def save(self, folder: PathLike) -> Path:
        """Write `winners.csv`, `tables.npz` and `scores.json` into a new or empty folder."""
        folder = unused_folder(folder)
        log = LogWriter(folder / DEFAULT_NAME, Header(self.plan.scorer, self.plan.game))
        for _, races in self.series.pieces():
            log.record_many(races)
        self.tables.save(folder / "tables.npz")
        write_text(folder / "scores.json", json.dumps(self.to_json(), indent=2) + "\n")
        return folder
