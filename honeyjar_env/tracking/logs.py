"""A tracker's logs, which never stop training, and from which a later run can resume."""

import contextlib
import copy
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Bools, InputError, check_int, counted
from honeyjar_env.base.files import PathLike, file_version, is_named_after, locked
from honeyjar_env.base.moved import with_retired_members
from honeyjar_env.base.warn import warn_user
from honeyjar_env.logs.header import Header
from honeyjar_env.logs.rows import is_own, is_own_file, logs_in
from honeyjar_env.logs.writer import LogRow, LogWriter, rows_of, tail_checksum
from honeyjar_env.metrics.outcomes import natural_order
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.series import Series, whole_match, window_scope
from honeyjar_env.metrics.service import WANTED, WON
from honeyjar_env.metrics.steps import (
    FINISHED,
    IDLE,
    NO_STEP,
    NOTHING,
    RACE,
    SKIPPED,
    TURN,
    Steps,
    any_per_row,
    coded,
)
from honeyjar_env.metrics.storage.service_counts import TURNS_END, PackedSteps, kinds_of
from honeyjar_env.reading.our_logs import OwnLog
from honeyjar_env.tracking.batch import Earlier
from honeyjar_env.tracking.checkpoints import State, latest_in
from honeyjar_env.tracking.stored_service import latest_steps_in

_USE_A_CHECKPOINT = "Save state_dict() with each checkpoint, and restore it with load_state_dict()."
_SECONDS = 1.0  # between writes of many games
_SHARE_OF_TIME = 0.1  # that writing by the clock may take


def log_rows(
    steps: Steps, has_capacity: bool = False, merge_repeats: bool = False
) -> dict[int, list[LogRow]]:
    """Convert steps to log rows by game: every step with a capacity, and only races without."""
    ends = np.zeros_like(steps.kinds) if steps.ends is None else steps.ends
    has_row = steps.kinds >= (IDLE if has_capacity else RACE)
    cells: list[Any] = [steps.races(has_row)[0].lists()]
    if has_capacity:
        cells.append(_askers(steps, has_row))
        if steps.total_rewards is not None:
            cells.append(steps.total_rewards.T[has_row.T].tolist())
    cells_of_rows = zip(*cells, strict=True)

    matters = has_row | (ends > NOTHING)
    if merge_repeats:  # the first step of a gap ends a turn
        is_gap = (steps.kinds == SKIPPED) | (steps.kinds == IDLE)
        matters[0] |= is_gap[0]
        matters[1:] |= is_gap[1:] & ~is_gap[:-1]
    game, step = np.nonzero(matters.T)
    columns = game, has_row[step, game], steps.kinds[step, game], ends[step, game]
    rows: dict[int, list[LogRow]] = defaultdict(list)
    for number, is_row, kind, end in zip(*(column.tolist() for column in columns), strict=True):
        winners, *askers_and_reward = next(cells_of_rows) if is_row else [()]
        rows[number].append(LogRow(kind, winners, end, *askers_and_reward))
    return rows


def _askers(steps: Steps, chosen: Bools) -> list[Sequence[int]]:
    """List who wanted the resource in each chosen step, game by game."""
    won = np.asarray(steps.won, bool)
    wanted = np.ones_like(won) if steps.wanted is None else steps.wanted | won
    is_everyone = ~any_per_row(~wanted)
    some = iter(Steps(wanted, steps.kinds).races(chosen & ~is_everyone)[0].lists())
    everyone = range(won.shape[-1])  # shared, because a list for each step would be large
    return [everyone if is_all else next(some) for is_all in is_everyone.T[chosen.T].tolist()]


@with_retired_members
class MatchLogs:
    """The logs of a tracker, with one writer for each game."""

    writing_process: int | None = None  # the process that flushes the logs when it exits
    _is_dry = False

    def __init__(self, log_to: PathLike, header: Header, games: int, resuming: bool) -> None:
        self.writers = [
            LogWriter(log_to, header, warn=game == 0 and not resuming) for game in range(games)
        ]
        self.failed = False
        self._log_to = Path(log_to).expanduser().absolute()
        self._header = header
        self._due = 0.0  # the first races make the files at once

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"writing_process": None, "_is_dry": False, "_due": 0.0}

    def dry_copy(self) -> "MatchLogs":
        """Return a copy that queues rows and gives bookmarks, but writes nothing."""
        clone = copy.copy(self)
        clone.writers = list(map(copy.copy, self.writers))
        clone._is_dry = True
        return clone

    def leave_out_rewards(self) -> None:
        """Write the logs that have no file yet without a column of rewards."""
        for writer in self.writers:
            if writer.path is None and writer.header.has_rewards:
                writer.use_header(writer.header._replace(has_rewards=False))

    def queue(self, batch: int, rows: Mapping[int, list[LogRow]]) -> None:
        """Queue each game's rows of one batch for writing."""
        for game in () if self.failed else rows:
            self.writers[game].queue(rows[game], batch)

    def is_due(self) -> bool:
        """Return whether it is time to write the queued rows of many games."""
        return time.monotonic() > self._due

    def flush(self) -> None:
        """Write the queued rows of every game."""
        start = time.monotonic()
        with self.guarded() as writers:
            waiting = [writer for writer in writers if writer.unwritten]
            # All files are made before any race is written, and in the order of the games. So a
            # later run can tell that missing files held nothing.
            if waiting and len(writers) > 1:
                for writer in writers:
                    writer.start()
            for writer in waiting:
                writer.flush()
        end = time.monotonic()
        if self.failed or self.writers[0].path:
            self._due = end + max(_SECONDS, (end - start) / _SHARE_OF_TIME)

    @contextlib.contextmanager
    def guarded(self) -> Iterator[list[LogWriter]]:
        """Yield the writers, and stop logging if one fails, since a gap would give wrong scores."""
        try:
            yield [] if self.failed or self._is_dry else self.writers
        except OSError as error:
            self.failed = True
            warn_user(
                f"Cannot write the log in {self._log_to} ({error.strerror or error}). It keeps the "
                "races so far, and gets no more; training and scoring go on."
            )

    def series(self, game: int, races: int) -> Series | None:
        """Read a game's match from its log, or return None unless the log holds all its races."""
        path = self.writers[game].path
        if self.failed or path is None or not path.exists():
            return None
        log = self._read(path)
        match = log.match(log.reported)
        if match.races != races or match.first_race:
            return None
        series = log.reported_series(self._header.scorer)
        scope = whole_match(races)
        if series.service:
            scope = window_scope(series.service.length, series.service.length, "step")
        series.scope = f"{series.scope or scope}, from its log"
        return series

    # Going on from the logs alone.

    def take_over(self, resume: bool | int) -> list[Earlier]:
        """Continue the logs of an earlier run, and return each game's match so far.

        If `resume` is a number, that many races are copied to a new match, so the file loses
        nothing.
        """
        most = None if resume is True else check_int("resume", resume, 0)
        paths = self._earlier_logs()
        for path in paths:
            _check_writable(path)
        logs = [self._read(path) for path in paths]
        self._check_number(most, logs)
        for path, log in zip(paths, logs, strict=True):
            if skipped := log.match(log.reported).first_race:
                raise InputError(
                    f"{path} lacks the first {skipped:,} races of its match. {_USE_A_CHECKPOINT}"
                )
        no_races = Races.of_lists([])
        found = [Earlier(no_races, no_races.sizes, False)] * len(self.writers)
        for game, (path, log) in enumerate(zip(paths, logs, strict=True)):
            found[game] = self._continue(self.writers[game], path, log, most)
        return found

    def _continue(self, writer: LogWriter, path: Path, log: OwnLog, most: int | None) -> Earlier:
        last = log.match(log.last)
        writer.continue_in(path, log.last, last.first_race + last.rows)
        races, handovers = log.races(log.reported)
        steps = PackedSteps.joined(pieces) if (pieces := list(log.steps(log.reported))) else None
        if self._header.is_episodic:  # an episode that was cut short counts for nothing
            if last.rows or last.has_end:
                writer.match += 1
                writer.race = 0
            if log.finished and most != 0:
                return Earlier(races, handovers, True, steps)
            most = 0
        has_turn_ended = last.has_turn_ended
        if most is not None and (most < last.rows or log.finished):
            writer.repeat([(log.last, most, False)])
            races = races.between(0, most)
            handovers = handovers[:most]
            steps = None if steps is None else steps[:most]
            has_turn_ended = False
        writer.is_in_a_turn = self._header.merge_repeats and writer.race > 0 and not has_turn_ended
        return Earlier(races, handovers, False, steps, has_turn_ended)

    def _check_number(self, most: int | None, logs: Sequence[OwnLog]) -> None:
        """Refuse a number of races to resume from if it is ambiguous or too large."""
        if not most:
            return
        lengths = {log.match(log.reported).races for log in logs} or {0}
        if self._header.is_episodic and not (
            lengths == {most} and all(len(log.finished) == 1 for log in logs)
        ):
            raise InputError(
                f'Under history="episode" a number does not say which match to go on from. Pass '
                f"resume=True for the last. {_USE_A_CHECKPOINT}"
            )
        if any(match.rows > match.races for log in logs for match in log.matches.values()):
            raise InputError(
                "This log has steps that are no races, so a number of races does not say where to "
                f"go on. Pass resume=True for all. {_USE_A_CHECKPOINT}"
            )
        if len(lengths) > 1:
            raise InputError(
                f"These games have from {min(lengths):,} to {max(lengths):,} races, so no one "
                f"number says where each stood. Pass resume=True for all. {_USE_A_CHECKPOINT}"
            )
        if most > min(lengths):
            raise InputError(
                f"resume is {most:,}, but {self._log_to} has only {min(lengths):,} races."
            )

    def _earlier_logs(self) -> list[Path]:
        """Find the log of each game. There may be fewer if the run was killed while making them."""
        first = self.writers[0]
        folder = first.wanted.parent
        named = [path for path in folder.glob("*") if is_named_after(path, first.wanted)]
        unstarted = {path for path in named if path.is_file() and first.is_unstarted(path)}
        if self._log_to.is_dir():
            paths = {path for path in logs_in(folder) if path.parent == folder}
        else:  # a file of that very name must be our log, and `_read` says so if it is not
            paths = {path for path in named if path == first.wanted or is_own_file(path)}
        paths |= unstarted
        games = len(self.writers)
        if len(paths) > games:  # an interrupted writer may have left an empty file
            paths = {path for path in paths if path.stat().st_size}
        if len(paths) != games and not (paths == unstarted and len(paths) < games):
            raise InputError(
                f"resume needs {counted(games, 'log')} at {self._log_to}, one for each game, and "
                f"there are {len(paths):,}: give each run and each worker a log_to of its own."
            )
        return sorted(paths, key=lambda path: natural_order(path.stem))

    def _read(self, path: Path) -> OwnLog:
        if self.writers[0].is_unstarted(path):
            return OwnLog(self._header, iter(()))
        with path.open(encoding="utf-8", errors="replace") as file:
            return OwnLog(self._checked_header(path, file.readline()), file)

    def _checked_header(self, path: Path, line: str) -> Header:
        """Parse the first line of a log, and refuse the log if it is of another kind of run."""
        header = Header.parse(line) if is_own(line) else None
        if header is None or not header.describes_the_same_run(self._header):
            raise InputError(
                f"{path} is not a log of this game with these agents and scoring options: use "
                "those of the earlier run, or another log_to."
            )
        return header

    # Going on from a checkpoint.

    def bookmarks(self) -> list[State | None]:
        """Return each log's position for a checkpoint, creating the files if they do not exist."""
        with self.guarded() as writers:
            for writer in writers:
                writer.start()
            self.flush()
            if not self.failed:
                return [writer.bookmark() for writer in self.writers]
        return [None] * len(self.writers)

    def prepare_to_load(self, games: Sequence[State]) -> Callable[[], None]:
        """Return a function that makes the logs end with the matches of a validated state."""
        paths = [self._bookmarked(game) for game in games]
        if not all(paths):
            paths = [None] * len(paths)
        for path in filter(None, paths):
            _check_writable(path)
        plans = [
            (path and file_version(path), self._way_back(writer, path, game))
            for writer, path, game in zip(self.writers, paths, games, strict=True)
        ]

        def load() -> None:
            with self.guarded() as writers:
                for writer, path, game, plan in zip(writers, paths, games, plans, strict=False):
                    version, go_back = plan
                    with locked(path) if path else contextlib.nullcontext():
                        if path and file_version(path) != version:  # another worker came first
                            go_back = self._way_back(writer, path, game)
                        go_back()
                    writer.start()
            self.flush()

        return load

    def _bookmarked(self, game: State) -> Path | None:
        """Return the path of a stored game's log, if it exists and holds its whole matches."""
        mark = game.get("log")
        if not mark or mark["race"] < game["running"]["counts"]["races"]:
            return None
        wanted = self.writers[0].wanted
        path = wanted.parent / Path(mark["file"]).name
        is_ours = is_named_after(path, wanted) or self._log_to.is_dir()
        if not (is_ours and path.is_file() and path.stat().st_size >= mark["bytes"]):
            return None
        if tail_checksum(path, mark["bytes"]) != mark["checksum"]:
            return None
        with path.open(encoding="utf-8", errors="replace") as file:
            self._checked_header(path, file.readline())
        return path

    def _way_back(self, writer: LogWriter, path: Path | None, game: State) -> Callable[[], None]:
        """Return a function that rolls one log back to its bookmark, without changing it yet."""
        if path is None:
            return partial(self._start_from, writer, game)
        mark = game["log"]
        match = check_int("A bookmark's match", mark["match"], 0)
        unwritten = mark.get("unwritten", "")
        with path.open("rb") as file:
            file.seek(mark["bytes"])
            since = file.read(len(unwritten) + 1).decode(errors="replace")

        def go_on() -> None:
            writer.continue_in(path, match, mark["race"])
            writer.unwritten = unwritten[path.stat().st_size - mark["bytes"] :]
            writer.is_in_a_turn = bool(game["holders"])
            if match > 0 and mark["race"] == 0 and game["finished"] is None:
                writer.restart()

        if unwritten.startswith(since):
            return go_on

        log = self._read(path)
        kept = []
        if game["finished"] is not None:
            earlier = [number for number in log.matches if number < match]
            finished = max(filter(log.is_finished, earlier), default=None)
            kept.append((finished, log.match(finished or 0).rows, True))
        kept.append((match, mark["race"], False))
        is_in_the_log = since.startswith(unwritten) and all(
            number is not None and not log.match(number).first_race for number, _, _ in kept
        )
        next_match = max(log.last, match) + 1

        def go_back() -> None:
            writer.continue_in(path, next_match, 0)
            if is_in_the_log:
                writer.repeat(kept)  # type: ignore[arg-type]
                writer.note_turn(goes_on=bool(game["holders"]))
            else:
                self._start_from(writer, game)

        return go_back

    def _start_from(self, writer: LogWriter, game: State) -> None:
        """Continue a log with as much of the stored matches as the checkpoint holds."""
        running = game["running"]
        finished = game["finished"]
        has_gaps = finished is not None and _missing(running) > 0
        if writer.match or writer.race or has_gaps:
            writer.restart()
        if finished is not None:
            writer.race = _missing(finished)
            writer.queue([*self._rows_in(finished), LogRow(NO_STEP, end=FINISHED)])
        if _missing(running):  # its rows will be numbered from the checkpoint on
            writer.race = _missing(running) + len(self._rows_in(running))
        else:
            writer.queue(self._rows_in(running))
            writer.note_turn(goes_on=bool(game["holders"]))

    def _rows_in(self, match: State) -> list[LogRow]:
        if "service" not in match:
            return rows_of(*latest_in(match, self._header.scorer.n_agents))
        latest = latest_steps_in(match["service"])
        packed = latest.flags[:, None]
        ends = coded(packed[..., 0] & TURNS_END > 0, TURN)
        wanted = packed & WANTED > 0
        steps = Steps(
            packed & WON > 0, kinds_of(packed), ends, None, wanted, latest.rewards[:, None]
        )
        return log_rows(steps, has_capacity=True)[0]


def _missing(match: State) -> int:
    """Return how many races of a stored match, or steps with a capacity, a checkpoint lacks."""
    if "service" in match:
        return int(match["service"]["counts"]["steps"]) - len(latest_steps_in(match["service"]))
    return int(match["counts"]["races"]) - len(match["latest"]["sizes"])


def _check_writable(path: Path) -> None:
    if not os.access(path, os.R_OK | os.W_OK):
        raise InputError(
            f"Cannot go on in the log {path}, because it is read-only: make it writable, or use "
            "another log_to."
        )


def check_resume(resume: Any, log_to: PathLike | None) -> bool:
    """Validate `resume`, and return whether to resume from a log."""
    if resume is not False and log_to is None:
        raise InputError("resume goes on from a log: pass the earlier run's log_to as well.")
    return resume is not False
