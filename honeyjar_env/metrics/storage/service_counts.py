"""The service counts of several matches, and the packed form of their steps.

A packed step has a byte for each agent, with `WON` and `WANTED`. Its first byte also holds the
step's kind, and whether the turns end after it.
"""

import typing
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.metrics import service
from honeyjar_env.metrics.races import Indices
from honeyjar_env.metrics.service import WANTED, WON, MatchCounts, ServiceRules
from honeyjar_env.metrics.steps import IDLE, Codes, flags_to_codes
from honeyjar_env.metrics.storage.matches import MAX_BYTES

Packed = NDArray[np.uint8]  # (..., n)
Records = Any
TURNS_END = 4
KIND_SHIFT = 3
# The cost of an interpreted step for each agent and unit of capacity, as `maybe_compile` counts it.
_STEP_WORK = 20
GAME, AGENT, TURN = (
    np.dtype((np.record, list(typing.get_type_hints(counts).items())))
    for counts in (service.GameCounts, service.AgentCounts, service.TurnCounts)
)
_MAXIMA = ("longest_wait", "longest_turn")  # the other counts of several matches add up


def pack(won: Bools, wanted: Bools | None, kinds: Codes, turns_end: Bools | None = None) -> Packed:
    """Pack steps into one byte for each agent. Without `wanted`, all agents want the resource."""
    packed = np.empty(won.shape, np.uint8)
    packed[:] = flags_to_codes(won, WON) | (
        WANTED if wanted is None else flags_to_codes(won | wanted, WANTED)
    )
    packed[..., 0] |= kinds << KIND_SHIFT
    if turns_end is not None:
        packed[..., 0] |= flags_to_codes(turns_end, TURNS_END)
    return packed


def kinds_of(packed: Packed) -> Codes:
    """Return the kind of each packed step."""
    return packed[..., 0] >> np.uint8(KIND_SHIFT)


def work_of(flags: int, rules: ServiceRules) -> int:
    """Estimate the work of counting steps with so many flags, in the units of `maybe_compile`."""
    return _STEP_WORK * flags * rules.capacity  # each winner has a contest with every other agent


@dataclass(frozen=True)
class PackedSteps:
    """Consecutive packed steps of one match, with the total reward of each."""

    flags: Packed  # (steps, n)
    rewards: Floats  # (steps,); NaN where it is unknown

    @classmethod
    def without_rewards(cls, flags: Packed) -> "PackedSteps":
        return cls(flags, np.full(len(flags), np.nan))

    @classmethod
    def joined(cls, parts: Sequence["PackedSteps"]) -> "PackedSteps":
        flags = np.concatenate([part.flags for part in parts])
        return cls(flags, np.concatenate([part.rewards for part in parts]))

    def __len__(self) -> int:
        return len(self.flags)

    def __getitem__(self, chosen: slice | Bools) -> "PackedSteps":
        return PackedSteps(self.flags[chosen], self.rewards[chosen])


class ServiceCounts(NamedTuple):
    """The service counts of several matches, with one row for each."""

    games: Records  # (matches,)
    agents: Records  # (matches, n)
    starts: Ints  # (matches, n, starts_kept), which equal weights do not need
    turns: Records  # (matches, n) if repeats are merged, and else (matches, 0)
    latest: Packed  # (matches, window, n): a ring of the latest steps
    latest_rewards: Floats  # (matches, window)

    @classmethod
    def empty(cls, matches: int, rules: ServiceRules, window: int = 1) -> "ServiceCounts":
        n = len(rules.weights)
        starts_kept = rules.starts_kept if rules.starts_kept > 1 else 0
        per_agent = window + AGENT.itemsize + TURN.itemsize + 8 * starts_kept
        needed = matches * (n * per_agent + 8 * window)
        if needed > MAX_BYTES:
            raise InputError(
                f"With capacity, windows of {window:,} steps need {needed / 1e9:,.1f} GB of "
                f"memory, and the limit is {MAX_BYTES / 1e9:g} GB: lower window or the games"
                f"{', or make the weights less unequal' if 8 * starts_kept > window else ''}."
            )
        return cls(
            games=np.zeros(matches, GAME),
            agents=np.zeros((matches, n), AGENT),
            starts=np.zeros((matches, n, starts_kept), np.int64),
            turns=np.zeros((matches, n if rules.merge_repeats else 0), TURN),
            latest=np.zeros((matches, window, n), np.uint8),
            latest_rewards=np.zeros((matches, window)),
        )

    @classmethod
    def of_chunks(cls, chunks: Iterable[PackedSteps], rules: ServiceRules) -> "ServiceCounts":
        """Count the packed steps of one match."""
        counts = cls.empty(1, rules)
        for chunk in chunks:
            counts.add_to_row(0, chunk, rules)
        return counts

    def successor(self, cleared: Indices | None) -> "ServiceCounts":
        """Copy the counts for the next batch of steps, and reset the `cleared` rows.

        The copy shares the ring buffers, because writing the same steps again does no harm.
        """
        games, agents, starts, turns = copies = list(map(_copied, self[:4]))
        if cleared is not None:
            for counts in copies:
                counts[cleared] = 0
        return ServiceCounts(games, agents, starts, turns, self.latest, self.latest_rewards)

    def with_its_own_window(self) -> "ServiceCounts":
        """Return the same counts, with copies of the ring buffers."""
        return self._replace(latest=self.latest.copy(), latest_rewards=self.latest_rewards.copy())

    def of_row(self, row: int) -> "ServiceCounts":
        """Return a view of one match's counts."""
        parts: list[Any] = [part[row : row + 1] for part in self]
        return ServiceCounts(*parts)

    def add(self, steps: Packed, rewards: Floats, rows: Indices, rules: ServiceRules) -> None:
        """Count packed steps of the shape (steps, games, n), skipping those with no valid row."""
        count = maybe_compile(_count_steps, work_of(steps.size, rules))
        count(self, np.ascontiguousarray(steps), np.ascontiguousarray(rewards), rows, rules)

    def add_to_row(self, row: int, steps: PackedSteps, rules: ServiceRules) -> None:
        """Count the next steps of one match."""
        rows = np.full((len(steps), 1), row, np.uint32)
        self.add(steps.flags[:, None], steps.rewards[:, None], rows, rules)

    def absorb(self, other: "ServiceCounts") -> None:
        """Add the totals of another match. The result can be scored, but takes no more steps."""
        for part in ("games", "agents", "turns"):
            own = getattr(self, part)
            for name in own.dtype.names:
                combine = np.maximum if name in _MAXIMA else np.add
                own[name] = combine(own[name], getattr(other, part)[name])

    def window_of(self, row: int) -> PackedSteps:
        """Return the latest steps of one match."""
        steps = int(self.games["steps"][row])
        window = self.latest.shape[1]
        places = np.arange(max(steps - window, 0), steps) % window
        return PackedSteps(self.latest[row, places], self.latest_rewards[row, places])

    def recounted(self, rows: Indices, rules: ServiceRules) -> "ServiceCounts":
        """Count the windows of these matches afresh, as if there were no earlier steps."""
        recent = ServiceCounts.empty(len(rows), rules)
        steps = self.games["steps"][rows]
        flags = int(np.minimum(steps, self.latest.shape[1]).sum()) * len(rules.weights)
        count = maybe_compile(_count_windows, work_of(flags, rules))
        count(recent, self, rows, rules)
        return recent

    def values(self, keys: Iterable[str], rows: Indices | slice = slice(None)) -> list[Floats]:
        """Compute each key's score for each of the matches in `rows`."""
        games = self.games[rows]
        agents = self.agents[rows].T
        with np.errstate(divide="ignore", invalid="ignore"):
            return [service.FORMULAS[key](games, agents) for key in keys]


def _copied(counts: Any) -> Any:
    """Copy an array as bytes, because NumPy copies records field by field."""
    return counts.view(np.uint8).copy().view(counts.dtype) if counts.size else counts


def count_packed(counts: MatchCounts, step: Any, reward: float, rules: ServiceRules) -> None:
    """Add one packed step to the counts of a match."""
    if step[0] >> KIND_SHIFT >= IDLE:
        service.count_step(counts, step, reward, rules)
    if step[0] & TURNS_END:
        service.end_turns(counts.agents)


def _count_steps(
    counts: ServiceCounts, steps: Packed, rewards: Floats, rows: Indices, rules: ServiceRules
) -> None:
    """Count each game's steps in order, and keep them in its ring of the latest steps."""
    games, agents, starts, turns, latest, latest_rewards = counts
    for column in range(steps.shape[1]):
        for index in range(len(steps)):
            row = rows[index, column]
            if row >= len(games):
                continue
            match = MatchCounts(games[row], agents[row], starts[row], turns[row])
            step = steps[index, column]
            steps_before = match.game.steps
            count_packed(match, step, rewards[index, column], rules)
            place = (match.game.steps - 1) % latest.shape[1]
            if match.game.steps > steps_before:
                latest_rewards[row, place] = rewards[index, column]
                for seat in range(len(step)):
                    latest[row, place, seat] = step[seat]
            elif steps_before > 0:  # it is no step, but the turns may have ended with it
                latest[row, place, 0] |= step[0] & TURNS_END


def _count_windows(
    recent: ServiceCounts, whole: ServiceCounts, rows: Indices, rules: ServiceRules
) -> None:
    """Count the latest steps of some rows of `whole` into the empty rows of `recent`."""
    games, agents, starts, turns, _, _ = recent
    window = whole.latest.shape[1]
    for index in range(len(rows)):
        match = MatchCounts(games[index], agents[index], starts[index], turns[index])
        row = rows[index]
        steps = whole.games[row].steps
        for number in range(max(steps - window, 0), steps):
            place = number % window
            count_packed(match, whole.latest[row, place], whole.latest_rewards[row, place], rules)
