"""The logs that we write, which describe themselves and so skip the pipeline."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from honeyjar_env.base.checks import InputError, listing
from honeyjar_env.logs.header import Header
from honeyjar_env.logs.rows import Rows
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.series import Series
from honeyjar_env.reading.options import ReadOptions
from honeyjar_env.reading.result import Log
from honeyjar_env.reading.spool import RaceSpool


def read_own(lines: Iterator[str], options: ReadOptions, scoring: dict[str, Any]) -> Log:
    if replace(options, group_by=None, encoding=None, agents=None) != ReadOptions() or (
        options.groups not in ([], ["match"])
    ):
        raise InputError(
            "A honeyjar log describes itself: of the layout flags, keep --group-by match."
        )
    header, spool, notes = Header.parse(next(lines)), RaceSpool(), []
    own = header.scorer
    if options.agents not in (None, own.n_agents) and options.cast != own.agents:
        raise InputError(f"This log has the agents {listing(own.agents)}: leave out --agents.")
    rows = Rows(header)
    matches: Counter[int] = Counter()
    while batch := list(islice(lines, 1 << 15)):
        if not batch[-1].endswith(("\n", "\r")):
            notes.append(f"skipped the unfinished last line {batch.pop()[:40]!r}")
        for match, races in rows.races(batch):
            spool.add(match, races)
            matches[match] += len(races.sizes)
    scorer = Scorer(own.agents, **own.options | scoring)
    game = header.game
    finished = [match for match, races in matches.items() if game and races == game.match_races]
    shown = list(matches if options.groups else (finished or list(matches))[-1:]) or [0]
    if len(shown) < len(matches):
        last = "last finished" if finished else "last"
        notes.append(f"the {last} of {len(matches)} matches (--group-by match gives each)")
    games = {str(m): Series(scorer, partial(spool.chunks, m), header.game) for m in shown}
    return Log(games, bool(options.groups), "a honeyjar log", notes)
