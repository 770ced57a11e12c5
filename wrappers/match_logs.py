"""A monitor's logs: they never stop the training, and a later run can go on from them."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

from honeyjar_env.base.checks import InputError, counted, whole
from honeyjar_env.base.files import PathLike
from honeyjar_env.logs.header import Header
from honeyjar_env.logs.rows import is_own, logs_in
from honeyjar_env.logs.writer import LogWriter
from honeyjar_env.metrics.outcomes import natural_order
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.series import Series, whole_match
from honeyjar_env.reading.reader import read_log


class MatchLogs:
    """A writer for each game."""

    def __init__(self, log_to: PathLike, header: Header, games: int, resuming: bool) -> None:
        self.writers = [LogWriter(log_to, header, not (resuming or game)) for game in range(games)]
        self.failed = False
        self._log_to, self._header = Path(log_to).expanduser(), header
        self._match_races = header.game.match_races if header.game else 0

    @contextlib.contextmanager
    def guarded(self) -> Iterator[list[LogWriter]]:
        """The writers, or none after a failure: a log with a gap would give wrong scores."""
        try:
            yield [] if self.failed else self.writers
        except OSError as error:
            self.failed = True
            warnings.warn(
                f"Cannot write the log in {self._log_to} ({error.strerror or error}). It keeps the "
                "races so far, and gets no more; training and scoring go on.",
                stacklevel=3,
            )

    def series(self, game: int, races: int) -> Series | None:
        """The game's match, if its log holds all these races."""
        path = self.writers[game].path
        if self.failed or path is None or not path.exists():
            return None
        logged = read_log(path).series
        if logged.length != races:
            return None
        series = Series(self._header.scorer, logged.chunks, self._header.game)
        series.scope = f"{whole_match(races)}, from its log"
        return series

    def resume(self, resume: bool | int) -> list[Races]:
        """Go on in the logs of an earlier run, and return each game's races so far.

        A number keeps only so many. They start a new match, so that the file loses nothing.
        """
        most = None if resume is True else whole("resume", resume, 0)
        paths = self._earlier_logs()
        found = [self._last_match(path, most) for path in paths]  # all are checked first
        for writer, path, (match, logged, races) in zip(self.writers, paths, found, strict=False):
            writer.continue_in(path, match, logged)
            if self._match_races:
                writer.clear()
            elif len(races.sizes) < logged:
                writer.clear()
                writer.record_many(races)
        return [races for *_, races in found] or [Races.of_lists([])] * len(self.writers)

    def _earlier_logs(self) -> list[Path]:
        place, games = self._log_to, len(self.writers)
        if place.is_dir():
            paths = [path for path in logs_in(place) if path.parent == place]
        else:
            others = (place.with_stem(f"{place.stem}-{game}") for game in range(1, games))
            paths = [path for path in (place, *others) if path.is_file()]
        if len(paths) not in (0, games):
            raise InputError(
                f"resume needs {counted(games, 'log')} at {place}, one for each game, and there "
                f"are {len(paths):,}: give each run and each worker a log_to of its own."
            )
        return sorted(paths, key=lambda path: natural_order(path.stem))

    def _last_match(self, path: Path, most: int | None) -> tuple[int, int, Races]:
        with path.open(encoding="utf-8", errors="replace") as file:
            first = file.readline()
        if not is_own(first) or Header.parse(first).text() != self._header.text():
            raise InputError(
                f"{path} is not a log of this game with these agents and scoring options: use "
                "those of the earlier run, or another log_to."
            )
        matches = read_log(path, group_by="match").games
        *_, (match, last) = matches.items()
        if self._match_races:  # the last one that was finished, if any
            finished = [own for own in matches.values() if own.length == self._match_races]
            return int(match), last.length, Races.joined(finished[-1].chunks() if finished else ())
        if most is not None and most > last.length:
            raise InputError(f"resume is {most:,}, but {path} has only {last.length:,} races.")
        races = Races.joined(last.chunks())
        return int(match), last.length, races if most is None else races.between(0, most)
