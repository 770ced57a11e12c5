"""What shaping adds to the state, and which part of the state each seat sees."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Observation, state_bounds, view_indices
from honeyjar_env.shaping.settings import Shaping
from honeyjar_env.shaping.turns import ECHOES, Row, Turns, echo_of, is_rested

_ECHO_BLOCKS = 1 + ECHOES


class Views(NamedTuple):
    """The bounds of the state, and the entries of it that each seat observes.

    The state consists of blocks of n: the positions, any flags, any places, and seven blocks for
    any echo.
    """

    high: Observation  # (state size,): the highest value of each entry
    seen: NDArray[np.intp]  # (n, observation size): the entries that each seat sees

    @classmethod
    def of(cls, game: GameConfig, shaping: Shaping | None, turns: Turns | None) -> "Views":
        high = state_bounds(game)
        n = game.n_agents
        if shaping is None or turns is None:
            return cls(high, view_indices(game))
        blocks = [max(turns.limits)]
        if shaping.view == "echo":
            blocks += [1] * _ECHO_BLOCKS
        seats = np.arange(n)[:, None]
        added_entries = len(high) + n * np.arange(len(blocks)) + seats
        seen = [view_indices(game) if shaping.view == "all" else seats]
        seen.append(added_entries[:, 1:] if shaping.view == "echo" else added_entries)
        return cls(np.append(high, np.repeat(blocks, n)).astype(np.float32), np.hstack(seen))


def shown_size(t: Turns) -> int:
    n = len(t.places)
    return n + n * _ECHO_BLOCKS if len(t.echoes) else n


def show_turns(t: Turns, shown: Row) -> None:
    """Write the blocks that follow the positions and flags."""
    n = len(t.places)
    for agent in range(n):
        shown[agent] = t.places[agent]
    if len(t.echoes):
        for agent in range(n):
            shown[n + agent] = is_rested(t, agent)
            echo = echo_of(t, agent)
            for flag in range(ECHOES):
                shown[(2 + flag) * n + agent] = flag == echo
