"""A tracker's logs, and how they go back to where they stood at a checkpoint."""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from honeyjar_env.base.checks import check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike, file_version, is_named_after, locked
from honeyjar_env.logs.writer import LogRow, LogWriter, rows_of, tail_checksum
from honeyjar_env.metrics.service import WANTED, WON
from honeyjar_env.metrics.steps import (
    FINISHED,
    NO_STEP,
    TURN,
    Steps,
    flags_to_codes,
)
from honeyjar_env.metrics.storage.service_counts import TURNS_END, kinds_of
from honeyjar_env.tracking.checkpoints import State, latest_in
from honeyjar_env.tracking.log_files import check_writable
from honeyjar_env.tracking.log_resuming import Resuming
from honeyjar_env.tracking.step_rows import log_rows
from honeyjar_env.tracking.stored_service import latest_steps_in


class MatchLogs(Resuming):
    """The logs of a tracker, which can be saved and restored with its counts."""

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
            check_writable(path)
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
        ends = flags_to_codes(packed[..., 0] & TURNS_END > 0, TURN)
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


def check_resume(resume: Any, log_to: PathLike | None) -> bool:
    """Validate `resume`, and return whether to resume from a log."""
    if resume is not False and log_to is None:
        raise InputError("resume goes on from a log: pass the earlier run's log_to as well.")
    return resume is not False
