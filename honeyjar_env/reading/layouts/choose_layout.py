"""Chooses the layout. It infers what is unambiguous, and otherwise names the flag to pass."""

import re
from collections import Counter
from collections.abc import Sequence

from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.base.text import name_of
from honeyjar_env.reading.cells.parse_cells import EMPTY_WORDS, TIE_WORDS, heading_of
from honeyjar_env.reading.formats.recognise import is_statistic, refuse_summaries
from honeyjar_env.reading.layouts.find_header import (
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
from honeyjar_env.reading.layouts.layout import Layout as Layout
from honeyjar_env.reading.layouts.list_columns import list_layout, winner_layout
from honeyjar_env.reading.layouts.sample_columns import Columns
from honeyjar_env.reading.options import Column, ReadOptions
from honeyjar_env.reading.warnings.doubt_agents import check_agents, left_out_amounts
from honeyjar_env.reading.warnings.summary_rows import refuse_summed_flags


def infer_layout(columns: Columns, options: ReadOptions) -> Layout:
    groups = _group_places(columns, options)
    winner = columns.place(options.winner_column, "--winner-column")
    agent = columns.place(options.agent_column, "--agent-column")
    flag = columns.place(options.flag_column, "--flag-column")
    in_file_order = str(options.episode_column).lower() == "none"
    episode = None if in_file_order else columns.place(options.episode_column, "--episode-column")
    wanted = columns.place(options.wanted_column, "--wanted-column")
    given = (*groups, winner, agent, flag, episode, wanted)
    taken = [place for place in given if place is not None]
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
    base = base._replace(wanted=wanted)
    free = [place for place in free if place != episode]
    if winner is not None:
        return winner_layout(columns, base, winner, is_given=True)
    seats = _named_seats(columns, free, options)
    if agent is None and not seats and (found := list_layout(columns, base, free, flag, options)):
        return found
    if found := _row_per_agent(columns, base, free, agent, flag, options):
        return found
    if seats and (base.rule or options.flag_value is not None):
        return base._replace(seats=seats)
    if base.rule:
        return _inferred_seats(columns, base, _reward_seats(columns, free))
    if options.flag_value is not None:
        return _action_layout(columns, base, free, options)
    return _plain_layout(columns, base, free, options)


def _row_per_agent(
    columns: Columns,
    base: Layout,
    free: list[int],
    agent: int | None,
    flag: int | None,
    options: ReadOptions,
) -> Layout | None:
    agents = columns.called(AGENT_NAMES, free) if agent is None else [agent]
    flag_names = REWARD_NAMES if base.rule else FLAG_NAMES
    flags = columns.called(flag_names, free) if flag is None else [flag]
    is_explained = base.rule is not None or options.flag_value is not None
    if flag is None and not is_explained:
        flags = [place for place in flags if columns.is_flags(place, strays=1)]
    is_asked = agent is not None or flag is not None
    if not (is_asked or (agents and (flags or is_explained))):
        return None

    found = {
        "--episode-column": base.episode is not None,
        "--agent-column": len(agents) == 1,
        "--flag-column": len(flags) == 1,
    }
    if missing := [name for name, is_known in found.items() if not is_known]:
        raise InputError(
            f"A row per agent and episode also needs {' and '.join(missing)}, naming one of the "
            f"columns: {listing(columns.names, 20)}."
        )
    return base._replace(agent=agents[0], flag=flags[0])


def _named_seats(columns: Columns, free: list[int], options: ReadOptions) -> tuple[int, ...]:
    seats = {place for name in options.cast for place in columns.called({heading_of(name)}, free)}
    return tuple(sorted(seats)) if len(seats) >= 2 else ()


def _inferred_seats(columns: Columns, base: Layout, seats: Sequence[int]) -> Layout:
    doubts = check_agents(columns, seats, are_rewards=base.rule is not None)
    if base.rule:
        without_numbers = [place for place in columns.filled if not columns.has_numbers(place)]
        doubts += left_out_amounts(columns, [p for p in without_numbers if p not in base.used])
    return base._replace(seats=tuple(seats), doubts=tuple(doubts))


def _reward_seats(columns: Columns, free: list[int]) -> tuple[int, ...]:
    """Return the columns that hold numbers and do not merely label the rows."""
    others = columns.called(INDEX_NAMES | EPISODE_NAMES | GAME_NAMES, free)
    seats = [place for place in free if columns.has_numbers(place) and place not in others]
    _refuse_summaries(columns, seats)
    if len(seats) < 2:
        raise InputError(
            f"Of {listing(columns.names, 20)}, fewer than two seem to hold an agent's rewards as "
            "plain numbers. If they do, list those columns with --agents. One series cannot say "
            "who won each race: record the races with TemporalFairnessMonitor(env, log_to=...)."
        )
    return tuple(seats)


def _refuse_summaries(columns: Columns, places: list[int]) -> None:
    """Refuse a table of statistics, unless it also has a column for each agent."""
    names = [columns.names[place] for place in places]
    stems = Counter(re.sub(r"\d+", "#", name) for name in names if not is_statistic(name))
    if max(stems.values(), default=0) < 2:
        refuse_summaries(names)


def _action_layout(columns: Columns, base: Layout, free: list[int], options: ReadOptions) -> Layout:
    """Choose a layout with a column for each agent, in which `--flag-value` marks a win."""
    notes = columns.called(NOTE_NAMES, free)
    rest = [place for place in free if not columns.is_index(place) and place not in notes]
    wanted = name_of(options.flag_value).casefold()
    with_value = [place for place in rest if wanted in map(str.casefold, columns.values[place])]
    if len(rest) >= 2 and with_value == rest:
        return base._replace(seats=tuple(rest))
    raise InputError(
        f"Cannot tell where to look for --flag-value, among {listing(columns.names, 20)}. Pass "
        "--agents with the names of the agents' columns; or --agent-column with --flag-column for "
        "a row per agent."
    )


def _plain_layout(columns: Columns, base: Layout, free: list[int], options: ReadOptions) -> Layout:
    """Choose between a winner in each row and a column of flags for each agent."""
    named = columns.called(WINNER_NAMES, free)
    notes = [] if named else columns.called(NOTE_NAMES, free)
    free = [place for place in free if not columns.called(NOTE_NAMES | EPISODE_NAMES, [place])]
    names = {value for place in free for value in columns.values[place] if value}
    free += [place for place in notes if set(columns.values[place]) <= names]  # who took them
    if len(named) == 1 and (len(free) == 1 or not _may_be_flags(columns, named[0], base.episode)):
        return winner_layout(columns, base, named[0])
    if len(free) == 1:
        if columns.is_numbers(free[0]):
            refuse_summaries([columns.names[free[0]]])
        return winner_layout(columns, base, free[0])
    if seats := _named_seats(columns, free, options):
        return base._replace(seats=seats)
    rest = [place for place in free if not columns.is_index(place)]
    no_agents = named + columns.called(GAME_NAMES | TIE_WORDS | EMPTY_WORDS - {""}, rest)
    if len(rest) >= 2 and not no_agents and all(map(columns.is_flags, rest)):
        return _inferred_seats(columns, base, rest)
    if len(rest) == 1 and not named and not columns.is_numbers(rest[0]):
        return winner_layout(columns, base, rest[0])

    refuse_summed_flags(columns, rest)
    if not columns.called(AGENT_NAMES, free):
        _refuse_summaries(columns, free)
    fix = options.advice(
        winner_column="--winner-column",
        agent_column="--agent-column with --flag-column for a row per agent",
        winner_rule="--winner-rule highest or positive for columns of rewards",
        agents="--agents with the names of the agents' columns, and --flag-value unless 1 wins",
    )
    raise InputError(
        f"Cannot tell which column holds the winners, among {listing(columns.names, 20)}. "
        f"Pass {fix}"
    )


def _may_be_flags(columns: Columns, place: int, episode: int | None) -> bool:
    """Return whether a "winner" column may be a flag for the agent in another column."""
    repeats = episode is not None and columns.repeats(episode)
    return columns.is_flags(place) and (repeats or not columns.is_numbers(place))


def possible_games(columns: Columns, layout: Layout) -> list[str]:
    """Return the names of unused columns that seem to tell games apart."""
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
    """Find the columns of `--group-by`, splitting at commas unless a column has that name."""
    parts: list[Column] = []
    for column in options.groups:
        several = isinstance(column, str) and column not in columns.names
        parts += str(column).split(",") if several else [column]
    return [place for part in parts if (place := columns.place(part, "--group-by")) is not None]
