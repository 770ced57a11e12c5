"""Which column holds what. It infers what is unambiguous, and otherwise names the flag to pass."""

from typing import NamedTuple

from honeyjar_env.base.checks import InputError, listing
from honeyjar_env.reading.find_header import (
    AGENT_NAMES,
    EPISODE_NAMES,
    FLAG_NAMES,
    GAME_NAMES,
    NOTE_NAMES,
    WINNER_NAMES,
)
from honeyjar_env.reading.options import Column, ReadOptions
from honeyjar_env.reading.parse_cells import EMPTY_WORDS, TIE_WORDS, heading_of
from honeyjar_env.reading.sample_columns import Columns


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

    def describe(self) -> str:
        names = list(map(repr, self.names))
        if self.winner is not None:
            text = f"winners in column {names[self.winner]}"
        elif self.agent is not None and self.flag is not None:
            text = f"agents in {names[self.agent]}, flags in {names[self.flag]}"
        else:
            text, used = "a column of flags per agent", {*self.seats, *self.groups, self.episode}
            if unused := [names[p] for p, name in enumerate(self.names) if name and p not in used]:
                text += f" (not {listing(unused, 4)})"
        text += ", file order" if self.episode is None else f", episodes in {names[self.episode]}"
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
    free = [place for place in columns.filled if place not in taken]
    inferred = options.episode_column is None
    if inferred and len(free) + (winner is not None or agent is not None) > 1:
        episode = _episode_place(columns, free)
    numeric = episode is not None and columns.is_numbers(episode)
    base = Layout(columns.names, groups, episode, inferred, numeric)
    free = [place for place in free if place != episode]
    if winner is not None:
        return base._replace(winner=winner)

    agents = columns.called(AGENT_NAMES, free) if agent is None else [agent]
    flags = columns.called(FLAG_NAMES, free) if flag is None else [flag]
    flags = [p for p in flags if p == flag or options.flag_value is not None or columns.is_flags(p)]
    if (agents and flags) or (agent, flag, options.flag_value) != (None, None, None):
        if len(agents) != 1 or len(flags) != 1 or episode is None:
            raise InputError(
                "A row per agent and episode needs --episode-column, --agent-column and "
                f"--flag-column; a winner per row needs --winner-column. Columns: "
                f"{listing(columns.names, 20)}."
            )
        return base._replace(agent=agents[0], flag=flags[0])
    return _plain_layout(columns, base, free, options)


def _plain_layout(columns: Columns, base: Layout, free: list[int], options: ReadOptions) -> Layout:
    """A winner per row, or a column per agent."""
    named = columns.called(WINNER_NAMES, free)
    free = [place for place in free if not columns.called(NOTE_NAMES | EPISODE_NAMES, [place])]
    if len(free) == 1 or (len(named) == 1 and not _may_be_flags(columns, named[0], base.episode)):
        return base._replace(winner=(named or free)[0])
    seats = [columns.called({heading_of(name)}, free) for name in options.cast]
    if sum(map(len, seats)) >= 2:
        return base._replace(seats=tuple(sorted({place for found in seats for place in found})))
    rest = [place for place in free if not columns.is_index(place)]
    no_agents = named + columns.called(GAME_NAMES | TIE_WORDS | EMPTY_WORDS - {""}, rest)
    if len(rest) >= 2 and not no_agents and all(map(columns.is_flags, rest)):
        return base._replace(seats=tuple(rest))
    if len(rest) == 1 and not named and not columns.is_numbers(rest[0]):
        return base._replace(winner=rest[0])
    raise InputError(
        f"Cannot tell which column holds the winners, among {listing(columns.names, 20)}. Pass "
        "--winner-column; or --agent-column with --flag-column for a row per agent; or --agents "
        "with the names of the 0/1 columns."
    )


def _may_be_flags(columns: Columns, place: int, episode: int | None) -> bool:
    """Whether a "winner" column may only say if the agent named in another column won."""
    repeats = episode is not None and columns.repeats(episode)
    return columns.is_flags(place) and (repeats or not columns.is_numbers(place))


def possible_games(columns: Columns, layout: Layout) -> list[str]:
    """Unused columns that look as if they told games apart."""
    places = [] if layout.groups else columns.called(GAME_NAMES, columns.filled)
    repeating = (p for p in places if len(set(columns.values[p])) > 1 and columns.repeats(p))
    return [columns.names[p] for p in repeating if p not in (layout.episode, layout.winner)]


def _episode_place(columns: Columns, free: list[int]) -> int | None:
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
            raise InputError(
                f"Rows with the same {columns.names[place]!r} may be one race or one game: pass "
                "--episode-column or --group-by with it, or --episode-column none for neither."
            )
    return None


def _group_places(columns: Columns, options: ReadOptions) -> list[int]:
    """A text with commas names several columns, unless one column has that very name."""
    parts: list[Column] = []
    for column in options.groups:
        several = isinstance(column, str) and column not in columns.names
        parts += str(column).split(",") if several else [column]
    return [place for part in parts if (place := columns.place(part, "--group-by")) is not None]
