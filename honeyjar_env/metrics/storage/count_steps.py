"""The one place where steps change the counts: turns, returns, service, races and matches.

Each match has a row of counts. Under `history="episode"` a game has two, which take turns: one for
its running match, and one for the last finished.
"""

from typing import Any

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.metrics import alternation, cadence, rotation, totals
from honeyjar_env.metrics.counts import item
from honeyjar_env.metrics.races import Indices
from honeyjar_env.metrics.service import ServiceRules
from honeyjar_env.metrics.steps import (
    DROPPED,
    FINISHED,
    HANDOVER,
    IDLE,
    NO_STEP,
    NOTHING,
    RACE,
    REPEAT,
    Codes,
)
from honeyjar_env.metrics.storage.records import AGENT, GAME, RECENT, WHOLE, Records
from honeyjar_env.metrics.storage.service_counts import (
    ServiceCounts,
    add_amounts,
    add_step,
    clear_service,
)

RaceCounts = tuple[Records, Records, Ints, Records, Ints, Floats, Floats]  # as `Matches` has them

_NO_GAME_COUNTS = np.zeros(1, GAME)
_NO_AGENT_COUNTS = np.zeros(1, AGENT)


def count_steps(
    counts: RaceCounts,
    running: Indices,  # (games,): the row of each game's running match
    reported: Indices,  # (games,): the row that is scored, of the running or last finished match
    returns: Floats,  # (rows, n)
    batches: Ints,  # (1,): how often this has run
    steps: tuple[Codes, Codes, Indices, Indices, Floats],
    match_races: int | None,  # of a finished match of our game, or 0; None if no match can end
    is_logged: bool,  # whether the steps come from a log, which has their final kinds and totals
    window: int | None,
    turns: tuple[Bools, Floats] | None,  # under merge_repeats: the holders, and the steps held
    service: ServiceCounts | None,
    service_steps: tuple[Any, Floats, Bools, Floats] | None,
    amounts: Floats | None,
) -> None:
    """Count steps in place, and write back each step's final kind, end and total for the log.

    The ring buffers must have room for the races. A part that is None is not even compiled.
    """
    batches[0] += 1
    kinds, ends, sizes, arrivals, rewards = steps
    n_games = len(running)
    n_steps = len(kinds) // n_games
    stop = 0  # in the list of all winners
    for game in range(np.uint64(n_games)):
        for step in range(n_steps):
            place: Any = np.uint64(step * n_games) + game
            row = running[game]
            kind = kinds[place]
            end = ends[place]

            if len(rewards) > 0:
                for seat in range(returns.shape[1]):
                    returns[row, seat] += rewards[place, seat]
            if kind == NO_STEP and end == NOTHING and service is None:
                continue
            start = stop
            stop += sizes[game * np.uint64(n_steps) + np.uint64(step)]
            winners = arrivals[start:stop]
            if turns is not None:
                holders, held = turns
                merged = merge_turn(holders[game], held[row], winners, kind, end)
                if not is_logged:
                    kinds[place] = merged
                    kind = kinds[place]
            if kind >= RACE:
                count_race(counts, row, winners, kind == HANDOVER)
                if window is not None:
                    slide_window(counts, row, winners, window)
            if match_races is not None and end == FINISHED:  # noqa: SIM102
                if counts[0][row, WHOLE].races < match_races:
                    ends[place] = DROPPED  # a pause has kept some of its races uncounted
                    end = ends[place]
            if service is not None:
                step_now = game, row, place, winners, kind, end
                count_service(service, service_steps, amounts, step_now, is_logged)

            if match_races is not None and end >= FINISHED:
                end_match(running, reported, game, end)
                clear_match(counts, returns, turns, service, running[game])


def count_service(
    service: ServiceCounts, service_steps: Any, amounts: Floats | None, step: Any, is_logged: bool
) -> None:
    """Add one step to the service counts, with the rewards of any skipped steps before it."""
    options, carried, wanted, total_rewards = service_steps
    game, row, place, winners, kind, end = step
    if not is_logged:
        total_rewards[place] += carried[game]
        is_passed_on = kind < IDLE and end < FINISHED
        carried[game] = total_rewards[place] if is_passed_on else 0.0
    asked = wanted[place if len(wanted) > 1 else np.uint64(0)]
    rules = ServiceRules(*options)
    add_step(service, row, rules, winners, asked, kind, end, total_rewards[place])
    if amounts is not None and kind >= IDLE:
        add_amounts(service, row, rules, amounts[place])


def merge_turn(holders: Bools, held: Floats, winners: Indices, kind: Any, end: Any) -> Any:
    """Update who holds the resource, and return the step's kind under `merge_repeats`."""
    if kind == NO_STEP and end == NOTHING:
        return kind
    before = 0
    for seat in range(len(holders)):
        before += holders[seat]
    staying = 0
    for winner in winners:
        staying += holders[winner]
        held[winner] += 1
    for seat in range(len(holders)):
        holders[seat] = False
    for winner in winners:
        holders[winner] = end == NOTHING
    if before == 0 or len(winners) == 0:
        return kind
    return REPEAT if before == staying == len(winners) else HANDOVER


def count_race(counts: RaceCounts, row: int, winners: Indices, is_handover: bool) -> None:
    """Lead one race through every family's counts of the whole match."""
    games, agents, sizes, latest, entries, payouts, ideals = counts
    n = agents.shape[2]
    races = latest[row]
    game = games[row, WHOLE]
    match_agents = agents[row, WHOLE]  # the notes on agents are kept with the whole match
    number = game.last_race + 1
    size = len(winners)
    race = item(races, number)
    race.n_arrivals = size
    race.handover = is_handover

    newcomers = 0
    for seat in winners:
        race.winner = seat
        entries[row, game.next_entry & (entries.shape[1] - 1)] = seat
        game.next_entry += 1
        agent = match_agents[seat]
        rotation.note_arrival(agent, game)
        newcomers += alternation.note_arrival(agent, races, number, n)
        totals.count_arrival(agent, size, payouts[size], 1)
    alternation.note_race(match_agents, races, game, newcomers)
    rotation.note_race(match_agents, races, number)

    game.races += 1
    game.last_race = number
    totals.enter(game, match_agents, sizes[row, WHOLE], race)
    cadence.enter(game, match_agents, ideals, race)
    rotation.enter(game, match_agents, race)
    alternation.enter(game, race, n)


def slide_window(counts: RaceCounts, row: int, winners: Indices, window: int) -> None:
    """Add the newest race to the window's counts, and remove the oldest if there is no room."""
    games, all_agents, all_sizes, latest, entries, payouts, ideals = counts
    game = games[row, RECENT]
    agents = all_agents[row, RECENT]
    sizes = all_sizes[row, RECENT]
    races = latest[row]
    game.races += 1
    game.last_race = games[row, WHOLE].last_race
    newest = item(races, game.last_race)
    size: Any = len(winners)
    for seat in winners:
        totals.count_arrival(agents[seat], size, payouts[size], 1)
    totals.enter(game, agents, sizes, newest)
    cadence.enter(game, agents, ideals, newest)
    rotation.enter(game, agents, newest)
    alternation.enter(game, newest, len(agents))
    if game.races <= window:
        return

    number = game.last_race - window
    oldest = item(races, number)
    size = np.int64(oldest.n_arrivals)
    for _ in range(size):
        seat = entries[row, game.first_entry & (entries.shape[1] - 1)]
        game.first_entry += 1
        totals.count_arrival(agents[seat], size, payouts[size], -1)
    totals.leave(game, agents, sizes, oldest)
    cadence.leave(agents, ideals, oldest)
    rotation.leave(agents, races, oldest)
    alternation.leave(game, races, number, len(agents))
    game.races -= 1


def end_match(running: Indices, reported: Indices, game: int, end: Any) -> None:
    """Set which row of counts a game reports, and which row its next match uses."""
    if end != DROPPED:
        reported[game] = running[game]
    if end == FINISHED:
        running[game] ^= 1


def clear_match(
    counts: RaceCounts,
    returns: Floats,
    turns: tuple[Bools, Floats] | None,
    service: ServiceCounts | None,
    row: int,
) -> None:
    """Set all the counts of one match to zero."""
    games, agents, sizes, latest, _, _, _ = counts
    for segment in range(games.shape[1]):
        games[row, segment] = _NO_GAME_COUNTS[0]
        sizes[row, segment, 0] = 0
        for seat in range(agents.shape[2]):
            agents[row, segment, seat] = _NO_AGENT_COUNTS[0]
            sizes[row, segment, seat + 1] = 0
    alternation.empty_span(latest[row, 0])
    for seat in range(agents.shape[2]):
        returns[row, seat] = 0.0
        if turns is not None:
            _, held = turns
            held[row, seat] = 0.0
    if service is not None:
        clear_service(service, row)
