"""The counts of the matches of any number of games, in one set of arrays."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Floats, Ints
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.jit import compiled, worth_compiling
from honeyjar_env.metrics.cadence import ideal_cycles
from honeyjar_env.metrics.counts import Counts, grow_rings, ring_length
from honeyjar_env.metrics.keys import EQUALITY, group_by_prefix, score_values
from honeyjar_env.metrics.races import Chunk, Indices, Races
from honeyjar_env.metrics.service import ServiceRules
from honeyjar_env.metrics.steps import DROPPED, FORGOTTEN, StepBatch
from honeyjar_env.metrics.storage import headline, masks, records
from honeyjar_env.metrics.storage.count_steps import count_steps
from honeyjar_env.metrics.storage.records import MAX_BYTES, RECENT, WHOLE
from honeyjar_env.metrics.storage.service_counts import ServiceCounts, work_of
from honeyjar_env.metrics.totals import equality

_RACE_WORK = 50  # of an interpreted race, in the units of `worth_compiling`
_BYTES_PER_WORK = 10_000  # of the copies that the interpreter works on
_COUNTED = (
    *("games", "agents", "sizes", "latest", "entries", "batches"),
    *("running", "reported", "returns", "holders", "held", "carried", "service"),
)
_NO_REWARDS = np.zeros((0, 0))
_SPARE_ENTRIES = 256
_LONGEST_RECOUNTED = 4096
_MOST_RECOUNTS = 2000
_LIVE_READINGS = 200  # after this many queries, compiling the headline scores is worth it
SomeGames = Ints | slice
SomeRows = Ints | Indices | Sequence[int]


class ScoringRules(Protocol):
    """The part of a `Scorer` that counting and the formulas need."""

    n_agents: int
    shares: Floats
    payouts: Floats
    alpha: float
    beta: float


class Matches:
    """The counts of several games' matches, with one row for each match, and of their windows.

    The window slides: each race enters it, and later leaves. But compiling that takes a second, so
    a short window of one game is counted afresh at each reading, until it has been read often.
    """

    def __init__(
        self,
        rules: ScoringRules,
        n_games: int = 1,
        window: int = 0,
        is_episodic: bool = False,
        match_races: int = 0,
        merge_repeats: bool = False,
        service_rules: ServiceRules | None = None,
    ) -> None:
        n = rules.n_agents
        rows_per_game = 2 if is_episodic else 1
        rows = n_games * rows_per_game
        segments = 2 if window else 1
        race_type = records.race_type(records.note_integer(n, 0), records.note_integer(n, window))
        seat_type = records.narrowest(n)
        self.rules = rules
        self.window = window
        self.match_races = match_races
        self._has_ends = is_episodic  # of matches; until there is one, compiling is quicker
        self.kept = max(window, n)  # races: the window's, and those of the newest span
        # With either of these, a recount of the window would have to be compiled anew.
        self._has_extras = merge_repeats or service_rules is not None
        self.slides = window > 0 and (
            rows > 2 or self.kept > _LONGEST_RECOUNTED or self._has_extras
        )
        self._recounts = 0
        self._readings = 0
        self.ideals = np.array(ideal_cycles(rules.shares))

        race_bytes = race_type.itemsize + np.dtype(seat_type).itemsize
        count_bytes = segments * (n + 2) * (records.AGENT.itemsize + 8)
        self.bytes = rows * (count_bytes + ring_length(self.kept + 1) * race_bytes)
        self._check_size(self.bytes, rows)
        self.start_service(service_rules, rows)

        self.games = np.zeros((rows, segments), records.GAME)
        self.agents = np.zeros((rows, segments, n), records.AGENT)
        self.sizes = np.zeros((rows, segments, n + 1), np.int64)
        # The rings grow as they fill.
        self.latest = np.zeros((rows, 1), race_type)
        self.entries: NDArray[Any] = np.zeros((rows, 1), seat_type)
        self._spare_races: float = 0
        self._spare_entries: float = 0

        self.running = np.arange(0, rows, rows_per_game, dtype=np.uint32)  # each game's row
        self.reported = self.running.copy()  # the row of its running or last finished match
        self.returns = np.zeros((rows, n))  # NaN if they are unknown
        self.holders = np.zeros((n_games, n), bool)  # whose turn is going on, under merge_repeats
        self.held = np.zeros((rows, n)) if merge_repeats else None  # the steps won
        self.carried = np.zeros(n_games)  # with a capacity, the rewards of skipped steps
        self._everyone = np.ones((1, n), bool)

        self.batches = np.zeros(1, np.int64)  # how many `add` has counted
        self.last_steps: StepBatch | None = None  # with their final kinds and totals
        self._compiling: int | None = None  # the batch for which Numba was last called
        self._may_compile = True

    def start_service(self, rules: ServiceRules | None, rows: int) -> None:
        """Allocate empty service counts for these rules, if there are any."""
        self.service = rules and ServiceCounts.empty(rows, rules, self.window)
        self.service_rules = rules
        self.has_amounts = bool(rules and rules.has_amounts)
        service_bytes = sum(part.nbytes for part in self.service or ())
        self._copy_work = (self.bytes + service_bytes) // _BYTES_PER_WORK
        self._step_work = _RACE_WORK + (work_of(self.rules.n_agents, rules) if rules else 0)

    def has_steps(self) -> bool:
        """Return whether the service counts of any running or reported match hold a step."""
        rows = np.union1d(self.running, self.reported)
        return bool(self.service and self.service.games["steps"][rows].any())

    def add(self, steps: StepBatch, games: slice | None = None, is_logged: bool = False) -> None:
        """Count a batch of steps, of all games or of some. `is_logged` says that a log gave them.

        After an interruption either all of the steps are counted or none, and `batches` says which.
        """
        winners = steps.winners()
        self._spare_races -= len(steps.kinds)
        self._spare_entries -= len(winners.agents)
        if self._spare_races < 0 or self._spare_entries < 0:
            self._make_room(winners, games)
        if self._has_extras or self.match_races:  # then the loop writes to some of the arrays
            _, kinds, ends, rewards, wanted, totals, amounts = steps
            kinds = kinds if self.held is None else kinds.copy()
            ends = ends.copy() if self.match_races else ends
            totals = np.full(kinds.shape, np.nan) if totals is None else totals.copy()
            if amounts is None and self.has_amounts:  # these steps only mark ends
                amounts = np.zeros((*kinds.shape, self.rules.n_agents))
            steps = StepBatch(winners, kinds, ends, rewards, wanted, totals, amounts)
        if not self._has_ends:
            codes = steps.ends.tobytes()  # searching bytes is many times quicker than NumPy
            self._has_ends = DROPPED in codes or FORGOTTEN in codes
        self.last_steps = steps
        if self._may_compile and (self._compiling is not None or self._is_worth_compiling(winners)):
            self._compiling = self.batches.item()
            self._count(compiled(count_steps), steps, winners, games, is_logged)
        else:  # unlike a compiled call, the interpreter can be interrupted
            draft = self.copy()
            draft._count(count_steps, steps, winners, games, is_logged)
            vars(self).update({name: getattr(draft, name) for name in _COUNTED})

    def _is_worth_compiling(self, winners: Races) -> bool:
        work = self._step_work * len(winners.sizes) + _RACE_WORK * len(winners.agents)
        return worth_compiling(work + self._copy_work)

    def copy(self) -> "Matches":
        """Return an independent copy. A signal handler may call this while Numba is compiling."""
        clone = copy.copy(self)
        for name in _COUNTED:
            setattr(clone, name, copy.deepcopy(getattr(self, name)))
        clone._may_compile = self._compiling != self.batches.item()
        return clone

    def add_chunk(self, chunk: Chunk) -> None:
        """Add a chunk of races to the first match."""
        if isinstance(chunk, Races):
            self.add(StepBatch.of_races(chunk))
        elif self.window == 0 and masks.is_worthwhile(chunk) and worth_compiling(chunk.size):
            self._add_as_masks(chunk)
        else:
            self.add_chunk(Races.of_table(chunk))

    def number_from(self, rows: SomeRows | int, races_before: Ints | int) -> None:
        """Let empty matches number their races as if there had been `races_before` already."""
        self.games["last_race"][rows] = np.expand_dims(races_before, -1)
        self._spare_races = 0

    def forget_totals(self, game: int) -> None:
        """Mark the returns of a game's running match as unknown, as they are after a log."""
        self.returns[self.running[game]] = np.nan
        if self.held is not None:
            self.held[self.running[game]] = np.nan

    def shows_demand(self) -> bool:
        """Return whether any agent has had a step in which it did not want the resource."""
        service = self.service
        return bool(service and (service.games["steps"] > service.agents["wanted"].T).any())

    def start_sliding(self) -> None:
        self._recount_windows()
        self.slides = True

    def races(self, matches: SomeRows | int) -> Any:
        return self.games["races"][matches, WHOLE]

    def counts(self, matches: SomeRows = (0,), segment: int = WHOLE) -> Counts:
        """Return a view of the counts for the formulas. It is valid until more races are added."""
        if segment == RECENT and not self.slides:
            self._recount_windows()
        look_up = partial(self._look_up, np.asarray(matches), segment)
        rules = self.rules
        return Counts(look_up, rules.shares, rules.payouts, rules.alpha, rules.beta)

    def table(self, keys: tuple[str, ...], games: SomeGames, has_rewards: bool) -> Floats:
        """Compute the scores of some games' reported matches, as a (games, keys) array."""
        rows = self.reported[games]
        self._readings += 1
        plan = headline.plan_for(keys, self.service is not None, self._readings > _LIVE_READINGS)
        parts = [self._headlines(rows)] if plan.has_races else []
        for recent in plan.services:
            service, service_rows = self.service_counts(rows, recent)
            parts.append(service.table(service_rows))
        if plan.others or not keys:
            parts.append(self._by_formulas(plan.others, rows, has_rewards))
        table = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return table.take(plan.places, axis=1)

    def _by_formulas(self, keys: tuple[str, ...], rows: Indices, has_rewards: bool) -> Floats:
        columns: dict[str, Floats] = {}
        for prefix, names in group_by_prefix(keys).items():
            values = score_values(self.counts(rows, RECENT if prefix else WHOLE), names)
            columns.update(zip((prefix + key for key in names), values, strict=True))
        if EQUALITY in keys:
            gains = self.returns if has_rewards else self.held
            if self.service and self.has_amounts and not has_rewards:
                gains = self.service.amounts["served"]
            returns = self.counts(rows).arrivals if gains is None else gains[rows].T
            columns[EQUALITY] = equality(np.asarray(returns, float))
        return np.array([columns[key] for key in keys]).reshape(len(keys), len(rows)).T

    def service_counts(self, rows: Indices, recent: bool) -> tuple[ServiceCounts, Indices]:
        """Return the service counts of some matches or of their windows, and their rows in them."""
        assert self.service
        assert self.service_rules
        if not recent:
            return self.service, rows
        windows = self.service.recounted(rows, self.service_rules)
        return windows, np.arange(len(rows), dtype=np.uint32)

    def _headlines(self, rows: Indices) -> Floats:
        """Compute the four headline scores of each match and of its window, in compiled code."""
        if not self.slides:
            self.start_sliding()
        rules = self.rules
        table = np.empty((len(rows), len(headline.RACE_KEYS)))
        compiled(headline.read_headlines)(
            self.games, self.agents, rows, rules.shares, self.ideals, rules.alpha, rules.beta, table
        )
        return table

    def latest_steps(self, row: int) -> tuple[StepBatch, int]:
        """Return the steps of a match that a log can be started from, and how many came before."""
        if self.service:
            steps = self.service.window_of(row)
            return steps, int(self.service.games["steps"][row]) - len(steps.kinds)
        steps = StepBatch.of_races(*self.last_races(row, self.kept))
        return steps, int(self.races(row)) - len(steps.kinds)

    def last_races(self, match: int, most: int) -> tuple[Races, Indices]:
        """Return the latest races of a match, at most `kept`, and their handover flags."""
        whole = self.games[match, WHOLE]
        if self.slides:  # a window that was loaded from a shorter one has yet to fill
            most = min(most, max(self.games[match, RECENT].races, self.rules.n_agents))
        numbers = whole.last_race - np.arange(min(most, whole.races))[::-1]
        races = self.latest[match].take(numbers, mode="wrap")
        sizes = races["n_arrivals"].astype(np.uint32)
        places = whole.next_entry - 1 - np.arange(int(sizes.sum()))[::-1]
        agents = self.entries[match, places % self.entries.shape[1]].astype(np.uint32)
        return Races(sizes, agents), races["handover"].astype(np.uint32)

    def _count(
        self,
        kernel: Callable[..., None],
        steps: StepBatch,
        winners: Races,
        games: slice | None,
        is_logged: bool,
    ) -> None:
        """Call the plain or the compiled `count_steps`, with flat views of the steps."""
        n = self.rules.n_agents
        by_game = self.running, self.reported, self.holders, self.carried
        running, reported, holders, carried = by_game if games is None else _of(by_game, games)
        _, kinds, ends, rewards, wanted, totals, amounts = steps
        if kinds.ndim > 1:
            kinds = kinds.ravel()
            ends = ends.ravel()
            rewards = None if rewards is None else rewards.reshape(-1, n)
        service_steps = None
        if self.service_rules and totals is not None:
            wanted = self._everyone if wanted is None else wanted.reshape(-1, n)
            service_steps = tuple(self.service_rules), carried, wanted, totals.ravel()
        match_races = 0 if is_logged else self.match_races
        rings = self.latest, self.entries
        kernel(
            (self.games, self.agents, self.sizes, *rings, self.rules.payouts, self.ideals),
            running,
            reported,
            self.returns,
            self.batches,
            (kinds, ends, *winners, _NO_REWARDS if rewards is None else rewards),
            match_races if self._has_ends else None,
            is_logged,
            self.window if self.slides else None,
            None if self.held is None else (holders, self.held),
            self.service and tuple(self.service),  # Numba takes plain tuples faster
            service_steps,
            None if amounts is None else amounts.reshape(-1, n),
        )

    def _recount_windows(self) -> None:
        for match in range(len(self.games)):
            races, handovers = self.last_races(match, self.window)
            whole = self.games[match, WHOLE]
            fresh = Matches(self.rules)
            fresh.latest = np.zeros((1, 1), self.latest.dtype)  # so one compilation serves both
            fresh.number_from(0, whole.last_race - len(races.sizes))
            fresh.add(StepBatch.of_races(races, handovers))
            self.games[match, RECENT] = fresh.games[0, WHOLE]
            self.agents[match, RECENT] = fresh.agents[0, WHOLE]
            self.sizes[match, RECENT] = fresh.sizes[0, WHOLE]
            self.games[match, RECENT].first_entry = whole.next_entry - len(races.agents)
        self._recounts += 1
        self.slides = self._recounts >= _MOST_RECOUNTS

    def _look_up(self, matches: Ints, segment: int, name: str) -> NDArray[Any]:
        if name in records.GAME_COUNTS:
            return np.asarray(self.games[name][matches, segment])
        if name == "arrived_first" and segment == RECENT:
            return self._arrived_in_oldest(matches)
        if name in records.AGENT_COUNTS:
            by_game = self.agents[name][matches, segment]
        elif name in records.AGENT_NOTES:
            by_game = self.agents[name][matches, WHOLE]
        elif name == "sizes":
            by_game = self.sizes[matches, segment]
        else:
            raise AttributeError(f"There is no count {name!r}: declare it in its family's file.")
        return np.ascontiguousarray(by_game.T)

    def _arrived_in_oldest(self, matches: Ints) -> Ints:
        """Return an (n, matches) array that marks the arrivals of each window's first race."""
        recent = self.games[matches, RECENT]
        oldest = recent["last_race"] - recent["races"] + 1
        sizes = self.latest["n_arrivals"][matches, oldest % self.latest.shape[1]]
        sizes = np.where(recent["races"] > 0, sizes, 0)
        column, place = np.nonzero(np.arange(sizes.max(initial=0)) < sizes[:, None])
        entry = (recent["first_entry"][column] + place) % self.entries.shape[1]
        arrived = np.zeros((self.rules.n_agents, len(matches)), np.int64)
        arrived[self.entries[matches[column], entry], column] = 1
        return arrived

    def _add_as_masks(self, table: NDArray[np.bool_]) -> None:
        n = self.rules.n_agents
        self.add_chunk(Races.of_table(table[:n]))  # the mask version starts from a full span
        whole = self.games[0, WHOLE], self.agents[0, WHOLE], self.sizes[0, WHOLE]
        masks.count_table(*whole, self.latest[0], self.rules.payouts, self.ideals, table)

    def _make_room(self, winners: Races, games: slice | None) -> None:
        """Enlarge the ring buffers until every match has room for the new steps of any game."""
        rows = len(self.games)
        whole = self.games[:, WHOLE]
        sizes = winners.sizes.reshape(len(self.running[games or slice(None)]), -1)
        last_race = int(whole["last_race"].max()) + sizes.shape[1]
        self.latest = grow_rings(self.latest, min(last_race, self.kept) + 1)
        is_full_size = self.latest.shape[1] > self.kept
        self._spare_races = math.inf if is_full_size else self.latest.shape[1] - 1 - last_race
        if self.window == 0:  # no race leaves, so the arrivals are not looked at again
            self._spare_entries = math.inf
            return
        if self.slides:
            in_window = whole["next_entry"] - self.games["first_entry"][:, RECENT]
        else:  # the ring holds at least the window
            in_window = self.latest["n_arrivals"].sum(axis=1)
        newest = whole["last_race"] % self.latest.shape[1]
        in_span = self.latest["arrivals"][np.arange(rows), newest]
        needed = int(np.maximum(in_window, in_span).max()) + int(sizes.sum(axis=1).max())
        at_most = (self.kept + 1) * self.rules.n_agents
        length = ring_length(min(needed + _SPARE_ENTRIES // rows, at_most))
        self._check_size(self.bytes + rows * length * self.entries.itemsize, rows)
        self.entries = grow_rings(self.entries, length)
        is_full_size = self.entries.shape[1] >= at_most
        self._spare_entries = math.inf if is_full_size else self.entries.shape[1] - needed

    def _check_size(self, needed: float, matches: int) -> None:
        if needed > MAX_BYTES:
            raise InputError(
                f"Windows of {self.window:,} races in {matches:,} matches need "
                f"{needed / 1e9:,.1f} GB of memory, and the limit is {MAX_BYTES / 1e9:g} GB: "
                "lower window or the games."
            )


def _of(arrays: Sequence[NDArray[Any]], games: slice) -> list[NDArray[Any]]:
    return [array[games] for array in arrays]
