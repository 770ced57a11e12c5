"""Thousands of games in one compiled call."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from honeyjar_env.base import sfc64
from honeyjar_env.base.checks import Bools, Floats, InputError, choice, whole
from honeyjar_env.base.jit import compiled
from honeyjar_env.envs.actions import not_running, starts_new_match
from honeyjar_env.envs.batch import KINDS, LEARNER, new_batch, step_batch
from honeyjar_env.envs.parallel import INFO_KEYS, state_space
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.policy import coin_stream

MAX_SEATS = 10_000_000  # over all games


class HoneyJarVectorEnv(VectorEnv[Any, Any, Any]):
    """`gymnasium.make_vec("HoneyJar-v0")`: step for step the same as its `"sync"` mode.

    ## Autoreset
    Next-step: after a game's episode ends, its next action is ignored and it restarts.

    ## Seeds
    With `reset(seed=s)`, game i plays as the scalar env does with seed s + i.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        opponents: Any = "random",
        seat: int = 0,
        shaping: str | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        if shaping is not None or render_mode is not None:
            raise _needs_sync("Shaping and rendering")
        self.config = config = GameConfig.of(**options)
        self.num_envs = whole("num_envs", num_envs, 1, MAX_SEATS // config.n_agents)
        seat = whole("seat", seat, 0, config.n_agents - 1)
        kinds = _kinds(opponents, config.n_agents - 1)
        kinds.insert(seat, LEARNER)
        self.batch = new_batch(config, self.num_envs, seat, kinds)
        self.on_new_match: list[Callable[[Bools], None]] = []
        self.single_observation_space = state_space(config)
        self.single_action_space = spaces.Discrete(2)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._started = False

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        new_match = starts_new_match(None, options)
        seeds = self._seeds(seed)
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be a bool array of {self.num_envs} entries.")
        if not (self._started or chosen.all()):
            raise not_running()
        b, n = self.batch, self.config.n_agents
        super().reset(seed=seeds[0])
        for game in np.flatnonzero(chosen).tolist():
            if seeds[game] is not None or not self._started:
                streams = (coin_stream(seeds[game], seat) for seat in range(0, n, 64))
                b.streams[:, game :: self.num_envs] = sfc64.states(streams)
        if new_match:
            b.state[n:, chosen] = b.turn[chosen] = 0
            for listener in self.on_new_match:
                listener(chosen)
        b.state[:n, chosen] = b.rounds[chosen] = b.races[chosen] = 0
        b.live[chosen] = self._started = True
        seen = np.ascontiguousarray(b.state[b.shown].T, np.float32)
        return seen, _infos(np.zeros((3, self.num_envs)), np.tile(chosen, (3, 1)))

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, dict[str, Any]]:
        if not self._started:
            raise not_running()
        games, moves = self.num_envs, np.asarray(actions)
        seen = np.empty((games, len(self.batch.shown)), np.float32)
        numbers, flags = np.empty((4, games)), np.ones((5, games), bool)
        if not (
            moves.shape == (games,)
            and moves.dtype.kind in "iub"
            and compiled(step_batch)(self.batch, moves.astype(np.int64), seen, numbers, flags)
        ):
            raise InputError(
                f"actions must be {games} integers, each 0 (stay) or 1 (move); got {moves!r}."
            )
        return seen, numbers[0], flags[0], flags[1], _infos(numbers[1:], flags[2:])

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = whole("seed", seed, 0)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise InputError(f"seed must be one number, or one for each of {self.num_envs} games.")
        return [None if own is None else whole("seed", own, 0) for own in seed]


def _infos(values: Floats, masks: Bools) -> dict[str, Any]:
    infos: dict[str, Any] = {}
    for row, key in enumerate(INFO_KEYS):
        infos[key], infos["_" + key] = values[row], masks[row]
    return infos


def _kinds(opponents: Any, count: int) -> list[int]:
    names = opponents if isinstance(opponents, list | tuple) else [opponents] * count
    if len(names) != count:
        raise InputError(f"opponents must be one name or a list of {count}; got {len(names)}.")
    try:
        return [KINDS[choice("opponents", name, KINDS)] for name in names]
    except InputError as error:
        raise _needs_sync(f"{error} Other opponents") from None


def _needs_sync(what: str) -> InputError:
    return InputError(f'{what} are not compiled: pass vectorization_mode="sync" to make_vec.')
