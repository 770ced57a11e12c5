"""Whether the solo wins are shared as a lottery by the target shares would share them."""

from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats, Ints
from honeyjar_env.base.seeds import Stream, stream

_DRAWS = 999
_MOST_CELLS = 4_000_000


class ShareTest(NamedTuple):
    excess: float  # the part of the wins that is over somebody's share
    p_values: Floats  # (n,): exact, two-sided, and multiplied by n since all agents are tested
    p_value: float  # of all deviations together: Pearson's chi-square against drawn lotteries


def share_test(wins: Ints, shares: Floats, seed: int) -> ShareTest:
    """Test whether the solo wins differ from a lottery with the target shares."""
    from scipy.special import bdtr

    total = int(wins.sum())
    n = len(wins)
    if not total:
        return ShareTest(0.0, np.ones(n), 1.0)
    tails = np.minimum(bdtr(wins, total, shares), bdtr(total - wins, total, 1 - shares))
    random = stream(seed, Stream.LOTTERIES)
    due = total * shares

    def misfit(counts: Ints) -> Floats:
        return np.asarray(((counts - due) ** 2 / due).sum(axis=-1))

    draws = min(_DRAWS, _MOST_CELLS // n)
    drawn = random.multinomial(total, shares / shares.sum(), draws)
    worse = int((misfit(drawn) >= misfit(wins) * (1 - 1e-12)).sum())
    excess = float(np.maximum(wins / total - shares, 0).sum())
    return ShareTest(excess, np.minimum(2 * n * tails, 1), (1 + worse) / (1 + draws))
