"""Continues a run from its logs alone, as `resume` asks."""

from collections.abc import Sequence
from pathlib import Path

from honeyjar_env.base.checks import check_int
from honeyjar_env.base.errors import InputError, counted
from honeyjar_env.base.files import is_named_after
from honeyjar_env.logs.rows import is_own_file, logs_in
from honeyjar_env.logs.writer import LogWriter
from honeyjar_env.metrics.outcomes import natural_order
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.storage.service_counts import PackedSteps
from honeyjar_env.reading.our_logs import OwnLog
from honeyjar_env.tracking.batch import Earlier
from honeyjar_env.tracking.log_files import LogFiles, check_writable

_USE_A_CHECKPOINT = "Save state_dict() with each checkpoint, and restore it with load_state_dict()."


class Resuming(LogFiles):
    """Logs that can take over the files and the matches of an earlier run."""

    def take_over(self, resume: bool | int) -> list[Earlier]:
        """Continue the logs of an earlier run, and return each game's match so far.

        If `resume` is a number, that many races are copied to a new match, so the file loses
        nothing.
        """
        most = None if resume is True else check_int("resume", resume, 0)
        paths = self._earlier_logs()
        for path in paths:
            check_writable(path)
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
