"""Ways to take turns with no shaping and no coordinator."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

from honeyjar_env.base.errors import OrderError
from honeyjar_env.game.match import RaceEnd
from honeyjar_env.game.policy import CoinTossingPolicy

TOLERATED_TURNS = 2  # a debt of more turns than this, at n a turn, is punished
DEADLOCK_CYCLES = 20  # after so many times n races with no solo win, everyone starts afresh
TWIN_RACES = 40  # after so many from a start, twins are told apart by seat

RotaPlace = tuple[int, ...]  # one agent, or twins: agents whose end cells have always matched


class SplittingRing(CoinTossingPolicy):
    """A protocol, based on Capetanakis's tree splitting, in which ties split a ring's places.

    It does not know n, and observes only whether a race was empty, a solo win or a tie. It runs
    when no place is ahead of its own. A newcomer needs the ring's size, so it first listens without
    running; it then shares a place with another, until their tie splits it. Its name is
    `"splitting_ring"`.

    Args:
        seed: the seed of its random choices. `play` and `evaluate` set one for you.

    Examples:
        >>> from honeyjar_env import agents, parallel_env, score
        >>> team = [SplittingRing() for _ in range(3)]
        >>> score(agents.play(parallel_env(3), team, races=60, seed=0)[-30:]).calt
        1.0
    """

    def new_match(self, seat: int, n_agents: int) -> None:
        super().new_match(seat, n_agents)
        self.size = 1
        self.ahead = 0

    def move(self) -> int:
        return int(self.ahead == 0)

    def observe_outcome(self, arrived: bool, arrivals: int) -> None:
        in_front = self.ahead == 0
        if arrivals == 1:  # the front place goes to the back
            self.ahead = (self.ahead - 1) % self.size
        elif arrivals == 0:  # the front place is dropped, and any who missed it share the next
            self.size = max(self.size - 1, 1)
            self.ahead = max(self.ahead - 1, 0)
        else:  # the front place splits in two
            self.size += 1
            self.ahead += int(self._random.random() < 0.5) if in_front else 1


class SlotLearning(CoinTossingPolicy):
    """A protocol, based on ALOHA-Q, that learns which race of every n is its own.

    It knows n and its own outcomes. It runs in the race with the best value, and moves that value
    a tenth of the way to +1 after a solo win, and to −1 after a tie. Its name is
    `"slot_learning"`.

    Args:
        seed: the seed of its random choices. `play` and `evaluate` set one for you.

    Examples:
        >>> from honeyjar_env import agents, parallel_env, score
        >>> team = [SlotLearning() for _ in range(3)]
        >>> score(agents.play(parallel_env(3), team, races=300, seed=0)[-30:]).calt
        1.0
    """

    RATE = 0.1

    def new_match(self, seat: int, n_agents: int) -> None:
        super().new_match(seat, n_agents)
        self.values = [0.0] * n_agents
        self._now = 0  # the race of the cycle
        self._best: int | None = None  # chosen once a cycle

    def move(self) -> int:
        if self._best is None:
            top = max(self.values)
            slots = [slot for slot, value in enumerate(self.values) if value == top]
            self._best = slots[self._random.integers(len(slots))]
        return int(self._now == self._best)

    def observe_outcome(self, arrived: bool, arrivals: int) -> None:
        if arrived:
            target = 1.0 if arrivals == 1 else -1.0
            self.values[self._now] += self.RATE * (target - self.values[self._now])
        self._now = (self._now + 1) % self.n_agents
        if not self._now:
            self._best = None


@dataclass(frozen=True, eq=False)
class RotaRecord:
    """Everything that an agent remembers of a match."""

    queue: tuple[RotaPlace, ...]  # whoever arrived longest ago is in front
    debts: tuple[int, ...]  # by seat
    away: frozenset[int] = frozenset()  # missed a turn, and have not arrived since
    without_a_win: int = 0  # races in a row
    races: int = 0  # since the start

    @functools.cached_property
    def twins(self) -> frozenset[int]:
        return frozenset(agent for place in self.queue if len(place) > 1 for agent in place)

    @functools.cached_property
    def owner(self) -> int | None:
        """The agent whose turn it is, or None."""
        alone = (place[0] for place in self.queue if len(place) == 1)
        return next((agent for agent in alone if agent not in self.away), None)

    @functools.cached_property
    def punished(self) -> frozenset[int]:
        limit = TOLERATED_TURNS * len(self.debts)
        return frozenset(agent for agent, debt in enumerate(self.debts) if debt > limit)


# Records never change, so the agents of one process can share the work on equal ones.
@functools.lru_cache(maxsize=8)
def first_record(n_agents: int) -> RotaRecord:
    """Return the record at the start of a match, when all the agents are twins."""
    everyone = tuple(range(n_agents))
    return RotaRecord(queue=(everyone,), debts=(0,) * n_agents)


@functools.lru_cache(maxsize=8)
def record_after(record: RotaRecord, end: RaceEnd) -> RotaRecord:
    """Return the record after one more race."""
    n = len(end.cells)
    without_a_win = 0 if len(end.arrivals) == 1 else record.without_a_win + 1
    if without_a_win >= DEADLOCK_CYCLES * n:  # this also repairs records that have diverged
        return first_record(n)
    after = _after_punishment(record, end) if record.punished else _after_turn(record, end)
    after = replace(after, without_a_win=without_a_win, races=record.races + 1)
    if after.races == TWIN_RACES:  # else two who always run would never get into debt
        return replace(after, queue=tuple((agent,) for place in after.queue for agent in place))
    return after


def _after_punishment(record: RotaRecord, end: RaceEnd) -> RotaRecord:
    """Update the record after a punishment race, in which a debtor repays 1 by sitting out."""
    debts = list(record.debts)
    for debtor in record.punished.difference(end.arrivals):
        debts[debtor] -= 1
    return replace(record, debts=tuple(debts))


def _after_turn(record: RotaRecord, end: RaceEnd) -> RotaRecord:
    """Update the queue, the debts and the absent agents after an ordinary race."""
    n = len(end.cells)
    arrived = set(end.arrivals)

    debts = list(record.debts)
    entitled = record.twins | record.away | {record.owner}
    for intruder in arrived - entitled:
        debts[intruder] += n

    away = record.away - arrived
    if record.owner is not None and record.owner not in arrived:
        away |= {record.owner}

    places = [part for place in record.queue for part in _told_apart(place, end)]
    waiting = [place for place in places if place[0] not in arrived]
    served = [place for place in places if place[0] in arrived]
    return _skip_debtors(RotaRecord((*waiting, *served), tuple(debts), away))


def _told_apart(place: RotaPlace, end: RaceEnd) -> Iterator[RotaPlace]:
    """Split a group of twins by the cell on which each ended the race."""
    for cell in sorted({end.cells[agent] for agent in place}):
        yield tuple(agent for agent in place if end.cells[agent] == cell)


def _skip_debtors(record: RotaRecord) -> RotaRecord:
    """Send each debtor who reaches the front to the back, which repays n of its debt."""
    n = len(record.debts)
    while not record.punished and record.owner is not None and record.debts[record.owner]:
        debtor = record.owner
        debts = list(record.debts)
        debts[debtor] = max(debts[debtor] - n, 0)
        others = [place for place in record.queue if place != (debtor,)]
        record = replace(record, queue=(*others, (debtor,)), debts=tuple(debts))
    return record


class Rota(CoinTossingPolicy):
    """A protocol that takes turns and makes cheating unprofitable. Its name is `"rota"`.

    It observes where everyone stood at the end of each race. Its seat number only tells it which
    entry is its own. It aims at equal shares, whatever the game's `weights` are.

    Agents toss coins until they can be told apart, and then alternate (Bhaskar 2000; Lau and Mui
    2012). They review what everyone did, and punish whoever takes too much (Phan, Park and van der
    Schaar, arXiv:1006.3782). Each keeps its own record, and the records agree because all observe
    the same ends.

    Args:
        seed: the seed of its random choices. `play` and `evaluate` set one for you.

    Raises:
        OrderError: if a loop of your own calls `learn` at a race's end without `hear_end`.

    Examples:
        >>> from honeyjar_env import agents, parallel_env, score
        >>> team = [Rota() for _ in range(10)]
        >>> score(agents.play(parallel_env(10), team, races=60, seed=0)[-30:]).calt
        1.0
    """

    def new_match(self, seat: int, n_agents: int) -> None:
        super().new_match(seat, n_agents)
        self.record = first_record(n_agents)
        self._runs: bool | None = None  # decided once a race
        self._has_heard_the_end = False

    def move(self) -> int:
        if self._runs is None:
            self._runs = self._decide()
        return int(self._runs)

    def hear_end(self, end: RaceEnd) -> None:
        self.record = record_after(self.record, end)
        self._runs = None
        self._has_heard_the_end = True

    def observe_outcome(self, arrived: bool, arrivals: int) -> None:
        if not self._has_heard_the_end:
            raise OrderError(
                "A Rota must hear everyone's cells. Use play(), or at each race's end call "
                "policy.hear_end(env.unwrapped.match.last_end) before learn()."
            )
        self._has_heard_the_end = False

    def _decide(self) -> bool:
        record = self.record
        me = self.seat
        if record.punished:
            return me not in record.punished
        if me in record.twins:
            return bool(self._random.random() < 0.5)
        return me == record.owner or me in record.away
