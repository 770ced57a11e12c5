"""Follows a log that another process is writing."""

from pathlib import Path

from honeyjar_env.base.errors import InputError
from honeyjar_env.logs.format import MARK, MAX_OWN_LINE, Header, is_own
from honeyjar_env.logs.read import MATCH_FINISHED, TURN_ENDED, LogChunk, Replay, RowParser
from honeyjar_env.metrics.chance.exact import game_chance
from honeyjar_env.metrics.scores import Scores
from honeyjar_env.metrics.steps import DROPPED, NO_STEP, StepRecord
from honeyjar_env.tracking.one_game import FairnessTracker
from honeyjar_env.tracking.tracker import MAX_WINDOW, default_window

# A trend spans four windows, in steps of a quarter.
_READINGS = 13
_PER_WINDOW = 4
MAX_WATCHED = MAX_WINDOW // _PER_WINDOW


class Follower:
    """A tracker that follows a growing log, and waits for half-written lines to end."""

    header: Header | None
    tracker: FairnessTracker | None
    history: list[Scores]  # the recent scores some time ago, and last of all now
    service_history: list[Scores]  # the same of the service scores, if the log has them
    window: int
    _chance: Scores | None
    _offset: int

    def __init__(self, path: Path, window: int | None = None) -> None:
        self.path = path
        self._chosen_window = window
        self._restart()

    def poll(self) -> bool:
        """Read any new lines, and return whether there were some."""
        try:
            file = self.path.open("rb")
        except FileNotFoundError:
            return False
        with file:
            if file.seek(0, 2) < self._offset:  # another file has taken the name
                self._restart()
            start = file.seek(self._offset)
            rest = b""
            while chunk := file.read(1 << 20):
                whole, newline, rest = (rest + chunk).rpartition(b"\n")
                if len(rest) > MAX_OWN_LINE:
                    raise self._foreign()
                self._take(whole.decode(errors="replace").splitlines())
                self._offset += len(whole) + len(newline)
        if self.tracker and self._offset > start:
            self.history = self._readings(self.tracker)
            if service := self.tracker.window_of(0).service:
                spans = self._spans(service.length)
                self.service_history = [service.between(*span).scores for span in spans]
        return self._offset > start

    def chance(self) -> Scores:
        """Return the scores that chance would get in the current window."""
        if not (self.header and self.tracker and self.tracker.races):
            return Scores({})
        if not self.header.game:
            return self.tracker.window_of(0, self.window).chance
        self._chance = self._chance or game_chance(self.header.game, self.header.scorer)
        return self._chance

    def _readings(self, tracker: FairnessTracker) -> list[Scores]:
        races = tracker.recent_races()
        segments = (races.between(*span) for span in self._spans(len(races.sizes)))
        return [tracker.scorer.score([segment]) for segment in segments]

    def _spans(self, length: int) -> list[tuple[int, int]]:
        """Return the start and stop of the window at each point of the trend."""
        ends = range(length, 0, -max(self.window // _PER_WINDOW, 1))[:_READINGS]
        return [(max(end - self.window, 0), end) for end in reversed(ends)]

    def _restart(self) -> None:
        self.header = self.tracker = self._chance = None
        self.history = []
        self.service_history = []
        self._offset = 0

    def _take(self, lines: list[str]) -> None:
        if lines and self.header is None:
            if not is_own(lines[0]):
                raise self._foreign()
            self.header = Header.parse(lines.pop(0).lstrip("\ufeff"))
            self._rows = RowParser(self.header)
            self._replay = Replay(self.header)
            s = self.header.scorer
            self.window = self._chosen_window or min(default_window(s.n_agents), MAX_WATCHED)
            self.tracker = FairnessTracker(
                s.n_agents,
                _PER_WINDOW * self.window,
                agents=s.agents,
                history="episode" if self.header.is_episodic else "match",
                merge_repeats=self.header.merge_repeats,
                capacity=self.header.capacity,
                **s.options,
            )
        if self.header and self.tracker:
            for chunk in self._rows.chunks(lines):
                self._follow(chunk, self.tracker)

    def _follow(self, chunk: LogChunk, tracker: FairnessTracker) -> None:
        """Make the tracker count a chunk of the log as the writer's tracker did."""
        replay = self._replay
        is_new_match = chunk.match != replay.last
        was_finished = replay.latest.is_finished and not is_new_match
        replay.add(chunk)
        if chunk.is_restart:
            tracker.clear()
            return
        if is_new_match:
            tracker.add([StepRecord(NO_STEP, end=DROPPED)])
        tracker.replay(0, chunk.steps)
        if chunk.has_turn_ended:
            tracker.replay(0, TURN_ENDED)
        if replay.latest.is_finished and not was_finished:
            tracker.replay(0, MATCH_FINISHED)

    def _foreign(self) -> InputError:
        return InputError(
            f"{self.path} does not start with {MARK.strip()!r}: watch follows the logs of a "
            "monitor's log_to. For other files use honeyjar score."
        )
