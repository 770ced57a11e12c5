"""One seat in each of thousands of games, in one compiled call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from honeyjar_env.base.checks import Bools, Weights, check_choice, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.seeds import stream_states
from honeyjar_env.envs.compiled import env
from honeyjar_env.envs.compiled.batch import OPPONENT_KINDS
from honeyjar_env.envs.compiled.kernels import LEARNER
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.policy import coin_stream
from honeyjar_env.shaping.settings import ShapingLike


class HoneyJarVectorEnv(env.CompiledGames):
    """`gymnasium.make_vec("HoneyJar-v0")`: step for step the same as its `"sync"` mode.

    ## Autoreset
    Next-step by default: after a game's episode ends, its next action is ignored and it restarts.

    ## Seeds
    With `reset(seed=s)`, game i plays as the scalar env does with seed s + i.
    """

    def __init__(
        self,
        num_envs: int = 1,
        opponents: str | Sequence[str] = "random",
        seat: int = 0,
        shaping: ShapingLike | None = None,
        render_mode: str | None = None,
        weights: Weights = None,
        autoreset_mode: str | AutoresetMode = "next_step",
        **options: Any,
    ) -> None:
        config = GameConfig.of(**options)
        games = check_int("num_envs", num_envs, 1, env.MAX_SEATS // config.n_agents)
        kinds = _kinds(opponents, config.n_agents - 1)
        kinds.insert(check_int("seat", seat, 0, config.n_agents - 1), LEARNER)
        super().__init__(config, games, kinds, shaping, weights, render_mode, autoreset_mode)

    def _seed_games(self, chosen: Bools, seeds: list[int | None]) -> None:
        streams = self.batch.streams
        for game in np.flatnonzero(chosen).tolist() if streams.size else ():
            if seeds[game] is not None or not self._started:
                coins = (coin_stream(seeds[game], seat) for seat in range(0, self.n_agents, 64))
                streams[:, game :: self.n_games] = stream_states(coins)


def _kinds(opponents: object, count: int) -> list[int]:
    names = opponents if isinstance(opponents, list | tuple) else [opponents] * count
    if len(names) != count:
        raise InputError(f"opponents must be one name or a list of {count}; got {len(names)}.")
    try:
        return [OPPONENT_KINDS[check_choice("opponents", name, OPPONENT_KINDS)] for name in names]
    except InputError as error:
        raise InputError(
            f'{error} Other opponents are not compiled: pass vectorization_mode="sync" to make_vec.'
        ) from None
