"""A log that has been read."""

from collections.abc import Iterable

from honeyjar_env.analysis.intervals import Difference, Estimate, difference, estimate
from honeyjar_env.base.checks import check_choice
from honeyjar_env.base.errors import InputError, counted, listing
from honeyjar_env.metrics.scores import (
    HEADLINE,
    KEYS,
    Scores,
    ServiceScores,
    combine_service,
    mean_scores,
)
from honeyjar_env.metrics.series import Series

ALL = "(all games)"


class Log:
    """The result of `read_log`: the races of one game or of several.

    Attributes:
        reading: a line that says how the file was understood.
        games: each game by its name. `explain` and the plots take one, and it has `scores`.
        conditions: the values of the first of several `group_by` columns.
        counted: what the means and their intervals are over.
    """

    def __init__(
        self, games: dict[str, Series], grouped: bool, how: str, notes: Iterable[str] = ()
    ) -> None:
        self.games = games
        self.grouped = grouped
        self.parents: dict[str, str] = {}  # of each game, if it is grouped by several columns
        self.runs: dict[str, list[str]] = {}  # the games of each, if it is a folder
        if any(game.service and game.service.assumes_demand for game in games.values()):
            notes = [*notes, "everyone is assumed to want the resource in every step"]
        self.reading = "; ".join([f"Read {how}", self._contents(), *notes]) + "."

    def _contents(self) -> str:
        games = self.games.values()
        races = sum(game.length for game in games)
        empty = sum(int(game.sizes[0]) for game in games)
        ties = sum(int(game.sizes[2:].sum()) for game in games)
        casts = {tuple(game.scorer.agents) for game in games}
        fewest = min(map(len, casts))
        most = max(map(len, casts))
        agents = f"{most:,} agents" if fewest == most else f"{fewest:,} to {most:,} agents"
        agents += f" ({listing(next(iter(casts)), 6)})" if len(casts) == 1 else " in each"
        parts = [agents, counted(races, "race"), counted(ties, "tie"), f"{empty:,} empty"]
        if self.grouped:
            parts.insert(0, counted(len(games), "game"))
        return ", ".join(parts)

    def observe_shares(self) -> None:
        """Score each game by its own observed shares."""
        for name, game in self.games.items():
            try:
                self.games[name] = game.with_observed_shares()
            except InputError as error:
                where = f"Game {name}: " if self.grouped else ""
                raise InputError(f"{where}{error}") from None

    def __repr__(self) -> str:
        return f"Log({self.reading})"

    @property
    def series(self) -> Series:
        """The only game."""
        if len(self.games) > 1:
            raise InputError(f"This log holds {len(self.games)} games: pick one of log.games.")
        return next(iter(self.games.values()))

    @property
    def counted(self) -> str:
        games = counted(len(self.games), "game")
        if self.runs.keys() == self.games.keys():
            return f"{counted(len(self.games), 'log')} (seeds only if each is another run)"
        if len(self.runs) > 1:
            return f"{len(self.runs):,} runs ({games}, averaged within each run first)"
        return f"the {games} of one run" if self.runs else games

    def _units(self) -> list[list[Series]]:
        """Group the games by run, or treat each game separately unless there are several runs."""
        if len(self.runs) > 1:
            return [[self.games[name] for name in names] for names in self.runs.values()]
        return [[game] for game in self.games.values()]

    def _unit_scores(self) -> list[Scores]:
        return [mean_scores(game.scores for game in games) for games in self._units()]

    def scores(self) -> Scores:
        """Compute the scores of the only game, or their means over the runs or games.

        Returns:
            Every score, with NaN for one that is not defined.
        """
        return self.series.scores if len(self.games) == 1 else mean_scores(self._unit_scores())

    def service(self) -> ServiceScores:
        """Compute the service scores of the only game, or combine those of several.

        Returns:
            The service scores, with NaN for one that is not defined.

        Raises:
            InputError: if the log has no capacity, and none was given.
        """
        if not all(game.service for game in self.games.values()):
            raise InputError("The service scores need a capacity: pass capacity= to read_log.")
        units = [[game.service.scores for game in games if game.service] for games in self._units()]
        return units[0][0] if len(self.games) == 1 else combine_service(map(combine_service, units))

    def means(self) -> dict[str, Scores]:
        """Average the games of each condition.

        Returns:
            The mean scores by condition, and then those of all games.
        """
        means = {name: mean_scores(games) for name, games in self._conditions().items()}
        return means | {ALL: self.scores()}

    def intervals(self, keys: Iterable[str] = KEYS) -> dict[str, dict[str, Estimate]]:
        """Compute the `means`, with 95% t intervals over what was `counted`.

        Args:
            keys: which scores; by default all.

        Returns:
            By condition and key, an estimate with `mean`, `sd`, `low` and `high`.
        """
        chosen = [check_choice("keys", key, KEYS) for key in keys]
        sets = self._conditions() | {ALL: self._unit_scores()}
        return {
            name: {key: estimate([game[key] for game in games], key) for key in chosen}
            for name, games in sets.items()
        }

    @property
    def conditions(self) -> list[str]:
        return list(dict.fromkeys(self.parents.values()))

    def difference(
        self, first: str | None = None, second: str | None = None, keys: Iterable[str] = HEADLINE
    ) -> dict[str, Difference]:
        """Compare two conditions. If there are only two, they need not be named.

        Args:
            first: a condition.
            second: another.
            keys: which scores.

        Returns:
            By key, the second's mean minus the first's, with Welch's interval and p-value.

        Raises:
            InputError: unless there are two such conditions.
        """
        sets = self._conditions()
        names = list(sets) if first is None and second is None else [str(first), str(second)]
        if len(set(names)) != 2 or not set(names) <= set(sets):
            raise InputError(
                f"Name two of the conditions: {listing(sets) or 'there are none'}. They come from "
                "the first of several --group-by columns, as in condition,pair."
            )
        chosen = [check_choice("keys", key, KEYS) for key in keys]
        samples = {key: [[game[key] for game in sets[name]] for name in names] for key in chosen}
        return {key: difference(a, b, metric=key) for key, (a, b) in samples.items()}

    def _conditions(self) -> dict[str, list[Scores]]:
        members: dict[str, list[Scores]] = {}
        for name, parent in self.parents.items():
            members.setdefault(parent, []).append(self.games[name].scores)
        return members
