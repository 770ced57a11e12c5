"""A log that has been read."""

from collections.abc import Iterable

from honeyjar_env.base.checks import InputError, counted, listing
from honeyjar_env.metrics.scores import Scores, mean_scores
from honeyjar_env.metrics.series import Series


class Log:
    """The games of a file by name, and in `reading` a line that says how it was understood."""

    def __init__(
        self, games: dict[str, Series], grouped: bool, how: str, notes: Iterable[str] = ()
    ) -> None:
        self.games, self.grouped = games, grouped
        self.parents: dict[str, str] = {}  # of each game, if it is grouped by several columns
        races, empty, solo = (
            sum(int(game.tally.sizes[part].sum()) for game in games.values())
            for part in (slice(None), 0, 1)
        )
        casts = {tuple(game.scorer.agents) for game in games.values()}
        sizes = sorted({len(cast) for cast in casts})
        agents = f"{sizes[0]:,}" + f" to {sizes[-1]:,}" * (len(sizes) > 1) + " agents"
        agents += f" ({listing(next(iter(casts)), 6)})" if len(casts) == 1 else " in each"
        found = (
            f"{counted(len(games), 'game')}, " * grouped + f"{agents}, {counted(races, 'race')}, "
        )
        found += f"{counted(races - solo - empty, 'tie')}, {empty:,} empty"
        self.reading = "; ".join([f"Read {how}", found, *notes]) + "."

    def __repr__(self) -> str:
        return f"Log({self.reading})"

    @property
    def series(self) -> Series:
        """The only game."""
        if len(self.games) > 1:
            raise InputError(f"This log holds {len(self.games)} games: pick one of log.games.")
        return next(iter(self.games.values()))

    def scores(self) -> Scores:
        """The scores of the only game, or the means over several."""
        games = [game.scores for game in self.games.values()]
        return games[0] if len(games) == 1 else mean_scores(games)

    def means(self) -> dict[str, Scores]:
        """The means for each value of the first of several `group_by` columns, then of all."""
        members: dict[str, list[Scores]] = {}
        for name, parent in self.parents.items():
            members.setdefault(parent, []).append(self.games[name].scores)
        means = {parent: mean_scores(games) for parent, games in members.items()}
        return means | {"(all games)": self.scores()}
