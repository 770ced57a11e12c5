"""Which column of a table holds what. That comes from the flags and from known headings alone."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, groupby, islice
from typing import Any

import numpy as np

from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.base.text import name_of
from honeyjar_env.reading.cells import (
    EMPTY_WORDS,
    END_WORDS,
    OUTCOME_WORDS,
    TIE_WORDS,
    AgentValues,
    are_flags,
    could_be_ties,
    heading_of,
    pattern_of,
    per_agent,
)
from honeyjar_env.reading.dates import like_a_date
from honeyjar_env.reading.header import (
    AGENT_NAMES,
    EPISODE_NAMES,
    FLAG_NAMES,
    GAME_NAMES,
    INDEX_NAMES,
    NOTE_NAMES,
    REWARD_NAMES,
    WINNER_NAMES,
)
from honeyjar_env.reading.options import IN_FILE_ORDER, ColumnName, ReadOptions, Stop
from honeyjar_env.reading.recognise import is_statistic, refuse_summaries
from honeyjar_env.reading.table import Column, Table, called

_FEWEST_ROWS = 4  # below which anything may be a coincidence
_MOST_OFFERED = 8  # columns, for each of which a stop gives a command
_STATISTIC = re.compile(
    r"(^|[_./])"
    r"(len|length|steps|timesteps|total|sum|mean|avg|std|loss|epsilon|lr|time|team|rank)"
    r"($|[_./])"
)
_CONDITION = re.compile(r"(is|has|was)_|(valid|ok|active|reset|warm_?up|(train|test|eval)(ing)?)$")
_LABELS = INDEX_NAMES | EPISODE_NAMES | NOTE_NAMES | END_WORDS  # of columns that are no agents
_NO_AGENTS = OUTCOME_WORDS | TIE_WORDS | GAME_NAMES | WINNER_NAMES | {"loser"}
_PEOPLE = AGENT_NAMES | {"name", "person"}
_RULES = {"the highest wins": "highest", "all who are paid win": "positive"}


@dataclass(frozen=True)
class Layout:
    """The columns in use. One of `winner`, `flag` and `seats` is set.

    With `agent`, `flag` holds that agent's value. Without, it holds a list or dict of everyone's.
    """

    table: Table
    groups: list[Column]
    episode: Column | None
    wanted: Column | None  # who asked: flags if `flag` is set, and otherwise names
    rule: str | None  # by which `flag` or `seats`, then rewards, give the winners
    winner: Column | None = None
    agent: Column | None = None
    flag: Column | None = None
    seats: Sequence[Column] = ()
    amount: Column | None = None  # it may also be `flag`, under the rule "positive"

    @property
    def outcomes(self) -> list[Column]:
        return list(filter(None, [self.agent, self.winner, self.flag, *self.seats]))

    @property
    def used(self) -> list[Column]:
        columns = [self.episode, *self.groups, *self.outcomes, self.wanted, self.amount]
        return list(filter(None, columns))

    @property
    def unused(self) -> list[Column]:
        used = set(self.used)
        return [column for column in self.table.filled if column not in used]

    @property
    def has_rounds(self) -> bool:
        return self.episode is not None and self.episode.heading in EPISODE_NAMES

    def on(self, table: Table) -> "Layout":
        """Return this layout for the same table with other rows."""
        moved: dict[Any, Any] = dict(zip(self.table.columns, table.columns, strict=True))
        singles = ("episode", "wanted", "winner", "agent", "flag", "amount")
        columns: dict[str, Any] = {name: moved.get(getattr(self, name)) for name in singles}
        groups = [moved[column] for column in self.groups]
        seats = [moved[column] for column in self.seats]
        return replace(self, table=table, groups=groups, seats=seats, **columns)

    def describe(self, is_sortable: bool) -> str:
        marks = "rewards" if self.rule else "flags"
        if self.winner:
            text = f"winners in column {self.winner.name!r}"
        elif self.agent and self.flag:
            text = f"agents in {self.agent.name!r}, {marks} in {self.flag.name!r}"
        elif self.flag:
            text = f"everyone's {marks} in column {self.flag.name!r}"
        else:
            unused = [repr(column.name) for column in self.unused if column.name]
            text = f"a column of {marks} per agent"
            text += f" (not {listing(unused, 4)})" if unused else ""
        if self.rule:
            text += f", {self.rule} wins"
        if self.amount:
            text += f", amounts in {self.amount.name!r}"
        if self.wanted:
            text += f", demand in {self.wanted.name!r}"
        if not (self.episode and is_sortable):
            text += ", file order"
        if self.episode:
            text += f", {'episodes in' if is_sortable else 'a race for each'} {self.episode.name!r}"
        if self.groups:
            text += f", games by {listing(repr(column.name) for column in self.groups)}"
        return text


def choose_layout(table: Table, options: ReadOptions) -> Layout:
    """Return the only layout that the flags and the headings allow, or stop."""
    groups = _groups(table, options)
    winner = table.named(options.winner_column, "--winner-column")
    agent = table.named(options.agent_column, "--agent-column")
    flag = table.named(options.flag_column, "--flag-column")
    wanted = table.named(options.wanted_column, "--wanted-column")
    amount = table.named(options.amount_column, "--amount-column")
    in_file_order = str(options.episode_column).lower() == "none"
    episode = None if in_file_order else table.named(options.episode_column, "--episode-column")
    named = [*groups, winner, agent, flag, episode, wanted, None if amount is flag else amount]
    taken = list(filter(None, named))
    if len(set(taken)) < len(taken):
        raise InputError("One column is given to two flags: each needs a column of its own.")
    tested = filter(None, (table.named(test.column, "--where") for test in options.conditions))
    taken += [column for column in tested if len(set(column.sample)) == 1]
    free = [column for column in table.filled if column not in taken]
    has_other_columns = len(free) > 1 or any([winner, agent, flag, amount])
    if options.episode_column is None and has_other_columns:
        episode = _episode_column(free, options)
    free = [column for column in free if column is not episode]
    base = Layout(table, groups, episode, wanted, options.winner_rule, amount=amount)

    seats = [c for c in free if c.heading in set(map(heading_of, options.cast))]
    says_how = options.winner_rule is not None or options.flag_value is not None
    winners = called(WINNER_NAMES, free)
    agents = [agent] if agent else called(AGENT_NAMES, free)
    if winner:
        return _of_winners(base, winner, is_given=True)
    says_who_won = flag or says_how or winners or _flag_columns(free)
    if amount and not says_who_won and (agents or _lists_in(amount, options)):
        by_amount = replace(base, rule="positive")
        if agents:
            return _of_rows_per_agent(by_amount, agents, amount, free, options)
        return _of_lists(by_amount, amount, free, options)
    if len(seats) >= 2 and not (agent or flag) and (says_how or not winners):
        return replace(base, seats=seats)
    if flag and not agent and _lists_in(flag, options):
        return _of_lists(base, flag, free, options)
    if says_how and not (agent or flag or agents) and (grouped := called(AGENT_NAMES, groups)):
        others = [column.name for column in groups if column is not grouped[0]]
        readings = {
            f"If {c.name!r} says who won": {"group_by": others, "flag_column": c.name}
            for c in _could_decide(free, options)[:_MOST_OFFERED]
        }
        cause = f"Each {grouped[0].name!r} would be a game without an opponent."
        raise Stop(f"{cause} A row per agent and episode needs --flag-column.", readings)
    if agent or flag or (agents and (says_how or _flag_columns(free))):
        return _of_rows_per_agent(base, agents, flag, free, options)
    if len(winners) == 1 and not says_how and not _may_be_flags(winners[0], base, free):
        return _of_winners(base, winners[0], is_given=False)
    return _without_headings(base, free, options)


def _groups(table: Table, options: ReadOptions) -> list[Column]:
    """Find the columns of `--group-by`, splitting at commas unless a column has that name."""
    names: list[ColumnName] = []
    for name in options.groups:
        names += name.split(",") if isinstance(name, str) and name not in table.names else [name]
    return list(filter(None, (table.named(name, "--group-by") for name in names)))


def _episode_column(free: list[Column], options: ReadOptions) -> Column | None:
    """Return the column that numbers the races, by its heading or as a counter in first place."""
    named = called(EPISODE_NAMES, free)
    numbered = [column for column in named if column.is_numbers]
    if len(numbered) > 1:
        first, second, *_ = (column.name for column in numbered)
        readings: dict[str, Any] = {
            f"If {c.name!r} numbers the races": {"episode_column": c.name} for c in numbered
        }
        in_games = {"group_by": [*options.groups, first], "episode_column": second}
        readings |= {
            f"If each {first!r} is a game": in_games,
            "If each row is a race": IN_FILE_ORDER,
        }
        raise Stop(f"Either of {first!r} and {second!r} may number the races.", readings)
    # Only a first column may be a counter: numbered agents who take turns count up as well.
    firsts = [c for c in free[:1] if c.heading not in WINNER_NAMES | AGENT_NAMES and c.is_numbers]
    steps = np.diff(firsts[0].numbers).tolist() if firsts else []
    if numbered or steps.count(1) >= max(0.9 * len(steps), 2):
        return [*numbered, *firsts][0]
    if set(steps) == {0, 1} and not firsts[0].is_flags:
        named += firsts
    for column in named:
        if column.repeats:
            raise Stop(
                f"Several rows have the same {column.name!r}.",
                {
                    "If they are one race": {"episode_column": column.name},
                    "If they are one game": {"group_by": [*options.groups, column.name]},
                    "If each row is a race of the same game": IN_FILE_ORDER,
                },
            )
    return None


def _lists_in(column: Column, options: ReadOptions) -> list[AgentValues] | None:
    return per_agent(column.cells, any_text=options.flag_value is not None)


def _flag_columns(columns: list[Column]) -> list[Column]:
    """Return the columns that are called like flags, and hold nothing else but for a stray word."""
    found = []
    for column in called(FLAG_NAMES, columns):
        is_number = ~np.isnan(column.numbers)
        words = np.count_nonzero(~is_number & np.array(column.sample, bool))
        allowed = 1 if len(column.sample) > 10 else 0
        if words <= allowed and np.isin(column.numbers[is_number], (0, 1)).all():
            found.append(column)
    return found


def _may_be_flags(winner: Column, base: Layout, free: list[Column]) -> bool:
    """Return whether a "winner" column may be a flag for the agent in another column."""
    has_rows_per_race = base.episode is not None and base.episode.repeats
    return len(free) > 1 and winner.is_flags and (has_rows_per_race or not winner.is_numbers)


def with_rules(
    meaning: str, options: dict[str, Any], rule: str | None
) -> dict[str, dict[str, Any]]:
    """Return a reading of rewards for the given rule, or else one for each rule."""
    if rule:
        return {meaning: options}
    return {
        f"{meaning}, and {text}": options | {"winner_rule": name} for text, name in _RULES.items()
    }


def _of_winners(base: Layout, column: Column, is_given: bool) -> Layout:
    """Choose a layout with a column of winners, unless it holds lists that may be no ties."""
    lists = per_agent(column.cells)
    if lists is None or (is_given and could_be_ties(lists)):
        return replace(base, winner=column)
    as_values = {"flag_column": column.name, "winner_column": None}
    readings = {"If it holds a flag for each agent": as_values}
    if not are_flags(lists):
        readings = with_rules("If it holds each agent's reward", as_values, None)
    if could_be_ties(lists):
        readings["If it lists numbered agents who tie"] = {"winner_column": column.name}
    raise Stop(f"Column {column.name!r} holds a list of numbers in each row.", readings)


def _of_lists(base: Layout, column: Column, free: list[Column], options: ReadOptions) -> Layout:
    """Choose a layout with everyone's value in one column, unless each list is a whole game."""
    stem = column.heading.rpartition("_")[0]
    others = [c for c in base.table.filled if _lists_in(c, options) and (c in free or c is column)]
    family = [
        other.name
        for other in others
        if pattern_of(other.name) == pattern_of(column.name)
        or (stem and other.heading.rpartition("_")[0] == stem)
    ]
    if len(family) > 1 and not options.cast:
        raise InputError(_a_game_per_row(family))
    return replace(base, flag=column)


def _of_rows_per_agent(
    base: Layout,
    agents: list[Column],
    flag: Column | None,
    free: list[Column],
    options: ReadOptions,
) -> Layout:
    """Choose a layout with a row for each agent and race."""
    others = [column for column in free if column not in agents and column.heading not in _LABELS]
    flags = [flag] if flag else _flag_columns(others)
    if not flag and (base.rule or options.flag_value is not None):
        flags = _could_decide(others, options)
        flags = called(REWARD_NAMES if base.rule else FLAG_NAMES, flags) or flags
    found = {"--episode-column": bool(base.episode), "--agent-column": len(agents) == 1}
    if missing := [name for name, is_known in found.items() if not is_known]:
        raise InputError(
            f"A row per agent and episode also needs {' and '.join(missing)}, naming one of the "
            f"columns: {listing(base.table.names, 20)}."
        )
    if len(flags) != 1:
        offered = (flags or others)[:_MOST_OFFERED]
        readings = {f"If {c.name!r} says who won": {"flag_column": c.name} for c in offered}
        raise Stop("A row per agent and episode also needs --flag-column.", readings)
    if base.rule and not flag and (cause := _unlike_rewards(flags[0], agents[0])):
        readings = {"If it holds each race's reward": {"flag_column": flags[0].name}}
        raise Stop(f"Column {flags[0].name!r} {cause}, so it may hold no rewards.", readings)
    return replace(base, agent=agents[0], flag=flags[0])


def _unlike_rewards(column: Column, agent: Column) -> str:
    """Say how a column with a row for each agent and race is unlike one of rewards, if it is."""
    if column.heading not in REWARD_NAMES and _STATISTIC.search(column.heading):
        return "is named like a statistic"
    names = np.array(agent.sample)
    steps = np.concatenate([np.diff(column.numbers[names == name]) for name in set(agent.sample)])
    is_a_total = (steps >= 0).all() and np.count_nonzero(steps) >= 2 * _FEWEST_ROWS
    return "only rises, as a running total does" if is_a_total else ""


def _could_decide(columns: list[Column], options: ReadOptions) -> list[Column]:
    """Return the columns that could hold rewards, or that hold the `--flag-value`."""
    if options.flag_value is None:
        return [column for column in columns if not np.isnan(column.numbers).all()]
    wanted = name_of(options.flag_value).casefold()
    return [column for column in columns if wanted in map(str.casefold, column.sample)]


def _without_headings(base: Layout, free: list[Column], options: ReadOptions) -> Layout:
    """Choose among a single column, one of lists, and a column for each agent, or stop."""
    table = base.table
    rest = [column for column in free if column.heading not in _LABELS or not table.has_header]
    says_how = base.rule is not None or options.flag_value is not None
    lists = {column: rows for column in rest if (rows := _lists_in(column, options))}
    if lists and not options.cast:
        _of_lists(base, next(iter(lists)), free, options)
    headed = [column for column in called(FLAG_NAMES, lists) if are_flags(lists[column])]
    if len(headed) == 1 and not says_how:
        return replace(base, flag=headed[0])
    if len(rest) == 1 and lists:
        (rows,) = lists.values()
        is_ties = could_be_ties(rows) and rest[0].heading not in FLAG_NAMES
        if says_how or (are_flags(rows) and not is_ties and rest[0].heading not in REWARD_NAMES):
            return replace(base, flag=rest[0])
    if len(table.filled) == 1 and rest and not says_how:
        if free[0].is_numbers:
            refuse_summaries([free[0].name])
        return _of_winners(base, free[0], is_given=False)

    seats = _could_decide(rest, options) if says_how else [c for c in rest if c.is_flags]
    seats = [column for column in seats if column not in lists]
    if not called(AGENT_NAMES, free) and not lists:
        _refuse_summaries([column.name for column in free])
    _refuse_other_shapes(rest, seats)
    doubts = dict(_doubts_about(seats, are_rewards=base.rule is not None))
    others = [column for column in rest if column not in seats and not _labels_rows(column)]
    if len(seats) >= 2 and not doubts and not others:
        return replace(base, seats=seats)
    raise _which_columns(base, rest, seats, doubts, list(lists), options)


def _labels_rows(column: Column) -> bool:
    return column.is_dates or (column.heading in GAME_NAMES and len(set(column.sample)) == 1)


def _refuse_summaries(names: list[str]) -> None:
    """Refuse a table of statistics, unless it also has a column for each agent."""
    stems = Counter(pattern_of(name) for name in names if not is_statistic(name))
    if max(stems.values(), default=0) < 2:
        refuse_summaries(names)


def _refuse_other_shapes(columns: list[Column], seats: list[Column]) -> None:
    """Refuse a rota with a row for each person, and scores that are listed by seat."""
    texts = [
        c for c in columns if c not in seats and not (c.is_numbers or c.is_dates or c.is_flags)
    ]
    days = [
        c
        for c in columns
        if like_a_date(c.name) or (c.name.isdecimal() and c.name != str(c.place + 1))
    ]
    names_the_rows = bool(texts) and texts[0].place == 0 and not texts[0].repeats
    is_a_rota = names_the_rows and (2 * len(days) > len(columns) or texts[0].heading in _PEOPLE)
    if is_a_rota and len(columns) > 2:
        raise InputError(
            f"This table has a row for each {texts[0].name!r}, and a column for each race. Turn "
            "it round first, as with pandas.read_csv(path, index_col=0).T."
        )
    for first, second in combinations(texts[:_MOST_OFFERED], 2):
        are_seats = not set(filter(None, first.sample)).isdisjoint(second.sample)
        if are_seats and len(seats) >= 2:
            raise InputError(
                f"The columns {first.name!r} and {second.name!r} seem to say who sits in each "
                "seat, so the other columns belong to seats and not to players. Make a row for "
                "each race and player first, or a column of winners."
            )


def _doubts_about(seats: list[Column], are_rewards: bool) -> Iterator[tuple[Column, str]]:
    """Yield the columns that look unlike an agent's, each with the reason."""
    families = Counter(pattern_of(column.name) for column in seats)
    parts = {
        c: re.fullmatch(r"(.+)[./](.+)", c.name) or re.fullmatch(r"(\D+)(\d+)", c.name)
        for c in seats
    }
    measures = Counter(found[2] for found in parts.values() if found)
    in_words = [column for column in seats if any(map(str.isalpha, column.sample))]
    is_numbered = len(families) == 1
    are_compared = len(seats) <= 200 and bool(seats) and len(seats[0].sample) >= _FEWEST_ROWS
    for column in seats:
        found = parts[column]
        is_a_word = column.heading in _NO_AGENTS or (column.name and column.heading in EMPTY_WORDS)
        if is_a_word or _CONDITION.match(column.heading):
            yield column, "is not named like an agent"
        elif are_rewards and _STATISTIC.search(column.heading):
            yield column, "is named like a statistic"
        elif found and measures[found[2]] > 1:
            yield column, f"may be one of several measures of {found[2]!r}"
        elif max(families.values()) > 1 and families[pattern_of(column.name)] == 1:
            yield column, "is named unlike the rest"
        elif column in in_words and 2 * len(in_words) < len(seats) and not are_rewards:
            yield column, "holds another kind of value than the rest"
        elif are_compared and (cause := _odd_values(column, seats, are_rewards, is_numbered)):
            yield column, cause


def _odd_values(column: Column, seats: list[Column], are_rewards: bool, is_numbered: bool) -> str:
    """Say how a column's numbers are unlike those of an agent, or return "" if they are not."""
    values = np.nan_to_num(column.numbers)
    others = {c: np.nan_to_num(c.numbers) for c in seats if c is not column}
    varying = {other: cells for other, cells in others.items() if np.ptp(cells) > 0}
    is_same = partial(np.allclose, values, rtol=1e-3, atol=1e-9)
    if np.ptp(values) == 0:
        return "never changes" if varying and not is_numbered else ""
    for other, cells in varying.items():
        if is_same(cells) and other.place < column.place and len(seats) > 2:
            return f"copies {other.name!r}"
    steps = np.diff(values)
    is_one_way = (steps >= 0).all() or (steps <= 0).all()
    if are_rewards and is_one_way and np.count_nonzero(steps) >= max(len(steps) / 3, _FEWEST_ROWS):
        return "only rises or falls, as a total or a time does"
    if len(varying) < 2 or any(map(is_same, varying.values())):
        return ""
    rest = np.array(list(varying.values()))
    for kind, summary in [("sum", rest.sum(0)), ("mean", rest.mean(0)), ("maximum", rest.max(0))]:
        if is_same(summary):
            return f"is the {kind} of the others"
    is_a_word = len(column.name) > 1 and not is_numbered
    never_wins_alone = (values <= rest.sum(0)).all() and values.sum() >= _FEWEST_ROWS
    if is_a_word and not are_rewards and never_wins_alone and rest.sum(0).max() == 1:
        return "is set only beside the one winner among the others"
    if are_rewards and not is_numbered and (values.min() > rest.max() or values.max() < rest.min()):
        return "is on another scale than the rest"
    if not is_numbered and not (values % 1).any() and (rest % 1).any(axis=1).all():
        return "holds only whole numbers, unlike the rest"
    return ""


def _which_columns(
    base: Layout,
    rest: list[Column],
    seats: list[Column],
    doubts: dict[Column, str],
    lists: list[Column],
    options: ReadOptions,
) -> Stop:
    """Return the stop that asks which columns decide the races, with each plausible answer."""
    readings: dict[str, Any] = {}
    says_how = base.rule is not None or options.flag_value is not None
    for column in lists:
        as_values = {"flag_column": column.name}
        meaning = f"If {column.name!r} holds a value for each agent"
        is_flags = are_flags(_lists_in(column, options) or []) or options.flag_value is not None
        readings |= {meaning: as_values} if is_flags else with_rules(meaning, as_values, base.rule)
    trusted = [column for column in seats if column not in doubts]
    measures = groupby(seats, lambda column: re.sub(r"[./][^./]+$|\d+$", "", column.name))
    for agents in (trusted, *(list(columns) for _, columns in measures), seats):
        names = [column.name for column in agents]
        if len(names) >= 2 and not any("," in name for name in names):
            readings[f"If the agents are {listing(names, 6)}"] = {"agents": names}
    numbers = [column.name for column in rest if column.is_numbers and column not in lists]
    if not says_how and len(numbers) >= 2 and len(seats) < len(numbers):
        readings |= with_rules("If each agent has a column of rewards", {}, None)
    if not says_how:
        candidates = [c for c in rest if c not in lists and c.heading not in {"loser", "losers"}]
        for column in [c for c in candidates if c not in seats or len(seats) < 2][:_MOST_OFFERED]:
            name = column.name if base.table.has_header and column.name else column.place + 1
            readings[f"If column {name!r} names the winners"] = {"winner_column": name}
    if doubts and len(seats) >= 2:
        causes = (f"{column.name!r} {cause}" for column, cause in islice(doubts.items(), 4))
        return Stop(f"Not every column may be an agent: {'; '.join(causes)}.", readings)
    ways = "--agents with the names of the agents' columns, or --agent-column with --flag-column"
    if not says_how:
        ways = f"--winner-column, {ways} and, unless 1 marks a win, --flag-value or --winner-rule"
    return Stop(
        f"Cannot tell which column holds the winners, among {listing(base.table.names, 20)}. Name "
        f"the columns with {ways}.",
        readings,
    )


def _a_game_per_row(family: list[str]) -> str:
    return (
        f"Each list in {listing(family)} seems to hold one agent's values in a whole game, "
        "and no flag reads that. Give each round a row with pandas: "
        f"agents = {family!r}; table[agents] = table[agents].map(ast.literal_eval); "
        "rounds = table[agents].explode(agents).reset_index(names='game'); "
        "read_log(rounds, agents=agents, group_by='game', winner_rule='highest'). If each "
        "list does hold all agents, name them with --agents."
    )
