"""How well the RP family ranks configurations as the ALT family does. Each seed gives one ρ."""

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.experiments.grid import Cell
from honeyjar_env.experiments.paper import published
from honeyjar_env.experiments.paper.design import LARGE, LARGE_RACES, LARGE_SIZES, PAPER, UNTRAINED
from honeyjar_env.experiments.paper.published import ALT_TARGETS
from honeyjar_env.experiments.paper.study import Study, compare, tidy
from honeyjar_env.experiments.results import SweepResult
from honeyjar_env.experiments.statistics import spearman, standard_error
from honeyjar_env.metrics.formulas import rotational_periodicity

_RANKS = (
    "A rank correlation over 30 runs moves in steps as near-equal configurations swap places, so "
    "a normal interval fits it poorly. The paper prints too few of its 30 runs to trace which did."
)


def _matrix(runs: SweepResult, metric: str, cells: list[Cell] = PAPER) -> Floats:
    """(seeds, cells)"""
    return np.column_stack([runs.values(metric, **cell) for cell in cells])


def _rhos(x: Floats, y: Floats, given: Floats | None = None) -> list[float]:
    return [spearman(own_x, own_y, given) for own_x, own_y in zip(x, y, strict=True)]


def spearman_table(runs: SweepResult) -> Study:
    checks, rows = [], []
    sizes = np.array([cell["n_agents"] for cell in PAPER], np.float64)
    for metric in (*published.SPEARMAN, "cadence"):
        for place, target in enumerate(ALT_TARGETS):
            pair = _matrix(runs, metric), _matrix(runs, target)
            rhos, partial = _rhos(*pair), _rhos(*pair, sizes)
            error = standard_error(float(np.mean(rhos)), len(PAPER))
            extras = {"standard_error": error, "partial_given_n": float(np.mean(partial))}
            rows.append(tidy(rhos, metric=metric, target=target) | extras)
            if metric in published.SPEARMAN:
                number = published.SPEARMAN[metric].split()[place]
                checks.append(compare(f"{metric} with {target}", number, rhos, _RANKS))
            if metric in ("rp", "wpe") and target in published.PARTIAL:
                number = published.PARTIAL[target]
                checks.append(compare(f"{metric} with {target}, given n", number, partial, _RANKS))
    about = (
        "Spearman's ρ over the 30 configurations, with the asymptotic standard error "
        "√((1 − ρ²) / 28) and the partial correlation given n. Cadence is this project's own score."
    )
    return Study("spearman", "RP against the ALT family", about, checks, rows)


def weight_sweep(runs: SweepResult) -> Study:
    rs, wpe = _matrix(runs, "rs"), _matrix(runs, "wpe")
    targets = [_matrix(runs, target) for target in ALT_TARGETS]
    checks, rows = [], []
    for weight in (step / 20 for step in range(21)):
        rp = rotational_periodicity(rs, wpe, 1 - weight, weight)
        rhos = np.mean([_rhos(rp, target) for target in targets], axis=0)
        rows.append(tidy(rhos, weight=weight))
        if weight in published.PLATEAU_WEIGHTS:
            checks.append(compare(f"mean ρ at weight {weight}", published.PLATEAU, rhos, _RANKS))
    about = "The mean ρ with CALT, EALT and AALT, as WPE's weight β / (α + β) goes from 0 to 1."
    return Study("weight", "The weight of RP's two parts", about, checks, rows)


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
        rows.append(tidy(rhos, **dict.fromkeys(LARGE[0]), metric=f"spearman_{metric}_calt"))
        found.append(f"{rows[-1]['mean']:.2f} for {metric}")
    about = (
        f"Not in the paper, which lists it as future work: its six configurations at n = "
        f"{', '.join(map(str, LARGE_SIZES))}, with {LARGE_RACES:,} races each. Over these "
        f"{len(LARGE)}, ρ with CALT is {' and '.join(found)}. If learners beat random play, that "
        "need not be learning: most states are new, a new state means staying, and so fewer agents "
        "run and collide. Tables that never learn are the control for that."
    )
    return Study("large", "Larger games", about, [], rows)
