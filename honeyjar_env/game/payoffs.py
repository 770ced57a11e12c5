"""The payoff rules, which give the reward of each arrival."""

from collections.abc import Callable

import numpy as np

from honeyjar_env.base.checks import Floats

# name: (n, k) -> (each share of a tie among k, each share when all n arrive)
PAYOFFS: dict[str, Callable[[int, Floats], tuple[Floats | float, float]]] = {
    "ilf": lambda n, k: (1 / n, 0.0),
    "iqf": lambda n, k: (1 / n**2, 0.0),
    "rosenthal": lambda n, k: (1 / k, 1 / n),
}


def payout_table(payoff: str, n_agents: int) -> Floats:
    """Return an array whose entry k is the fraction of `r_high` that each of k arrivals gets.

    >>> payout_table("ilf", 4).tolist()
    [0.0, 1.0, 0.25, 0.25, 0.0]
    """
    table = np.zeros(n_agents + 1)
    table[1] = 1.0
    ties = np.arange(2, n_agents, dtype=np.float64)
    table[2:n_agents], table[n_agents] = PAYOFFS[payoff](n_agents, ties)
    return table
