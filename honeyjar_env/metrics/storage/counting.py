"""The one way in which races reach the counts, for one game or many. It is compiled."""

from typing import Any

import numpy as np

from honeyjar_env.base.checks import Floats, Ints
from honeyjar_env.metrics import alternation, cadence, rotation, totals
from honeyjar_env.metrics.races import Indices
from honeyjar_env.metrics.storage.records import RECENT, WHOLE
from honeyjar_env.metrics.storage.ring import item

Records = Any  # an array of a type from `records`


def catch_up(
    games: Records,  # (matches, stretches)
    agents: Records,  # (matches, stretches, n)
    sizes: Ints,  # (matches, stretches, n + 1)
    latest: Records,  # (matches, ring): the latest races
    entries: Ints,  # (matches, ring): their arrivals, race after race
    payouts: Floats,
    ideals: Floats,
    window: int | None,  # None counts only the whole match, and compiles far sooner
    new_matches: Indices,  # the match of each new race
    new_sizes: Indices,
    new_handovers: Indices,
    new_arrivals: Indices,
) -> None:
    """Let each new race enter its match. The rings must have room for them."""
    n = agents.shape[2]
    stretches = 1 if window is None else 2
    last_entry = entries.shape[1] - 1
    stop = 0
    for new in range(len(new_sizes)):
        match = new_matches[new]
        races = latest[match]
        whole = games[match, WHOLE]
        noted = agents[match, WHOLE]  # the notes on agents are kept with the whole match
        number = whole.last_race + 1
        size: Any = np.int64(new_sizes[new])
        race = item(races, number)
        race.n_arrivals = size
        race.handover = new_handovers[new]

        newcomers = 0
        start = stop
        stop = start + size
        for arrival in range(start, stop):
            seat = new_arrivals[arrival]
            race.winner = seat
            entries[match, whole.next_entry & last_entry] = seat
            whole.next_entry += 1
            agent = noted[seat]
            rotation.note_arrival(agent, whole)
            newcomers += alternation.note_arrival(agent, races, number, n)
            for stretch in range(stretches):
                totals.count_arrival(agents[match, stretch, seat], size, payouts[size], 1)
        alternation.note_race(noted, races, whole, newcomers)
        rotation.note_race(noted, races, number)

        for stretch in range(stretches):
            game = games[match, stretch]
            own = agents[match, stretch]
            game.races += 1
            game.last_race = number
            totals.enter(game, own, sizes[match, stretch], race)
            cadence.enter(game, own, ideals, race)
            rotation.enter(game, own, race)
            alternation.enter(game, race, n)

        if window is None:
            continue
        game = games[match, RECENT]
        if game.races > window:
            own = agents[match, RECENT]
            oldest = item(races, number - window)
            size = np.int64(oldest.n_arrivals)
            for _ in range(size):
                leaving = entries[match, game.first_entry & last_entry]
                game.first_entry += 1
                totals.count_arrival(own[leaving], size, payouts[size], -1)
            totals.leave(game, own, sizes[match, RECENT], oldest)
            cadence.leave(own, ideals, oldest)
            rotation.leave(own, races, oldest)
            alternation.leave(game, races, number - window, n)
            game.races -= 1
