"""Follows a match under one kind of shaping."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from honeyjar_env.base.checks import Floats, Weights, target_shares
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Match
from honeyjar_env.shaping.gains import GainState, new_gains, restart_gains, shape_gains
from honeyjar_env.shaping.settings import GAIN_KINDS, TURN_KINDS, Shaping
from honeyjar_env.shaping.turns import (
    Turns,
    new_turns,
    restart_turns,
    shape_turns,
    show_turns,
    shown_size,
)


def new_rules(
    game: GameConfig, shaping: Shaping | None, shares: Floats
) -> tuple[Turns | None, GainState | None]:
    """Create the shaping state of a new match. At most one of the two results is set."""
    if shaping and shaping.kind in TURN_KINDS:
        return new_turns(shaping, shares, game.r_high), None
    if shaping and shaping.kind in GAIN_KINDS:
        return None, new_gains(shaping, shares, game.r_high)
    return None, None


class Shaper:
    """A match listener that shapes each reward to `kept` times the game's, plus `added`.

    `shown` is what shaping adds to the state.
    """

    def __init__(self, game: GameConfig, shaping: Shaping | None, weights: Weights) -> None:
        self.game = game
        self.shaping = shaping
        self.shares = target_shares(weights, game.agents)
        self.turns, self.gains = new_rules(game, shaping, self.shares)
        self.kept = [1.0] * game.n_agents
        self.added = [0.0] * game.n_agents
        self.shown: list[int] = []
        if self.turns:  # the interpreter is several times quicker on lists
            self.turns = Turns(*(np.asarray(part).tolist() for part in self.turns))
            self.shown = [0] * shown_size(self.turns) if self.turns.echoes else self.turns.places
            show_turns(self.turns, self.shown)

    @classmethod
    def joining(
        cls, match: Match, shaping: Shaping, weights: Weights, pays: bool = True
    ) -> "Shaper":
        """Return a shaper that listens to `match`, reusing an existing one if it is equivalent.

        If `pays` is false, only its places are needed, which do not depend on the fines.
        """
        others = [other for other in match.listeners if isinstance(other, Shaper)]
        shaper = cls(match.config, shaping, match.weights if weights is None else weights)
        settled = target_shares(match.weights, match.config.agents)
        if (others or match.weights) and not np.array_equal(shaper.shares, settled):
            raise InputError(
                "The env and its shaping wrappers must agree on the weights: give them to the "
                "innermost one only."
            )
        for other in others:
            if other._serves(shaping, pays):
                return other
        match.listeners.append(shaper)
        match.weights = match.weights if weights is None else shaper.shares.tolist()
        return shaper

    @property
    def rules(self) -> Turns | GainState | None:
        return self.turns or self.gains

    def clear(self) -> None:
        if self.turns:
            restart_turns(self.turns)
            show_turns(self.turns, self.shown)
        if self.gains:
            maybe_compile(restart_gains, self.gains.digest.size)(self.gains)

    def record(self, arrivals: Sequence[int]) -> None:
        arrived = [False] * len(self.kept)
        for seat in arrivals:
            arrived[seat] = True
        if turns := self.turns:
            shape_turns(turns, arrived, len(arrivals), self.kept, self.added)
            if turns.echoes:
                show_turns(turns, self.shown)
        elif gains := self.gains:
            added = np.empty(len(arrived))
            maybe_compile(shape_gains, gains.digest.size)(gains, np.array(arrived), added)
            self.added = added.tolist()

    def _serves(self, wanted: Shaping, pays: bool) -> bool:
        shaping = self.shaping
        if shaping is None or shaping.kind != wanted.kind:
            return False
        if wanted.view == "echo" and shaping.view != "echo":
            return False
        if pays:
            return replace(shaping, view=wanted.view) == wanted
        return shaping.restart == wanted.restart
