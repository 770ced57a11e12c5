"""Left-over columns that show that a table holds several games, or several steps of each race."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise

from honeyjar_env.base.errors import InputError
from honeyjar_env.reading.layouts.choose_layout import session_places
from honeyjar_env.reading.layouts.layout import Layout
from honeyjar_env.reading.layouts.sample_columns import Columns, Key, is_function
from honeyjar_env.reading.options import ReadOptions, flag_text
from honeyjar_env.reading.warnings.doubt_agents import as_numbers

_FEWEST_RACES = 3  # of each series
_CALENDAR = re.compile(r"(?i)time|hour|day|week|month|quarter|season")  # these cycle too


def check_parallel_rows(columns: Columns, layout: Layout, options: ReadOptions) -> Iterator[str]:
    """Refuse, or warn of, rows that an unused column shows to be separate games or steps."""
    left_over = [place for place in columns.filled if place not in layout.used]
    races = columns.keys([*layout.groups, layout.episode])
    if layout.episode is None or len(set(races)) == len(races):
        yield from _interleaved(columns, layout, left_over)
        return
    if layout.winner is not None and is_function(races, columns.values[layout.winner]):
        return  # the winner is repeated on each player's row

    entries = columns.keys([*layout.groups, layout.episode, layout.agent])
    if layout.agent is not None and layout.flag is not None:
        _refuse_other_events(columns, layout.flag, left_over, entries)
    # With a column per agent, the game's number may have been taken for one.
    numbering = [seat for seat in layout.seats if _cycles(columns.values[seat])]
    place = _splitting_column(columns, layout, left_over + numbering, entries)
    if place is None:
        return
    name = columns.names[place]
    cause = f"Each {columns.names[layout.episode]!r} has several rows, which {name!r} tells apart."
    if _pays_only_at_the_end(columns, layout, entries):
        raise InputError(f"{cause} {_advice_on_steps(columns, place, entries)}")

    games = f"{cause} If they are separate games, pass {_group_flag(layout, name)}."
    if layout.winner is None:
        raise InputError(f"{games} If they are steps of one race, first reduce them to one row.")
    if options.episode_column is None:
        episode = flag_text("--episode-column", columns.names[layout.episode])
        as_game = _group_flag(layout, columns.names[layout.episode])
        raise InputError(
            f"{games} If their winners tie in one race, pass {episode}. If they are the races of "
            f"one game, pass {as_game} {flag_text('--episode-column', name)}."
        )
    yield f"{games} They are scored as ties."


def _refuse_other_events(
    columns: Columns, flag: int, left_over: list[int], entries: list[Key]
) -> None:
    """Refuse a table in which only one kind of row holds values, and name the `--where`."""
    valued = [row for row, value in enumerate(columns.values[flag]) if value]
    has_repeats = len(set(entries)) < len(entries)
    has_valued_repeats = len({entries[row] for row in valued}) < len(valued)
    if not valued or not has_repeats or has_valued_repeats:
        return
    for place in left_over:
        kinds = columns.values[place]
        if [row for row, kind in enumerate(kinds) if kind == kinds[valued[0]]] == valued:
            keep = flag_text("--where", f"{columns.names[place]}={kinds[valued[0]]}")
            raise InputError(f"Only one kind of row has a {columns.names[flag]!r}: pass {keep}.")


def _cycles(values: list[str]) -> bool:
    """Return whether the same values repeat in the same order."""
    period = len(set(values))
    return period > 1 and values[period:] == values[:-period]


def _group_flag(layout: Layout, name: str) -> str:
    names = [*(layout.names[place] for place in layout.groups), name]
    return " ".join(flag_text("--group-by", name) for name in names)


def _splitting_column(
    columns: Columns, layout: Layout, left_over: list[int], entries: list[Key]
) -> int | None:
    """Return the column with the fewest distinct values that makes every entry unique."""
    repeated = sum(count for count in Counter(entries).values() if count > 1)
    if repeated <= len(entries) / 2:
        return None
    found = []
    for place in left_over:
        values = columns.values[place]
        is_unique = len(set(zip(entries, values, strict=True))) == len(entries)
        recurs = len(values) >= _FEWEST_RACES * len(set(values))
        is_named = place in session_places(columns, layout)
        names_winner = layout.winner is not None and is_function(
            columns.values[layout.winner], values
        )
        if is_unique and (is_named or (recurs and not names_winner)):
            found.append((not is_named, len(set(values)), place))
    return min(found)[-1] if found else None


def _pays_only_at_the_end(columns: Columns, layout: Layout, entries: list[Key]) -> bool:
    """Return whether only the last of an entry's rows ever holds a winner or a reward."""
    last_rows = set({entry: row for row, entry in enumerate(entries)}.values())
    earlier = [row for row in range(len(entries)) if row not in last_rows]
    if layout.winner is not None:
        return not any(columns.values[layout.winner][row] for row in earlier)
    if layout.agent is None and layout.flag is not None:
        return False
    places = layout.seats if layout.flag is None else [layout.flag]
    return all((as_numbers(columns.cells[place])[earlier] == 0).all() for place in places)


def _advice_on_steps(columns: Columns, place: int, entries: list[Key]) -> str:
    steps = defaultdict(list)
    for entry, step in zip(entries, columns.values[place], strict=True):
        steps[entry].append(step)
    last_steps = {race_steps[-1] for race_steps in steps.values()}
    cause = "They seem to be the steps of one race, since only the last decides it"
    if len(last_steps) > 1:
        return f"{cause}: keep only the last step of each race, or sum its rewards."
    condition = f"{columns.names[place]}={last_steps.pop()}"
    return f"{cause}: pass {flag_text('--where', condition)}."


def _interleaved(columns: Columns, layout: Layout, left_over: list[int]) -> Iterator[str]:
    """Warn of a column whose values cycle, which suggests that games are interleaved."""
    if layout.groups:
        return
    named = session_places(columns, layout)
    outcomes = columns.keys([place for place in layout.used if place != layout.episode])
    for place in left_over:
        values = columns.values[place]
        count = len(set(values))
        if count < 2 or len(values) < _FEWEST_RACES * count:
            continue
        changes = sum(before != after for before, after in pairwise(values))
        cycles = _cycles(values) and not _CALENDAR.search(columns.names[place])
        if cycles:  # unless it only follows the outcome
            cycles = not is_function(values, outcomes)
        if cycles or (place in named and changes >= 2 * count):
            name = columns.names[place]
            yield (
                f"The values of {name!r} come round again and again, but all rows are scored as "
                f"one game. If they are parallel games, pass {_group_flag(layout, name)}."
            )
            return
