"""The paper's experiment on the compiled path, and its finished run."""

from typing import Any

import numpy as np

from honeyjar_env.agents.tabular.kernel import Job, new_index, refill, train_races
from honeyjar_env.agents.tabular.plan import DEFAULT_AGENTS, Plan
from honeyjar_env.agents.tabular.q_learner import QLearner
from honeyjar_env.agents.tabular.tables import TABLES_NAME, Tables
from honeyjar_env.agents.training import PlayedRun, Trainer
from honeyjar_env.base.checks import Bools
from honeyjar_env.base.errors import warn_user
from honeyjar_env.base.jit import compiled
from honeyjar_env.base.seeds import stream, stream_states
from honeyjar_env.game.match import view_indices
from honeyjar_env.shaping.settings import ShapingLike
from honeyjar_env.shaping.shaper import new_rules
from honeyjar_env.shaping.turns import ECHOES


class Run(PlayedRun):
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

    tables: Tables
    _tables_name = TABLES_NAME

    def __init__(self, plan: Plan, arrivals: Bools, tables: Tables) -> None:
        super().__init__(plan.game, plan.scorer, arrivals, plan.to_json(), tables)
        self.plan = plan

    def policy(self, seat: int) -> QLearner:
        """Make a player of one agent's table.

        Args:
            seat: the agent's number, from 0.

        Returns:
            A greedy policy, for any env with the options of this run.
        """
        return QLearner.greedy(self.tables.of_seat(seat))


def train_q_learning(
    n_agents: int = DEFAULT_AGENTS,
    episodes: int | None = None,
    seed: int = 0,
    shaping: ShapingLike | None = None,
    **options: Any,
) -> Run:
    """Train one independent `QLearner` for each agent, in a compiled loop.

    Args:
        n_agents: as in `parallel_env`.
        episodes: how many races; by default the paper's budget.
        seed: the seed of the exploration.
        shaping: as in `parallel_env`.
        **options: those of `parallel_env`, the settings of `QLearner`, `score`'s `alpha` and
            `beta`, and `memory_gb`, which is 4 by default and 32 at most.

    Returns:
        The races and the tables.

    Raises:
        InputError: if an option is unknown, or the run would need more than `memory_gb`.

    Examples:
        >>> run = train_q_learning(n_agents=3, shaping="queue")
        >>> run.arrivals.shape, run.final_scores.calt > 0.9
        ((4721, 3), True)
    """
    plan = Plan.of(n_agents=n_agents, episodes=episodes, seed=seed, shaping=shaping, **options)
    trainer = QTrainer(plan)
    trainer.finish()
    if trainer.stopped:
        warn_user(f"Stopped after {trainer.races:,} races: {trainer.stopped}")
    return trainer.run()


class QTrainer(Trainer):
    """The trainer of the paper's learners."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.scorer = plan.scorer
        self._shaping = new_rules(plan.game, plan.shaping, plan.scorer.shares)
        self._job = _new_job(plan)
        self._index = new_index(self._job.rows_per_race + 4096, plan.key_words, plan.seats_per_row)
        self.arrivals = self._job.arrivals

    def _play_until(self, stop: int) -> None:
        self.races = compiled(train_races)(self._job, self._index, *self._shaping, self.races, stop)
        if self.races < stop:
            self._grow()

    def run(self) -> Run:
        plan = self.plan
        rows = int(self._index.used[0])
        keys = self._index.keys[:rows].view(np.uint16)
        values = self._index.values.reshape(-1, plan.seats_per_row, 2)[:rows]
        views = view_indices(plan.game)
        if plan.own_view:
            views = np.zeros((plan.game.n_agents, 1), np.int64)
        states = keys[:, : views.shape[1]]
        owners = np.zeros(rows, np.int64)
        if plan.private_rows:
            states = np.hstack([states, keys[:, -1:]])
            owners = keys[:, -2].astype(np.int64)
            views = np.insert(views, views.shape[1], views.shape[1], axis=1)
        if plan.shaping and plan.shaping.view == "echo":
            states = np.hstack([states, keys[:, 1:2] == np.arange(ECHOES)])
            views = np.tile(np.arange(states.shape[1]), (len(views), 1))
        return Run(plan, self.arrivals[: self.races], Tables(states, values, owners, views))

    def _grow(self) -> None:
        plan = self.plan
        old = self._index
        rows = int(self._index.used[0])
        if plan.bytes_for(rows) > plan.memory:
            self.stopped = plan.out_of_memory()
            return
        index = new_index(2 * len(old.keys), plan.key_words, plan.seats_per_row)
        compiled(refill)(index, old.keys[:rows])
        index.values[: len(old.values)] = old.values
        self._index = index


def _new_job(plan: Plan) -> Job:
    game = plan.game
    n = plan.game.n_agents
    key = np.zeros(4 * plan.key_words, np.uint16)
    return Job(
        settings=plan.settings,
        goal=game.goal,
        max_rounds=game.max_rounds,
        flag_table=game.flag_table,
        one_race_episodes=game.races_per_episode == 1,
        match_races=game.match_races,
        own_view=plan.own_view,
        rows_per_race=plan.rows_per_race,
        payouts=game.payouts,
        streams=stream_states(stream(plan.seed, QLearner.stream_number, seat) for seat in range(n)),
        state=np.zeros(plan.state_size, np.uint16) if plan.own_view else key,
        key=key.view(np.uint64),
        rows=np.zeros(n, np.uint32),
        cells=np.zeros(n, np.uint32),
        kept=np.ones(n),
        added=np.zeros(n),
        arrivals=np.zeros((plan.episodes, n), bool),
    )
