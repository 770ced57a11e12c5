"""The steps that a tracker receives: who won each step, and what ended with it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.metrics.races import Indices, Races

Codes = NDArray[np.uint8]

# The kinds of step. From RACE on, they count as races.
NO_STEP = 0  # the game did not move, but something may end
SKIPPED = 1  # `over` ruled it out
IDLE = 2  # nobody won
REPEAT = 3  # under merge_repeats, the turn before it goes on
RACE = 4
HANDOVER = 5  # under merge_repeats, a race that follows another turn with no gap

# What ends with a step. Each includes the turn, and from FINISHED on a new match starts.
NOTHING = 0
TURN = 1
FINISHED = 2  # the match was played to its end, and is reported from now on
DROPPED = 3  # the match was cut short
FORGOTTEN = 4  # the match was cut short, and the last finished one is dropped too


@dataclass(slots=True)
class StepRecord:
    """One step of one game, as a monitor reads it, a tracker buffers it and a log writes it."""

    kind: int
    winners: Sequence[int] = ()  # their seats
    rewards: Sequence[float] | None = None  # by seat
    end: int = NOTHING  # what ends with this step
    wanted: Sequence[int] | None = None  # the seats of those who wanted the resource; None for all
    total_reward: float | None = None  # if it is not the sum of `rewards`; NaN if it is unknown
    is_shared: bool = False  # the agents have no rewards of their own, so `rewards` marks the wins
    is_proposal: bool = False  # a proposal is included in the scores, but may still be replaced
    snapshot: Any = None  # our game's history after this step, for checkpoints
    amounts: Sequence[float] | None = None  # by seat; only those of the winners are read

    def reward_in_total(self) -> float:
        """Return the reward of all the agents together."""
        return sum(self.rewards or ()) if self.total_reward is None else self.total_reward


class StepBatch(NamedTuple):
    """Consecutive steps as arrays, of the shape (steps, games), or (steps,) for a single game.

    `won`, `rewards`, `wanted` and `amounts` have one more axis, for the agents. `won` may instead
    list the winners of every step, game after game, which costs nothing for those who did not win.
    """

    won: Bools | Races
    kinds: Codes
    ends: Codes
    rewards: Floats | None = None
    wanted: Bools | None = None  # by default everyone wants the resource
    totals: Floats | None = None  # the reward of all the agents together; by default unknown
    amounts: Floats | None = None

    @classmethod
    def of_records(
        cls, steps: Sequence[StepRecord], n_agents: int, has_service: bool = False
    ) -> "StepBatch":
        """Convert the steps of one game. Only the service scores need the askers and totals."""
        if len(steps) == 1:  # as when every step is scored or logged, so each call counts
            return cls._of_record(steps[0], n_agents, has_service)
        won = Races.of_lists([step.winners for step in steps])
        kinds = np.array([step.kind for step in steps], np.uint8)
        ends = np.array([step.end for step in steps], np.uint8)
        rewards = _table_of([step.rewards for step in steps], n_agents)
        wanted = totals = amounts = None
        if has_service:
            amounts = _table_of([step.amounts for step in steps], n_agents)
            totals = np.array([step.reward_in_total() for step in steps], np.float64)
            if any(step.wanted is not None for step in steps):
                everyone = range(n_agents)
                askers = [everyone if step.wanted is None else step.wanted for step in steps]
                wanted = Races.of_lists(askers).table(n_agents)
        return cls(won, kinds, ends, rewards, wanted, totals, amounts)

    @classmethod
    def _of_record(cls, step: StepRecord, n_agents: int, has_service: bool) -> "StepBatch":
        numbers = np.array([len(step.winners), *step.winners], np.uint32)
        won = tuple.__new__(Races, (numbers[:1], numbers[1:]))  # twice as fast as its constructor
        rewards = np.array([step.rewards], np.float64) if step.rewards else None
        wanted = totals = None
        if has_service:
            totals = np.array([step.reward_in_total()], np.float64)
            if step.wanted is not None:
                wanted = np.zeros((1, n_agents), bool)
                wanted.put(step.wanted, True)
        amounts = np.array([step.amounts], np.float64) if step.amounts else None
        fields = won, _ONE_CODE[step.kind], _ONE_CODE[step.end], rewards, wanted, totals, amounts
        return tuple.__new__(cls, fields)

    @classmethod
    def of_races(cls, races: Races, handovers: Indices | None = None) -> "StepBatch":
        """Return a step of one game for each race."""
        kinds = np.full(len(races.sizes), RACE, np.uint8)
        if handovers is not None:
            kinds[handovers > 0] = HANDOVER
        return cls(races, kinds, np.zeros_like(kinds))

    @classmethod
    def of_ends(cls, ends: Codes, n_agents: int) -> "StepBatch":
        """Return one step in which no game moves, but in which something may end in each."""
        nobody = np.zeros((1, len(ends), n_agents), bool)
        return cls(nobody, np.full((1, len(ends)), NO_STEP, np.uint8), ends[None])

    def between(self, start: int, stop: int) -> "StepBatch":
        """Return the steps from `start` to `stop`."""
        won, *others = self
        parts: list[Any] = [None if part is None else part[start:stop] for part in others]
        won = won.between(start, stop) if isinstance(won, Races) else won[start:stop]
        return StepBatch(won, *parts)

    def winners(self) -> Races:
        """List the winners of every step, game after game."""
        if isinstance(self.won, Races):
            return self.won
        won = self.won if self.won.ndim == 3 else self.won[:, None]
        sizes = np.empty(self.kinds.size, np.uint32)
        agents = np.empty(np.count_nonzero(won) + 1, np.uint32)
        kinds = self.kinds.reshape(won.shape[:2])
        arrivals = maybe_compile(_list_winners, won.size)(won, kinds, sizes, agents)
        return Races(sizes, agents[:arrivals])

    def table(self, n_agents: int) -> Bools:
        """Return `won` as an array of booleans."""
        if not isinstance(self.won, Races):
            return self.won
        by_game = self.won.table(n_agents).reshape(*self.kinds.T.shape, n_agents)
        return by_game.swapaxes(0, -2)

    def races(self) -> Races:
        """Return the steps of one game that are races."""
        is_race = self.kinds >= RACE
        winners = self.winners()
        return winners if is_race.all() else winners.picked(np.flatnonzero(is_race))

    def handovers(self) -> Indices:
        """Return 1 for each race of one game that is a handover, and 0 for each other race."""
        return np.asarray(self.kinds[self.kinds >= RACE] == HANDOVER, np.uint32)

    def records(self, chosen: Bools | None = None) -> dict[int, list[StepRecord]]:
        """Convert the chosen steps to records for the logs, and group them by game."""
        steps = len(self.kinds)
        listed = np.arange(self.kinds.size) if chosen is None else np.flatnonzero(chosen.T)
        games, numbers = np.divmod(listed, max(steps, 1))
        places = (numbers, games) if self.kinds.ndim == 2 else numbers
        winners = self.winners().picked(listed).lists()
        askers: Iterable[Sequence[int] | None] = repeat(None)
        if self.wanted is not None:
            askers = _listed_unless_all(self.wanted[places])
        totals = repeat(math.nan) if self.totals is None else self.totals[places].tolist()
        kinds = self.kinds[places].tolist()
        ends = self.ends[places].tolist()
        records = list(map(StepRecord, kinds, winners, repeat(None), ends, askers, totals))
        if self.amounts is not None:
            for record, amounts in zip(records, self.amounts[places].tolist(), strict=True):
                record.amounts = amounts
        by_game: dict[int, list[StepRecord]] = defaultdict(list)
        for game, record in zip(games.tolist(), records, strict=True):
            by_game[game].append(record)
        return by_game


_ONE_CODE = [np.array([code], np.uint8) for code in range(HANDOVER + 1)]


def _table_of(rows: list[Sequence[float] | None], n_agents: int) -> Floats | None:
    """Stack rows of numbers by seat, with zeros for a missing row, or return None if all are."""
    if not any(rows):
        return None
    nothing = [0.0] * n_agents
    values = chain.from_iterable([row or nothing for row in rows])
    return np.fromiter(values, np.float64).reshape(len(rows), n_agents)


def _listed_unless_all(flags: Bools) -> list[Sequence[int] | None]:
    """List the marked seats of each row, or give None for a row in which all are marked."""
    is_partial = any_per_row(~flags)
    listed = iter(Races.of_table(flags[is_partial]).lists())
    return [next(listed) if partial else None for partial in is_partial.tolist()]


def _list_winners(won: Bools, kinds: Codes, sizes: Indices, agents: Indices) -> int:
    """Fill `sizes` and `agents`, and return the number of winners."""
    steps, games, n = won.shape
    arrivals = 0
    for game in range(games):
        for step in range(steps):
            before = arrivals
            if kinds[step, game] >= REPEAT:
                for seat in range(n):
                    # Kept only if it won, so there is no branch to mispredict.
                    agents[np.uint64(arrivals)] = seat
                    arrivals += won[step, game, seat]
            sizes[np.uint64(game * steps + step)] = arrivals - before
    return arrivals


def flags_to_codes(flags: Bools, code: int) -> Codes:
    """Return an array with `code` where a flag is set, and 0 elsewhere."""
    return flags.view(np.uint8) * np.uint8(code)  # several times quicker than `where`


def any_per_row(flags: Bools) -> Bools:
    """Return `flags.any(axis=-1)`, faster than NumPy does when the last axis is short."""
    if flags.shape[-1] > 16 or flags.size < 1000:
        return np.asarray(flags.any(axis=-1))
    found = flags[..., 0].copy()
    for seat in range(1, flags.shape[-1]):
        found |= flags[..., seat]
    return found
