"""The logs that we write, which describe themselves and so skip the pipeline."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.logs.format import Header
from honeyjar_env.logs.read import OwnLog
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.winning import cannot_tell
from honeyjar_env.reading.options import ReadOptions
from honeyjar_env.reading.result import Log


def read_own(lines: Iterator[str], options: ReadOptions, scoring: dict[str, Any]) -> Log:
    if replace(
        options, group_by=None, encoding=None, agents=None, capacity=None
    ) != ReadOptions() or (options.groups not in ([], ["match"])):
        raise InputError(
            "A honeyjar log describes itself: of the layout flags, keep --group-by match."
        )
    header = Header.parse(next(lines))
    logged = header.scorer
    if options.agents not in (None, logged.n_agents) and options.cast != logged.agents:
        raise InputError(f"This log has the agents {listing(logged.agents)}: leave out --agents.")
    log = OwnLog(header, lines)
    if log.doubt and log.matches:
        raise InputError(f"This log has no scores. {cannot_tell(log.doubt)}")
    notes = list(log.notes)
    shown = list(log.matches) if options.groups else [log.reported]
    if discarded := [number for number in log.matches if not log.is_in_force(number)]:
        notes.append(_rolled_back(discarded))
    if len(shown) < len(log.matches):
        last = "last finished" if log.finished else "last"
        notes.append(f"the {last} of {len(log.matches)} matches (--group-by match gives each)")
    for number in shown:
        if skipped := log.match(number).first_race:
            notes.append(f"the {skipped:,} races before a checkpoint are not in this log")
    if header.merge_repeats:
        notes.append("repeats were merged")
    scorer = Scorer(logged.agents, **logged.options | scoring)
    if options.groups:
        games = {str(match): log.series(match, scorer, options.capacity) for match in shown or [0]}
    else:
        games = {str(log.reported): log.reported_series(scorer, options.capacity)}
    return Log(games, bool(options.groups), "a honeyjar log", notes)


def _rolled_back(numbers: list[int]) -> str:
    if numbers == list(range(len(numbers))):
        return f"the matches before number {len(numbers):,} were rolled back"
    return f"the matches {listing(numbers, 5)} were rolled back"
