"""Continues a run in its logs: from the logs alone under `resume`, or from a checkpoint."""

import contextlib
import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

from honeyjar_env.base.checks import check_int
from honeyjar_env.base.errors import InputError, counted
from honeyjar_env.base.files import PathLike, file_version, folder_locked, is_named_after, locked
from honeyjar_env.logs.folders import is_own_file, logs_in
from honeyjar_env.logs.format import GAP
from honeyjar_env.logs.read import MATCH_FINISHED, TURN_ENDED, OwnLog
from honeyjar_env.logs.write import LogFiles, LogWriter, tail_checksum
from honeyjar_env.metrics.outcomes import natural_order
from honeyjar_env.metrics.steps import FINISHED, NO_STEP, StepBatch, StepRecord
from honeyjar_env.metrics.storage.matches import Matches

StoredGame = dict[str, Any]
WayBack = Callable[[], Callable[[], None] | None]  # it may leave work for after the file is closed
_USE_A_CHECKPOINT = "Save state_dict() with each checkpoint, and restore it with load_state_dict()."


class MatchLogs(LogFiles):
    """The logs of a tracker, which can go on from an earlier run or go back to a checkpoint."""

    doubt: str | None = None  # why the resumed logs tell no winner, if they do not

    # Going on from the logs alone.

    def take_over(self, resume: bool | int, has_amounts: bool | None) -> list[list[StepBatch]]:
        """Continue the logs of an earlier run, and return the steps of each game's match so far.

        If `resume` is a number, that many races are copied to a new match, so the file loses
        nothing. Unless `has_amounts` is None, the logs must agree with it.
        """
        most = None if resume is True else check_int("resume", resume, 0)
        paths = self._earlier_logs()
        for path in paths:
            check_writable(path)
        logs = [self._read(path) for path in paths]
        self._check_number(most, logs)
        logged = {log.header.has_amounts for log in logs if log.matches}
        if len(logged | {has_amounts} - {None}) > 1:
            raise InputError(
                f"Either the run in {self._log_to} or this one has amounts, and a match has them "
                "in all its steps or in none: pass amounts= as the earlier run did, or another "
                "log_to."
            )
        if logged == {True}:
            self.use_amounts(True)
        doubts = {log.doubt for log in logs}
        self.doubt = None if None in doubts or not logs else min(map(str, doubts))
        for path, log in zip(paths, logs, strict=True):
            if skipped := log.match(log.reported).first_race:
                raise InputError(
                    f"{path} lacks the first {skipped:,} races of its match. {_USE_A_CHECKPOINT}"
                )
        found: list[list[StepBatch]] = [[] for _ in self.writers]
        for game, (path, log) in enumerate(zip(paths, logs, strict=True)):
            found[game] = self._continue(self.writers[game], path, log, most)
        return found

    def _continue(
        self, writer: LogWriter, path: Path, log: OwnLog, most: int | None
    ) -> list[StepBatch]:
        last = log.match(log.last)
        writer.continue_in(path, log.last, last.first_race + last.rows)
        chunks = list(log.steps(log.reported))
        if self._header.is_episodic:  # an episode that was cut short counts for nothing
            if last.rows or last.has_end:
                writer.match += 1
                writer.race = 0
            if log.finished and most != 0:
                return [*chunks, MATCH_FINISHED]
            most = 0
        has_turn_ended = last.has_turn_ended
        if most is not None and (most < last.rows or log.finished):
            writer.repeat([(log.last, most, False)])
            starts = accumulate((len(chunk.kinds) for chunk in chunks), initial=0)
            pairs = zip(chunks, starts, strict=False)
            chunks = [chunk.between(0, most - start) for chunk, start in pairs if start < most]
            has_turn_ended = False
        writer.is_in_a_turn = self._header.merge_repeats and writer.race > 0 and not has_turn_ended
        return [*chunks, TURN_ENDED] if has_turn_ended else chunks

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

    # Going back to a checkpoint.

    def bookmarks(self) -> list[StoredGame | None]:
        """Return each log's position for a checkpoint, creating the files if they do not exist."""
        self.flush()
        with contextlib.suppress(OSError):
            if not self.is_failing:
                for writer in () if self.is_dry else self.writers:
                    writer.start()
                return [writer.bookmark() for writer in self.writers]
        return [None] * len(self.writers)

    def prepare_to_load(self, games: Sequence[StoredGame], matches: Matches) -> Callable[[], None]:
        """Return a function that makes the logs end with stored games, which `matches` holds."""
        paths = [self._bookmarked(game) for game in games]
        if not all(paths):
            paths = [None] * len(paths)
        for path in filter(None, paths):
            check_writable(path)

        def way_back(game: int) -> WayBack:
            start = partial(self._start_from, matches, game)
            path = paths[game]
            return self._way_back(self.writers[game], path, games[game], start) if path else start

        plans = [(path and file_version(path), way_back(game)) for game, path in enumerate(paths)]

        def load() -> None:
            with self.guarded() as writers:
                for game, writer in enumerate(writers):
                    path = paths[game]
                    version, go_back = plans[game]
                    with folder_locked(path.parent) if path else contextlib.nullcontext():
                        with locked(path) if path else contextlib.nullcontext():
                            if path and file_version(path) != version:  # another worker came first
                                go_back = way_back(game)
                            copy_rows = go_back()
                        if copy_rows:  # only now, since some systems cannot replace an open file
                            copy_rows()
                    writer.start()
            self.flush()

        return load

    def _bookmarked(self, game: StoredGame) -> Path | None:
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
            return None if file.readline().startswith(GAP) else path

    def _way_back(
        self, writer: LogWriter, path: Path, game: StoredGame, start_anew: Callable[[], None]
    ) -> WayBack:
        """Return a function that rolls one log back to its bookmark, without changing it yet."""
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

        def copy_rows() -> None:
            writer.repeat(kept)  # type: ignore[arg-type]
            writer.note_turn(goes_on=bool(game["holders"]))

        def go_back() -> Callable[[], None]:
            writer.continue_in(path, next_match, 0)
            if is_in_the_log:
                writer.claim_for_a_copy()
            return copy_rows if is_in_the_log else start_anew

        return go_back

    def _start_from(self, matches: Matches, game: int) -> None:
        """Continue a log with as much of a game's matches as the checkpoint holds."""
        writer = self.writers[game]
        running, missing = matches.latest_steps(matches.running[game])
        has_finished = matches.reported[game] != matches.running[game]
        if writer.match or writer.race or (has_finished and missing):
            writer.restart()
        if has_finished:
            finished, writer.race = matches.latest_steps(matches.reported[game])
            writer.queue([*finished.records()[0], StepRecord(NO_STEP, end=FINISHED)])
        if missing:  # its rows will be numbered from the checkpoint on
            writer.race = missing + len(running.kinds)
        else:
            writer.queue(running.records()[0])
            writer.note_turn(goes_on=bool(matches.holders[game].any()))


def check_resume(resume: Any, log_to: PathLike | None) -> bool:
    """Validate `resume`, and return whether to resume from a log."""
    if resume is not False and log_to is None:
        raise InputError("resume goes on from a log: pass the earlier run's log_to as well.")
    return resume is not False


def check_writable(path: Path) -> None:
    """Refuse to go on in an earlier log if it cannot be written."""
    if not os.access(path, os.R_OK | os.W_OK):
        raise InputError(
            f"Cannot go on in the log {path}, because it is read-only: make it writable, or use "
            "another log_to."
        )
