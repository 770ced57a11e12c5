"""Finds the header of a table, below any title, or that there is none."""

import re
from collections import Counter

from honeyjar_env.base.errors import InputError
from honeyjar_env.base.text import name_of, number_of
from honeyjar_env.reading.cells import (
    EMPTY_WORDS,
    TIE_WORDS,
    Row,
    could_be_ties,
    flag_of,
    heading_of,
    is_blank,
    per_agent,
    values_of,
)
from honeyjar_env.reading.dates import like_a_date
from honeyjar_env.reading.options import ReadOptions, Stop
from honeyjar_env.reading.recognise import refuse_lines

WINNER_NAMES = {"winner", "winners", "won_by", "winner_id", "winner_name", "arrivals", "speaker"}
EPISODE_NAMES = {"episode", "race", "round", "period", "trial", "episode_id", "race_id", "ep"}
AGENT_NAMES = {"agent", "agent_id", "player", "player_id", "member", "subject", "participant"}
FLAG_NAMES = {"won", "win", "arrived", "flag", "is_winner", "winner"}
GAME_NAMES = {"game", "match", "group", "pair", "dyad", "session", "condition", "seed", "run"}
GAME_NAMES |= {"env", "worker"}
SESSION_NAMES = {"lab", "site", "cohort", "treatment", "experiment", "recording"}
REWARD_NAMES = {"reward", "rewards", "return", "returns", "episode_return", "payoff", "score"}
INDEX_NAMES = {"", "index", "id", "step", "time", "timestamp", "date", "unnamed:_0"}
NOTE_NAMES = {"note", "notes", "comment", "comments", "remark", "remarks"}
KNOWN_NAMES = WINNER_NAMES | EPISODE_NAMES | AGENT_NAMES
_MAX_TITLE = 30  # rows


def find_header(sample: list[Row], given: bool | None, options: ReadOptions) -> tuple[int, bool]:
    """Return the index of the table's first row, and whether that row is a header."""
    filled = [index for index, row in enumerate(sample) if not is_blank(row)]
    if not filled:
        raise InputError("The log is empty: it needs a row for each race.")
    width = Counter(len(sample[index]) for index in filled).most_common(1)[0][0]
    wanted = {heading_of(column) for column in options.columns if not str(column).isdigit()}
    # A title has one cell, or is a comment, or stands above a blank row.
    candidates = []
    for index in filled[:_MAX_TITLE]:
        candidates.append(index)
        row = sample[index]
        apart = index + 1 not in filled
        if not (_cells(row) == 1 or len(row) != width or apart or name_of(row[0]).startswith("#")):
            break
    body = [sample[index] for index in filled if index > candidates[-1]]
    if given is not False:
        for index in candidates:
            names = set(map(heading_of, sample[index]))
            wide_enough = _cells(sample[index]) > 1 or all(_cells(row) <= 1 for row in body)
            if wide_enough and names & (KNOWN_NAMES | wanted) and not _recurs(sample, index):
                return index, True
    first = next((i for i in candidates if _is_table_row(sample[i], width)), candidates[0])
    if given is not None:
        return first, given
    rest = [sample[index] for index in filled if index > first]
    return first, _looks_like_header(sample[first], rest, bool(wanted - {"none"}))


def _cells(row: Row) -> int:
    return sum(bool(name_of(cell)) for cell in row)


def _is_table_row(row: Row, width: int) -> bool:
    lone_text = _cells(row) == 1 < width and all(number_of(cell) is None for cell in row)
    return len(row) >= width and not lone_text and not (width == 1 and name_of(row[0])[:2] == "# ")


def _recurs(sample: list[Row], index: int) -> bool:
    """Return whether a row's known headings recur in their columns, and so are data."""
    row = sample[index]
    places = [place for place, cell in enumerate(row) if heading_of(cell) in KNOWN_NAMES]
    below = [other for other in sample[index + 1 :] if len(other) == len(row)]
    if len(row) == 1:  # then the rows above it must be a title, which does not recur either
        recurring = (top for top in sample[: index + 1] if top and sample.count(top) > 1)
        return any(heading_of(top[0]) not in WINNER_NAMES for top in recurring)
    # A whole copy of the row is a repeated header.
    return any(other[place] == row[place] for other in below if other != row for place in places)


def _looks_like_header(first: Row, body: list[Row], named: bool) -> bool:
    as_header = as_data = 0
    for place, cell in enumerate(first):
        top = name_of(cell)
        column = [name for row in body if place < len(row) and (name := name_of(row[place]))]
        if not column or (top and top.casefold() in TIE_WORDS | EMPTY_WORDS):
            as_data += bool(column)
            continue
        if all(flag_of(value) is not None for value in column):
            as_header += len(first) > 1 and bool(top) and flag_of(top) is None
        as_header += all(map(like_a_date, column)) and not re.search(r"\d", top) and len(first) > 1
        if (lists := per_agent(column)) and not could_be_ties(lists):
            as_header += values_of(top) is None
        if all(number_of(value) is not None for value in column):
            as_header += number_of(top) is None and (bool(top) or place == 0) and "+" not in top
            as_data += number_of(top) is not None
        else:
            as_data += top in column or bool(re.fullmatch(r"[A-Z]|\{.*\}|.+\+.+", top))
    if as_header or named:
        return True
    if as_data and list(map(name_of, first)) != ["0", "1"]:  # as pandas heads two columns
        return False
    refuse_lines([name_of(row[0]) for row in (first, *body) if len(row) == 1])
    shown = ", ".join(map(name_of, first))[:80]
    readings = {"If it is a header": {"header": True}, "If it is a race": {"header": False}}
    raise Stop(f"The first row ({shown}) may be a header or a race.", readings)
