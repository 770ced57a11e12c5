"""The service counts of several matches, and the packed form of their steps.

A packed step has a byte for each agent, with `WON` and `WANTED`. Its first byte also holds the
step's kind, and whether the turns end after it.
"""

import typing
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, InputError
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.metrics import service
from honeyjar_env.metrics.races import Indices
from honeyjar_env.metrics.service import WANTED, WON
from honeyjar_env.metrics.steps import IDLE, Codes, coded
from honeyjar_env.metrics.storage.matches import MAX_BYTES

Packed = NDArray[np.uint8]  # (..., n)
Records = Any
TURNS_END = 4
KIND_SHIFT = 3
_STEP_WORK = 20  # for each agent in an interpreted step, in the units of `maybe_compile`
GAME, AGENT = (
    np.dtype((np.record, list(typing.get_type_hints(counts).items())))
    for counts in (service.GameCounts, service.AgentCounts)
)


def pack(won: Bools, wanted: Bools | None, kinds: Codes, turns_end: Bools | None = None) -> Packed:
    """Pack steps into one byte for each agent. Without `wanted`, all agents want the resource."""
    packed = np.empty(won.shape, np.uint8)
    packed[:] = coded(won, WON) | (WANTED if wanted is None else coded(won | wanted, WANTED))
    packed[..., 0] |= kinds << KIND_SHIFT
    if turns_end is not None:
        packed[..., 0] |= coded(turns_end, TURNS_END)
    return packed


def kinds_of(packed: Packed) -> Codes:
    """Return the kind of each packed step."""
    return packed[..., 0] >> np.uint8(KIND_SHIFT)


class ServiceRules(NamedTuple):
    """The options on which the service counts depend."""

    capacity: int
    weights: Floats
    merge_repeats: bool


class ServiceCounts(NamedTuple):
    """The service counts of several matches, with one row for each."""

    games: Records  # (matches,)
    agents: Records  # (matches, n)
    latest: Packed  # (matches, window, n): a ring of the latest steps

    @classmethod
    def empty(cls, matches: int, n_agents: int, window: int = 1) -> "ServiceCounts":
        needed = matches * n_agents * (window + AGENT.itemsize)
        if needed > MAX_BYTES:
            raise InputError(
                f"With capacity, windows of {window:,} steps need {needed / 1e9:,.1f} GB of "
                f"memory, and the limit is {MAX_BYTES / 1e9:g} GB: lower window or the games."
            )
        latest = np.zeros((matches, window, n_agents), np.uint8)
        return cls(np.zeros(matches, GAME), np.zeros((matches, n_agents), AGENT), latest)

    @classmethod
    def of_chunks(cls, chunks: Iterable[Packed], rules: ServiceRules) -> "ServiceCounts":
        """Count the packed steps of one match."""
        counts = cls.empty(1, len(rules.weights))
        for chunk in chunks:
            counts.add(chunk[:, None], np.zeros((len(chunk), 1), np.uint32), rules)
        return counts

    def successor(self, cleared: Indices | None) -> "ServiceCounts":
        """Copy the counts for the next batch of steps, and reset the `cleared` rows.

        The copy shares the ring buffer, because writing the same steps into it again does no harm.
        """
        games = self.games.view(np.uint8).copy().view(GAME)  # NumPy copies records field by field
        agents = self.agents.view(np.uint8).copy().view(AGENT)
        if cleared is not None:
            games[cleared] = 0
            agents[cleared] = 0
        return ServiceCounts(games, agents, self.latest)

    def add(self, steps: Packed, rows: Indices, rules: ServiceRules) -> None:
        """Count packed steps of the shape (steps, games, n), skipping those with no valid row."""
        count = maybe_compile(_count_steps, _STEP_WORK * steps.size)
        count(*self, np.ascontiguousarray(steps), rows, *rules)

    def window_of(self, row: int) -> Packed:
        """Return the latest packed steps of one match, with the shape (steps, n)."""
        steps = int(self.games["steps"][row])
        numbers = np.arange(max(steps - self.latest.shape[1], 0), steps)
        return np.asarray(self.latest[row].take(numbers, axis=0, mode="wrap"))

    def recounted(self, rows: Indices, rules: ServiceRules) -> "ServiceCounts":
        """Count the windows of these matches afresh, as if there were no earlier steps."""
        recent = ServiceCounts.empty(len(rows), len(rules.weights))
        steps = self.games["steps"][rows]
        work = _STEP_WORK * int(np.minimum(steps, self.latest.shape[1]).sum()) * len(rules.weights)
        count = maybe_compile(_count_windows, work)
        count(recent.games, recent.agents, self.latest, rows, steps, *rules)
        return recent

    def values(self, keys: Iterable[str], rows: Indices | slice = slice(None)) -> list[Floats]:
        """Compute each key's score for each of the matches in `rows`."""
        games = self.games[rows]
        agents = self.agents[rows].T
        with np.errstate(divide="ignore", invalid="ignore"):
            return [service.SCORES[key](games, agents) for key in keys]


def count_packed(
    game: Records, agents: Records, step: Any, capacity: int, weights: Floats, merge_repeats: bool
) -> None:
    """Add one packed step to the counts of a game and its agents."""
    if step[0] >> KIND_SHIFT >= IDLE:
        service.count_step(game, agents, step, capacity, weights, merge_repeats)
    if step[0] & TURNS_END:
        service.end_turns(agents)


def _count_steps(
    games: Records,
    agents: Records,
    latest: Packed,
    steps: Packed,
    rows: Indices,
    capacity: int,
    weights: Floats,
    merge_repeats: bool,
) -> None:
    for column in range(steps.shape[1]):
        for index in range(len(steps)):
            row = rows[index, column]
            if row >= len(games):
                continue
            game = games[row]
            step = steps[index, column]
            before = game.steps
            count_packed(game, agents[row], step, capacity, weights, merge_repeats)
            newest = latest[row, (game.steps - 1) % latest.shape[1]]
            if game.steps > before:
                for seat in range(len(step)):
                    newest[seat] = step[seat]
            elif game.steps > 0:
                newest[0] |= step[0] & TURNS_END


def _count_windows(
    games: Records,
    agents: Records,
    latest: Packed,
    rows: Indices,
    steps: NDArray[np.int64],
    capacity: int,
    weights: Floats,
    merge_repeats: bool,
) -> None:
    window = latest.shape[1]
    for match in range(len(rows)):
        for number in range(max(steps[match] - window, 0), steps[match]):
            step = latest[rows[match], number % window]
            count_packed(games[match], agents[match], step, capacity, weights, merge_repeats)
