"""The paper's studies on sequences of known make-up."""

import math
from collections.abc import Sequence
from functools import partial
from statistics import fmean

import numpy as np

from honeyjar_env.agents.tabular.trainer import train_q_learning
from honeyjar_env.analysis.intervals import estimate
from honeyjar_env.base.checks import Bools, Ints
from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.experiments.paper import published
from honeyjar_env.experiments.paper.correlations import spearman
from honeyjar_env.experiments.paper.design import LARGE_SIZES
from honeyjar_env.experiments.paper.published import SIZES
from honeyjar_env.experiments.paper.study import (
    AGREES,
    Study,
    at_most,
    claim,
    judge,
    reason,
    tidy,
    within,
)
from honeyjar_env.game.config import episode_budget
from honeyjar_env.metrics.outcomes import parse_sequence, score


def table_of(winners: Ints, n: int) -> Bools:
    return np.eye(n, dtype=bool)[winners]


def in_rotation(n: int, races: int, active: int | None = None) -> Bools:
    """Build Perfect Alternation among the first `active` agents."""
    return table_of(np.arange(races) % (active or n), n)


def stuck(n: int, races: int, agents: int, share: float) -> Bools:
    """Build a rotation that `agents` agents leave for the last `share` of the races."""
    before = round(races * (1 - share))
    return np.vstack([in_rotation(n, before), in_rotation(n, races - before, n - agents)])


def collisions(n: int, races: int, rate: float, random: np.random.Generator) -> Bools:
    """Build a rotation in which a second agent ties with the winner at the given rate."""
    table = in_rotation(n, races)
    hit = np.flatnonzero(random.random(races) < rate)
    table[hit, (hit + random.integers(1, n, len(hit))) % n] = True
    return table


def unequal(races: int, percent: int) -> Bools:
    """Build races of two agents, in which the first takes `percent` of the wins evenly."""
    return table_of(np.diff(np.arange(races + 1) * (100 - percent) // 100), 2)


def blocks(n: int, races: int, length: int) -> Bools:
    """Build a rotation in which each agent wins `length` races in a row."""
    return table_of(np.arange(races) // length % n, n)


def shuffled(n: int, races: int, cycles: int, random: np.random.Generator) -> Bools:
    """Build a rotation that is shuffled within each segment of `cycles` cycles."""
    stretches = (np.arange(races) % n).reshape(-1, cycles * n)
    return table_of(random.permuted(stretches, axis=1).ravel(), n)


def noisy(n: int, races: int, rate: float, random: np.random.Generator) -> Bools:
    """Build a rotation in which a fraction `rate` of the races swap winners at random."""
    winners = np.arange(races) % n
    moved = np.flatnonzero(random.random(races) < rate)
    winners[moved] = random.permutation(winners[moved])
    return table_of(winners, n)


_RP_PARTS = ("rs", "wpe", "rp")


def worked_examples() -> Study:
    checks = []
    for text, numbers in published.WORKED.items():
        row = []
        for key, number in zip(published.WORKED_KEYS, numbers.split(), strict=True):
            fits = key == "aalt" and judge(key, number, _any_solo_win(text)).verdict == AGREES
            why = "This fits agents with any solo win, over n; the paper's definition is another."
            row.append(judge(f"{text}: {key}", number, score(text)[key], reason(fits, why)))
        checks += claim(f"The scores of {text}", row)
    checks += claim(
        "RS is 0 for an agent with fewer than two wins",
        [judge("ABABAC: rs of C", "0.000", score("ABABAC").per_agent["C"].rs)],
    )
    checks += claim(
        "Wins in bursts score poorly on RS",
        [within("500 A, then 500 B: rs", 0, 0.5, score("A" * 500 + "B" * 500).rs)],
    )
    about = "Short sequences; braces are ties. We take “poorly” to mean under a half."
    return Study("worked", "Worked examples", about, checks, [])


def _any_solo_win(text: str) -> float:
    races = parse_sequence(text)
    n = len(score(text).per_agent)
    windows = (races[start : start + n] for start in range(len(races) - n + 1))
    return fmean(len({race[0] for race in window if len(race) == 1}) / n for window in windows)


def budgets() -> Study:
    numbers = zip(SIZES, published.BUDGETS.split(), strict=True)
    checks = [judge(f"n = {n}", number, episode_budget(n)) for n, number in numbers]
    checks = claim("The numbers of episodes", checks)
    return Study("budgets", "Episode budgets", "⌊1000 (n/2)² (1 + ln(n!/2))⌋ races.", checks, [])


def boundary_decay() -> Study:
    loss = 1 - score(in_rotation(10, episode_budget(10))).rp
    check = at_most("1 − RP at n = 10", published.BOUNDARY_LOSS, loss)
    checks = claim("A perfect rotation all but reaches RP = 1", [check])
    lengths = (5 * 2**power for power in range(1, 15))
    rows = [tidy(1 - score(in_rotation(5, races)).rp, races=races) for races in lengths]
    about = "A perfect rotation of 5 falls short of RP = 1 only through its two ends."
    return Study("boundary", "Boundary decay", about, checks, rows)


def excluded_agents() -> Study:
    active = score(in_rotation(4, 10_000, active=2)).per_agent[0]
    checks = [judge(f"an active agent's {k}", v, active[k]) for k, v in published.EXCLUDED.items()]
    checks = claim("RS and WPE punish those who exclude others", checks)
    about = "Two of four agents alternate. They win too often, which RS and WPE also punish."
    return Study("excluded", "Excluded agents", about, checks, [])


def stuck_agents(seeds: Sequence[int] = range(10)) -> Study:
    table = partial(stuck, 5, episode_budget(5))
    scores = {(k, step / 20): score(table(k, step / 20)) for k in range(1, 5) for step in range(21)}
    near = [score(table(3, share)) for share in np.linspace(0.895, 0.905, 21)]  # “about 0.90”
    best = min(near, key=lambda s: abs(s.rp - float(published.STUCK["rp"])))
    checks = claim(
        "The scores with three agents stuck for about 90% of the run",
        (judge(f"3 stuck for 90%: {key}", x, best[key]) for key, x in published.STUCK.items()),
    )
    curves = {key: np.array([s[key] for s in scores.values()]).reshape(4, 21) for key in _RP_PARTS}
    checks += claim(
        "RS and WPE fall steadily as agents are stuck for longer",
        (
            within(f"largest rise of {k}", -math.inf, 0.0005, np.diff(curves[k]).max())
            for k in _RP_PARTS[:2]
        ),
    )
    as_printed = float(published.STUCK["rs"]) > float(published.STUCK["wpe"])
    why = reason(as_printed, "The paper's own example has RS above WPE too.")
    gap = (curves["rs"] - curves["wpe"]).max()
    checks += claim(
        "RS falls faster than WPE",
        [within("most that rs is above wpe", -math.inf, 0.0005, gap, why)],
    )
    runs = [train_q_learning(5, seed=seed).scores for seed in seeds]
    shares = np.linspace(0, 1, 21)
    crossings = []
    for k in (3, 4):
        ours = [np.interp(-run.rp, -curves["rp"][k - 1], shares) for run in runs]
        crossings.append(within(f"{k} stuck: crossing", *published.STUCK_CROSSING, ours, among=2))
    checks += claim(
        "With 3 or 4 stuck, the curve meets the learners' RP at about 0.9 to 0.95", crossings
    )
    rows = [
        tidy(s[key], stuck=k, share=share, metric=key)
        for (k, share), s in scores.items()
        for key in _RP_PARTS
    ]
    tails = np.array([run.column("current_wait") / run.races for run in runs])
    tail = within("the median agent's idle tail", 0.85, 1, np.median(tails, axis=1))
    checks += claim("Most learners have no solo win for nearly the entire run", [tail])
    measured = {"learners_rp": [run.rp for run in runs], "shortest_idle_tail": tails.min(axis=1)}
    measured["longest_idle_tail"] = tails.max(axis=1)
    rows += [tidy(values, stuck=None, share=None, metric=key) for key, values in measured.items()]
    about = (
        "Some of 5 agents leave a perfect rotation for the last part of 31,839 races. The line is "
        "our learners' RP at n = 5. The band is the range of their idle tails, the part of the run "
        f"after an agent's last solo win: from {rows[-2]['mean']:.2f} to {rows[-1]['mean']:.2f}. "
        "The paper draws its own band without giving its numbers."
    )
    return Study("stuck", "Stuck agents", about, checks, rows)


def collision_channel(seeds: Sequence[int]) -> Study:
    rows = []
    gaps = []
    for step in range(11):
        runs = [
            score(collisions(5, 10_000, step / 10, stream(s, Stream.COLLISIONS, step)))
            for s in seeds
        ]
        gaps.append([abs(s.wpe - s.wpe_reach) for s in runs])
        for key in ("calt", "rs", "wpe", "rs_reach", "wpe_reach"):
            rows.append(tidy([s[key] for s in runs], rate=step / 10, metric=key))
    crowded = any(s.column("arrivals").max() > 2 * 10_000 / 5 for s in runs)
    why = reason(
        crowded, "At p = 1 some agent's arrivals pass twice its share, where WPE stops at 0."
    )
    checks = claim(
        "The two forms of WPE coincide exactly at every p",
        [
            judge("largest gap of wpe and wpe_reach, p < 1", "0.000", np.max(gaps[:-1], axis=0)),
            at_most("gap of wpe and wpe_reach, p = 1", 1e-9, gaps[-1], why),
        ],
    )
    means = np.array([row["mean"] for row in rows]).reshape(11, -1)
    overall = means.mean(axis=0)
    lead = overall[3] - np.delete(overall, 3).max()
    checks += claim(
        "Collisions lower RS the least when all arrivals count",
        [within("lead of rs_reach, in the mean over p", 0, math.inf, lead)],
    )
    about = (
        "In a rotation of 5, a second agent joins the winner with probability p. The two forms of "
        "WPE coincide until an agent's arrivals pass twice its share, as some do at p = 1."
    )
    return Study("collisions", "The collision channel", about, checks, rows)


def unequal_shares() -> Study:
    checks = []
    rows = []
    for percent in range(50, 100, 5):
        table = unequal(10_000, percent)
        share = percent / 100
        plain = score(table)
        weighted = score(table, weights=[share, 1 - share])
        for targets, s in (("equal", plain), ("weighted", weighted)):
            rows += [tidy(s[key], share=share, targets=targets, metric=key) for key in _RP_PARTS]
        if percent == 90:
            checks += [judge(f"90%: {k}", v, plain[k]) for k, v in published.UNEQUAL.items()]
            checks += [judge(f"90%: weighted {key}", "1.00", weighted[key]) for key in _RP_PARTS]
    checks = claim("Equal targets punish an unequal schedule, and its own weights do not", checks)
    about = "One of two agents takes a larger share, on a schedule as regular as can be."
    return Study("unequal", "Unequal shares", about, checks, rows)


def varied_orders(seeds: Sequence[int]) -> Study:
    rows = []
    found = []
    for n in (5, *LARGE_SIZES):
        runs = np.array([_orders(n, seed) for seed in seeds])  # (seeds, orders, scores)
        for (family, level), order_runs in zip(_ORDERS, runs.transpose(1, 2, 0), strict=True):
            for metric, values in zip(("calt", "rp", "cadence"), order_runs, strict=True):
                rows.append(tidy(values, n_agents=n, family=family, level=level, metric=metric))
        rp, cadence = (estimate([spearman(r[:, 0], r[:, i]) for r in runs]).mean for i in (1, 2))
        ranked = "undefined" if np.isnan(rp) else f"{rp:.2f}"  # RP can be the same in every order
        found.append(f"{ranked} and {cadence:.2f} at n = {n}")
    about = (
        f"Not in the paper. In these {len(_ORDERS)} orders every agent wins exactly its share. RP "
        "depends only on win counts and on the first and last race, so it stays near 1 in all. "
        f"With CALT, ρ of RP and of cadence is {'; '.join(found)}."
    )
    return Study("orders", "Equal shares in varied orders", about, [], rows)


_CYCLES = 64
_ORDERS = [
    *(("blocks", length) for length in (1, 2, 4, 8, 16, 32, 64)),
    *(("shuffles", cycles) for cycles in (1, 2, 4, 8, 16, 64)),
    *(("noisy rotations", rate) for rate in (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7)),
]


def _orders(n: int, seed: int) -> list[list[float]]:
    random = stream(seed, Stream.ORDERS, n)
    races = _CYCLES * n
    makers = {
        "blocks": lambda level: blocks(n, races, level),
        "shuffles": lambda level: shuffled(n, races, level, random),
        "noisy rotations": lambda level: noisy(n, races, level, random),
    }
    runs = (score(makers[family](level)) for family, level in _ORDERS)
    return [[s.calt, s.rp, s.cadence] for s in runs]
