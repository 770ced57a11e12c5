"""The compiled loop that adds races to the counts, for one game or for many."""

from typing import Any

import numpy as np

from honeyjar_env.base.checks import Floats, Ints
from honeyjar_env.metrics import alternation, cadence, rotation, totals
from honeyjar_env.metrics.races import Indices
from honeyjar_env.metrics.storage.records import RECENT, WHOLE
from honeyjar_env.metrics.storage.ring import item

Records = Any  # an array of a type from `records`
Recent = tuple[Records, Records, Ints]  # the game's counts in a window, the agents', and `sizes`


def catch_up(
    games: Records,  # (matches, segments)
    agents: Records,  # (matches, segments, n)
    sizes: Ints,  # (matches, segments, n + 1)
    latest: Records,  # (matches, ring): the latest races
    entries: Ints,  # (matches, ring): their arrivals, race after race
    payouts: Floats,
    ideals: Floats,
    window: int | None,  # None counts only the whole match, and compiles far sooner
    new_matches: Indices,  # the match of each new race
    new_sizes: Indices,
    new_handovers: Indices,
    new_arrivals: Indices,
    batches: Ints | None = None,  # (1,): how often this has run
) -> None:
    """Add each new race to the counts of its match. The ring buffers must have room for them."""
    if batches is not None:
        batches[0] += 1
    n = agents.shape[2]
    last_entry = entries.shape[1] - 1
    stop = 0
    for new, match in enumerate(new_matches):
        races = latest[match]
        game = games[match, WHOLE]
        match_agents = agents[match, WHOLE]  # the notes on agents are kept with the whole match
        number = game.last_race + 1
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
            entries[match, game.next_entry & last_entry] = seat
            game.next_entry += 1
            agent = match_agents[seat]
            rotation.note_arrival(agent, game)
            newcomers += alternation.note_arrival(agent, races, number, n)
            totals.count_arrival(agent, size, payouts[size], 1)
        alternation.note_race(match_agents, races, game, newcomers)
        rotation.note_race(match_agents, races, number)

        game.races += 1
        game.last_race = number
        totals.enter(game, match_agents, sizes[match, WHOLE], race)
        cadence.enter(game, match_agents, ideals, race)
        rotation.enter(game, match_agents, race)
        alternation.enter(game, race, n)

        if window is not None:  # in helpers, so that it is compiled only when it is needed
            recent = games[match, RECENT], agents[match, RECENT], sizes[match, RECENT]
            _enter_window(recent, race, new_arrivals, start, payouts, ideals, number)
            _trim_window(recent, races, entries[match], payouts, ideals, window)


def _enter_window(
    recent: Recent,
    race: Any,
    arrivals: Indices,
    start: int,
    payouts: Floats,
    ideals: Floats,
    number: int,
) -> None:
    """Add the newest race to the counts of the window."""
    game, agents, sizes = recent
    size: Any = np.int64(race.n_arrivals)
    for arrival in range(start, start + size):
        totals.count_arrival(agents[arrivals[arrival]], size, payouts[size], 1)
    game.races += 1
    game.last_race = number
    totals.enter(game, agents, sizes, race)
    cadence.enter(game, agents, ideals, race)
    rotation.enter(game, agents, race)
    alternation.enter(game, race, len(agents))


def _trim_window(
    recent: Recent, latest: Records, entries: Ints, payouts: Floats, ideals: Floats, window: int
) -> None:
    """Remove the oldest race from the counts of the window, if the window is over its length."""
    game, agents, sizes = recent
    if game.races <= window:
        return
    number = game.last_race - window
    oldest = item(latest, number)
    size: Any = np.int64(oldest.n_arrivals)
    for _ in range(size):
        seat = entries[game.first_entry & (len(entries) - 1)]
        game.first_entry += 1
        totals.count_arrival(agents[seat], size, payouts[size], -1)
    totals.leave(game, agents, sizes, oldest)
    cadence.leave(agents, ideals, oldest)
    rotation.leave(agents, latest, oldest)
    alternation.leave(game, latest, number, len(agents))
    game.races -= 1
