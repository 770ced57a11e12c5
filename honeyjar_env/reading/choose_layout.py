"""Which column holds what. It infers what is unambiguous, and otherwise names the flag to pass."""

import re
from collections import Counter
from typing import NamedTuple

from honeyjar_env.base.checks import InputError, listing
from honeyjar_env.reading.find_header import (
    AGENT_NAMES,
    EPISODE_NAMES,
    FLAG_NAMES,
    GAME_NAMES,
    INDEX_NAMES,
    NOTE_NAMES,
    REWARD_NAMES,
    SESSION_NAMES,
    WINNER_NAMES,
)
from honeyjar_env.reading.options import Column, ReadOptions
from honeyjar_env.reading.parse_cells import EMPTY_WORDS, TIE_WORDS, heading_of
from honeyjar_env.reading.sample_columns import Columns

_NO_AGENT = re.compile(
    r"(^|[_./])(len|length|steps|timesteps|total|sum|mean|avg|std|loss|epsilon|lr|time|team)($|[_./])"
)


class Layout(NamedTuple):
    """Columns by place. One of `winner`, `agent` with `flag`, and `seats` is set."""

    names: list[str]
    groups: list[int]
    episode: int | None
    episode_inferred: bool
    episode_numeric: bool
    winner: int | None = None
    agent: int | None = None
    flag: int | None = None
    seats: tuple[int, ...] = ()
    rule: str | None = None  # by which `flag` or `seats`, then rewards, give the winners

    @property
    def used(self) -> list[int]:
        places = (self.episode, *self.groups, self.agent, self.winner, self.flag, *self.seats)
        return [place for place in places if place is not None]

    def describe(self, sortable: bool = True) -> str:
        names = list(map(repr, self.names))
        marks = "rewards" if self.rule else "flags"
        if self.winner is not None:
            text = f"winners in column {names[self.winner]}"
        elif self.agent is not None and self.flag is not None:
            text = f"agents in {names[self.agent]}, {marks} in {names[self.flag]}"
        else:
            text = f"a column of {marks} per agent"
            used = set(self.used)
            if unused := [names[p] for p, name in enumerate(self.names) if name and p not in used]:
                text += f" (not {listing(unused, 4)})"
        if self.rule:
            text += f", {self.rule} wins"
        if self.episode is None or not sortable:
            text += ", file order"
        if self.episode is not None:
            text += f", {'episodes in' if sortable else 'a race for each'} {names[self.episode]}"
        if self.groups:
            text += f", games by {listing(names[place] for place in self.groups)}"
        return text


def infer_layout(columns: Columns, options: ReadOptions) -> Layout:
    groups = _group_places(columns, options)
    winner = columns.place(options.winner_column, "--winner-column")
    agent = columns.place(options.agent_column, "--agent-column")
    flag = columns.place(options.flag_column, "--flag-column")
    in_file_order = str(options.episode_column).lower() == "none"
    episode = None if in_file_order else columns.place(options.episode_column, "--episode-column")
    taken = [place for place in (*groups, winner, agent, flag, episode) if place is not None]
    if len(set(taken)) < len(taken):
        raise InputError("One column is given to two flags: each needs a column of its own.")
    tested = [columns.place(condition.column, "--where") for condition in options.conditions]
    taken += [p for p in tested if p is not None and len(set(columns.values[p])) == 1]
    free = [place for place in columns.filled if place not in taken]
    inferred = options.episode_column is None
    if inferred and len(free) + (winner is not None or agent is not None) > 1:
        episode = _episode_place(columns, free, bool(groups))
    numeric = episode is not None and columns.is_numbers(episode)
    base = Layout(columns.names, groups, episode, inferred, numeric, rule=options.winner_rule)
    free = [place for place in free if place != episode]
    if winner is not None:
        return base._replace(winner=winner)

    agents = columns.called(AGENT_NAMES, free) if agent is None else [agent]
    flags = (
        columns.called(REWARD_NAMES if base.rule else FLAG_NAMES, free) if flag is None else [flag]
    )
    any_value = flag is not None or options.flag_value is not None or base.rule
    flags = [place for place in flags if any_value or columns.is_flags(place, strays=1)]
    if (agents and (flags or base.rule)) or (agent, flag, options.flag_value) != (None, None, None):
        if len(agents) == len(flags) == 1 and episode is not None:
            return base._replace(agent=agents[0], flag=flags[0])
        found = {"--episode-column": episode is not None, "--agent-column": len(agents) == 1}
        found["--flag-column"] = len(flags) == 1
        missing = " and ".join(name for name, known in found.items() if not known)
        raise InputError(
            f"A row per agent and episode also needs {missing}, naming one of the columns: "
            f"{listing(columns.names, 20)}."
        )
    if base.rule:
        return base._replace(
            seats=_named_seats(columns, free, options) or _reward_seats(columns, free)
        )
    return _plain_layout(columns, base, free, options)


def _named_seats(columns: Columns, free: list[int], options: ReadOptions) -> tuple[int, ...]:
    seats = {place for name in options.cast for place in columns.called({heading_of(name)}, free)}
    return tuple(sorted(seats)) if len(seats) >= 2 else ()


def _reward_seats(columns: Columns, free: list[int]) -> tuple[int, ...]:
    """All columns with numbers, unless some of them look like something else than agents."""
    others = columns.called(INDEX_NAMES | EPISODE_NAMES | GAME_NAMES, free)
    seats = [place for place in free if columns.has_numbers(place) and place not in others]
    names = [heading_of(columns.names[place]) for place in seats]
    stems = Counter(re.sub(r"\d+", "#", name) for name in names)
    strays = len(stems) > 1 and 1 in stems.values() and max(stems.values()) > 1
    if len(seats) < 2 or strays or any(_NO_AGENT.search(name) for name in names):
        raise InputError(
            f"Cannot tell which of {listing(columns.names, 20)} hold the agents' rewards: list "
            "exactly those columns as the agents, as in --agents A,B."
        )
    return tuple(seats)


def _plain_layout(columns: Columns, base: Layout, free: list[int], options: ReadOptions) -> Layout:
    """A winner per row, or a column per agent."""
    named = columns.called(WINNER_NAMES, free)
    free = [place for place in free if not columns.called(NOTE_NAMES | EPISODE_NAMES, [place])]
    if len(free) == 1 or (len(named) == 1 and not _may_be_flags(columns, named[0], base.episode)):
        return base._replace(winner=(named or free)[0])
    if seats := _named_seats(columns, free, options):
        return base._replace(seats=seats)
    rest = [place for place in free if not columns.is_index(place)]
    no_agents = named + columns.called(GAME_NAMES | TIE_WORDS | EMPTY_WORDS - {""}, rest)
    if len(rest) >= 2 and not no_agents and all(map(columns.is_flags, rest)):
        return base._replace(seats=tuple(rest))
    if len(rest) == 1 and not named and not columns.is_numbers(rest[0]):
        return base._replace(winner=rest[0])
    fix = options.advice(
        winner_column="--winner-column",
        agent_column="--agent-column with --flag-column for a row per agent",
        winner_rule="--winner-rule highest or positive for columns of rewards",
        agents="--agents with the names of the 0/1 columns",
    )
    raise InputError(
        f"Cannot tell which column holds the winners, among {listing(columns.names, 20)}. "
        f"Pass {fix}"
    )


def _may_be_flags(columns: Columns, place: int, episode: int | None) -> bool:
    """Whether a "winner" column may only say if the agent named in another column won."""
    repeats = episode is not None and columns.repeats(episode)
    return columns.is_flags(place) and (repeats or not columns.is_numbers(place))


def possible_games(columns: Columns, layout: Layout) -> list[str]:
    """Unused columns that look as if they told games apart."""
    places = [] if layout.groups else session_places(columns, layout)
    return [columns.names[p] for p in places if len(set(columns.values[p])) > 1]


def session_places(columns: Columns, layout: Layout) -> list[int]:
    names = {name + end for name in GAME_NAMES | SESSION_NAMES for end in ("", "_id", ".code")}
    unused = [place for place in columns.filled if place not in layout.used]
    return list(filter(columns.repeats, columns.called(names, unused)))


def _episode_place(columns: Columns, free: list[int], grouped: bool) -> int | None:
    named = columns.called(EPISODE_NAMES, free)
    numbered = list(filter(columns.is_numbers, named))
    if len(numbered) > 1:
        raise InputError(
            f"Either of {listing(columns.names[place] for place in numbered)} may number races: "
            "pass --episode-column with one of them, or with none for a race per row."
        )
    # Only a first column may be a counter: numbered agents who take turns count up as well.
    first = [place for place in free[:1] if not columns.called(WINNER_NAMES | AGENT_NAMES, [place])]
    if found := numbered or list(filter(columns.counts_up, first)):
        return found[0]
    for place in (*named, *filter(columns.counts_runs, first)):
        if columns.repeats(place):
            flags = "--episode-column" if grouped else "--episode-column or --group-by"
            raise InputError(
                f"Rows with the same {columns.names[place]!r} may be one race or one game: pass "
                f"{flags} with it, or --episode-column none for a race per row."
            )
    return None


def _group_places(columns: Columns, options: ReadOptions) -> list[int]:
    """A text with commas names several columns, unless one column has that very name."""
    parts: list[Column] = []
    for column in options.groups:
        several = isinstance(column, str) and column not in columns.names
        parts += str(column).split(",") if several else [column]
    return [place for part in parts if (place := columns.place(part, "--group-by")) is not None]
