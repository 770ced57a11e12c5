"""The second pass: a game's events become its races."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.metrics.outcomes import at_least_two, natural_order, with_unnamed
from honeyjar_env.metrics.races import Races
from honeyjar_env.metrics.winning import WINNER_RULES
from honeyjar_env.reading.collect_events import EVENT, EventLog, Events
from honeyjar_env.reading.name_agents import EVERYONE
from honeyjar_env.reading.options import ReadOptions

MAX_SORTED = 30_000_000  # events of one game whose rows are out of order
MAX_PIECE = 50_000_000  # arrivals, once ties of everyone are spelt out
_PIECE = 1 << 16


def casts_of(log: EventLog, options: ReadOptions) -> dict[int, list[str]]:
    """Return the agents of each game, which may include some who never win in it.

    If each game has its own agents, games with one agent are left out.
    """
    names = log.names.names
    casts = log.casts
    if options.cast:
        return dict.fromkeys(casts, names)
    count = options.agents if isinstance(options.agents, int) else None
    shared = any(len(cast) == len(names) for cast in casts.values()) or count == len(names)
    separate = sum(map(len, casts.values())) == len(names)
    if log.layout.winner is None or options.own_casts:
        shared = False  # rows of flags name the losers too
    elif not (shared or separate or count):
        raise InputError(
            "The games have different but overlapping winners. Pass --own-casts if only its own "
            "winners play in each; or --agents with every name if all play in each, or with the "
            "number of agents in a game."
        )
    result = {}
    for game, cast in casts.items():
        players = names if shared else [names[agent] for agent in sorted(cast)]
        if count and count < len(players):
            raise InputError(f"--agents is {count}, but {len(players)} appear: {listing(players)}.")
        has_own_cast = options.own_casts or (log.layout.winner is None and log.layout.groups)
        if len(players) < 2 and has_own_cast and not count:
            continue
        players = players if log.layout.seats else sorted(players, key=natural_order)
        result[game] = with_unnamed(players, count or at_least_two(len(players)))
    if not result:
        raise InputError("No game has two agents or more: check the columns of --group-by.")
    return result


class Assembler:
    """A builder of each game's races, which also counts gaps in the episode numbers."""

    def __init__(self, log: EventLog) -> None:
        self._log = log
        self.gaps = 0
        self.sorted = False
        self.merged = 0
        self.repeated_winners = 0  # in the rows of one race
        self.blank_races = 0  # in which no agent has a value
        self.handovers: Counter[int] = Counter()  # of each game, if repeats are merged
        self._numbers = {name: number for number, name in enumerate(log.names.names)}

    def races(self, game: int, cast: list[str]) -> Iterator[Races]:
        """Yield a game's races, with repeats merged if the options ask for it."""
        steps = self.steps(game, cast)
        return self.turns(game, steps) if self._log.options.merge_repeats else steps

    def steps(self, game: int, cast: list[str]) -> Iterator[Races]:
        """Yield a game's races before any repeats are merged."""
        return (races for races, _ in self.steps_with_askers(game, cast))

    def steps_with_askers(self, game: int, cast: list[str]) -> Iterator[tuple[Races, Races]]:
        """Yield those races, and beside them the agents who asked in each."""
        seats = np.zeros(len(self._numbers) + 1, np.int64)
        for seat, name in enumerate(cast):
            seats[self._numbers.get(name, -1)] = seat
        pieces, resorted = self._in_order(game)
        self.sorted |= resorted
        # A winner may be repeated on each player's row, but only the user can say that it is.
        layout = self._log.layout
        strict = layout.winner is None or layout.episode_inferred or resorted
        for episodes in _whole_episodes(pieces):
            outcomes = episodes[~episodes["is_request"]]
            races, is_kept = self._races_of(outcomes, seats, cast, strict)
            requests = episodes[episodes["is_request"]]
            race = np.searchsorted(np.unique(outcomes["episode"]), requests["episode"])
            askers = _as_races(race, requests["agent"], seats, len(cast), len(is_kept))
            kept = np.flatnonzero(is_kept)
            yield (races, askers) if is_kept.all() else (races.picked(kept), askers.picked(kept))

    def _in_order(self, game: int) -> tuple[Iterable[Events], bool]:
        """Return a game's events in the order of their episodes, and whether they were sorted."""
        log = self._log
        layout = self._log.layout
        if game not in log.unordered and log.ranks is None:
            return log.spool.pieces(game), False
        if not log.sortable or (layout.episode_inferred and layout.agent is None):
            fix = log.options.advice(
                "sort the rows if they are of one game",
                group_by="pass --group-by if the file holds several games",
                episode_column="for one game, pass --episode-column with it, or with none",
            )
            column = layout.names[layout.episode or 0]
            raise InputError(
                f"Row {log.unordered[game]:,}: the episodes in {column!r} go back: {fix}"
            )
        if log.spool.count(game) > MAX_SORTED:
            raise InputError(f"Over {MAX_SORTED:,} entries are out of order: sort them by episode.")
        events = np.concatenate(list(log.spool.pieces(game)))
        if log.ranks is not None:
            events["episode"] = log.ranks[events["episode"].astype(np.int64)]
        resorted = bool((np.diff(events["episode"]) < 0).any())
        events = events[np.argsort(events["episode"], kind="stable")]
        return np.split(events, range(_PIECE, len(events), _PIECE)), resorted

    def turns(self, game: int, pieces: Iterable[Races]) -> Iterator[Races]:
        """Merge an agent's consecutive solo wins into turns, which ties and empty races end."""
        last = -1
        for races in pieces:
            winners = races.sole_winners()
            before = np.append(last, winners)[:-1]
            follows_a_turn = (winners >= 0) & (before >= 0)
            is_repeat = follows_a_turn & (winners == before)
            self.merged += int(is_repeat.sum())
            self.handovers[game] += int((follows_a_turn & ~is_repeat).sum())
            last = winners[-1] if len(winners) else last
            yield races.picked(np.flatnonzero(~is_repeat))

    def _twice(self, events: Events, keys: Ints, cast: list[str]) -> InputError:
        order = np.argsort(keys, kind="stable")
        again = int((np.diff(keys[order]) == 0).argmax())
        first, second = sorted(events["row"][order[again : again + 2]].tolist())
        ways = {"group_by": "pass --group-by if the file holds several games"}
        if self._log.layout.winner is not None:
            ways["episode_column"] = (
                "pass --episode-column none for a race per row, or with that column if each "
                "player's row repeats the winner"
            )
        repeated_rows = len(np.unique(events["row"][order[1:][np.diff(keys[order]) == 0]]))
        edit = "delete the repeated row"
        if repeated_rows > 2:
            edit = "reduce the steps of each race to one row for each agent"
        fix = self._log.options.advice(
            f"{edit}, or give an agent that plays itself two names", **ways
        )
        agent = cast[keys[order[again]] % len(cast)]
        return InputError(
            f"Row {second:,}: {agent!r} is in this episode already, in row {first:,}: {fix}"
        )

    def _races_of(
        self, events: Events, seats: Ints, cast: list[str], strict: bool
    ) -> tuple[Races, Bools]:
        """Build the races of whole episodes, and mark those that `--blank-rows` keeps."""
        n = len(cast)
        steps = np.diff(events["episode"], prepend=events["episode"][0])
        race = np.cumsum(steps > 0, dtype=np.int64)
        agents = events["agent"]
        if self._log.episodes.kind != "label" and (steps == 1).any():
            self.gaps += int((steps > 1).sum())
        keys = (race * n + seats[np.maximum(agents, -1)])[agents >= 0]
        repeats = len(keys) - len(np.unique(keys))
        if strict and repeats:
            raise self._twice(events[agents >= 0], keys, cast)
        self.repeated_winners += repeats
        rule = self._log.layout.rule
        arrived = _judged(rule, events["value"], steps) if rule else events["value"] > 0
        races = _as_races(race[arrived], agents[arrived], seats, n, race[-1] + 1)
        is_blank = np.bincount(race, ~np.isnan(events["value"])) == 0
        if not (rule or self._log.explicit_losses):
            is_blank[:] = False  # an empty cell is the file's way to say no
        self.blank_races += int(is_blank.sum())
        if self._log.options.blank_rows == "skip":
            return races, races.sizes > 0 if rule else ~is_blank
        return races, np.ones(len(is_blank), bool)


def _as_races(race: Ints, agents: Ints, seats: Ints, n: int, races: int) -> Races:
    """Collect the agents of each race, given pairs of a race and an agent or `EVERYONE`."""
    everyone = race[agents == EVERYONE]
    if len(everyone) * n > MAX_PIECE:
        raise InputError(f"Ties among all of {n:,} agents are too many to read: check the column.")
    ties = (everyone[:, None] * n + np.arange(n)).ravel()
    named = race[agents >= 0] * n + seats[agents[agents >= 0]]
    keys = np.unique(np.concatenate([named, ties]))
    sizes = np.bincount(keys // n, minlength=races)
    return Races(sizes.astype(np.uint32), (keys % n).astype(np.uint32))


def _judged(rule: str, rewards: Floats, steps: Floats) -> Bools:
    """Mark the events that win their episode under a winner rule."""
    arrived = np.zeros(len(rewards), bool)
    values = rewards.tolist()
    for start, stop in pairwise([0, *np.flatnonzero(steps).tolist(), len(values)]):
        paid = {
            event: values[event] for event in range(start, stop) if not math.isnan(values[event])
        }
        arrived[WINNER_RULES[rule](paid)] = True
    return arrived


def _whole_episodes(pieces: Iterable[Events]) -> Iterator[Events]:
    """Regroup events into pieces that never split an episode."""
    held = np.empty(0, EVENT)
    for piece in pieces:
        cut = np.searchsorted(piece["episode"], held["episode"][-1], "right") if len(held) else 0
        held = np.concatenate([held, piece[:cut]])
        if cut < len(piece):
            if len(held):
                yield held
            held = piece[cut:]
    yield held
