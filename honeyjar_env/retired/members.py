"""The methods and properties that classes still in use had for the retired tallies."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from honeyjar_env.base.checks import Floats
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.game.config import GameConfig
from honeyjar_env.metrics.query import FLAT_KEYS, Query
from honeyjar_env.metrics.races import Chunk, Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import ALT_KEYS, KEYS, RECENT, Scores
from honeyjar_env.metrics.series import Series
from honeyjar_env.retired import formulas
from honeyjar_env.retired.exact import value_of
from honeyjar_env.retired.formulas import ROTATION_KEYS
from honeyjar_env.retired.readout import (
    CADENCE,
    COLUMN_KEYS,
    EVERYTHING,
    WINDOWS,
    families_of,
    new_columns,
    read_tally,
)
from honeyjar_env.retired.tally import (
    DIGEST_COLUMNS,
    RACES,
    Tally,
    digest_lists,
    digest_table,
    fold,
    new_tally,
)

READING_WORK = 4  # for each agent, in the units of `maybe_compile`


class ScorerMembers:
    @staticmethod
    def tally(scorer: Scorer, chunks: Iterable[Chunk] = (), onto: Tally | None = None) -> Tally:
        """Count the races, from nothing or on top of earlier ones."""
        tally = onto or new_tally(scorer.payouts, scorer.shares)
        for chunk in chunks:
            length = len(chunk.sizes if isinstance(chunk, Races) else chunk)
            digest = np.empty((length, DIGEST_COLUMNS), np.int64)
            if isinstance(chunk, Races):
                maybe_compile(digest_lists, len(chunk.agents))(tally, *chunk, digest)
            else:
                digest_table(tally, chunk, digest)
            maybe_compile(fold, length)(tally, digest)
        return tally

    @staticmethod
    def read(scorer: Scorer, t: Tally) -> Scores:
        values, own = ScorerMembers.values(scorer, t)
        races = int(t.counts[RACES])
        divisor = races or math.nan
        waiting = formulas.current_wait(t.last_win, races)
        columns = {
            "wins": t.wins.copy(),
            "arrivals": t.reaches.copy(),
            "target_share": scorer.shares,
            "solo_rate": t.wins / divisor,
            "tie_rate": (t.reaches - t.wins) / divisor,
            "efficiency": value_of(t.paid, slice(scorer.n_agents)) / divisor,
            "current_wait": waiting,
            "max_wait": np.maximum(t.longest_gap, waiting if races else math.nan),
            **dict(zip(COLUMN_KEYS, own, strict=True)),
        }
        values["races"] = races
        if races:
            values["max_wait"] = int(values["max_wait"])
        return Scores(values, scorer.agents, columns)

    @staticmethod
    def values(
        scorer: Scorer, t: Tally, families: int = EVERYTHING
    ) -> tuple[dict[str, float], Floats]:
        """The scores of these families, and each agent's own of `COLUMN_KEYS`."""
        values = np.empty(len(KEYS))
        columns = new_columns(scorer.n_agents)
        columns.fill(math.nan)
        read = maybe_compile(read_tally, READING_WORK * scorer.n_agents)
        read(t, scorer.alpha, scorer.beta, families, values, columns)
        return dict(zip(KEYS, values.tolist(), strict=True)), columns

    @staticmethod
    def windows(scorer: Scorer, t: Tally) -> dict[str, float]:
        """The ALT family, or nothing before the first window is full."""
        values = ScorerMembers.values(scorer, t, WINDOWS)[0]
        return (
            {}
            if math.isnan(values["calt"])
            else ScorerMembers.alternation(scorer, [values[k] for k in ALT_KEYS])
        )

    @staticmethod
    def cadences(scorer: Scorer, t: Tally) -> Floats:
        own: Floats = ScorerMembers.values(scorer, t, CADENCE)[1][COLUMN_KEYS.index("cadence")]
        return np.nan_to_num(own)

    @staticmethod
    def alternation(scorer: Scorer, means: Sequence[float]) -> dict[str, float]:
        """The six window scores by name, with the two readings of CALT."""
        values = dict(zip(ALT_KEYS, means, strict=True))
        ratio, equivalent = formulas.alt_readings(values["calt"], scorer.n_agents)
        return values | {"alt_ratio": ratio, "pa_equivalent_agents": equivalent}

    @staticmethod
    def rotation(
        scorer: Scorer, waits: Sequence[Floats], rates: Sequence[Floats]
    ) -> dict[str, Floats]:
        """The RP family, from mean waits and events per race: of solo wins, then of arrivals."""
        pairs = (waits[0], waits[1]), (rates[0], rates[1])
        columns = formulas.rotation_scores(*pairs, scorer.shares, scorer.alpha, scorer.beta)
        return dict(zip(ROTATION_KEYS, columns, strict=True))


class SeriesMembers:
    @staticmethod
    def tally(series: Series) -> Tally:
        return ScorerMembers.tally(series.scorer, series.chunks())


class QueryMembers:
    @staticmethod
    def places(query: Query) -> list[int]:
        return [FLAT_KEYS.index(key) for key in query.keys]

    @staticmethod
    def families(query: Query) -> tuple[int, int]:
        """Of the whole run, and of the latest races."""
        whole = [key for key in query.keys if key in KEYS]
        recent = [key.removeprefix(RECENT) for key in query.keys if key not in KEYS]
        return families_of(whole), families_of(recent)


class HoneyJarParallelEnvMembers:
    @staticmethod
    def referee(env: Any) -> Any:
        return env.shaper


def is_over(env: Any, terminations: Any, truncations: Any) -> bool:
    """Return whether every agent has finished, even if the env has since reset itself."""
    return any(
        all(terminations.get(agent) or truncations.get(agent) for agent in agents)
        for agents in (env.agents, terminations or env.agents)
    )


class WinnerFinderMembers:
    @staticmethod
    def decide(
        finder: Any, env: Any, rewards: Any, terminations: Any, truncations: Any, infos: Any
    ) -> Any:
        if finder.over:
            finder.restart()
        finder.add(rewards)
        return finder.ask(env, rewards, terminations, truncations, infos)

    @staticmethod
    def ask(
        finder: Any,
        env: Any,
        rewards: Any,
        terminations: Any,
        truncations: Any,
        infos: Any,
        over: bool | None = None,
    ) -> Any:
        finder.over |= is_over(env, terminations, truncations) if over is None else over
        step = finder.step_of(env, rewards, terminations, truncations, infos)
        return finder.only_scored(finder.winners(step))


class RecordMembers:
    @staticmethod
    def ties_of_all(record: Any) -> Any:
        return record.without_a_win


class GameConfigMembers:
    @staticmethod
    def flags_up_to(game: GameConfig) -> int:
        """A race's arrivals are flagged in the next one if there are at most this many."""
        return {"type_a": 0, "type_b": 1, "type_b_arrivals": game.n_agents}[game.observation]
