"""The studies of Q-learners against random play."""

from honeyjar_env.base.checks import Floats
from honeyjar_env.experiments.paper import published
from honeyjar_env.experiments.paper.design import PAPER, SHAPED, main_cell
from honeyjar_env.experiments.paper.published import SIZES
from honeyjar_env.experiments.paper.study import UNEXPLAINED, Study, at_most, compare, tidy
from honeyjar_env.experiments.results import SweepResult
from honeyjar_env.metrics.baseline import chance
from honeyjar_env.metrics.scores import coordination_score

_METRICS = (
    "efficiency",
    "reward_min_max",
    "reward_fairness",
    "rp",
    "cadence",
    *published.ALT_TARGETS,
)


def results(runs: SweepResult) -> Study:
    checks = []
    for policy, table in published.RESULTS.items():
        for metric, numbers in table.items():
            for n, number in zip(SIZES, numbers.split(), strict=True):
                ours, why = runs.values(metric, **main_cell(n, policy=policy)), UNEXPLAINED
                if policy == "random":
                    why = f"The exact long-run value is {chance(n)[metric]:.4f}; one run strays."
                checks.append(compare(f"{policy}, n = {n}: {metric}", number, ours, why))
    rows = [tidy(runs.values(m, **cell), **cell, metric=m) for cell in PAPER for m in _METRICS]
    about = (
        "Q-learners look fair in their totals, yet take turns less than coin tosses do. The paper "
        "prints Type-A with ILF; the figure and the CSV file hold all 30. Its Reward "
        "Fairness column fits min R / max R rather than its own formula, so it is compared with "
        "reward_min_max. Its text says that random play improves with n; its table and ours fall."
    )
    return Study("results", "The 30 configurations", about, checks, rows)


def coordination(runs: SweepResult) -> Study:
    checks, rows = [], []
    baselines = dict(zip(SIZES, published.RESULTS["random"]["rp"].split(), strict=True))
    for metric, numbers in published.COORDINATION.items():
        for n, number in zip(SIZES, numbers.split(), strict=True):
            ours = _coordination(runs, metric, n, "type_a")
            why = (
                f"The paper's baseline is one random run, with RP {baselines[n]} where "
                f"the exact value is {chance(n).rp:.3f}. That moves all its scores at this n."
            )
            checks.append(compare(f"Type-A, n = {n}: {metric}", number, ours, why))
            rows.append(tidy(ours, n_agents=n, metric=metric))
    why = "The paper describes flagging the sole winner, but its figures fit flagging all arrivals."
    for observation, reason in (("type_b_arrivals", UNEXPLAINED), ("type_b", why)):
        for metric, number in published.TYPE_B_COORDINATION.items():
            ours = _coordination(runs, metric, 10, observation)
            checks.append(compare(f"{observation}, n = 10: {metric}", number, ours, reason))
    about = (
        "(learners − random) / (1 − random): below 0 is worse than chance. As in the paper, the "
        "baseline is a run of 10,000 random races, so its noise is part of our spread too."
    )
    return Study("coordination", "Coordination scores", about, checks, rows)


def _coordination(runs: SweepResult, metric: str, n: int, observation: str) -> list[float]:
    learners = runs.values(metric, **main_cell(n, observation=observation))
    random = runs.values(metric, **main_cell(n, policy="random"))
    return list(map(coordination_score, learners, random))


def rosenthal(runs: SweepResult) -> Study:
    def values(metric: str, n: int, payoff: str = "rosenthal") -> Floats:
        return runs.values(metric, **main_cell(n, payoff=payoff))

    checks = [
        compare(f"n = 2: {metric}", number, values(metric, 2))
        for metric, number in published.ROSENTHAL_PAIR.items()
    ]
    why = (
        "Rosenthal pays even when all collide, so colliding stays attractive. That weighs most "
        "with few agents, where most ties are of everyone."
    )
    for metric in ("rs", "wpe", "rp", "calt"):
        for n in SIZES[1:]:
            change = values(metric, n) / values(metric, n, "ilf") - 1
            quantity = f"n = {n}: relative change of {metric}"
            checks.append(at_most(quantity, published.ROSENTHAL_CHANGE, change, why))
    rows = [
        tidy(values(metric, n, payoff), n_agents=n, payoff=payoff, metric=metric)
        for metric in ("rp", "calt")
        for payoff in ("ilf", "rosenthal")
        for n in SIZES
    ]
    about = "The same learners, with a tie among k paying r / k to each."
    return Study("rosenthal", "The Rosenthal payoff", about, checks, rows)


def awe_collapse(runs: SweepResult) -> Study:
    checks, rows = [], []
    for policy in ("q_learning", "random"):
        for n in SIZES:
            cell, exact = main_cell(n, policy=policy), chance(n)
            why = (
                f"A random agent's exact mean wait is {exact.avg_wait:.2f} races; AWE reaches 0 "
                f"only at {2 * (n - 1)}. The note to the paper's own correlation table agrees."
            )
            if n > 2:
                checks.append(
                    compare(f"{policy}, n = {n}: awe", "0.000", runs.values("awe", **cell), why)
                )
            rows += [tidy(runs.values(m, **cell), **cell, metric=m) for m in ("awe", "rs")]
    about = "AWE is 0 once the mean wait doubles the ideal one. RS, which replaces it, still ranks."
    return Study("awe", "AWE's collapse", about, checks, rows)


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
        "only its own position and wait, and the order has to emerge. Rewarding the gain in rp, "
        "calt or cadence is the paper's proposal, run here up to n = 5."
    )
    return Study("shaping", "Closing the gap with shaping", about, [], rows)
