"""A checked description of a training run, and the memory that it needs."""

import math
from typing import Any, NamedTuple

from honeyjar_env.agents.tabular.kernel import row_bytes
from honeyjar_env.agents.tabular.q_learner import Settings
from honeyjar_env.base.checks import check_float, check_int, check_option_names, options_among
from honeyjar_env.base.errors import InputError
from honeyjar_env.game.config import GAME_OPTIONS, GameConfig, episode_budget
from honeyjar_env.game.rules import OBSERVATION_TYPES
from honeyjar_env.metrics.scorer import SCORING_OPTIONS, Scorer
from honeyjar_env.shaping.settings import TURN_KINDS, Shaping

DEFAULT_AGENTS = 5
MEMORY_GB = 4.0
MAX_MEMORY_GB = 32.0  # the kernel addresses its values with 32 bits
PLAN_OPTIONS = (
    *(*GAME_OPTIONS, *Settings._fields, *SCORING_OPTIONS),
    *("episodes", "seed", "shaping", "memory_gb"),
)
_ADVICE = (
    'Lower episodes or n_agents, use observation="type_a" or a shaping with view="own", or raise '
    "memory_gb. The flags are --episodes, -n, --observation, --view and --memory-gb."
)


class Plan(NamedTuple):
    game: GameConfig
    settings: Settings
    shaping: Shaping | None
    scorer: Scorer
    episodes: int
    seed: int
    memory: float  # bytes

    @classmethod
    def of(cls, **options: Any) -> "Plan":
        """Build a plan from the arguments of `train_q_learning`, unless it exceeds the memory."""
        check_option_names(options, dict.fromkeys(PLAN_OPTIONS))
        game = GameConfig(**options_among(options, GAME_OPTIONS))
        episodes = options.get("episodes")
        if episodes is None:
            episodes = episode_budget(game.n_agents)
        else:
            episodes = check_int("episodes", episodes, 1, 2**62)
        memory_gb = options.get("memory_gb", MEMORY_GB)
        plan = cls(
            game,
            Settings.of(**options_among(options, Settings._fields)),
            Shaping.optional(options.get("shaping")),
            Scorer(game.agents, **options_among(options, SCORING_OPTIONS)),
            episodes,
            check_int("seed", options.get("seed", 0), 0),
            1e9 * check_float("memory_gb", memory_gb, 0.001, MAX_MEMORY_GB),
        )
        if (needed := plan.bytes_for(plan.likely_rows + plan.rows_per_race)) > plan.memory:
            raise InputError(
                f"{plan.episodes:,} races of {game.n_agents} agents need about {needed / 1e9:,.1f} "
                f"GB of memory, and the limit is {plan.memory / 1e9:g} GB. {_ADVICE}"
            )
        return plan

    @property
    def private_rows(self) -> bool:
        """Whether agents see different things, a rank or a wait, and so cannot share a row."""
        return self.shaping is not None and self.shaping.kind in TURN_KINDS

    @property
    def own_view(self) -> bool:
        return self.shaping is not None and self.shaping.view != "all"

    @property
    def seats_per_row(self) -> int:
        return 1 if self.private_rows else self.game.n_agents

    @property
    def state_size(self) -> int:
        return self.game.n_agents * (2 if self.game.has_flags else 1)

    @property
    def key_words(self) -> int:
        numbers = (1 if self.own_view else self.state_size) + 2 * self.private_rows
        return math.ceil(numbers / 4)

    @property
    def rows_per_race(self) -> int:
        """The most rows that one race can add. A state is new only if an agent has moved."""
        game = self.game
        states = min(game.max_rounds, game.n_agents * game.goal) + 2
        return states * game.n_agents // self.seats_per_row

    @property
    def likely_rows(self) -> int:
        """An estimate of the rows needed: all states, or one a round, whichever is fewer."""
        game = self.game
        n = self.game.n_agents
        memories = OBSERVATION_TYPES[game.observation].patterns(n)
        states = game.goal if self.own_view else game.goal**n * memories
        lookups = n // self.seats_per_row
        return int(min(states * lookups**2, self.episodes * game.goal * lookups))

    def bytes_for(self, rows: int) -> int:
        """Return the peak memory for this many rows, which exist twice while the index grows."""
        table = 2 * rows * row_bytes(self.key_words, self.seats_per_row)
        return table + self.episodes * self.game.n_agents

    def out_of_memory(self) -> str:
        return f"the tables reached the limit of {self.memory / 1e9:g} GB. {_ADVICE}"

    def to_json(self) -> dict[str, Any]:
        return {
            **self.game.to_json(),
            **self.settings._asdict(),
            **self.scorer.options,
            "shaping": self.shaping and self.shaping.to_json(),
            "episodes": self.episodes,
            "seed": self.seed,
        }
