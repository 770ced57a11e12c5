"""What the two compiled vector envs share: Gymnasium's API around `batch`."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from honeyjar_env.base.checks import Bools, Floats, InputError, OrderError, Weights, choice, whole
from honeyjar_env.base.jit import compiled
from honeyjar_env.envs import batch
from honeyjar_env.envs.actions import not_running, starts_new_match
from honeyjar_env.envs.parallel import HoneyJarParallelEnv, box
from honeyjar_env.envs.render import RENDER_METADATA
from honeyjar_env.envs.types import ResetOptions
from honeyjar_env.envs.vector_infos import VectorInfos, masked_infos, with_finals
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Observation
from honeyjar_env.shaping.gains import CHANGING_GAINS, Gains
from honeyjar_env.shaping.referee import new_rules
from honeyjar_env.shaping.settings import ShapingLike
from honeyjar_env.shaping.turns import CHANGING_TURNS, Turns
from honeyjar_env.shaping.views import Views

MAX_SEATS = 10_000_000  # over all games
MAX_BYTES = 4e9
VectorStep = tuple[Observation, Floats, Bools, Bools, VectorInfos]
Seeds = int | Sequence[int | None] | None
Rules = TypeVar("Rules", Turns, Gains)
_MODES = {mode.name.lower(): mode for mode in AutoresetMode}


class BatchListener(Protocol):
    """Hears every finished race of every game, whatever wraps the env."""

    def record(self, arrived: Bools, over: Bools, ended: Bools, /) -> None: ...

    def clear(self, chosen: Bools, forget: bool, /) -> None: ...


class CompiledGames(VectorEnv[Observation, Any, NDArray[Any]]):
    """`n_games` games, with a slot for each seat whose kind is `LEARNER`."""

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, **RENDER_METADATA}  # noqa: RUF012

    def __init__(
        self,
        config: GameConfig,
        n_games: int,
        kinds: list[int],
        shaping: ShapingLike | None,
        weights: Weights,
        render_mode: str | None,
        autoreset_mode: str | AutoresetMode,
    ) -> None:
        named = autoreset_mode.name if isinstance(autoreset_mode, AutoresetMode) else autoreset_mode
        self._mode = _MODES[choice("autoreset_mode", named, _MODES)]
        self.metadata = self.metadata | {"autoreset_mode": self._mode}
        game = HoneyJarParallelEnv(config, render_mode, shaping, weights)
        self.config, self.shaping, self.weights = config, game.shaping, game.match.weights
        self.renderer, self.render_mode = game.renderer, game.render_mode
        self._drawn = game.match  # mirrors the first game, if that is rendered
        self.n_games, self.n_agents, self.seats = n_games, len(kinds), kinds.count(batch.LEARNER)
        self.num_envs = n_games * self.seats

        shares = game.referee.shares if game.referee else np.empty(0)
        turns, gains = new_rules(config, self.shaping, shares)
        views = Views.of(config, self.shaping, turns)
        self.bytes = n_games * _bytes_per_game(views, self.seats, turns, gains)
        if self.bytes > MAX_BYTES:
            raise InputError(
                f"{n_games:,} such games need {self.bytes / 1e9:,.1f} GB of memory, and the limit "
                f'is {MAX_BYTES / 1e9:g} GB: use fewer games or agents, or a view of "own".'
            )
        self._rules = (
            _for_each(turns, CHANGING_TURNS, n_games) if turns else None,
            _for_each(gains, CHANGING_GAINS, n_games) if gains else None,
        )
        self.batch = batch.new_batch(config, n_games, kinds.index(batch.LEARNER), kinds, views)
        self.listeners: list[BatchListener] = []
        self.on_new_match: list[Callable[[Bools], None]] = []
        self.single_observation_space = box(views.high[views.seen[0]])
        self.single_action_space = spaces.Discrete(2)
        self.single_state_space = box(views.high)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._size, self._started = views.seen.shape[1], False
        self._restart(np.ones(n_games, bool), True)
        self.final_state = self.state()  # before the latest same-step restart

    @property
    def state_space(self) -> spaces.Space[Any]:
        return batch_space(self.single_state_space, self.n_games)

    def state(self) -> Observation:
        """(n_games, size): each game's `state()`, for a central critic or a mixer."""
        return np.ascontiguousarray(self.batch.state[:, : self.n_games].T, np.float32)

    def reset(
        self, *, seed: Seeds = None, options: ResetOptions = None
    ) -> tuple[Observation, VectorInfos]:
        """`options` may hold `new_match`, and a `reset_mask` that chooses whole games."""
        new_match = starts_new_match(None, options)
        chosen = self._chosen(options.get("reset_mask") if options else None)
        if seed is not None or not self._started:
            seeds = self._seeds(seed)
            super().reset(seed=seeds[0])
            self._seed_games(chosen, seeds)
        self._started = True
        seen = self._restart(chosen, new_match)
        masks = np.tile(np.repeat(chosen, self.seats), (3, 1))
        return seen, masked_infos(np.zeros((3, self.num_envs)), masks)

    def step(self, actions: ArrayLike) -> VectorStep:
        b, slots, moves = self.batch, self.num_envs, np.asarray(actions)
        if not self._started:
            raise not_running()
        if self._mode is AutoresetMode.DISABLED and not b.live.all():
            raise OrderError('A game has ended: call reset(options={"reset_mask": ...}) first.')
        seen = np.empty((self.n_games, len(b.shown)), np.float32)
        numbers, flags = np.empty((4, slots)), np.ones((5, slots), bool)
        if not (
            moves.shape == (slots,)
            and moves.dtype.kind in "iub"
            and compiled(batch.step_batch)(
                b, moves.astype(np.int64), seen, numbers, flags, *self._rules
            )
        ):
            raise InputError(
                f"actions must be {slots} integers, each 0 (stay) or 1 (move); got {moves!r}."
            )
        for listener in self.listeners:
            listener.record(b.arrived, b.over, ~b.live)
        if self.render_mode:
            self._mirror()
        seen, infos = seen.reshape(slots, self._size), masked_infos(numbers[1:], flags[2:])
        if self._mode is AutoresetMode.SAME_STEP and not b.live.all():
            self.final_state = self.state()
            infos = with_finals(infos, seen, flags[0] | flags[1])
            seen = self._restart(~b.live, False)
        return seen, numbers[0], flags[0], flags[1], infos

    def replay(self, arrived: Bools, over: Bools) -> None:
        """Take a race of an earlier run into the games marked `over`: (n, games) arrivals."""
        b = self.batch
        b.arrived[:], b.over[:], b.arrivals[:] = arrived, over, arrived.sum(axis=0)
        compiled(batch.replay_batch)(b, np.zeros(self.num_envs), *self._rules)

    def render(self) -> tuple[Any, ...] | None:
        """The first game, as the one item of a tuple."""
        frame = self.renderer.render(self._drawn)
        return None if frame is None else (frame,)

    def close_extras(self, **_: object) -> None:
        self.renderer.close()

    def _seed_games(self, chosen: Bools, seeds: list[int | None]) -> None:
        """The game itself has no randomness."""

    def _restart(self, chosen: Bools, asked_for_new_match: bool) -> Observation:
        new_match = asked_for_new_match or self.config.episodic
        seen = np.empty((self.n_games, len(self.batch.shown)), np.float32)
        compiled(batch.restart_batch)(self.batch, chosen, new_match, seen, *self._rules)
        if new_match:
            for listener in self.listeners:
                listener.clear(chosen, asked_for_new_match)
            for function in self.on_new_match:
                function(chosen)
        if self.render_mode and chosen[0]:
            self._drawn.start_race()
            if new_match:
                self._drawn.clear()
        return seen.reshape(self.num_envs, self._size)

    def _mirror(self) -> None:
        b, match = self.batch, self._drawn
        if self.config.episodic and not b.races[0] and match.races:
            match.clear()
        match.rounds = int(b.rounds[0]) if b.live[0] else match.rounds + 1
        match.positions = b.state[: self.n_agents, 0].tolist()
        if b.over[0]:
            match.record(tuple(np.flatnonzero(b.arrived[:, 0]).tolist()))
        if self.render_mode == "human":
            self.render()

    def _chosen(self, mask: ArrayLike | None) -> Bools:
        if mask is None:
            return np.ones(self.n_games, bool)
        given = np.asarray(mask)
        if given.shape not in ((self.num_envs,), (self.n_games,)) or given.dtype != bool:
            raise InputError(f"reset_mask must be a bool array of {self.num_envs} entries.")
        by_game = given.reshape(self.n_games, -1)
        if (by_game != by_game[:, :1]).any():
            raise InputError("A game's slots restart together: mark all or none in reset_mask.")
        if not (self._started or given.all()):
            raise not_running()
        return by_game[:, 0].copy()

    def _seeds(self, seed: Seeds) -> list[int | None]:
        """One for each slot."""
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence) and not np.ndim(seed):
            first = whole("seed", seed, 0)
            return list(range(first, first + self.num_envs))
        seeds = np.asarray(seed, object).tolist()
        if np.shape(seeds) not in ((self.num_envs,), (self.n_games,)):
            raise InputError(f"seed must be one number, or one for each of {self.n_games} games.")
        return [None if own is None else whole("seed", own, 0) for own in seeds]


def _for_each(rules: Rules, changing: Sequence[str], games: int) -> Rules:
    rows: dict[str, Any] = {
        name: np.repeat(getattr(rules, name)[None], games, axis=0) for name in changing
    }
    return rules._replace(**rows)


def _bytes_per_game(views: Views, seats: int, turns: Turns | None, gains: Gains | None) -> int:
    """A slot has its spaces, and the results of two steps."""
    changing = [getattr(turns, name) for name in CHANGING_TURNS if turns]
    changing += [getattr(gains, name) for name in CHANGING_GAINS if gains]
    slots = seats * (26 * views.seen.shape[1] + 140)
    return int(slots + 5 * len(views.high) + 64 + sum(part.nbytes for part in changing))
