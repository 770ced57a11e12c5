"""Reads the logs that we write, whole or as they grow, and works out which matches count.

`read_log`, `compare`, `watch` and `resume` all follow a log through `Replay`.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby, islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import Spool
from honeyjar_env.logs.edited import DecimalMarks, plain_cell
from honeyjar_env.logs.format import (
    ALL_WANTED,
    COLUMNS,
    END,
    EVENTS,
    GAP,
    RESTART,
    REWARD_COLUMN,
    ROLLBACK,
    STEP_COLUMNS,
    Header,
)
from honeyjar_env.metrics import steps
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.series import Series, ServiceSeries, service_rules
from honeyjar_env.metrics.steps import StepBatch, StepRecord, flags_to_codes
from honeyjar_env.metrics.winning import NO_POSITIVE_REWARD, SAME_REWARDS

Meaning = TypeVar("Meaning")
_MOST = 100_000


class Memo(dict[Any, Meaning]):
    """A dict that computes missing values with a function, and empties itself when it is full."""

    def __init__(self, function: Callable[[Any], Meaning]) -> None:
        self._function = function

    def __missing__(self, cell: Any) -> Meaning:
        if len(self) > _MOST:
            self.clear()
        self[cell] = meaning = self._function(cell)
        return meaning


_RESTART_MARK = "honeyjar-restart"
_KINDS = {event: kind for kind, event in EVENTS.items()}
Seats = tuple[int, ...]
_ROLLBACK = re.compile(re.escape(ROLLBACK).replace("%d", "([0-9]{1,18})"))
_CELLS_AT_ONCE = 1 << 21  # with a capacity, a row takes some bytes for each agent
_LINES_AT_ONCE = 1 << 15
NO_ROWS = StepBatch.of_races(Races.of_lists([]))
# What a log says between its rows, as steps for a tracker.
TURN_ENDED = StepBatch.of_records([StepRecord(steps.SKIPPED)], 0)
MATCH_FINISHED = StepBatch.of_records([StepRecord(steps.NO_STEP, end=steps.FINISHED)], 0)


class LogChunk(NamedTuple):
    """Consecutive rows of one match, or a restart line."""

    match: int
    first_race: int
    steps: StepBatch  # one for each row, apart from that of the match's end
    has_end: bool = False
    has_turn_ended: bool = False  # after these rows, although none of them shows it
    is_restart: bool = False  # a restart has no steps, and discards the matches before it
    keeps_before: int = 0  # a restart keeps the matches that were in force before this one


class RowParser:
    """A parser that turns complete lines into steps, and checks that no row is missing."""

    def __init__(self, header: Header) -> None:
        self._n = header.scorer.n_agents
        self._has_steps = header.capacity is not None
        self._has_rewards = header.has_rewards
        self._may_lack_rewards = not header.has_rewards  # a later run may have added the column
        self._has_amounts = header.has_amounts
        self._merges_repeats = header.merge_repeats
        self._batch = min(_LINES_AT_ONCE, max(_CELLS_AT_ONCE // self._n, 1))
        self._width = len(COLUMNS) + (1 if header.has_events else 0) + (1 if self._has_steps else 0)
        self._events = {END, *_KINDS} if self._has_steps else {END, "", EVENTS[steps.HANDOVER]}
        self._cells = Memo(self._winners_and_event)
        self._decimal_marks = DecimalMarks(column=self._width)
        self._last: tuple[int, int] | None = None
        self._has_restarted = False

    def chunks(self, lines: Iterable[str]) -> Iterator[LogChunk]:
        """Parse lines into chunks of matches, and restarts."""
        for is_restart, run in groupby(lines, lambda line: _RESTART_MARK in line):
            if is_restart:
                yield from map(self._restart, run)
                continue
            while batch := list(islice(run, self._batch if self._has_steps else _LINES_AT_ONCE)):
                yield from self._chunks(batch)
                if self._merges_repeats and self._last and not batch[-1].strip():
                    yield LogChunk(self._last[0], 0, NO_ROWS, has_turn_ended=True)

    def _restart(self, line: str) -> LogChunk:
        rollback = _ROLLBACK.fullmatch(line.strip())
        if not (rollback or line.strip() == RESTART):
            raise InputError(
                f"This release does not know the log's line {line[:60]!r}: use the unedited log, "
                "or upgrade honeyjar-env."
            )
        self._has_restarted = True
        match = self._last[0] + 1 if self._last else 0
        keeps_before = int(rollback[1]) if rollback else 0
        return LogChunk(match, 0, NO_ROWS, is_restart=True, keeps_before=keeps_before)

    def _chunks(self, lines: Iterable[str]) -> Iterator[LogChunk]:
        rows = [row for line in lines if (row := self._parse(line))]
        self._decimal_marks.check()
        for match, match_rows in groupby(rows, lambda row: row[0]):
            _, numbers, winners, events, wanted, rewards, amounts = zip(*match_rows, strict=True)
            if END in events[:-1]:
                raise InputError(f"Match {match:,} goes on after its end: use the unedited log.")
            has_end = events[-1] == END
            count = len(events) - 1 if has_end else len(events)
            batch = self._steps(winners[:count], events[:count], wanted[:count], rewards[:count])
            if self._has_amounts:
                wins = list(chain.from_iterable(amounts[:count]))
                batch = batch._replace(amounts=batch.winners().spread(wins, self._n))
            yield LogChunk(match, numbers[0], batch, has_end)

    def _steps(
        self,
        winners: Sequence[Seats],
        events: Sequence[str],
        wanted: Sequence[Seats | None],
        rewards: Sequence[float],
    ) -> StepBatch:
        kinds = np.fromiter(map(_KINDS.__getitem__, events), np.uint8, len(events))
        ends = flags_to_codes(kinds == steps.NO_STEP, steps.TURN)
        batch = StepBatch(Races.of_lists(winners), kinds, ends)
        if not self._has_steps:
            return batch
        asked = Races.of_lists([seats or () for seats in wanted]).table(self._n)
        asked[[seats is None for seats in wanted]] = True
        return batch._replace(wanted=asked, totals=np.array(rewards, np.float64))

    def _parse(
        self, line: str
    ) -> tuple[int, int, Seats, str, Seats | None, float, Sequence[float]] | None:
        try:
            match_cell, race_cell, rest = line.split(",", 2)
            match = int(match_cell)
            race = int(race_cell)
            reward = math.nan
            amounts: Sequence[float] = ()
            if self._has_amounts:
                rest, amounts_cell = rest.rsplit(",", 1)
                amounts = _amounts_in(amounts_cell)
            if self._has_rewards:
                rest, reward_cell = rest.rsplit(",", 1)
                reward = _reward_in(reward_cell)
            winners, event, wanted = self._cells[rest]
            if self._has_amounts and len(amounts) != len(winners):
                raise ValueError(line)
        except ValueError:
            if GAP in line:
                raise InputError(
                    "This log lacks rows, because its run could not write them. To score the part "
                    f"that it holds, delete the line that starts with {GAP!r}."
                ) from None
            # A spreadsheet may have saved the log again, in a form of its own.
            if self._has_rewards:
                line = self._decimal_marks.with_decimal_point(line)
            cells = list(map(plain_cell, re.split("[,;\t]", line)))
            if tuple(cells[:3]) in (COLUMNS, STEP_COLUMNS[:3]):
                self._has_rewards |= self._has_steps and REWARD_COLUMN in cells
                return None
            if not any(cells):
                return None
            width = self._width + self._has_rewards + self._has_amounts
            if len(cells) == self._width < width and self._may_lack_rewards:
                cells.append("")
            if (tidied := ",".join(cells[:width])) == line:
                raise InputError(f"The log's row {line[:60]!r} is damaged: mend it.") from None
            return self._parse(tidied)
        if self._last:
            last_match, last_race = self._last
            goes_on = match == last_match and race == last_race + 1
            # After a checkpoint was loaded, the first races of a match may be in another log.
            starts = match > last_match and (race == 0 or self._has_restarted)
            if not (goes_on or starts):
                raise InputError(f"Race {race:,} follows race {last_race:,}: use the unedited log.")
        self._last = match, race
        return match, race, winners, event, wanted, reward, amounts

    def _winners_and_event(self, rest: str) -> tuple[Seats, str, Seats | None]:
        """Parse a row's winners, its event and its askers, who are None if everyone asked."""
        cell, *more = rest.split(",")
        event = more[0].strip() if more else ""
        if len(COLUMNS) + len(more) != self._width or event not in self._events:
            raise ValueError(rest)
        wanted = more[1].strip() if self._has_steps else ""
        askers = None if wanted == ALL_WANTED else self._seats(wanted)
        return self._seats(cell), event, askers

    def _seats(self, cell: str) -> tuple[int, ...]:
        seats = tuple(map(int, cell.split("+"))) if cell.strip() else ()
        if len(set(seats)) < len(seats) or not all(0 <= seat < self._n for seat in seats):
            raise ValueError(cell)
        return seats


def _reward_in(cell: str) -> float:
    """Parse a cell of the reward column, which is empty if the reward is unknown."""
    if not cell.strip():
        return math.nan
    if not math.isfinite(reward := float(cell)):
        raise ValueError(cell)
    return reward


def _amounts_in(cell: str) -> list[float]:
    amounts = list(map(float, cell.split()))
    if not all(0 <= amount < math.inf for amount in amounts):
        raise ValueError(cell)
    return amounts


@dataclass
class LoggedMatch:
    """What the rows of one match add up to."""

    first_race: int = 0  # not 0 if the log was started from a checkpoint
    races: int = 0
    handovers: int = 0
    rows: int = 0  # more than the races, if the log has a row for each step
    has_end: bool = False
    is_finished: bool = False
    has_turn_ended: bool = False  # after its last row


class Replay:
    """The state of a log after some of its rows. Its memory does not grow with the matches."""

    last = 0  # the number of the latest match

    def __init__(self, header: Header) -> None:
        self.header = header
        self.latest = LoggedMatch()
        self._has_winners = False
        self._has_losers = not header.wins_by_reward  # in a race; it matters only then
        # For the start and for each restart since: the first match after it, and the ranges of
        # earlier matches that it left in force.
        self._restarts: list[tuple[int, list[range]]] = [(0, [])]

    def add(self, chunk: LogChunk) -> None:
        """Follow the next rows of the log, or a restart line."""
        if chunk.is_restart:
            self._restarts.append((chunk.match, self._in_force_before(chunk.keeps_before)))
        if chunk.is_restart or chunk.match != self.last:
            self.last = chunk.match
            self.latest = LoggedMatch()
        match = self.latest
        if not match.rows:
            match.first_race = chunk.first_race
        kinds = chunk.steps.kinds
        match.races += int(np.count_nonzero(kinds >= steps.RACE))
        match.handovers += int(np.count_nonzero(kinds == steps.HANDOVER))
        match.rows += len(kinds)
        match.has_end |= chunk.has_end
        match.is_finished = self.header.is_finished(match.first_race + match.races, match.has_end)
        match.has_turn_ended = chunk.has_turn_ended
        if not self._has_losers:
            sizes = chunk.steps.winners().sizes
            self._has_winners |= bool(sizes.any())
            self._has_losers = bool(((sizes > 0) & (sizes < self.header.scorer.n_agents)).any())
            amounts = chunk.steps.amounts
            self._has_losers |= amounts is not None and bool(np.ptp(amounts, axis=1).any())

    @property
    def doubt(self) -> str | None:
        """Why `"positive_reward"` has told no winner in all the rows so far, if it has not."""
        has_room_for_all = self.header.capacity == self.header.scorer.n_agents
        has_room_for_all &= not self.header.has_amounts  # those would show the difference
        if self._has_losers or (self._has_winners and has_room_for_all):
            return None
        return SAME_REWARDS if self._has_winners else NO_POSITIVE_REWARD

    @property
    def was_restarted(self) -> bool:
        """Whether a rollback or a new match has discarded any matches."""
        return len(self._restarts) > 1

    def is_in_force(self, number: int) -> bool:
        """Return whether a match still counts, which it does unless a restart has discarded it."""
        first, earlier = self._restarts[-1]
        return number >= first or any(number in numbers for numbers in earlier)

    def _in_force_before(self, number: int) -> list[range]:
        """Return the matches that were in force when the match with this number began."""
        first, earlier = next(entry for entry in reversed(self._restarts) if entry[0] <= number)
        return [*earlier, range(first, number)] if number else []


def chunks_of(header: Header, lines: Iterator[str], notes: list[str]) -> Iterator[LogChunk]:
    """Parse the rows after a log's header, and add what is skipped to `notes`."""
    return RowParser(header).chunks(_whole_lines(lines, notes))


def _whole_lines(lines: Iterator[str], notes: list[str]) -> Iterator[str]:
    previous = ""
    for line in lines:
        # We write no carriage returns, so a file with them was saved again, and is not torn.
        if line.endswith(("\n", "\r")) or "\r" in previous:
            yield line
        else:
            notes.append(f"skipped the unfinished last line {line[:40]!r}")
        previous = line


class OwnLog(Replay):
    """The matches in one of our logs, by their numbers, with their races kept on disk."""

    def __init__(self, header: Header, lines: Iterator[str]) -> None:
        super().__init__(header)
        self.matches: dict[int, LoggedMatch] = {}
        self.notes: list[str] = []
        self._spool = Spool(np.uint32, np.uint32, np.uint8, np.uint8, bool, np.float64, np.float64)
        for chunk in chunks_of(header, lines, self.notes):
            self.add(chunk)

    def add(self, chunk: LogChunk) -> None:
        super().add(chunk)
        if chunk.is_restart:
            return
        self.matches[chunk.match] = self.latest
        _, kinds, ends, _, *optional = chunk.steps
        service = (np.zeros(0) if part is None else part for part in optional)
        self._spool.add(chunk.match, *chunk.steps.winners(), kinds, ends, *service)

    @property
    def finished(self) -> list[int]:
        """The numbers of the finished matches that have not been rolled back."""
        return list(filter(self.is_finished, filter(self.is_in_force, self.matches)))

    def is_finished(self, number: int) -> bool:
        return self.match(number).is_finished

    @property
    def reported(self) -> int:
        """The number of the match that the monitor reported."""
        return max(self.finished, default=self.last)

    def reported_series(self, scorer: Scorer, capacity: int | None = None) -> Series:
        """Return the reported match, whose verdict draws on all the finished episodes."""
        series = self.series(self.reported, scorer, capacity)
        finished = self.finished
        if series.service and len(finished) > 1:
            series.service.episodes = partial(self._episodes, finished, scorer, capacity)
            series.scope = f"the sum of {len(finished):,} finished episodes"
        return series

    def _episodes(
        self, numbers: list[int], scorer: Scorer, capacity: int | None
    ) -> Iterator[ServiceSeries]:
        each = (self.series(number, scorer, capacity).service for number in numbers)
        return (service for service in each if service)

    def match(self, number: int) -> LoggedMatch:
        return self.matches.get(number, LoggedMatch())

    def series(self, number: int, scorer: Scorer, capacity: int | None = None) -> Series:
        """Return one match as a series. `capacity` replaces the log's own."""
        header = self.header
        chunks = partial(self._each_chunk, number, StepBatch.races)
        series = Series(scorer, chunks, header.game, self.match(number).handovers)
        if header.merge_repeats:
            series.held = np.full(scorer.n_agents, np.nan)
            series.handover_flags = partial(self._each_chunk, number, StepBatch.handovers)
        if header.capacity is not None:
            capacity = header.capacity if capacity is None else capacity
            rules = service_rules(scorer, capacity, header.merge_repeats, header.has_amounts)
            series.service = ServiceSeries(scorer.agents, rules, partial(self.steps, number))
            return series
        if capacity is not None and header.merge_repeats:
            raise InputError(
                "This log holds merged turns, and not how long each lasted: give capacity to the "
                "monitor that writes it, or leave out --capacity."
            )
        return series.with_capacity(capacity)

    def steps(self, number: int) -> Iterator[StepBatch]:
        """Yield the steps of one match in chunks."""
        for sizes, agents, kinds, ends, wanted, totals, amounts in self._spool.pieces(number):
            batch = StepBatch(Races(sizes, agents), kinds, ends)
            if len(totals):
                batch = batch._replace(wanted=wanted.reshape(len(kinds), -1), totals=totals)
            if len(amounts):
                batch = batch._replace(amounts=amounts.reshape(len(kinds), -1))
            yield batch

    def _each_chunk(self, number: int, convert: Callable[[StepBatch], Any]) -> Iterator[Any]:
        return map(convert, self.steps(number))
