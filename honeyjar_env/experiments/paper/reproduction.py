"""Runs every study, and writes the numbers."""

import json
from pathlib import Path
from typing import NamedTuple

from honeyjar_env.base.checks import check_int
from honeyjar_env.base.files import write_text
from honeyjar_env.experiments.grid import Grid
from honeyjar_env.experiments.paper import correlations, learners, synthetic
from honeyjar_env.experiments.paper.design import CELLS
from honeyjar_env.experiments.paper.study import RULE, Study
from honeyjar_env.experiments.paper.timing import scoring_time
from honeyjar_env.experiments.sweeps import SweepResult, versions
from honeyjar_env.logs.tidy import json_ready, write_csv

VERSION = 2  # since version 2, verdicts may be inconclusive and are counted by claim
_MOST_SEEDS = 1000


def paper_grid(seeds: int, seed: int = 0) -> Grid:
    return Grid.of(CELLS, check_int("seeds", seeds, 1, _MOST_SEEDS), seed)


class Reproduction(NamedTuple):
    studies: list[Study]
    seeds: list[int]
    versions: dict[str, str]

    @classmethod
    def of(cls, runs: SweepResult) -> "Reproduction":
        """Run every study on the results of a sweep of `paper_grid`."""
        seeds = runs.grid.seeds
        studies = [
            learners.results_table(runs),
            learners.coordination_table(runs),
            correlations.spearman_table(runs),
            correlations.other_correlations(runs),
            correlations.weight_sweep(runs),
            learners.in_the_text(runs),
            learners.rosenthal(runs),
            learners.awe_collapse(runs),
            synthetic.worked_examples(),
            synthetic.budgets(),
            synthetic.boundary_decay(),
            synthetic.excluded_agents(),
            synthetic.stuck_agents(seeds),
            synthetic.collision_channel(seeds),
            synthetic.unequal_shares(),
            scoring_time(),
            synthetic.varied_orders(seeds),
            correlations.large_games(runs),
            learners.shaping(runs),
        ]
        return cls(studies, seeds, versions())

    def write(self, folder: Path) -> None:
        checks = ({"study": s.name, **check._asdict()} for s in self.studies for check in s.checks)
        write_csv(folder / "comparison.csv", checks)
        for study in self.studies:
            if study.rows:
                write_csv(folder / "tables" / f"{study.name}.csv", study.rows)
        content = {"version": VERSION, "rule": RULE, **self._asdict()}
        content["claims"] = [
            {"study": study.name, "claim": claim.text, "verdict": claim.verdict}
            for study in self.studies
            for claim in study.claims
        ]
        write_text(folder / "results.json", json.dumps(json_ready(content), indent=1) + "\n")
