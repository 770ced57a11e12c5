"""The first two lines of the logs that we write; docs/formats.md describes the format."""

import json
import re
from typing import NamedTuple

from honeyjar_env.base.checks import check_bool, check_choice, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.game.config import HISTORIES, GameConfig
from honeyjar_env.metrics.scorer import SCORING_OPTIONS, Scorer
from honeyjar_env.metrics.steps import HANDOVER, IDLE, NO_STEP, RACE, REPEAT

VERSION = 6  # a log is written in the lowest version that can describe it
MARK = "# honeyjar-log "
COLUMNS = ("match", "race", "winners")
EVENT_COLUMN = "event"  # from version 3
# In version 4 a row is a step, and it has a last column of those who wanted the resource.
STEP_COLUMNS = ("match", "step", "winners", EVENT_COLUMN, "wanted")
ALL_WANTED = "all"
# The event of each kind of step. Only a log of steps has the last three.
EVENTS = {RACE: "", HANDOVER: "handover", REPEAT: "repeat", IDLE: "idle", NO_STEP: "break"}
END = "end"  # the event of a row that is no race: the match was played to its end
REWARD_COLUMN = "reward"  # from version 5: the step's total reward, or nothing if it is unknown
AMOUNTS_COLUMN = "amounts"  # from version 6: that of each winner, with spaces between them
RESTART = '# honeyjar-restart {"version": 1}'  # a line after which no earlier match counts
# After this line, the matches that counted when the given match began count again, and no others.
ROLLBACK = '# honeyjar-restart {"version": 2, "keeps_before": %d}'
# While rows wait for a write that has failed, this stands over the names of the first columns.
GAP = "# rows are missing"
DEFAULT_NAME = "winners.csv"


class Header(NamedTuple):
    """The options in a log's first line, from which a reader reproduces the writer's scores."""

    scorer: Scorer
    game: GameConfig | None  # None if the races come from someone else's env
    history: str = "match"  # of someone else's env; our game has its own
    merge_repeats: bool = False
    capacity: int | None = None
    has_rewards: bool = False  # only with a capacity
    wins_by_reward: bool = False  # whether "positive_reward" had yet to tell a winner
    has_amounts: bool = False  # only with a column of rewards

    @property
    def has_events(self) -> bool:
        return self.history == "episode" or self.merge_repeats or self.capacity is not None

    @property
    def is_episodic(self) -> bool:
        return self.history == "episode" or (self.game is not None and self.game.episodic)

    def is_finished(self, races: int, has_end: bool) -> bool:
        """Return whether a match was played to the end of its episode."""
        return has_end or (self.game is not None and 0 < self.game.match_races == races)

    @property
    def version(self) -> int:
        """The lowest format version that fits this log, so that older releases can read it."""
        if self.has_amounts:
            return 6
        if self.capacity is not None:
            return 5 if self.has_rewards else 4
        if self.has_events:
            return 3
        return 2 if self.is_episodic else 1

    def describes_the_same_run(self, other: "Header") -> bool:
        """Return whether two headers agree in all the options that the scores depend on."""
        alike = self._replace(
            has_rewards=other.has_rewards,
            wins_by_reward=other.wins_by_reward,
            has_amounts=other.has_amounts,
        )
        return alike.text() == other.text()

    def with_amounts(self, has_amounts: bool) -> "Header":
        """Return this header with or without the column of amounts."""
        return self._replace(has_amounts=has_amounts, has_rewards=self.has_rewards or has_amounts)

    def text(self) -> str:
        """Return the first two lines of the log."""
        scorer = self.scorer
        # With its separators escaped, no name can start a cell of its own in a spreadsheet.
        names = (json.dumps(str(agent)) for agent in scorer.agents)
        agents = ", ".join(n.replace(",", r"\u002c").replace(";", r"\u003b") for n in names)
        options = {**scorer.options, "game": self.game and self.game.to_json()}
        columns: tuple[str, ...] = COLUMNS
        if self.has_events:
            options |= {"history": self.history, "merge_repeats": self.merge_repeats}
            columns = (*COLUMNS, EVENT_COLUMN)
        if self.capacity is not None:
            options["capacity"] = self.capacity
            columns = (*STEP_COLUMNS, REWARD_COLUMN) if self.has_rewards else STEP_COLUMNS
        if self.has_amounts:
            columns = (*columns, AMOUNTS_COLUMN)
        if self.wins_by_reward:
            options["winners"] = "positive_reward"
        rest = json.dumps(options).removeprefix("{")
        first = f'{MARK}{{"version": {self.version}, "agents": [{agents}], {rest}'
        return f"{first}\n{','.join(columns)}\n"

    @classmethod
    def parse(cls, line: str) -> "Header":
        """Parse the first line of a log."""
        try:
            fields = json.loads(line.strip().removeprefix(MARK))
            if fields["version"] in range(1, VERSION + 1):
                options = (fields[key] for key in ("agents", *SCORING_OPTIONS))
                game = fields["game"] and GameConfig.of(**fields["game"])
                history = check_choice("history", fields.get("history", "match"), HISTORIES)
                merges = check_bool("merge_repeats", fields.get("merge_repeats", False))
                scorer = Scorer(*options)
                capacity = fields.get("capacity")
                if capacity is not None:
                    check_int("capacity", capacity, 1, scorer.n_agents)
                has_rewards = capacity is not None and fields["version"] >= 5
                by_reward = fields.get("winners") == "positive_reward"
                has_amounts = has_rewards and fields["version"] >= 6
                header = cls(
                    scorer, game, history, merges, capacity, has_rewards, by_reward, has_amounts
                )
                if fields["version"] <= header.version:
                    return header
            raise InputError(
                f"This release does not know this log's form of format version "
                f"{fields['version']!r}: upgrade honeyjar-env."
            )
        except (json.JSONDecodeError, KeyError, TypeError, RecursionError):
            raise InputError(
                "The first line of this honeyjar log is damaged: use the original file."
            ) from None


MAX_OWN_LINE = 1 << 26
MAX_TITLE = 1 << 13  # characters above the header
_MARKED = re.compile(f'(^|[\\r\\n])[\ufeff "]*{MARK.strip()}')


def is_own(start: str) -> bool:
    """Return whether a line at the start of a file marks it as one of our logs."""
    return bool(_MARKED.search(start))
