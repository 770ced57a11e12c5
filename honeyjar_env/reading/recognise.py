"""Files that are no tables of races: say what they seem to be, and what to export instead."""

import re
from collections.abc import Sequence

from honeyjar_env.base.checks import InputError

_TURNS = "Export a table with a row per turn, and its speaker in a column called speaker."
_LONG = "with a row per subject and period, and pass --flag-column with the decision."
_KINDS = {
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
_FEWEST_ROWS = 10
_NEW = 0.9


def refuse_known_kinds(start: str) -> None:
    for pattern, kind in _KINDS.items():
        if re.search(pattern, start, re.MULTILINE):
            raise InputError(f"This file seems to be {kind}")


def refuse_lines(names: Sequence[str]) -> None:
    """Stop if most of these rows' names differ, and read like lines of text."""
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
        raise InputError(
            f"Nearly every row of column {column!r} names a new agent ({len(names):,} in {wins:,}, "
            f"such as {names[0][:40]!r}), so it seems to hold ids, times or text. Take the winners "
            "from another column; or, if so many really play, confirm their number with --agents."
        )
