"""Files that are no tables of races: say what they seem to be, and what to export instead."""

import re
from collections.abc import Sequence

from honeyjar_env.base.errors import InputError
from honeyjar_env.reading.options import Stop

_TURNS = "Export a table with a row per turn, and its speaker in a column called speaker."
_LONG = "with a row per subject and period, and pass --flag-column with the decision."
_NO_WINNERS = (
    "which cannot say who won each race. Record the races as they are played, with "
    "TemporalFairnessMonitor(env, log_to=...)."
)
_KINDS = {
    r'\A#\s*\{"t_start":': (
        f"a Stable-Baselines3 monitor file. It holds one return for each episode, {_NO_WINNERS}"
    ),
    r'\A\s*\{\s*"[^"]+":\s*\{\s*"(steps|timestamps|values)":\s*\[': (
        "Sacred's metrics. It holds a series for each metric, most often of means over many "
        f"episodes, {_NO_WINNERS} If a series has one value for each race, export it as a column."
    ),
    r"\A\W?Wall time\W+Step\W+Value": f"TensorBoard's export of one series, {_NO_WINNERS}",
    r"\A\s*WEBVTT|^[\d:.,]+ --> [\d:.,]+": f"subtitles (WebVTT or SRT). {_TURNS}",
    r'\AFile type = "ooTextFile': f"a Praat TextGrid. {_TURNS}",
    r"\A(@UTF8|@Begin)": f"a CHAT transcript. {_TURNS}",
    r"(?i)\A\s*<(\?xml|!doctype|html)": "XML or HTML. Export its table as CSV.",
    r"\A\d{6}_\d{4}\t\d+\t(globals|subjects|summary|session|contracts)\t": (
        f"z-Tree's raw output, which mixes several tables. Export the subjects table alone, {_LONG}"
    ),
    r"\A.*\b(\w+)\.1\.player\..*\b\1\.2\.player\.": (
        f"oTree's wide export, with the rounds side by side. Take the per-app export, {_LONG}"
    ),
}
_RETURN = re.compile(r"(?i)(^|[\W_])(rew|rewards?|returns?)($|[\W_\d])")
_NOBODYS_RETURN = re.compile(r"(?i)(.*/)?((ep|episod(e|ic)|total|team|test|eval)[\W_])*re\w{1,5}")
_STATISTIC = re.compile(r"(?i)(^|[\W_])(mean|avg|average|std|min|max)($|[\W_])")
_FEWEST_ROWS = 10
_NEW = 0.9


def refuse_known_kinds(start: str) -> None:
    for pattern, kind in _KINDS.items():
        if re.search(pattern, start, re.MULTILINE):
            raise InputError(f"This file seems to be {kind}")


def is_statistic(name: str) -> bool:
    return bool(_STATISTIC.search(name))


def refuse_summaries(names: Sequence[str]) -> None:
    """Refuse a table whose reward columns hold only statistics, or a single return."""
    returns = [name for name in names if _RETURN.search(name)]
    plain = [name for name in returns if not is_statistic(name)]
    if returns and not plain:
        raise InputError(f"This file holds means such as {returns[0]!r}, {_NO_WINNERS}")
    if {"r", "l", "t"} <= set(names):  # as Gymnasium calls return, length and time
        plain = ["r"]
    if plain == ["r"] or (len(plain) == 1 and _NOBODYS_RETURN.fullmatch(plain[0])):
        raise InputError(
            f"This file holds one return for each row, in {plain[0]!r}, {_NO_WINNERS} If another "
            "column names the winner or the agent, pass --winner-column or --agent-column. If "
            "others hold the agents' own rewards, list those with --agents."
        )


def refuse_lines(names: Sequence[str]) -> None:
    """Refuse a column whose values mostly differ and read like lines of text."""
    lines = [
        name for name in set(names) if len(name.split()) >= 6 or re.search(r"\w: \S+ \S", name)
    ]
    if len(lines) >= 3 and len(lines) > len(names) / 2:
        spoken = sum(bool(re.match(r".{1,40}: ", line)) for line in lines) > len(lines) / 2
        kind = f"a transcript. {_TURNS}" if spoken else "text. Export a table with a row per race."
        raise InputError(
            f"Whole lines such as {min(lines)[:50]!r} are no agents: this seems to be {kind}"
        )


def refuse_strangers(names: Sequence[str], wins: int, column: str) -> None:
    if wins >= _FEWEST_ROWS and len(names) >= _NEW * wins:
        raise Stop(
            f"Nearly every row of column {column!r} names a new agent ({len(names):,} in {wins:,}, "
            f"such as {names[0][:40]!r}), so it seems to hold ids, times or text. Take the winners "
            "from another column.",
            {"If so many really play": {"agents": len(names)}},
        )
