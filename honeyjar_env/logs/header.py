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

    def text(self) -> str:
        scorer = self.scorer
        # With its separators escaped, no name can start a cell of its own in a spreadsheet.
        names = (json.dumps(str(agent)) for agent in scorer.agents)
        agents = ", ".join(n.replace(",", r"\u002c").replace(";", r"\u003b") for n in names)
        rest = json.dumps({**scorer.options, "game": self.game and self.game.to_json()})[1:]
        version = VERSION if self.game and self.game.episodic else 1
        return f'{MARK}{{"version": {version}, "agents": [{agents}], {rest}\n{",".join(COLUMNS)}\n'

    @classmethod
    def parse(cls, line: str) -> "Header":
        try:
            fields = json.loads(line.strip().removeprefix(MARK))
            if fields["version"] not in (1, VERSION):
                raise InputError(
                    f"This log has format version {fields['version']!r}, and this release reads "
                    f"versions 1 to {VERSION}: upgrade honeyjar-env."
                )
            options = (fields[key] for key in ("agents", *SCORING_OPTIONS))
            return cls(Scorer(*options), fields["game"] and GameConfig.of(**fields["game"]))
        except (json.JSONDecodeError, KeyError, TypeError, RecursionError):
            raise InputError(
                "The first line of this honeyjar log is damaged, as a spreadsheet leaves it: use "
                "the original file, or delete that line and pass --winner-column winners."
            ) from None
