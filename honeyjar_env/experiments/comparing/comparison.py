"""`compare`: a few methods, a few seeds each, and what their logs can show."""

import math
import statistics
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np

from honeyjar_env.analysis import intervals
from honeyjar_env.analysis.intervals import (
    Difference,
    SeedTable,
    chance_of_a_clean_split,
    estimate,
    holm,
)
from honeyjar_env.base.checks import Floats, check_choice
from honeyjar_env.base.errors import InputError, counted, listing, warn_user
from honeyjar_env.base.files import PathLike, unused_file
from honeyjar_env.base.release import SameRelease
from honeyjar_env.experiments.comparing.curves import (
    METRICS,
    PHASE_SEGMENTS,
    mean_of_defined,
    passed,
)
from honeyjar_env.experiments.comparing.logged_runs import (
    SHORT,
    Folders,
    Length,
    LoggedRun,
    find_methods,
)
from honeyjar_env.logs.tidy import TidyRow, json_ready, write_csv
from honeyjar_env.metrics.scores import LEADING_SERVICE_KEYS, PAYOFF_KEYS, SERVICE_KEYS
from honeyjar_env.metrics.winning import cannot_tell

VERSION = 1  # of the JSON
_LOWER_IS_BETTER = (
    *("tie_rate", "empty_rate", "max_wait", "avg_wait", "avg_wait_reach"),
    *("delay", "max_delay"),
)


class Comparison(SameRelease):
    """The result of `compare`: the scores of every seed of every method.

    Args:
        runs: by method, each of its runs by name.

    Attributes:
        methods: the names of the methods. Differences are from the first.
        seeds: by method, the names of its runs, in the order of `values`.
        metrics: the scores that `table`, the JSON and the CSV hold by default.
        shown_metrics: the scores that are printed and reported by default. The scores of our
            game's payoff are left out for other envs.
        notes: what was counted, and whether the seeds are too few.
        problems: a line for each run that is unfinished, empty or not scored whole.

    Examples:
        >>> from honeyjar_env.agents import train_patient
        >>> for seed in range(3):
        ...     _ = train_patient(2, 500, seed).save(f"brief/{seed}")
        >>> compare(["brief"]).seeds
        {'brief': ['0', '1', '2']}
    """

    def __init__(self, runs: Mapping[str, Mapping[str, LoggedRun]]) -> None:
        self._runs = {method: list(own.values()) for method, own in runs.items()}
        self.methods = list(runs)
        self.seeds = {method: list(own) for method, own in runs.items()}
        self._table = SeedTable(self.seeds, list(PHASE_SEGMENTS), METRICS)
        for method, own in runs.items():
            for name, run in own.items():
                self._table.add(method, name, run.course.by_phase())
        self.metrics = self._usual_metrics()
        self.shown_metrics = self._shown_metrics()
        self.notes = [self._what_was_counted(), *self._too_few_seeds()]
        self.problems = [line for method, own in runs.items() for line in _problems(method, own)]

    def __repr__(self) -> str:
        return f"Comparison({self._what_was_counted()})"

    def values(self, metric: str, method: str, phase: str = "last_fifth") -> Floats:
        """Return one score of one method, with a value for each seed.

        Args:
            metric: the key of a score, or of a service score.
            method: the name of the method.
            phase: `"last_fifth"` or `"whole"`.

        Returns:
            A value for each seed, with NaN where it is not defined, as for an empty run.

        Raises:
            InputError: if there is no such score, method or phase.
        """
        self._runs_of(method)
        return self._table.values(method, phase, metric)

    def difference(
        self, metric: str, first: str, second: str, phase: str = "last_fifth"
    ) -> Difference:
        """Compare two methods by Welch's test. This one comparison is not corrected.

        Args:
            metric: as in `values`.
            first: a method.
            second: the method that is compared with it.
            phase: as in `values`.

        Returns:
            The `mean` of the second minus that of the first, its `low`, `high` and `p_value`.
        """
        samples = [self.values(metric, method, phase) for method in (first, second)]
        return intervals.difference(samples[0], samples[1], metric=_known(metric))

    def table(self, metrics: Iterable[str] | None = None) -> list[TidyRow]:
        """Return the means over the seeds, as tidy rows for `pandas.DataFrame`.

        Args:
            metrics: which scores; by default those of the attribute `metrics`.

        Returns:
            A row for each phase, score and method: the mean, its 95% interval, chance, and the
            difference from the first method. `p_holm` is corrected for all those of its phase,
            and `worst` is the value of the method's worst seed.
        """
        asked = [metrics] if isinstance(metrics, str) else metrics
        chosen = self.metrics if asked is None else list(dict.fromkeys(map(_known, asked)))
        table = []
        for phase in PHASE_SEGMENTS:
            rows = [self._row(m, metric, phase) for metric in chosen for m in self.methods]
            corrected = holm([row["p_value"] for row in rows])
            for row, p_holm in zip(rows, corrected, strict=True):
                worst = self._worst_seed(row["metric"], row["method"], phase)
                table.append(row | {"p_holm": p_holm, "worst": worst})
        return table

    def curve(self, metric: str, method: str) -> list[TidyRow]:
        """Return a learning curve as tidy rows.

        Args:
            metric: as in `values`.
            method: the name of the method.

        Returns:
            For each twentieth of the runs, the part that has `passed` in its middle, and the mean
            over the seeds with its 95% interval. A score that depends on the length of a run,
            such as `max_delay`, covers the fifth of the run that ends with each twentieth.
        """
        metric = _known(metric)
        curves = [run.course.curve[:, METRICS.index(metric)] for run in self._runs_of(method)]
        return [
            {"method": method, "metric": metric, "passed": part} | estimate(point, metric)._asdict()
            for part, point in zip(passed().tolist(), np.transpose(curves), strict=True)
        ]

    def chance(self, metric: str, method: str, phase: str = "last_fifth") -> float:
        """Return the score that chance would get in place of a method."""
        chances = [run.course.chance for run in self._runs_of(method)]
        return float(mean_of_defined(chances)[_place(phase, metric)])

    def to_json(self, metrics: Iterable[str] | None = None) -> dict[str, Any]:
        """Convert the whole comparison to a form that JSON can hold.

        Args:
            metrics: as in `table`.

        Returns:
            The `table` with each seed's `values`, the `curves`, the notes and a `version`.
        """
        table = self.table(metrics)
        for row in table:
            row["values"] = self.values(row["metric"], row["method"], row["phase"]).tolist()
        shown = dict.fromkeys((row["metric"], row["method"]) for row in table)
        curves = [row for metric, method in shown for row in self.curve(metric, method)]
        head = {"version": VERSION, "seeds": self.seeds}
        said = {"notes": self.notes, "problems": self.problems}
        content: dict[str, Any] = json_ready({**head, **said, "table": table, "curves": curves})
        return content

    def write_csv(self, path: PathLike, metrics: Iterable[str] | None = None) -> None:
        """Write the `table`.

        Args:
            path: a name that is not taken.
            metrics: as in `table`.

        Raises:
            InputError: if the file exists.
        """
        write_csv(unused_file(path), self.table(metrics))

    def _row(self, method: str, metric: str, phase: str) -> TidyRow:
        gap = Difference(math.nan, math.nan, math.nan, math.nan)
        if method != self.methods[0]:
            gap = self.difference(metric, self.methods[0], method, phase)
        return {
            "method": method,
            "phase": phase,
            **self._table.summary(method, phase, metric),
            "chance": self.chance(metric, method, phase),
            "difference": gap.mean,
            "difference_low": gap.low,
            "difference_high": gap.high,
            "p_value": gap.p_value,
        }

    def _worst_seed(self, metric: str, method: str, phase: str) -> float:
        worst_of = np.fmax if metric in _LOWER_IS_BETTER else np.fmin  # both pass over NaN
        return float(worst_of.reduce(self.values(metric, method, phase)))

    def _runs_of(self, method: str) -> list[LoggedRun]:
        if method not in self.methods:
            raise InputError(f"There is no method {method!r}: pick one of {listing(self.methods)}.")
        return self._runs[method]

    def _usual_metrics(self) -> list[str]:
        metrics = ["efficiency", "reward_fairness"]
        if all(run.fits_the_papers_scores for runs in self._runs.values() for run in runs):
            metrics += ["rp", "cadence", "calt"]
        served = (self.values("utilization", method, "whole") for method in self.methods)
        if any(np.isfinite(values).any() for values in served):
            metrics += SERVICE_KEYS
        return metrics

    def _shown_metrics(self) -> list[str]:
        is_our_game = all(run.is_our_game for runs in self._runs.values() for run in runs)
        shown = [key for key in self.metrics if is_our_game or key not in PAYOFF_KEYS]
        leading = [key for key in LEADING_SERVICE_KEYS if key in shown]
        return list(dict.fromkeys([*leading, *shown]))

    def _seeds_with_scores(self, method: str) -> int:
        return sum(run.games > 0 for run in self._runs[method])

    def _what_was_counted(self) -> str:
        parts = [
            f"{method} has {counted(self._seeds_with_scores(method), 'seed')} with "
            f"{counted(sum(run.games for run in runs), 'game')} in all"
            for method, runs in self._runs.items()
        ]
        return f"{'; '.join(parts)}. A seed's games are averaged first."

    def _too_few_seeds(self) -> Iterator[str]:
        first, *others = self.methods
        seeds = {method: self._seeds_with_scores(method) for method in self.methods}
        if alone := [method for method in self.methods if seeds[method] < 2]:
            yield f"Too few seeds in {listing(alone)}: an interval needs two, and better five."
        for method in others:
            luck = chance_of_a_clean_split(seeds[first], seeds[method])
            if luck > intervals.LEVEL and first not in alone and method not in alone:
                yield (
                    f"Too few seeds to tell {method} from {first} with confidence: by luck alone, "
                    f"all seeds of one beat all of the other {luck:.0%} of the time. Run five each."
                )


def compare(methods: Folders, progress: Callable[[int, int], None] | None = None) -> Comparison:
    """Compare methods over their seeds, from the logs of monitors or of `honeyjar train`.

    Each log or folder of logs in a method's folder is one seed, whose games are averaged first.
    Logs that one `log_to` has numbered are one seed too. An aborted run is left out with a
    warning, and one in which nobody is served any more scores 0.

    Args:
        methods: a folder for each, by name or in a list. Differences are from the first.
        progress: is called after each log, with the number read and the number of all.

    Returns:
        The scores of every seed, with their tables and curves.

    Raises:
        InputError: if a folder holds no log, or the logs differ in their agents or their scoring.

    Examples:
        >>> from honeyjar_env.agents import train_q_learning
        >>> for seed in range(4):
        ...     for shaping in ("none", "queue"):
        ...         _ = train_q_learning(3, 2000, seed, shaping=shaping).save(f"{shaping}/{seed}")
        >>> compare(["none", "queue"]).difference("calt", "none", "queue").low > 0.5
        True
    """
    found, skipped = find_methods(methods)
    total = sum(len(logs) for runs in found.values() for logs in runs.values())
    done = count(1)

    def after_each() -> None:
        if progress:
            progress(next(done), total)

    runs = {
        method: {name: LoggedRun(logs, after_each) for name, logs in own.items()}
        for method, own in found.items()
    }
    doubts = {doubt for own in runs.values() for run in own.values() for doubt in run.doubts}
    if doubts and None not in doubts:
        raise InputError(f"These logs have no scores. {cannot_tell(min(map(str, doubts)))}")
    for own in runs.values():
        _leave_out_aborted(own.values())
    result = Comparison(runs)
    result.notes += skipped
    for problem in result.problems:
        warn_user(problem)
    return result


def _known(metric: str) -> str:
    return check_choice("metric", metric, METRICS)


def _place(phase: str, metric: str) -> tuple[int, int]:
    phase = check_choice("phase", phase, PHASE_SEGMENTS)
    metric = _known(metric)
    return list(PHASE_SEGMENTS).index(phase), METRICS.index(metric)


def _problems(method: str, runs: Mapping[str, LoggedRun]) -> Iterator[str]:
    for name, run in runs.items():
        if run.notes:
            yield f"{method}, run {name}: {'; '.join(dict.fromkeys(run.notes))}."


def _leave_out_aborted(runs: Collection[LoggedRun]) -> None:
    """Leave out the runs that ended early. One with few races may have collapsed, and stays."""
    scored = [run for run in runs if run.games]
    if not scored:
        return
    usual_steps = statistics.median_high(run.length.steps for run in scored)
    usual_episodes = statistics.median_high(run.length.episodes for run in scored)
    for run in scored:
        if run.length.part_of(Length(usual_steps, usual_episodes)) < SHORT:
            if run.counts_steps or run.was_stopped:
                run.notes.append("it is under half as long as the others, and is left out")
                run.leave_out()
            else:
                run.notes.append("it has under half the races of the others, so may be unfinished")
