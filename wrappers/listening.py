"""Sets up a recorder for the Honey-Jar Game itself."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import InputError, given, listing
from honeyjar_env.base.files import PathLike
from honeyjar_env.game.match import Arrivals, Match
from honeyjar_env.metrics.races import Races
from honeyjar_env.wrappers.recorder import Recorder


class Reseated(NamedTuple):
    """Passes on the races of some of a match's agents, in an order of their own."""

    recorder: Recorder
    seats: dict[int, int]

    def record(self, arrivals: Arrivals) -> None:
        self.recorder.record([self.seats[seat] for seat in arrivals if seat in self.seats])

    def clear(self) -> None:
        self.recorder.clear()


def recorder_for(
    match: Match,
    agents: Sequence[Hashable] | None,
    window: int,
    log_to: PathLike | None,
    scoring: Mapping[str, Any],
    resuming: bool,
) -> tuple[Recorder, dict[int, int] | None]:
    """The recorder and, if `agents` picks from the game's own, where each seat goes in it."""
    game, weights = match.config, match.weights
    cast = list(game.agents if agents is None else agents)
    own = {agent: seat for seat, agent in enumerate(game.agents)}
    seats = None
    if cast != list(game.agents) and set(cast) <= set(own):
        seats = {own[str(agent)]: place for place, agent in enumerate(cast)}
        if weights:
            picked = np.take(weights, list(seats))
            weights = (picked / picked.sum()).tolist()
    elif len(cast) != game.n_agents:
        raise InputError(
            f"agents must be some of {listing(game.agents)}, or a new name for each of them."
        )
    options = {"payoff": game.payoff, "weights": weights} | given(**scoring)
    whole = len(cast) == game.n_agents
    if not whole and game.episodic:
        raise InputError('With history="episode" the monitor scores all agents: leave out agents.')
    return Recorder(cast, game if whole else None, window, log_to, options, resuming), seats


def listen(match: Match, recorder: Recorder, seats: dict[int, int] | None, earlier: Races) -> None:
    """Join the match. A new one first relives the `earlier` races, for its flags and queue."""
    if not (match.races or seats):
        for arrivals in earlier.lists():
            match.record(tuple(arrivals))
    match.listeners.append(Reseated(recorder, seats) if seats else recorder)
