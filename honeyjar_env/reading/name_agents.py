"""The agents of a log: gives each name a number, and notices names that may be misread."""

import html
import re
import unicodedata
from collections import defaultdict

from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.base.text import name_of
from honeyjar_env.reading.cells.faults import bad_cell
from honeyjar_env.reading.cells.parse_cells import EMPTY_WORDS, TIE_WORDS, Cell, split_tie
from honeyjar_env.reading.options import ReadOptions

NOBODY = -1
EVERYONE = -2
MAX_NAMES = 100_000
MAX_NAME_LENGTH = 1000
# Terminal colours, HTML tags, tabs and line breaks that are spelt out, and all punctuation.
_DECORATION = re.compile(r"\x1b\[[\d;]*m|</?[A-Za-z][^<>]*>|\\[tnr]|[\W_]")


class Names:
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
                raise InputError(f"{name!r} is not among --agents {listing(self.names)}: add it.")
            if not name:
                for_many = "fill in the cells, or leave such rows out with --where"
                raise bad_cell("No agent is named", "fill in the cell, or delete the row", for_many)
            if len(name) > MAX_NAME_LENGTH or len(self.names) == MAX_NAMES:
                raise InputError(
                    f"A log may name {MAX_NAMES:,} agents, in up to {MAX_NAME_LENGTH:,} letters "
                    f"each, and {name[:40]!r} is past that: check the column of the agents."
                )
            self._numbers[key] = len(self.names)
            self.names.append(name)
        return self._numbers[key]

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
            if text.casefold() in words or (
                chosen_word is not None and text == name_of(chosen_word)
            ):
                self.words[text] = meaning
                return (number,)
        if text == "-1":
            ways = {"empty_value": "pass --empty-value=-1", "tie_value": "pass --tie-value=-1"}
            fix = options.advice("list it among the names of --agents", **ways)
            raise InputError(f"Is -1 an agent? To say, {fix}")
        parts = split_tie(text, options.tie_separator)
        if len(parts) > 1 and text == "{" + "".join(parts) + "}" and len(self._spelt) < MAX_NAMES:
            self._spelt.add(text[1:-1])
        return self.winners(tuple(parts))

    def lookalikes(self) -> list[str]:
        """Return a group of names that differ only in width, spaces, punctuation or markup."""
        alike = defaultdict(list)
        for name in self.names:
            plain = unicodedata.normalize("NFKC", html.unescape(name))
            alike[_DECORATION.sub("", plain)].append(name)
        return next((names for names in alike.values() if len(names) > 1), [])

    def doubtful_words(self) -> list[str]:
        """Return the words that were read as "nobody", although empty cells also mean that."""
        empty_word = name_of(self._options.empty_value)
        nobody = [word for word, meaning in self.words.items() if meaning == "nobody"]
        doubtful = [word for word in nobody if word != empty_word and re.search(r"[^\W\d]", word)]
        return doubtful if "" in nobody and not self._closed else []

    def check(self) -> None:
        """Refuse the log if its names suggest that it should be read in another way."""
        if self._closed:
            return
        known = set(self.names)
        by_case = defaultdict(list)
        for name in self.names:
            by_case[name.casefold()].append(name)
            signs = [*",;|&/ ", *(f" {word} " for word in name.split()[1:-1])]
            for sign in signs if self._options.tie_separator == "+" else ():
                parts = {part.strip() for part in name.split(sign)}
                if len(parts) > 1 and parts <= known:
                    raise InputError(
                        f"{name!r} may be one agent or a tie: pass --tie-separator {sign!r} for a "
                        "tie, or --tie-separator none to keep names whole."
                    )
            if name in self._spelt:
                raise InputError(f"{{{name}}} may be one agent or a tie: write ties as A+B.")
        twins = next((names for names in by_case.values() if len(names) > 1), None)
        if twins and self._options.ignore_case is None:
            raise InputError(f"Are {listing(twins)} one agent? Pass --ignore-case or --keep-case.")
        totals = [name for name in self.names if re.fullmatch(r"(?i)(grand )?totals?:?", name)]
        if totals:
            raise InputError(f"Is {totals[0]!r} an agent? Delete its row, or name all in --agents.")
