"""The second pass: a game's events become its races."""

from collections.abc import Iterable, Iterator

import numpy as np

from honeyjar_env.base.checks import InputError, Ints, listing
from honeyjar_env.metrics.outcomes import at_least_two, natural_order, with_unnamed
from honeyjar_env.metrics.races import Races
from honeyjar_env.reading.collect_events import EVENT, EventLog, Events
from honeyjar_env.reading.name_agents import EVERYONE
from honeyjar_env.reading.options import ReadOptions

MAX_SORTED = 30_000_000  # events of one game whose rows are out of order
MAX_PIECE = 50_000_000  # arrivals, once ties of everyone are spelt out
_PIECE = 1 << 16


def casts_of(log: EventLog, options: ReadOptions) -> dict[int, list[str]]:
    """Who plays in each game. An agent who never wins in one game may still be in its cast."""
    names, casts = log.names.names, log.casts
    if options.cast:
        return dict.fromkeys(casts, names)
    count = options.agents if isinstance(options.agents, int) else None
    shared = any(len(cast) == len(names) for cast in casts.values()) or count == len(names)
    separate = sum(map(len, casts.values())) == len(names)
    if log.layout.winner is None:
        shared = False  # such rows name the losers too
    elif not (shared or separate or count):
        raise InputError(
            "The games have different but overlapping winners. Pass --agents with every name if "
            "all played in each game, or with the number of agents in a game."
        )
    result = {}
    for game, cast in casts.items():
        own = names if shared else [names[agent] for agent in sorted(cast)]
        if count and count < len(own):
            raise InputError(f"--agents is {count}, but {len(own)} appear: {listing(own)}.")
        own = own if log.layout.seats else sorted(own, key=natural_order)
        result[game] = with_unnamed(own, count or at_least_two(len(own)))
    return result


class Assembler:
    """Makes the races of each game, and counts the episode numbers that no row has."""

    def __init__(self, log: EventLog) -> None:
        self._log, self.gaps = log, 0
        self._numbers = {name: number for number, name in enumerate(log.names.names)}

    def races(self, game: int, cast: list[str]) -> Iterator[Races]:
        seats = np.zeros(len(self._numbers) + 1, np.int64)
        for seat, name in enumerate(cast):
            seats[self._numbers.get(name, -1)] = seat
        # A winner may be repeated on each player's row, but only the user can say that it is.
        layout = self._log.layout
        strict = layout.winner is None or layout.episode_inferred or game in self._log.unordered
        for events in _whole_episodes(self._in_order(game)):
            yield self._races_of(events, seats, len(cast), strict)

    def _in_order(self, game: int) -> Iterable[Events]:
        log, layout = self._log, self._log.layout
        if game not in log.unordered:
            return log.spool.pieces(game)
        if log.episodes.kind == "label" or (layout.episode_inferred and layout.agent is None):
            raise InputError(
                f"The episodes in {layout.names[layout.episode or 0]!r} restart or go back. Pass "
                "--group-by if the file holds several games, --episode-column with a column of "
                "numbers to sort by it, or --episode-column none to keep the file's order."
            )
        if log.spool.count(game) > MAX_SORTED:
            raise InputError(f"Over {MAX_SORTED:,} entries are out of order: sort them by episode.")
        events = np.concatenate(list(log.spool.pieces(game)))
        events = events[np.argsort(events["episode"], kind="stable")]
        return np.split(events, range(_PIECE, len(events), _PIECE))

    def _races_of(self, events: Events, seats: Ints, n: int, strict: bool) -> Races:
        steps = np.diff(events["episode"], prepend=events["episode"][0])
        race, agents = np.cumsum(steps > 0), events["agent"]
        self.gaps += int((steps > 1).sum()) if (steps == 1).any() else 0
        keys = (race * n + seats[np.maximum(agents, -1)])[agents >= 0]
        if strict and len(np.unique(keys)) < len(keys):
            raise InputError(
                "An agent appears twice in one episode: pass --group-by if the file holds several "
                "games. Otherwise delete the repeated row or, if rows are in order and each names "
                "the winner, confirm it with --episode-column."
            )
        everyone = race[agents == EVERYONE]
        if len(everyone) * n > MAX_PIECE:
            raise InputError(
                f"Ties among all of {n:,} agents are too many to read: check the column."
            )
        ties = (everyone[:, None] * n + np.arange(n)).ravel()
        keys = np.unique(np.concatenate([keys[events["arrived"][agents >= 0]], ties]))
        sizes = np.bincount(keys // n, minlength=race[-1] + 1)
        return Races(sizes.astype(np.uint32), (keys % n).astype(np.uint32))


def _whole_episodes(pieces: Iterable[Events]) -> Iterator[Events]:
    """The same events, cut between episodes only. Each piece is held until the next is known."""
    held = np.empty(0, EVENT)
    for piece in pieces:
        cut = np.searchsorted(piece["episode"], held["episode"][-1], "right") if len(held) else 0
        held = np.concatenate([held, piece[:cut]])
        if cut < len(piece):
            if len(held):
                yield held
            held = piece[cut:]
    yield held
