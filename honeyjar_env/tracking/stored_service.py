"""The stored form of the service counts, which docs/formats.md describes."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from honeyjar_env.base.errors import warn_user
from honeyjar_env.metrics.service import ServiceRules
from honeyjar_env.metrics.storage.service_counts import PackedSteps, Records, ServiceCounts
from honeyjar_env.tracking.batch import Bookkeeping
from honeyjar_env.tracking.checkpoints import State

_REWARD = np.dtype("<f8")
SERVICE_GAME_KEYS = ("steps", "usable", "in_turn", "out_of_turn", "collisions", "reward")
SERVICE_AGENT_KEYS = (
    *("wanted", "served", "due", "requests", "waited", "longest_wait"),
    *("waiting_since", "last_turn", "is_holder"),
)
SERVICE_TURN_KEYS = ("turns", "due_turns", "draws", "steps", "squared_lengths", "longest_turn")


def add_service(games: Sequence[State], bookkeeping: Bookkeeping) -> None:
    """Add the service counts to the stored form of each game."""
    counts = bookkeeping.service
    assert counts
    assert bookkeeping.carried is not None
    for game, carried in zip(games, bookkeeping.carried.tolist(), strict=True):
        game["carried_reward"] = _none_if_unknown(carried)
    for row, match in _stored_matches(games, bookkeeping):
        totals = _by_name(counts.games[row], SERVICE_GAME_KEYS)
        window = counts.window_of(row)
        has_rewards = not np.isnan(window.rewards).all()
        match["service"] = {
            "counts": totals | {"reward": _none_if_unknown(totals["reward"])},
            "agent_counts": _by_name(counts.agents[row], SERVICE_AGENT_KEYS),
            "turn_counts": _by_name(counts.turns[row], SERVICE_TURN_KEYS),
            "starts": counts.starts[row].tolist(),
            "latest": window.flags.tobytes().hex(),
            "latest_rewards": window.rewards.astype(_REWARD).tobytes().hex() if has_rewards else "",
        }


def load_service(games: Sequence[State], bookkeeping: Bookkeeping, rules: ServiceRules) -> None:
    """Load the stored service counts into empty ones."""
    counts = bookkeeping.service
    assert counts
    assert bookkeeping.carried is not None
    bookkeeping.carried[:] = [game.get("carried_reward", 0.0) for game in games]  # None is NaN
    for row, match in _stored_matches(games, bookkeeping):
        state = match["service"]
        steps = latest_steps_in(state)
        if "starts" not in state:
            state = _upgraded(state, steps, rules)
        _restore(counts.games, row, state["counts"], SERVICE_GAME_KEYS)
        _restore(counts.agents, row, state["agent_counts"], SERVICE_AGENT_KEYS)
        _restore(counts.turns, row, state["turn_counts"], SERVICE_TURN_KEYS)
        counts.starts[row] = state["starts"]
        total = state["counts"]["steps"]
        places = np.arange(total - len(steps), total) % counts.latest.shape[1]
        counts.latest[row, places] = steps.flags
        counts.latest_rewards[row, places] = steps.rewards


def latest_steps_in(state: State) -> PackedSteps:
    """Return the steps in the window of a stored match's service counts."""
    n = len(state["agent_counts"]["served"])
    flags = np.frombuffer(bytes.fromhex(state["latest"]), np.uint8).reshape(-1, n).copy()
    if not state.get("latest_rewards"):
        return PackedSteps.without_rewards(flags)
    rewards = np.frombuffer(bytes.fromhex(state["latest_rewards"]), _REWARD)
    return PackedSteps(flags, rewards.astype(np.float64))


def _upgraded(state: State, steps: PackedSteps, rules: ServiceRules) -> State:
    """Complete the counts of a state of version 2, as far as the steps in its window allow."""
    window = ServiceCounts.of_chunks([steps], rules)
    earlier_steps = state["counts"]["steps"] - len(steps)
    totals = {**state["counts"], "reward": None if len(steps) else 0.0}
    if rules.starts_kept != 1:  # version 2 counted its contests as if the weights were equal
        totals |= {name: window.games[name].item() for name in ("in_turn", "out_of_turn")}
        if earlier_steps:
            warn_user(
                "This checkpoint counted in_turn without regard to the weights, so in_turn now "
                f"starts again from its last {len(steps):,} steps. Its log gives the whole value."
            )
    starts = np.where(window.starts[0] > 0, window.starts[0] + earlier_steps, 0)
    starts[:, :1] = np.array(state["agent_counts"]["last_turn"])[:, None]
    return {
        **state,
        "counts": totals,
        "starts": starts,
        "turn_counts": _by_name(window.turns[0], SERVICE_TURN_KEYS),
    }


def _stored_matches(
    games: Sequence[State], bookkeeping: Bookkeeping
) -> Iterator[tuple[int, State]]:
    """Yield the row and the stored form of each running and each finished match."""
    rows = zip(bookkeeping.running.tolist(), bookkeeping.reported.tolist(), strict=True)
    for game, (running, reported) in zip(games, rows, strict=True):
        yield running, game["running"]
        if reported != running:
            yield reported, game["finished"]


def _by_name(counts: Records, keys: Sequence[str]) -> State:
    return {name: counts[name].tolist() for name in keys}


def _restore(counts: Records, row: int, stored: State, keys: Sequence[str]) -> None:
    for name in keys:
        counts[name][row] = math.nan if stored[name] is None else stored[name]


def _none_if_unknown(reward: float) -> float | None:
    return reward if math.isfinite(reward) else None
