"""The paper's case for RP: that it is far quicker to compute than ALT."""

import math
import timeit
from functools import partial

import numpy as np

from honeyjar_env.base.checks import Bools, Ints
from honeyjar_env.base.jit import compiled
from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.experiments.paper import published
from honeyjar_env.experiments.paper.study import Study, claim, reason, tidy, within
from honeyjar_env.game.config import episode_budget
from honeyjar_env.logs.tidy import TidyRow
from honeyjar_env.metrics import rotation
from honeyjar_env.metrics.outcomes import score

_SLOWEST = 12  # the least by which the paper finds ALT slower


def rp_alone(table: Bools) -> float:
    """Compute RP and no other score, which only the timing study does."""
    races, n = table.shape
    wins, first, last = counts = np.zeros((3, n), np.int64)
    compiled(_count_wins)(table, counts)
    won_first = (wins > 0) & (first == 0)
    won_last = (wins > 0) & (last == races - 1)
    wait = rotation.mean_wait(wins, won_first, won_last, races)
    rs = rotation.rotational_score(wait, 1 / n)
    wpe = rotation.closeness(wins / races, 1 / n)
    return float(rotation.rotational_periodicity(rs, wpe, 1.0, 1.0).mean())


def _count_wins(table: Bools, counts: Ints) -> None:
    wins = counts[0]
    first = counts[1]
    last = counts[2]
    for race in range(len(table)):
        size = winner = 0
        for agent in range(table.shape[1]):
            size += table[race, agent]
            winner += agent * table[race, agent]
        if size == 1:
            if wins[winner] == 0:
                first[winner] = race
            wins[winner] += 1
            last[winner] = race


def scoring_time() -> Study:
    rows: list[TidyRow] = []
    for n, rp, alt in zip(
        published.SIZES, published.RP_SECONDS, published.ALT_SECONDS, strict=True
    ):
        table = stream(0, Stream.TIMING).random((episode_budget(n), n)) < 0.5
        every, alone = (
            timeit.repeat(partial(f, table), number=1, repeat=6)[1:] for f in (score, rp_alone)
        )
        paper = {"published_rp": rp, "published_alt": alt, "verdict": "other machine"}
        ours = {"rp_alone": min(alone), "ratio": min(every) / min(alone)}
        rows.append(tidy(every, n_agents=n, races=len(table)) | ours | paper)
    ratio = rows[-1]["ratio"]
    why = reason(ratio < _SLOWEST, "With sliding counts a window costs O(1) and not O(n).")
    check = within("all scores' time over RP's, n = 10", _SLOWEST, math.inf, ratio, why)
    about = (
        "Seconds for all scores, ALT among them, and for RP alone, on as many races as each "
        "budget, in which every agent arrives half the time: five timings after a warm-up. The "
        "paper's times are from another machine, so only their ratio gets a verdict."
    )
    checks = claim("RP is 12 to 25 times as quick as ALT", [check])
    return Study("timing", "Scoring time", about, checks, rows)
