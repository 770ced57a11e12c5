"""The steps that a tracker receives: who won each step, and what ended with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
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
class GameStep:
    """One step of one game, which waits in a tracker until it is counted."""

    kind: int
    winners: Sequence[int] = ()  # their seats
    rewards: Sequence[float] | None = None  # by seat
    end: int = NOTHING  # what ends with this step
    wanted: Sequence[int] | None = None  # the seats of those who wanted the resource; None for all
    snapshot: Any = None  # our game's history after this step, for checkpoints
    is_proposal: bool = False  # a proposal is included in the scores, but may still be replaced
    number: int = 0  # its place among all steps, by which a log knows whether it has the step
    total_reward: float | None = None  # if it is not the sum of `rewards`; NaN if it is unknown

    def reward_in_total(self) -> float:
        """Return the reward of all the agents together."""
        return sum(self.rewards or ()) if self.total_reward is None else self.total_reward


class Steps(NamedTuple):
    """A batch of steps of all games. The arrays have the shape (steps, games) unless noted."""

    won: Bools | Races  # (steps, games, n); or just the races of one game, which cost no O(n)
    kinds: Codes
    ends: Codes | None = None
    rewards: Floats | None = None  # (steps, games, n)
    wanted: Bools | None = None  # (steps, games, n); by default everyone wants the resource
    total_rewards: Floats | None = None  # of all the agents together; by default unknown

    @classmethod
    def of_game(cls, steps: Sequence[GameStep], n_agents: int, as_array: bool) -> "Steps":
        """Convert one game's steps to a batch, with `won` as an array if `as_array` is true."""
        kinds = np.array([step.kind for step in steps], np.uint8)[:, None]
        ends = np.array([step.end for step in steps], np.uint8)[:, None]
        won: Bools | Races
        wanted = None
        if as_array:
            won = Races.of_lists([step.winners for step in steps]).table(n_agents)[:, None]
            if any(step.wanted is not None for step in steps):
                everyone = range(n_agents)
                askers = [everyone if step.wanted is None else step.wanted for step in steps]
                wanted = Races.of_lists(askers).table(n_agents)[:, None]
        else:
            won = Races.of_lists([step.winners for step in steps if step.kind >= RACE])
        rewards = None
        if any(step.rewards for step in steps):
            nothing = [0.0] * n_agents
            values = chain.from_iterable([step.rewards or nothing for step in steps])
            rewards = np.fromiter(values, np.float64).reshape(len(steps), 1, n_agents)
        return cls(won, kinds, ends if ends.any() else None, rewards, wanted)

    @classmethod
    def joined(cls, parts: Sequence["Steps"]) -> "Steps":
        """Concatenate batches whose `won` is an array."""
        won = [np.asarray(part.won) for part in parts]
        kinds = [part.kinds for part in parts]
        ends = [np.zeros_like(part.kinds) if part.ends is None else part.ends for part in parts]
        rewards = [
            np.zeros(flags.shape) if part.rewards is None else part.rewards
            for part, flags in zip(parts, won, strict=True)
        ]
        columns: list[Any] = [won, kinds, ends, rewards]
        return cls(*(np.concatenate(column) for column in columns))

    def between(self, start: int, stop: int) -> "Steps":
        """Return the steps from `start` to `stop`. `won` must be an array."""
        parts: list[Any] = [None if part is None else part[start:stop] for part in self]
        return Steps(*parts)

    def races(self, chosen: Bools) -> tuple[Races, Indices]:
        """Return the chosen steps as races, game by game, and their flat indices.

        If `won` is not an array, only steps that are races may be chosen.
        """
        if isinstance(self.won, Races):
            is_kept = chosen[self.kinds >= RACE]
            races = self.won if is_kept.all() else self.won.picked(np.flatnonzero(is_kept))
            return races, np.flatnonzero(chosen).astype(np.uint32)
        places, sizes = np.empty((2, np.count_nonzero(chosen)), np.uint32)
        agents = np.empty(np.count_nonzero(self.won) + 1, np.uint32)
        arrivals = maybe_compile(_list_races, self.won.size)(
            self.won, chosen, places, sizes, agents
        )
        return Races(sizes, agents[:arrivals]), places


def _list_races(won: Bools, chosen: Bools, places: Indices, sizes: Indices, agents: Indices) -> int:
    """Fill `places`, `sizes` and `agents`, and return the number of arrivals."""
    steps, games, n = won.shape
    race = 0
    arrivals = 0
    for game in range(games):
        for step in range(steps):
            if chosen[step, game]:
                before = arrivals
                for seat in range(n):
                    # Kept only if it won, so there is no branch to mispredict.
                    agents[np.uint64(arrivals)] = seat
                    arrivals += won[step, game, seat]
                places[race] = step * games + game
                sizes[race] = arrivals - before
                race += 1
    return arrivals


def merge_turns(steps: Steps, holders: Bools) -> tuple[Steps, Bools]:
    """Mark the steps that repeat or hand over a turn, and return them with the final holders.

    Args:
        steps: a batch whose `won` is an array.
        holders: (games, n), the agents who held the resource before these steps.
    """
    won = np.asarray(steps.won, bool)
    has_ended = np.zeros_like(steps.kinds, bool) if steps.ends is None else steps.ends > NOTHING
    holding = np.concatenate([holders[None], won & ~has_ended[..., None]])
    has_changed = (steps.kinds > NO_STEP) | has_ended
    if not has_changed.all():  # a game that did not move keeps its holders
        latest_change = np.maximum.accumulate(has_changed * np.arange(1, len(holding))[:, None])
        holding[1:] = holding[latest_change, np.arange(len(holders))]
    follows_a_turn = any_per_row(holding[:-1]) & any_per_row(won)
    is_repeat = follows_a_turn & ~any_per_row(won != holding[:-1])
    kinds = steps.kinds.copy()
    kinds[follows_a_turn] = HANDOVER
    kinds[is_repeat] = REPEAT
    return steps._replace(kinds=kinds), holding[-1].copy()


def carry_rewards(steps: Steps, carried: Floats) -> tuple[Steps, Floats]:
    """Move each skipped step's total reward to the next step that counts in the same match.

    Args:
        steps: a batch with `total_rewards`.
        carried: (games,), the rewards that were waiting for such a step before this batch.

    Returns:
        The steps, and the rewards that are still waiting after them.
    """
    totals = np.array(steps.total_rewards, np.float64)
    ends = np.zeros_like(steps.kinds) if steps.ends is None else steps.ends
    carried = carried.copy()
    maybe_compile(_carry_rewards, totals.size)(totals, steps.kinds, ends, carried)
    return steps._replace(total_rewards=totals), carried


def _carry_rewards(totals: Floats, kinds: Codes, ends: Codes, carried: Floats) -> None:
    for step in range(len(totals)):
        for game in range(len(carried)):
            totals[step, game] += carried[game]
            is_passed_on = passes_on_its_reward(kinds[step, game], ends[step, game])
            carried[game] = totals[step, game] if is_passed_on else 0.0


def passes_on_its_reward(kind: int, end: int) -> bool:
    """Return whether a step does not count, so that its reward belongs to a later step."""
    return kind < IDLE and end < FINISHED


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
