"""The studies that need no learner."""

import time
from collections.abc import Sequence
from functools import partial

import numpy as np

from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.experiments.paper import published, sequences
from honeyjar_env.experiments.paper.design import LARGE_SIZES
from honeyjar_env.experiments.paper.published import SIZES
from honeyjar_env.experiments.paper.study import Study, at_most, compare, tidy
from honeyjar_env.experiments.statistics import estimate, spearman
from honeyjar_env.game.config import episode_budget
from honeyjar_env.metrics.outcomes import score

_RP_PARTS = ("rs", "wpe", "rp")


def worked_examples() -> Study:
    why = (
        "AALT is defined as agents with exactly one solo win, over the arrivals, and the paper's "
        "results fit that. This example fits agents with any solo win, over n."
    )
    checks = [
        compare(f"{text}: {key}", number, score(text)[key], *[why] * (key == "aalt"))
        for text, numbers in published.WORKED.items()
        for key, number in zip(published.WORKED_KEYS, numbers.split(), strict=True)
    ]
    return Study("worked", "Worked examples", "Four short sequences; braces are ties.", checks, [])


def budgets() -> Study:
    numbers = zip(SIZES, published.BUDGETS.split(), strict=True)
    checks = [compare(f"n = {n}", number, episode_budget(n)) for n, number in numbers]
    return Study("budgets", "Episode budgets", "⌊1000 (n/2)² (1 + ln(n!/2))⌋ races.", checks, [])


def boundary_decay() -> Study:
    loss = 1 - score(sequences.rotation(10, episode_budget(10))).rp
    checks = [at_most("1 − RP at n = 10", published.BOUNDARY_LOSS, loss)]
    lengths = (5 * 2**power for power in range(1, 15))
    rows = [tidy(1 - score(sequences.rotation(5, races)).rp, races=races) for races in lengths]
    about = "A perfect rotation of 5 falls short of RP = 1 only through its two ends."
    return Study("boundary", "Boundary decay", about, checks, rows)


def excluded_agents() -> Study:
    active = score(sequences.rotation(4, 10_000, active=2)).per_agent[0]
    checks = [
        compare(f"an active agent's {k}", v, active[k]) for k, v in published.EXCLUDED.items()
    ]
    about = "Two of four agents alternate. They win too often, which RS and WPE also punish."
    return Study("excluded", "Excluded agents", about, checks, [])


def stuck_agents() -> Study:
    table = partial(sequences.stuck, 5, episode_budget(5))
    scores = {(k, step / 20): score(table(k, step / 20)) for k in range(1, 5) for step in range(21)}
    why = "The paper gives this point only as “about 0.90”, and the curve is steep there."
    checks = [
        compare(f"3 stuck for 90%: {key}", number, scores[3, 0.9][key], why)
        for key, number in published.STUCK.items()
    ]
    rows = [
        tidy(s[key], stuck=k, share=share, metric=key)
        for (k, share), s in scores.items()
        for key in _RP_PARTS
    ]
    about = "Some of 5 agents leave a perfect rotation for the last part of 31,839 races."
    return Study("stuck", "Stuck agents", about, checks, rows)


def collision_channel(seeds: Sequence[int]) -> Study:
    rows, gaps = [], []
    for step in range(11):
        runs = [
            score(sequences.collisions(5, 10_000, step / 10, stream(s, Stream.COLLISIONS, step)))
            for s in seeds
        ]
        gaps.append([abs(s.wpe - s.wpe_reach) for s in runs])
        for key in ("calt", "rs", "wpe", "rs_reach", "wpe_reach"):
            rows.append(tidy([s[key] for s in runs], rate=step / 10, metric=key))
    checks = [
        compare("largest gap of wpe and wpe_reach, p < 1", "0.000", np.max(gaps[:-1], axis=0))
    ]
    about = (
        "In a rotation of 5, a second agent joins the winner with probability p. The two forms of "
        "WPE coincide until an agent's arrivals pass twice its share, as some do at p = 1."
    )
    return Study("collisions", "The collision channel", about, checks, rows)


def unequal_shares() -> Study:
    checks, rows = [], []
    for percent in range(50, 100, 5):
        table, share = sequences.unequal(10_000, percent), percent / 100
        plain, weighted = score(table), score(table, weights=[share, 1 - share])
        for targets, s in (("equal", plain), ("weighted", weighted)):
            rows += [tidy(s[key], share=share, targets=targets, metric=key) for key in _RP_PARTS]
        if percent == 90:
            checks += [compare(f"90%: {k}", v, plain[k]) for k, v in published.UNEQUAL.items()]
            checks += [compare(f"90%: weighted {key}", "1.00", weighted[key]) for key in _RP_PARTS]
    about = "One of two agents takes a larger share, on a schedule as regular as can be."
    return Study("unequal", "Unequal shares", about, checks, rows)


def varied_orders(seeds: Sequence[int]) -> Study:
    rows, found = [], []
    for n in (5, *LARGE_SIZES):
        runs = np.array([_orders(n, seed) for seed in seeds])  # (seeds, orders, scores)
        for (family, level), own in zip(_ORDERS, runs.transpose(1, 2, 0), strict=True):
            for metric, values in zip(("calt", "rp", "cadence"), own, strict=True):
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
    random, races = stream(seed, Stream.ORDERS, n), _CYCLES * n
    makers = {
        "blocks": lambda level: sequences.blocks(n, races, level),
        "shuffles": lambda level: sequences.shuffled(n, races, level, random),
        "noisy rotations": lambda level: sequences.noisy(n, races, level, random),
    }
    runs = (score(makers[family](level)) for family, level in _ORDERS)
    return [[s.calt, s.rp, s.cadence] for s in runs]


def scoring_time() -> Study:
    rows = []
    for n, rp, alt in zip(SIZES, published.RP_SECONDS, published.ALT_SECONDS, strict=True):
        table, seconds = stream(0, Stream.TIMING).random((episode_budget(n), n)) < 0.5, []
        for _ in range(6):
            start = time.perf_counter()
            score(table)
            seconds.append(time.perf_counter() - start)
        paper = {"published_rp": rp, "published_alt": alt, "verdict": "other machine"}
        rows.append(tidy(seconds[1:], n_agents=n, races=len(table)) | paper)
    about = (
        "Seconds for all scores of as many races as each budget, in which every agent arrives half "
        "the time: five timings after a warm-up. The paper's times are from another machine, so "
        "they get no verdict. Its case for RP rests on ALT costing O(νn); sliding counts make ALT "
        "as cheap as RP, and here one pass gives both."
    )
    return Study("timing", "Scoring time", about, [], rows)
