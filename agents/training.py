"""A finished match of some policies, and the named policies' counterpart of the trainer."""

import json
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from honeyjar_env.agents.loop import MAX_CELLS, rounds, seated
from honeyjar_env.agents.opponents import NAMED_POLICIES
from honeyjar_env.base.checks import Bools, check_choice, check_int
from honeyjar_env.base.files import PathLike, unused_folder, write_text
from honeyjar_env.envs.parallel import parallel_env
from honeyjar_env.game.config import GameConfig
from honeyjar_env.logs.format import DEFAULT_NAME, Header
from honeyjar_env.logs.write import LogWriter
from honeyjar_env.metrics.races import table_chunks
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import HEADLINE, Scores, coordination
from honeyjar_env.metrics.series import Series

VERSION = 1  # of the format of the summary file
SUMMARY_NAME = "scores.json"


def usual_races(n_agents: int) -> int:
    """Return a run length in which the protocols settle early, for up to 100 agents."""
    return max(2000, 200 * n_agents)


class PlayedRun:
    """The races of a run, as the (races, n) bool array `arrivals`, with its `options`."""

    def __init__(
        self, game: GameConfig, scorer: Scorer, arrivals: Bools, options: dict[str, Any]
    ) -> None:
        self.game = game
        self.arrivals = arrivals
        self.options = options
        self.series = Series(scorer, partial(table_chunks, arrivals), game)

    def __repr__(self) -> str:
        return f"Run({len(self.arrivals):,} races of {self.game.n_agents} agents)"

    @property
    def scores(self) -> Scores:
        """The scores of the whole run, including exploration, as in the paper."""
        return self.series.scores

    @property
    def final_scores(self) -> Scores:
        """The scores of the last fifth of the races, when exploration has nearly ended."""
        return self.series.final_scores

    @property
    def chance(self) -> Scores:
        """The scores of agents who act at random in this game."""
        return self.series.chance

    def to_json(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "options": self.options,
            "complete": len(self.arrivals) == self.options["episodes"],
            "scores": self.scores.to_json(),
            "last_fifth": self.final_scores.to_json(),
            "chance": self.chance.to_json(),
            "coordination": coordination(self.scores, self.chance, HEADLINE).to_json(),
        }

    def save(self, folder: PathLike) -> Path:
        """Write `winners.csv` and `scores.json` into a new or empty folder."""
        folder = unused_folder(folder)
        log = LogWriter(folder / DEFAULT_NAME, Header(self.series.scorer, self.game))
        for races in self.series.chunks():
            log.record_many(races)
        write_text(folder / SUMMARY_NAME, json.dumps(self.to_json(), indent=2) + "\n")
        return folder


class FixedPolicyTrainer:
    """A run of one named policy in every seat, which advances in chunks like `Trainer`."""

    stopped: str | None = None

    def __init__(
        self,
        policy: str,
        episodes: int | None = None,
        seed: int = 0,
        alpha: float = 1.0,
        beta: float = 1.0,
        **options: Any,
    ) -> None:
        policy = check_choice("policy", policy, NAMED_POLICIES)
        env = parallel_env(**options)
        self.game = env.config
        n = env.config.n_agents
        self.scorer = Scorer(env.possible_agents, self.game.payoff, env.match.weights, alpha, beta)
        total = usual_races(n) if episodes is None else episodes
        self.arrivals = np.zeros((check_int("episodes", total, 1, MAX_CELLS // n), n), bool)
        self.races = 0
        played = rounds(env, seated(env, policy, NAMED_POLICIES, seed), seed)
        self._coming = (race for race in played if race is not None)
        self._options = {"policy": policy, **self.game.to_json(), **self.scorer.options}
        self._options |= {"shaping": env.shaping and env.shaping.to_json(), "episodes": total}
        self._options["seed"] = seed

    @property
    def done(self) -> bool:
        return self.races == len(self.arrivals)

    def advance(self, races: int | None = None) -> None:
        """Play up to `races` more races; by default, a moment's worth."""
        most = 2000 // self.game.n_agents
        for race in islice(self._coming, min(races or most, most, len(self.arrivals) - self.races)):
            self.arrivals[self.races] = race
            self.races += 1

    def finish(self) -> None:
        while not self.done:
            self.advance()

    def run(self) -> PlayedRun:
        return PlayedRun(self.game, self.scorer, self.arrivals[: self.races], self._options)
