"""Follows a match under one kind of shaping."""

from collections.abc import Sequence

import numpy as np

from honeyjar_env.base.checks import InputError, Weights, target_shares
from honeyjar_env.base.jit import quickest
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Match
from honeyjar_env.shaping.gains import Gains, judge_gains, new_gains
from honeyjar_env.shaping.settings import TURN_KINDS, Shaping
from honeyjar_env.shaping.turns import Turns, judge_turns, new_turns


class Referee:
    """After each race, an agent's shaped reward is `kept` times the game's, plus `added`."""

    def __init__(self, game: GameConfig, shaping: Shaping | None, weights: Weights) -> None:
        self.game, self.shaping = game, shaping
        self.shares = target_shares(weights, game.agents)
        self.clear()

    @classmethod
    def joining(cls, match: Match, shaping: Shaping, weights: Weights) -> "Referee":
        """A referee that listens to `match`, with the weights of any that already does."""
        others = [other for other in match.listeners if isinstance(other, Referee)]
        inherited = others[0].shares if others else None
        referee = cls(match.config, shaping, inherited if weights is None else weights)
        if others and not np.array_equal(referee.shares, others[0].shares):
            raise InputError("Shaping wrappers must agree: give the weights to the innermost one.")
        match.listeners.append(referee)
        return referee

    def clear(self) -> None:
        self.kept, self.added = np.ones(self.game.n_agents), np.zeros(self.game.n_agents)
        self.turns: Turns | None = None
        self.gains: Gains | None = None
        if self.shaping and self.shaping.kind in TURN_KINDS:
            self.turns = new_turns(self.shaping, self.shares, self.game.r_high)
        elif self.shaping:
            self.gains = new_gains(self.shaping, self.shares, self.game.r_high)

    def record(self, arrivals: Sequence[int]) -> None:
        arrived = np.zeros(self.game.n_agents, bool)
        arrived[list(arrivals)] = True
        if self.turns:
            judge_turns(self.turns, arrived, len(arrivals), self.kept, self.added)
        if self.gains:
            quickest(judge_gains, self.gains.recent.size)(self.gains, arrived, self.added)
