"""What the two compiled vector envs share: Gymnasium's API and its infos, around `batch`."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from honeyjar_env.base.checks import Bools, Floats, Weights, check_choice, check_int
from honeyjar_env.base.errors import InputError, OrderError
from honeyjar_env.base.release import SameRelease
from honeyjar_env.envs.compiled import batch
from honeyjar_env.envs.compiled.kernels import ADDED, KEPT, LEARNER
from honeyjar_env.envs.parallel import (
    INFO_KEYS,
    HoneyJarParallelEnv,
    box,
    not_running,
    starts_new_match,
)
from honeyjar_env.envs.render import RENDER_METADATA
from honeyjar_env.envs.types import ResetOptions
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Observation
from honeyjar_env.shaping.gains import CHANGING_GAINS, GainState, gains_of
from honeyjar_env.shaping.history import (
    History,
    changing_parts,
    checked_history,
    history_state,
    load_rules,
)
from honeyjar_env.shaping.settings import ShapingLike
from honeyjar_env.shaping.shaper import new_rules
from honeyjar_env.shaping.turns import CHANGING_TURNS, Turns, Views, show_turns, turns_of

VectorInfos = dict[str, Any]
MAX_SEATS = 10_000_000  # over all games
_MOST_BYTES = 4e9
VectorStep = tuple[Observation, Floats, Bools, Bools, VectorInfos]
Seeds = int | Sequence[int | None] | None
SomeState = TypeVar("SomeState", Turns, GainState)
_MODES = {mode.name.lower(): mode for mode in AutoresetMode}


def masked_infos(values: Floats, masks: Bools) -> VectorInfos:
    infos: VectorInfos = {}
    for row, key in enumerate(INFO_KEYS):
        infos[key] = values[row]
        infos["_" + key] = masks[row]
    return infos


def with_finals(infos: VectorInfos, seen: Observation, done: Bools) -> VectorInfos:
    """Move the last observations and infos under `final_`, as Gymnasium's vector envs do."""
    values = np.array([infos[key] for key in INFO_KEYS])
    last = np.full(len(done), None)
    last[done] = np.fromiter(seen[done], object)
    return {
        **masked_infos(values * ~done, np.ones(values.shape, bool)),
        "final_obs": last,
        "_final_obs": done,
        "final_info": masked_infos(values * done, np.tile(done, (3, 1))),
        "_final_info": done.copy(),
    }


def before_restart(seen: Any, infos: VectorInfos) -> tuple[Any, VectorInfos]:
    """Return a step's observations and infos as they were before a same-step autoreset."""
    if "final_obs" not in infos:
        return seen, infos
    done = infos["_final_obs"]
    finals = infos["final_info"]
    seen = seen.copy()
    seen[done] = np.stack(infos["final_obs"][done])
    rest = {key: value for key, value in infos.items() if "final_" not in key}
    return seen, rest | {
        key: np.where(done, finals[key], infos[key])
        for key in finals
        if key in rest and key[0] != "_"
    }


class BatchListener(Protocol):
    """An observer that is notified of every race of every game, under any wrappers."""

    def record(self, arrived: Bools, over: Bools, ended: Bools, /) -> None: ...

    def clear(self, chosen: Bools, forget: bool, /) -> None: ...


class CompiledGames(SameRelease, VectorEnv[Observation, Any, NDArray[Any]]):
    """A vector env of `n_games` games, with a slot for each seat whose kind is `LEARNER`."""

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
        self._mode = _MODES[check_choice("autoreset_mode", named, _MODES)]
        self.metadata = self.metadata | {"autoreset_mode": self._mode}
        game = HoneyJarParallelEnv(config, render_mode, shaping, weights)
        self.config = config
        self.shaping = game.shaping
        self.weights = game.match.weights
        self.renderer = game.renderer
        self.render_mode = game.render_mode
        self._drawn = game.match  # mirrors the first game, if that is rendered
        self.n_games = n_games
        self.n_agents = len(kinds)
        self.seats = kinds.count(LEARNER)
        self.num_envs = n_games * self.seats

        shares = game.shaper.shares if game.shaper else np.empty(0)
        turns, gains = new_rules(config, self.shaping, shares)
        views = Views.of(config, self.shaping, turns)
        self.bytes = n_games * (
            _bytes_per_game(views, self.seats, turns, gains) + 16 * self.n_agents
        )
        if self.bytes > _MOST_BYTES:
            raise InputError(
                f"{n_games:,} such games need {self.bytes / 1e9:,.1f} GB of memory, and the limit "
                f'is {_MOST_BYTES / 1e9:g} GB: use fewer games or agents, or a view of "own".'
            )
        self._rules = (
            _for_each(turns, n_games) if turns else None,
            _for_each(gains, n_games) if gains else None,
        )
        self._changing_rows = [
            getattr(rule, name) for rule in self._rules if rule for name in changing_parts(rule)
        ]
        self.batch = batch.new_batch(config, n_games, kinds.index(LEARNER), kinds, views)
        self.listeners: list[BatchListener] = []
        self.single_observation_space = box(views.high[views.seen[0]])
        self.single_action_space = spaces.Discrete(2)
        self.single_state_space = box(views.high)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._size = views.seen.shape[1]
        self._all_slots = np.ones((len(INFO_KEYS), self.num_envs), bool)  # the masks of the infos
        self._started = False
        self._moving: Bools | slice = slice(None)
        self._restart(np.ones(n_games, bool), True)
        self.final_state = self.state()  # before the latest same-step restart

    @property
    def state_space(self) -> spaces.Space[Any]:
        return batch_space(self.single_state_space, self.n_games)

    def state(self) -> Observation:
        """Return each game's state as an (n_games, size) array, for a centralised critic."""
        return np.ascontiguousarray(self.batch.state[:, : self.n_games].T, np.float32)

    def reset(
        self, *, seed: Seeds = None, options: ResetOptions = None
    ) -> tuple[Observation, VectorInfos]:
        """Reset the games. `options` may hold `new_match`, and a `reset_mask` of whole games."""
        new_match = starts_new_match(None, options)
        chosen = self._chosen(options.get("reset_mask") if options else None)
        if seed is not None or not self._started:
            seeds = self._seeds(seed)
            super().reset(seed=seeds[0])
            self._seed_games(chosen, seeds)
        self._started = True
        observations = self._restart(chosen, new_match)
        masks = chosen.repeat(self.seats)[None].repeat(len(INFO_KEYS), axis=0)
        return observations, masked_infos(np.zeros((3, self.num_envs)), masks)

    def step(self, actions: ArrayLike) -> VectorStep:
        b = self.batch
        if not self._started:
            raise not_running()
        moving = self._moving
        if self._mode is AutoresetMode.DISABLED and not b.live[moving].all():
            raise OrderError('A game has ended: call reset(options={"reset_mask": ...}) first.')
        if isinstance(moving, slice):
            observations, numbers, ends = self._play(actions)
            ended = ~b.live
        else:
            observations, numbers, ends = self._play_only(moving, actions)
            ended = ~b.live & moving
        for listener in self.listeners:
            listener.record(b.arrived, b.over, ended)
        if self.render_mode and (isinstance(moving, slice) or moving[0]):
            self._mirror()
        observations = observations.reshape(self.num_envs, self._size)
        terminated, truncated = ends
        infos = masked_infos(numbers[1:], self._all_slots.copy())
        if self._mode is AutoresetMode.SAME_STEP and ended.any():
            self.final_state = self.state()
            infos = with_finals(infos, observations, terminated | truncated)
            observations = self._restart(ended, False)
        return observations, numbers[0], terminated, truncated, infos

    @contextlib.contextmanager
    def moving_only(self, games: Bools) -> Iterator[None]:
        """Make steps inside the `with` block advance only the marked games."""
        self._moving = games
        try:
            yield
        finally:
            self._moving = slice(None)

    def restart_games(self, games: Bools) -> Observation:
        """Reset the marked games and return the observations, without `reset`'s checks."""
        return self._restart(games, False)

    def rewards_of_all(self) -> Floats:
        """Return the latest step's (n_games, n) rewards, including those of the opponents."""
        b = self.batch
        rewards: Floats = (b.payouts[b.arrivals] * b.arrived).T
        if self.shaping:
            rewards = (rewards * b.changes[:, KEPT] + b.changes[:, ADDED]) * b.over[:, None]
        return rewards

    def snapshot(self) -> list[NDArray[Any]]:
        """Copy the games' histories: the race counts, the flags and the shaping state."""
        b = self.batch
        races = b.races if self.config.episodic else b.turn
        parts = races, b.state[self.n_agents : b.first_place], *self._changing_rows
        return [part.copy() if part.size else part for part in parts]

    def histories(self, snapshot: list[NDArray[Any]], games: Iterable[int]) -> list[History]:
        """Convert the given games' parts of a snapshot to their stored form."""
        races, flags, *rows = snapshot
        rules: Any = [
            rule and rule._replace(**dict(zip(changing_parts(rule), rows, strict=True)))  # type: ignore[arg-type]
            for rule in self._rules
        ]
        return [
            history_state(
                self.config, int(races[game]), flags[:, game].tolist(), _rules_of(rules, game)
            )
            for game in games
        ]

    def history_of(self, game: int) -> History:
        return self.histories(self.snapshot(), [game])[0]

    def load_histories(self, histories: Sequence[History]) -> Callable[[], None]:
        """Validate each game's stored history, and return a function that restores them all."""
        checked = [
            checked_history(history, self.config, _rules_of(self._rules, game))
            for game, history in enumerate(histories)
        ]

        def load() -> None:
            b = self.batch
            every = np.ones(self.n_games, bool)
            observations = np.empty((self.n_games, len(b.shown)), np.float32)
            batch.restart_batch(b, every, True, observations, *self._rules)
            for game, history in enumerate(checked):
                if history is None:
                    continue
                b.turn[game] = history.races % self.n_agents
                b.races[game] = history.races if self.config.episodic else 0
                b.state[self.n_agents : b.first_place, game] = history.flags
                for rules in _rules_of(self._rules, game):
                    load_rules(rules, history.rules[0])
                    if isinstance(rules, Turns):
                        show_turns(rules, b.state[b.first_place :, game])

        return load

    def replay(self, arrived: Bools, over: Bools) -> None:
        """Apply one logged race, given as (n, games) arrivals, to the games marked in `over`."""
        b = self.batch
        b.arrived[:] = arrived
        b.over[:] = over
        b.arrivals[:] = arrived.sum(axis=0)
        batch.replay_batch(b, np.zeros(self.num_envs), *self._rules)

    def render(self) -> tuple[Any, ...] | None:
        """Render the first game, and return the frame as the only item of a tuple."""
        frame = self.renderer.render(self._drawn)
        return None if frame is None else (frame,)

    def close_extras(self, **_: object) -> None:
        if hasattr(self, "renderer"):  # Gymnasium also closes one that was never completed
            self.renderer.close()

    def _play(self, actions: ArrayLike) -> tuple[Observation, Floats, Bools]:
        slots = self.num_envs
        moves = np.asarray(actions)
        observations = np.empty((self.n_games, len(self.batch.shown)), np.float32)
        numbers = np.empty((4, slots))
        ends = np.empty((2, slots), bool)
        if moves.shape == (slots,) and moves.dtype.kind in "iub":
            integers = np.ascontiguousarray(moves, np.int64)
            if batch.step_batch(self.batch, integers, observations, numbers, ends, *self._rules):
                return observations, numbers, ends
        raise InputError(
            f"actions must be {slots} integers, each 0 (stay) or 1 (move); got {moves!r}."
        )

    def _play_only(self, moving: Bools, actions: ArrayLike) -> tuple[Observation, Floats, Bools]:
        """Step the moving games, and restore the state of the others afterwards."""
        b = self.batch
        by_game = [b.state[:, : self.n_games].T, b.rounds, b.races, b.turn, b.live]
        by_game += self._changing_rows
        resting = ~moving
        before = [rows[resting] for rows in by_game]
        b.live[resting] = False
        try:
            observations, numbers, ends = self._play(actions)
        finally:
            for rows, saved in zip(by_game, before, strict=True):
                rows[resting] = saved
        observations[resting] = before[0][:, b.shown]
        return observations, numbers, ends

    def _seed_games(self, chosen: Bools, seeds: list[int | None]) -> None:
        """Seed the chosen games. The game itself has no randomness, so this does nothing."""

    def _restart(self, chosen: Bools, asked_for_new_match: bool) -> Observation:
        new_match = asked_for_new_match or self.config.episodic
        observations = np.empty((self.n_games, len(self.batch.shown)), np.float32)
        batch.restart_batch(self.batch, chosen, new_match, observations, *self._rules)
        if new_match:
            for listener in self.listeners:
                listener.clear(chosen, asked_for_new_match)
        if self.render_mode and chosen[0]:
            self._drawn.start_race()
            if new_match:
                self._drawn.clear()
        return observations.reshape(self.num_envs, self._size)

    def _mirror(self) -> None:
        b = self.batch
        match = self._drawn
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
        """Expand the `seed` argument of `reset` into a list of seeds."""
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence) and not np.ndim(seed):
            first = check_int("seed", seed, 0)
            return list(range(first, first + self.num_envs))
        seeds = np.asarray(seed, object).tolist()
        if np.shape(seeds) not in ((self.num_envs,), (self.n_games,)):
            raise InputError(f"seed must be one number, or one for each of {self.n_games} games.")
        return [
            None if game_seed is None else check_int("seed", game_seed, 0) for game_seed in seeds
        ]


def _rules_of(rules: tuple[Turns | None, GainState | None], game: int) -> list[Turns | GainState]:
    turns, gains = rules
    if turns:
        return [turns_of(turns, game)]
    return [gains_of(gains, game)] if gains else []


def _for_each(rules: SomeState, games: int) -> SomeState:
    rows: dict[str, Any] = {
        name: np.repeat(getattr(rules, name)[None], games, axis=0) for name in changing_parts(rules)
    }
    return rules._replace(**rows)


def _bytes_per_game(views: Views, seats: int, turns: Turns | None, gains: GainState | None) -> int:
    """Estimate one game's memory, including its slots' spaces and two steps' results."""
    changing = [getattr(turns, name) for name in CHANGING_TURNS if turns]
    changing += [getattr(gains, name) for name in CHANGING_GAINS if gains]
    slots = seats * (26 * views.seen.shape[1] + 140)
    return int(slots + 5 * len(views.high) + 64 + sum(part.nbytes for part in changing))
