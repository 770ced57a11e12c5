"""A monitor's `info_keys`: scores in the infos, as finite floats under the same keys every time."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Bools, Floats
from honeyjar_env.envs.types import Info
from honeyjar_env.metrics.chance.exact import game_chance, lottery
from honeyjar_env.metrics.keys import FLAT_SERVICE_KEYS, Keys, Query, score_keys
from honeyjar_env.metrics.scores import RECENT
from honeyjar_env.metrics.service import VALUE_KEYS
from honeyjar_env.tracking.tracker import Tracker, expect_capacity

_OF_A_LOTTERY = {
    "in_turn": 0.5,
    **dict.fromkeys(["utilization", "fair_share", "min_fair_share", "jain"], 1.0),
}


def values_of_chance(keys: Sequence[str], tracker: Tracker) -> list[float]:
    """Return what stands in for each score while it is undefined, since infos cannot hold NaN.

    That is what chance scores in the long run, or 0 for a count, a wait or a reward.
    """
    names = [key.removeprefix(RECENT) for key in keys]
    chance: Mapping[str, float] = {}
    if not set(names) <= {"races", *VALUE_KEYS}:
        solo_wins = np.arange(tracker.n_agents + 1) == 1
        scorer = tracker.scorer
        chance = game_chance(tracker.game, scorer) if tracker.game else lottery(solo_wins, scorer)
    values = [_OF_A_LOTTERY.get(name, chance.get(name, 0.0)) for name in names]
    return [0.0 if math.isnan(value) else value for value in values]


def check_info_keys(keys: Keys, capacity: int | None) -> tuple[str, ...]:
    """Validate `info_keys` before the tracker is made, which may change the game or the log."""
    checked = score_keys("info_keys", keys)
    for key in checked:
        if key in FLAT_SERVICE_KEYS:
            expect_capacity(capacity, key)
    return checked


class InfoScores:
    """The scores that the monitor of one game adds to infos, cached until they can change."""

    def __init__(self, keys: Keys, tracker: Tracker) -> None:
        self.keys = score_keys("info_keys", keys)
        self._query = Query.of(self.keys)
        tracker.check_window(self._query)
        self._tracker = tracker
        self._changes = -1
        self._has_service_keys = any(key.removeprefix(RECENT) in VALUE_KEYS for key in self.keys)
        self._scores: dict[str, float] = {}
        self._stand_ins = values_of_chance(self.keys, tracker)

    def added_to(self, info: Info) -> Info:
        """Return a copy of one info with the scores added."""
        return {**info, **self._current()} if self.keys else info

    def added_to_each(
        self, infos: Mapping[Any, Info], in_place: bool = False
    ) -> Mapping[Any, Info]:
        """Add the scores to every agent's info, copying the infos unless `in_place` is true."""
        if not self.keys:
            return infos
        scores = self._current()
        if not in_place:
            return {agent: {**info, **scores} for agent, info in infos.items()}
        for info in infos.values():
            info |= scores
        return infos

    def _current(self) -> dict[str, float]:
        changes = self._tracker.changes
        if not self._has_service_keys:  # the paper's scores stay the same until the next race
            changes -= self._tracker.idle_changes
        if changes != self._changes:
            self._changes = changes
            values = self._tracker.values(self._query)
            if math.isnan(sum(values)):
                values = np.where(np.isnan(values), self._stand_ins, values).tolist()
            self._scores = dict(zip(self.keys, values))  # noqa: B905
        return self._scores


class VectorInfoScores:
    """The scores that a vector monitor adds to infos. Each slot gets those of its game."""

    def __init__(self, keys: Keys, slots: int, tracker: Tracker) -> None:
        self.keys = tuple(dict.fromkeys(score_keys("info_keys", keys)))
        self._query = Query.of(self.keys)
        self._slots = slots
        self._stand_ins = values_of_chance(self.keys, tracker)
        tracker.check_window(self._query)

    def added_to(self, infos: Any, source: Tracker) -> Any:
        """Add the scores to the infos, and to `final_info` after a same-step autoreset."""
        if not self.keys:
            return infos
        by_game = source.table(self._query)
        by_game = np.where(np.isnan(by_game), self._stand_ins, by_game)
        table = by_game.repeat(self._slots // len(by_game), axis=0)
        if isinstance(infos, Sequence):  # under DictInfoToList
            pairs = zip(infos, table.tolist(), strict=True)
            return [self._added_to_slot(info, values) for info, values in pairs]
        infos = infos | self._columns(table, np.ones(self._slots, bool))
        if "final_info" in infos:
            infos["final_info"] = infos["final_info"] | self._columns(table, infos["_final_info"])
        return infos

    def _columns(self, table: Floats, mask: Bools) -> Info:
        columns = {}
        for key, column in zip(self.keys, table.T, strict=True):
            columns[key] = column * mask
            columns["_" + key] = mask.copy()
        return columns

    def _added_to_slot(self, info: Info, values: list[float]) -> Info:
        scores = dict(zip(self.keys, values, strict=True))
        if "final_info" in info:
            return info | scores | {"final_info": info["final_info"] | scores}
        return info | scores
