"""`FairnessTracker`: scores that follow one game as it is played."""

import math
import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Bools, Weights, by_label, check_bool, check_int
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.base.files import PathLike
from honeyjar_env.metrics.outcomes import Race, as_mask, flagged_agents, members
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import MAX_AGENTS, Scorer
from honeyjar_env.metrics.steps import (
    FORGOTTEN,
    NO_STEP,
    NOTHING,
    RACE,
    SKIPPED,
    StepBatch,
    StepRecord,
)
from honeyjar_env.tracking.arrays import checked_amount
from honeyjar_env.tracking.tracker import (
    DEFAULT_WINDOW,
    OWN_LOOP,
    StepSource,
    Tracker,
    expect_capacity,
)

_BATCH = 8192  # numbers in the pending steps: counting in bulk costs far less than one by one
_FEWEST_PENDING = 16  # steps, however many agents there are
Rewards = Sequence[float] | Mapping[Any, float] | np.ndarray[Any, Any]


class FairnessTracker(Tracker):
    """A tracker that takes one game's races one at a time, and gives `score`'s results at any time.

    An update costs O(arrivals), and a query O(n) whatever the window is. Memory follows n and
    `window`, not the run. Any thread may query it.

    Args:
        n_agents: how many play.
        window: how many races `recent()` covers; up to ten million. By default 1,000, or 10 n if
            that is more.
        payoff: as in `score`.
        weights: as in `score`.
        alpha: as in `score`.
        beta: as in `score`.
        agents: a name for each agent. Seats from 0 work too, unless the names are numbers.
        history: as in `VectorFairnessTracker`.
        merge_repeats: as in `VectorFairnessTracker`.
        log_to: as in `TemporalFairnessMonitor`.
        resume: as in `TemporalFairnessMonitor`.
        capacity: as in `VectorFairnessTracker`.

    Raises:
        InputError: if an option is out of range.

    Examples:
        >>> tracker = FairnessTracker(n_agents=2, window=4)
        >>> for race in [0, 0, (0, 1), None, 0, 1, 0, 1]:
        ...     tracker.update(race)
        >>> tracker.scores().races, tracker.recent().cadence
        (8, 1.0)
    """

    _game = 0

    def __init__(
        self,
        n_agents: int = 3,
        window: int = DEFAULT_WINDOW,
        payoff: str = "ilf",
        weights: Weights = None,
        alpha: float = 1.0,
        beta: float = 1.0,
        *,
        agents: Sequence[Hashable] | None = None,
        history: str = "match",
        merge_repeats: bool = False,
        log_to: PathLike | None = None,
        resume: bool | int = False,
        capacity: int | None = None,
        _source: StepSource = OWN_LOOP,
    ) -> None:
        n_agents = check_int("n_agents", n_agents, 2, MAX_AGENTS)
        self._seats = {name: seat for seat, name in enumerate(() if agents is None else agents)}
        self._numbered = any(isinstance(name, numbers.Number) for name in self._seats)
        if agents is not None and not len(self._seats) == len(agents) == n_agents:
            raise InputError(f"agents must be {n_agents} different names; got {listing(agents)}.")
        scorer = Scorer(list(self._seats) or range(n_agents), payoff, weights, alpha, beta)
        self._most_pending = max(_BATCH // (1 + n_agents), _FEWEST_PENDING)
        self._lists_of_seats: set[str] = set()  # the sources whose integers are known to be seats
        super().__init__(
            scorer, 1, window, history, merge_repeats, log_to, resume, capacity, _source
        )

    @property
    def races(self) -> int:
        """The number of races in the reported match."""
        return self.races_of(0)

    def update(
        self,
        arrivals: Race | Bools,
        done: bool = False,
        rewards: Rewards | None = None,
        over: bool = True,
        wanted: Race | Bools = None,
        amounts: Rewards | None = None,
    ) -> None:
        """Add a step, which is a race unless `over` says otherwise.

        Args:
            arrivals: an agent, a collection of agents, None if nobody arrived, or a boolean for
                each agent. Integers are always seats. Write a tie of the only two agents as
                `(0, 1)`, since a list of 0 and 1 may be meant as a mask.
            done: whether this step is the last of an episode.
            rewards: each agent's reward, in seat order or by name. `equality` reads them.
            over: whether a race ended in this step.
            wanted: who wanted the resource, in the forms of `arrivals`; by default everyone. A
                winner always did. It needs `capacity`.
            amounts: how much each agent received, in the forms of `rewards`. Only those of agents
                who are served count. Give them with every step or with none. They need `capacity`.

        Raises:
            InputError: if an agent is unknown or named twice, or an amount is negative. Nothing
                changes then.
        """
        if self.n_agents == 2:
            self.check_pair(arrivals, "arrivals")
            self.check_pair(wanted, "wanted")
        seats = self.seats_of(arrivals)
        paid = None if rewards is None else self._rewards_of(rewards)
        done = check_bool("done", done)
        over = check_bool("over", over)
        step = self.step_of(RACE if over else SKIPPED, seats, paid, done)
        if paid is None:
            step.total_reward = math.nan
        if wanted is not None:
            expect_capacity(self.capacity, "wanted")
            step.wanted = self.seats_of(wanted)
        if amounts is not None:
            step.amounts = self.amounts_of(by_label(amounts), self._seat)
        if not self.pauses:
            self._expect(paid is not None, amounts is not None)
            self.has_demand |= wanted is not None
            self.add([step])

    def clear(self) -> None:
        """Forget every race."""
        with self.lock.held:  # unlike a step, this counts in a pause too
            self._batch.pending.append(
                StepRecord(NO_STEP, end=FORGOTTEN, snapshot=self._snapshot())
            )
            self.changes += 1
        self.flush()

    def recent_races(self) -> Races:
        """Return the races in the window."""
        return Races.joined(self.window_of(0).chunks())

    # What monitors call.

    def check_pair(self, agents: Any, source: str) -> None:
        """Refuse a list of 0 and 1 among two agents, which reads both as a mask and as a tie.

        `[0, 1]` is a tie if those are the agents' own ids, or if its source has shown that it lists
        seats, by giving booleans or a list of another length.
        """
        items = agents.tolist() if hasattr(agents, "tolist") else agents
        if not isinstance(items, list):
            return
        if len(items) != 2 or as_mask(items):
            self._lists_of_seats.add(source)
            return
        lists_seats = self._numbered or source in self._lists_of_seats
        if items == [1, 0] or (items == [0, 1] and not lists_seats):
            raise InputError(
                f"{source} gives {items}, which reads both as a mask and as the two agents. "
                "Give booleans for a mask, such as [True, False], or the tuple (0, 1) for both."
            )

    def seats_of(self, arrivals: Race | Bools) -> list[int]:
        """Validate a race's arrivals, and return their seats."""
        arrivals = flagged_agents(arrivals)
        if (mask := as_mask(arrivals)) is not None:
            if len(mask) != self.n_agents:
                raise InputError(
                    f"A mask needs a boolean for each of {self.n_agents} agents: {mask}."
                )
            return [seat for seat, arrived in enumerate(mask) if arrived]
        seats = [self._seat(agent) for agent in members(arrivals, self._seats)]
        if len(set(seats)) < len(seats):
            raise InputError(f"The race {arrivals!r} names an agent twice: name each once.")
        return seats

    def _rewards_of(self, rewards: Rewards) -> list[float]:
        """Validate rewards and return them in seat order, with 0 for any that are omitted."""
        rewards = by_label(rewards)
        try:
            if isinstance(rewards, Mapping):
                by_seat = [0.0] * self.n_agents
                for agent, reward in rewards.items():
                    by_seat[self._seat(agent)] = float(reward)
            else:
                by_seat = [float(reward) for reward in rewards]
        except InputError:
            raise
        except (TypeError, ValueError):
            by_seat = []
        if len(by_seat) != self.n_agents or not all(map(math.isfinite, by_seat)):
            raise InputError(f"rewards must be {self.n_agents} finite numbers; got {rewards!r}.")
        return by_seat

    def amounts_of(self, amounts: Any, seat_of: Callable[[Hashable], int | None]) -> list[float]:
        """Validate amounts, and return them in seat order without those of unscored agents."""
        if isinstance(amounts, Mapping):
            by_seat = {seat_of(agent): amount for agent, amount in amounts.items()}
            listed: Any = [by_seat.get(seat, 0.0) for seat in range(self.n_agents)]
        else:
            listed = amounts.tolist() if hasattr(amounts, "tolist") else amounts
        if not isinstance(listed, list | tuple) or len(listed) != self.n_agents:
            raise InputError(
                f"amounts must be a dict by agent, or a list of {self.n_agents} numbers; got "
                f"{amounts!r:.80}. Give them in every step, with 0 for an agent that received "
                "nothing."
            )
        return list(map(checked_amount, listed, self.scorer.agents))

    def step_of(
        self, kind: int, seats: Sequence[int], rewards: Sequence[float] | None, done: bool
    ) -> StepRecord:
        """Build a step, which ends the episode if `done` is true."""
        winners = seats if kind == RACE else ()
        end = self.episode_end if done else NOTHING
        return StepRecord(kind, winners, rewards, end)

    def add(self, steps: list[StepRecord], snapshot: Any = None, replaces: bool = False) -> None:
        """Add validated steps: all of them or, if this is interrupted, none.

        They are counted once there are many, or at once if a log waits for them.
        """
        if self.pauses and not replaces:
            steps = [StepRecord(NO_STEP, end=int(self.paused_ends[step.end])) for step in steps]
        last = steps[-1]
        last.snapshot = snapshot
        with self.lock.held:
            # A signal handler may replace the batch, so it is looked up and changed in one go.
            if replaces:
                self._batch.pending[-1] = last
            else:
                self._batch.pending.extend(steps)
            self.changes += 1
            if last.kind < RACE and last.end == NOTHING and len(steps) == 1:
                self.idle_changes += 1
            is_due = self.logs or len(self._batch.pending) > self._most_pending
            if is_due and not last.is_proposal:
                if self.logs and self.logs.is_failing:
                    self._write_when_due(self.logs)
                else:
                    self._read(Tracker._write_rows)

    def propose(self, step: StepRecord) -> None:
        """Add an episode's last step provisionally, in place of any earlier proposal."""
        if not self.pauses:
            step.is_proposal = True
            self.add([step], replaces=self._has_proposal())

    def confirm(self) -> None:
        """Make the proposed step final."""
        if self._has_proposal():
            self.add([replace(self._batch.pending[-1], is_proposal=False)], replaces=True)

    def cut_episode(self) -> None:
        """Record that the env was reset, whether or not its episode had ended."""
        if self._episodic or self.merge_repeats:
            self.add([StepRecord(NO_STEP, end=self._episode_cut)])

    def _has_proposal(self) -> bool:
        pending = self._batch.pending
        return len(pending) > 0 and pending[-1].is_proposal

    def _take_pending(self) -> tuple[StepBatch, Any, Sequence[StepRecord]]:
        pending = self._batch.pending
        steps = StepBatch.of_records(pending, self.n_agents, self.capacity is not None)
        return steps, pending[-1].snapshot, pending if self.logs else ()

    def _seat(self, agent: Hashable) -> int:
        if agent in self._seats:
            return self._seats[agent]
        if self._numbered:  # where names are numbers, another number is no seat
            raise InputError(f"Unknown agent {agent!r}: the agents are {listing(self._seats)}.")
        if isinstance(agent, int | numbers.Integral) and 0 <= int(agent) < self.n_agents:
            return int(agent)
        names = f" or one of {listing(self._seats)}" if self._seats else ""
        raise InputError(
            f"Unknown agent {agent!r}: expected a seat from 0 to {self.n_agents - 1}{names}."
        )
