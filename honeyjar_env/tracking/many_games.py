"""`VectorFairnessTracker`: live scores from the arrays of any loop."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, overload

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Weights, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike
from honeyjar_env.metrics.scorer import MAX_AGENTS, Scorer
from honeyjar_env.metrics.scores import Scores
from honeyjar_env.metrics.steps import (
    IDLE,
    NO_STEP,
    RACE,
    SKIPPED,
    StepBatch,
    StepRecord,
    any_per_row,
    flags_to_codes,
)
from honeyjar_env.metrics.winning import WinnerWarnings
from honeyjar_env.tracking import arrays
from honeyjar_env.tracking.tracker import (
    DEFAULT_WINDOW,
    OWN_LOOP,
    ScoreQueries,
    StepSource,
    Tracker,
    expect_capacity,
)

MAX_GAMES = 100_000
_BUFFER_CELLS = 1 << 20  # a game's counts are fetched once for all the steps that fit
_FEWEST_STEPS = 2  # in the buffer: one step of our games, and their restart
_MOST_STEPS = 1024
_REMEDY = "Let won mark who holds the resource in each step, taken from the state or the infos."


class _Buffered(NamedTuple):
    """The single pending entry of a `VectorFairnessTracker`, which describes its buffer."""

    steps: int = 0
    snapshot: Any = None  # of our game's history after the last


class VectorFairnessTracker(Tracker):
    """A tracker that takes the steps of many games as arrays, and scores each game separately.

    Its scores are means over the games in which a score is defined. `races` is their total, and
    `max_wait` and `max_delay` are the largest. `games[g]` reads one game. Any thread may query it.

    Args:
        n_games: how many games run side by side; up to 100,000.
        n_agents: how many agents play in each.
        window: how many races of a game `recent()` covers. By default 1,000, or 10 n if more.
        history: `"match"` joins a game's episodes. `"episode"` reports its last finished episode,
            and the running one until there is one.
        merge_repeats: count successive steps with the same winners as one race, a turn. A step
            with no winner, or an episode's end, ends the turn.
        payoff: as in `score`.
        weights: as in `score`.
        alpha: as in `score`.
        beta: as in `score`.
        log_to: as in `TemporalFairnessMonitor`. Each game gets a file.
        resume: as in `TemporalFairnessMonitor`.
        capacity: how many agents can be served at once, from 1 to n. It turns on the service
            scores.

    Raises:
        InputError: if an option is out of range, or the windows cannot fit in memory.

    Examples:
        >>> tracker = VectorFairnessTracker(n_games=1, n_agents=3, merge_repeats=True)
        >>> holders = np.repeat([0, 1, 2] * 4, 10)  # each holds the resource for ten steps
        >>> tracker.update(holders[:, None, None] == np.arange(3))
        >>> tracker.metrics(["races", "cadence", "equality"])
        {'races': 12.0, 'cadence': 1.0, 'equality': 1.0}
    """

    def __init__(
        self,
        n_games: int,
        n_agents: int,
        window: int = DEFAULT_WINDOW,
        history: str = "match",
        merge_repeats: bool = False,
        *,
        payoff: str = "ilf",
        weights: Weights = None,
        alpha: float = 1.0,
        beta: float = 1.0,
        log_to: PathLike | None = None,
        resume: bool | int = False,
        capacity: int | None = None,
        _source: StepSource = OWN_LOOP,
    ) -> None:
        n_games = check_int("n_games", n_games, 1, MAX_GAMES)
        n_agents = check_int("n_agents", n_agents, 2, MAX_AGENTS)
        game = _source.game
        agents = game.agents if game else range(n_agents)
        scorer = Scorer(agents, payoff, weights, alpha, beta)
        self._warnings = WinnerWarnings(_REMEDY, n_games, has_capacity=capacity is not None)
        self._buffer: Any = None  # the arrays of a `StepBatch`, made when they are first needed
        super().__init__(
            scorer, n_games, window, history, merge_repeats, log_to, resume, capacity, _source
        )

    def __getstate__(self) -> dict[str, Any]:
        self.flush()  # or a copy would start a log of its own merely by being read
        state = self._read(lambda tracker: Tracker.__getstate__(tracker))
        return state | {"_buffer": None, "_is_busy": False}

    @property
    def games(self) -> "Sequence[TrackedGame]":
        """A view of each game, which can be scored, explained and plotted like a monitor."""
        return TrackedGames(self)

    def update(
        self,
        won: Any,
        done: Any = None,
        rewards: Any = None,
        over: Any = None,
        wanted: Any = None,
        amounts: Any = None,
    ) -> None:
        """Add one step of every game, or a whole rollout. Arrays may be NumPy, PyTorch or JAX.

        Args:
            won: booleans, or 0 and 1, of the shape (n_games, n_agents) or, for a rollout,
                (steps, n_games, n_agents).
            done: marks an episode's last step. It has `won`'s shape without the last axis.
            rewards: the agents' rewards, in `won`'s shape. `equality` reads them; without
                them it compares the amounts, or else the steps won.
            over: marks the steps that are races, in `done`'s shape, or repeated for each agent.
                By default, those that anybody won.
            wanted: who wanted the resource, in `won`'s shape; by default everyone. A winner
                always did. It needs `capacity`.
            amounts: how much each agent received, in `won`'s shape. Only those of agents who are
                served count. Give them with every step or with none. They need `capacity`.

        Raises:
            InputError: if a shape or a value is wrong. Nothing changes then.
        """
        self.update_moving(None, won, done, rewards, over, wanted, amounts)

    def update_moving(
        self,
        moving: Bools | None,
        won: Any,
        done: Any,
        rewards: Any,
        over: Any,
        wanted: Any,
        amounts: Any,
        total_rewards: Floats | None = None,
    ) -> None:
        """Add steps as `update` does, but only for the games that are marked in `moving`.

        `total_rewards` is for an env whose rewards are not one for each scored agent.
        """
        flags = arrays.as_array("won", won)
        shape = flags.shape
        games = self.n_games
        n = self.n_agents
        if flags.ndim not in (2, 3) or shape[-2:] != (games, n):
            raise InputError(
                f"won must have the shape (n_games, n_agents) = ({games}, {n}) or (steps, {games}, "
                f"{n}); got {shape}. Put the steps first and the agents last."
            )
        winners = arrays.flags_of("won", flags).reshape(-1, games, n)
        ends = self._marks("done", done, shape)
        races = self._marks("over", arrays.once_a_game("over", over, shape), shape)
        if rewards is not None:
            rewards = arrays.finite_rewards(arrays.with_shape("rewards", rewards, shape))
            rewards = rewards.reshape(-1, games, n)
        if amounts is not None:
            amounts = arrays.checked_amounts(arrays.with_shape("amounts", amounts, shape))
            amounts = amounts.reshape(-1, games, n)
        if wanted is not None:
            expect_capacity(self.capacity, "wanted")
            wanted = arrays.flags_of("wanted", arrays.with_shape("wanted", wanted, shape))
            wanted = wanted.reshape(-1, games, n)
        if self.pauses or not len(winners):
            return
        self._expect(rewards is not None, amounts is not None, total_rewards is not None)
        self.has_demand |= wanted is not None
        no_race = IDLE if races is None else SKIPPED
        if races is None:
            races = any_per_row(winners)
        else:
            winners = winners & races[..., None]
        kinds = no_race + flags_to_codes(races, RACE - no_race)
        codes = np.zeros_like(kinds) if ends is None else flags_to_codes(ends, self.episode_end)
        if moving is not None:
            kinds *= moving
        self.add_steps(StepBatch(winners, kinds, codes, rewards, wanted, total_rewards, amounts))
        self._warn_of_misfit(winners, races)

    def scores_per_game(self) -> list[Scores]:
        """Compute the scores of each game's whole match.

        Returns:
            A `Scores` for each game, with each agent's own.
        """
        return [self.scores_of(game) for game in range(self.n_games)]

    # What monitors call.

    def add_steps(self, steps: StepBatch, snapshot: Any = None) -> None:
        """Add validated steps. If they fit in the buffer, an interruption leaves all or none."""
        if self.pauses:
            nobody = np.zeros((*steps.kinds.shape, self.n_agents), bool)
            steps = StepBatch(
                nobody, np.full_like(steps.kinds, NO_STEP), self.paused_ends[steps.ends]
            )
        with self.lock.held:
            try:
                self._is_busy = True
                self._store(steps, snapshot)
            finally:
                self._is_busy = False
            if self.logs:
                self._write_when_due(self.logs)

    def cut_episodes(self, games: Bools, finishes: bool = False) -> None:
        """Record that the marked games were reset in mid-episode, which `finishes` or drops it."""
        if games.any() and not self.pauses:
            ends = flags_to_codes(games, self.episode_end if finishes else self._episode_cut)
            self.add_steps(StepBatch.of_ends(ends, self.n_agents), self._snapshot())

    def _store(self, steps: StepBatch, snapshot: Any) -> None:
        """Copy steps into the buffer, first counting its contents if there is no room."""
        self._buffer = self._buffer or self._new_buffer()
        won, kinds, ends, rewards, wanted, total_rewards, amounts = self._buffer
        count = len(steps.kinds)
        if count > len(kinds):
            for start in range(0, count, len(kinds)):
                self._store(steps.between(start, start + len(kinds)), snapshot)
            return
        pending = self._batch.pending
        if self._batch.steps or (pending and pending[0].steps + count > len(kinds)):
            self._count_pending()
        pending = self._batch.pending
        filled = pending[0].steps if pending else 0
        free = slice(filled, filled + count)
        won[free] = steps.won
        kinds[free] = steps.kinds
        ends[free] = steps.ends
        if self.has_rewards:
            rewards[free] = 0 if steps.rewards is None else steps.rewards
        if wanted is not None:
            wanted[free] = True if steps.wanted is None else steps.wanted
            total_rewards[free] = self._total_rewards(steps)
        if self.has_amounts:
            amounts[free] = 0 if steps.amounts is None else steps.amounts
        pending[:] = [_Buffered(filled + count, snapshot)]
        self.changes += 1

    def _total_rewards(self, steps: StepBatch) -> Floats | float:
        """Return the reward of all the agents in each step, or NaN where it is unknown."""
        if steps.totals is not None:
            return steps.totals
        if steps.rewards is not None:
            return np.asarray(np.einsum("sgn->sg", steps.rewards, dtype=np.float64))
        return 0.0 if self.has_rewards else np.where(steps.kinds == NO_STEP, 0.0, np.nan)

    def _new_buffer(self) -> Any:
        """Allocate the buffer of steps. The system commits memory only to the parts in use."""
        games = self.n_games
        n = self.n_agents
        steps = int(np.clip(_BUFFER_CELLS // (games * n), _FEWEST_STEPS, _MOST_STEPS))
        won = np.zeros((steps, games, n), bool)
        if self.game:  # laid out as our compiled games give their arrivals: no transposition
            won = won.reshape(steps, n, games).swapaxes(1, 2)
        kinds, ends = np.zeros((2, steps, games), np.uint8)
        rewards = np.zeros(won.shape)
        if self.capacity is None:
            return StepBatch(won, kinds, ends, rewards)
        wanted = np.zeros(won.shape, bool)
        totals = np.zeros(kinds.shape)
        return StepBatch(won, kinds, ends, rewards, wanted, totals, amounts=np.zeros(won.shape))

    def _take_pending(self) -> tuple[StepBatch, Any, Sequence[StepRecord]]:
        ((filled, snapshot),) = self._batch.pending
        steps: StepBatch = self._buffer.between(0, filled)
        rewards = steps.rewards if self.has_rewards else None
        amounts = steps.amounts if self.has_amounts else None
        return steps._replace(rewards=rewards, amounts=amounts), snapshot, ()

    def _marks(self, name: str, marks: Any, shape: tuple[int, ...]) -> Bools | None:
        if marks is None:
            return None
        flags = arrays.flags_of(name, arrays.with_shape(name, marks, shape[:-1]))
        return flags.reshape(-1, self.n_games)

    def _warn_of_misfit(self, won: Bools, races: Bools) -> None:
        """Pass the winners to the checks that warn of an unsuitable definition of winning."""
        warnings = self._warnings
        if warnings.watches_ties:
            warnings.record_winners(int(any_per_row(won).sum()), int((~any_per_row(~won)).sum()))
        if warnings.watches_idling:
            busy = np.flatnonzero(races.any(axis=1))
            idle = len(races) - 1 - int(busy[-1]) if len(busy) else len(races)
            warnings.record_idle(idle, after_a_race=len(busy) > 0)


class TrackedGame(ScoreQueries):
    """A view of one game of a `VectorFairnessTracker`, which can be read like a monitor."""

    _game: int

    def __init__(self, tracker: Tracker, game: int) -> None:
        self._tracker = tracker
        self._game = game

    def paused(self) -> NoReturn:
        raise InputError("All games pause together: call paused() on the tracker or the monitor.")

    def load_state_dict(self, state: Mapping[str, Any]) -> NoReturn:
        raise InputError("All games load together: pass their state to the tracker or the monitor.")


class TrackedGames(Sequence[TrackedGame]):
    """The games of a tracker. Views are made on demand, to avoid a reference cycle."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker

    def __len__(self) -> int:
        return self._tracker.n_games

    @overload
    def __getitem__(self, index: int) -> TrackedGame: ...

    @overload
    def __getitem__(self, index: slice) -> list[TrackedGame]: ...

    def __getitem__(self, index: int | slice) -> TrackedGame | list[TrackedGame]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [TrackedGame(self._tracker, game) for game in chosen]
        return TrackedGame(self._tracker, chosen)
