"""The paper's proposal: reward the gain in a score. Serves the wrapper and the compiled trainer."""

from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.jit import quickest
from honeyjar_env.metrics.formulas import (
    cadence,
    closeness,
    mean_wait,
    rotational_periodicity,
    rotational_score,
    window_mean,
)
from honeyjar_env.metrics.scores import ALT_KEYS
from honeyjar_env.metrics.tally import Tally, clear, digest_table, fold, new_tally
from honeyjar_env.shaping.settings import GAIN_KINDS, Shaping

_RP, _CALT = GAIN_KINDS.index("rp"), GAIN_KINDS.index("calt")
_CALT_SUM = ALT_KEYS.index("calt")


class Gains(NamedTuple):
    kind: int  # an index into GAIN_KINDS
    scale: float
    recent: Bools  # (window, n), oldest first; before the match all races count as empty
    digest: Ints  # (window, 3)
    tally: Tally
    value: Floats  # (1,): the score of `recent`


def new_gains(shaping: Shaping, shares: Floats, r_high: float) -> Gains:
    n = len(shares)
    window = shaping.cycles * n
    gains = Gains(
        kind=GAIN_KINDS.index(shaping.kind),
        scale=shaping.gain * n * r_high,
        recent=np.zeros((window, n), bool),
        digest=np.zeros((window, 3), np.int64),
        tally=new_tally(np.zeros(n + 1), shares),
        value=np.zeros(1),
    )
    gains.value[0] = quickest(_recent_score, gains.recent.size)(gains)
    return gains


def judge_gains(g: Gains, arrived: Bools, added: Floats) -> None:
    """Hear a race, and set what is added to each agent's reward."""
    window, n = g.recent.shape
    for race in range(window):
        for agent in range(n):
            newer = g.recent[race + 1, agent] if race + 1 < window else arrived[agent]
            g.recent[race, agent] = newer
    value = _recent_score(g)
    added.fill(g.scale * (value - g.value[0]))
    g.value[0] = value


def _recent_score(g: Gains) -> float:
    t, (races, n) = g.tally, g.recent.shape
    clear(t)
    digest_table(t, g.recent, g.digest)
    fold(t, g.digest)
    if g.kind == _CALT:
        return window_mean(t.sums, _CALT_SUM, n, races - n + 1)
    total = 0.0
    for i in range(n):
        if g.kind == _RP:
            wait = mean_wait(t.wins[i], t.first_win[i], t.last_win[i], races)
            rs, wpe = rotational_score(wait, t.shares[i]), closeness(t.wins[i] / races, t.shares[i])
            total += rotational_periodicity(rs, wpe, 1.0, 1.0)
        else:
            total += cadence(t.earnings[i], t.first_win[i], t.last_win[i], t.longest[i], races)
    return float(total / n)
