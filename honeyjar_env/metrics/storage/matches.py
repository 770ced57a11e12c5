"""The counts of any number of matches, in one set of arrays."""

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
from honeyjar_env.metrics.counts import Counts
from honeyjar_env.metrics.races import Chunk, Indices, Races
from honeyjar_env.metrics.storage import headline, masks, records
from honeyjar_env.metrics.storage.counting import catch_up
from honeyjar_env.metrics.storage.records import RECENT, WHOLE
from honeyjar_env.metrics.storage.ring import grow_rings, ring_length

MAX_BYTES = 20e9
_RACE_WORK = 50  # of an interpreted race, in the units of `worth_compiling`
_BYTES_PER_WORK = 10_000  # of the copies that the interpreter works on
_COUNTED = ("games", "agents", "sizes", "latest", "entries", "batches")
_SPARE_ENTRIES = 256
_LONGEST_RECOUNTED = 4096
_MOST_RECOUNTS = 2000
_LIVE_READINGS = 200  # after this many queries, compiling the headline scores is worth it
Rows = Ints | Indices | Sequence[int]  # some matches


class Rules(Protocol):
    """The part of a `Scorer` that counting and the formulas need."""

    n_agents: int
    shares: Floats
    payouts: Floats
    alpha: float
    beta: float


class Matches:
    """The counts of several matches, with one row for each, and of their windows if there are any.

    The window slides: each race enters it, and later leaves. But compiling that takes a second, so
    a short window of one game is counted afresh at each reading, until it has been read often.
    """

    def __init__(self, rules: Rules, matches: int = 1, window: int = 0) -> None:
        n = rules.n_agents
        segments = 2 if window else 1
        race_type = records.race_type(records.note_integer(n, 0), records.note_integer(n, window))
        seat_type = records.narrowest(n)
        self.rules = rules
        self.window = window
        self.kept = max(window, n)  # races: the window's, and those of the newest span
        self.slides = window > 0 and (matches > 2 or self.kept > _LONGEST_RECOUNTED)
        self._recounts = 0
        self._readings = 0
        self.ideals = np.array(ideal_cycles(rules.shares))

        race_bytes = race_type.itemsize + np.dtype(seat_type).itemsize
        count_bytes = segments * (n + 2) * (records.AGENT.itemsize + 8)
        self.bytes = matches * (count_bytes + ring_length(self.kept + 1) * race_bytes)
        self._check_size(self.bytes, matches)

        self.games = np.zeros((matches, segments), records.GAME)
        self.agents = np.zeros((matches, segments, n), records.AGENT)
        self.sizes = np.zeros((matches, segments, n + 1), np.int64)
        # The rings grow as they fill.
        self.latest = np.zeros((matches, 1), race_type)
        self.entries: NDArray[Any] = np.zeros((matches, 1), seat_type)
        self._spare_races: float = 0
        self._spare_entries: float = 0
        self.batches = np.zeros(1, np.int64)  # how many `add` has counted
        self._compiling: int | None = None  # the batch for which Numba was last called
        self._may_compile = True

    def add(self, matches: Indices, races: Races, handovers: Indices) -> None:
        """Count a batch of races, given the match and the handover flag of each race.

        After an interruption either all of the races are counted or none, and `batches` says which.
        """
        self._spare_races -= len(matches)
        self._spare_entries -= len(races.agents)
        if self._spare_races < 0 or self._spare_entries < 0:
            self._make_room(matches, races)
        work = _RACE_WORK * (len(matches) + len(races.agents)) + self.bytes // _BYTES_PER_WORK
        if self._may_compile and worth_compiling(work):
            self._compiling = self.batches.item()
            self._count(compiled(catch_up), matches, races, handovers)
        else:  # unlike a compiled call, the interpreter can be interrupted
            draft = self.copy()
            draft._count(catch_up, matches, races, handovers)
            vars(self).update({name: getattr(draft, name) for name in _COUNTED})

    def copy(self) -> "Matches":
        """Return an independent copy. A signal handler may call this while Numba is compiling."""
        clone = copy.copy(self)
        vars(clone).update({name: getattr(self, name).copy() for name in _COUNTED})
        clone._may_compile = self._compiling != self.batches.item()
        return clone

    def add_chunk(self, chunk: Chunk) -> None:
        """Add a chunk of races to the first match."""
        if isinstance(chunk, Races):
            zeros = np.zeros(len(chunk.sizes), np.uint32)
            self.add(zeros, chunk, zeros)
        elif self.window == 0 and masks.is_worthwhile(chunk) and worth_compiling(chunk.size):
            self._add_as_masks(chunk)
        else:
            self.add_chunk(Races.of_table(chunk))

    def clear(self, matches: Rows | int, races_before: Ints | int = 0) -> None:
        """Reset the counts of these matches, numbering their next races from `races_before`."""
        for array in (self.games, self.agents, self.sizes):
            array.view(np.uint8)[matches] = 0
        self.latest[matches, races_before % self.latest.shape[1]] = 0
        if np.any(races_before):
            self.games["last_race"][matches] = np.expand_dims(races_before, -1)
            self._spare_races = 0

    def start_sliding(self) -> None:
        self._recount_windows()
        self.slides = True

    def races(self, matches: Rows | int) -> Any:
        return self.games["races"][matches, WHOLE]

    def counts(self, matches: Rows = (0,), stretch: int = WHOLE) -> Counts:
        """Return a view of the counts for the formulas. It is valid until more races are added."""
        if stretch == RECENT and not self.slides:
            self._recount_windows()
        look_up = partial(self._look_up, np.asarray(matches), stretch)
        rules = self.rules
        return Counts(look_up, rules.shares, rules.payouts, rules.alpha, rules.beta)

    def headlines(self, matches: Indices, keys: tuple[str, ...]) -> Floats | None:
        """Return a (matches, keys) table from the compiled formulas, or None if unavailable."""
        self._readings += 1
        places = headline.places_of(keys)
        if self._readings <= _LIVE_READINGS or places is None:
            return None
        if not self.slides:
            self.start_sliding()
        rules = self.rules
        table = np.empty((len(matches), len(headline.PLACES)))
        counts = self.games, self.agents, matches
        compiled(headline.read_headlines)(
            *counts, rules.shares, self.ideals, rules.alpha, rules.beta, table
        )
        return table.take(places, axis=1)

    def last_races(self, match: int, most: int) -> tuple[Races, Indices]:
        """Return the latest races of a match, at most `kept`, and their handover flags."""
        whole = self.games[match, WHOLE]
        numbers = whole.last_race - np.arange(min(most, whole.races))[::-1]
        races = self.latest[match].take(numbers, mode="wrap")
        sizes = races["n_arrivals"].astype(np.uint32)
        places = whole.next_entry - 1 - np.arange(int(sizes.sum()))[::-1]
        agents = self.entries[match, places % self.entries.shape[1]].astype(np.uint32)
        return Races(sizes, agents), races["handover"].astype(np.uint32)

    def _count(
        self, kernel: Callable[..., None], matches: Indices, races: Races, handovers: Indices
    ) -> None:
        kernel(
            self.games,
            self.agents,
            self.sizes,
            self.latest,
            self.entries,
            self.rules.payouts,
            self.ideals,
            self.window if self.slides else None,
            matches,
            races.sizes,
            handovers,
            races.agents,
            self.batches,
        )

    def _recount_windows(self) -> None:
        for match in range(len(self.games)):
            races, handovers = self.last_races(match, self.window)
            whole = self.games[match, WHOLE]
            fresh = Matches(self.rules)
            fresh.latest = np.zeros((1, 1), self.latest.dtype)  # so one compilation serves both
            fresh.clear(0, whole.last_race - len(races.sizes))
            fresh.add(np.zeros_like(races.sizes), races, handovers)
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

    def _make_room(self, matches: Indices, races: Races) -> None:
        """Enlarge the ring buffers until each match has room for its new races."""
        rows = len(self.games)
        whole = self.games[:, WHOLE]
        last_race = int((whole["last_race"] + np.bincount(matches, minlength=rows)).max())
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
        coming = np.bincount(matches, races.sizes, rows)
        needed = int((np.maximum(in_window, in_span) + coming).max())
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
