"""`Scorer`, which holds the scoring options and turns races into scores."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Literal

import numpy as np

from honeyjar_env.base.checks import (
    Floats,
    Weights,
    check_choice,
    check_float,
    check_int,
    target_shares,
)
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.game.rules import PAYOFFS, payout_table
from honeyjar_env.metrics import rotation
from honeyjar_env.metrics.counts import Counts
from honeyjar_env.metrics.keys import score_values
from honeyjar_env.metrics.races import Chunk
from honeyjar_env.metrics.scores import AGENT_SCORES, KEYS, Scores
from honeyjar_env.metrics.storage.matches import Matches

MAX_AGENTS = 1_000_000
SCORING_OPTIONS = ("payoff", "weights", "alpha", "beta")
Shares = Weights | Literal["observed"]


def are_observed(weights: object) -> bool:
    return isinstance(weights, str) and weights.strip().lower() == "observed"


class Scorer:
    """The validated scoring options for one set of agents. It holds no races itself."""

    def __init__(
        self,
        agents: Sequence[Hashable],
        payoff: str = "ilf",
        weights: Weights = None,
        alpha: float = 1.0,
        beta: float = 1.0,
    ) -> None:
        self.agents = agents
        self.n_agents = check_int("n_agents", len(agents), 2, MAX_AGENTS)
        self.payoff = check_choice("payoff", payoff, PAYOFFS)
        self.shares = target_shares(weights, agents)
        self.weights: list[float] | None = None if weights is None else self.shares.tolist()
        self.alpha = check_float("alpha", alpha, 0)
        self.beta = check_float("beta", beta, 0)
        if self.alpha + self.beta == 0:
            raise InputError("alpha and beta cannot both be 0: make one of them positive.")
        self.payouts = payout_table(self.payoff, self.n_agents)

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments that rebuild this scorer for the same agents."""
        return {name: getattr(self, name) for name in SCORING_OPTIONS}

    @property
    def equal_shares(self) -> bool:
        return bool(np.ptp(self.shares) < 1e-9)

    def observing(self, chunks: Iterable[Chunk]) -> "Scorer":
        """Return a scorer whose target shares are the agents' observed shares of the solo wins."""
        wins = self.count(chunks).wins[:, 0]
        if not wins.all():
            losers = listing(self.agents[seat] for seat in np.flatnonzero(wins == 0).tolist())
            raise InputError(
                f"Observed weights need a solo win of every agent, and {losers} has none: give the "
                "shares as numbers, or score only those who win."
            )
        return Scorer(self.agents, self.payoff, wins / wins.sum(), self.alpha, self.beta)

    def count(self, chunks: Iterable[Chunk]) -> Counts:
        """Count the races of one game."""
        matches = Matches(self)
        for chunk in chunks:
            matches.add_chunk(chunk)
        return matches.counts()

    def score(self, chunks: Iterable[Chunk]) -> Scores:
        return self.scores_of(self.count(chunks))

    def scores_of(self, counts: Counts) -> Scores:
        """Compute every score, and each agent's scores, for the single game in `counts`."""
        values = dict(zip(KEYS, score_values(counts, KEYS)[:, 0].tolist(), strict=True))
        values["races"] = int(values["races"])
        if values["races"]:
            values["max_wait"] = int(values["max_wait"])
        return Scores(values, self.agents, _agent_columns(counts))


def _agent_columns(counts: Counts) -> dict[str, Floats]:
    """Compute the columns of `Scores.per_agent` for the first game in `counts`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = {
            "solo_rate": counts.wins / counts.races,
            "tie_rate": (counts.arrivals - counts.wins) / counts.races,
            "efficiency": counts.paid / counts.races,
        }
        scores = {key: formula(counts) for key, formula in AGENT_SCORES.items()}
    scores = {"max_wait": rotation.longest_wait(counts).astype(float), **scores}
    if counts.races[0] == 0:
        scores = {key: np.full_like(column, np.nan, float) for key, column in scores.items()}
    columns = {
        "wins": counts.wins,
        "arrivals": counts.arrivals,
        "target_share": counts.shares,
        **rates,
        "current_wait": rotation.current_wait(counts),
        **scores,
    }
    return {key: column[:, 0] for key, column in columns.items()}
