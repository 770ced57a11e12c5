"""A column of lists or dicts holds either ties, or a value for each agent."""

from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.reading.cells.parse_cells import heading_of, pattern_of
from honeyjar_env.reading.cells.parse_lists import Values, are_flags, could_be_ties, per_agent
from honeyjar_env.reading.layouts.find_header import (
    FLAG_NAMES,
    REWARD_NAMES,
    WINNER_NAMES,
)
from honeyjar_env.reading.layouts.layout import Layout
from honeyjar_env.reading.layouts.sample_columns import Columns
from honeyjar_env.reading.options import ReadOptions, flag_text


def winner_layout(columns: Columns, base: Layout, place: int, is_given: bool = False) -> Layout:
    """Choose a layout with a column of winners, and refuse lists that cannot be ties."""
    rows = per_agent(columns.cells[place])
    if rows is None:
        return base._replace(winner=place)
    name = columns.names[place]
    flags = flag_text("--flag-column", name)
    if not are_flags(rows):
        flags += " with --winner-rule highest or positive"
    if not could_be_ties(rows):
        fix = f"pass {flags}" + (" in place of --winner-column" if is_given else "")
        raise InputError(f"Column {name!r} holds a value for each agent, not names: {fix}.")
    if is_given:
        return base._replace(winner=place)
    doubt = (
        f"Each list in column {name!r} is read as a tie of numbered agents. If it holds a value "
        f"for each agent, pass {flags}; if not, {flag_text('--winner-column', name)}."
    )
    return base._replace(winner=place, doubts=(doubt,))


def list_layout(
    columns: Columns, base: Layout, free: list[int], flag: int | None, options: ReadOptions
) -> Layout | None:
    """Choose a layout in which one column holds every agent's reward or flag, if any fits."""
    any_text = options.flag_value is not None
    places = free if flag is None else sorted([flag, *free])
    lists = {place: rows for place in places if (rows := per_agent(columns.cells[place], any_text))}
    if not options.cast and (flag in lists or not columns.called(WINNER_NAMES, free)):
        _refuse_a_game_per_row([columns.names[place] for place in lists], flag, columns)
    if flag is not None:
        if flag not in lists:
            return None
        family = _named_alike(columns.names[flag], [columns.names[place] for place in lists])
        has_doubt = len(family) > 1 and not options.cast
        return base._replace(flag=flag, doubts=(_a_game_per_row(family),) if has_doubt else ())
    if not (base.rule or any_text):
        if any(place not in lists for place in columns.called(WINNER_NAMES, free)):
            return None
        lists = {p: rows for p, rows in lists.items() if not _may_be_winners(columns, p, rows)}
    if not lists:
        return None

    named = columns.called(REWARD_NAMES if base.rule else FLAG_NAMES, lists) or list(lists)
    names = [columns.names[place] for place in named]
    if len(named) > 1:
        raise InputError(
            f"Each of {listing(names)} holds a value for each agent: choose one with "
            "--flag-column, and for rewards pass --winner-rule highest or positive."
        )
    is_reward = heading_of(names[0]) in REWARD_NAMES or not are_flags(lists[named[0]])
    if is_reward and not (base.rule or any_text):
        raise InputError(
            f"Column {names[0]!r} holds a number for each agent. If those are rewards, pass "
            "--winner-rule highest or positive; otherwise name the winners with --winner-column."
        )
    return base._replace(flag=named[0])


def _refuse_a_game_per_row(names: list[str], flag: int | None, columns: Columns) -> None:
    """Refuse numbered columns of lists, since each list then holds one agent's rounds."""
    for name in names if flag is None else [columns.names[flag]]:
        family = [other for other in names if pattern_of(other) == pattern_of(name)]
        if len(family) == 1 and flag is None:
            family = names if _named_alike(name, names) == names else []
        if len(family) > 1:
            raise InputError(_a_game_per_row(family))


def _named_alike(name: str, names: list[str]) -> list[str]:
    """Return the names that differ from `name` only in their last part, as pay_x and pay_y do."""
    stem = heading_of(name).rpartition("_")[0]
    return [other for other in names if stem and heading_of(other).rpartition("_")[0] == stem]


def _a_game_per_row(family: list[str]) -> str:
    return (
        f"Each list in {listing(family)} seems to hold one agent's values in a whole game, "
        "and no flag reads that. Give each round a row with pandas: "
        f"agents = {family!r}; table[agents] = table[agents].map(ast.literal_eval); "
        "rounds = table[agents].explode(agents).reset_index(names='game'); "
        "read_log(rounds, agents=agents, group_by='game', winner_rule='highest'). If each "
        "list does hold all agents, name them with --agents."
    )


def _may_be_winners(columns: Columns, place: int, rows: list[Values]) -> bool:
    heading = heading_of(columns.names[place])
    if not could_be_ties(rows) or heading in (REWARD_NAMES | FLAG_NAMES) - WINNER_NAMES:
        return False
    different_ties = {frozenset(values) for values in rows}
    return heading in WINNER_NAMES or len(different_ties) > 1 or len(set(map(tuple, rows))) == 1
