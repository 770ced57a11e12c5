"""The books of many games in one set of arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats, InputError, Ints, check_int
from honeyjar_env.base.jit import compiled
from honeyjar_env.base.lock import Lock
from honeyjar_env.metrics.query import FLAT_KEYS, Query
from honeyjar_env.metrics.races import Indices, Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import Scores
from honeyjar_env.retired.book import DIGEST_ROWS
from honeyjar_env.retired.members import QueryMembers, ScorerMembers
from honeyjar_env.retired.readout import new_columns
from honeyjar_env.retired.tally import (
    DIGEST_COLUMNS,
    RACES,
    count_lists,
    new_blocks,
    new_rules,
    tally_of,
)
from honeyjar_env.retired.window import (
    BOOK_BLOCKS,
    LAGGING,
    WHOLE,
    Links,
    copy_recent,
    lag_target,
    new_links,
    oldest_race,
    open_book,
    read_book,
    slide,
    window_of,
)
from honeyjar_env.tracking.counter import MAX_WINDOW

MAX_BYTES = 8e9
_BATCH = 512  # steps between counts: a game's book is fetched once for many races


class Shelf(NamedTuple):
    """A row is a match. A game has two if its last finished match is kept beside the running."""

    length: int  # of the window
    match_races: int  # after which a match is finished; 0 for never
    rules: Floats
    running: Ints  # (games,): a row
    shown: Ints  # (games,): a row
    races: Ints  # (rows,)
    opened: Bools  # (rows,): whether the book is this match's yet
    rings: NDArray[np.uint8]  # (rows, length + batch, n / 8): a bit for each arrival
    books: Ints
    links: Links


class Ledger:
    """Takes each step of many games at once, and reads them as trackers would. Any thread may."""

    def __init__(self, scorer: Scorer, games: int, window: int, match_races: int = 0) -> None:
        self.scorer = scorer
        n = scorer.n_agents
        length = min(check_int("window", window, 1, MAX_WINDOW), match_races or MAX_WINDOW)
        sides = 2 if match_races else 1
        ring = (length + _BATCH, -(-n // 8))
        rows = games * sides
        book = new_blocks(n, BOOK_BLOCKS)
        self.bytes = rows * (book.nbytes + new_links(length).nbytes + ring[0] * ring[1])
        if self.bytes > MAX_BYTES:
            raise InputError(
                f"Windows of {length:,} races in {games:,} games need {self.bytes / 1e9:,.1f} GB "
                f"of memory, and the limit is {MAX_BYTES / 1e9:g} GB: lower window or the games."
            )
        self._shelf = Shelf(
            length=length,
            match_races=match_races,
            rules=new_rules(scorer.payouts, scorer.shares),
            running=np.arange(0, rows, sides),
            shown=np.arange(0, rows, sides),
            races=np.zeros(rows, np.int64),
            opened=np.zeros(rows, bool),
            rings=np.zeros((rows, *ring), np.uint8),
            books=new_blocks(n, rows, BOOK_BLOCKS),
            links=new_links(length, rows),
        )
        self._sizes = np.empty((2, _BATCH + n), np.uint32)
        self._agents = np.empty((2, (_BATCH + n) * n + 1), np.uint32)
        self._digest = np.empty((DIGEST_ROWS, DIGEST_COLUMNS), np.int64)
        self._steps = 0
        self._lock = Lock()

    def record(self, arrived: Bools, over: Bools, ended: Bools) -> None:
        """A step: (n, games) arrivals, the games whose race is over, and whose episode is."""
        with self._lock.held:
            compiled(_record)(self._shelf, arrived, over, ended)
            self._steps += 1
            if self._steps == _BATCH:
                self._count(np.flatnonzero(self._shelf.races))
                self._steps = 0

    def clear(self, chosen: Bools, forget: bool) -> None:
        """Start a new match in these games. With `forget`, a finished one goes too."""
        with self._lock.held:
            shelf = self._shelf
            rows = shelf.running[chosen]
            shelf.races[rows] = shelf.opened[rows] = 0
            if forget:
                shelf.shown[chosen] = rows

    def has_races(self, chosen: Bools) -> bool:
        """Whether the running match of any of these games has begun."""
        return bool(self._shelf.races[self._shelf.running[chosen]].any())

    def values(self, query: Query, games: Ints | slice = slice(None)) -> Floats:
        """(games, keys), with NaN for what is not defined."""
        scorer = self.scorer
        n = self.scorer.n_agents
        with self._lock.held:
            rows = self._count(self._shelf.shown[games])
            values = np.empty((len(rows), len(FLAT_KEYS)))
            asked = (scorer.alpha, scorer.beta), QueryMembers.families(query)
            compiled(_read)(self._shelf, rows, new_blocks(n), *asked, values, new_columns(n))
        return values[:, QueryMembers.places(query)]

    def scores(self, game: int, recent: bool = False) -> Scores:
        """One game's, with each agent's own."""
        with self._lock.held:
            shelf = self._shelf
            (row,) = self._count(shelf.shown[[game]])
            block = new_blocks(self.scorer.n_agents) if recent else shelf.books[row, WHOLE]
            if recent:
                compiled(copy_recent)(shelf.rules, shelf.books[row], shelf.links[row], block)
            return ScorerMembers.read(self.scorer, tally_of(shelf.rules, block))

    def latest(self, game: int) -> tuple[Races, int]:
        """The races in one game's window, and how many its match has."""
        with self._lock.held:
            shelf = self._shelf
            n = self.scorer.n_agents
            races = int(shelf.races[shelf.shown[game]])
            ring = shelf.rings[shelf.shown[game]]
            bits = ring[np.arange(max(races - shelf.length, 0), races) % len(ring)]
        return Races.of_table(np.unpackbits(bits, 1, n, "little").astype(bool)), races

    def _count(self, rows: Ints) -> Ints:
        rows = np.ascontiguousarray(rows)
        compiled(_catch_up)(self._shelf, rows, self._sizes, self._agents, self._digest)
        return rows


def _record(s: Shelf, arrived: Bools, over: Bools, ended: Bools) -> None:
    n = len(arrived)
    for game in range(len(over)):
        if over[game]:
            row = s.running[game]
            race = s.rings[row, s.races[row] % s.rings.shape[1]]
            for byte in range(len(race)):
                bits = 0
                for seat in range(8 * byte, min(8 * byte + 8, n)):
                    bits |= int(arrived[seat, game]) << (seat & 7)
                race[byte] = bits
            s.races[row] += 1
            if s.match_races and ended[game]:
                if s.races[row] == s.match_races:
                    s.shown[game] = row
                    row = row ^ 1
                s.running[game] = row
                s.races[row] = 0
                s.opened[row] = False


def _catch_up(s: Shelf, rows: Ints, sizes: Indices, agents: Indices, digest: Ints) -> None:
    n = s.rules.shape[1] - 1
    for row in rows:
        book = s.books[row]
        races = s.races[row]
        if not s.opened[row]:
            book.fill(0)
            open_book(s.rules, book)
            s.opened[row] = True
        whole = tally_of(s.rules, book[WHOLE])
        if whole.counts[RACES] == races:
            continue
        oldest = oldest_race(book)
        lag = lag_target(races, s.length, n)
        new = _unpack(s.rings[row], n, whole.counts[RACES], races, sizes[0], agents[0])
        old = _unpack(s.rings[row], n, oldest, lag, sizes[1], agents[1])
        slide(whole, window_of(book, s.links[row]), s.length, new, old)
        for block in (WHOLE, LAGGING):
            t = tally_of(s.rules, book[block])
            more, seats = new
            if block == LAGGING:
                done = t.counts[RACES] - oldest
                entry = 0
                for size in old[0][:done]:
                    entry += int(size)
                more = old[0][done:]
                seats = old[1][entry:]
            count_lists(t, more, seats, digest)


def _unpack(
    ring: NDArray[np.uint8], n: int, start: int, stop: int, sizes: Indices, agents: Indices
) -> tuple[Indices, Indices]:
    end = 0
    slot = start % len(ring)
    for index in range(stop - start):
        first = end
        for seat in range(n):
            agents[np.uint64(end)] = seat  # kept only if it arrived: no branch to mispredict
            end += ring[slot, seat >> 3] >> (seat & 7) & 1
        sizes[index] = end - first
        slot = (slot + 1) * (slot + 1 < len(ring))
    return sizes[: stop - start], agents[:end]


def _read(
    s: Shelf,
    rows: Ints,
    block: Ints,
    weights: tuple[float, float],
    families: tuple[int, int],
    values: Floats,
    columns: Floats,
) -> None:
    for index, row in enumerate(rows):
        book = s.books[row]
        links = s.links[row]
        read_book(s.rules, book, links, block, weights, families, values[index], columns)
