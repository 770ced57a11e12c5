"""The agents of a log: gives each name a number, and notices names that may be misread."""

import contextlib
import html
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from itertools import permutations
from typing import Any

from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.base.text import name_of, number_of
from honeyjar_env.metrics.outcomes import natural_order
from honeyjar_env.reading.cells import (
    EMPTY_WORDS,
    IDLE_WORDS,
    OUTCOME_WORDS,
    SUMMARY,
    TEAM_WORDS,
    TIE_WORDS,
    Cell,
    pattern_of,
    split_tie,
)
from honeyjar_env.reading.options import BadCell, Readings, ReadOptions, Stop

NOBODY = -1
EVERYONE = -2
MAX_NAMES = 100_000
MAX_NAME_LENGTH = 1000
# Terminal colours, HTML tags, tabs and line breaks that are spelt out, and all punctuation.
_DECORATION = re.compile(r"\x1b\[[\d;]*m|</?[A-Za-z][^<>]*>|\\[tnr]|[\W_]")
_PLACEHOLDER = re.compile(r"-1|\?+|#[A-Z/0]+[!?]")  # the last is a spreadsheet's error


class Names:
    """The agents that a table names, in the order in which they appear."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._closed = False
        self._cast = set(options.cast)
        self._numbers: dict[str, int] = {}
        self._spelt: set[str] = set()  # cells such as {AB}, read letter by letter
        self.names: list[str] = []
        self.words: dict[str, str] = {}  # those read as ties or as empty races
        for name in options.cast:
            self.number(name)
        self._closed = bool(self.names)

    def number(self, cell: Cell) -> int:
        name = name_of(cell)
        key = name.casefold() if self._options.ignore_case else name
        if key not in self._numbers:
            if self._closed:
                with_it = {"If it is an agent too": {"agents": [*self.names, name]}} if name else {}
                raise BadCell(f"{name!r} is not among --agents {listing(self.names)}", with_it)
            if not name:
                raise BadCell("No agent is named")
            if len(name) > MAX_NAME_LENGTH or len(self.names) == MAX_NAMES:
                raise InputError(
                    f"A log may name {MAX_NAMES:,} agents, in up to {MAX_NAME_LENGTH:,} letters "
                    f"each, and {name[:40]!r} is past that: check the column of the agents."
                )
            self._numbers[key] = len(self.names)
            self.names.append(name)
        return self._numbers[key]

    def number_of(self, name: str) -> int:
        """Return the number of a name, or -1 for an agent that the table never names."""
        return self._numbers.get(name.casefold() if self._options.ignore_case else name, -1)

    def winners(self, cell: Cell) -> tuple[int, ...]:
        """Return the numbers of the agents in a winner's cell, or `NOBODY`, or `EVERYONE`."""
        if isinstance(cell, tuple):
            return tuple(dict.fromkeys(map(self.number, cell))) or (NOBODY,)
        options = self._options
        text = name_of(cell)
        if text in self._cast:
            return (self.number(text),)
        for words, chosen_word, meaning, number in (
            (TIE_WORDS, options.tie_value, "everyone", EVERYONE),
            (EMPTY_WORDS, options.empty_value, "nobody", NOBODY),
        ):
            if text.casefold() in words or is_word(text, chosen_word):
                self.words[text] = meaning
                return (number,)
        parts = split_tie(text, options.tie_separator)
        if len(parts) > 1 and text == "{" + "".join(parts) + "}" and len(self._spelt) < MAX_NAMES:
            self._spelt.add(text[1:-1])
        return self.winners(tuple(parts))

    def check(self, are_winners: bool) -> None:
        """Stop if the names suggest that the log should be read in another way."""
        if self._closed:
            return
        names = sorted(self.names, key=natural_order)
        as_they_are = {"If every name is an agent's": {"agents": names}}
        self._check_for_ties()
        ways: Readings
        if self._options.ignore_case is None and (twins := _alike(names, str.casefold)):
            ways = {"If they are one": {"ignore_case": True}, "If not": {"ignore_case": False}}
            raise Stop(f"{listing(twins)} differ only in their case.", ways)
        known = set(names)
        if twins := _alike(names, _undecorated) or _alike(names, partial(_without_a_remark, known)):
            raise Stop(
                f"{listing(map(repr, twins), 3)} may be spellings of one agent. If so, spell them "
                "alike, and save the file in one --encoding.",
                as_they_are,
            )
        if not are_winners and (teams := [n for n in names if n.casefold() in TEAM_WORDS]):
            raise Stop(
                f"{listing(map(repr, teams))} may stand for all the agents together. If so, leave "
                "out its rows with --where, and name the agents with --agents.",
                as_they_are,
            )
        if words := _words_for_outcomes(names, are_winners):
            ways = {**self._as_outcomes(words, are_winners), **as_they_are}
            raise Stop(f"{listing(map(repr, words))} may name an outcome, and not an agent.", ways)
        nobody = [word for word, meaning in self.words.items() if meaning == "nobody"]
        for word in nobody if "" in nobody else ():
            if re.search(r"[^\W\d]", word) and not is_word(word, self._options.empty_value):
                ways = {
                    "If it does": {"empty_value": word},
                    "If it is an agent": {"agents": [*names, word]},
                }
                raise Stop(
                    f"{word!r} may mean that nobody won, although empty cells mean that.", ways
                )

    def _check_for_ties(self) -> None:
        """Stop at a name that joins two other names, as a tie may be written."""
        known = set(self.names)
        for name in self.names:
            signs = [*",;|&/ ", *(f" {word} " for word in name.split()[1:-1])]
            for sign in signs if self._options.tie_separator == "+" else ():
                parts = {part.strip() for part in name.split(sign)}
                if len(parts) > 1 and parts <= known:
                    ways = {
                        "If a tie": {"tie_separator": sign},
                        "If not": {"tie_separator": "none"},
                    }
                    raise Stop(f"{name!r} may be one agent or a tie.", ways)
            if name in self._spelt:
                raise InputError(f"{{{name}}} may be one agent or a tie: write ties as A+B.")

    def _as_outcomes(self, words: list[str], are_winners: bool) -> dict[str, dict[str, Any]]:
        """Return each plausible way to read one or two words as a tie and as an empty race."""
        meanings = {"tie_value": "a tie of everyone", "empty_value": "that nobody won"}
        free = [flag for flag in meanings if getattr(self._options, flag) is None]
        unfit = {"tie_value": IDLE_WORDS, "empty_value": set()}
        readings = {}
        for flags in permutations(free, len(words)) if are_winners else ():
            pairs = list(zip(flags, words, strict=True))
            if not any(word.casefold() in unfit[flag] for flag, word in pairs):
                meaning = " and ".join(f"{word!r} means {meanings[flag]}" for flag, word in pairs)
                readings[f"If {meaning}"] = dict(pairs)
        return readings


def is_word(text: str, word: object) -> bool:
    """Return whether a cell is the word that a flag gives, in any letter case."""
    return word is not None and text.casefold() == name_of(word).casefold()


def _alike(names: list[str], key: Callable[[str], str]) -> list[str]:
    """Return some names that have the same key, or none."""
    by_key = defaultdict(list)
    for name in names:
        by_key[key(name)].append(name)
    return next((group for group in by_key.values() if len(group) > 1), [])


def _undecorated(name: str) -> str:
    """Return a name without its spaces, punctuation and markup, and without a wrong decoding."""
    if number_of(name) is not None:
        return re.sub(r"^0+(?=\d)", "", name)
    with contextlib.suppress(UnicodeError):
        name = name.encode("cp1252").decode()
    return _DECORATION.sub("", unicodedata.normalize("NFKC", html.unescape(name))) or name


def _without_a_remark(names: set[str], name: str) -> str:
    """Return "Ann" for "Ann (by forfeit)", if that is a name too."""
    bare = name.partition(" (")[0]
    return bare if bare in names else name


def _words_for_outcomes(names: list[str], are_winners: bool) -> list[str]:
    """Return the names that are words for an outcome or a total, or the odd ones out."""
    words = [n for n in names if n.casefold() in OUTCOME_WORDS or _PLACEHOLDER.fullmatch(n)]
    words += filter(SUMMARY.fullmatch, names)
    plain = [name for name in names if not re.search(r"\d", name)]
    families = Counter(pattern_of(name) for name in names if re.search(r"\d", name))
    if are_winners and len(families) == 1 and families.total() >= 2 and len(plain) <= 2:
        words += plain
    if len(plain) == len(names) - 1 >= 2:
        words += [name for name in names if number_of(name) is not None]
    return list(dict.fromkeys(words))
