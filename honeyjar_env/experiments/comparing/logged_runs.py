"""Reads the logs of one run into its course, and notes whatever is amiss with it."""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from honeyjar_env.agents.played import SUMMARY_NAME
from honeyjar_env.base.checks import InputError
from honeyjar_env.experiments.comparing.courses import (
    COLUMNS,
    PHASES,
    Course,
    Episodes,
    Game,
    GameCourse,
    OneMatch,
)
from honeyjar_env.logs.header import Header
from honeyjar_env.logs.replay import Replay
from honeyjar_env.logs.rows import MAX_OWN_LINE
from honeyjar_env.metrics.series import Series
from honeyjar_env.reading.formats import split_text
from honeyjar_env.reading.our_logs import OwnLog, pieces_of


def header_of(path: Path) -> Header:
    with _lines_of(path) as lines:
        return Header.parse(next(lines))


class LoggedRun:
    """One seed of a method. Each of its logs is a game."""

    def __init__(self, paths: Sequence[Path], after_each: Callable[[], None]) -> None:
        self.notes: list[str] = []
        self.races = 0
        self.fits_the_papers_scores = True
        self.is_our_game = True
        games = []
        for path in paths:
            header = header_of(path)
            self.is_our_game &= header.game is not None
            game = self._episodes(path) if header.is_episodic else None
            if game := game or self._last_match(path):
                games.append(GameCourse.of(game))
            if _was_stopped(path.with_name(SUMMARY_NAME)):
                self.notes.append("it is unfinished, and is scored as far as it got")
            after_each()
        self.games = len(games)
        self.course = Course.of(games, header) if games else Course.of_nothing()
        if not games:
            self.notes.append("it is empty, and has no scores")
        elif len(games) < len(paths):
            self.notes.append(f"{len(paths) - len(games):,} of its {len(paths):,} logs are empty")

    def _last_match(self, path: Path) -> Game | None:
        """Read the match that the monitor reported. A trainer saves its whole run as one."""
        with _lines_of(path) as lines:
            log = OwnLog(Header.parse(next(lines)), lines)
        self._note_a_cut_line(log.notes)
        match = log.match(log.reported)
        if len(log.matches) > 1:
            self.notes.append("only the last of its matches is scored")
        if match.first_race:
            self.notes.append("the races before its checkpoint are not in its log")
        if log.header.is_episodic and match.rows and not path.with_name(SUMMARY_NAME).exists():
            self.notes.append("it has no finished episode, so its unfinished one is scored")
        if not match.rows:
            return None
        series = self._series(log, log.reported)
        self.races += series.length
        return OneMatch(series)

    def _episodes(self, path: Path) -> Game | None:
        """Score each finished episode as it is read, and keep those that are still in force."""
        episodes = Episodes()
        skipped: list[str] = []
        with _lines_of(path) as lines:
            header = Header.parse(next(lines))
            replay = Replay(header)
            for number, pieces in groupby(pieces_of(header, lines, skipped), attrgetter("match")):
                episode = OwnLog(header, iter(()))
                for piece in pieces:
                    replay.add(piece)
                    episode.add(piece)
                if replay.latest.is_finished:
                    episodes.add(self._series(episode, number), number)
        self._note_a_cut_line(skipped)
        if replay.was_restarted:
            self.notes.append("the episodes that were rolled back do not count")
            episodes = episodes.only(replay.is_in_force)
        if not episodes.count:
            return None
        mean_races = episodes.values(PHASES["whole"])[COLUMNS.index("races")]
        self.races += round(mean_races * episodes.count)
        return episodes

    def _series(self, log: OwnLog, number: int) -> Series:
        series = log.series(number, log.header.scorer)
        if series.service and not series.service.fits_the_papers_scores:
            self.fits_the_papers_scores = False
        return series

    def _note_a_cut_line(self, skipped: list[str]) -> None:
        if skipped:
            self.notes.append("it is unfinished, since a log ends in the middle of a line")


@contextlib.contextmanager
def _lines_of(path: Path) -> Iterator[Iterator[str]]:
    """Open a log's lines, and add its path to any error, since it is one file of many."""
    try:
        with path.open("rb") as file, split_text.decoded(file, None) as text:
            yield split_text.lines_of(text, MAX_OWN_LINE)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except UnicodeError:
        raise InputError(f"{path} is damaged: use the unedited log.") from None


def _was_stopped(summary: Path) -> bool:
    """Return whether the summary of `honeyjar train` says that the run was stopped early."""
    try:
        return json.loads(summary.read_bytes())["complete"] is False
    except (OSError, ValueError, KeyError, TypeError):
        return False
