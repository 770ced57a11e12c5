"""Reads the logs of one run into its course, and notes whatever is amiss with it."""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from pathlib import Path

from honeyjar_env.agents.played import SUMMARY_NAME
from honeyjar_env.base.checks import InputError
from honeyjar_env.experiments.comparing.courses import Course, Episodes, Game, GameCourse, OneMatch
from honeyjar_env.logs.header import Header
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
        games = []
        for path in paths:
            with _lines_of(path) as lines:
                header = Header.parse(next(lines))
                read = self._episodes if header.is_episodic else self._last_match
                if game := read(header, lines):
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

    def _last_match(self, header: Header, lines: Iterator[str]) -> Game | None:
        log = OwnLog(header, lines)
        self._note_a_cut_line(log.notes)
        match = log.match(log.reported)
        if len(log.matches) > 1:
            self.notes.append("only the last of its matches is scored")
        if match.first_race:
            self.notes.append("the races before its checkpoint are not in its log")
        return OneMatch(self._series(log, log.reported)) if match.rows else None

    def _episodes(self, header: Header, lines: Iterator[str]) -> Game | None:
        episodes = Episodes()
        skipped: list[str] = []
        pieces = pieces_of(header, lines, skipped)
        for (number, is_restart), own in groupby(pieces, lambda p: (p.match, p.is_restart)):
            if is_restart:
                self.notes.append("the episodes before it was rolled back do not count")
                episodes = Episodes()
                continue
            log = OwnLog(header, iter(()))
            for piece in own:
                log.add(piece)
            if log.is_finished(number):
                episodes.add(self._series(log, number))
        self._note_a_cut_line(skipped)
        return episodes if episodes.count else None

    def _series(self, log: OwnLog, number: int) -> Series:
        series = log.series(number, log.header.scorer)
        self.races += series.length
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
