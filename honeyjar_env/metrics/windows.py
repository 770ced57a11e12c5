"""How long a window must be for a score to mean something."""

import math
from collections.abc import Iterable

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.errors import listing, warn_user
from honeyjar_env.metrics import alternation, cadence, rotation
from honeyjar_env.metrics.scores import RECENT

_RP_CYCLES = 10  # in so many, perfect turn-taking has an RP of 0.95
_CADENCE_CYCLES = 2  # so that every agent can win twice


def shortest_window(key: str, shares: Floats) -> int:
    """Return the fewest races that a window needs for the score `key` to be meaningful."""
    cycle: int = math.ceil(cadence.exact_cycles(shares).max())
    if key in alternation.family.scores:
        return len(shares)
    if key in cadence.family.scores:
        return _CADENCE_CYCLES * cycle
    if key in rotation.family.scores:
        return _RP_CYCLES * cycle
    return 1


def warn_if_too_short(window: int, keys: Iterable[str], shares: Floats) -> None:
    """Warn if the window is too short for any of the `recent_` scores in `keys`."""
    recent = (key for key in keys if key.startswith(RECENT))
    needs = {key: shortest_window(key.removeprefix(RECENT), shares) for key in recent}
    too_short = [key for key, races in needs.items() if races > window]
    if too_short:
        warn_user(
            f"A window of {window:,} races is too short for {listing(too_short)} among "
            f"{len(shares):,} agents, who could take perfect turns without it showing: pass "
            f"window={max(needs.values())} or more.",
        )
