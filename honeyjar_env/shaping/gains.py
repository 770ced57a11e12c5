"""The paper's proposal: reward the gain in a score over the latest races."""

from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.metrics import alternation, cadence, rotation
from honeyjar_env.shaping.settings import GAIN_KINDS, Shaping

_RP = GAIN_KINDS.index("rp")
_CALT = GAIN_KINDS.index("calt")
# The columns of `digest`. DISTINCT is how many agents arrived in the n races up to that one.
SIZE, WINNER, DISTINCT = range(3)
_WINS, _FIRST, _LAST, _EARNINGS = range(4)  # the rows of `scratch`


class GainState(NamedTuple):
    """The state of gain shaping. Arrays are (n,) unless noted, and earlier races count as empty."""

    kind: int  # an index into GAIN_KINDS
    scale: float
    shares: Floats
    shortest: Floats
    longest: Floats
    scratch: Floats  # (4, n)
    digest: Ints  # (window, 3): the latest races, oldest first
    idle: Ints  # the races since each agent last arrived
    value: Floats  # (1,): the score of the latest races


CHANGING_GAINS = ("digest", "idle", "value")


def new_gains(shaping: Shaping, shares: Floats, r_high: float) -> GainState:
    n = len(shares)
    gains = GainState(
        GAIN_KINDS.index(shaping.kind),
        shaping.gain * n * r_high,
        shares,
        *cadence.ideal_cycles(shares),
        scratch=np.empty((4, n)),
        digest=np.empty((shaping.cycles * n, 3), np.int64),
        idle=np.empty(n, np.int64),
        value=np.empty(1),
    )
    maybe_compile(restart_gains, gains.digest.size)(gains)
    return gains


def gains_of(g: GainState, game: int) -> GainState:
    """Select one game from a `GainState` whose changing arrays have a game axis."""
    return GainState(
        g.kind, g.scale, g.shares, g.shortest, g.longest, g.scratch, g.digest[game],
        g.idle[game], g.value[game],
    )  # fmt: skip


def restart_gains(g: GainState) -> None:
    """Start a new match."""
    g.digest.fill(0)
    g.idle.fill(len(g.idle))
    g.value[0] = _recent_score(g)


def shape_gains(g: GainState, arrived: Bools, added: Floats) -> None:
    """Record a race, and write each agent's extra reward into `added`."""
    n = len(g.idle)
    digest = g.digest
    for race in range(1, len(digest)):
        for column in range(3):
            digest[race - 1, column] = digest[race, column]
    size = 0
    winner = 0
    distinct = 0
    for agent in range(n):
        g.idle[agent] += 1
        if arrived[agent]:
            size += 1
            winner = agent
            g.idle[agent] = 0
        if g.idle[agent] < n:
            distinct += 1
    digest[-1, SIZE] = size
    digest[-1, WINNER] = winner
    digest[-1, DISTINCT] = distinct
    value = _recent_score(g)
    added.fill(g.scale * (value - g.value[0]))
    g.value[0] = value


def _recent_score(g: GainState) -> float:
    """Compute the score of the latest races.

    It is summed oldest race first, because a learner's choices can depend on the last bit.
    """
    return _recent_calt(g) if g.kind == _CALT else _recent_rotation(g)


def _recent_calt(g: GainState) -> float:
    n = len(g.idle)
    races = len(g.digest)
    total = 0.0
    arrivals = 0
    absences = 0
    for race in range(races):
        arrivals += alternation.arrivals_in(g.digest[race, SIZE])
        absences += alternation.absences_in(g.digest[race, SIZE], n)
        if race >= n - 1:
            falt = g.digest[race, DISTINCT] / arrivals
            total += alternation.weighted_absences(absences, falt)
            arrivals -= alternation.arrivals_in(g.digest[race - n + 1, SIZE])
            absences -= alternation.absences_in(g.digest[race - n + 1, SIZE], n)
    spans = races - n + 1
    return float(min(total / (n * (n - 1) * spans), 1.0))


def _recent_rotation(g: GainState) -> float:
    n = len(g.idle)
    races = len(g.digest)
    g.scratch.fill(0.0)
    wins = g.scratch[_WINS]
    first = g.scratch[_FIRST]
    last = g.scratch[_LAST]
    earnings = g.scratch[_EARNINGS]
    for race in range(races):
        if g.digest[race, SIZE] == 1:
            i = g.digest[race, WINNER]
            if wins[i]:
                earnings[i] += cadence.cycle_earnings(race - last[i], g.shortest[i], g.longest[i])
            else:
                first[i] = race
            wins[i] += 1
            last[i] = race
    total = 0.0
    for i in range(n):
        if g.kind == _RP:
            won_first = wins[i] > 0 and first[i] == 0
            won_last = wins[i] > 0 and last[i] == races - 1
            wait = rotation.mean_wait(wins[i], won_first, won_last, races)
            rs = rotation.rotational_score(wait, g.shares[i])
            wpe = rotation.closeness(wins[i] / races, g.shares[i])
            total += rotation.rotational_periodicity(rs, wpe, 1.0, 1.0)
        elif wins[i] > 0:
            ends = cadence.end_earnings(first[i], races - last[i], g.longest[i])
            total += (earnings[i] + ends) / races
    return float(total / n)
