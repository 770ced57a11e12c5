"""The first two lines of the logs that we write; docs/formats.md describes the format."""

import json
from typing import NamedTuple

from honeyjar_env.base.checks import InputError
from honeyjar_env.game.config import GameConfig
from honeyjar_env.metrics.scorer import SCORING_OPTIONS, Scorer

VERSION = 2  # written only for a game that version 1 cannot describe
MARK = "# honeyjar-log "
COLUMNS = ("match", "race", "winners")
DEFAULT_NAME = "winners.csv"


class Header(NamedTuple):
    """All that a reader needs to give the writer's scores."""

    scorer: Scorer
    game: GameConfig | None  # None if the races come from someone else's env

    @property
    def version(self) -> int:
        """The lowest that can hold it, so that earlier releases read all that they can."""
        return VERSION if self.game and self.game.episodic else 1

    def text(self) -> str:
        scorer = self.scorer
        # With its separators escaped, no name can start a cell of its own in a spreadsheet.
        names = (json.dumps(str(agent)) for agent in scorer.agents)
        agents = ", ".join(n.replace(",", r"\u002c").replace(";", r"\u003b") for n in names)
        rest = json.dumps({**scorer.options, "game": self.game and self.game.to_json()})[1:]
        first = f'{MARK}{{"version": {self.version}, "agents": [{agents}], {rest}'
        return f"{first}\n{','.join(COLUMNS)}\n"

    @classmethod
    def parse(cls, line: str) -> "Header":
        try:
            fields = json.loads(line.strip().removeprefix(MARK))
            if fields["version"] in range(1, VERSION + 1):
                options = (fields[key] for key in ("agents", *SCORING_OPTIONS))
                header = cls(Scorer(*options), fields["game"] and GameConfig.of(**fields["game"]))
                if fields["version"] <= header.version:
                    return header
            raise InputError(
                f"This release does not know this log's form of format version "
                f"{fields['version']!r}: upgrade honeyjar-env."
            )
        except (json.JSONDecodeError, KeyError, TypeError, RecursionError):
            raise InputError(
                "The first line of this honeyjar log is damaged, as a spreadsheet leaves it: use "
                "the original file, or delete that line and pass --winner-column winners."
            ) from None
