"""The leaderboard: who is on it, how each team is made, and its runs in every scenario."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gymnasium.vector import VectorRewardWrapper

from honeyjar_env.agents.players import Player, RunsAt
from honeyjar_env.agents.tabular.patient_trainer import train_patient
from honeyjar_env.agents.tabular.trainer import train_q_learning
from honeyjar_env.analysis.intervals import SeedTable
from honeyjar_env.base.checks import check_version
from honeyjar_env.base.errors import require
from honeyjar_env.base.files import write_text
from honeyjar_env.base.seeds import Stream, derive
from honeyjar_env.experiments.baselines import DEEP_STEPS
from honeyjar_env.experiments.evaluation import evaluate
from honeyjar_env.experiments.exploitation import exploitability
from honeyjar_env.experiments.runner import Measured, Progress, Record, Runner, Task, records_of
from honeyjar_env.experiments.scenarios import EXTRAS, SCENARIOS
from honeyjar_env.experiments.teams import Entrant
from honeyjar_env.logs.tidy import TidyRow, json_ready
from honeyjar_env.metrics.scores import HEADLINE
from honeyjar_env.shaping.settings import Shaping

AGENTS = 10
PROTOCOLS = "protocols"
SHAPED_REWARDS = "learners on shaped rewards"
OWN_REWARDS = "learners on the game's own rewards"
PATIENT_LEARNERS = "patient learners"
_PATIENT_SETTINGS: dict[str, dict[str, Any]] = {
    "patient": {},
    "patient_uncut": {"cut": False},
    "patient_untrained": {"rate_up": 0, "rate_down": 0, "races": 1},
}
VERSION = 1  # of a run's file
CHEAT = "exploitability"  # it is stored like a scenario
_METRICS = dict.fromkeys(SCENARIOS, (*HEADLINE, *EXTRAS)) | {CHEAT: ("pay", "others_pay")}


class Entry(NamedTuple):
    policy: str
    told: str
    player: str  # a named policy, or one that `team_of` makes
    shaping: Shaping | None = None
    n_agents: int = AGENTS
    trained_at: int | None = None

    @property
    def is_deep(self) -> bool:
        return self.player in ("untrained", "ppo", "team_ppo")

    @property
    def part(self) -> str:
        if self.player in _PATIENT_SETTINGS:
            return PATIENT_LEARNERS
        if not (self.is_deep or self.player == "q_learning"):
            return PROTOCOLS
        return SHAPED_REWARDS if self.shaping and self.shaping.rewards else OWN_REWARDS

    @property
    def rewards(self) -> str:
        if self.part == PROTOCOLS or self.player.endswith("untrained"):
            return "unused"
        if self.shaping and self.shaping.rewards:
            return self.shaping.kind
        return "the team's sum" if self.player == "team_ppo" else "the paper's"

    @property
    def file_name(self) -> str:
        shaping = f"{self.shaping.kind}-{self.shaping.view}" if self.shaping else "none"
        if self.shaping and not self.shaping.rewards:
            shaping += "-unshaped"
        return f"{self.player}-{shaping}-{self.n_agents}"


_WAIT = Shaping("wait")
_ECHO = Shaping("wait", view="echo")
_ECHO_ONLY = Shaping("wait", view="echo", rewards=False)
_TOLD_ECHO = "full wait, echo"
_TOLD_WINNER = "the last winner"
ENTRIES = [
    Entry("rota", "everyone's end cells", "rota"),
    Entry("splitting_ring", "empty, solo or tie", "splitting_ring"),
    Entry("slot_learning", "n, own outcomes", "slot_learning"),
    Entry("round_robin (control)", "n, its seat", "round_robin"),
    Entry("run at rank 0 (control)", "its rank", "front", Shaping("queue", view="own")),
    Entry("run at a full wait (control)", "its wait", "rested", _WAIT),
    Entry("random (control)", "nothing", "random"),
    Entry("always_move (control)", "nothing", "always_move"),
    Entry("tabular Q", "positions, its rank", "q_learning", Shaping("queue")),
    Entry("tabular Q", "its wait", "q_learning", _WAIT),
    *(Entry("tabular Q", _TOLD_ECHO, "q_learning", _ECHO, n) for n in (5, AGENTS)),
    Entry("shared PPO", "its wait", "ppo", _WAIT),
    *(Entry("shared PPO", _TOLD_ECHO, "ppo", _ECHO, n) for n in (3, 5, AGENTS, 20)),
    Entry("shared PPO, trained at 10", _TOLD_ECHO, "ppo", _ECHO, 50, AGENTS),
    Entry("untrained PPO (control)", _TOLD_ECHO, "untrained", _ECHO),
    *(Entry("patient", _TOLD_WINNER, "patient", None, n) for n in (2, 3, 5, AGENTS, 20)),
    Entry("patient, no cut (control)", _TOLD_WINNER, "patient_uncut"),
    Entry("patient, learning off (control)", _TOLD_WINNER, "patient_untrained"),
    Entry("tabular Q", "positions", "q_learning"),
    *(Entry("tabular Q", _TOLD_ECHO, "q_learning", _ECHO_ONLY, n) for n in (5, AGENTS)),
    *(Entry("shared PPO", _TOLD_ECHO, "ppo", _ECHO_ONLY, n) for n in (2, 3, 5, AGENTS)),
    *(Entry("shared PPO", _TOLD_ECHO, "team_ppo", _ECHO_ONLY, n) for n in (2, 3, 5)),
]


def team_of(entry: Entry, seed: int, deep_steps: int) -> Entrant:
    """Create or train an entry's team. PPO trains in proportion to `deep_steps`."""
    n = entry.trained_at or entry.n_agents
    if entry.player == "q_learning":
        return train_q_learning(n, seed=seed, shaping=entry.shaping)
    if entry.part == PATIENT_LEARNERS:
        return train_patient(n, seed=seed, **_PATIENT_SETTINGS[entry.player])
    if not entry.is_deep:
        rules: dict[str, Player] = {"front": RunsAt(0), "rested": RunsAt(n - 1)}
        return rules.get(entry.player, entry.player)

    from honeyjar_env.agents.sb3.shared import train_shared_ppo, usual_steps

    if entry.player == "untrained":
        unchanging = {"learning_rate": 0.0, "n_epochs": 1}
        return train_shared_ppo(1, seed, unchanging, n_agents=n, shaping=entry.shaping)
    steps = usual_steps(n) * deep_steps // DEEP_STEPS
    wrapper = _TeamReward if entry.player == "team_ppo" else None
    return train_shared_ppo(steps, seed, wrapper=wrapper, n_agents=n, shaping=entry.shaping)


class _TeamReward(VectorRewardWrapper):
    """A wrapper that gives every agent of a game the sum of all their rewards."""

    def rewards(self, rewards: Any) -> Any:
        games: Any = self.unwrapped
        by_game = rewards.reshape(games.n_games, games.n_agents)
        return by_game.sum(axis=1).repeat(games.n_agents)


def leaderboard(
    folder: Path,
    seeds: int,
    deep_seeds: int,
    workers: int | None = None,
    progress: Progress | None = None,
    deep_steps: int = DEEP_STEPS,
) -> list[TidyRow]:
    """Run the leaderboard, and return a row for each entry, scenario and metric.

    Each seed trains anew, and finished runs are reused. PPO trains in proportion to `deep_steps`.
    """
    if deep_seeds:
        require("stable_baselines3", "sb3")
    counts = [deep_seeds if entry.is_deep else seeds for entry in ENTRIES]
    seeds_by_entry = dict(enumerate(map(range, counts)))
    tasks = [Task(cell, seed) for cell, own in seeds_by_entry.items() for seed in own]
    tasks.sort(key=lambda task: task.seed)  # so that an unfinished folder has every entry
    cells = [{"entry": entry, "deep_steps": deep_steps} for entry in ENTRIES]
    store = _LeaderboardFolder(folder)
    outcomes = Runner(workers).outcomes(_measure, cells, tasks, progress, store)
    table = SeedTable(seeds_by_entry, list(_METRICS), (*HEADLINE, *EXTRAS, *_METRICS[CHEAT]))
    for task, record in records_of(outcomes, [entry.file_name for entry in ENTRIES]):
        table.add(task.cell, task.seed, store.load(task) or record)
    return [row for cell, count in enumerate(counts) if count for row in _rows(table, cell)]


class _LeaderboardFolder:
    """The stored runs. A file never changes, so what it lacks goes into another file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def load(self, task: Task) -> Record | None:
        record, _ = self._stored(task)
        return record if record.keys() >= _METRICS.keys() else None

    def save(self, task: Task, record: Record) -> None:
        stored, next_file = self._stored(task)
        new = {name: values for name, values in record.items() if name not in stored}
        content = json_ready({"version": VERSION, "seed": task.seed, "scenarios": new})
        write_text(next_file, json.dumps(content) + "\n")

    def _stored(self, task: Task) -> tuple[Record, Path]:
        """Return what a run's files hold, and the name of its next file."""
        record: Record = {}
        path = self._folder / f"{ENTRIES[task.cell].file_name}-{task.seed}.json"
        while stored := _load(path):
            record = stored | record
            path = path.with_suffix(".more.json")
        return record, path


def _load(path: Path) -> Record | None:
    try:
        stored = json.loads(path.read_bytes())
        version = stored["version"]
        record = dict(stored["scenarios"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    check_version(path, version, VERSION)
    return record


def _measure(seed: int, entry: Entry, deep_steps: int) -> Measured:
    team = team_of(entry, seed, deep_steps)
    strangers = team_of(entry, derive(seed, Stream.TEAMS), deep_steps)
    options: dict[str, Any] = {"sample": True, "workers": 1}
    options |= {"n_agents": entry.n_agents, "shaping": entry.shaping}

    result = evaluate(team, [seed], strangers=strangers, **options)
    measured = Measured()
    for scenario in result.scenarios:
        keys = _METRICS[scenario]
        measured[scenario] = {key: float(result.values(key, scenario)[0]) for key in keys}

    found = exploitability(team, [seed], **options)
    measured[CHEAT] = {"pay": found.pay, "others_pay": found.others_pay}
    return measured


def _rows(table: SeedTable, cell: int) -> Iterator[TidyRow]:
    entry = ENTRIES[cell]
    labels = {name: getattr(entry, name) for name in ("policy", "n_agents", "told", "rewards")}
    for scenario, metrics in _METRICS.items():
        for metric in metrics:
            summary = table.summary(cell, scenario, metric)
            yield labels | {"scenario": scenario} | summary | {"part": entry.part}
