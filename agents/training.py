"""What all trainers and their runs share, and the trainer of policies that do not learn."""

import json
from abc import ABC, abstractmethod
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from honeyjar_env.agents.loop import MAX_CELLS, rounds, seated
from honeyjar_env.agents.players import NAMED_POLICIES
from honeyjar_env.base.checks import Bools, check_choice, check_int
from honeyjar_env.base.files import PathLike, unused_folder, write_text
from honeyjar_env.envs.parallel import parallel_env
from honeyjar_env.game.config import GameConfig
from honeyjar_env.logs.format import DEFAULT_NAME
from honeyjar_env.logs.write import write_log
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

    _tables_name = ""  # of the file in its folder that holds what its agents have learnt

    def __init__(
        self,
        game: GameConfig,
        scorer: Scorer,
        arrivals: Bools,
        options: dict[str, Any],
        tables: Any,
    ) -> None:
        self.game = game
        self.tables = tables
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
        """Write `winners.csv`, `scores.json`, and any tables as `tables.npz` or `patient.npz`.

        Args:
            folder: a new or an empty one.

        Returns:
            The folder.

        Raises:
            InputError: if the folder holds anything.
        """
        folder = unused_folder(folder)
        write_log(folder / DEFAULT_NAME, self.series)
        write_text(folder / SUMMARY_NAME, json.dumps(self.to_json(), indent=2) + "\n")
        if self.tables:
            self.tables.save(folder / self._tables_name)
        return folder


class Trainer(ABC):
    """A run that advances in chunks, so that it can be watched and stopped early."""

    scorer: Scorer
    arrivals: Bools  # (all races, n), of which the first `races` are played
    races = 0
    stopped: str | None = None  # why it cannot go on
    _seats_per_chunk = 500_000  # since Python handles Ctrl-C only between compiled calls

    @property
    def done(self) -> bool:
        return self.races == len(self.arrivals) or self.stopped is not None

    def advance(self, races: int | None = None) -> None:
        """Play up to `races` more races; by default, a few milliseconds' worth."""
        most = self._seats_per_chunk // self.scorer.n_agents
        chunk = min(races or most, most)
        self._play_until(min(self.races + chunk, len(self.arrivals)))

    def finish(self) -> None:
        while not self.done:
            self.advance()

    @abstractmethod
    def run(self) -> PlayedRun:
        """Return the run as far as it has been played."""

    @abstractmethod
    def _play_until(self, stop: int) -> None:
        """Play on towards the race with this number, and update `races`."""


class FixedPolicyTrainer(Trainer):
    """A run of one named policy in every seat."""

    _seats_per_chunk = 2000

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
        played = rounds(env, seated(env, policy, NAMED_POLICIES, seed), seed)
        self._coming = (race for race in played if race is not None)
        self._options = {"policy": policy, **self.game.to_json(), **self.scorer.options}
        self._options |= {"shaping": env.shaping and env.shaping.to_json(), "episodes": total}
        self._options["seed"] = seed

    def _play_until(self, stop: int) -> None:
        for race in islice(self._coming, stop - self.races):
            self.arrivals[self.races] = race
            self.races += 1

    def run(self) -> PlayedRun:
        return PlayedRun(self.game, self.scorer, self.arrivals[: self.races], self._options, None)
