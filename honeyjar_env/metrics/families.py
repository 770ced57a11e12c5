"""The four families together: every count, and every score by its key."""

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.metrics import alternation, cadence, rotation, totals
from honeyjar_env.metrics.counts import Counts

FAMILIES = (totals.family, rotation.family, alternation.family, cadence.family)
SCORES = {key: formula for family in FAMILIES for key, formula in family.scores.items()}
AGENT_SCORES = {key: formula for family in FAMILIES for key, formula in family.per_agent.items()}


class GameCounts(totals.GameCounts, rotation.GameCounts, alternation.GameCounts):
    """All of a game's counts, which are kept for the whole match and for its window."""


class AgentCounts(totals.AgentCounts, cadence.AgentCounts):
    """All of an agent's counts, which are kept for the whole match and for its window."""


class AgentNotes(alternation.AgentNotes):
    """An agent's working values. Checkpoints omit them, as they follow from the latest races."""


class RaceNotes(rotation.RaceNotes, alternation.RaceNotes):
    """All the fields that are kept for each of the latest races."""


def agent_columns(counts: Counts) -> dict[str, Floats]:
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
