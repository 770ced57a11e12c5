"""How well the RP family ranks configurations as the ALT family does. Each seed gives one ρ."""

import functools
import math

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.experiments.grid import GridCell
from honeyjar_env.experiments.paper import published
from honeyjar_env.experiments.paper.design import LARGE, LARGE_RACES, LARGE_SIZES, PAPER, UNTRAINED
from honeyjar_env.experiments.paper.published import ALT_TARGETS
from honeyjar_env.experiments.paper.study import Study, claim, judge, reason, tidy, within
from honeyjar_env.experiments.sweeps import SweepResult
from honeyjar_env.metrics.rotation import rotational_periodicity

_judge = functools.partial(judge, metric="correlation")


def spearman(x: Floats, y: Floats, given: Floats | None = None) -> float:
    """Return Spearman's rank correlation, controlling for `given`, or NaN for a constant."""
    from scipy.stats import rankdata

    # Rounding keeps scores that differ only in their last bits tied.
    ranks = [rankdata(np.round(column, 12)) for column in (x, y, given) if column is not None]
    with np.errstate(invalid="ignore", divide="ignore"):
        r = np.corrcoef(ranks)
        if given is None:
            return float(r[0, 1])
        unexplained = (1 - r[0, 2] ** 2) * (1 - r[1, 2] ** 2)
        return float((r[0, 1] - r[0, 2] * r[1, 2]) / np.sqrt(unexplained))


def standard_error(rho: float, count: int) -> float:
    """Return the asymptotic standard error of a rank correlation, as the paper does."""
    return math.sqrt((1 - rho**2) / (count - 2))


def _matrix(runs: SweepResult, metric: str, cells: list[GridCell] = PAPER) -> Floats:
    """Return one metric as an array of the shape (seeds, cells)."""
    return np.column_stack([runs.values(metric, **cell) for cell in cells])


def _rhos(x: Floats, y: Floats, given: Floats | None = None) -> list[float]:
    return [spearman(own_x, own_y, given) for own_x, own_y in zip(x, y, strict=True)]


def spearman_table(runs: SweepResult) -> Study:
    checks = []
    partials = []
    rows = []
    sizes = np.array([cell["n_agents"] for cell in PAPER], np.float64)
    for metric in (*published.SPEARMAN, "cadence"):
        for place, target in enumerate(ALT_TARGETS):
            pair = _matrix(runs, metric), _matrix(runs, target)
            rhos = _rhos(*pair)
            partial = _rhos(*pair, sizes)
            error = standard_error(float(np.mean(rhos)), len(PAPER))
            extras = {"standard_error": error, "partial_given_n": float(np.mean(partial))}
            rows.append(tidy(rhos, "correlation", metric=metric, target=target) | extras)
            if metric in published.SPEARMAN:
                number = published.SPEARMAN[metric].split()[place]
                check = _judge(f"{metric} with {target}", number, rhos, among=12)
                checks += claim(f"The correlation table's {_block_of(metric)}", [check])
            if metric in ("rp", "wpe") and target in published.PARTIAL:
                number = published.PARTIAL[target]
                partials.append(
                    _judge(f"{metric} with {target}, given n", number, partial, among=4)
                )
    checks += claim("The correlations stay when n is held fixed", partials)
    about = (
        "Spearman's ρ over the 30 configurations, with the asymptotic standard error "
        "√((1 − ρ²) / 28) and the partial correlation given n. Cadence is this project's own score."
    )
    return Study("spearman", "RP against the ALT family", about, checks, rows)


def _block_of(metric: str) -> str:
    if metric.startswith("rp"):
        return "four forms of RP"
    return "parts of RP, counting " + ("all arrivals" if metric.endswith("reach") else "solo wins")


def other_correlations(runs: SweepResult) -> Study:
    rp = _matrix(runs, "rp")
    calt = _matrix(runs, "calt")
    checks = []
    printed = {
        key: [float(x) for table in published.RESULTS.values() for x in table[key].split()]
        for key in ("rp", *published.TRADITIONAL)
    }
    for key, number in published.TRADITIONAL.items():
        ours = [np.corrcoef(pair)[0, 1] for pair in zip(rp, _matrix(runs, key), strict=True)]
        of_printed = np.corrcoef(printed["rp"], printed[key])[0, 1]
        nearer = abs(of_printed - np.mean(ours)) < abs(of_printed - float(number))
        why = reason(
            nearer, f"The ten rows that the paper prints give {of_printed:.2f}, nearer to ours."
        )
        checks += claim(
            f"RP correlates weakly with {key}", [_judge(f"r of rp with {key}", number, ours, why)]
        )
    sizes = np.array([cell["n_agents"] for cell in PAPER])
    by_size = {n: _rhos(rp[:, sizes == n], calt[:, sizes == n]) for n in published.SIZES[1:]}
    checks += claim(
        "Within each n from 3, RP and CALT rank alike",
        (
            _judge(f"ρ at n = {n}", published.WITHIN_N, measured, among=4)
            for n, measured in by_size.items()
        ),
    )
    forms = (metric for metric in published.SPEARMAN if metric.startswith("rp"))
    rhos = [_rhos(_matrix(runs, m), _matrix(runs, target)) for m in forms for target in ALT_TARGETS]
    lowest = rhos[int(np.mean(rhos, axis=1).argmin())]
    checks += claim(
        "Every form of RP has a ρ of 0.95 or more with every ALT score",
        [within("the lowest ρ", published.PAIRINGS_FLOOR, math.inf, lowest)],
    )
    about = (
        "Pearson's r over the 30 configurations, and Spearman's ρ within the six of each n. The "
        "paper's Reward Fairness is taken as reward_min_max, as in its results table."
    )
    return Study("correlations", "Other correlations", about, checks, [])


def weight_sweep(runs: SweepResult) -> Study:
    rs = _matrix(runs, "rs")
    wpe = _matrix(runs, "wpe")
    targets = [_matrix(runs, target) for target in ALT_TARGETS]
    checks = []
    rows = []
    for weight in (step / 20 for step in range(21)):
        rp = rotational_periodicity(rs, wpe, 1 - weight, weight)
        rhos = np.mean([_rhos(rp, target) for target in targets], axis=0)
        rows.append(tidy(rhos, "correlation", weight=weight))
        if weight in published.PLATEAU_WEIGHTS:
            checks.append(_judge(f"mean ρ at weight {weight}", published.PLATEAU, rhos, among=3))
    plateau = claim("The mean ρ is on a plateau from a weight of 0.35", checks)
    about = "The mean ρ with CALT, EALT and AALT, as WPE's weight β / (α + β) goes from 0 to 1."
    return Study("weight", "The weight of RP's two parts", about, plateau, rows)


def large_games(runs: SweepResult) -> Study:
    metrics = ("rp", "cadence", "calt")
    rows = [
        tidy(runs.values(metric, **cell), **cell, metric=metric)
        for cell in LARGE
        for metric in metrics
    ]
    for cell in UNTRAINED:
        labels = {key: cell[key] for key in LARGE[0]} | {"policy": "untrained"}
        rows += [tidy(runs.values(metric, **cell), **labels, metric=metric) for metric in metrics]
    found = []
    for metric in metrics[:2]:
        rhos = _rhos(_matrix(runs, metric, LARGE), _matrix(runs, "calt", LARGE))
        rows.append(
            tidy(rhos, "correlation", **dict.fromkeys(LARGE[0]), metric=f"spearman_{metric}_calt")
        )
        found.append(f"{rows[-1]['mean']:.2f} for {metric}")
    about = (
        f"Not in the paper, which lists it as future work: its six configurations at n = "
        f"{', '.join(map(str, LARGE_SIZES))}, with {LARGE_RACES:,} races each. Over these "
        f"{len(LARGE)}, ρ with CALT is {' and '.join(found)}. If learners beat random play, that "
        "need not be learning: most states are new, a new state means staying, and so fewer agents "
        "run and collide. Tables that never learn are the control for that."
    )
    return Study("large", "Larger games", about, [], rows)
