"""The compiled version of `PatientQLearner` and its env. A test checks that the two agree."""

import numpy as np

from honeyjar_env.agents.patient import rule
from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.sfc64 import Streams, next_uniform

NO_WINNER = -1


def train_races(
    settings: rule.Settings,
    cuts: Bools,  # (n,)
    values: Floats,  # (n, n + 1, 2)
    streams: Streams,
    payouts: Floats,  # (n + 1,)
    game: tuple[bool, bool, int],
    choices: Ints,  # (n,): scratch
    arrivals: Bools,  # (all races, n)
    winner: int,
    start: int,
    stop: int,
) -> int:
    """Play the races from `start` to `stop`, and return the latest solo winner.

    `winner` is the latest solo winner before them. Runners move in every round, so they arrive
    together.
    """
    can_arrive, egocentric, match_races = game
    n = len(cuts)
    for race in range(start, stop):
        if race % match_races == 0:
            winner = NO_WINNER
        epsilon = rule.epsilon_at(settings, race, len(arrivals))
        count = 0
        runner = NO_WINNER
        for seat in range(n):
            row = values[seat, _state(winner, seat, n, egocentric)]
            choices[seat] = rule.choose(row[0], row[1], next_uniform(streams, seat), epsilon)
            if choices[seat] == rule.RUN and can_arrive:
                arrivals[race, seat] = True
                count += 1
                runner = seat
        next_winner = runner if count == 1 else winner
        for seat in range(n):
            arrived = arrivals[race, seat]
            following = values[seat, _state(next_winner, seat, n, egocentric)]
            best_next = np.maximum(following[0], following[1])
            target = rule.target(settings, cuts[seat], arrived, payouts[count] * arrived, best_next)
            row = values[seat, _state(winner, seat, n, egocentric)]
            row[choices[seat]] = rule.updated(settings, row[choices[seat]], target)
        winner = next_winner
    return winner


def _state(winner: int, seat: int, n: int, egocentric: bool) -> int:
    if winner == NO_WINNER:
        return rule.NOBODY
    return 1 + ((winner - seat) % n if egocentric else winner)
