"""The studies of Q-learners against random play."""

import functools
import math
from typing import NamedTuple

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.seeds import Stream, stream
from honeyjar_env.experiments.grid import GridCell
from honeyjar_env.experiments.paper import published
from honeyjar_env.experiments.paper.design import PAPER, SHAPED, main_cell
from honeyjar_env.experiments.paper.published import SIZES
from honeyjar_env.experiments.paper.study import (
    AGREES,
    UNEXPLAINED,
    Check,
    Study,
    claim,
    judge,
    reason,
    tidy,
    within,
)
from honeyjar_env.experiments.runs import RANDOM_RACES
from honeyjar_env.experiments.sweeps import SweepResult
from honeyjar_env.game.config import GameConfig
from honeyjar_env.metrics.chance.exact import arrival_distribution, chance
from honeyjar_env.metrics.chance.lotteries import draw
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import Scores, coordination_score

_RUNS = 200  # which gives an sd to 5%
_METRICS = (
    "efficiency",
    "reward_min_max",
    "reward_fairness",
    "rp",
    "cadence",
    *published.ALT_TARGETS,
)


class Spread(NamedTuple):
    mean: float
    sd: float


def random_run(n: int, metric: str) -> Spread:
    """Return the exact chance of a metric, and its sd over runs of 10,000 races.

    Ratios to the best-paid agent reach their long-run value of 1 too slowly, so their mean is
    sampled.
    """
    values = np.array([run[metric] for run in _runs(n)])
    exact = math.nan if metric.startswith("reward_") else chance(n)[metric]
    return Spread(float(values.mean()) if math.isnan(exact) else exact, float(values.std(ddof=1)))


@functools.cache
def _runs(n: int) -> list[Scores]:
    distribution = arrival_distribution(GameConfig(n))
    scorer = Scorer(range(n))
    random = stream(0, Stream.CHANCE_RUNS, n)
    odds = distribution / distribution.sum()
    sizes = random.choice(n + 1, (_RUNS, RANDOM_RACES), p=odds).astype(np.uint32)
    return [scorer.score(draw(race_sizes, scorer.shares, random)) for race_sizes in sizes]


def results_table(runs: SweepResult) -> Study:
    checks = []
    for policy, table in published.RESULTS.items():
        for metric, numbers in table.items():
            column = (
                _result(runs, policy, metric, n, number)
                for n, number in zip(SIZES, numbers.split(), strict=True)
            )
            checks += claim(f"The results table's {metric} of {policy}", column)
    rows = [tidy(runs.values(m, **cell), **cell, metric=m) for cell in PAPER for m in _METRICS]
    about = (
        "Q-learners look fair in their totals, yet take turns less than coin tosses do. The paper "
        "prints Type-A with ILF; the figure and the CSV file hold all 30. Its Reward "
        "Fairness column fits min R / max R rather than its own formula, so it is compared with "
        "reward_min_max."
    )
    return Study("results", "The 30 configurations", about, checks, rows)


def _result(runs: SweepResult, policy: str, metric: str, n: int, number: str) -> Check:
    quantity = f"{policy}, n = {n}: {metric}"
    among = len(SIZES)
    if policy == "random":
        exact, sd = random_run(n, metric)
        return judge(quantity, number, exact, among=among, known_sd=sd)
    return judge(quantity, number, runs.values(metric, **main_cell(n)), among=among, metric=metric)


def coordination_table(runs: SweepResult) -> Study:
    checks = []
    rows = []
    for metric, numbers in published.COORDINATION.items():
        column = []
        for n, number in zip(SIZES, numbers.split(), strict=True):
            ours, sd = _coordination(runs, metric, main_cell(n))
            column.append(judge(f"Type-A, n = {n}: {metric}", number, ours, UNEXPLAINED, 5, sd))
            rows.append(tidy(ours, n_agents=n, metric=metric))
        checks += claim(f"The coordination scores on {metric}", column)
    fits = False
    for observation in ("type_b_arrivals", "type_b"):
        why = reason(fits, "The paper describes flagging the sole winner, but flagging all fits.")
        pair = []
        for metric, number in published.TYPE_B_COORDINATION.items():
            ours, sd = _coordination(runs, metric, main_cell(10, observation=observation))
            pair.append(judge(f"{observation}, n = 10: {metric}", number, ours, why, 2, sd))
        fits = all(check.verdict == AGREES for check in pair)
        flagged = "the sole winner" if observation == "type_b" else "all arrivals"
        checks += claim(f"Type-B's coordination at n = 10, with {flagged} flagged", pair)
    learning = [cell for cell in PAPER if cell["policy"] == "q_learning"]
    best = {m: np.max([_coordination(runs, m, c)[0] for c in learning], 0) for m in ("rp", "calt")}
    checks += claim(
        "Learners are below chance in all 20 configurations",
        (within(f"the best coordination on {m}", -math.inf, 0, value) for m, value in best.items()),
    )
    about = (
        "(learners − chance) / (1 − chance): below 0 is worse than chance. Our baseline is exact. "
        "The paper's is one run of 10,000 races, whose known spread widens the intervals."
    )
    return Study("coordination", "Coordination scores", about, checks, rows)


def _coordination(runs: SweepResult, metric: str, cell: GridCell) -> tuple[list[float], float]:
    """Return each seed's coordination score, and the sd that a sampled baseline would add."""
    learners = runs.values(metric, **cell)
    exact, sd = random_run(cell["n_agents"], metric)
    slope = (1 - float(learners.mean())) / (1 - exact) ** 2
    return [coordination_score(value, exact) for value in learners], slope * sd


def in_the_text(runs: SweepResult) -> Study:
    floor = published.FAIRNESS_FLOOR
    fairness = {n: runs.values("reward_min_max", **main_cell(n)) for n in SIZES[1:]}
    checks = claim(
        "The learners' Reward Fairness is high from n = 3",
        (
            within(f"n = {n}: fairness", floor, math.inf, value, among=4)
            for n, value in fairness.items()
        ),
    )
    solo, jain = (runs.values(key, "last_fifth", **main_cell(2)) for key in ("solo_rate", "jain"))
    # For two agents, Jain's index is 1 / (1 + lead²), where lead is the gap between their shares.
    lead = np.sqrt(np.maximum(1 / np.maximum(jain, 0.5) - 1, 0))
    top = solo * (1 + lead) / 2
    checks += claim(
        "Two learners converge to a monopoly, in which one always wins",
        [within("the top agent's part of the last fifth's races", 0.9, 1, top)],
    )
    printed = [float(number) for number in published.RESULTS["random"]["rp"].split()]
    why = reason(printed[-1] < printed[0], "The paper's own results table falls with n too.")
    change = chance(SIZES[-1]).rp - chance(SIZES[0]).rp
    checks += claim(
        "Random play improves as n grows",
        [within("exact RP at n = 10, less that at n = 2", 0, math.inf, change, why)],
    )
    about = "Statements that have no table. We take “always” to mean in nine races of ten or more."
    return Study("text", "Claims in the text", about, checks, [])


def rosenthal(runs: SweepResult) -> Study:
    def values(metric: str, n: int, payoff: str = "rosenthal") -> Floats:
        return runs.values(metric, **main_cell(n, payoff=payoff))

    pair = published.ROSENTHAL_PAIR.items()
    checks = claim(
        "With two agents, Rosenthal lowers RP and CALT",
        (judge(f"n = 2: {key}", number, values(key, 2), among=2) for key, number in pair),
    )
    cells = []
    bound = published.ROSENTHAL_CHANGE
    for metric in ("rs", "wpe", "rp", "calt"):
        changes = {n: values(metric, n) / values(metric, n, "ilf") - 1 for n in SIZES[1:]}
        for n, change in changes.items():
            why = reason(
                n == 3 and abs(changes[SIZES[-1]].mean()) <= bound,
                "The rules differ most in a tie of everyone, which is commonest with few agents: "
                "at n = 10 the same score keeps the bound.",
            )
            quantity = f"n = {n}: relative change of {metric}"
            cells.append(within(quantity, -bound, bound, change, why, among=16))
    checks += claim("From n = 3, Rosenthal moves no score by more than 2%", cells)
    rows = [
        tidy(values(metric, n, payoff), n_agents=n, payoff=payoff, metric=metric)
        for metric in ("rp", "calt")
        for payoff in ("ilf", "rosenthal")
        for n in SIZES
    ]
    about = "The same learners, with a tie among k paying r / k to each."
    return Study("rosenthal", "The Rosenthal payoff", about, checks, rows)


def awe_collapse(runs: SweepResult) -> Study:
    checks = []
    rows = []
    for policy in ("q_learning", "random"):
        for n in SIZES:
            cell = main_cell(n, policy=policy)
            exact = chance(n)
            why = reason(
                policy == "random" and exact.avg_wait < 2 * (n - 1),
                f"A random agent's exact mean wait is {exact.avg_wait:.2f} races, and AWE reaches "
                f"0 only at {2 * (n - 1)}.",
            )
            if n > 2:
                ours = exact.awe if policy == "random" else runs.values("awe", **cell)
                checks.append(judge(f"{policy}, n = {n}: awe", "0.000", ours, why, 8))
            rows += [tidy(runs.values(m, **cell), **cell, metric=m) for m in ("awe", "rs")]
    about = "AWE is 0 once the mean wait doubles the ideal one. RS, which replaces it, still ranks."
    return Study("awe", "AWE's collapse", about, claim("AWE is 0 from n = 3", checks), rows)


def shaping(runs: SweepResult) -> Study:
    plain = [main_cell(n, observation=kind) for kind in ("type_a", "type_b") for n in SIZES]
    rows = [
        tidy(
            runs.values(metric, "last_fifth", **cell),
            learners=f"{cell.get('shaping', 'unshaped')} on {cell['observation']}",
            n_agents=cell["n_agents"],
            metric=metric,
        )
        for metric in ("calt", "rp")
        for cell in (*plain, *SHAPED)
    ]
    about = (
        "Not in the paper, which leaves shaping as future work. Scores cover the last fifth of the "
        "races. The queue is a protocol that tells agents whose turn it is; under wait each sees "
        "only its own position and wait, and the order rests on exploration: frozen, those "
        "learners jam (see honeyjar evaluate). Rewarding the gain in rp, calt or cadence is the "
        "paper's proposal, run here up to n = 5."
    )
    return Study("shaping", "Closing the gap with shaping", about, [], rows)
