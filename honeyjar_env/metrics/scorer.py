"""Reads the scores off a tally."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from honeyjar_env.base.checks import (
    Floats,
    InputError,
    Weights,
    choice,
    number,
    target_shares,
    whole,
)
from honeyjar_env.base.jit import quickest
from honeyjar_env.game.payoffs import PAYOFFS, payout_table
from honeyjar_env.metrics import formulas
from honeyjar_env.metrics.races import Chunk, Races
from honeyjar_env.metrics.scores import ALT_KEYS, ROTATION_KEYS, Scores
from honeyjar_env.metrics.tally import Tally, digest_lists, digest_table, fold, new_tally

MAX_AGENTS = 1_000_000
SCORING_OPTIONS = ("payoff", "weights", "alpha", "beta")
_RP_PARTS = {
    "rp": ("rs", "wpe"),
    "rp_reach": ("rs_reach", "wpe_reach"),
    "rp_mxae": ("rs_reach", "wpe"),
    "rp_mxax": ("rs", "wpe_reach"),
}


class Scorer:
    """Checked scoring options for one cast of agents. It holds no races itself."""

    def __init__(
        self,
        agents: Sequence[Hashable],
        payoff: str = "ilf",
        weights: Weights = None,
        alpha: float = 1.0,
        beta: float = 1.0,
    ) -> None:
        self.agents = agents
        self.n_agents = whole("n_agents", len(agents), 2, MAX_AGENTS)
        self.payoff = choice("payoff", payoff, PAYOFFS)
        self.shares = target_shares(weights, agents)
        self.weights: list[float] | None = None if weights is None else self.shares.tolist()
        self.alpha, self.beta = number("alpha", alpha, 0), number("beta", beta, 0)
        if self.alpha + self.beta == 0:
            raise InputError("alpha and beta cannot both be 0: make one of them positive.")
        self.payouts = payout_table(self.payoff, self.n_agents)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make this scorer again, after the agents."""
        return {name: getattr(self, name) for name in SCORING_OPTIONS}

    def tally(self, chunks: Iterable[Chunk] = (), onto: Tally | None = None) -> Tally:
        """Count the races, from nothing or on top of earlier ones."""
        tally = onto or new_tally(self.payouts, self.shares)
        for chunk in chunks:
            if isinstance(chunk, Races):
                digest = np.empty((len(chunk.sizes), 3), np.int64)
                quickest(digest_lists, len(chunk.agents))(tally, *chunk, digest)
            else:
                digest = np.empty((len(chunk), 3), np.int64)
                quickest(digest_table, chunk.size)(tally, chunk, digest)
            quickest(fold, len(digest))(tally, digest)
        return tally

    def score(self, chunks: Iterable[Chunk]) -> Scores:
        return self.read(self.tally(chunks))

    def read(self, t: Tally) -> Scores:
        n, races = self.n_agents, int(t.counts[0])
        columns = self._per_agent(t, max(races, 1))
        if not races:
            counts = ("wins", "arrivals", "target_share", "current_wait")
            undefined = dict.fromkeys(columns.keys() - counts, np.full(n, math.nan))
            waits = {"current_wait": np.zeros(n, np.int64)}
            return Scores({"races": 0}, self.agents, columns | undefined | waits)
        values = {key: float(columns[key].sum()) / n for key in (*ROTATION_KEYS, "cadence")}
        empty, solo = t.sizes[:2].tolist()
        paid, most = float(t.paid.sum()), float(t.paid.max())
        wins = t.wins.astype(np.float64)
        values |= {
            "races": races,
            "solo_rate": solo / races,
            "tie_rate": (races - solo - empty) / races,
            "empty_rate": empty / races,
            "efficiency": min(paid / races, 1.0),  # n parts of 1/n can round past 1
            "reward_fairness": min(paid / (n * most), 1.0) if most else 0.0,
            "reward_min_max": float(t.paid.min()) / most if most else 0.0,
            "jain": solo**2 / (n * float((wins * wins).sum())) if solo else 0.0,
            "max_wait": int(columns["max_wait"].max()),
        }
        return Scores(values | self.windows(t), self.agents, columns)

    def windows(self, t: Tally) -> dict[str, float]:
        """The ALT family, or nothing before the first window is full."""
        count = int(t.counts[0]) - self.n_agents + 1
        if count < 1:
            return {}
        places = range(len(ALT_KEYS))
        return self.alternation(
            [formulas.window_mean(t.sums, i, self.n_agents, count) for i in places]
        )

    def cadences(self, t: Tally) -> Any:
        races = max(int(t.counts[0]), 1)
        return formulas.cadence(t.earnings, t.first_win, t.last_win, t.longest, races)

    def alternation(self, means: Sequence[float]) -> dict[str, float]:
        """The six window scores by name, with the two readings of CALT."""
        values = dict(zip(ALT_KEYS, means, strict=True))
        ratio = math.sqrt(values["calt"])
        return values | {"alt_ratio": ratio, "pa_equivalent_agents": self.n_agents * ratio}

    def rotation(self, waits: Sequence[Floats], rates: Sequence[Floats]) -> dict[str, Floats]:
        """The RP family, from mean waits and events per race: of solo wins, then of arrivals."""
        columns = {}
        for suffix, wait, rate in zip(("", "_reach"), waits, rates, strict=True):
            columns["rs" + suffix] = formulas.rotational_score(wait, self.shares)
            columns["wpe" + suffix] = formulas.closeness(rate, self.shares)
            columns["awe" + suffix] = formulas.closeness(wait, formulas.ideal_wait(self.shares))
            columns["avg_wait" + suffix] = wait
        for key, (rs, wpe) in _RP_PARTS.items():
            columns[key] = formulas.rotational_periodicity(
                columns[rs], columns[wpe], self.alpha, self.beta
            )
        return columns

    def _per_agent(self, t: Tally, races: int) -> dict[str, Any]:
        waiting = np.minimum(races - 1 - t.last_win, races)
        waits = (
            formulas.mean_wait(t.wins, t.first_win, t.last_win, races),
            formulas.mean_wait(t.reaches, t.first_reach, t.last_reach, races),
        )
        return {
            "wins": t.wins.copy(),
            "arrivals": t.reaches.copy(),
            "target_share": self.shares,
            "solo_rate": t.wins / races,
            "tie_rate": (t.reaches - t.wins) / races,
            "efficiency": t.paid / races,
            "current_wait": waiting,
            "max_wait": np.maximum(t.longest_gap, waiting),
            **self.rotation(waits, (t.wins / races, t.reaches / races)),
            "cadence": self.cadences(t),
        }
