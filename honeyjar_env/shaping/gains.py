"""The paper's proposal: reward the gain in a score over the latest races."""

from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.jit import quickest
from honeyjar_env.metrics.formulas import (
    cadence,
    closeness,
    cycle_earnings,
    ideal_cycles,
    mean_wait,
    rotational_periodicity,
    rotational_score,
    window_mean,
    window_share,
    window_terms,
)
from honeyjar_env.metrics.scores import ALT_KEYS
from honeyjar_env.metrics.tally import DIGEST_COLUMNS, DISTINCT, NEVER, SIZE, WINNER
from honeyjar_env.shaping.settings import GAIN_KINDS, Shaping

_RP, _CALT = GAIN_KINDS.index("rp"), GAIN_KINDS.index("calt")
_CALT_SUM = ALT_KEYS.index("calt")
_WINS, _FIRST, _LAST, _EARNINGS = range(4)


class Gains(NamedTuple):
    """Before the match, all races count as empty. Arrays are (n,) unless noted."""

    kind: int  # an index into GAIN_KINDS
    scale: float
    shares: Floats
    shortest: Floats
    longest: Floats
    scratch: Floats  # (4, n)
    sums: Floats  # (6,): scratch too
    digest: Ints  # (window, 3): the latest races, oldest first
    idle: Ints  # the races since each agent last arrived
    value: Floats  # (1,): the score of the latest races


CHANGING_GAINS = ("digest", "idle", "value")


def new_gains(shaping: Shaping, shares: Floats, r_high: float) -> Gains:
    n = len(shares)
    gains = Gains(
        GAIN_KINDS.index(shaping.kind),
        shaping.gain * n * r_high,
        shares,
        *ideal_cycles(shares),
        scratch=np.empty((4, n)),
        sums=np.empty(len(ALT_KEYS)),
        digest=np.empty((shaping.cycles * n, DIGEST_COLUMNS), np.int64),
        idle=np.empty(n, np.int64),
        value=np.empty(1),
    )
    quickest(restart_gains, gains.digest.size)(gains)
    return gains


def gains_of(g: Gains, game: int) -> Gains:
    """One game's part of gains whose changing arrays have a game axis."""
    return Gains(
        g.kind, g.scale, g.shares, g.shortest, g.longest, g.scratch, g.sums, g.digest[game],
        g.idle[game], g.value[game],
    )  # fmt: skip


def restart_gains(g: Gains) -> None:
    """Start a new match."""
    g.digest.fill(0)
    g.idle.fill(len(g.idle))
    g.value[0] = _recent_score(g)


def judge_gains(g: Gains, arrived: Bools, added: Floats) -> None:
    """Hear a race, and set what is added to each agent's reward."""
    n, digest = len(g.idle), g.digest
    for race in range(1, len(digest)):
        for column in range(DIGEST_COLUMNS):
            digest[race - 1, column] = digest[race, column]
    size = winner = distinct = 0
    for agent in range(n):
        g.idle[agent] += 1
        if arrived[agent]:
            size, winner, g.idle[agent] = size + 1, agent, 0
        distinct += int(g.idle[agent] < n)
    digest[-1, SIZE], digest[-1, WINNER], digest[-1, DISTINCT] = size, winner, distinct
    value = _recent_score(g)
    added.fill(g.scale * (value - g.value[0]))
    g.value[0] = value


def _recent_score(g: Gains) -> float:
    """Summed in floats, oldest race first: a learner's choices depend on the last bit."""
    return _recent_calt(g) if g.kind == _CALT else _recent_rotation(g)


def _recent_calt(g: Gains) -> float:
    n, races = len(g.idle), len(g.digest)
    g.sums[_CALT_SUM] = arrivals = room = 0
    for race in range(races):
        entering = window_share(g.digest[race, SIZE], n)
        arrivals, room = arrivals + entering[0], room + entering[1]
        if race >= n - 1:
            terms = window_terms(g.digest[race, DISTINCT], arrivals, 0, 0, room)
            g.sums[_CALT_SUM] += terms[_CALT_SUM]
            leaving = window_share(g.digest[race - n + 1, SIZE], n)
            arrivals, room = arrivals - leaving[0], room - leaving[1]
    return window_mean(g.sums, _CALT_SUM, n, races - n + 1)


def _recent_rotation(g: Gains) -> float:
    n, races = len(g.idle), len(g.digest)
    g.scratch.fill(0.0)
    wins, first, last = g.scratch[_WINS], g.scratch[_FIRST], g.scratch[_LAST]
    earnings = g.scratch[_EARNINGS]
    last.fill(NEVER)
    for race in range(races):
        if g.digest[race, SIZE] == 1:
            i = g.digest[race, WINNER]
            if wins[i]:
                earnings[i] += cycle_earnings(race - last[i], g.shortest[i], g.longest[i])
            else:
                first[i] = race
            wins[i], last[i] = wins[i] + 1, race
    total = 0.0
    for i in range(n):
        if g.kind == _RP:
            wait = mean_wait(wins[i], first[i], last[i], races)
            rs, wpe = rotational_score(wait, g.shares[i]), closeness(wins[i] / races, g.shares[i])
            total += rotational_periodicity(rs, wpe, 1.0, 1.0)
        else:
            total += cadence(earnings[i], first[i], last[i], g.longest[i], races)
    return float(total / n)
