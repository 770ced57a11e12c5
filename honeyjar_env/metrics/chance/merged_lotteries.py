"""Lotteries for merged races, in which a turn cannot pass straight back to its holder."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.base.seeds import Streams, next_uniform, stream_states
from honeyjar_env.metrics.races import Indices, Races

_MOST_TRIES = 20  # only ties of everyone may be left, and those must repeat
_FITTING_STEPS = 200


def handover_rate(counts: Ints | Sequence[int], handovers: int) -> float:
    """Return how often a turn directly follows the previous one, with no idle step between."""
    races = int(np.sum(counts))
    won = races - int(counts[0])
    neighbours = won * (won - 1) / max(races, 1)  # in a random order
    return min(handovers / neighbours, 1.0) if neighbours else 0.0


def draw_turns(orders: Indices, shares: Floats, rate: float, random: np.random.Generator) -> Races:
    """Draw one lottery for each row of `orders`, which holds the sizes of its races.

    A draw follows a gap, or else the turn before it. If it then repeats that turn's winners it
    only prolongs the turn, and there is another draw. `rate` is that of the handovers.
    """
    sizes = np.array(orders, np.uint32)
    agents = np.empty(int(sizes.sum()), np.uint32)
    streams = stream_states(random.spawn(1))
    marks = np.zeros((2, len(shares)), bool)
    no_gap = _odds_of_no_gap(rate, _odds_of_a_repeat(sizes[0], shares))
    with np.errstate(over="ignore"):  # the generator's words wrap around
        fill = maybe_compile(_fill_turns, 10 * len(agents))
        fill(sizes, agents, np.cumsum(shares), shares, no_gap, streams, marks[0], marks[1])
    return Races(sizes.ravel(), agents)


def odds_behind(turns: Ints, rate: float) -> Floats:
    """Find the shares with which a merged lottery gives each agent about this many turns.

    They differ, since an agent cannot follow itself, however likely it is to be drawn.
    """
    wanted = (turns + 0.01) / (turns + 0.01).sum()
    odds: Floats = wanted.copy()
    for _ in range(_FITTING_STEPS):
        no_gap = _odds_of_no_gap(rate, float(odds @ odds))
        new_turns = odds * (1 - no_gap * odds)  # a draw is one unless it repeats with no gap
        odds = odds * np.sqrt(wanted * new_turns.sum() / new_turns)
        odds = np.maximum(odds / odds.sum(), 1e-9)
        odds /= odds.sum()
    return odds


def _odds_of_a_repeat(sizes: Indices, shares: Floats) -> float:
    """Return the probability that two draws have the same winners.

    Ties are treated as if the shares were equal.
    """
    odds = 0.0
    for size, races in zip(*np.unique(sizes[sizes > 0], return_counts=True), strict=True):
        if_both_have_it = shares @ shares if size == 1 else 1 / math.comb(len(shares), size)
        odds += (races / np.count_nonzero(sizes)) ** 2 * if_both_have_it
    return float(odds)


def _odds_of_no_gap(rate: float, repeat: float) -> float:
    """Solve rate = q (1 − repeat) / (1 − q repeat) for q, the probability of no gap."""
    return rate / (1 - repeat + rate * repeat) if rate else 0.0


def _fill_turns(
    orders: Indices,
    agents: Indices,
    edges: Floats,
    shares: Floats,
    no_gap: float,
    streams: Streams,
    is_holder: Bools,
    is_drawn: Bools,
) -> None:
    """Fill `agents` with the winners of each lottery, redrawing repeats of the holders."""
    start = 0
    for sizes in orders:
        held: Any = 0  # how many won the race before
        for race in range(len(sizes)):
            for attempt in range(_MOST_TRIES + 1):
                is_handover = held > 0 and next_uniform(streams, 0) < no_gap
                if attempt > 0:  # its size is drawn again too, from those that are left
                    other = race + int(next_uniform(streams, 0) * (len(sizes) - race))
                    size = sizes[other]
                    sizes[other] = sizes[race]
                    sizes[race] = size
                winners = agents[start : start + np.int64(sizes[race])]
                # A sole holder may be drawn almost always, so in the end it is left out.
                is_barred = attempt == _MOST_TRIES and is_handover and held == len(winners) == 1
                barred: Any = np.int64(agents[start - 1]) if is_barred else -1
                _draw_winners(winners, edges, shares, barred, streams, is_drawn)
                if not (is_handover and _are_the_holders(winners, held, is_holder)):
                    break
            for entry in range(start - held, start):
                is_holder[agents[entry]] = False
            held = np.int64(sizes[race])
            for entry in range(start, start + held):
                is_holder[agents[entry]] = True
            start += held
        for entry in range(start - held, start):
            is_holder[agents[entry]] = False


def _are_the_holders(winners: Indices, held: int, is_holder: Bools) -> bool:
    common = 0
    for agent in winners:
        common += 1 if is_holder[agent] else 0
    return common == held and len(winners) == held


def _draw_winners(
    winners: Indices, edges: Floats, shares: Floats, barred: int, streams: Streams, is_drawn: Bools
) -> None:
    """Fill `winners` with agents drawn by their shares, without replacement."""
    left = 1.0
    if barred >= 0:
        is_drawn[barred] = True
        left -= shares[barred]
    for place in range(len(winners)):
        agent = _first_above(edges, next_uniform(streams, 0))
        if is_drawn[agent]:
            target = next_uniform(streams, 0) * left
            for other in range(len(shares)):
                if not is_drawn[other]:
                    agent = other
                    target -= shares[other]
                    if target < 0:
                        break
        winners[place] = agent
        is_drawn[agent] = True
        left -= shares[agent]
    for agent in winners:
        is_drawn[agent] = False
    if barred >= 0:
        is_drawn[barred] = False


def _first_above(edges: Floats, value: float) -> int:
    low = 0
    high = len(edges) - 1
    while low < high:
        middle = (low + high) // 2
        if edges[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low
