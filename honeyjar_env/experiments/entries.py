"""Who is on the leaderboard, and how each team is made."""

from typing import Any, NamedTuple

from gymnasium.vector import VectorRewardWrapper

from honeyjar_env.agents.patient.trainer import train_patient
from honeyjar_env.agents.players import Player, RunsAt
from honeyjar_env.agents.tabular.trainer import train_q_learning
from honeyjar_env.experiments.baselines import DEEP_STEPS
from honeyjar_env.experiments.teams import Entrant
from honeyjar_env.shaping.settings import Shaping

AGENTS = 10
PROTOCOLS = "protocols"
SHAPED = "learners on shaped rewards"
OWN_REWARDS = "learners on the game's own rewards"
PATIENT = "patient learners"
_PATIENT_SETTINGS: dict[str, dict[str, Any]] = {
    "patient": {},
    "patient_uncut": {"cut": False},
    "patient_untrained": {"rate_up": 0, "rate_down": 0, "races": 1},
}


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
            return PATIENT
        if not (self.is_deep or self.player == "q_learning"):
            return PROTOCOLS
        return SHAPED if self.shaping and self.shaping.rewards else OWN_REWARDS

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
    if entry.part == PATIENT:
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
