"""Finds the runs of each method, and reads the logs of each run into its scores."""

import contextlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from honeyjar_env.agents.training import SUMMARY_NAME
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.base.files import PathLike
from honeyjar_env.experiments.comparing.curves import (
    Course,
    Episodes,
    Game,
    GameCourse,
    OneMatch,
)
from honeyjar_env.logs.edited import own_lines
from honeyjar_env.logs.folders import is_own_file, runs_in, skipped_in
from honeyjar_env.logs.format import MAX_OWN_LINE, Header
from honeyjar_env.logs.read import OwnLog, Replay, chunks_of
from honeyjar_env.metrics.series import Series
from honeyjar_env.reading.text_files import decoded, lines_of

Folders = Mapping[str, PathLike] | Iterable[PathLike]
SHORT = 0.5  # of another's steps: a log or a run that is shorter was aborted
_VERY_SHORT = 0.1  # of another's races, which come at different rates
_AS_LONG = 0.8  # a log that is shorter still weighs less than the longest of its run
Runs = dict[str, list[Path]]  # the logs of each, by its name


def find_methods(folders: Folders) -> tuple[dict[str, Runs], list[str]]:
    """Return the runs of each method, and notes that name whatever else is in its folder."""
    named = _named(folders)
    if not named:
        raise InputError("There is nothing to compare: give a folder for each method.")
    paths = {name: Path(folder).expanduser() for name, folder in named.items()}
    methods = {name: _runs_of(name, folder) for name, folder in paths.items()}
    _check_alike(methods)
    notes = [
        f"{name}: skipped {listing(skipped)}, which is no log, or is a link to a run that was read."
        for name, folder in paths.items()
        if folder.is_dir() and (skipped := skipped_in(folder, methods[name]))
    ]
    return methods, notes


def _named(folders: Folders) -> dict[str, PathLike]:
    """Name each folder by its last part, or by its whole path if two names would clash."""
    if isinstance(folders, str | os.PathLike):
        folders = [folders]
    if not isinstance(folders, Iterable):
        raise InputError(f"compare takes a folder for each method; got {folders!r}.")
    paths = list(folders.values() if isinstance(folders, Mapping) else folders)
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"compare takes folders of logs; got {path!r}. Save each run first.")
    if isinstance(folders, Mapping):
        names = list(map(str, folders))
    else:
        names = [Path(os.path.abspath(path)).name for path in paths]
        names = names if len(set(names)) == len(names) else list(map(str, paths))
    if len(set(names)) < len(names):
        raise InputError(f"A method is given twice among {listing(names)}: give each once.")
    return dict(zip(names, paths, strict=True))


def _runs_of(method: str, folder: Path) -> Runs:
    if is_own_file(folder):
        return {folder.name: [folder]}
    if not folder.is_dir():
        raise InputError(f"{method}: there is no folder {folder}. Check the path.")
    runs = runs_in(folder)
    if not any(runs.values()):
        raise InputError(
            f"{method}: {folder} holds no honeyjar log. Give each seed a log_to or --out in it."
        )
    return runs


def _check_alike(methods: Mapping[str, Runs]) -> None:
    logs = [(name, log) for name, runs in methods.items() for run in runs.values() for log in run]
    first_method, first_log = logs[0]
    wanted = _scoring(header_of(first_log))
    for method, log in logs[1:]:
        for option, value in _scoring(header_of(log)).items():
            if value != wanted[option]:
                raise InputError(
                    f"{method} has {option} = {_shown(value)} in {log}, but {first_method} has "
                    f"{_shown(wanted[option])} in {first_log}. Their scores do not mean the same: "
                    "compare them separately."
                )


def _scoring(header: Header) -> dict[str, Any]:
    scorer = header.scorer
    return {
        "agents": list(map(str, scorer.agents)),
        **scorer.options,
        "weights": scorer.shares.round(9).tolist(),
        "history": "episode" if header.is_episodic else "match",
        "merge_repeats": header.merge_repeats,
        "capacity": header.capacity,
        "amounts": header.has_amounts,
    }


def _shown(value: Any) -> str:
    return f"{len(value):,} ({listing(value, 6)})" if isinstance(value, list) else repr(value)


def header_of(path: Path) -> Header:
    with _lines_of(path) as lines:
        return Header.parse(next(lines))


class Length(NamedTuple):
    """How long a log is. Agents who fail may end their episodes early, so both measures count."""

    steps: int
    episodes: int  # the finished ones, if the log shows them

    def part_of(self, other: "Length") -> float:
        """Return this length as a fraction of another, by the measure that gives more."""
        return max(own / others for own, others in zip(self, other, strict=True) if others)


class LoggedRun:
    """One seed of a method. Each of its logs is a game."""

    def __init__(self, paths: Sequence[Path], after_each: Callable[[], None]) -> None:
        self.notes: list[str] = []
        self.fits_the_papers_scores = True
        self.is_our_game = True
        self.counts_steps = True  # whether a log's length is known, however few races it has
        self.was_stopped = False
        self.doubts: set[str | None] = set()
        games: list[tuple[GameCourse, Length]] = []
        for path in paths:
            header = header_of(path)
            self.is_our_game &= header.game is not None
            self.counts_steps &= header.capacity is not None and header.game is None
            self._steps = 0
            game = self._episodes(path) if header.is_episodic else None
            if game := game or self._last_match(path):
                episodes = game.count if isinstance(game, Episodes) else 0
                games.append((GameCourse.of(game), Length(self._steps, episodes)))
            self.was_stopped |= _was_stopped(path.with_name(SUMMARY_NAME))
            after_each()
        if self.was_stopped:
            self.notes.append("it is unfinished")
        if not games:
            self.notes.append("it is empty, and has no scores")
        elif len(games) < len(paths):
            self.notes.append(f"{len(paths) - len(games):,} of its {len(paths):,} logs are empty")
        lengths = [length for _, length in games]
        most_steps = max((length.steps for length in lengths), default=0)
        most_episodes = max((length.episodes for length in lengths), default=0)
        self.length = Length(max(most_steps, 1), most_episodes)
        parts = [length.part_of(self.length) for length in lengths]
        least = SHORT if self.counts_steps else _VERY_SHORT
        kept = [game for (game, _), part in zip(games, parts, strict=True) if part >= least]
        weights = [1.0 if part >= _AS_LONG else part for part in parts if part >= least]
        if len(kept) < len(games):
            self.notes.append(f"{len(games) - len(kept):,} of its logs are too short to count")
        self.games = len(kept)
        self.course = Course.of(kept, weights, header) if kept else Course.of_nothing()

    def leave_out(self) -> None:
        """Drop the scores of a run that was aborted."""
        self.games = 0
        self.course = Course.of_nothing()

    def _last_match(self, path: Path) -> Game | None:
        """Read the match that the monitor reported. A trainer saves its whole run as one."""
        with _lines_of(path) as lines:
            log = OwnLog(Header.parse(next(lines)), lines)
        self._note_a_cut_line(log.notes)
        self.doubts.add(log.doubt)
        match = log.match(log.reported)
        if len(log.matches) > 1:
            self.notes.append("only the last of its matches is scored")
        if match.first_race:
            self.notes.append("the races before its checkpoint are not in its log")
        if log.header.is_episodic and match.rows and not path.with_name(SUMMARY_NAME).exists():
            self.notes.append("it has no finished episode, so its unfinished one is scored")
        if not match.rows:
            return None
        return OneMatch(self._series(log, log.reported))

    def _episodes(self, path: Path) -> Game | None:
        """Score each finished episode as it is read, and keep those that are still in force."""
        episodes = Episodes()
        skipped: list[str] = []
        with _lines_of(path) as lines:
            header = Header.parse(next(lines))
            replay = Replay(header)
            for number, chunks in groupby(chunks_of(header, lines, skipped), attrgetter("match")):
                episode = OwnLog(header, iter(()))
                for chunk in chunks:
                    replay.add(chunk)
                    episode.add(chunk)
                if replay.latest.is_finished:
                    episodes.add(self._series(episode, number), number)
        self._note_a_cut_line(skipped)
        self.doubts.add(replay.doubt)
        if replay.was_restarted:
            self.notes.append("the episodes that were rolled back do not count")
            episodes = episodes.only(replay.is_in_force)
        if not episodes.count:
            return None
        return episodes

    def _series(self, log: OwnLog, number: int) -> Series:
        series = log.series(number, log.header.scorer)
        self._steps += log.match(number).rows
        if game := log.header.game:  # an empty race takes as long as many others
            self._steps += int(series.sizes[0]) * (game.max_rounds // game.goal)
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
        with path.open("rb") as file, decoded(file, None) as text:
            yield own_lines(lines_of(text, MAX_OWN_LINE))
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
