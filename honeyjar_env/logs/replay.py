"""Works out which of a log's matches count, as the tracker that wrote it did.

`read_log`, `compare`, `watch` and `resume` all follow a log through this one class.
"""

from dataclasses import dataclass

from honeyjar_env.logs.header import Header
from honeyjar_env.logs.rows import Piece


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
        # For the start and for each restart since: the first match after it, and the ranges of
        # earlier matches that it left in force.
        self._restarts: list[tuple[int, list[range]]] = [(0, [])]

    def add(self, piece: Piece) -> None:
        """Follow the next rows of the log, or a restart line."""
        if piece.is_restart:
            self._restarts.append((piece.match, self._in_force_before(piece.keeps_before)))
        if piece.is_restart or piece.match != self.last:
            self.last = piece.match
            self.latest = LoggedMatch()
        match = self.latest
        if not match.rows:
            match.first_race = piece.first_race
        match.races += len(piece.races.sizes)
        match.handovers += int(piece.handovers.sum())
        match.rows += piece.rows
        match.has_end |= piece.has_end
        match.is_finished = self.header.is_finished(match.first_race + match.races, match.has_end)
        match.has_turn_ended = piece.has_turn_ended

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
