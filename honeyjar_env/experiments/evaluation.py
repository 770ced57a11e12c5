"""`evaluate`: do these players take turns when frozen, in a new match?"""

import math
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from honeyjar_env.agents.loop import MAX_CELLS
from honeyjar_env.agents.players import PlayerFactory
from honeyjar_env.agents.training import usual_races
from honeyjar_env.analysis.intervals import SeedTable, estimate
from honeyjar_env.base.checks import Floats, check_bool, check_choice, check_float, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike, unused_file, writable
from honeyjar_env.base.release import SameRelease
from honeyjar_env.envs.parallel import HoneyJarParallelEnv, parallel_env
from honeyjar_env.envs.types import GameOptions
from honeyjar_env.experiments.grid import Grid
from honeyjar_env.experiments.runner import (
    Measured,
    Progress,
    Record,
    Runner,
    Task,
    records_of,
    tasks_of,
)
from honeyjar_env.experiments.scenarios import (
    EXTRAS,
    NOISE,
    SCENARIO_TABLE,
    SCENARIOS,
    play_scenario,
    scenario_chance,
)
from honeyjar_env.experiments.teams import (
    Entrant,
    Entrants,
    Lineup,
    advising_a_factory,
    new_players,
)
from honeyjar_env.logs.format import DEFAULT_NAME
from honeyjar_env.logs.tidy import TidyRow, json_ready
from honeyjar_env.logs.write import write_log
from honeyjar_env.metrics.races import table_chunks
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import KEYS, Scores
from honeyjar_env.metrics.series import Series

VERSION = 1  # of the JSON
METRICS = (*KEYS, *EXTRAS)
_PHASE = "last_fifth"
MAX_RACES = 10_000_000
NO_STRANGERS = "needs a second, separately trained team: pass it as strangers (--strangers)"


class Evaluation(SameRelease):
    """The result of `evaluate`: the scores of each scenario's last fifth, for each seed.

    Beside the scores there are `alternation_from`, the race from which Perfect Alternation held
    to the end, and `defector_pay`, the defector's pay over its own share of the jars.

    Args:
        env: the game that was played.
        grid: the scenarios and the seeds.
        races: the number of races in each match.
        noise: as in `evaluate`.

    Attributes:
        scenarios: those that were played.
        seeds: the seeds of the matches.
        options: the options of the game.
        chance: by scenario, what random play scores.
        skipped: by scenario, why it was not played.

    Examples:
        >>> result = evaluate("round_robin", 2, scenarios="fresh", n_agents=3, workers=1)
        >>> result.table(["calt"])[0]["mean"]
        1.0
    """

    def __init__(
        self, env: HoneyJarParallelEnv, grid: Grid, races: int, noise: float = NOISE
    ) -> None:
        self.scenarios: list[str] = [cell["scenario"] for cell in grid.cells]
        self.seeds = grid.seeds
        self.races = races
        self.noise = noise
        self.options = stored_options(env)
        self.chance: dict[str, Scores] = {s: scenario_chance(env, s) for s in self.scenarios}
        self.skipped: dict[str, str] = {}  # scenario: why
        self._table = SeedTable(dict.fromkeys(self.scenarios, grid.seeds), [_PHASE], METRICS)

    def __repr__(self) -> str:
        means = (f"{s}={estimate(self.values('calt', s)).mean:.2f}" for s in self.scenarios)
        return f"Evaluation(calt: {', '.join(means)})"

    def add(self, task: Task, record: Record) -> None:
        self._table.add(self.scenarios[task.cell], task.seed, record)

    def values(self, metric: str, scenario: str = "fresh") -> Floats:
        """Return one score of one scenario, with a value for each seed.

        Args:
            metric: a score's name, `alternation_from` or `defector_pay`.
            scenario: one of those that were played.

        Returns:
            A value for each seed, with NaN where it is not defined.

        Raises:
            InputError: if the scenario was not played.
        """
        if (why := self.skipped.get(check_choice("scenario", scenario, SCENARIOS))) is not None:
            raise InputError(f"{scenario} was not played: it {why}.")
        scenario = check_choice("scenario", scenario, self.scenarios)
        return self._table.values(scenario, _PHASE, metric)

    def table(self, metrics: Iterable[str] = METRICS) -> list[TidyRow]:
        """Return the results as tidy rows for `pandas.DataFrame`.

        Args:
            metrics: which to include; by default all.

        Returns:
            A row per scenario and metric: the mean over seeds, its 95% interval, and chance.
        """
        chosen = list(map(self._table.known, metrics))
        return [
            {"scenario": scenario}
            | self._table.summary(scenario, _PHASE, metric)
            | {"chance": self.chance[scenario].get(metric, math.nan)}
            for scenario in self.scenarios
            for metric in chosen
        ]

    def to_json(self) -> dict[str, Any]:
        """Return the results as `honeyjar evaluate --json` prints them.

        Returns:
            Plain dicts and lists, with None for what is not defined.
        """
        scenarios: dict[str, Any] = {scenario: {} for scenario in self.scenarios}
        for row in self.table():
            scenario = row.pop("scenario")
            metric = row.pop("metric")
            scenarios[scenario][metric] = row | {"values": self.values(metric, scenario).tolist()}
        head = {
            "version": VERSION,
            "options": self.options,
            "races": self.races,
            "noise": self.noise,
        }
        body = {"seeds": self.seeds, "scenarios": scenarios, "skipped": self.skipped}
        return dict(json_ready(head | body))


def evaluate(
    players: Entrant,
    seeds: int | Iterable[int] = 10,
    *,
    scenarios: str | Iterable[str] | None = None,
    strangers: Entrant | None = None,
    races: int | None = None,
    noise: float = NOISE,
    sample: bool = False,
    seed: int = 0,
    workers: int | None = None,
    ray: str | None = None,
    progress: Progress | None = None,
    log_to: PathLike | None = None,
    **options: Unpack[GameOptions],
) -> Evaluation:
    """Play frozen copies of the players in new matches. The players themselves do not change.

    Args:
        players: whatever `play` takes, a `PlayerFactory`, a finished run, its folder, or tables.
        seeds: a list, or how many to count up from `seed`.
        scenarios: some of `fresh`, `strangers`, `noise`, `leave`, `join`, `defector` and
            `newcomer`; by default all.
        strangers: a second team, trained apart. For a run or a factory, one is made by default.
        races: the number of races in each match; by default 200 n, and at least 2,000.
        noise: the share of the races in which, under `noise`, one agent's actions are reversed.
            There is at least one such race before the last fifth.
        sample: draw the actions of models, in place of taking the likeliest.
        seed: the first seed.
        workers: as in `sweep`.
        ray: as in `sweep`.
        progress: as in `sweep`.
        log_to: a folder in which to keep every match's races, as `SCENARIO/SEED/winners.csv`. No
            file is ever replaced.
        **options: the options of the game, as in `parallel_env`. A run brings its own, and so does
            a model that still has its env. Those given here replace them.

    Returns:
        The scores of the last fifth of each match.

    Raises:
        InputError: if the players do not fit the game, a match fails, or a log exists.

    Examples:
        >>> evaluate("rota", 2, scenarios="fresh", n_agents=4, workers=1).values("calt")
        array([1., 1.])
    """
    source = Entrants.of(players)
    game = source.one_long_match(options)
    env = parallel_env(**game)
    races = match_length(races, env.config.n_agents)
    noise = check_float("noise", noise, 0, 1)
    asked = [scenarios] if isinstance(scenarios, str) else scenarios
    names = [
        check_choice("scenarios", name, SCENARIOS)
        for name in (SCENARIOS if asked is None else asked)
    ]
    has_strangers = strangers is not None or source.training or isinstance(players, PlayerFactory)
    alone = "strangers" in names and source.trained and not has_strangers
    if alone and asked is not None:
        raise InputError(f"The scenario strangers {NO_STRANGERS}.")
    grid = Grid.of({"scenario": [s for s in names if s != "strangers" or not alone]}, seeds, seed)
    runner = Runner(workers, ray)
    tasks = tasks_of(grid)
    logs = {} if log_to is None else _unused_logs(log_to, grid, tasks)

    team = mixed = source.frozen_for(env, check_bool("sample", sample))
    if strangers is not None:
        mixed = _mixed(team, Entrants.of(strangers).frozen_for(env, sample))
    elif "strangers" in names and (others := source.strangers(env, sample)):
        mixed = _mixed(team, others)
    if not callable(mixed):
        play_scenario(mixed, game, "fresh", 1, 0, 0)  # players that do not fit fail here

    result = Evaluation(env, grid, races, noise)
    result.skipped = {"strangers": NO_STRANGERS} if alone else {}
    scorer = Scorer(env.possible_agents, env.config.payoff, env.match.weights)
    match = partial(_match, team, mixed, game, races, noise, bool(logs))
    with advising_a_factory():
        outcomes = runner.outcomes(match, grid.cells, tasks, progress)
        for task, record in records_of(outcomes, result.scenarios):
            result.add(task, record)
            if logs:
                chunks = partial(table_chunks, np.asarray(record["arrivals"]))
                write_log(logs[task], Series(scorer, chunks, env.config))
    return result


def match_length(races: int | None, n_agents: int) -> int:
    if races is None:
        return usual_races(n_agents)
    return check_int("races", races, 5 * n_agents, min(MAX_RACES, MAX_CELLS // n_agents))


def stored_options(env: HoneyJarParallelEnv) -> dict[str, Any]:
    """Return the game's options in a form that JSON can hold."""
    shaping = env.shaping.to_json() if env.shaping else None
    return {**env.config.to_json(), "weights": env.match.weights, "shaping": shaping}


def _mixed(team: Lineup, others: Lineup) -> Lineup:
    if callable(team) or callable(others):
        return partial(_new_mixed, team, others)
    return [(others if seat % 2 else team)[seat] for seat in range(len(team))]


def _new_mixed(team: Lineup, others: Lineup, seed: int) -> Any:
    return _mixed(new_players(team, seed), new_players(others, seed))


def _match(
    team: Lineup,
    mixed: Lineup,
    game: dict[str, Any],
    races: int,
    noise: float,
    keeps_races: bool,
    seed: int,
    scenario: str,
) -> Measured:
    players = mixed if SCENARIO_TABLE[scenario].mixes_teams else team
    scores, arrivals = play_scenario(players, game, scenario, races, seed, noise)
    return Measured(last_fifth=scores, arrivals=arrivals if keeps_races else None)


def _unused_logs(log_to: PathLike, grid: Grid, tasks: list[Task]) -> dict[Task, Path]:
    """Return the path of each match's log, after checking that none of them exists."""
    folder = writable(log_to)
    return {
        task: unused_file(
            folder / grid.cells[task.cell]["scenario"] / str(task.seed) / DEFAULT_NAME
        )
        for task in tasks
    }
