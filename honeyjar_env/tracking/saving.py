"""`Checkpointing`, the part of a tracker that saves and restores its counts."""

from collections.abc import Callable, Mapping
from typing import Any

from honeyjar_env.tracking import checkpoints, stored_service
from honeyjar_env.tracking.batch import (
    Batch,
    shows_demand,
)
from honeyjar_env.tracking.checkpoints import State
from honeyjar_env.tracking.scoring import ScoreQueries


class Checkpointing(ScoreQueries):
    """A counter that can be saved and restored, together with its logs and our game's history."""

    def state_of(self, game: int | None) -> State:
        """Return the `state_dict` of one game, or of all games if `game` is None."""
        return self._read(Checkpointing._state, self.selection(game))

    def prepare_to_load(
        self, state: Mapping[str, Any], game: int | None = None
    ) -> Callable[[], None]:
        """Validate a state of one game or of all, and return the function that loads it."""
        options = self._options if game is None else self._options | {"n_games": 1}
        games = checkpoints.games_in(state, options, self.scorer.agents)
        if game is not None and self.n_games > 1:
            others = self.state_of(None)["games"]
            games = [*others[:game], *games, *others[game + 1 :]]
        matches, bookkeeping = self._empty_counts()
        self.flush()
        with checkpoints.reading():
            has_rewards = self.source.sees_rewards or checkpoints.has_rewards_in(state)
            checkpoints.load_games(games, matches, bookkeeping, bool(state["has_rewards"]))
            if self._rules:
                stored_service.load_service(games, bookkeeping, self._rules)
            parts = [part.prepare_to_load(games) for part in (self.game_history, self.logs) if part]

        def load() -> None:
            with self.lock.held:
                self._settle_log_columns(has_rewards is not False)
                for load_part in parts:
                    load_part()
                batch = Batch(self._batch.number + 1, bookkeeping, self._snapshot(), [])
                matches.batches[0] = batch.number
                vars(self).update(_matches=matches, _batch=batch, has_rewards=has_rewards)
                self.has_demand |= shows_demand(bookkeeping)
                self.changes += 1

        return load

    def _state(self, chosen: slice) -> State:
        games = checkpoints.stored_games(self._matches, self._batch.bookkeeping)
        if self._rules:
            stored_service.add_service(games, self._batch.bookkeeping)
        if self.game_history:
            histories = self.game_history.histories(self._batch.snapshot)
            for game, history in zip(games, histories, strict=True):
                game["history"] = history
        if self.logs:
            for game, bookmark in zip(games, self.logs.bookmarks(), strict=True):
                game["log"] = bookmark
        options = self._options | {"n_games": len(games[chosen])}
        return checkpoints.new_state(options, self.has_rewards, games[chosen], self.scorer.agents)

    @property
    def _options(self) -> State:
        """The options that a loaded state must share with this tracker."""
        return {
            "n_games": self.n_games,
            "n_agents": self.n_agents,
            **self.scorer.options,
            "window": self.window,
            "history": self.history,
            "merge_repeats": self.merge_repeats,
            "capacity": self.capacity,
        }
