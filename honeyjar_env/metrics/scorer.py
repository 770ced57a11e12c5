"""Reads the scores off a tally."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Literal

import numpy as np

from honeyjar_env.base.checks import (
    Floats,
    InputError,
    Weights,
    choice,
    listing,
    number,
    target_shares,
    whole,
)
from honeyjar_env.base.jit import quickest
from honeyjar_env.game.payoffs import PAYOFFS, payout_table
from honeyjar_env.metrics import formulas
from honeyjar_env.metrics.exact import value_of
from honeyjar_env.metrics.races import Chunk, Races
from honeyjar_env.metrics.readout import (
    CADENCE,
    COLUMN_KEYS,
    EVERYTHING,
    WINDOWS,
    new_columns,
    read_tally,
)
from honeyjar_env.metrics.scores import ALT_KEYS, KEYS, ROTATION_KEYS, Scores
from honeyjar_env.metrics.tally import (
    DIGEST_COLUMNS,
    RACES,
    Tally,
    digest_lists,
    digest_table,
    fold,
    new_tally,
)

MAX_AGENTS = 1_000_000
READING_WORK = 4  # for each agent, in the units of `quickest`
SCORING_OPTIONS = ("payoff", "weights", "alpha", "beta")
Shares = Weights | Literal["observed"]


def are_observed(weights: object) -> bool:
    return isinstance(weights, str) and weights.strip().lower() == "observed"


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

    @property
    def equal_shares(self) -> bool:
        return bool(np.ptp(self.shares) < 1e-9)

    def observing(self, chunks: Iterable[Chunk]) -> "Scorer":
        """This scorer, with each agent's part of the solo wins as its target share."""
        wins = self.tally(chunks).wins
        if not wins.all():
            losers = listing(self.agents[seat] for seat in np.flatnonzero(wins == 0).tolist())
            raise InputError(
                f"Observed weights need a solo win of every agent, and {losers} has none: give the "
                "shares as numbers, or score only those who win."
            )
        return Scorer(self.agents, self.payoff, wins / wins.sum(), self.alpha, self.beta)

    def tally(self, chunks: Iterable[Chunk] = (), onto: Tally | None = None) -> Tally:
        """Count the races, from nothing or on top of earlier ones."""
        tally = onto or new_tally(self.payouts, self.shares)
        for chunk in chunks:
            length = len(chunk.sizes if isinstance(chunk, Races) else chunk)
            digest = np.empty((length, DIGEST_COLUMNS), np.int64)
            if isinstance(chunk, Races):
                quickest(digest_lists, len(chunk.agents))(tally, *chunk, digest)
            else:
                digest_table(tally, chunk, digest)
            quickest(fold, length)(tally, digest)
        return tally

    def score(self, chunks: Iterable[Chunk]) -> Scores:
        return self.read(self.tally(chunks))

    def read(self, t: Tally) -> Scores:
        values, own = self.values(t)
        races = int(t.counts[RACES])
        divisor, waiting = races or math.nan, formulas.current_wait(t.last_win, races)
        columns = {
            "wins": t.wins.copy(),
            "arrivals": t.reaches.copy(),
            "target_share": self.shares,
            "solo_rate": t.wins / divisor,
            "tie_rate": (t.reaches - t.wins) / divisor,
            "efficiency": value_of(t.paid, slice(self.n_agents)) / divisor,
            "current_wait": waiting,
            "max_wait": np.maximum(t.longest_gap, waiting if races else math.nan),
            **dict(zip(COLUMN_KEYS, own, strict=True)),
        }
        counts = {key: int(values[key]) for key in ("races", "max_wait")[: 1 + bool(races)]}
        return Scores(values | counts, self.agents, columns)

    def values(self, t: Tally, families: int = EVERYTHING) -> tuple[dict[str, float], Floats]:
        """The scores of these families, and each agent's own of `COLUMN_KEYS`."""
        values, columns = np.empty(len(KEYS)), new_columns(self.n_agents)
        columns.fill(math.nan)
        read = quickest(read_tally, READING_WORK * self.n_agents)
        read(t, self.alpha, self.beta, families, values, columns)
        return dict(zip(KEYS, values.tolist(), strict=True)), columns

    def windows(self, t: Tally) -> dict[str, float]:
        """The ALT family, or nothing before the first window is full."""
        values = self.values(t, WINDOWS)[0]
        return {} if math.isnan(values["calt"]) else self.alternation([values[k] for k in ALT_KEYS])

    def cadences(self, t: Tally) -> Floats:
        own: Floats = self.values(t, CADENCE)[1][COLUMN_KEYS.index("cadence")]
        return np.nan_to_num(own)

    def alternation(self, means: Sequence[float]) -> dict[str, float]:
        """The six window scores by name, with the two readings of CALT."""
        values = dict(zip(ALT_KEYS, means, strict=True))
        ratio, equivalent = formulas.alt_readings(values["calt"], self.n_agents)
        return values | {"alt_ratio": ratio, "pa_equivalent_agents": equivalent}

    def rotation(self, waits: Sequence[Floats], rates: Sequence[Floats]) -> dict[str, Floats]:
        """The RP family, from mean waits and events per race: of solo wins, then of arrivals."""
        pairs = (waits[0], waits[1]), (rates[0], rates[1])
        columns = formulas.rotation_scores(*pairs, self.shares, self.alpha, self.beta)
        return dict(zip(ROTATION_KEYS, columns, strict=True))
