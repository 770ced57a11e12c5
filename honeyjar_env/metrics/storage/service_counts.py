"""The service counts of several matches, and the packed form of their steps.

A packed step has a byte for each agent, with `WON` and `WANTED`. Its first byte also holds the
step's kind, and whether the turns end after it.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.metrics import service
from honeyjar_env.metrics.races import Indices
from honeyjar_env.metrics.scores import ServiceScores
from honeyjar_env.metrics.service import WANTED, WON, MatchCounts, ServiceRules
from honeyjar_env.metrics.steps import IDLE, NOTHING, TURN, StepBatch, flags_to_codes
from honeyjar_env.metrics.storage.records import MAX_BYTES, Records, plain_record

Packed = NDArray[np.uint8]  # (..., n)
TURNS_END = 4
KIND_SHIFT = 3
# The cost of an interpreted step for each agent and unit of capacity, as `maybe_compile` counts it.
_STEP_WORK = 20
_GAME = plain_record(service.GameCounts)
_AGENT = plain_record(service.AgentCounts)
_TURN = plain_record(service.TurnCounts)
_AMOUNT = plain_record(service.AmountCounts)
_NO_GAME = np.zeros(1, _GAME)
_NO_AGENT = np.zeros(1, _AGENT)
_NO_TURN = np.zeros(1, _TURN)
_NO_AMOUNT = np.zeros(1, _AMOUNT)
_MAXIMA = ("longest_wait", "longest_turn")  # the other counts of several matches add up


def pack(steps: StepBatch, n_agents: int) -> Packed:
    """Pack the steps of one game into one byte for each agent."""
    won = steps.table(n_agents)
    wanted = WANTED if steps.wanted is None else flags_to_codes(won | steps.wanted, WANTED)
    packed = np.asarray(flags_to_codes(won, WON) | wanted, np.uint8)
    packed[:, 0] |= steps.kinds << KIND_SHIFT | flags_to_codes(steps.ends > NOTHING, TURNS_END)
    return packed


def unpack(packed: Packed, totals: Floats | None) -> StepBatch:
    """Convert packed steps and their total rewards back to a batch."""
    kinds = packed[:, 0] >> np.uint8(KIND_SHIFT)
    ends = flags_to_codes(packed[:, 0] & TURNS_END > 0, TURN)
    return StepBatch(packed & WON > 0, kinds, ends, None, packed & WANTED > 0, totals)


def amounts_in(steps: StepBatch) -> Floats:
    """Return the amounts of one game's steps, in an array that has no rows if there are none."""
    return np.zeros((0, 0)) if steps.amounts is None else np.ascontiguousarray(steps.amounts)


def work_of(flags: int, rules: ServiceRules) -> int:
    """Estimate the work of counting steps with so many flags, in the units of `maybe_compile`."""
    return _STEP_WORK * flags * rules.capacity  # each winner has a contest with every other agent


class ServiceCounts(NamedTuple):
    """The service counts of several matches, with one row for each."""

    games: Records  # (matches,)
    agents: Records  # (matches, n)
    starts: Ints  # (matches, n, starts_kept), which equal weights do not need
    turns: Records  # (matches, n) if repeats are merged, and else (matches, 0)
    latest: Packed  # (matches, window, n): a ring of the latest steps
    latest_rewards: Floats  # (matches, window)
    amounts: Records  # (matches, n) if there are amounts, and else (matches, 0)
    latest_amounts: Floats  # (matches, window, n), or likewise empty

    @classmethod
    def empty(cls, matches: int, rules: ServiceRules, window: int = 1) -> "ServiceCounts":
        n = len(rules.weights)
        starts_kept = rules.starts_kept if rules.starts_kept > 1 else 0
        per_agent = window + _AGENT.itemsize + _TURN.itemsize + 8 * starts_kept
        with_amounts = n if rules.has_amounts else 0
        needed = matches * (n * per_agent + 8 * window * (1 + with_amounts))
        if needed > MAX_BYTES:
            raise InputError(
                f"With capacity, windows of {window:,} steps need {needed / 1e9:,.1f} GB of "
                f"memory, and the limit is {MAX_BYTES / 1e9:g} GB: lower window or the games"
                f"{', or make the weights less unequal' if 8 * starts_kept > window else ''}."
            )
        return cls(
            games=np.zeros(matches, _GAME),
            agents=np.zeros((matches, n), _AGENT),
            starts=np.zeros((matches, n, starts_kept), np.int64),
            turns=np.zeros((matches, n if rules.merge_repeats else 0), _TURN),
            latest=np.zeros((matches, window, n), np.uint8),
            latest_rewards=np.zeros((matches, window)),
            amounts=np.zeros((matches, with_amounts), _AMOUNT),
            latest_amounts=np.zeros((matches, window, with_amounts)),
        )

    @classmethod
    def of_chunks(cls, chunks: Iterable[StepBatch], rules: ServiceRules) -> "ServiceCounts":
        """Count the steps of one finished match."""
        counts = cls.empty(1, rules)
        for steps in chunks:
            packed = pack(steps, len(rules.weights))
            totals = np.full(len(packed), np.nan) if steps.totals is None else steps.totals
            count = maybe_compile(_count_all, work_of(packed.size, rules))
            count(counts, packed, np.ascontiguousarray(totals), amounts_in(steps), rules)
        return counts

    def of_row(self, row: int) -> "ServiceCounts":
        """Return a view of one match's counts."""
        parts: list[Any] = [part[row : row + 1] for part in self]
        return ServiceCounts(*parts)

    def absorb(self, other: "ServiceCounts") -> None:
        """Add the totals of another match. The result can be scored, but takes no more steps."""
        for part in ("games", "agents", "turns", "amounts"):
            own = getattr(self, part)
            for name in own.dtype.names:
                combine = np.maximum if name in _MAXIMA else np.add
                own[name] = combine(own[name], getattr(other, part)[name])

    def window_of(self, row: int) -> StepBatch:
        """Return the latest steps of one match."""
        steps = int(self.games["steps"][row])
        window = self.latest.shape[1]
        places = np.arange(max(steps - window, 0), steps) % window
        places = places[self.latest[row, places, 0] > 0]  # one loaded from a shorter one has gaps
        window_steps = unpack(self.latest[row, places], self.latest_rewards[row, places])
        if self.amounts.size:
            return window_steps._replace(amounts=self.latest_amounts[row, places])
        return window_steps

    def recounted(self, rows: Indices, rules: ServiceRules) -> "ServiceCounts":
        """Count the windows of these matches afresh, as if there were no earlier steps."""
        recent = ServiceCounts.empty(len(rows), rules)
        steps = self.games["steps"][rows]
        flags = int(np.minimum(steps, self.latest.shape[1]).sum()) * len(rules.weights)
        count = maybe_compile(_count_windows, work_of(flags, rules))
        count(tuple(recent), tuple(self), rows, tuple(rules))  # Numba takes plain tuples faster
        return recent

    @property
    def shares(self) -> Records:
        """What each agent received and was due: in amounts if there are any, and else in steps."""
        return self.amounts if self.amounts.size else self.agents

    def table(self, rows: Indices) -> Floats:
        """Compute the `ServiceValues` of each of these matches, as the rows of an array."""
        table = np.empty((len(rows), len(service.VALUE_KEYS)))
        score = maybe_compile(_score_rows, _STEP_WORK * len(rows) * self.agents.shape[1])
        score(self.games, self.agents, self.shares, rows, table)
        return table

    def scores(self, agents: Sequence[Hashable], row: int = 0) -> ServiceScores:
        """Compute the scores of the match in one row. `agents` names its agents."""
        values = self.table(np.array([row], np.uint32))[0].tolist()
        by_agent = self.agents[row]
        shares = self.shares[row]
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = {
                "fair_share": np.minimum(shares["served"] / shares["due"], 1.0),
                "delay": by_agent["waited"] / by_agent["requests"],
                "max_delay": by_agent["longest_wait"].copy(),
                **{name: by_agent[name].copy() for name in ("wanted", "served", "requests")},
                "received": shares["served"].copy(),
                "due": shares["due"].copy(),
            }
        return ServiceScores(dict(zip(service.VALUE_KEYS, values, strict=True)), agents, columns)


def count_packed(counts: MatchCounts, step: Any, reward: float, rules: ServiceRules) -> None:
    """Add one packed step to the counts of a match."""
    if step[0] >> KIND_SHIFT >= IDLE:
        service.count_step(counts, step, reward, rules)
    if step[0] & TURNS_END:
        service.end_turns(counts.agents)


def add_step(
    counts: ServiceCounts,
    row: int,
    rules: ServiceRules,
    winners: Indices,
    wanted: Bools,
    kind: Any,
    end: Any,
    reward: float,
) -> None:
    """Pack a step into a match's ring of the latest steps, and count it."""
    games, agents, starts, turns, latest, latest_rewards, _, _ = counts
    match = MatchCounts(games[row], agents[row], starts[row], turns[row])
    if kind >= IDLE:
        place = match.game.steps % latest.shape[1]
        step = latest[row, place]
        for seat in range(len(step)):
            step[seat] = WANTED * wanted[seat]
        for winner in winners:
            step[winner] = WON | WANTED
        step[0] |= kind << KIND_SHIFT
        latest_rewards[row, place] = reward
        service.count_step(match, step, reward, rules)
    if end > NOTHING and match.game.steps > 0:
        latest[row, (match.game.steps - 1) % latest.shape[1], 0] |= TURNS_END
        service.end_turns(match.agents)


def add_amounts(counts: ServiceCounts, row: int, rules: ServiceRules, given: Floats) -> None:
    """Keep and count the amounts of the step that a match has just had."""
    games, _, _, _, latest, _, amounts, latest_amounts = counts
    place = (games[row].steps - 1) % latest.shape[1]
    step = latest[row, place]
    for seat in range(len(step)):
        latest_amounts[row, place, seat] = given[seat] if step[seat] & WON else 0.0
    service.count_amounts(amounts[row], step, latest_amounts[row, place], rules)


def clear_service(counts: ServiceCounts, row: int) -> None:
    """Set the service counts of one match to zero."""
    games, agents, starts, turns, _, _, amounts, _ = counts
    games[row] = _NO_GAME[0]
    for seat in range(agents.shape[1]):
        agents[row, seat] = _NO_AGENT[0]
        for place in range(starts.shape[2]):
            starts[row, seat, place] = 0
    for seat in range(turns.shape[1]):
        turns[row, seat] = _NO_TURN[0]
    for seat in range(amounts.shape[1]):
        amounts[row, seat] = _NO_AMOUNT[0]


def _count_all(
    counts: ServiceCounts, steps: Packed, rewards: Floats, amounts: Floats, rules: ServiceRules
) -> None:
    match = MatchCounts(counts.games[0], counts.agents[0], counts.starts[0], counts.turns[0])
    for number in range(len(steps)):
        count_packed(match, steps[number], rewards[number], rules)
        if len(amounts) > 0:
            service.count_amounts(counts.amounts[0], steps[number], amounts[number], rules)


def _count_windows(recent: Any, counts: Any, rows: Indices, options: Any) -> None:
    """Count the latest steps of some rows of `counts` into the empty rows of `recent`."""
    games, agents, starts, turns, _, _, amounts, _ = recent
    whole = ServiceCounts(*counts)
    rules = ServiceRules(*options)
    window = whole.latest.shape[1]
    for index in range(len(rows)):
        match = MatchCounts(games[index], agents[index], starts[index], turns[index])
        row = rows[index]
        steps = whole.games[row].steps
        place = steps % window - 1 if steps > window else -1
        for _ in range(min(steps, window)):
            place = place + 1 if place + 1 < window else 0  # a remainder would be slower
            count_packed(match, whole.latest[row, place], whole.latest_rewards[row, place], rules)
            if rules.has_amounts:
                step = whole.latest[row, place]
                service.count_amounts(amounts[index], step, whole.latest_amounts[row, place], rules)


def _score_rows(
    games: Records, agents: Records, shares: Records, rows: Indices, table: Floats
) -> None:
    for index in range(len(rows)):
        row = rows[index]
        values = service.score_match(games[row], agents[row], shares[row])
        for place in range(len(values)):
            table[index, place] = values[place]
